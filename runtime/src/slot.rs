//! The slot table.
//!
//! A directory in RAM points at each slot's record. A slot of the base layer keeps its record in
//! flash until it changes; then it gets a copy at the far end of the heap. A layout with no
//! directory searches those copies instead, by the slot number in the second byte of their flags.

use crate::board::{Action, Board, Located};
use crate::error::{Error, Reason, Result};
use crate::image::Header;
use crate::part::Part;
use crate::pieces::PIECES;
use crate::stdlib::FIXED_SLOTS;
use crate::value::{Addr, Class, Kind, SlotId, Value};
use crate::vm::Vm;

/// The cells of a slot record.
#[derive(Clone, Copy)]
pub enum Field {
    Bits,
    Tag,
    Contract,
    /// Points at a length byte and the name.
    Name,
    Flags,
    /// What `arity!` declared: inputs plus one, and in the second byte outputs plus one.
    Arity,
    /// Counts definitions, but not the writes to a variable. Only in RAM.
    Version,
    /// The record made before this one. Only in RAM.
    Older,
}

pub const BASE_RECORD_CELLS: usize = Field::Version as usize;
pub const RECORD_CELLS: usize = Field::Older as usize + 1;
pub const MAX_NAME: usize = u8::MAX as usize;
/// What the name of a slot begins with if only the system is to use it. No such name can be typed.
pub const HIDDEN: u8 = b' ';

/// The cell for [`Field::Arity`].
pub fn encode_arity(inputs: usize, outputs: Option<usize>) -> usize {
    (inputs + 1) | outputs.map_or(0, |count| count + 1) << 8
}

/// The bits of [`Field::Flags`].
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Flags(pub usize);

impl Flags {
    /// It holds what a fresh machine gives it.
    pub const BUILTIN: Self = Self(1);
    /// It names a kind.
    pub const KIND: Self = Self(2);
    /// Native code assumes its value.
    pub const CONSTANT: Self = Self(4);
    /// Native code reads and writes its record. Without more, it assumes that it holds no code.
    pub const VARIABLE: Self = Self(8);
    /// Native code also assumes the tag of this variable.
    pub const FIXED_TAG: Self = Self(16);
    /// What native code assumes about it is false now.
    pub const BROKEN: Self = Self(32);
    /// The assumption is that of a native patch, and not that of the base layer.
    pub const REBASED: Self = Self(64);
    /// Native code allows for this variable holding code as well.
    pub const ANY_CLASS: Self = Self(128);
    /// What the snapshot has for it stands in the way of what the firmware would give it. Only a
    /// layout with a directory has room for this bit.
    pub const OVERRULED: Self = Self(256);

    pub const fn intersects(self, other: Self) -> bool {
        self.0 & other.0 != 0
    }

    pub const fn with(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }
}

impl<B: Board> Vm<B> {
    pub fn slots(&self) -> impl DoubleEndedIterator<Item = SlotId> + ExactSizeIterator + use<B> {
        (0..self.state.slot_count).map(|index| SlotId(index as u16))
    }

    pub fn record(&self, slot: SlotId) -> Addr {
        if PIECES {
            return self.linked_record(slot);
        }
        if !B::LAYOUT.has_directory() {
            return self.search_record(slot);
        }
        Addr(self.board.load(B::LAYOUT.stacks_end() + slot.index() * Self::CELL))
    }

    #[inline(never)]
    fn search_record(&self, slot: SlotId) -> Addr {
        let mut record = self.state.newest_record;
        while record != Addr::NULL {
            if self.board.load_byte(Self::slot_number_in(record)) == slot.0 as u8 {
                return record;
            }
            record = Addr(self.field(record, Field::Older));
        }
        self.base_record(slot).unwrap_or_default()
    }

    const fn slot_number_in(record: Addr) -> Addr {
        record.plus(Field::Flags as usize * Self::CELL + 1)
    }

    pub(crate) fn set_record(&mut self, slot: SlotId, record: Addr) {
        if B::LAYOUT.has_directory() {
            self.board.store(B::LAYOUT.stacks_end() + slot.index() * Self::CELL, record.0);
        } else if Self::in_ram(record) {
            self.board.store_byte(Self::slot_number_in(record), slot.0 as u8);
        }
    }

    /// The record that the base layer has for `slot`.
    pub fn base_record(&self, slot: SlotId) -> Option<Addr> {
        let offset = slot.index() * BASE_RECORD_CELLS * Self::CELL;
        (slot.index() < self.header(Header::SlotCount))
            .then(|| Addr(self.header(Header::Slots)) + offset)
    }

