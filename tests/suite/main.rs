//! The integration tests.

mod host;
mod pico;
