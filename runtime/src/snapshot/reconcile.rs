//! Settles what a snapshot that has been read and a rebuilt firmware both have a claim to.
//!
//! The decoder leaves [`Flags::OVERRULED`] on each slot whose saved value hides a new one.

use crate::board::Board;
use crate::error::Result;
use crate::object::Token;
use crate::slot::Flags;
use crate::value::{Addr, Class, Kind, SlotId, Value};
use crate::vm::Vm;

impl<B: Board> Vm<B> {
    /// `first` is the first of the snapshot's objects.
    #[inline(never)]
    pub(super) fn reconcile_overlay(&mut self, first: Addr, warned: &mut bool) -> Result {
        for witness in self.slots() {
            if let Some(slot) = self.witnessed_by(witness) {
                self.hear_witness(slot, witness)?;
            }
        }
        for slot in self.slots() {
            if !self.has_flag(slot, Flags::OVERRULED) {
                continue;
            }
            self.set_flag(slot, Flags::OVERRULED, false)?;
            match (self.kind_of(slot), self.base_kind(slot)) {
                // A kind that was made on the device has since been built in.
                (Some(saved), Some(built)) => self.rename_kind(first, saved, built)?,
                _ if self.is_hidden(slot) => {}
                _ => self.warn_of_hiding(slot, warned),
            }
        }
        Ok(())
    }

    /// What the boot script left is nobody's change, so it hides nothing.
    fn hear_witness(&mut self, slot: SlotId, witness: SlotId) -> Result {
        let is_still_booted = self.base_record(witness).is_some();
        if self.is_bound(witness) && self.is_as_left(slot, witness) && self.kind_of(slot).is_none()
        {
            self.set_flag(slot, Flags::OVERRULED, false)?;
            if !is_still_booted {
                self.redefine(slot, self.definition_in(self.base_record(slot)))?;
            }
        }
        if is_still_booted {
            return Ok(());
        }
        // A definition that has only moved out of the script is not a new one.
        if self.has_flag(slot, Flags::OVERRULED) && self.value(witness) == self.base_value(slot) {
            self.set_flag(slot, Flags::OVERRULED, false)?;
        }
        self.redefine(witness, self.definition_in(None))
    }

    fn rename_kind(&mut self, first: Addr, from: Kind, to: Kind) -> Result {
        let renamed = |value: Value| {
            (value.tag.kind() == from).then(|| Value { tag: value.tag.with_kind(to), ..value })
        };
        for slot in self.slots() {
            if self.kind_of(slot) == Some(from) {
                self.define(slot, Value::number(to.0.into()))?;
                self.set_flag(slot, Flags::KIND, true)?;
            } else if let Some(value) = renamed(self.value(slot)) {
                self.define(slot, value)?;
            }
        }
        let mut object = first;
        while self.is_in_heap(object) {
            let class = self.class_of_object(object);
            for index in 0..self.length(object) {
                let at = Self::token_address(object, index);
                if class == Class::Contract && self.byte(object, index) == from.0 {
                    self.board.store_byte(object + index, to.0);
                } else if class == Class::Quote
                    && let Some(Token::Literal(value)) = self.token_at(at)
                    && let Some(value) = renamed(value)
                {
                    self.store_value(at, value);
                }
            }
            object = self.next_object(object);
        }
        Ok(())
    }

    /// Adds a name to the line of warning, which the caller ends.
    #[inline(never)]
    pub(crate) fn warn_of_hiding(&mut self, slot: SlotId, warned: &mut bool) {
        if !core::mem::replace(warned, true) {
            self.end_line();
            self.put_text(text!("warning: the snapshot hides this firmware's new"));
        }
        self.put(b' ');
        self.put_name(slot);
    }

    #[inline(never)]
    pub(super) fn warn_of_dropping(&mut self, holder: Option<SlotId>) {
        self.end_line();
        self.put_text(text!("warning: dropped the saved contents of a buffer or array"));
        if let Some(holder) = holder {
            self.put_text(text!(" in "));
            self.put_name(holder);
        }
        self.put(b'\n');
    }
}
