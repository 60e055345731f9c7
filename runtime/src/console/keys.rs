//! The keys behind the bytes that a terminal sends.

use super::ascii::{BACKSPACE, DELETE, ESC, NAK};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Key {
    /// A byte of text.
    Text(u8),
    Backspace,
    Delete,
    /// Ctrl-U.
    Clear,
    Left,
    Right,
    Home,
    End,
    Up,
    Down,
}

/// How far into an escape sequence the input is.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Decoder {
    #[default]
    Plain,
    Escaped,
    /// After `ESC [` or `ESC O`, with the digit that has followed. Anything longer is `MAX`.
    Sequence(u8),
}

impl Decoder {
    /// The key that `byte` completes. Control characters and unknown sequences are none.
    pub fn decode(&mut self, byte: u8) -> Option<Key> {
        *self = match (core::mem::take(self), byte) {
            (_, ESC) => Self::Escaped,
            (Self::Escaped, b'[' | b'O') => Self::Sequence(0),
            (Self::Sequence(number), b'0'..=b'?') => {
                Self::Sequence(if number == 0 { byte - b'0' } else { u8::MAX })
            }
            (Self::Sequence(number), _) => return Self::ending(number, byte),
            (_, BACKSPACE | DELETE) => return Some(Key::Backspace),
            (_, NAK) => return Some(Key::Clear),
            (_, b'\t' | b' '..) => return Some(Key::Text(byte)),
            _ => return None,
        };
        None
    }

    fn ending(number: u8, byte: u8) -> Option<Key> {
        Some(match (byte, number) {
            (b'A', _) => Key::Up,
            (b'B', _) => Key::Down,
            (b'C', _) => Key::Right,
            (b'D', _) => Key::Left,
            (b'H', _) | (b'~', 1 | 7) => Key::Home,
            (b'F', _) | (b'~', 4 | 8) => Key::End,
            (b'~', 3) => Key::Delete,
            _ => return None,
        })
    }
}
