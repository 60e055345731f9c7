//! What a test can have the computer at the other end of a USB cable do.

use crate::Terminal;
use serde_json::{Value, json};

/// The first two bytes of a set-up packet: the type of a request, and its number.
#[derive(Clone, Copy, Debug)]
pub struct Request(pub u8, pub u8);

pub const GET_DESCRIPTOR: Request = Request(0x80, 6);

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Reply {
    Data(Vec<u8>),
    Stall,
    Timeout,
}

impl Reply {
    pub const DONE: Self = Self::Data(Vec::new());
}

/// A board in an emulator that has `tests/emulation/usb-host.mjs`.
pub trait OnUsb: Terminal {
    /// Calls an operation of the emulator's server.
    fn operate(&mut self, request: Value) -> Value;

    fn pass_ms(&mut self, ms: u64);

    /// Makes a control transfer that sends `payload`, or asks for `length` bytes.
    fn transfer(
        &mut self,
        what: Request,
        [value, index, length]: [u16; 3],
        payload: &[u8],
    ) -> Reply {
        let request = json!({
            "type": what.0, "request": what.1,
            "value": value, "index": index, "length": length, "payload": payload,
        });
        match self.operate(json!({"op": "usbRequest", "request": request})) {
            reply if reply == "stall" => Reply::Stall,
            reply if reply == "timeout" => Reply::Timeout,
            reply => Reply::Data(serde_json::from_value(reply).expect("it did not enumerate")),
        }
    }

    fn command(&mut self, what: Request, value: u16, index: u16) -> Reply {
        self.transfer(what, [value, index, 0], &[])
    }

    fn descriptor(&mut self, kind: u8, index: u8) -> Vec<u8> {
        const US_ENGLISH: u16 = 0x409;
        let language = if kind == 3 { US_ENGLISH } else { 0 };
        let value = u16::from_be_bytes([kind, index]);
        match self.transfer(GET_DESCRIPTOR, [value, language, 255], &[]) {
            Reply::Data(bytes) => bytes,
            other => panic!("descriptor {value:#x}: {other:?}"),
        }
    }

    fn string(&mut self, index: u8) -> String {
        let bytes = self.descriptor(3, index);
        let units = bytes[2..].as_chunks().0.iter().map(|&unit| u16::from_le_bytes(unit));
        String::from_utf16(&units.collect::<Vec<_>>()).unwrap()
    }

    /// The maker's number and the product's.
    fn ids(&mut self) -> (u16, u16) {
        let device = self.descriptor(1, 0);
        let at = |offset: usize| u16::from_le_bytes([device[offset], device[offset + 1]]);
        (at(8), at(10))
    }

    fn serial_number(&mut self) -> String {
        let index = self.descriptor(1, 0)[16];
        self.string(index)
    }

    /// The class, subclass and protocol of each interface, in order.
    fn interfaces(&mut self) -> Vec<[u8; 3]> {
        let configuration = self.descriptor(2, 0);
        let (mut rest, mut interfaces) = (&configuration[..], Vec::new());
        while let [length, kind, ..] = *rest {
            if kind == 4 {
                interfaces.push([rest[5], rest[6], rest[7]]);
            }
            rest = &rest[length.into()..];
        }
        interfaces
    }

    /// Changes any part of that script's `Terminal`.
    fn set_host(&mut self, settings: Value) {
        self.operate(json!({"op": "usbTerminal", "settings": settings}));
    }

    fn reset_bus(&mut self) {
        self.operate(json!({"op": "usbReset"}));
    }

    fn suspend_bus(&mut self, suspended: bool) {
        self.operate(json!({"op": "usbSuspend", "suspended": suspended}));
    }
}
