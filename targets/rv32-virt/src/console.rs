//! The console, on the 16550 UART.
//!
//! Its FIFO stays off, since turning it on drops what was typed before boot. QEMU holds input back
//! until the last byte has been read, so nothing is ever lost.

use crate::register::Register;
use crate::{chip, time};
use core::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};
use froth_riscv::Shared;
use froth_riscv::interrupt::Source;
use froth_runtime::board::Input;
use froth_runtime::console::queue::InputQueue;

const DATA: Register<u8> = Register::at(0x1000_0000);
const INTERRUPT_ON_INPUT: Register<bool> = Register::at(0x1000_0001);
const STATUS: Register<u8> = Register::at(0x1000_0005);
const HAS_INPUT: u8 = 1 << 0;
const CAN_SEND: u8 = 1 << 5;

/// The UART's line at the interrupt controller, and that controller's registers for hart 0.
const LINE: u32 = 10;
const PRIORITY: Register<u32> = Register::at(0x0C00_0000 + 4 * LINE as usize);
const ENABLED_LINES: Register<u32> = Register::at(0x0C00_2000);
const CLAIM: Register<u32> = Register::at(0x0C20_0004);

static QUEUE: Shared<InputQueue<{ 64 << 10 }>> = Shared::new(InputQueue::new());
static INTERRUPT: AtomicBool = AtomicBool::new(false);
/// Bytes that have arrived since the last report.
static UNREPORTED: AtomicUsize = AtomicUsize::new(0);

/// Without a supervisor, Ctrl-D ends the input, and with it QEMU.
const END_OF_INPUT: Input = Input::Byte(4);

fn is_supervised() -> bool {
    Register::<u32>::at(chip::SUPERVISED.0).read() != 0
}

pub fn start() {
    PRIORITY.write(1);
    ENABLED_LINES.write(1 << LINE);
    INTERRUPT_ON_INPUT.write(true);
    Source::External.enable();
}

fn transmit(byte: u8) {
    while STATUS.read() & CAN_SEND == 0 {}
    DATA.write(byte);
}

pub fn send(byte: u8) {
    transmit(byte);
    if byte == chip::REPORT && is_supervised() {
        transmit(byte);
    }
}

pub fn report(what: u8) {
    if is_supervised() {
        transmit(chip::REPORT);
        transmit(what);
    }
}

/// Tells a supervisor that all the input so far has been dealt with.
pub fn report_waiting() {
    let mut count = UNREPORTED.swap(0, Relaxed);
    loop {
        let part = count.min(usize::from(chip::RESETTING - 1));
        report(part as u8);
        count -= part;
        if count == 0 {
            break;
        }
    }
}

pub fn find_aside(before_lf: &mut Option<usize>) -> Option<usize> {
    QUEUE.with(|queue| queue.find_aside(before_lf))
}

pub fn receive_after(skipped: usize) -> Option<Input> {
    let input = QUEUE.with(|queue| {
        if queue.room() == 0 {
            INTERRUPT_ON_INPUT.write(true);
        }
        // What follows an interrupt waits until it has been delivered.
        if interrupt_pending() { None } else { queue.take_after(skipped) }
    })?;
    Some(if input == END_OF_INPUT && !is_supervised() { Input::Closed } else { input })
}

/// Handles the UART's interrupt.
pub fn serve() {
    let line = CLAIM.read();
    QUEUE.with(|queue| {
        while queue.room() > 0 && STATUS.read() & HAS_INPUT != 0 {
            UNREPORTED.fetch_add(1, Relaxed);
            INTERRUPT.fetch_or(queue.arrive(DATA.read()), Relaxed);
        }
        if queue.room() == 0 {
            INTERRUPT_ON_INPUT.write(false);
        }
        if queue.wants_attention() || interrupt_pending() {
            time::ask_for_attention();
        }
    });
    CLAIM.write(line);
    time::wake();
}

#[inline(always)]
pub fn interrupt_pending() -> bool {
    INTERRUPT.load(Relaxed)
}

pub fn clear_interrupt() {
    INTERRUPT.store(false, Relaxed);
}