    pub fn field(&self, record: Addr, field: Field) -> usize {
        self.board.load(record + field as usize * Self::CELL)
    }

    pub(crate) fn set_field(&mut self, record: Addr, field: Field, cell: usize) {
        self.board.store(record + field as usize * Self::CELL, cell);
    }

    /// The value of a slot, or [`Value::UNBOUND`].
    #[inline(never)]
    pub fn value(&self, slot: SlotId) -> Value {
        self.load_value(self.record(slot))
    }

    /// The value of a slot, as the program reads it.
    pub(crate) fn read_slot(&mut self, slot: SlotId) -> Result<Value> {
        self.ask(Action::ReadSlot(slot))?;
        let value = self.value(slot);
        if value.is(Class::Unbound) {
            self.state.detail.word = Some(slot);
            return Err(Error::UNDEF);
        }
        Ok(value)
    }

    pub fn is_bound(&self, slot: SlotId) -> bool {
        !self.value(slot).is(Class::Unbound)
    }

    pub fn contract(&self, slot: SlotId) -> Option<Addr> {
        Addr(self.field(self.record(slot), Field::Contract)).non_null()
    }

    #[inline(never)]
    pub fn flags(&self, slot: SlotId) -> Flags {
        Flags(self.field(self.record(slot), Field::Flags))
    }

    pub fn has_flag(&self, slot: SlotId, flag: Flags) -> bool {
        self.flags(slot).intersects(flag)
    }

    pub fn set_flag(&mut self, slot: SlotId, flag: Flags, on: bool) -> Result {
        let record = self.own_record(slot)?;
        let others = self.flags(slot).0 & !flag.0;
        self.set_field(record, Field::Flags, if on { others | flag.0 } else { others });
        Ok(())
    }

    /// The inputs that `arity!` declared, and the outputs if it was given them.
    pub fn arity(&self, slot: SlotId) -> Option<(usize, Option<usize>)> {
        let cell = self.field(self.record(slot), Field::Arity);
        Some(((cell & 0xFF).checked_sub(1)?, (cell >> 8).checked_sub(1)))
    }

    pub fn version(&self, slot: SlotId) -> usize {
        let record = self.record(slot);
        if Self::in_ram(record) { self.field(record, Field::Version) } else { 0 }
    }

    /// Whether the value, contract or arity of `slot` differs from the base layer's.
    pub fn is_overlaid(&self, slot: SlotId) -> bool {
        let record = self.record(slot);
        let fields = [Field::Bits, Field::Tag, Field::Contract, Field::Arity];
        match self.base_record(slot) {
            Some(base) => {
                fields.iter().any(|&field| self.field(record, field) != self.field(base, field))
            }
            None => {
                self.is_bound(slot) || self.contract(slot).is_some() || self.arity(slot).is_some()
            }
        }
    }

    pub fn name(&self, slot: SlotId) -> impl ExactSizeIterator<Item = u8> + Clone {
        let name = Addr(self.field(self.record(slot), Field::Name));
        (0..self.byte(name, 0) as usize).map(move |index| self.byte(name, 1 + index))
    }

    pub fn is_hidden(&self, slot: SlotId) -> bool {
        self.byte(Addr(self.field(self.record(slot), Field::Name)), 1) == HIDDEN
    }

    fn is_named(&self, slot: SlotId, name: &[u8]) -> bool {
        let stored = self.name(slot);
        stored.len() == name.len() && stored.zip(name).all(|(stored, &byte)| stored == byte)
    }

    pub fn find(&mut self, name: &[u8]) -> Option<SlotId> {
        match self.board.locate_name(name, None) {
            Located::NoIndex => self.slots().find(|&slot| self.is_named(slot, name)),
            Located::At(slot) => {
                (slot.index() < self.state.slot_count && self.is_named(slot, name)).then_some(slot)
            }
            Located::Absent => None,
        }
    }

