//! The overlay as a plain copy of RAM, for a chip with no room for [`Part::Migration`].
//!
//! It holds addresses, so only the same base layer can take it back, and it replaces the heap
//! whole, so nothing may be running.
//!
//! [`Part::Migration`]: crate::part::Part::Migration

use super::bank::Bank;
use super::format::Crc;
use super::storage::{Offset, Storage};
use crate::board::Board;
use crate::error::{Error, Result};
use crate::image::Header;
use crate::value::{Addr, Class, Value};
use crate::vm::{State, Vm};
use core::mem::offset_of;

/// The registers that describe the heap pass through the argument cells, after the build's id.
const PREAMBLE_CELLS: usize = 5;

// `frothc pull` finds these registers in an AVR's RAM, as cells in a row, in any release.
const _: () = {
    let (first, cell) = (offset_of!(State, heap_end), size_of::<usize>());
    assert!(offset_of!(State, heap_start) + cell == first);
    assert!(offset_of!(State, slot_count) == first + cell);
    assert!(offset_of!(State, image) == first + 2 * cell);
    assert!(offset_of!(State, newest_record) == first + 3 * cell);
};

impl<B: Board> Vm<B> {
    /// The next byte of a snapshot: the preamble, then the RAM on either side of the free heap.
    #[inline(never)]
    fn skip_gaps(&self, mut at: Addr) -> Addr {
        if at == Self::argument(PREAMBLE_CELLS) {
            at = B::LAYOUT.stacks_end();
        }
        if at == self.state.heap_top { self.state.heap_end } else { at }
    }

    pub(super) fn write_verbatim(&mut self, body: Offset, room: usize) -> Result<(usize, Crc)> {
        self.board.store(Self::argument(0), self.header(Header::BuildId));
        self.board.store(Self::argument(1), self.state.heap_top.0);
        self.board.store(Self::argument(2), self.state.heap_end.0);
        self.board.store(Self::argument(3), self.state.slot_count);
        self.board.store(Self::argument(4), self.state.next_kind.0.into());
        let (mut at, mut length, mut crc) = (Self::argument(0), 0, Crc::new());
        while at < B::LAYOUT.ram_end {
            if length == room {
                return Err(Error::SNAP_OVERFLOW);
            }
            let byte = self.board.load_byte(at);
            crc.add(byte);
            self.board.storage().write(body.plus(length), byte);
            (at, length) = (self.skip_gaps(at + 1), length + 1);
        }
        Ok((length, crc))
    }

    pub(super) fn restore_verbatim(&mut self, bank: &Bank) -> Result {
        let mut at = Self::argument(0);
        for index in 0..bank.length {
            let byte = self.stored(bank.body().plus(index));
            self.board.store_byte(at, byte);
            at = at + 1;
            if at == Self::argument(PREAMBLE_CELLS) {
                if self.board.load(Self::argument(0)) != self.header(Header::BuildId) {
                    return Err(Error::SNAP_FORMAT);
                }
                self.drop_overlay();
                self.state.heap_top = Addr(self.board.load(Self::argument(1)));
                self.state.heap_end = Addr(self.board.load(Self::argument(2)));
                self.state.slot_count = self.board.load(Self::argument(3));
                self.state.next_kind.0 = self.board.load(Self::argument(4)) as u8;
                if self.state.heap_end < B::LAYOUT.ram_end {
                    self.state.newest_record = self.state.heap_end;
                }
            }
            at = self.skip_gaps(at);
        }
        self.refresh_fast_path();
        self.settle_heap();
        Ok(())
    }

    /// Whether the word at hand was called by the prompt, with nothing waiting for it to end.
    pub(super) fn is_at_top_level(&self) -> bool {
        // All that may be there is the boundary that the prompt left.
        let (top, bottom) = (self.state.control_top, B::LAYOUT.control_stack());
        top == bottom || self.frame_below(top).1 == bottom
    }

    /// Goes back to the base layer. What the stacks hold of the overlay becomes released.
    #[inline(never)]
    pub(super) fn drop_overlay(&mut self) {
        let mut at = B::LAYOUT.data_stack();
        while at < B::LAYOUT.control_stack() {
            let value = self.load_value(at);
            if (value.class().is_object() && self.is_in_heap(value.addr()))
                || (value.is(Class::Slot) && value.bits >= self.header(Header::SlotCount))
            {
                self.store_value(at, Value::RELEASED);
            }
            at = at + Self::VALUE;
        }
        self.load_base();
        self.settle_heap();
    }
}
