//! The words that make strings. Each allocates, under the rules of regions.
#![deny(clippy::wildcard_enum_match_arm)]

use crate::board::{Access, Board};
use crate::error::{Error, Result};
use crate::object::HEADER_CELLS;
use crate::primitive::StringMaker;
use crate::value::{Addr, Class};
use crate::vm::Vm;
use core::sync::atomic::{Ordering, compiler_fence};

impl<B: Board> Vm<B> {
    #[cfg_attr(feature = "pieces", inline(always))]
    #[cfg_attr(not(feature = "pieces"), inline(never))]
    pub(crate) fn make_string(&mut self, word: StringMaker, a: usize, b: usize) -> Result<Addr> {
        match word {
            StringMaker::Concatenate => self.concatenate(Addr(a), Addr(b)),
            StringMaker::CopyString => self.join(Addr(a), Addr::NULL, 0),
            StringMaker::HexString => self.hex_string(a),
            StringMaker::DecimalString => self.decimal_string(a),
        }
    }

    #[inline(always)]
    pub(crate) fn concatenate(&mut self, first: Addr, second: Addr) -> Result<Addr> {
        self.join(first, second, self.length(second))
    }

    #[inline(never)]
    fn join(&mut self, first: Addr, second: Addr, added: usize) -> Result<Addr> {
        let split = self.length(first);
        let string = self.new_string(split.checked_add(added).ok_or(Error::HEAP)?)?;
        self.copy_bytes(string, first, split);
        self.copy_bytes(string + split, second, added);
        Ok(string)
    }

    /// `s.pack`.
    #[inline(always)]
    pub(crate) fn pack_string(&mut self, source: Addr, length: usize) -> Result<Addr> {
        let string = self.new_string(Self::size(length)?)?;
        // The machine's own memory needs no guard against faults.
        let is_own = B::FAST && (B::LAYOUT.stacks_end()..string).contains(&source);
        if is_own && length < string.since(source) {
            self.copy_bytes(string, source, length);
        } else {
            self.fetch_bytes(string, source, length)?;
        }
        Ok(string)
    }

    #[cfg_attr(feature = "fast-path", inline(never))]
    fn fetch_bytes(&mut self, to: Addr, from: Addr, count: usize) -> Result {
        for index in 0..count {
            let byte = self.fetch(from + index, Access::Byte)?;
            self.board.store_byte(to + index, byte as u8);
        }
        Ok(())
    }

    #[inline(always)]
    fn copy_bytes(&mut self, to: Addr, from: Addr, mut count: usize) {
        while count > 0 {
            count -= 1;
            self.board.store_byte(to + count, self.board.load_byte(from + count));
            // Or this becomes `memcpy`, which takes longer to start than most strings do to copy.
            compiler_fence(Ordering::SeqCst);
        }
    }

    /// Makes a string whose bytes the caller goes on to write. Only its padding is cleared, so
    /// that strings can be compared a cell at a time.
    #[cfg_attr(not(target_arch = "avr"), inline(always))]
    fn new_string(&mut self, length: usize) -> Result<Addr> {
        let (header, free) = (self.state.heap_top, self.free_bytes());
        let size =
            (HEADER_CELLS * Self::CELL + Self::CELL - 1).wrapping_add(length) & !(Self::CELL - 1);
        if !B::FAST || self.state.region_strict || length > free || size > free {
            return self.allocate_in_region(Class::String, length);
        }
        self.state.heap_top = header + size;
        self.pin_heap();
        self.board.store(header + size - Self::CELL, 0);
        self.board.store(header, Class::String as usize);
        self.board.store(header + Self::CELL, length);
        Ok(header + HEADER_CELLS * Self::CELL)
    }

    #[inline(never)]
    pub(crate) fn decimal_string(&mut self, bits: usize) -> Result<Addr> {
        let number = Self::WIDTH.signed(bits);
        let (mut rest, sign) = (number.unsigned_abs(), usize::from(number < 0));
        // The bound cannot wrap: it is a tenth of the power that it stands for.
        let (mut length, mut bound, tens) = (sign + 1, 1, tenth(rest));
        while bound <= tens {
            (length, bound) = (length + 1, bound * 10);
        }
        let string = self.new_string(length)?;
        self.board.store_byte(string, b'-');
        loop {
            let tens = tenth(rest);
            length -= 1;
            self.board.store_byte(string + length, b'0' + (rest - 10 * tens) as u8);
            rest = tens;
            if rest == 0 {
                return Ok(string);
            }
        }
    }

    fn hex_string(&mut self, mut number: usize) -> Result<Addr> {
        const PREFIX: &[u8] = b"0x";
        let length = PREFIX.len() + (number | 1).ilog2() as usize / 4 + 1;
        let string = self.new_string(length)?;
        self.store_bytes(string, PREFIX);
        for index in (PREFIX.len()..length).rev() {
            self.board.store_byte(string + index, digit(number as u8 & 0xF));
            number >>= 4;
        }
        Ok(string)
    }
}

/// Divides by ten, without the wide multiplication that a Cortex-M0+ and an AVR lack.
#[inline(always)]
fn tenth(number: usize) -> usize {
    if cfg!(target_arch = "riscv32") {
        return number / 10;
    }
    if usize::BITS > 16 && number <= u16::MAX.into() {
        return ((number as u32 * 52_429) >> 19) as usize;
    }
    // Four fifths, from below, and close enough for one correction.
    let mut most = (number >> 1) + (number >> 2);
    for shift in [4, 8, 16] {
        most += most.unbounded_shr(shift);
    }
    most >>= 3;
    most + usize::from(number - 10 * most > 9)
}

pub(crate) const fn digit(value: u8) -> u8 {
    if value < 10 { b'0' + value } else { b'A' + value - 10 }
}

#[test]
fn a_tenth_is_exact() {
    let edges = (0..32)
        .flat_map(|bit| (0..20).map(move |past| ((2_usize << bit) - 1).saturating_sub(past)));
    for number in (0..200_000).chain(edges).chain((0..u32::MAX as usize).step_by(9973)) {
        assert_eq!(tenth(number), number / 10);
    }
}
