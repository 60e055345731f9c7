//! The integration tests.

mod console;
mod host;
mod link;
mod pico;
mod trace;
