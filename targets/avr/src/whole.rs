//! Firmware that holds the whole machine, with a prompt or without.

use crate::board::Avr;
use crate::{IS_2560, console, native, register, time};
use core::mem::MaybeUninit;
use froth_runtime::value::Addr;
use froth_runtime::vm::Vm;

/// The longest expression that can be typed, and any history behind it.
const LINE_BYTES: usize = if IS_2560 { 640 } else { 128 };

#[unsafe(export_name = "froth_machine")]
static mut VM: MaybeUninit<Vm<Avr>> = MaybeUninit::uninit();
static mut LINE: [u8; LINE_BYTES] = [0; LINE_BYTES];

/// Where native code lies, for the handler that interrupts it.
#[unsafe(export_name = "froth_native_code")]
static mut CODE: [Addr; 2] = [Addr::NULL; 2];

#[unsafe(no_mangle)]
extern "C" fn main() -> ! {
    time::start();
    console::start();
    register::enable_interrupts();
    // SAFETY: this runs once. Only `froth_service` reaches the machine otherwise, while lent it.
    let (vm, line) =
        unsafe { (boot((&raw mut VM).as_mut_unchecked()), (&raw mut LINE).as_mut_unchecked()) };
    loop {
        froth_runtime::repl::run(vm, line);
    }
}

#[inline(never)] // Gives back the stack on which the machine is put together.
fn boot(place: &mut MaybeUninit<Vm<Avr>>) -> &mut Vm<Avr> {
    unsafe extern "C" {
        static __froth_image: u8;
    }

    let vm = place.write(Vm::blank(Avr));
    vm.start_from(Addr((&raw const __froth_image).addr()));
    let code = vm.native_code();
    // SAFETY: the handler that reads it finds no native code running before this is done.
    unsafe { (&raw mut CODE).write_volatile([code.start, code.end]) }
    vm
}

#[unsafe(no_mangle)]
unsafe extern "C" fn froth_serve(a: usize, b: usize, c: usize, request: u8) -> usize {
    // SAFETY: only native code calls this, and `enter` lent out the machine until that returns.
    let vm = unsafe { &mut *(&raw mut VM).cast::<Vm<Avr>>() };
    let outcome = vm.service(request as usize, [a, b, c]);
    // A loop that spends its time here is seldom where the handler can stop it.
    #[cfg(not(feature = "events"))]
    let outcome = outcome.and_then(|result| vm.poll().map(|()| result));
    // SAFETY: native code has called this.
    unsafe { native::reply(outcome) }
}
