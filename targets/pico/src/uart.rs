//! UART0 on GP0 and GP1, at 115200 baud, 8N1.

use crate::arch::interrupt;
use crate::cpu::{self, enable_interrupt};
use crate::hal::clocks::{Clock, PeripheralClock};
use crate::pac::Interrupt;
use crate::{console, gpio, peripherals};
use froth_runtime::board::Pin;

const BAUD: u32 = 115_200;
const TX: Pin = Pin(0);
const RX: Pin = Pin(1);

pub fn start(clock: &PeripheralClock) {
    let uart = peripherals().UART0;
    let divisor_64ths = (4 * clock.freq().to_Hz() + BAUD / 2) / BAUD;
    // SAFETY: each value fits its field.
    unsafe {
        uart.uartibrd().write(|w| w.bits(divisor_64ths >> 6));
        uart.uartfbrd().write(|w| w.bits(divisor_64ths & 63));
        uart.uartlcr_h().write(|w| w.wlen().bits(3).fen().set_bit());
        uart.uartifls().write(|w| w.rxiflsel().bits(0));
    }
    gpio::give_to_uart(TX);
    gpio::give_to_uart(RX);
    uart.uartimsc().write(|w| w.rxim().set_bit().rtim().set_bit());
    uart.uartcr().write(|w| w.uarten().set_bit().txe().set_bit().rxe().set_bit());
    enable_interrupt(Interrupt::UART0_IRQ);
}

#[inline(never)]
pub fn send(byte: u8) {
    let uart = peripherals().UART0;
    // The handler sends too, and must not take the place between the test and the write.
    while !interrupt::free(|| {
        let room = uart.uartfr().read().txff().bit_is_clear();
        if room {
            // SAFETY: any byte can be sent.
            uart.uartdr().write(|w| unsafe { w.data().bits(byte) });
        }
        room
    }) {}
}

/// Passes on one reading of the data register.
fn accept(data: u32) {
    const FRAMING_ERROR: u32 = 1 << 8;
    const BREAK: u32 = 1 << 10;
    const OVERRUN: u32 = 1 << 11;
    // A break is what plugging in a cable looks like, and carries no byte.
    if data & OVERRUN != 0 || data & (FRAMING_ERROR | BREAK) == FRAMING_ERROR {
        console::mark_loss();
    }
    if data & (FRAMING_ERROR | BREAK) == 0 {
        console::arrive(data as u8);
    }
}

/// Handles the UART's interrupt.
pub fn serve() {
    let uart = peripherals().UART0;
    while uart.uartfr().read().rxfe().bit_is_clear() {
        accept(uart.uartdr().read().bits());
    }
    console::regulate_uart();
}

/// Readings of the data register, put aside while nothing in flash can run.
#[repr(C)]
pub struct Stash {
    next: *mut u16,
    /// Once full, the stash overwrites this entry.
    last: *mut u16,
}

/// Runs `operation`, which may take flash away, with no handler enabled but one in RAM that keeps
/// UART input. `operation` leaves interrupts on. USB needs no such care: its host waits.
pub fn keep_receiving(operation: impl FnOnce()) {
    /// What arrives during 400 ms, the longest that a sector erase may take.
    const STASH_ENTRIES: usize = 4608;

    let mut entries = core::mem::MaybeUninit::<[u16; STASH_ENTRIES]>::uninit();
    let first = entries.as_mut_ptr().cast::<u16>();
    let mut stash = Stash { next: first, last: first.wrapping_add(STASH_ENTRIES - 1) };
    let stash = &raw mut stash;
    // SAFETY: the stash and its entries outlive the handler's use of them, and only entries that
    // it wrote are read, after it is gone.
    unsafe {
        cpu::stashing_input(stash, operation, || {
            let Stash { next, last } = stash.read_volatile();
            for index in 0..next.offset_from_unsigned(first) {
                accept(first.add(index).read_volatile().into());
            }
            if next == last {
                console::mark_loss();
            }
        });
    }
    console::regulate_uart();
}
