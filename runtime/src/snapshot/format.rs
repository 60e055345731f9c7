//! The vocabulary of a snapshot's body, and what both directions need to know about the base
//! layer. docs/snapshots.md gives the grammar.

use crate::board::Board;
use crate::image::{Header, RamObject};
use crate::object::{HEADER_CELLS, payload_size};
use crate::slot::{Field, Flags};
use crate::value::{Addr, Class, Kind, SlotId, Tag, Value};
use crate::vm::Vm;

pub const VERSION: u8 = 1;

/// An item is one byte: a lead in its top three bits, and an operand in the rest. This operand
/// says that the true one is larger by the number that follows.
pub const LONG_OPERAND: u8 = 0x1F;
pub const LEAD_SHIFT: u8 = 5;
/// The lead that ends a list.
pub const END: u8 = 0;

/// The leads of a token or a value.
pub mod lead {
    pub const CALL: u8 = 0;
    pub const NUMBER: u8 = 1;
    pub const SLOT: u8 = 2;
    pub const PRIMITIVE: u8 = 3;
    /// One of the saved objects.
    pub const OBJECT: u8 = 4;
    /// An immutable object of the base layer. A copy follows, in case that layer changes.
    pub const CONSTANT: u8 = 5;
    /// A buffer or array of the base layer.
    pub const DATA: u8 = 6;
    pub const SPECIAL: u8 = 7;
}

/// The operands of [`lead::SPECIAL`].
pub mod special {
    pub const NOTHING: usize = 0;
    pub const RELEASED: usize = 1;
    /// A kind follows, then the value that has it.
    pub const TAGGED: usize = 2;
    /// A kind follows, which the slot names.
    pub const KIND: usize = 3;
    /// A buffer or array inside a quotation of the base layer. Its [`Lodging`] follows.
    ///
    /// [`Lodging`]: crate::snapshot::lodging::Lodging
    pub const LODGED: usize = 4;
}

/// The bits of a slot's lead: what differs from the base layer.
pub mod change {
    pub const VALUE: u8 = 1;
    pub const CONTRACT: u8 = 2;
    pub const ARITY: u8 = 4;
}

/// The leads of a kind.
pub mod kind {
    pub const FIXED: u8 = 0;
    /// The operand counts from the first kind made on the device.
    pub const MADE: u8 = 1;
    /// The operand is the slot that names it in the base layer.
    pub const NAMED: u8 = 2;
}

const QUOTE_LEAD: u8 = 1;
const _: () = assert!(Class::Pattern as u8 == 2 && Class::Array as u8 == 6, "these are leads");

pub fn lead_of(class: Class) -> u8 {
    if class == Class::Quote { QUOTE_LEAD } else { class as u8 }
}

pub fn class_of(lead: u8) -> Option<Class> {
    let class = if lead == QUOTE_LEAD { Class::Quote } else { Tag(lead as usize).class() };
    class.is_object().then_some(class)
}

pub fn has_note(class: Class) -> bool {
    matches!(class, Class::Quote | Class::Pattern)
}

pub fn is_mutable(class: Class) -> bool {
    matches!(class, Class::Buffer | Class::Array)
}

/// The CRC-32 of zlib.
#[derive(Clone, Copy)]
pub struct Crc(u32);

impl Default for Crc {
    fn default() -> Self {
        Self::new()
    }
}

impl Crc {
    pub const fn new() -> Self {
        Self(!0)
    }

    #[inline(never)]
    pub fn add(&mut self, byte: u8) {
        self.0 ^= byte as u32;
        for _ in 0..8 {
            self.0 = if self.0 & 1 == 1 { self.0 >> 1 ^ 0xEDB8_8320 } else { self.0 >> 1 };
        }
    }

    pub const fn value(self) -> u32 {
        !self.0
    }
}

/// What a snapshot remembers of something in the base layer, to notice that it has changed.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Stamp(pub usize);

impl Stamp {
    pub const UNBOUND: Self = Self(0);

    pub fn of(crc: u32) -> Self {
        Self((crc as u16).max(1).into())
    }
}

/// A bit of an object's header that is set, during a save, in those that it keeps.
const MARK: u8 = 0x80;

impl<B: Board> Vm<B> {
    const HEADER: usize = HEADER_CELLS * Self::CELL;

    #[inline(never)]
    pub(crate) fn class_of_object(&self, object: Addr) -> Class {
        Tag((self.board.load_byte(object - Self::HEADER) & !MARK) as usize).class()
    }

    pub(crate) fn is_marked(&self, object: Addr) -> bool {
        self.board.load_byte(object - Self::HEADER) & MARK != 0
    }

