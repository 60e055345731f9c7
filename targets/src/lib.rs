//! Chip descriptions and prebuilt runtimes.
