//! The two banks: which holds the snapshot, and how the other takes its place atomically.
//!
//! A bank counts only while it is sealed. Its first byte is the seal: cleared before anything
//! else in it changes, and written after everything else has been read back.

use super::format::{Crc, VERSION};
use super::storage::{ERASED, Offset, Storage};
use crate::board::Board;
use crate::error::{Error, Result};
use crate::vm::Vm;

const SEAL: u8 = b'F';
const BROKEN_SEAL: u8 = 0;
const MAGIC: u8 = b'S';

/// Where the fields of the header lie. Those of several bytes are little-endian.
mod field {
    pub const SEAL: usize = 0;
    pub const MAGIC: usize = 1;
    pub const VERSION: usize = 2;
    pub const CELL_BYTES: usize = 3;
    pub const GENERATION: usize = 4;
    pub const LENGTH: usize = 6;
    pub const CRC: usize = 10;
}
pub const HEADER_BYTES: usize = 14;

#[derive(Clone, Copy)]
pub struct Bank {
    pub start: Offset,
    pub generation: u16,
    /// The size of the body.
    pub length: usize,
    /// Why it cannot be restored, if it cannot.
    pub condition: Result,
}

impl Bank {
    pub fn body(&self) -> Offset {
        self.start.plus(HEADER_BYTES)
    }

    pub fn is_empty(&self) -> bool {
        self.condition == Err(Error::SNAP_NONE)
    }

    fn outranks(&self, other: &Self) -> bool {
        match (self.condition, other.condition) {
            (Ok(()), Ok(())) => (self.generation.wrapping_sub(other.generation) as i16) > 0,
            (Ok(()), _) => true,
            _ => other.is_empty(),
        }
    }
}

impl<B: Board> Vm<B> {
    /// The bank to restore from, and the one to save in.
    #[inline(never)]
    pub(super) fn banks(&mut self) -> [Bank; 2] {
        let bank_bytes = self.board.storage().bank_bytes();
        let mut banks = [self.inspect_bank(Offset(bank_bytes)), self.inspect_bank(Offset(0))];
        if !banks[1].is_empty() && banks[1].outranks(&banks[0]) {
            banks.swap(0, 1);
        }
        banks
    }

    #[inline(never)]
    fn inspect_bank(&mut self, start: Offset) -> Bank {
        let (seal, magic) = (self.stored(start), self.stored(start.plus(field::MAGIC)));
        let generation = self.stored_number(start.plus(field::GENERATION)) as u16;
        let length = self.stored_number(start.plus(field::LENGTH)) as usize;
        let room = self.board.storage().bank_bytes() - HEADER_BYTES;
        // One wrong byte of the first two is damage. Two are some other program's data.
        let condition = if matches!(seal, ERASED | BROKEN_SEAL) || (seal != SEAL && magic != MAGIC)
        {
            Err(Error::SNAP_NONE)
        } else if self.stored(start.plus(field::VERSION)) != VERSION
            || self.stored(start.plus(field::CELL_BYTES)) != Self::CELL as u8
        {
            Err(Error::SNAP_FORMAT)
        } else if length > room || !self.has_its_crc(start, length, seal) {
            Err(Error::SNAP_CRC)
        } else {
            Ok(())
        };
        Bank { start, generation, length, condition }
    }

    /// The CRC covers the body, then the header up to the CRC itself.
    #[inline(never)]
    fn has_its_crc(&mut self, start: Offset, length: usize, seal: u8) -> bool {
        let mut crc = Crc::new();
        for index in HEADER_BYTES..HEADER_BYTES + length {
            crc.add(self.stored(start.plus(index)));
        }
        crc.add(seal);
        for index in field::MAGIC..field::CRC {
            crc.add(self.stored(start.plus(index)));
        }
        crc.value() == self.stored_number(start.plus(field::CRC))
    }

    #[inline(never)]
    pub(super) fn stored(&mut self, at: Offset) -> u8 {
        self.board.storage().read(at)
    }

    #[inline(never)]
    fn stored_number(&mut self, at: Offset) -> u32 {
        (0..4).rev().fold(0, |number, index| number << 8 | self.stored(at.plus(index)) as u32)
    }

    /// Makes a bank count as empty.
    pub(super) fn unseal(&mut self, bank: &Bank) -> Result {
        if bank.is_empty() { Ok(()) } else { self.set_seal(bank, BROKEN_SEAL) }
    }

    #[inline(never)]
    fn set_seal(&mut self, bank: &Bank, seal: u8) -> Result {
        let at = bank.start.plus(field::SEAL);
        self.board.storage().write(at, seal);
        self.board.storage().flush()?;
        if self.stored(at) == seal { Ok(()) } else { Err(Error::SNAP_IO) }
    }

    /// Writes the header of a bank whose body has been written, and has this CRC so far.
    pub(super) fn seal(&mut self, bank: &Bank, mut crc: Crc) -> Result {
        let mut at = bank.start.plus(field::MAGIC);
        let mut put = |crc: &mut Crc, number: u32, size: usize| {
            for byte in number.to_le_bytes().into_iter().take(size) {
                crc.add(byte);
                self.board.storage().write(at, byte);
                at = at.plus(1);
            }
        };
        crc.add(SEAL);
        put(&mut crc, u32::from_le_bytes([MAGIC, VERSION, Self::CELL as u8, 0]), 3);
        put(&mut crc, bank.generation.into(), 2);
        put(&mut crc, bank.length as u32, 4);
        let value = crc.value();
        put(&mut crc, value, 4);
        self.board.storage().flush()?;
        if !self.has_its_crc(bank.start, bank.length, SEAL) {
            return Err(Error::SNAP_IO);
        }
        self.set_seal(bank, SEAL)
    }

    /// Erases the block that begins at `at`, if one does and it is not blank.
    #[inline(never)]
    pub(super) fn clear_block_at(&mut self, at: Offset) {
        let mut storage = self.board.storage();
        if let Some(size) = storage.block_bytes()
            && at.0 & (size - 1) == 0
            && (0..size).any(|index| storage.read(at.plus(index)) != ERASED)
        {
            storage.erase(at);
        }
    }
}
