//! One console on two ports: input from either shares a queue, and output goes to both.

use crate::arch::Shared;
use crate::{LINE_BYTES, events, restart, time, uart, usb};
use core::sync::atomic::{AtomicBool, Ordering::Relaxed};
use froth_runtime::board::Input;
use froth_runtime::console::queue::InputQueue;

/// Holds a paste of the longest expression even if nothing reads it.
static QUEUE: Shared<InputQueue<LINE_BYTES>> = Shared::new(InputQueue::new());
static INTERRUPT: AtomicBool = AtomicBool::new(false);
static USB_ALONE: AtomicBool = AtomicBool::new(false);

pub fn send(byte: u8) {
    if !USB_ALONE.load(Relaxed) {
        uart::send(byte);
    }
    usb::send(byte);
}

/// Only USB can tell that a terminal has connected.
pub fn address_newcomer(alone: bool) {
    USB_ALONE.store(alone, Relaxed);
}

pub fn receive_after(skipped: usize) -> Option<Input> {
    // What follows an interrupt waits until it has been delivered.
    let input =
        QUEUE.with(|queue| if interrupt_pending() { None } else { queue.take_after(skipped) })?;
    regulate_uart();
    usb::resume_input();
    restart::note_attended();
    Some(input)
}

pub fn find_aside(before_lf: &mut Option<usize>) -> Option<usize> {
    QUEUE.with(|queue| queue.find_aside(before_lf))
}

/// Called by the ports' handlers with each byte.
#[inline(never)]
pub fn arrive(byte: u8) {
    QUEUE.with(|queue| {
        if queue.arrive(byte) {
            INTERRUPT.store(true, Relaxed);
        }
        if interrupt_pending() || queue.wants_attention() {
            events::ask_for_attention();
        }
    });
    time::wake();
}

#[inline(never)]
pub fn mark_loss() {
    QUEUE.with(InputQueue::mark_loss);
    time::wake();
}

pub fn mark_new_terminal() {
    QUEUE.with(InputQueue::mark_new_terminal);
}

pub fn room() -> usize {
    QUEUE.with(|queue| queue.room())
}

/// Sends any XOFF or XON that is due.
#[inline(never)]
pub fn regulate_uart() {
    QUEUE.with(|queue| queue.flow_control().map(uart::send));
}

#[inline(always)]
pub fn interrupt_pending() -> bool {
    INTERRUPT.load(Relaxed)
}

pub fn clear_interrupt() {
    INTERRUPT.store(false, Relaxed);
    restart::note_attended();
}
