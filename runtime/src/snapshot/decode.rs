//! From the body of a snapshot to the overlay. Nothing in the body is trusted.

use super::bank::Bank;
use super::format::{
    END, LEAD_SHIFT, LONG_OPERAND, Stamp, change, class_of, has_note, is_mutable, kind, lead,
    special,
};
use super::storage::Offset;
use crate::board::Board;
use crate::error::{Error, Result};
use crate::image::Header;
use crate::object::{QuoteField, Spelling, Token};
use crate::slot::{Flags, MAX_NAME};
use crate::value::{Addr, Class, Kind, SlotId, Value, Width};
use crate::vm::Vm;

const MALFORMED: Error = Error::SNAP_FORMAT;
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
    warned: bool,
}

impl<B: Board> Vm<B> {
    pub(super) const LONGEST_SAVED_NAME: usize = match Self::WIDTH {
        Width::Bits16 => LONGEST_NAME_AT_16_BITS,
        Width::Bits32 => MAX_NAME,
    };

    /// Lays a snapshot over the base layer. A failure leaves part of it there.
    pub(super) fn read_overlay(&mut self, bank: &Bank) -> Result {
        let first = self.next_allocation();
        let mut decoder = Decoder {
            vm: self,
            at: bank.body(),
            end: bank.body().plus(bank.length),
            names: bank.body(),
            first_moved: 0,
            first,
            last: Addr::NULL,
            anchor: first,
            nesting: 0,
            warned: false,
        };
        let outcome = decoder.overlay();
        if decoder.warned {
            self.put(b'\n');
        }
        outcome
    }

    fn next_allocation(&self) -> Addr {
        self.state.heap_top + self.first_in_heap().since(self.state.heap_start)
    }

    /// Finds or makes the slot whose name is stored at `at`, after its length.
    #[inline(never)]
    fn intern_stored<const LONGEST: usize>(&mut self, at: Offset) -> Result<SlotId> {
        let mut buffer = [0; LONGEST];
        let name = buffer.get_mut(..self.stored(at) as usize).ok_or(MALFORMED)?;
        for (index, byte) in name.iter_mut().enumerate() {
            *byte = self.stored(at.plus(1 + index));
        }
        self.intern(name)
    }
}

impl<B: Board> Decoder<'_, B> {
    fn overlay(&mut self) -> Result {
        self.intern_names()?;
        let next_kind = self.byte().checked_add(self.vm.first_made_kind());
        self.vm.state.next_kind = Kind(next_kind.ok_or(Error::HEAP)?);
        while let Some((class, length, note)) = self.shape()? {
            self.last = self.vm.allocate(class, length, note)?;
        }
        while let Some((class, length, _)) = self.shape()? {
            self.base_data(class, length)?;
        }
        while self.anchor <= self.last {
            self.contents(self.vm.class_of_object(self.anchor), self.anchor)?;
            self.anchor = self.vm.next_object(self.anchor);
        }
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

    fn intern(&mut self, name: Offset) -> Result<SlotId> {
        match Vm::<B>::WIDTH {
            Width::Bits16 => self.vm.intern_stored::<LONGEST_NAME_AT_16_BITS>(name),
            Width::Bits32 => self.vm.intern_stored::<MAX_NAME>(name),
        }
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
        if class == Class::Quote {
            let signature = self.optional(Class::String)?;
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
                _ if index >= room => {}
                Class::Array => self.vm.board.store(object + index * Vm::<B>::CELL, element),
                _ => self.vm.board.store_byte(object + index, element as u8),
            }
        }
        Ok(())
    }

    /// Puts back the contents of a buffer or array of the base layer.
    fn base_data(&mut self, class: Class, length: usize) -> Result {
        let ((_, key), stamp) = (self.item(), Stamp(self.number()));
        let mut data = self.find_data(key)?;
        if !is_mutable(class) {
            return Err(MALFORMED);
        }
        let changed = (0..self.vm.header(Header::RamObjectCount)).any(|index| {
            self.vm.base_data(index) == data && self.vm.compare_base_data(index).1 != stamp
        });
        if key % 2 == 0 {
            let owner = self.slot(key / 2)?;
            if !self.vm.is_bound(owner) {
                // This firmware no longer has it, so it joins the overlay.
                data = self.vm.allocate(class, length, 0)?;
                self.vm.define(owner, Value::object(class, data))?;
            } else if changed || data == Addr::NULL {
                self.warn(owner);
            }
        } else if changed {
            // With no name to go by, it may be another one altogether.
            data = Addr::NULL;
        }
        self.contents(class, data)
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
            if self.overrides(slot, stamp, value) {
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
    fn overrides(&mut self, slot: SlotId, saved_over: Stamp, value: Value) -> bool {
        let stamp = self.vm.base_stamp(slot);
        if stamp == saved_over || stamp == Stamp::UNBOUND {
            return true;
        }
        let built = self.vm.fingerprint(self.vm.base_value(slot));
        let differs = built.is_none() || built != self.vm.fingerprint(value);
        if differs {
            self.warn(slot);
        }
        differs
    }

    #[inline(never)]
    fn warn(&mut self, slot: SlotId) {
        if !core::mem::replace(&mut self.warned, true) {
            self.vm.end_line();
            self.vm.put_text(text!("warning: the snapshot hides this firmware's new"));
        }
        self.vm.put(b' ');
        self.vm.put_name(slot);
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
            lead::SPECIAL => return Err(MALFORMED),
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
                if !self.vm.is_bound(slot) && self.vm.base_kind(slot).is_none() {
                    self.vm.define_kind(slot)?;
                }
                self.vm.base_kind(slot).or_else(|| self.vm.kind_of(slot)).unwrap_or(Kind::ANY)
            }
            (_, kind) => Kind(kind as u8),
        })
    }
}
