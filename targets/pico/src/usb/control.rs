//! Endpoint zero: enumeration, and the requests of a CDC serial port.
//!
//! It takes the place of usb-device's `UsbDevice` and of usbd-serial, which build descriptors at
//! run time and cost several times the flash. The HAL still drives the controller.

use super::descriptors::{self, PACKET_BYTES};
use usb_device::bus::UsbBus;

const OUT: u8 = 0x00;
const IN: u8 = 0x80;

/// Each is the first two bytes of a set-up packet.
mod request {
    pub const GET_STATUS: u8 = 0;
    pub const CLEAR_ENDPOINT_HALT: (u8, u8) = (0x02, 1);
    pub const SET_ENDPOINT_HALT: (u8, u8) = (0x02, 3);
    pub const SET_ADDRESS: (u8, u8) = (0x00, 5);
    pub const GET_DESCRIPTOR: (u8, u8) = (0x80, 6);
    pub const GET_CONFIGURATION: (u8, u8) = (0x80, 8);
    pub const SET_CONFIGURATION: (u8, u8) = (0x00, 9);
    pub const GET_INTERFACE: (u8, u8) = (0x81, 10);
    pub const SET_INTERFACE: (u8, u8) = (0x01, 11);
    pub const SET_LINE_CODING: (u8, u8) = (0x21, 0x20);
    pub const GET_LINE_CODING: (u8, u8) = (0xA1, 0x21);
    pub const SET_LINE_STATE: (u8, u8) = (0x21, 0x22);
}

#[derive(Clone, Copy)]
enum Stage {
    Idle,
    /// What is left of a reply, after the packet that is on its way.
    Sending(&'static [u8]),
    AwaitingLineCoding,
    /// The address applies once the request has been acknowledged.
    Addressing(u8),
}

pub struct Control {
    stage: Stage,
    configuration: u8,
    /// The baud rate, then stop bits, parity and data bits.
    line_coding: [u8; 7],
    /// DTR: whether a terminal has the port open.
    pub terminal_ready: bool,
}

impl Control {
    /// At 115200 baud, 8N1.
    pub const AFTER_RESET: Self = Self {
        stage: Stage::Idle,
        configuration: 0,
        line_coding: [0x00, 0xC2, 0x01, 0x00, 0, 0, 8],
        terminal_ready: false,
    };

    pub fn baud(&self) -> u32 {
        let [a, b, c, d, ..] = self.line_coding;
        u32::from_le_bytes([a, b, c, d])
    }

    pub fn on_setup(&mut self, bus: &impl UsbBus) {
        let mut packet = [0; 8];
        _ = bus.read(OUT.into(), &mut packet);
        self.stage = Stage::Idle;
        stall(bus, false);
        if self.answer(bus, packet).is_none() {
            stall(bus, true);
        }
    }

    /// The host has sent data, or the empty packet that acknowledges a reply.
    pub fn on_received(&mut self, bus: &impl UsbBus) {
        _ = bus.read(OUT.into(), &mut self.line_coding);
        if let Stage::AwaitingLineCoding = core::mem::replace(&mut self.stage, Stage::Idle) {
            send(bus, &[]);
        }
    }

    pub fn on_sent(&mut self, bus: &impl UsbBus) {
        match self.stage {
            Stage::Sending(rest @ [_, ..]) => self.stage = Stage::Sending(send(bus, rest)),
            Stage::Addressing(address) => {
                bus.set_device_address(address);
                self.stage = Stage::Idle;
            }
            _ => {}
        }
    }

    /// Gives `None` for a request that this device does not have.
    fn answer(&mut self, bus: &impl UsbBus, packet: [u8; 8]) -> Option<()> {
        use request::*;
        let [kind, code, value, value_high, endpoint, _, length, length_high] = packet;
        let length = usize::from(u16::from_le_bytes([length, length_high]));
        let reply: &[u8] = match (kind, code) {
            GET_DESCRIPTOR => {
                let whole = descriptors::find(u16::from_le_bytes([value, value_high]))?;
                self.stage = Stage::Sending(send(bus, whole.get(..length).unwrap_or(whole)));
                return Some(());
            }
            SET_LINE_CODING if length == self.line_coding.len() => {
                self.stage = Stage::AwaitingLineCoding;
                return Some(());
            }
            GET_LINE_CODING => &self.line_coding,
            GET_CONFIGURATION => &[self.configuration],
            (0x80..=0x82, GET_STATUS) | GET_INTERFACE => &[0, 0],
            request => {
                match request {
                    SET_ADDRESS => self.stage = Stage::Addressing(value),
                    SET_CONFIGURATION if value <= 1 => self.configuration = value,
                    SET_LINE_STATE => self.terminal_ready = value & 1 == 1,
                    SET_INTERFACE if value == 0 => {}
                    CLEAR_ENDPOINT_HALT | SET_ENDPOINT_HALT => {
                        bus.set_stalled((endpoint & 0x8F).into(), request == SET_ENDPOINT_HALT);
                    }
                    _ => return None,
                }
                &[]
            }
        };
        send(bus, reply.get(..length).unwrap_or(reply));
        Some(())
    }
}

/// Sends the first packet of `reply`, and gives the rest.
#[inline(never)]
fn send<'a>(bus: &impl UsbBus, reply: &'a [u8]) -> &'a [u8] {
    let (packet, rest) = reply.split_at(reply.len().min(PACKET_BYTES));
    _ = bus.write(IN.into(), packet);
    rest
}

fn stall(bus: &impl UsbBus, stalled: bool) {
    bus.set_stalled(OUT.into(), stalled);
    bus.set_stalled(IN.into(), stalled);
}
