//! What the host reads to learn that this is a CDC serial port.

use super::controller::Pipe;

pub const PACKET_BYTES: usize = 64;
const PACKET: u8 = PACKET_BYTES as u8;

/// Nothing is ever sent on this endpoint, but the class requires it.
const NOTIFY_IN: u8 = Pipe::NotifyIn.address();
const DATA_OUT: u8 = Pipe::DataOut.address();
const DATA_IN: u8 = Pipe::DataIn.address();
const NOTIFY_BYTES: u8 = 8;

#[rustfmt::skip]
const DEVICE: [u8; 18] = [
    18, 1, 0x00, 0x02,      // USB 2.0
    2, 0, 0, PACKET,        // the communications class
    0x8A, 0x2E, 0x0A, 0x00, // 2E8A:000A, which Raspberry Pi gives to a Pico's serial port
    0x10, 0x00, 1, 2, 3,    // the release; strings for the maker, the product and the serial number
    1,                      // one configuration
];

#[rustfmt::skip]
const CONFIGURATION: [u8; 67] = [
    9, 2, 67, 0, 2, 1, 0, 0x80, 50,             // two interfaces, 100 mA from the bus
    9, 4, 0, 0, 1, 2, 2, 0, 0,                  // interface 0: abstract control model
    5, 0x24, 0, 0x10, 0x01,                     //   CDC 1.10
    5, 0x24, 1, 0, 1,                           //   no call management
    4, 0x24, 2, 2,                              //   has line coding and line state
    5, 0x24, 6, 0, 1,                           //   controls interface 1
    7, 5, NOTIFY_IN, 3, NOTIFY_BYTES, 0, 255,   //   an interrupt endpoint
    9, 4, 1, 0, 2, 10, 0, 0, 0,                 // interface 1: data
    7, 5, DATA_OUT, 2, PACKET, 0, 0,            //   two bulk endpoints
    7, 5, DATA_IN, 2, PACKET, 0, 0,
];

/// The descriptor that the value of a GET_DESCRIPTOR request names. None is a whole number of
/// packets long, so no reply needs an empty packet to end it.
pub fn find(value: u16) -> Option<&'static [u8]> {
    Some(match value {
        0x100 => &DEVICE,
        0x200 => &CONFIGURATION,
        // The one language, US English, and then the strings.
        0x300 => b"\x04\x03\x09\x04",
        0x301 => b"\x0E\x03f\0r\0o\0t\0h\0c\0",
        0x302 => b"\x0C\x03F\0r\0o\0t\0h\0",
        // Windows hides the product's name, so this is how frothc knows the firmware there.
        0x303 => b"\x0C\x03F\0R\0O\0T\0H\0",
        _ => return None,
    })
}
