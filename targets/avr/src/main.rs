//! The Froth runtime for the Arduino Uno, Nano and Mega. `start.S` holds its assembly half.
#![no_std]
#![no_main]
#![feature(asm_experimental_arch)]

mod board;
#[allow(dead_code, reason = "some of it is for the compiler")]
#[path = "../../src/chips/avr.rs"]
mod chips;
mod console;
mod eeprom;
#[cfg(feature = "events")]
mod events;
mod gpio;
mod native;
mod register;
mod time;

use board::Avr;
use core::mem::MaybeUninit;
use froth_runtime::value::Addr;
use froth_runtime::vm::Vm;

const IS_2560: bool = cfg!(feature = "atmega2560");
const CHIP: chips::Chip = if IS_2560 { chips::ATMEGA2560 } else { chips::ATMEGA328P };
/// The longest expression that can be typed, and any history behind it.
const LINE_BYTES: usize = if IS_2560 { 640 } else { 128 };

#[unsafe(export_name = "froth_machine")]
static mut VM: MaybeUninit<Vm<Avr>> = MaybeUninit::uninit();
static mut LINE: [u8; LINE_BYTES] = [0; LINE_BYTES];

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
    native::register(vm.native_code());
    vm
}

#[panic_handler]
fn panic(_: &core::panic::PanicInfo) -> ! {
    unsafe extern "C" {
        safe fn abort() -> !;
    }
    abort()
}