    #[inline(never)]
    pub(crate) fn set_marked(&mut self, object: Addr, marked: bool) {
        let byte = self.class_of_object(object) as u8 | if marked { MARK } else { 0 };
        self.board.store_byte(object - Self::HEADER, byte);
    }

    /// The first object of the heap, if it is not [`past the end`](Self::is_in_heap).
    pub(crate) fn first_in_heap(&self) -> Addr {
        self.state.heap_start + Self::HEADER
    }

    pub(crate) fn is_in_heap(&self, object: Addr) -> bool {
        self.state.heap_start < object && object <= self.state.heap_top
    }

    #[inline(never)]
    pub(crate) fn next_object(&self, object: Addr) -> Addr {
        let size = payload_size(Self::WIDTH, self.class_of_object(object), self.length(object));
        object + size.unwrap_or(0) + Self::HEADER
    }

    /// The objects of the overlay are those of the heap, and then those of the patch arena.
    pub(super) fn first_in_overlay(&self) -> Addr {
        self.skip_to_arena(self.first_in_heap())
    }

    pub(super) fn next_in_overlay(&self, object: Addr) -> Addr {
        self.skip_to_arena(self.next_object(object))
    }

    fn skip_to_arena(&self, object: Addr) -> Addr {
        let skips = self.has_arena() && object == self.state.heap_top + Self::HEADER;
        if skips { self.arena_objects().start + Self::HEADER } else { object }
    }

    #[inline(never)]
    pub(super) fn is_in_overlay(&self, object: Addr) -> bool {
        self.is_in_heap(object)
            || self.has_arena() && self.arena_objects().contains(&(object - Self::HEADER))
    }

    /// The immutable objects of the base layer.
    pub(super) fn first_constant(&self) -> Addr {
        Addr(self.header(Header::Objects)) + Self::HEADER
    }

    pub(super) fn constants_end(&self) -> Addr {
        Addr(self.header(Header::ObjectsEnd))
    }

    /// One of the buffers and arrays of the base layer.
    pub(crate) fn base_data(&self, index: usize) -> Addr {
        Addr(self.ram_object(index, RamObject::Destination)) + Self::HEADER
    }

    /// Whether it still holds what it was built with, and the stamp of that.
    #[inline(never)]
    pub(super) fn compare_base_data(&self, index: usize) -> (bool, Stamp) {
        let field = |field| self.ram_object(index, field);
        let (source, stored) = (Addr(field(RamObject::Source)), field(RamObject::SourceSize));
        let (live, mut same, mut crc) = (Addr(field(RamObject::Destination)), true, Crc::new());
        for offset in 0..field(RamObject::Size) {
            let mut built = 0;
            if offset < stored {
                built = self.byte(source, offset);
                crc.add(built);
            }
            same &= self.byte(live, offset) == built;
        }
        (same, Stamp::of(crc.value()))
    }

    #[inline(never)]
    pub(super) fn base_value(&self, slot: SlotId) -> Value {
        self.base_record(slot).map_or(Value::UNBOUND, |record| self.load_value(record))
    }

    /// The first slot that holds this buffer or array in the base layer.
    #[inline(never)]
    pub(super) fn base_owner(&self, data: Addr) -> Option<SlotId> {
        self.slots().find(|&slot| {
            let value = self.base_value(slot);
            value.addr() == data && is_mutable(value.class())
        })
    }

    /// The kind that `slot` names in the base layer.
    #[inline(never)]
    pub(super) fn base_kind(&self, slot: SlotId) -> Option<Kind> {
        let record = self.base_record(slot)?;
        let named = Flags(self.field(record, Field::Flags)).intersects(Flags::KIND);
        named.then(|| Kind(self.field(record, Field::Bits) as u8))
    }

    pub(super) fn first_made_kind(&self) -> u8 {
        self.header(Header::NextKind) as u8
    }

    /// Moves the sign to the lowest bit, so that small negative numbers are short too.
    pub(super) fn fold_sign(cell: usize) -> usize {
        Self::WIDTH.wrap(cell << 1) ^ Self::WIDTH.flag(Self::WIDTH.signed(cell) < 0)
    }

    pub(super) fn unfold_sign(folded: usize) -> usize {
        folded >> 1 ^ Self::WIDTH.flag(folded & 1 == 1)
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn the_crc_has_the_standard_check_value() {
        let mut crc = super::Crc::new();
        b"123456789".iter().for_each(|&byte| crc.add(byte));
        assert_eq!(crc.value(), 0xCBF4_3926);
    }
}
