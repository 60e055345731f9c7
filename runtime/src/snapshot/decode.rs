//! From the body of a snapshot to the overlay. Nothing in the body is trusted.

use super::bank::Bank;
use super::format::{
    END, LEAD_SHIFT, LONG_OPERAND, Stamp, change, class_of, has_note, is_mutable, kind, lead,
    special,
};
use super::lodging::Lodging;
use super::storage::Offset;
use crate::board::Board;
use crate::error::{Error, Result};
use crate::image::Header;
use crate::object::{HEADER_CELLS, QuoteField, Spelling, Token, payload_size};
use crate::slot::{Flags, MAX_NAME, RECORD_CELLS};
use crate::value::{Addr, Class, Kind, SlotId, Value, Width};
use crate::vm::Vm;

const MALFORMED: Error = Error::SNAP_FORMAT;
/// What ends a comparison.
const DIFFERENT: Error = Error::SNAP_NONE;
/// The depths in a pattern are bytes.
const WIDEST_WINDOW: usize = 256;
/// A name passes through the machine stack, of which a 16-bit chip has little.
const LONGEST_NAME_AT_16_BITS: usize = 63;

struct Decoder<'a, B> {
    vm: &'a mut Vm<B>,
    /// Reading goes on past `end`, with zeros, which end every list.
    at: Offset,
    end: Offset,
    names: Offset,
    /// Slots below this have the numbers that they were saved with.
    first_moved: usize,
    /// The first saved object, the last, and the one from which references count forwards.
    first: Addr,
    last: Addr,
    anchor: Addr,
    nesting: usize,
    /// Whether it only finds out if the heap has the saved objects already.
    compares: bool,
    warned: bool,
}

impl<B: Board> Vm<B> {
    pub(super) const LONGEST_SAVED_NAME: usize = match Self::WIDTH {
        Width::Bits16 => LONGEST_NAME_AT_16_BITS,
        Width::Bits32 => MAX_NAME,
    };

    /// Lays a snapshot over the base layer. A failure leaves part of it there. `copy` is where the
    /// heap has its objects already, if it does.
    pub(super) fn read_overlay(&mut self, bank: &Bank, copy: Option<Addr>) -> Result {
        let first = copy.unwrap_or(self.next_allocation());
        let mut decoder = Decoder::new(self, bank, first);
        let (outcome, mut warned) = (decoder.overlay(copy.is_some()), decoder.warned);
        let outcome = outcome.and_then(|()| self.reconcile_overlay(first, &mut warned));
        if warned {
            self.put(b'\n');
        }
        self.state.restored = first;
        outcome
    }

    /// Where the objects from `first` on end, if they are those of the snapshot in all but the
    /// contents of buffers and arrays.
    pub(super) fn end_of_copy(&mut self, bank: &Bank, first: Addr) -> Option<Addr> {
        let (top, next_kind) = (self.state.heap_top, self.state.next_kind);
        let mut decoder = Decoder { compares: true, ..Decoder::new(self, bank, first) };
        let last = decoder.objects(true).ok().and(decoder.last.non_null());
        (self.state.heap_top, self.state.next_kind) = (top, next_kind);
        last.map(|last| self.next_object(last) - HEADER_CELLS * Self::CELL)
    }

    /// Whether its objects and names will fit, once all but the heap up to `in_use` is forgotten.
    pub(super) fn has_room_for(&mut self, bank: &Bank, in_use: Option<Addr>) -> Result<bool> {
        const fn record<B: Board>(name: usize) -> usize {
            RECORD_CELLS * Vm::<B>::CELL + name.next_multiple_of(Vm::<B>::CELL)
        }
        let mut room = Some(B::LAYOUT.ram_end.since(self.state.heap_start));
        let mut take = |bytes| room = room.and_then(|room| room.checked_sub(bytes));
        let (mut slots, built) = (self.state.slot_count, self.header(Header::SlotCount));
        if let Some(end) = in_use {
            take(end.since(self.state.heap_start) + B::LAYOUT.ram_end.since(self.state.heap_end));
        } else {
            let variables = self.slots().filter(|&slot| self.has_flag(slot, Flags::VARIABLE));
            variables.for_each(|slot| take(record::<B>(0) * usize::from(slot.index() < built)));
            slots = built;
        }
        let (mut decoder, mut count, kept) = (Decoder::new(self, bank, Addr::NULL), 0, slots);
        while let Some(name) = decoder.next_name(&mut count) {
            if decoder.find(name).is_none_or(|slot| slot.index() >= kept) {
                take(record::<B>(1 + usize::from(decoder.vm.stored(name))));
                slots += 1;
            }
        }
        decoder.byte();
        while let Some((class, length, _)) = decoder.shape()? {
            take(HEADER_CELLS * Self::CELL);
            take(payload_size(Self::WIDTH, class, length).unwrap_or(usize::MAX));
        }
        Ok(room.is_some() && slots <= self.state.slot_capacity)
    }

