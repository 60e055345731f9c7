//! From the overlay to the body of a snapshot.
//!
//! There is no memory for tables, so one walk serves three purposes: it is repeated to find out
//! what is reachable and which names are needed, and only then to write.

use super::format::{
    Crc, END, LEAD_SHIFT, LONG_OPERAND, Stamp, change, has_note, is_mutable, kind, lead, lead_of,
    special,
};
use super::lodging::Lodging;
use super::storage::{Offset, Storage};
use crate::board::Board;
use crate::error::{Error, Result};
use crate::image::Header;
use crate::object::{QuoteField, Token};
use crate::slot::Field;
use crate::value::{Addr, Class, Kind, SlotId, Value};
use crate::vm::Vm;

/// How many slots one survey learns about.
const WINDOW: usize = usize::BITS as usize;
/// Bounds the work on an object that shares its parts again and again.
const LONGEST_FINGERPRINTED: usize = 0x7FFF;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Pass {
    /// Marks the objects that are referred to, and notes the slots.
    Survey,
    Write,
    /// Takes the CRC of one value, with all names and objects spelt out.
    Fingerprint,
}

pub struct Encoder<'a, B> {
    vm: &'a mut Vm<B>,
    pass: Pass,
    at: Offset,
    end: Offset,
    crc: Crc,
    /// The first failure, after which nothing is written.
    outcome: Result,
    /// The object from which references count forwards.
    anchor: Addr,
    nesting: usize,
    /// The first slot that `mentioned` has a bit for.
    window: usize,
    mentioned: usize,
    marked_more: bool,
}

impl<B: Board> Vm<B> {
    /// Marks what a snapshot must hold. The caller takes the marks off again.
    pub(super) fn mark_overlay(&mut self) -> Result {
        for index in 0..self.header(Header::RamObjectCount) {
            let (same, _) = self.compare_base_data(index);
            self.set_marked(self.base_data(index), !same);
        }
        while Encoder::survey(self, 0)?.1 {}
        Ok(())
    }

    pub(super) fn clear_marks(&mut self) {
        for index in 0..self.header(Header::RamObjectCount) {
            self.set_marked(self.base_data(index), false);
        }
        let mut object = self.first_in_overlay();
        while self.is_in_overlay(object) {
            self.set_marked(object, false);
            object = self.next_in_overlay(object);
        }
    }

    /// Writes the marked overlay from `start` on, and gives its length and CRC.
    pub(super) fn write_overlay(&mut self, start: Offset, room: usize) -> Result<(usize, Crc)> {
        let mut encoder = Encoder::new(self, Pass::Write, start, room);
        encoder.names()?;
        encoder.overlay();
        encoder.outcome.map(|()| (encoder.at.0 - start.0, encoder.crc))
    }

    /// A number that is the same for equal values, in any firmware.
    #[inline(never)]
    pub(crate) fn fingerprint(&mut self, value: Value) -> Option<u32> {
        let mut encoder = Encoder::new(self, Pass::Fingerprint, Offset(0), LONGEST_FINGERPRINTED);
        encoder.value(value);
        encoder.outcome.ok().map(|()| encoder.crc.value())
    }

    #[inline(never)]
    pub(super) fn base_stamp(&mut self, slot: SlotId) -> Stamp {
        match self.base_value(slot) {
            Value::UNBOUND => Stamp::UNBOUND,
            value => Stamp::of(self.fingerprint(value).unwrap_or(0)),
        }
    }

    /// Looks through the constants of the base layer that equal `object`, and stops at `object`
    /// itself or after `skip` others. Gives the last that it saw, and how many came before that.
    #[inline(never)]
    pub(super) fn find_twin(&mut self, object: Addr, skip: usize) -> Option<(Addr, usize)> {
        let class = self.class_of_object(object);
        let wanted = self.fingerprint(Value::object(class, object))?;
        let (mut candidate, mut found, mut count) = (self.first_constant(), None, 0);
        while candidate <= self.constants_end() && count <= skip {
            if self.class_of_object(candidate) == class
                && self.length(candidate) == self.length(object)
                && self.fingerprint(Value::object(class, candidate)) == Some(wanted)
            {
                found = Some((candidate, count));
                count += 1;
            }
            if candidate == object {
                break;
            }
            candidate = self.next_object(candidate);
        }
        found
    }
}

