//! Accesses to addresses that the program chose, and the hard faults that they can cause.
//!
//! Each access is one 16-bit instruction.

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
            Access::Byte => asm!("ldrb r0, [r0]", inout("r0") cell),
            Access::Half => asm!("ldrh r0, [r0]", inout("r0") cell),
            Access::Cell => asm!("ldr r0, [r0]", inout("r0") cell),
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
            Access::Byte => asm!("strb r1, [r0]", in("r0") at.0, in("r1") cell),
            Access::Half => asm!("strh r1, [r0]", in("r0") at.0, in("r1") cell),
            Access::Cell => asm!("str r1, [r0]", in("r0") at.0, in("r1") cell),
        }
    })
}

/// Turns a hard fault of the program into ERR.BOUNDS. False means that the firmware itself failed.
pub fn recover(frame: &mut Frame) -> bool {
    if frame.is_thread() && probe::end() {
        frame.pc += 2;
        return true;
    }
    native::throw_into(frame, Error::BOUNDS)
}