    fn next_allocation(&self) -> Addr {
        self.state.heap_top + self.first_in_heap().since(self.state.heap_start)
    }

    /// Finds the slot whose name is stored at `at`, after its length, or if `makes` makes it.
    #[inline(never)]
    fn slot_stored<const LONGEST: usize>(&mut self, at: Offset, makes: bool) -> Result<SlotId> {
        let mut buffer = [0; LONGEST];
        let name = buffer.get_mut(..self.stored(at) as usize).ok_or(MALFORMED)?;
        for (index, byte) in name.iter_mut().enumerate() {
            *byte = self.stored(at.plus(1 + index));
        }
        if makes { self.intern(name) } else { self.find(name).ok_or(Error::UNDEF) }
    }
}

impl<'a, B: Board> Decoder<'a, B> {
    #[inline(never)]
    fn new(vm: &'a mut Vm<B>, bank: &Bank, first: Addr) -> Self {
        Self {
            vm,
            at: bank.body(),
            end: bank.body().plus(bank.length),
            names: bank.body(),
            first_moved: 0,
            first,
            last: Addr::NULL,
            anchor: first,
            nesting: 0,
            compares: false,
            warned: false,
        }
    }

    /// Reads all that comes before the slots.
    #[inline(never)]
    fn objects(&mut self, are_allocated: bool) -> Result {
        self.intern_names()?;
        let next_kind = self.byte().checked_add(self.vm.first_made_kind());
        self.vm.state.next_kind = Kind(next_kind.ok_or(Error::HEAP)?);
        let mut next = self.first;
        while let Some((class, length, note)) = self.shape()? {
            if !are_allocated {
                self.vm.allocate(class, length, note)?;
            } else if !self.vm.is_in_heap(next)
                || (self.vm.class_of_object(next), self.vm.length(next)) != (class, length)
                || has_note(class) && self.vm.note(next) != note
            {
                return Err(DIFFERENT);
            }
            (self.last, next) = (next, self.vm.next_object(next));
        }
        while let Some((class, length, _)) = self.shape()? {
            self.base_data(class, length)?;
        }
        while self.anchor <= self.last {
            self.contents(self.vm.class_of_object(self.anchor), self.anchor)?;
            self.anchor = self.vm.next_object(self.anchor);
        }
        Ok(())
    }

    fn overlay(&mut self, is_allocated: bool) -> Result {
        self.objects(is_allocated)?;
        self.anchor = self.first;
        loop {
            match self.item() {
                (END, _) => return if self.at == self.end { Ok(()) } else { Err(MALFORMED) },
                (changes, number) => self.change_slot(changes, number)?,
            }
        }
    }

    #[inline(never)]
    fn byte(&mut self) -> u8 {
        let at = self.at;
        self.at = at.min(self.end).plus(1);
        if at < self.end { self.vm.stored(at) } else { 0 }
    }

    #[inline(never)]
    fn number(&mut self) -> usize {
        let (mut number, mut weight) = (0_usize, 1_usize);
        loop {
            let byte = self.byte();
            number |= weight.wrapping_mul((byte & 0x7F) as usize);
            weight <<= 7;
            if byte < 0x80 {
                return Vm::<B>::WIDTH.wrap(number);
            }
        }
    }

    #[inline(never)]
    fn item(&mut self) -> (u8, usize) {
        let byte = self.byte();
        let more = if byte & LONG_OPERAND == LONG_OPERAND { self.number() } else { 0 };
        (byte >> LEAD_SHIFT, Vm::<B>::WIDTH.wrap(more.wrapping_add((byte & LONG_OPERAND).into())))
    }

