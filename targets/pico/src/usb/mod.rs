//! A USB CDC serial port, served from its interrupt.

mod control;
mod controller;
mod descriptors;

use crate::arch::Shared;
use crate::cpu::enable_interrupt;
use crate::pac::Interrupt;
use crate::time::{self, Alarm};
use crate::{console, restart};
use control::Control;
use controller::{Event, Pipe};
use core::sync::atomic::{AtomicBool, Ordering::Relaxed};
use descriptors::PACKET_BYTES;
use froth_runtime::console::ascii::{ETX, STX};
use froth_runtime::console::link::UNLINK;

/// Setting the port to this rate asks for the boot loader.
const TOUCH_BAUD: u32 = 1200;
/// How long a full queue that nobody reads holds the host back. After that input is let in and
/// lost, since an interrupt may be waiting behind it. A host that reads nothing holds the program
/// back for as long, and then loses output.
const PATIENCE_MICROS: u32 = 2_000_000;
/// A short packet ends a transfer, so the host never sits on it. One of over 50 bytes may also meet
/// erratum RP2040-E15, which hangs the port on a Raspberry Pi 4.
const OUTPUT_BYTES: usize = 48;
const LOSS_NOTICE: &[u8] = b"\r\n[output was lost: nothing read it]\r\n";

#[repr(C)] // Keeps the small fields within short offsets.
struct Port {
    control: Control,
    suspended: bool,
    /// Whether a terminal has the port open.
    open: bool,
    /// Whether it has started a link frame.
    sent_frame: bool,
    /// Whether a terminal has sent anything since the port was last opened.
    typed: bool,
    /// Whether output is being dropped, since the terminal has stopped reading.
    given_up: bool,
    output_len: usize,
    /// Since when the queue has been too full for a packet, with nothing read from it.
    held_since: Option<u32>,
    /// Output for the next packet.
    output: [u8; OUTPUT_BYTES],
}

static PORT: Shared<Port> = Shared::new(Port {
    control: Control::UNPLUGGED,
    suspended: false,
    open: false,
    sent_frame: false,
    typed: false,
    given_up: false,
    output_len: 0,
    held_since: None,
    output: [0; _],
});
static ATTACHED: AtomicBool = AtomicBool::new(false);

pub fn start() {
    controller::start();
    enable_interrupt(Interrupt::USBCTRL_IRQ);
}

/// Waits a while for a slow terminal, unless interrupted. Without a terminal the byte is dropped.
pub fn send(byte: u8) {
    let mut waiting_since = None;
    while !PORT.with(|port| port.try_send(byte)) && !console::interrupt_pending() {
        let now = time::micros();
        match PATIENCE_MICROS.checked_sub(now.wrapping_sub(*waiting_since.get_or_insert(now))) {
            Some(left) => time::sleep(left),
            None => PORT.with(|port| port.given_up = port.output_len == OUTPUT_BYTES),
        }
    }
}

/// Tells the port that the queue is being read.
pub fn resume_input() {
    if PORT.with(|port| port.held_since.take()).is_some() {
        Alarm::UsbPatience.set(Alarm::AT_ONCE);
    }
}

/// Whether a terminal has opened the port since the last call.
pub fn take_attached() -> bool {
    let attached = ATTACHED.load(Relaxed);
    if attached {
        ATTACHED.store(false, Relaxed);
    }
    attached
}

impl Port {
    fn try_send(&mut self, byte: u8) -> bool {
        if self.open && !self.given_up {
            let Some(place) = self.output.get_mut(self.output_len) else { return false };
            *place = byte;
            self.output_len += 1;
            self.flush();
        }
        true
    }

    fn flush(&mut self) {
        if self.output_len > 0 && !Pipe::DataIn.is_busy() {
            Pipe::DataIn.send(&self.output[..self.output_len]);
            self.output_len = 0;
            if core::mem::take(&mut self.given_up) {
                self.output[..LOSS_NOTICE.len()].copy_from_slice(LOSS_NOTICE);
                self.output_len = LOSS_NOTICE.len();
            }
        }
    }

    fn serve(&mut self) {
        let was_ready = self.control.terminal_ready;
        self.poll_bus();
        if self.control.terminal_ready && !was_ready && core::mem::take(&mut self.typed) {
            console::mark_new_terminal();
        }
        if self.control.baud() == TOUCH_BAUD {
            restart::into_boot_loader();
        }
        let open = self.control.terminal_ready && !self.suspended;
        if open != self.open {
            self.open = open;
            (self.output_len, self.given_up) = (0, false);
            ATTACHED.store(open, Relaxed);
            if !open && core::mem::take(&mut self.sent_frame) {
                // A lost connection ends link mode, and with it any half-sent frame.
                console::arrive(STX);
                UNLINK.bytes().for_each(console::arrive);
                console::arrive(ETX);
            }
        }
        self.flush();
        if !self.must_hold_input()
            && let Some(packet) = Pipe::DataOut.received()
        {
            self.typed = true;
            for byte in packet {
                self.sent_frame |= byte == STX;
                console::arrive(byte);
            }
            Pipe::DataOut.expect();
        }
    }

    fn poll_bus(&mut self) {
        let event = controller::poll();
        if event != Event::Nothing {
            self.suspended = event == Event::Suspend;
        }
        match event {
            Event::Reset => self.control = Control::AFTER_RESET,
            Event::Setup => self.control.on_setup(),
            Event::Sent => self.control.on_sent(),
            Event::Received => self.control.on_received(),
            _ => {}
        }
    }

    fn must_hold_input(&mut self) -> bool {
        Alarm::UsbPatience.clear();
        if console::room() >= PACKET_BYTES {
            self.held_since = None;
            return false;
        }
        let now = time::micros();
        let waited = now.wrapping_sub(*self.held_since.get_or_insert(now));
        let patient = waited < PATIENCE_MICROS;
        if patient {
            Alarm::UsbPatience.set(PATIENCE_MICROS - waited);
        }
        patient
    }
}

/// Handles the controller's interrupt, and [`Alarm::UsbPatience`].
pub fn serve() {
    // rp2040js enters a handler with an odd program counter, which spoils jump tables until an
    // indirect branch has cleared it.
    PORT.with(core::hint::black_box(Port::serve as fn(&mut Port)));
    time::wake();
}