impl<'a, B: Board> Encoder<'a, B> {
    #[inline(never)]
    fn new(vm: &'a mut Vm<B>, pass: Pass, at: Offset, room: usize) -> Self {
        Self {
            anchor: vm.first_in_overlay(),
            vm,
            pass,
            at,
            end: at.plus(room),
            crc: Crc::new(),
            outcome: Ok(()),
            nesting: 0,
            window: 0,
            mentioned: 0,
            marked_more: false,
        }
    }

    /// Gives which slots from `window` on are mentioned, and whether it marked any object.
    #[inline(never)]
    fn survey(vm: &'a mut Vm<B>, window: usize) -> Result<(usize, bool)> {
        let room = vm.board.storage().bank_bytes();
        let mut survey = Self::new(vm, Pass::Survey, Offset(0), room);
        survey.window = window;
        survey.overlay();
        survey.outcome.map(|()| (survey.mentioned, survey.marked_more))
    }

    fn fail(&mut self, error: Error) {
        self.outcome = self.outcome.and(Err(error));
    }

    #[inline(never)]
    fn byte(&mut self, byte: u8) {
        if self.at == self.end {
            self.fail(Error::SNAP_OVERFLOW);
        }
        if self.outcome.is_err() {
            return;
        }
        self.vm.board.storage().feed_watchdog();
        if self.pass != Pass::Survey {
            self.crc.add(byte);
        }
        if self.pass == Pass::Write {
            self.vm.clear_block_at(self.at);
            self.vm.board.storage().write(self.at, byte);
        }
        self.at = self.at.plus(1);
    }

    #[inline(never)]
    fn number(&mut self, mut number: usize) {
        while number >= 0x80 {
            self.byte(number as u8 | 0x80);
            number >>= 7;
        }
        self.byte(number as u8);
    }

    #[inline(never)]
    fn item(&mut self, lead: u8, operand: usize) {
        let short = operand.min(LONG_OPERAND as usize);
        self.byte(lead << LEAD_SHIFT | short as u8);
        if short as u8 == LONG_OPERAND {
            self.number(operand - short);
        }
    }

    /// Gives the number that stands for a slot.
    #[inline(never)]
    fn mention(&mut self, slot: SlotId) -> usize {
        if self.pass == Pass::Fingerprint {
            self.name(slot);
            return 0;
        }
        let place = slot.index().wrapping_sub(self.window);
        if place < WINDOW {
            self.mentioned |= 1 << place;
        }
        slot.index()
    }

    #[inline(never)]
    fn slot_item(&mut self, lead: u8, slot: SlotId) {
        let number = self.mention(slot);
        self.item(lead, number);
    }

    #[inline(never)]
    fn name(&mut self, slot: SlotId) {
        let name = Addr(self.vm.field(self.vm.record(slot), Field::Name));
        for index in 0..=self.vm.byte(name, 0) as usize {
            self.byte(self.vm.byte(name, index));
        }
    }

    fn names(&mut self) -> Result {
        let (mut mentioned, mut gap) = (0, 0);
        for slot in self.vm.slots() {
            if slot.index() % WINDOW == 0 {
                (mentioned, _) = Encoder::survey(self.vm, slot.index())?;
            }
            gap += 1;
            if mentioned & 1 == 1 {
                if self.vm.name(slot).len() > Vm::<B>::LONGEST_SAVED_NAME {
                    return Err(Error::SNAP_NONPERSIST);
                }
                self.number(core::mem::take(&mut gap));
                self.name(slot);
            }
            mentioned >>= 1;
        }
        self.byte(END);
        Ok(())
    }