    /// Passes one entry of the names, and adds its gap to `count`. Gives where the name lies.
    #[inline(never)]
    fn next_name(&mut self, count: &mut usize) -> Option<Offset> {
        let gap = self.number();
        if gap == 0 {
            return None;
        }
        *count = count.wrapping_add(gap);
        let (name, length) = (self.at, self.byte() as usize);
        self.at = self.at.plus(length);
        (self.at < self.end).then_some(name)
    }

    fn look_up(&mut self, name: Offset, makes: bool) -> Result<SlotId> {
        match Vm::<B>::WIDTH {
            Width::Bits16 => self.vm.slot_stored::<LONGEST_NAME_AT_16_BITS>(name, makes),
            Width::Bits32 => self.vm.slot_stored::<MAX_NAME>(name, makes),
        }
    }

    fn find(&mut self, name: Offset) -> Option<SlotId> {
        self.look_up(name, false).ok()
    }

    fn intern(&mut self, name: Offset) -> Result<SlotId> {
        self.look_up(name, !self.compares)
    }

    fn intern_names(&mut self) -> Result {
        let (mut count, mut moved) = (0, false);
        while let Some(name) = self.next_name(&mut count) {
            moved |= self.intern(name)?.index() + 1 != count;
            if !moved {
                self.first_moved = count;
            }
        }
        Ok(())
    }

    /// The slot that had this number when it was saved.
    #[inline(never)]
    fn slot(&mut self, number: usize) -> Result<SlotId> {
        if number < self.first_moved {
            return Ok(SlotId(number as u16));
        }
        let (resume, mut count) = (core::mem::replace(&mut self.at, self.names), 0);
        loop {
            let name = self.next_name(&mut count).ok_or(MALFORMED)?;
            if count.wrapping_sub(1) == number {
                self.at = resume;
                return self.intern(name);
            }
        }
    }

    /// The class, length and note of an object, or the end of a list.
    #[inline(never)]
    fn shape(&mut self) -> Result<Option<(Class, usize, u8)>> {
        let (lead, length) = self.item();
        if lead == END {
            return Ok(None);
        }
        let class = class_of(lead).ok_or(MALFORMED)?;
        Ok(Some((class, length, if has_note(class) { self.byte() } else { 0 })))
    }

    /// Fills `object`. What does not fit, or is of another class, is read and dropped.
    #[inline(never)]
    fn contents(&mut self, class: Class, object: Addr) -> Result {
        let suits = object != Addr::NULL && self.vm.class_of_object(object) == class;
        let room = if suits { self.vm.length(object) } else { 0 };
        // The copy of a constant is a new object, even in a comparison.
        let compares = self.compares && self.nesting == 0;
        if class == Class::Quote {
            let signature = self.optional(Class::String)?;
            if compares && signature.0 != self.vm.quote_field(object, QuoteField::Signature) {
                return Err(DIFFERENT);
            }
            self.vm.set_quote_field(object, QuoteField::Signature, signature.0);
            // The fast path trusts that a name is `n pattern perm`, with a small n.
            let (mut has_window, mut is_forged_name) = (false, false);
            for index in 0..room {
                let token = self.token()?;
                let value = token.as_value();
                if value.is(Class::Unbound) || is_forged_name && matches!(token, Token::Call(_)) {
                    return Err(MALFORMED);
                }
                is_forged_name = !has_window
                    && value.is(Class::Pattern)
                    && self.vm.note(value.addr()) >= Spelling::Name(0).note();
                has_window = value.is(Class::Number) && value.bits <= WIDEST_WINDOW;
                if compares && self.vm.token(object, index) != Some(token) {
                    return Err(DIFFERENT);
                }
                self.vm.set_token(object, index, token);
            }
            return Ok(());
        }
        let stored = if is_mutable(class) { self.number() } else { room };
        for index in 0..stored.max(room) {
            let element = match class {
                _ if index >= stored => 0,
                _ if self.at > self.end => return Err(MALFORMED),
                Class::Array => Vm::<B>::unfold_sign(self.number()),
                Class::Contract => self.kind()?.0 as usize,
                _ => self.byte() as usize,
            };
            match class {
                _ if index >= room || compares && is_mutable(class) => {}
                _ if compares && self.vm.byte(object, index) != element as u8 => {
                    return Err(DIFFERENT);
                }
                Class::Array => self.vm.board.store(object + index * Vm::<B>::CELL, element),
                _ => self.vm.board.store_byte(object + index, element as u8),
            }
        }
        Ok(())
    }

