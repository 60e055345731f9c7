//! The integration tests.

mod console;
mod evaluation;
mod events;
mod host;
mod language;
mod limits;
mod link;
mod peripherals;
mod pico;
mod snapshots;
mod snapshots_on_pico;
mod trace;
mod tutorial;
