//! The integration tests.

mod asides;
mod avr;
mod benchmarks;
mod command_line;
mod console;
mod evaluation;
mod events;
mod fast_path;
mod host;
mod host_tools;
mod language;
mod limits;
mod link;
mod no_repl;
mod peripherals;
mod pico;
mod pico2;
mod portability;
mod rv32_code;
mod rv32_virt;
mod snapshots;
mod snapshots_on_pico;
mod trace;
mod tutorial;