    #[inline(never)]
    fn overlay(&mut self) {
        self.byte(self.vm.state.next_kind.0 - self.vm.first_made_kind());
        self.each_kept(Self::shape);
        self.byte(END);
        for index in 0..self.vm.header(Header::RamObjectCount) {
            let data = self.vm.base_data(index);
            if self.vm.is_marked(data) {
                self.shape(data);
                self.data_key(data);
                if self.pass == Pass::Write {
                    self.number(self.vm.compare_base_data(index).1.0);
                    self.contents(data);
                }
            }
        }
        self.byte(END);
        self.each_kept(Self::contents);
        self.anchor = self.vm.first_in_overlay();
        for slot in self.vm.slots() {
            self.slot(slot);
        }
        self.byte(END);
    }

    #[inline(never)]
    fn each_kept(&mut self, visit: fn(&mut Self, Addr)) {
        let mut object = self.vm.first_in_overlay();
        while self.vm.is_in_overlay(object) && self.outcome.is_ok() {
            self.outcome = self.vm.poll();
            if self.vm.is_marked(object) {
                self.anchor = object;
                visit(self, object);
            }
            object = self.vm.next_in_overlay(object);
        }
    }

    fn slot(&mut self, slot: SlotId) {
        let (record, base) = (self.vm.record(slot), self.vm.base_record(slot));
        let differs = |field, change| {
            let built = base.map_or(0, |base| self.vm.field(base, field));
            if self.vm.field(record, field) == built { 0 } else { change }
        };
        let value = self.vm.load_value(record);
        let changes = differs(Field::Contract, change::CONTRACT)
            | differs(Field::Arity, change::ARITY)
            | if value == self.vm.base_value(slot) { 0 } else { change::VALUE };
        if changes == 0 {
            return;
        }
        let (contract, arity) =
            (self.vm.field(record, Field::Contract), self.vm.field(record, Field::Arity));
        self.slot_item(changes, slot);
        if changes & change::VALUE != 0 {
            if self.pass == Pass::Write {
                let stamp = self.vm.base_stamp(slot);
                self.number(stamp.0);
            }
            match self.vm.kind_of(slot) {
                Some(kind) => self.special_kind(special::KIND, kind),
                None => self.value(value),
            }
        }
        if changes & change::CONTRACT != 0 {
            self.optional(Class::Contract, contract);
        }
        if changes & change::ARITY != 0 {
            self.byte(arity as u8);
            self.byte((arity >> 8) as u8);
        }
    }

    fn optional(&mut self, class: Class, object: usize) {
        self.value(Value::new(if object == 0 { Class::Unbound } else { class }, object));
    }

    #[inline(never)]
    fn value(&mut self, value: Value) {
        if value.tag.kind().is_user() {
            self.special_kind(special::TAGGED, value.tag.kind());
        }
        match value.class() {
            Class::Number => self.item(lead::NUMBER, Vm::<B>::fold_sign(value.bits)),
            Class::Slot => self.slot_item(lead::SLOT, value.slot_id()),
            Class::Primitive => self.slot_item(lead::PRIMITIVE, value.slot_id()),
            Class::Unbound => self.item(lead::SPECIAL, special::NOTHING),
            Class::Released => self.item(lead::SPECIAL, special::RELEASED),
            class => self.reference(class, value.addr()),
        }
    }

    fn reference(&mut self, class: Class, object: Addr) {
        let in_heap = self.vm.is_in_overlay(object);
        if self.pass == Pass::Survey && (in_heap || is_mutable(class)) {
            self.marked_more |= !self.vm.is_marked(object);
            self.vm.set_marked(object, true);
        }
        if is_mutable(class) && !in_heap {
            self.data_key(object);
        } else if in_heap && self.pass != Pass::Fingerprint {
            let position = if self.pass == Pass::Write { self.position(object) } else { 0 };
            self.item(lead::OBJECT, position);
        } else if self.nesting > B::LAYOUT.nesting || !self.vm.board.has_stack_room() {
            self.fail(Error::SNAP_NONPERSIST);
        } else if self.outcome.is_ok() {
            let twin = (self.pass == Pass::Write).then(|| self.vm.find_twin(object, usize::MAX));
            self.item(lead::CONSTANT, twin.flatten().map_or(0, |(_, earlier)| earlier));
            self.nesting += 1;
            self.shape(object);
            self.contents(object);
            self.nesting -= 1;
        }
    }

