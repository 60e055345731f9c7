//! The console's USB port: who has it open, and how each side holds the other back.
//!
//! It uses usbd-serial by the packet, since that crate's buffered port sends packets of full size.

use super::bus::Bus;
use crate::console;
use crate::time::{self, Alarm};
use core::mem::take;
use core::sync::atomic::{AtomicBool, Ordering::Relaxed};
use froth_runtime::console::ascii::{ETX, STX};
use froth_runtime::console::link::UNLINK;
use usb_device::bus::UsbBusAllocator;
use usbd_serial::CdcAcmClass;

/// How long a full queue that nobody reads holds the host back. After that input is let in and
/// lost, since an interrupt may be waiting behind it. A host that reads nothing holds the program
/// back for as long, and then loses output.
pub const PATIENCE_MICROS: u32 = 2_000_000;
/// Setting the port to this rate asks for the boot loader.
const TOUCH_BAUD: u32 = 1200;
const PACKET_BYTES: usize = 64;
/// A short packet ends a transfer, so the host never sits on it. One of over 50 bytes may also meet
/// erratum RP2040-E15, which hangs the controller on a Raspberry Pi 4, and which the HAL ignores.
const OUTPUT_BYTES: usize = 48;
const LOSS_NOTICE: &[u8] = b"\r\n[output was lost: nothing read it]\r\n";

pub struct Serial {
    class: CdcAcmClass<'static, Bus>,
    /// DTR, as it was when last served.
    terminal_ready: bool,
    /// Whether a terminal has the port open, on a bus that is awake.
    open: bool,
    /// Whether it has started a link frame.
    sent_frame: bool,
    /// Whether a terminal has sent anything since the port was last opened.
    typed: bool,
    /// Whether output is being dropped, since the terminal has stopped reading.
    given_up: bool,
    /// Since when the queue has been too full for a packet, with nothing read from it.
    held_since: Option<u32>,
    output_len: usize,
    /// Output for the next packet.
    output: [u8; OUTPUT_BYTES],
}

static ATTACHED: AtomicBool = AtomicBool::new(false);

/// Whether a terminal has opened the port since the last call.
pub fn take_attached() -> bool {
    let attached = ATTACHED.load(Relaxed);
    if attached {
        ATTACHED.store(false, Relaxed);
    }
    attached
}

impl Serial {
    pub fn new(allocator: &'static UsbBusAllocator<Bus>) -> Self {
        Self {
            class: CdcAcmClass::new(allocator, PACKET_BYTES as u16),
            terminal_ready: false,
            open: false,
            sent_frame: false,
            typed: false,
            given_up: false,
            held_since: None,
            output_len: 0,
            output: [0; _],
        }
    }

    pub fn class(&mut self) -> &mut CdcAcmClass<'static, Bus> {
        &mut self.class
    }

    /// Whether the host has asked for the boot loader.
    pub fn is_touched(&self) -> bool {
        self.class.line_coding().data_rate() == TOUCH_BAUD
    }

    /// False means that there is no room yet.
    pub fn try_send(&mut self, byte: u8) -> bool {
        if self.open && !self.given_up {
            let Some(place) = self.output.get_mut(self.output_len) else { return false };
            *place = byte;
            self.output_len += 1;
            self.flush();
        }
        true
    }

    /// Drops output from now until the terminal reads again, unless it just has.
    pub fn give_up_output(&mut self) {
        self.given_up = self.output_len == OUTPUT_BYTES;
    }

    pub fn resume_input(&mut self) {
        if self.held_since.take().is_some() {
            Alarm::Usb.set(Alarm::AT_ONCE);
        }
    }

    /// Follows each poll of the device.
    pub fn serve(&mut self, suspended: bool) {
        self.follow_terminal(suspended);
        self.flush();
        let mut packet = [0; PACKET_BYTES];
        if !self.must_hold_input()
            && let Ok(length) = self.class.read_packet(&mut packet)
        {
            self.typed = true;
            for &byte in &packet[..length] {
                self.sent_frame |= byte == STX;
                console::arrive(byte);
            }
        }
    }

    fn follow_terminal(&mut self, suspended: bool) {
        let was_ready = core::mem::replace(&mut self.terminal_ready, self.class.dtr());
        if self.terminal_ready && !was_ready && take(&mut self.typed) {
            console::mark_new_terminal();
        }
        let open = self.terminal_ready && !suspended;
        if open != self.open {
            self.open = open;
            (self.output_len, self.given_up) = (0, false);
            ATTACHED.store(open, Relaxed);
            if !open && take(&mut self.sent_frame) {
                // A lost connection ends link mode, and with it any half-sent frame.
                console::arrive(STX);
                UNLINK.bytes().for_each(console::arrive);
                console::arrive(ETX);
            }
        }
    }

    fn flush(&mut self) {
        if self.output_len > 0 && self.class.write_packet(&self.output[..self.output_len]).is_ok() {
            self.output_len = 0;
            if take(&mut self.given_up) {
                self.output[..LOSS_NOTICE.len()].copy_from_slice(LOSS_NOTICE);
                self.output_len = LOSS_NOTICE.len();
            }
        }
    }

    fn must_hold_input(&mut self) -> bool {
        if console::room() >= PACKET_BYTES {
            self.held_since = None;
            return false;
        }
        let now = time::micros();
        let waited = now.wrapping_sub(*self.held_since.get_or_insert(now));
        let patient = waited < PATIENCE_MICROS;
        if patient {
            Alarm::Usb.set(PATIENCE_MICROS - waited);
        }
        patient
    }
}
