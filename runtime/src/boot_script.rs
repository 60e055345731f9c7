//! Runs the boot script so that its definitions do not overwrite what was changed and saved.
//!
//! Each slot that the script defines has a *witness*: a hidden slot, saved like any other, that
//! remembers how the script left it. One that comes out of the snapshot unlike its witness was
//! changed since, and keeps what was saved. Any other is computed afresh.

use crate::board::Board;
use crate::error::Result;
use crate::image::Header;
use crate::object::{Token, payload_size};
use crate::part::Part;
use crate::slot::{Field, Flags, HIDDEN};
use crate::snapshot::is_mutable;
use crate::value::{Addr, Class, SlotId, Value};
use crate::vm::Vm;

/// The note of a step that defines slots. Each of its tokens is a quotation to be run, or else one
/// of a pair: a slot that the next quotation defines, and its witness.
pub const DEFINING: u8 = 2;
/// The name of a witness is this, and then that of its slot.
pub const WITNESS_PREFIX: [u8; 2] = [HIDDEN, b'='];

/// All that a definition can change of a slot.
#[derive(Clone, Copy)]
pub(crate) struct Definition {
    value: Value,
    contract: Value,
    arity: usize,
    is_kind: bool,
}

impl<B: Board> Vm<B> {
    #[inline(never)]
    pub(crate) fn boot_step(&self, index: usize) -> Option<Addr> {
        let script = Addr(self.header(Header::BootScript)).non_null()?;
        self.token(script, index).map(|step| step.as_value().addr())
    }

    /// The slot and the witness at `index` in a defining step, if that is where they are.
    #[inline(never)]
    fn pair_at(&self, step: Addr, index: usize) -> Option<[SlotId; 2]> {
        let at = Self::token_address(step, index);
        let (slot, witness) = (self.load_value(at), self.load_value(at + Self::VALUE));
        slot.is(Class::Slot).then(|| [slot.slot_id(), witness.slot_id()])
    }

    /// Finds out which slots are to keep what was saved, before anything else can change them.
    pub(crate) fn examine_witnesses(&mut self) {
        let mut steps = 0;
        while let Some(step) = self.boot_step(steps).filter(|_| Self::has(Part::Interpreter)) {
            let mut index = 0;
            while self.note(step) == DEFINING && index < self.length(step) {
                if let Some([slot, witness]) = self.pair_at(step, index) {
                    // It fails only with a full heap, which the step itself then reports.
                    _ = self.examine(slot, witness);
                    index += 1;
                }
                index += 1;
            }
            steps += 1;
        }
    }

    fn examine(&mut self, slot: SlotId, witness: SlotId) -> Result {
        let is_changed = !self.is_as_left(slot, witness);
        if !Self::has(Part::Migration) {
            // There is no room for a flag. No slot is ever like this.
            return if is_changed { self.define(witness, Value::slot(witness)) } else { Ok(()) };
        }
        const { assert!(!Self::has(Part::Migration) || B::LAYOUT.has_directory()) };
        self.set_flag(witness, Flags::OVERRULED, is_changed)?;
        // Until the script makes it again, the witness says that a kind is a saved one.
        let is_saved_kind = !is_changed && self.is_overlaid(slot) && self.kind_of(slot).is_some();
        self.set_flag(witness, Flags::KIND, is_saved_kind)
    }

    /// Runs a step of the boot script, or `autorun`.
    pub(crate) fn run_at_boot(&mut self, callee: Value) -> Result {
        let step = callee.addr();
        if !Self::has(Part::Interpreter) || !callee.is(Class::Quote) || self.note(step) != DEFINING
        {
            return self.run(callee);
        }
        let mut index = 0;
        while index < self.length(step) {
            self.run_next(step, &mut index)?;
        }
        Ok(())
    }

    /// Runs the next quotation, on behalf of the pairs that come before it.
    #[inline(never)]
    fn run_next(&mut self, step: Addr, index: &mut usize) -> Result {
        let Some([slot, witness]) = self.pair_at(step, *index) else {
            let token = self.token(step, *index);
            *index += 1;
            return self.run(token.map_or(Value::UNBOUND, Token::as_value));
        };
        *index += 2;
        if !Self::has(Part::Migration) {
            let saved = self.value(slot);
            self.run_next(step, index)?;
            let is_kept = self.value(witness) == Value::slot(witness);
            let (slot, value) = if is_kept { (slot, saved) } else { (witness, self.value(slot)) };
            return self.define(slot, value);
        }
        let saved = self.definition(slot);
        let outcome = self.run_next(step, index);
        let piece = self.load_value(Self::token_address(step, *index - 1)).addr();
        outcome.and(self.reconcile(slot, witness, saved, piece))
    }

