//! The board-independent half of a serial console.

pub mod queue;

/// The control characters that mean something to the console.
pub mod ascii {
    pub const STX: u8 = 0x02;
    /// Ends a link frame. Anywhere else it is Ctrl-C.
    pub const ETX: u8 = 0x03;
    pub const XON: u8 = 0x11;
    pub const XOFF: u8 = 0x13;
    /// Ctrl-X.
    pub const CAN: u8 = 0x18;
    pub const ESC: u8 = 0x1B;
}
