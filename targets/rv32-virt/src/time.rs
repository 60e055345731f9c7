//! The machine timer, its one alarm, and sleep.

use crate::register::Register;
use core::sync::atomic::{AtomicBool, AtomicU32, Ordering::Relaxed};
use froth_riscv::interrupt::{self, Source};

const TICKS_PER_MICRO: u64 = 10;
/// The low and high words of `mtime` and `mtimecmp`.
const TIME: [Register<u32>; 2] = [Register::at(0x0200_BFF8), Register::at(0x0200_BFFC)];
const ALARM: [Register<u32>; 2] = [Register::at(0x0200_4000), Register::at(0x0200_4004)];

/// The timer runs on through a reset, so this is its reading at boot, in milliseconds.
static BOOT: AtomicU32 = AtomicU32::new(0);
/// Whether anything has happened since the last sleep ended.
static WOKEN: AtomicBool = AtomicBool::new(false);

pub fn start() {
    BOOT.store(millis(), Relaxed);
    clear_alarm();
    Source::Timer.enable();
}

fn ticks() -> u64 {
    loop {
        let (high, low) = (TIME[1].read(), TIME[0].read());
        if high == TIME[1].read() {
            return u64::from(high) << 32 | u64::from(low);
        }
    }
}

pub fn micros() -> u32 {
    ((ticks() / TICKS_PER_MICRO) as u32).wrapping_sub(BOOT.load(Relaxed).wrapping_mul(1000))
}

pub fn millis() -> u32 {
    ((ticks() / (1000 * TICKS_PER_MICRO)) as u32).wrapping_sub(BOOT.load(Relaxed))
}

/// Interrupts must be off, since the alarm is written in halves.
pub fn set_alarm(micros: u32) {
    let due = ticks() + u64::from(micros) * TICKS_PER_MICRO;
    ALARM[0].write(due as u32);
    ALARM[1].write((due >> 32) as u32);
}

pub fn clear_alarm() {
    ALARM[1].write(u32::MAX);
}

/// Ends the sleep in progress, or else the next one.
pub fn wake() {
    WOKEN.store(true, Relaxed);
}

pub fn sleep(micros: u32) {
    interrupt::free(|| {
        if !WOKEN.swap(false, Relaxed) {
            // With no alarm to skip to, QEMU's virtual clock stands still at the prompt.
            if micros != u32::MAX {
                set_alarm(micros);
            }
            interrupt::wait();
        }
    });
}
