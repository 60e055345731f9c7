//! The clock: timer 0, which counts every 4 µs and starts over every millisecond.

use crate::CHIP;
use crate::register::{Register, atomically};

const TIFR0: Register = Register::at(0x35);
const TCCR0A: Register = Register::at(0x44);
const TCCR0B: Register = Register::at(0x45);
const TCNT0: Register = Register::at(0x46);
const OCR0A: Register = Register::at(0x47);
const SMCR: Register = Register::at(0x53);
const TIMSK0: Register = Register::at(0x6E);
const CLEAR_ON_MATCH: u8 = 1 << 1;
const CLOCK_OVER_64: u8 = 3;
const SLEEP_ENABLE: u8 = 1;
const MATCH_A: u8 = 1 << 1;

const COUNTS_PER_MILLISECOND: u8 = (CHIP.clock_hz / 64_000) as u8;
const MICROS_PER_COUNT: u16 = 1000 / COUNTS_PER_MILLISECOND as u16;

/// Counted by the handler of match A.
#[unsafe(export_name = "froth_millis")]
static mut MILLIS: u32 = 0;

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

/// Waits out the last count, at whose start avr8js raises the flag, and at whose end the chip does.
#[inline(always)]
fn count() -> u8 {
    loop {
        let count = TCNT0.read();
        if count != COUNTS_PER_MILLISECOND - 1 {
            return count;
        }
    }
}

#[inline(never)]
pub fn micros() -> u32 {
    // SAFETY: as for `millis`.
    let (millis, count, uncounted) =
        atomically(|| (unsafe { MILLIS }, count(), TIFR0.read() & MATCH_A != 0));
    // The flag rises as the count returns to zero, which may have been after the count was read.
    let late = if uncounted && count < COUNTS_PER_MILLISECOND / 2 { 1000 } else { 0 };
    millis.wrapping_mul(1000).wrapping_add((late + count as u16 * MICROS_PER_COUNT) as u32)
}
