//! What every 32-bit firmware needs to run Froth, whatever its processor.
//!
//! `froth-arm` and `froth-riscv` add the assembly, and offer a board the same names.
#![no_std]

mod board;
pub mod fault;
mod link;
mod memory;
pub mod native;
pub mod probe;
mod shared;
pub mod start;

// For the macros.
#[doc(hidden)]
pub use froth_runtime::{
    board::{Access, Input, SavedRegisters},
    console::Asides,
    error::Result,
    value::Addr,
    vm::Vm,
};
