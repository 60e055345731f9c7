//! The machine timer, its alarms, and sleep.

use crate::register::Register;
use crate::{chip, console};
use core::sync::atomic::{AtomicBool, AtomicU32, Ordering::Relaxed};
use froth_riscv::Shared;
use froth_riscv::interrupt::{self, Source};

const TICKS_PER_MICRO: u64 = 10;
/// The low and high words of `mtime` and `mtimecmp`.
const TIME: [Register<u32>; 2] = [Register::at(0x0200_BFF8), Register::at(0x0200_BFFC)];
const ALARM: [Register<u32>; 2] = [Register::at(0x0200_4000), Register::at(0x0200_4004)];

/// The timer runs on through a reset, so this is its reading at boot, in milliseconds.
static BOOT: AtomicU32 = AtomicU32::new(0);
/// Whether anything has happened since the last sleep ended.
static WOKEN: AtomicBool = AtomicBool::new(false);
/// When the next handler of `every` is due, in ticks.
static EVENT: Shared<u64> = Shared::new(NEVER);
const NEVER: u64 = u64::MAX;

pub fn start() {
    BOOT.store(millis(), Relaxed);
    arm(NEVER);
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

/// Has the timer interrupt at `due`, or at an event that comes before it.
fn arm(due: u64) {
    EVENT.with(|event| {
        let due = due.min(*event);
        ALARM[0].write(due as u32);
        ALARM[1].write((due >> 32) as u32);
    });
}

fn ticks_in(micros: u32) -> u64 {
    ticks() + u64::from(micros) * TICKS_PER_MICRO
}

fn set_alarm(micros: u32) {
    arm(ticks_in(micros));
}

pub fn attend_at(millis: u32) {
    let ahead = millis.wrapping_mul(1000).wrapping_sub(micros()) as i32;
    EVENT.with(|event| *event = ticks_in(ahead.max(0) as u32));
    // The handler sets the alarm properly, whatever else was waiting for it.
    arm(0);
}

/// Handles the timer's interrupt.
pub fn serve() {
    EVENT.with(|event| {
        if *event <= ticks() {
            *event = NEVER;
            ask_for_attention();
        }
    });
    arm(NEVER);
}

/// Has the machine attend at its next safe point.
pub fn ask_for_attention() {
    Register::at(chip::LAYOUT.attention().0).write(1_u8);
    froth_riscv::native::alert();
    wake();
}

/// Ends the sleep in progress, or else the next one.
pub fn wake() {
    WOKEN.store(true, Relaxed);
}

pub fn sleep(micros: u32) {
    interrupt::free(|| {
        if !WOKEN.swap(false, Relaxed) {
            if micros != u32::MAX {
                set_alarm(micros);
            } else if EVENT.with(|event| *event == NEVER) {
                console::report_waiting();
            }
            interrupt::wait();
        }
    });
}