    /// Puts back the contents of a buffer or array of the base layer.
    fn base_data(&mut self, class: Class, length: usize) -> Result {
        let (lead, key) = self.item();
        let is_lodged = (lead, key) == (lead::SPECIAL, special::LODGED);
        let (mut data, holder) = if is_lodged {
            self.lodger()?
        } else {
            (self.find_data(key)?, (key % 2 == 0).then(|| self.slot(key / 2)).transpose()?)
        };
        let stamp = Stamp(self.number());
        if !is_mutable(class) {
            return Err(MALFORMED);
        }
        let changed = (0..self.vm.header(Header::RamObjectCount)).any(|index| {
            self.vm.base_data(index) == data && self.vm.compare_base_data(index).1 != stamp
        });
        let is_lost = data == Addr::NULL || self.vm.class_of_object(data) != class;
        match holder {
            _ if self.compares => data = Addr::NULL,
            Some(owner) if !is_lodged && !self.vm.is_bound(owner) => {
                // This firmware no longer has it, so it joins the overlay.
                data = self.vm.allocate(class, length, 0)?;
                self.vm.define(owner, Value::object(class, data))?;
            }
            Some(owner) if (changed || is_lost) && !(is_lodged && is_lost) => {
                self.vm.warn_of_hiding(owner, &mut self.warned)
            }
            // With no name to go by, one that has changed may be another altogether.
            _ if changed || is_lost => {
                (data, self.warned) = (Addr::NULL, false);
                self.vm.warn_of_dropping(holder);
            }
            _ => {}
        }
        self.contents(class, data)
    }

    /// The buffer or array whose lodging comes next, or null, and its holder.
    #[inline(never)]
    fn lodger(&mut self) -> Result<(Addr, Option<SlotId>)> {
        let (holder, place, count) = (self.number(), self.number(), self.number());
        let holder = holder.checked_sub(1).map(|number| self.slot(number)).transpose()?;
        Ok((self.vm.lodger(Lodging { holder, place, count }), holder))
    }

    /// The buffer or array that has this key, or null.
    #[inline(never)]
    fn find_data(&mut self, key: usize) -> Result<Addr> {
        if key % 2 == 1 {
            let all = (0..self.vm.header(Header::RamObjectCount)).map(|at| self.vm.base_data(at));
            let mut nameless = all.filter(|&data| self.vm.base_owner(data).is_none());
            return Ok(nameless.nth(key / 2).unwrap_or(Addr::NULL));
        }
        let owner = self.slot(key / 2)?;
        let value = match self.vm.base_value(owner) {
            Value::UNBOUND => self.vm.value(owner),
            built => built,
        };
        Ok(if is_mutable(value.class()) { value.addr() } else { Addr::NULL })
    }

    fn change_slot(&mut self, changes: u8, number: usize) -> Result {
        let slot = self.slot(number)?;
        if changes & change::VALUE != 0 {
            let stamp = Stamp(self.number());
            let start = self.at;
            let names_kind = self.item() == (lead::SPECIAL, special::KIND);
            let value = if names_kind {
                Value::number(self.kind()?.0 as usize)
            } else {
                self.at = start;
                self.value()?
            };
            if self.overrides(slot, stamp, value)? {
                self.vm.define(slot, value)?;
                self.vm.set_flag(slot, Flags::KIND, names_kind)?;
            }
        }
        if changes & change::CONTRACT != 0 {
            let contract = self.optional(Class::Contract)?;
            self.vm.set_contract(slot, contract)?;
        }
        if changes & change::ARITY != 0 {
            let inputs = (self.byte() as usize).checked_sub(1).ok_or(MALFORMED)?;
            let outputs = (self.byte() as usize).checked_sub(1);
            self.vm.declare_arity(slot, inputs, outputs)?;
        }
        Ok(())
    }