    /// Decides between what `piece` has just given `slot` and what that held before.
    #[inline(never)]
    fn reconcile(
        &mut self,
        slot: SlotId,
        witness: SlotId,
        saved: Definition,
        piece: Addr,
    ) -> Result {
        let (new, seen) = (self.definition(slot), self.value(witness));
        let testimony = self.testimony(slot);
        let is_unaltered = testimony == seen;
        if !self.has_flag(witness, Flags::OVERRULED) {
            // Saved words and slots may refer to the saved one, which is as good as the new.
            let is_same_object = is_unaltered && testimony != new.value;
            let is_restored = saved.value.addr() <= self.state.settled;
            if is_same_object && is_restored && self.stamp(saved.value) == Some(seen) {
                self.define(slot, saved.value)?;
            } else if new.is_kind && self.has_flag(witness, Flags::KIND) {
                self.define(witness, saved.value)?;
                return self.keep_kind(slot, saved, new);
            }
            return self.redefine(witness, Definition { value: testimony, is_kind: false, ..new });
        }

        let (class, length) = (new.value.class(), |value: Value| self.length(value.addr()));
        let is_remade =
            is_mutable(class) && seen.is(Class::Number) && testimony != new.value && !is_unaltered;
        let is_resized =
            is_remade && saved.value.is(class) && length(saved.value) != length(new.value);
        // A witness has a copy in the heap only of a word that this firmware no longer has.
        let is_unseen =
            seen.is(Class::Unbound) || seen.is(Class::Quote) && Self::in_ram(seen.addr());
        let is_edited = is_unseen && new.value.is(Class::Quote);
        // A value that the device gave may be the saved one by chance.
        let is_written = self.tokens(piece).any(|token| token == Token::Literal(new.value));
        if is_resized {
            let shorter = length(saved.value).min(length(new.value));
            let bytes = payload_size(Self::WIDTH, class, shorter).filter(|_| class == Class::Array);
            for offset in 0..bytes.unwrap_or(shorter) {
                let byte = self.byte(saved.value.addr(), offset);
                self.board.store_byte(new.value.addr() + offset, byte);
            }
        } else if is_written && self.is_alike(new.value, saved.value) {
            // The firmware now has what was saved, and native code for it.
            self.redefine(slot, Definition { value: new.value, ..saved })?;
            return self.define(witness, testimony);
        } else {
            self.redefine(slot, saved)?;
        }
        if is_remade || is_edited {
            self.define(witness, testimony)?;
            self.warn_of_hiding(slot, &mut false);
            self.put(b'\n');
        }
        Ok(())
    }

    /// Saved values and contracts have the saved kind, so the new one is not needed.
    fn keep_kind(&mut self, slot: SlotId, saved: Definition, new: Definition) -> Result {
        if new.value != saved.value && new.value.bits + 1 == usize::from(self.state.next_kind.0) {
            self.state.next_kind.0 -= 1;
        }
        self.redefine(slot, Definition { value: saved.value, ..new })
    }

    /// What a witness is to hold: the slot's value, or the stamp of an object that only this slot
    /// has, whose contents may change.
    fn testimony(&mut self, slot: SlotId) -> Value {
        let value = self.value(slot);
        let shares = |other| other != slot && self.value(other).equals(value);
        let is_own = value.class().is_object()
            && self.is_in_heap(value.addr())
            && !self.slots().any(|other| shares(other) && !self.is_hidden(other));
        // One that is too large for a stamp counts as changed.
        if is_own { self.stamp(value).unwrap_or(Value::RELEASED) } else { value }
    }

    fn stamp(&mut self, value: Value) -> Option<Value> {
        let print = value.class().is_object().then(|| self.fingerprint(value))??;
        Some(Value::number(Self::WIDTH.wrap(print as usize)))
    }

    /// A constant that the firmware has dropped comes back as one copy for each reference.
    fn is_alike(&mut self, a: Value, b: Value) -> bool {
        a == b
            || a.tag == b.tag
                && !is_mutable(a.class())
                && a.class().is_object()
                && self.fingerprint(a).is_some_and(|print| Some(print) == self.fingerprint(b))
    }

    /// Whether a slot is as its witness remembers it.
    pub(crate) fn is_as_left(&mut self, slot: SlotId, witness: SlotId) -> bool {
        if !Self::has(Part::Migration) {
            // There is no room for stamps, so a buffer's contents are taken to have changed.
            let value = self.value(slot);
            return value == self.value(witness)
                && !(is_mutable(value.class()) && self.is_in_heap(value.addr()));
        }
        let (now, then) = (self.definition(slot), self.definition(witness));
        now.arity == then.arity
            && self.is_alike(now.contract, then.contract)
            && (self.is_alike(now.value, then.value)
                || self.stamp(now.value) == Some(then.value) && !self.has_been_shared(now.value))
    }

    /// Whether a second slot holds an object, other than by the script's doing, which a witness
    /// would show. Making the object afresh would part the two.
    fn has_been_shared(&self, object: Value) -> bool {
        let holders = self.slots().filter(|&slot| self.value(slot).equals(object));
        holders.fold(0, |sum, slot| sum + if self.is_hidden(slot) { -1 } else { 1 }) > 1
    }

    /// The slot whose witness this is, if it is one.
    pub(crate) fn witnessed_by(&self, witness: SlotId) -> Option<SlotId> {
        let mut name = self.name(witness);
        WITNESS_PREFIX.iter().all(|&byte| name.next() == Some(byte)).then_some(())?;
        self.slots().find(|&slot| self.name(slot).eq(name.clone()))
    }

    fn definition(&self, slot: SlotId) -> Definition {
        self.definition_in(Some(self.record(slot)))
    }

    /// With no record, that of a slot which has never been defined.
    #[inline(never)]
    pub(crate) fn definition_in(&self, record: Option<Addr>) -> Definition {
        let field = |field| record.map_or(0, |record| self.field(record, field));
        let contract = Addr(field(Field::Contract)).non_null();
        Definition {
            value: record.map_or(Value::UNBOUND, |record| self.load_value(record)),
            contract: contract.map_or(Value::UNBOUND, |at| Value::object(Class::Contract, at)),
            arity: field(Field::Arity),
            is_kind: Flags(field(Field::Flags)).intersects(Flags::KIND),
        }
    }

    #[inline(never)]
    pub(crate) fn redefine(&mut self, slot: SlotId, definition: Definition) -> Result {
        self.define(slot, definition.value)?;
        self.set_contract(slot, definition.contract.addr())?;
        self.set_field(self.record(slot), Field::Arity, definition.arity);
        self.set_flag(slot, Flags::KIND, definition.is_kind)
    }
}
