//! Entering native code, and answering it. `routines.S` has the routines that switch and unwind.

use crate::CHIP;
use crate::register::Register;
use froth_runtime::error::{Error, Result};
use froth_runtime::value::Addr;
use froth_runtime::vm::Vm;

const SPL: Register = Register::at(0x5D);
const SPH: Register = Register::at(0x5E);

unsafe extern "C" {
    pub fn froth_enter(code: usize) -> isize;
    fn froth_unwind(code: isize) -> !;
}

#[inline(always)]
pub fn has_stack_room() -> bool {
    SPH.read() >= (CHIP.stack_limit.0 >> 8) as u8
}

/// Whether native code could still call the interpreter. If not, the interpreter runs the word.
#[inline(always)]
pub fn can_enter() -> bool {
    const ROUND_TRIP_BYTES: usize = 112;
    usize::from_le_bytes([SPL.read(), SPH.read()]) >= CHIP.stack_limit.0 + ROUND_TRIP_BYTES
}

/// # Safety
/// `code` is a function that frothc compiled for this firmware.
#[inline(always)]
pub unsafe fn enter<B>(vm: &mut Vm<B>, code: Addr) -> Result {
    // Lends the machine to `froth_service`.
    core::ptr::from_mut(vm).expose_provenance();
    // SAFETY: compiled code keeps to the convention of `froth_enter`.
    Error::check(unsafe { froth_enter(code.0) })
}

/// Gives native code the result of its request, or throws.
///
/// # Safety
/// Native code is the caller's caller.
#[inline(always)]
pub unsafe fn reply(outcome: Result<usize>) -> usize {
    match outcome {
        Ok(result) => result,
        // SAFETY: `enter` made a handler, and no frame above it has a destructor.
        Err(error) => unsafe { froth_unwind(error.code()) },
    }
}
