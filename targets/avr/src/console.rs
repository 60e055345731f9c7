//! The console, on USART 0.

use crate::register::{Register, atomically};
use crate::{CHIP, HAS_PROMPT, IS_2560, chips};
use core::sync::atomic::{AtomicBool, Ordering::Relaxed};
use froth_runtime::board::Input;
use froth_runtime::console::queue::InputQueue;

const UCSR0A: Register = Register::at(0xC0);
const UCSR0B: Register = Register::at(0xC1);
const UBRR0L: Register = Register::at(0xC4);
const UDR0: Register = Register::at(0xC6);
const DOUBLE_SPEED: u8 = 1 << 1;
const OVERRUN: u8 = 1 << 3;
const READY_TO_SEND: u8 = 1 << 5;
const TRANSMITTER: u8 = 1 << 3;
const RECEIVER: u8 = 1 << 4;
const INTERRUPT_ON_INPUT: u8 = 1 << 7;

const QUEUE_BYTES: usize = if IS_2560 { 256 } else { 64 };

#[cfg_attr(feature = "no-interpreter", unsafe(export_name = "froth_input"))]
static mut QUEUE: InputQueue<QUEUE_BYTES> = InputQueue::new();
#[unsafe(export_name = "froth_interrupted")]
static INTERRUPTED: AtomicBool = AtomicBool::new(false);

pub fn start() {
    UCSR0A.write(DOUBLE_SPEED);
    UBRR0L.write(((CHIP.clock_hz / 4 / chips::BAUD - 1) / 2) as u8);
    UCSR0B.write(TRANSMITTER | RECEIVER | INTERRUPT_ON_INPUT);
}

#[inline(never)]
pub fn send(byte: u8) {
    // The handler sends too, so the test and the write go together.
    let attempt = || (UCSR0A.read() & READY_TO_SEND != 0).then(|| UDR0.write(byte));
    while atomically(attempt).is_none() {}
}

/// Works on the queue, and then pauses or resumes the sender.
#[inline(always)]
fn with_queue<T>(action: impl FnOnce(&mut InputQueue<QUEUE_BYTES>) -> T) -> T {
    atomically(|| {
        // SAFETY: interrupts are off, and no action comes back here.
        let queue = unsafe { (&raw mut QUEUE).as_mut_unchecked() };
        let result = action(queue);
        // The receiver holds two bytes, which outlasts the wait for this one.
        queue.flow_control().into_iter().for_each(send);
        result
    })
}

pub fn receive() -> Option<Input> {
    with_queue(InputQueue::take)
}

#[inline(always)]
pub fn interrupt_pending() -> bool {
    // SAFETY: one byte is read at once. An atomic load would turn interrupts off for it.
    HAS_PROMPT && unsafe { INTERRUPTED.as_ptr().read_volatile() }
}

#[inline(always)]
fn set_interrupt(pending: bool) {
    INTERRUPTED.store(pending, Relaxed);
    #[cfg(feature = "events")]
    if pending {
        crate::events::ATTENTION.write(1);
    }
    // Without safe points, native code has to be caught in the act.
    #[cfg(not(feature = "events"))]
    crate::time::chase_native_code(pending);
}

pub fn clear_interrupt() {
    atomically(|| set_interrupt(false));
}

/// Called by the handler in `routines.S`.
#[unsafe(no_mangle)]
extern "C" fn froth_on_input() {
    with_queue(|queue| {
        if UCSR0A.read() & OVERRUN != 0 {
            queue.mark_loss();
        }
        if queue.arrive(UDR0.read()) {
            set_interrupt(true);
        }
    });
}
