//! The USB controller as a device, with one buffer for each endpoint and direction.
//!
//! The HAL's driver takes the same steps for any set of endpoints, in four times the flash.

use super::descriptors::PACKET_BYTES;
use crate::family::{USB_RESET, usb_registers as registers};

/// The controller's own RAM: the set-up packet, a control word for each [`Pipe`], another for its
/// buffer, and the buffers.
const RAM: usize = 0x5010_0000;
const BUFFER_CONTROLS: usize = RAM + 0x80;
const BUFFERS: usize = RAM + 0x100;

/// The bits of a buffer's control word.
const LENGTH: u32 = 0x3FF;
const AVAILABLE: u32 = 1 << 10;
const STALL: u32 = 1 << 11;
/// Whether the latest packet was DATA1.
const ODD_PACKET: u32 = 1 << 13;
const FULL: u32 = 1 << 15;

/// One direction of an endpoint. IN is towards the host.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Pipe {
    ControlIn = 0,
    ControlOut = 1,
    NotifyIn = 2,
    DataIn = 4,
    DataOut = 5,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Event {
    Nothing,
    Reset,
    Setup,
    /// [`Pipe::ControlIn`] has finished a packet.
    Sent,
    /// So has [`Pipe::ControlOut`].
    Received,
    /// The bus has gone quiet, as it does when unplugged.
    Suspend,
    Resume,
}

fn read(at: usize) -> u32 {
    // SAFETY: callers pass aligned addresses in the controller's RAM.
    unsafe { (at as *const u32).read_volatile() }
}

fn write(at: usize, word: u32) {
    // SAFETY: as in `read`. Rust keeps nothing there.
    unsafe { (at as *mut u32).write_volatile(word) }
}

pub fn start() {
    crate::reset(USB_RESET);
    (0..(BUFFERS - RAM) / 4).for_each(|word| write(RAM + 4 * word, 0));
    let usb = registers();
    // SAFETY: zero is right for all other fields. On the RP2350 it ends the isolation of the PHY.
    unsafe {
        usb.usb_muxing().write_with_zero(|w| w.to_phy().set_bit().softcon().set_bit());
        usb.usb_pwr()
            .write_with_zero(|w| w.vbus_detect().set_bit().vbus_detect_override_en().set_bit());
        usb.main_ctrl().write_with_zero(|w| w.controller_en().set_bit());
        usb.inte().write_with_zero(|w| {
            w.buff_status().set_bit().bus_reset().set_bit().setup_req().set_bit();
            w.dev_suspend().set_bit().dev_resume_from_host().set_bit()
        });
        usb.sie_ctrl().write_with_zero(|w| w.ep0_int_1buf().set_bit().pullup_en().set_bit());
    }
}

/// Takes the most urgent event. The interrupt stays raised while there are more.
pub fn poll() -> Event {
    let usb = registers();
    let (pending, finished) = (usb.ints().read(), usb.buff_status().read().bits());
    // The lowest bit is the earlier stage of a control transfer. Data pipes need only waking for.
    let first = finished & finished.wrapping_neg();
    // SAFETY: a one clears that pipe's bit.
    usb.buff_status().write(|w| unsafe { w.bits(first) });
    if pending.bus_reset().bit_is_set() {
        usb.sie_status().write(|w| w.bus_reset().clear_bit_by_one());
        set_address(0);
        Event::Reset
    } else if first == 1 << Pipe::ControlIn as u32 {
        Event::Sent
    } else if first == 1 << Pipe::ControlOut as u32 {
        Event::Received
    } else if pending.setup_req().bit_is_set() {
        usb.sie_status().write(|w| w.setup_rec().clear_bit_by_one());
        // This ends the last transfer, and any stall. The next packet each way is DATA1.
        Pipe::ControlIn.set(0);
        Pipe::ControlOut.set(0);
        Event::Setup
    } else if pending.dev_suspend().bit_is_set() {
        usb.sie_status().write(|w| w.suspended().clear_bit_by_one());
        Event::Suspend
    } else if pending.dev_resume_from_host().bit_is_set() {
        usb.sie_status().write(|w| w.resume().clear_bit_by_one());
        Event::Resume
    } else {
        Event::Nothing
    }
}

pub fn setup_packet() -> [u8; 8] {
    (u64::from(read(RAM + 4)) << 32 | u64::from(read(RAM))).to_le_bytes()
}

pub fn set_address(address: u8) {
    // SAFETY: it is masked to the field.
    registers().addr_endp().write(|w| unsafe { w.address().bits(address) });
}

/// Refuses the request in the latest set-up packet.
pub fn stall() {
    registers().ep_stall_arm().write(|w| w.ep0_in().set_bit().ep0_out().set_bit());
    Pipe::ControlIn.set(STALL);
    Pipe::ControlOut.set(STALL);
}

impl Pipe {
    /// The address by which descriptors and requests name it.
    pub const fn address(self) -> u8 {
        (self as u8 >> 1) | (!(self as u8) << 7)
    }

    /// The two control pipes share one.
    fn buffer(self) -> *mut u8 {
        (BUFFERS + if (self as usize) < 2 { 0 } else { self as usize * PACKET_BYTES }) as *mut u8
    }

    fn state(self) -> u32 {
        read(BUFFER_CONTROLS + 4 * self as usize)
    }

    fn set(self, state: u32) {
        write(BUFFER_CONTROLS + 4 * self as usize, state);
    }

    /// Enables a pipe other than the control ones, with DATA0 as its next packet.
    #[inline(never)]
    pub fn open(self) {
        const ENABLED_WITH_INTERRUPT: u32 = 1 << 31 | 1 << 29;
        const BULK: u32 = 2 << 26;
        const POLLED: u32 = 3 << 26;
        let kind = if self == Self::NotifyIn { POLLED } else { BULK };
        write(
            RAM + 4 * self as usize,
            ENABLED_WITH_INTERRUPT | kind | (self.buffer().addr() - RAM) as u32,
        );
        self.set(ODD_PACKET);
        if self == Self::DataOut {
            self.expect();
        }
    }

    /// Gives the buffer to the controller, for the next packet.
    #[inline(never)]
    fn hand_over(self, contents: u32) {
        let state = contents | !self.state() & ODD_PACKET;
        self.set(state);
        // The controller's clock is slower, and must see the rest before it sees AVAILABLE.
        for _ in 0..4 {
            self.state();
        }
        self.set(state | AVAILABLE);
    }

    pub fn is_busy(self) -> bool {
        self.state() & AVAILABLE != 0
    }

    /// Sends the first packet of `bytes` on an IN pipe that is not busy, and gives the rest.
    #[inline(never)]
    pub fn send(self, bytes: &[u8]) -> &[u8] {
        let (packet, rest) = bytes.split_at(bytes.len().min(PACKET_BYTES));
        for (index, &byte) in packet.iter().enumerate() {
            // SAFETY: a packet fits in the buffer.
            unsafe { self.buffer().add(index).write_volatile(byte) };
        }
        self.hand_over(FULL | packet.len() as u32);
        rest
    }

    /// Lets the host send a packet on an OUT pipe.
    pub fn expect(self) {
        self.hand_over(PACKET_BYTES as u32);
    }

    /// The packet that has come on an OUT pipe. It stays until the next [`expect`](Self::expect).
    pub fn received(self) -> Option<impl Iterator<Item = u8>> {
        let state = self.state();
        // SAFETY: the controller takes no more than the length that it was given.
        let byte = move |index| unsafe { self.buffer().add(index as usize).read_volatile() };
        (state & FULL != 0).then(|| (0..state & LENGTH).map(byte))
    }
}