    /// Finds the slot with this name, or makes it.
    pub fn intern(&mut self, name: &[u8]) -> Result<SlotId> {
        if let Some(slot) = self.find(name) {
            return Ok(slot);
        }
        self.require(name.len() <= MAX_NAME, Reason::NameTooLong)?;
        self.require(self.state.slot_count < self.state.slot_capacity, Reason::SlotsFull)?;
        let record = self.new_record((1 + name.len()).next_multiple_of(Self::CELL))?;
        let stored_name = record + RECORD_CELLS * Self::CELL;
        self.board.store_byte(stored_name, name.len() as u8);
        self.store_bytes(stored_name + 1, name);
        self.store_value(record, Value::UNBOUND);
        self.set_field(record, Field::Name, stored_name.0);
        let slot = SlotId(self.state.slot_count as u16);
        self.state.slot_count += 1;
        self.set_record(slot, record);
        self.board.locate_name(name, Some(slot));
        Ok(slot)
    }

    fn new_record(&mut self, spare_bytes: usize) -> Result<Addr> {
        let size = RECORD_CELLS * Self::CELL + spare_bytes;
        if size > self.free_bytes() {
            return Err(Error::HEAP);
        }
        let record = self.state.heap_end - size;
        self.state.heap_end = record;
        for cell in 0..RECORD_CELLS {
            self.board.store(record + cell * Self::CELL, 0);
        }
        self.set_field(record, Field::Older, self.state.newest_record.0);
        self.state.newest_record = record;
        Ok(record)
    }

    /// The record of `slot`, moved to RAM if it was not there.
    pub(crate) fn own_record(&mut self, slot: SlotId) -> Result<Addr> {
        let old = self.record(slot);
        if Self::in_ram(old) {
            return Ok(old);
        }
        let record = self.new_record(0)?;
        for offset in (0..BASE_RECORD_CELLS).map(|cell| cell * Self::CELL) {
            self.board.store(record + offset, self.board.load(old + offset));
        }
        self.set_record(slot, record);
        Ok(record)
    }

    fn record_to_change(&mut self, slot: SlotId) -> Result<Addr> {
        self.ask(Action::WriteSlot(slot))?;
        self.own_record(slot)
    }

    /// `def`.
    pub fn define(&mut self, slot: SlotId, value: Value) -> Result {
        let record = self.record_to_change(slot)?;
        let old = self.load_value(record);
        self.store_value(record, value);
        self.suspect(old);
        let keeps_count = Self::has(Part::Named) || Self::has(Part::Reports);
        if keeps_count && !(old.class().is_data() && value.class().is_data()) {
            self.set_field(
                record,
                Field::Version,
                Self::WIDTH.wrap(self.version(slot).wrapping_add(1)),
            );
            if !old.is(Class::Unbound) {
                self.forget_effects();
            }
        }
        self.set_flag(slot, Flags::KIND, false)?;
        self.changed(slot)
    }

    /// `sig`. A null contract removes one.
    pub fn set_contract(&mut self, slot: SlotId, contract: Addr) -> Result {
        let record = self.record_to_change(slot)?;
        self.set_field(record, Field::Contract, contract.0);
        self.changed(slot)
    }

    /// `arity!`.
    pub fn declare_arity(&mut self, slot: SlotId, inputs: usize, outputs: Option<usize>) -> Result {
        if inputs.max(outputs.unwrap_or(0)) >= 0xFF {
            return Err(Error::BOUNDS);
        }
        let record = self.record_to_change(slot)?;
        self.set_field(record, Field::Arity, encode_arity(inputs, outputs));
        self.forget_effects();
        Ok(())
    }

    /// `kind`.
    pub fn define_kind(&mut self, slot: SlotId) -> Result {
        let kind = self.state.next_kind;
        self.require(kind.0 < u8::MAX, Reason::KindsFull)?;
        self.define(slot, Value::number(kind.0 as usize))?;
        self.state.next_kind = Kind(kind.0 + 1);
        self.set_flag(slot, Flags::KIND, true)
    }

    /// The kind that `slot` names.
    pub fn kind_of(&self, slot: SlotId) -> Option<Kind> {
        self.has_flag(slot, Flags::KIND).then(|| Kind(self.value(slot).bits as u8))
    }

    /// Brings the two caches, the fast path and native code, up to date with a slot.
    fn changed(&mut self, slot: SlotId) -> Result {
        if self.has_flag(slot, Flags::BUILTIN) {
            self.set_flag(slot, Flags::BUILTIN, false)?;
            if slot.index() < FIXED_SLOTS {
                self.refresh_fast_path();
            }
        }
        let broken = !self.assumption_holds(slot);
        if broken != self.has_flag(slot, Flags::BROKEN) {
            self.set_flag(slot, Flags::BROKEN, broken)?;
            self.revalidate_native();
        }
        Ok(())
    }
}
