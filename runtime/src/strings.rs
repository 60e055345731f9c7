//! The words that make strings. Each allocates, under the rules of regions.

use crate::board::Board;
use crate::error::{Error, Result};
use crate::primitive::Primitive;
use crate::value::{Addr, Class};
use crate::vm::Vm;

impl<B: Board> Vm<B> {
    #[inline(never)]
    pub(crate) fn make_string(&mut self, word: Primitive, a: usize, b: usize) -> Result<Addr> {
        let signed = Self::WIDTH.signed(a);
        match word {
            Primitive::Concatenate => self.concatenate(Addr(a), Addr(b), self.length(Addr(b))),
            Primitive::CopyString => self.concatenate(Addr(a), Addr::NULL, 0),
            Primitive::HexString => self.spell(b"0x", a, 16),
            _ if signed < 0 => self.spell(b"-", signed.unsigned_abs(), 10),
            _ => self.spell(b"", a, 10),
        }
    }

    fn concatenate(&mut self, first: Addr, second: Addr, added: usize) -> Result<Addr> {
        let split = self.length(first);
        let length = split.checked_add(added).ok_or(Error::HEAP)?;
        let string = self.allocate_in_region(Class::String, length)?;
        for index in 0..length {
            let from = if index < split { first + index } else { second + (index - split) };
            self.board.store_byte(string + index, self.board.load_byte(from));
        }
        Ok(string)
    }

    fn spell(&mut self, prefix: &[u8], mut number: usize, radix: usize) -> Result<Addr> {
        let (mut length, mut rest) = (prefix.len() + 1, number);
        while rest >= radix {
            (length, rest) = (length + 1, rest / radix);
        }
        let string = self.allocate_in_region(Class::String, length)?;
        self.store_bytes(string, prefix);
        for index in (prefix.len()..length).rev() {
            self.board.store_byte(string + index, digit((number % radix) as u8));
            number /= radix;
        }
        Ok(string)
    }
}

pub(crate) const fn digit(value: u8) -> u8 {
    if value < 10 { b'0' + value } else { b'A' + value - 10 }
}
