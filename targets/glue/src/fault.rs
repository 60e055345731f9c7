//! What becomes of a fault, and the accesses that are allowed to cause one.

use crate::native::{froth_unwind, is_native};
use crate::probe;
use froth_runtime::error::Error;

/// The state that a processor saved when it took a fault.
pub trait Trap {
    fn pc(&self) -> usize;
    /// Whether it stopped the program, and not a handler.
    fn stopped_program(&self) -> bool;
    /// Goes on after the load or store of [`accesses!`](crate::accesses) that it stopped at.
    fn skip_access(&mut self);
    /// Goes on in `routine`, which never returns.
    fn divert(&mut self, routine: usize, argument: usize);
}

/// Turns a fault of the program into ERR.BOUNDS. False means that the firmware itself failed.
pub fn recover(trap: &mut impl Trap) -> bool {
    if trap.stopped_program() && probe::end() {
        trap.skip_access();
    } else if is_native(trap.pc()) {
        trap.divert(froth_unwind as *const () as usize, Error::BOUNDS.code() as usize);
    } else {
        return false;
    }
    true
}

/// Defines `peek` and `poke` from one instruction for each of a byte, a half and a cell. All take
/// the address in the register `at`. A load replaces it, and a store takes its value from `cell`.
#[macro_export]
macro_rules! accesses {
    (
        at: $at:tt, cell: $cell:tt,
        loads: [$load_byte:literal, $load_half:literal, $load_cell:literal],
        stores: [$store_byte:literal, $store_half:literal, $store_cell:literal] $(,)?
    ) => {
        /// [`Board::peek`](froth_runtime::board::Board::peek).
        pub fn peek(at: $crate::Addr, size: $crate::Access) -> $crate::Result<usize> {
            use {core::arch::asm, $crate::Access};
            let mut cell = at.0;
            // SAFETY: a load changes no Rust state, and `recover` handles its fault.
            $crate::probe::probe(at, size, || unsafe {
                match size {
                    Access::Byte => asm!($load_byte, inout($at) cell),
                    Access::Half => asm!($load_half, inout($at) cell),
                    Access::Cell => asm!($load_cell, inout($at) cell),
                }
            })?;
            Ok(cell)
        }

        /// [`Board::poke`](froth_runtime::board::Board::poke).
        ///
        /// # Safety
        /// The store must not damage the firmware's own memory.
        pub unsafe fn poke(at: $crate::Addr, size: $crate::Access, cell: usize) -> $crate::Result {
            use {core::arch::asm, $crate::Access};
            // SAFETY: the caller answers for the address, and `recover` handles a fault.
            $crate::probe::probe(at, size, || unsafe {
                match size {
                    Access::Byte => asm!($store_byte, in($at) at.0, in($cell) cell),
                    Access::Half => asm!($store_half, in($at) at.0, in($cell) cell),
                    Access::Cell => asm!($store_cell, in($at) at.0, in($cell) cell),
                }
            })
        }
    };
}