    /// Twice the count of saved objects from the anchor, or one more than that from the first.
    fn position(&self, object: Addr) -> usize {
        let (mut passed, mut position) =
            if object < self.anchor { (self.vm.first_in_overlay(), 1) } else { (self.anchor, 0) };
        while passed < object {
            position += 2 * self.vm.is_marked(passed) as usize;
            passed = self.vm.next_in_overlay(passed);
        }
        position
    }

    /// Twice the slot that holds it, or one more than twice its place among those with no slot.
    #[inline(never)]
    fn data_key(&mut self, data: Addr) {
        let key = match self.vm.base_owner(data) {
            Some(owner) => 2 * self.mention(owner),
            // Stamps must come out as they did for the snapshots that have no lodgings.
            None if self.pass != Pass::Fingerprint
                && let Some(Lodging { holder, place, count }) = self.vm.lodging_of(data) =>
            {
                self.item(lead::SPECIAL, special::LODGED);
                let holder = holder.map_or(0, |slot| self.mention(slot) + 1);
                return [holder, place, count].into_iter().for_each(|number| self.number(number));
            }
            None => {
                let all = (0..).map(|index| self.vm.base_data(index));
                let earlier = all.take_while(|&other| other != data);
                2 * earlier.filter(|&other| self.vm.base_owner(other).is_none()).count() + 1
            }
        };
        self.item(lead::DATA, key);
    }

    #[inline(never)]
    fn shape(&mut self, object: Addr) {
        let class = self.vm.class_of_object(object);
        self.item(lead_of(class), self.vm.length(object));
        if has_note(class) {
            self.byte(self.vm.note(object));
        }
    }

    #[inline(never)]
    fn contents(&mut self, object: Addr) {
        let (class, mut length) = (self.vm.class_of_object(object), self.vm.length(object));
        let element = |vm: &Vm<B>, index| match class {
            Class::Array => vm.board.load(object + index * Vm::<B>::CELL),
            _ => vm.byte(object, index) as usize,
        };
        if class == Class::Quote {
            self.optional(Class::String, self.vm.quote_field(object, QuoteField::Signature));
        } else if self.pass == Pass::Survey && class != Class::Contract {
            return;
        } else if is_mutable(class) {
            while length > 0 && element(self.vm, length - 1) == 0 {
                length -= 1;
            }
            self.number(length);
        }
        for index in 0..length {
            if class == Class::Quote {
                match self.vm.token(object, index) {
                    Some(Token::Call(slot)) => self.slot_item(lead::CALL, slot),
                    Some(Token::Literal(value)) => self.value(value),
                    None => {}
                }
                continue;
            }
            let element = element(self.vm, index);
            match class {
                Class::Array => self.number(Vm::<B>::fold_sign(element)),
                Class::Contract => self.kind(Kind(element as u8)),
                _ => self.byte(element as u8),
            }
        }
    }

    fn special_kind(&mut self, special: usize, kind: Kind) {
        self.item(lead::SPECIAL, special);
        self.kind(kind);
    }

    #[inline(never)]
    fn kind(&mut self, kind: Kind) {
        if let Some(made) = kind.0.checked_sub(self.vm.first_made_kind()) {
            return self.item(kind::MADE, made.into());
        }
        match self.vm.slots().find(|&slot| self.vm.base_kind(slot) == Some(kind)) {
            Some(slot) => self.slot_item(kind::NAMED, slot),
            None => self.item(kind::FIXED, kind.0.into()),
        }
    }
}
