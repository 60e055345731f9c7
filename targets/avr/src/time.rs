//! The clock: timer 0, which counts every 4 µs and starts over every millisecond.

use crate::CHIP;
use crate::register::{Register, atomically};
use froth_runtime::primitive::Primitive;

const TCCR0A: Register = Register::at(0x44);
const TCCR0B: Register = Register::at(0x45);
const OCR0A: Register = Register::at(0x47);
const SMCR: Register = Register::at(0x53);
const TIMSK0: Register = Register::at(0x6E);
const CLEAR_ON_MATCH: u8 = 1 << 1;
const CLOCK_OVER_64: u8 = 3;
const SLEEP_ENABLE: u8 = 1;
const MATCH_A: u8 = 1 << 1;

const COUNTS_PER_MILLISECOND: u8 = (CHIP.clock_hz / 64_000) as u8;

/// Counted by the handler of match A.
#[unsafe(export_name = "froth_millis")]
static mut MILLIS: u32 = 0;

// For `whole.S`.
core::arch::global_asm!(
    ".global __froth_request_us, __froth_request_ticks_us, __froth_pins",
    ".global __froth_request_pin_read, __froth_request_pin_write",
    ".set __froth_request_us, {us}",
    ".set __froth_request_ticks_us, {ticks_us}",
    ".set __froth_request_pin_read, {pin_read}",
    ".set __froth_request_pin_write, {pin_write}",
    ".set __froth_pins, {pins}",
    us = const Primitive::WaitMicros as u8,
    ticks_us = const Primitive::Micros as u8,
    pin_read = const Primitive::PinRead as u8,
    pin_write = const Primitive::PinWrite as u8,
    pins = const CHIP.pins.len(),
);

pub fn start() {
    TCCR0A.write(CLEAR_ON_MATCH);
    TCCR0B.write(CLOCK_OVER_64);
    OCR0A.write(COUNTS_PER_MILLISECOND - 1);
    TIMSK0.write(MATCH_A);
    SMCR.write(SLEEP_ENABLE);
}

/// Sleeps until the next interrupt, unless the next millisecond might come too late.
#[inline(always)]
pub fn sleep(micros: u32) {
    if micros >= 2048 {
        // SAFETY: it changes nothing. `r24` tells an emulator that only input ends the wait.
        unsafe { core::arch::asm!("sleep", in("r24") (micros == u32::MAX) as u8) };
    }
}

/// Starts or stops the handler of match B, which looks for native code to interrupt.
#[cfg(not(feature = "events"))]
#[inline(always)]
pub fn chase_native_code(on: bool) {
    const MATCH_B: u8 = 1 << 2;
    TIMSK0.write(if on { MATCH_A | MATCH_B } else { MATCH_A });
}

#[inline(always)]
pub fn millis() -> u32 {
    // SAFETY: its handler cannot run meanwhile.
    atomically(|| unsafe { MILLIS })
}

#[inline(always)]
pub fn micros() -> u32 {
    unsafe extern "C" {
        safe fn froth_micros() -> u32;
    }
    froth_micros()
}
