//! Endpoint zero: enumeration, and the requests of a CDC serial port.

use super::controller::{self, Pipe};
use super::descriptors;

/// The first two bytes of a set-up packet.
mod request {
    pub const GET_STATUS: u8 = 0;
    pub const CLEAR_ENDPOINT_HALT: (u8, u8) = (0x02, 1);
    pub const SET_ADDRESS: (u8, u8) = (0x00, 5);
    pub const GET_DESCRIPTOR: (u8, u8) = (0x80, 6);
    pub const GET_CONFIGURATION: (u8, u8) = (0x80, 8);
    pub const SET_CONFIGURATION: (u8, u8) = (0x00, 9);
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

#[repr(C)] // Aligns the baud rate.
pub struct Control {
    stage: Stage,
    /// The baud rate, then stop bits, parity and data bits.
    line_coding: [u8; 7],
    configuration: u8,
    /// DTR: whether a terminal has the port open.
    pub terminal_ready: bool,
}

impl Control {
    /// All zeros, which takes no flash.
    pub const UNPLUGGED: Self =
        Self { stage: Stage::Idle, line_coding: [0; 7], configuration: 0, terminal_ready: false };
    /// At 115200 baud, 8N1.
    pub const AFTER_RESET: Self =
        Self { line_coding: [0x00, 0xC2, 0x01, 0x00, 0, 0, 8], ..Self::UNPLUGGED };

    pub fn baud(&self) -> u32 {
        let [a, b, c, d, ..] = self.line_coding;
        u32::from_le_bytes([a, b, c, d])
    }

    pub fn on_setup(&mut self) {
        self.stage = Stage::Idle;
        if self.answer(controller::setup_packet()).is_none() {
            controller::stall();
        }
    }

    /// The host has sent data, or the empty packet that acknowledges a reply.
    pub fn on_received(&mut self) {
        if let Stage::AwaitingLineCoding = core::mem::replace(&mut self.stage, Stage::Idle)
            && let Some(packet) = Pipe::ControlOut.received()
        {
            self.line_coding.iter_mut().zip(packet).for_each(|(place, byte)| *place = byte);
            Pipe::ControlIn.send(&[]);
        }
    }

    pub fn on_sent(&mut self) {
        match self.stage {
            Stage::Sending(rest @ [_, ..]) => {
                self.stage = Stage::Sending(Pipe::ControlIn.send(rest))
            }
            Stage::Addressing(address) => controller::set_address(address),
            _ => {}
        }
    }

    /// Gives `None` for a request that this device does not have.
    fn answer(&mut self, packet: [u8; 8]) -> Option<()> {
        use request::*;
        let [kind, code, value, value_high, endpoint, _, length, length_high] = packet;
        let length = usize::from(u16::from_le_bytes([length, length_high]));
        if length > 0 {
            Pipe::ControlOut.expect();
        }
        let reply: &[u8] = match (kind, code) {
            GET_DESCRIPTOR => {
                let whole = descriptors::find(u16::from_le_bytes([value, value_high]))?;
                self.stage =
                    Stage::Sending(Pipe::ControlIn.send(whole.get(..length).unwrap_or(whole)));
                return Some(());
            }
            SET_LINE_CODING => {
                self.stage = Stage::AwaitingLineCoding;
                return Some(());
            }
            GET_LINE_CODING => &self.line_coding,
            GET_CONFIGURATION => core::slice::from_ref(&self.configuration),
            (0x80..=0x82, GET_STATUS) => &[0, 0],
            request => {
                match request {
                    SET_ADDRESS => self.stage = Stage::Addressing(value),
                    SET_LINE_STATE => self.terminal_ready = value & 1 == 1,
                    SET_CONFIGURATION if value <= 1 => {
                        self.configuration = value;
                        restart_pipes(None);
                    }
                    CLEAR_ENDPOINT_HALT => restart_pipes(Some(endpoint)),
                    _ => return None,
                }
                &[]
            }
        };
        Pipe::ControlIn.send(reply.get(..length).unwrap_or(reply));
        Some(())
    }
}

/// Starts the pipe at `address` afresh, or all of them.
fn restart_pipes(address: Option<u8>) {
    for &pipe in &[Pipe::NotifyIn, Pipe::DataIn, Pipe::DataOut] {
        if address.is_none_or(|address| address == pipe.address()) {
            pipe.open();
        }
    }
}
