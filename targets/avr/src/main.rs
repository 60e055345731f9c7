//! The Froth runtime for the Arduino Uno, Nano and Mega. The `.S` files hold its assembly half.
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
mod memory;
mod native;
#[cfg(feature = "no-interpreter")]
mod pieces;
mod register;
mod time;
#[cfg(not(feature = "no-interpreter"))]
mod whole;

const IS_2560: bool = cfg!(feature = "atmega2560");
const HAS_PROMPT: bool = cfg!(not(any(feature = "no-prompt", feature = "no-interpreter")));
const CHIP: chips::Chip = if IS_2560 { chips::ATMEGA2560 } else { chips::ATMEGA328P };

#[panic_handler]
fn panic(_: &core::panic::PanicInfo) -> ! {
    unsafe extern "C" {
        safe fn abort() -> !;
    }
    abort()
}
