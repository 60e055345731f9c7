//! The integration tests.

mod console;
mod evaluation;
mod host;
mod language;
mod limits;
mod link;
mod pico;
mod trace;
