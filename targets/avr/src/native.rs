//! Entering native code, and answering it. `start.S` has the routines that switch and unwind.

use crate::board::Avr;
use crate::register::Register;
use crate::{CHIP, VM};
use core::ops::Range;
use froth_runtime::error::{Error, Result};
use froth_runtime::value::Addr;
use froth_runtime::vm::Vm;

const SPL: Register = Register::at(0x5D);
const SPH: Register = Register::at(0x5E);

/// Where native code lies, for the handler that interrupts it.
#[unsafe(export_name = "froth_native_code")]
static mut CODE: [Addr; 2] = [Addr::NULL; 2];

core::arch::global_asm!(
    ".global __froth_arguments, __froth_ram_end, __froth_stack_limit",
    ".set __froth_arguments, {arguments}",
    ".set __froth_ram_end, {ram_end}",
    ".set __froth_stack_limit, {stack_limit}",
    arguments = const CHIP.layout.arguments().0,
    ram_end = const CHIP.layout.ram_end.0,
    stack_limit = const CHIP.stack_limit.0,
);

unsafe extern "C" {
    fn froth_enter(code: usize) -> isize;
    fn froth_unwind(code: isize) -> !;
}

pub fn register(code: Range<Addr>) {
    // SAFETY: the handler that reads it finds no native code running before this is done.
    unsafe { (&raw mut CODE).write_volatile([code.start, code.end]) }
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
pub unsafe fn enter(vm: &mut Vm<Avr>, code: Addr) -> Result {
    // Lends the machine to `froth_service`.
    core::ptr::from_mut(vm).expose_provenance();
    // SAFETY: compiled code keeps to the convention of `froth_enter`.
    Error::check(unsafe { froth_enter(code.0) })
}

#[unsafe(no_mangle)]
unsafe extern "C" fn froth_serve(a: usize, b: usize, c: usize, request: u8) -> usize {
    // SAFETY: only native code calls this, and `enter` lent out the machine until that returns.
    let vm = unsafe { &mut *(&raw mut VM).cast::<Vm<Avr>>() };
    let outcome = vm.service(request as usize, [a, b, c]);
    // A loop that spends its time here is seldom where the handler can stop it.
    #[cfg(not(feature = "events"))]
    let outcome = outcome.and_then(|result| vm.poll().map(|()| result));
    match outcome {
        Ok(result) => result,
        // SAFETY: `enter` made a handler, and no frame above it has a destructor.
        Err(error) => unsafe { froth_unwind(error.code()) },
    }
}
