//! An ahead-of-time compiler from Froth to microcontroller firmware.
