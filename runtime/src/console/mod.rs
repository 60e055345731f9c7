//! The board-independent half of a serial console.

mod aside;
mod echo;
mod editor;
mod history;
mod input;
mod keys;
mod last_error;
pub mod link;
pub mod queue;
mod session;
mod trace;

pub use aside::Asides;
pub(crate) use last_error::LastError;
pub(crate) use session::Session;
pub(crate) use trace::Modes;

/// The control characters that mean something to the console.
pub mod ascii {
    pub const STX: u8 = 0x02;
    /// Ends a link frame. Anywhere else it is Ctrl-C.
    pub const ETX: u8 = 0x03;
    /// Ctrl-E.
    pub const ENQ: u8 = 0x05;
    pub const BACKSPACE: u8 = 0x08;
    pub const XON: u8 = 0x11;
    pub const XOFF: u8 = 0x13;
    /// Ctrl-U.
    pub const NAK: u8 = 0x15;
    /// Ctrl-X.
    pub const CAN: u8 = 0x18;
    pub const ESC: u8 = 0x1B;
    pub const DELETE: u8 = 0x7F;

    /// Whether this starts something that is answered while a program runs.
    pub const fn opens_aside(byte: u8) -> bool {
        byte == STX || byte == ENQ
    }
}
