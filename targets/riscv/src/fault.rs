//! Accesses to addresses that the program chose, and the faults that they can cause.
//!
//! Each access goes through `t0`, which keeps the assembler from compressing it.

use crate::{Frame, native};
use core::arch::asm;
use froth_glue::probe::{self, probe};
use froth_runtime::board::Access;
use froth_runtime::error::{Error, Result};
use froth_runtime::value::Addr;

/// [`Board::peek`](froth_runtime::board::Board::peek).
pub fn peek(at: Addr, size: Access) -> Result<usize> {
    let mut cell = at.0;
    // SAFETY: a load changes no Rust state, and `recover` handles its fault.
    probe(at, size, || unsafe {
        match size {
            Access::Byte => asm!("lbu t0, 0(t0)", inout("t0") cell),
            Access::Half => asm!("lhu t0, 0(t0)", inout("t0") cell),
            Access::Cell => asm!("lw t0, 0(t0)", inout("t0") cell),
        }
    })?;
    Ok(cell)
}

/// [`Board::poke`](froth_runtime::board::Board::poke).
///
/// # Safety
/// The store must not damage the firmware's own memory.
pub unsafe fn poke(at: Addr, size: Access, cell: usize) -> Result {
    // SAFETY: the caller answers for the address, and `recover` handles a fault.
    probe(at, size, || unsafe {
        match size {
            Access::Byte => asm!("sb {}, 0(t0)", in(reg) cell, in("t0") at.0),
            Access::Half => asm!("sh {}, 0(t0)", in(reg) cell, in("t0") at.0),
            Access::Cell => asm!("sw {}, 0(t0)", in(reg) cell, in("t0") at.0),
        }
    })
}

/// Turns a fault of the program into ERR.BOUNDS. False means that the firmware itself failed.
pub fn recover(frame: &mut Frame) -> bool {
    if probe::end() {
        frame.pc += 4;
        return true;
    }
    native::throw_into(frame, Error::BOUNDS)
}