    /// Whether a saved value takes the place of the base layer's. It does unless the firmware has
    /// since been rebuilt with that very value, whose native code is then kept.
    fn overrides(&mut self, slot: SlotId, saved_over: Stamp, value: Value) -> Result<bool> {
        let stamp = self.vm.base_stamp(slot);
        if stamp == saved_over || stamp == Stamp::UNBOUND {
            return Ok(true);
        }
        let built = self.vm.fingerprint(self.vm.base_value(slot));
        let differs = built.is_none() || built != self.vm.fingerprint(value);
        if differs {
            self.vm.set_flag(slot, Flags::OVERRULED, true)?;
        }
        Ok(differs)
    }

    /// An object of this class, or null.
    #[inline(never)]
    fn optional(&mut self, class: Class) -> Result<Addr> {
        let value = self.value()?;
        if value.is(class) || value.is(Class::Unbound) { Ok(value.addr()) } else { Err(MALFORMED) }
    }

    fn value(&mut self) -> Result<Value> {
        self.token().map(Token::as_value)
    }

    #[inline(never)]
    fn token(&mut self) -> Result<Token> {
        let (mut item, mut kind) = (self.item(), Kind::ANY);
        if item == (lead::SPECIAL, special::TAGGED) {
            (kind, item) = (self.kind()?, self.item());
        }
        let (lead, operand) = item;
        let mut value = match lead {
            lead::CALL => return self.slot(operand).map(Token::Call),
            lead::NUMBER => Value::number(Vm::<B>::unfold_sign(operand)),
            lead::SLOT => Value::slot(self.slot(operand)?),
            lead::PRIMITIVE => Value::new(Class::Primitive, self.slot(operand)?.index()),
            lead::SPECIAL if operand == special::NOTHING => Value::UNBOUND,
            lead::SPECIAL if operand == special::RELEASED => Value::RELEASED,
            lead::SPECIAL if operand != special::LODGED => return Err(MALFORMED),
            _ => match self.object(lead, operand)? {
                Addr::NULL => Value::RELEASED,
                object => Value::object(self.vm.class_of_object(object), object),
            },
        };
        if kind.is_user() {
            value.tag = value.tag.with_kind(kind);
        }
        Ok(Token::Literal(value))
    }

    fn object(&mut self, lead: u8, operand: usize) -> Result<Addr> {
        match lead {
            lead::DATA => self.find_data(operand),
            lead::SPECIAL => Ok(self.lodger()?.0),
            lead::CONSTANT => self.constant(operand),
            _ => {
                let mut object = if operand % 2 == 1 { self.first } else { self.anchor };
                let mut left = operand / 2;
                while left > 0 && object <= self.last {
                    (object, left) = (self.vm.next_object(object), left - 1);
                }
                if object <= self.last { Ok(object) } else { Err(MALFORMED) }
            }
        }
    }

    /// Builds the copy of a constant, and gives it up again if the base layer has its equal.
    fn constant(&mut self, twins_before: usize) -> Result<Addr> {
        let shape = self.shape()?.filter(|_| self.nesting <= B::LAYOUT.nesting);
        let (class, length, note) = shape.ok_or(MALFORMED)?;
        let top = self.vm.state.heap_top;
        let copy = self.vm.allocate(class, length, note)?;
        self.nesting += 1;
        self.contents(class, copy)?;
        self.nesting -= 1;
        let Some((twin, _)) = self.vm.find_twin(copy, twins_before) else { return Ok(copy) };
        self.vm.state.heap_top = top;
        Ok(twin)
    }

    /// A kind that this firmware has lost to another word is `any`.
    #[inline(never)]
    fn kind(&mut self) -> Result<Kind> {
        Ok(match self.item() {
            (kind::MADE, made) => Kind(self.vm.first_made_kind().wrapping_add(made as u8)),
            (kind::NAMED, number) => {
                let slot = self.slot(number)?;
                if !self.compares && !self.vm.is_bound(slot) && self.vm.base_kind(slot).is_none() {
                    self.vm.define_kind(slot)?;
                }
                self.vm.base_kind(slot).or_else(|| self.vm.kind_of(slot)).unwrap_or(Kind::ANY)
            }
            (_, kind) => Kind(kind as u8),
        })
    }
}
