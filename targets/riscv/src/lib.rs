//! What every RV32IMAC firmware needs to start, and to run Froth's native code.
//!
//! The firmware runs in machine mode on hart 0, links with `linker-scripts/riscv.x`, invokes
//! [`link!`], and defines:
//!
//! - `extern "C" fn froth_main() -> !`, which starts with interrupts off;
//! - `extern "C" fn froth_trap(&mut Frame)`, which gets every interrupt and fault.
#![no_std]

pub mod fault;
pub mod interrupt;
pub mod native;
mod start;

pub use froth_glue::{boot, console_and_time_methods, direct_memory, link, processor_methods};

froth_glue::shared_under!(interrupt::free);

/// The registers that a trap saves.
#[repr(C)]
pub struct Frame {
    pub a0: usize,
    pub pc: usize,
    others: [usize; 15],
}
