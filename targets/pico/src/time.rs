//! The microsecond timer, its alarms, and sleep. Nothing here ticks unless it was asked to.

use crate::arch::interrupt;
use crate::cpu::enable_interrupt;
use crate::family::{ALARMS, timer};
use core::sync::atomic::{AtomicBool, Ordering::Relaxed};

/// The timer's alarms.
#[derive(Clone, Copy)]
pub enum Alarm {
    /// Ends a sleep.
    Wake = 1,
    /// Serves USB when its controller will not ask: for input that was held back, or a bus reset.
    Usb = 2,
    /// Starts the next handler of `every`.
    Event = 3,
}

impl Alarm {
    /// The shortest delay that can be set at the first attempt.
    pub const AT_ONCE: u32 = 2;

    const fn bit(self) -> u32 {
        1 << self as u32
    }

    /// Fires in `micros` or a little more, with interrupts off while it is set.
    pub fn set(self, micros: u32) {
        let timer = timer();
        // An alarm matches one instant only, so one that was set too late must be set again.
        let mut delay = micros;
        loop {
            let start = self::micros();
            // SAFETY: the alarm registers are consecutive, and take any value.
            unsafe {
                timer.alarm0().as_ptr().add(self as usize).write_volatile(start.wrapping_add(delay))
            };
            if self::micros().wrapping_sub(start) < delay {
                return;
            }
            delay += 2;
        }
    }

    /// Disarms it, and withdraws its interrupt.
    pub fn clear(self) {
        let timer = timer();
        // SAFETY: in both registers a one clears that alarm's bit and a zero does nothing.
        unsafe {
            timer.armed().write(|w| w.bits(self.bit()));
            timer.intr().write(|w| w.bits(self.bit()));
        }
    }
}

/// Whether anything has happened since the last sleep ended.
static WOKEN: AtomicBool = AtomicBool::new(false);

pub fn start() {
    // SAFETY: each bit enables one alarm.
    timer().inte().write(|w| unsafe { w.bits(0b1110) });
    ALARMS.into_iter().for_each(enable_interrupt);
}

pub fn micros() -> u32 {
    timer().timerawl().read().bits()
}

pub fn millis() -> u32 {
    let timer = timer();
    let (high, low) = loop {
        let (high, low) = (timer.timerawh().read().bits(), micros());
        if high == timer.timerawh().read().bits() {
            break (high, low);
        }
    };
    // Long division, 16 bits at a time, spares the firmware a 64-bit divide routine.
    let upper = (high % 1000) << 16 | low >> 16;
    let lower = (upper % 1000) << 16 | low & 0xFFFF;
    ((upper / 1000) << 16) | (lower / 1000)
}

/// Ends the sleep in progress, or else the next one.
pub fn wake() {
    WOKEN.store(true, Relaxed);
}

pub fn sleep(micros: u32) {
    /// Waking takes about this long, so the caller spins through the end of a delay.
    const LATENCY: u32 = 5;
    const LONGEST: u32 = 1 << 30;
    interrupt::free(|| {
        if micros > 2 * LATENCY && !WOKEN.load(Relaxed) {
            Alarm::Wake.set(micros.min(LONGEST) - LATENCY);
            interrupt::wait();
            Alarm::Wake.clear();
        }
        WOKEN.store(false, Relaxed);
    });
}
