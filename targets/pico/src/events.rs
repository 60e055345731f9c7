//! The interrupts behind `gpio.on` and `every`.

use crate::arch::{Shared, interrupt, native};
use crate::cpu::enable_interrupt;
use crate::pac::Interrupt;
use crate::time::{self, Alarm};
use crate::{chip, peripherals};
use froth_runtime::board::{Edges, Pin};
use froth_runtime::event::queue::EdgeQueue;

/// An interrupt register has four bits for each of eight pins. These two are its edges.
const FALLING: u32 = 0b0100;
const RISING: u32 = 0b1000;
const PINS_IN_A_REGISTER: usize = 8;

#[cfg(feature = "rp2040")]
const ALARM: Interrupt = Interrupt::TIMER_IRQ_3;
#[cfg(feature = "rp2350")]
const ALARM: Interrupt = Interrupt::TIMER0_IRQ_3;

pub static EDGES: Shared<EdgeQueue<32>> = Shared::new(EdgeQueue::new());

/// Has the machine attend at its next safe point.
pub fn ask_for_attention() {
    // SAFETY: the layout keeps this byte for interrupt handlers to set.
    unsafe { (chip::LAYOUT.attention().0 as *mut u8).write_volatile(1) };
    native::alert();
    time::wake();
}

pub fn watch(pin: Pin, edges: Edges) {
    let (bank, index) = (peripherals().IO_BANK0, usize::from(pin.0));
    let (register, shift) = (index / PINS_IN_A_REGISTER % 4, index % PINS_IN_A_REGISTER * 4);
    let both = (RISING | FALLING) << shift;
    let wanted = (RISING * u32::from(edges.rising) + FALLING * u32::from(edges.falling)) << shift;
    // SAFETY: only this pin's edge bits change, and the handler does not write the enables.
    unsafe {
        bank.intr(register).write(|w| w.bits(both));
        bank.proc0_inte(register).modify(|r, w| w.bits(r.bits() & !both | wanted));
    }
    enable_interrupt(Interrupt::IO_IRQ_BANK0);
}

/// Handles the interrupt of the pins.
#[cfg_attr(target_arch = "arm", unsafe(export_name = "IO_IRQ_BANK0"))]
pub extern "C" fn serve_pins() {
    let bank = peripherals().IO_BANK0;
    for register in 0..chip::PINS.div_ceil(PINS_IN_A_REGISTER) {
        let mut seen = bank.proc0_ints(register).read().bits();
        // SAFETY: a one clears the edge that was seen.
        bank.intr(register).write(|w| unsafe { w.bits(seen) });
        let mut bit = register * 32;
        while seen != 0 {
            if seen & 1 == 1 {
                EDGES.with(|edges| edges.add(Pin((bit / 4) as u8)));
            }
            (seen, bit) = (seen >> 1, bit + 1);
        }
    }
    ask_for_attention();
}

pub fn attend_at(millis: u32) {
    enable_interrupt(ALARM);
    interrupt::free(|| {
        let ahead = millis.wrapping_mul(1000).wrapping_sub(time::micros()) as i32;
        Alarm::Event.set((ahead.max(0) as u32).max(Alarm::AT_ONCE));
    });
}

/// Handles the interrupt of [`Alarm::Event`].
#[cfg_attr(feature = "rp2040", unsafe(export_name = "TIMER_IRQ_3"))]
#[cfg_attr(all(feature = "rp2350", target_arch = "arm"), unsafe(export_name = "TIMER0_IRQ_3"))]
pub extern "C" fn serve_alarm() {
    Alarm::Event.clear();
    ask_for_attention();
}
