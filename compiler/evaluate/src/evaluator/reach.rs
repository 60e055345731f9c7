//! What the boot script might touch.
//!
//! A statement that follows deferred code in the source runs before it if it is frozen. No program
//! can tell as long as neither writes what the other uses. No number turns into a reference, so
//! code can use only the slots and objects that it mentions, directly or through their values.

use froth_runtime::board::{Action, Board};
use froth_runtime::object::Token;
use froth_runtime::primitive::{Effects, Primitive};
use froth_runtime::value::{Addr, Class, SlotId, Value};
use froth_runtime::vm::Vm;
use std::collections::HashSet;

#[derive(Default)]
pub struct Reach {
    /// The slots that it may read or call.
    mentioned: HashSet<SlotId>,
    /// The slots that it may write, and the words whose results it may change.
    unsettled: HashSet<SlotId>,
    /// Quotations, buffers and arrays.
    objects: HashSet<Addr>,
    /// `q@` turns a call into a slot, which can then be written.
    may_write_any_mentioned: bool,
    /// `words` shows every definition.
    may_read_any_slot: bool,
    /// From a `save` to the `restore` that goes back to it, every write matters.
    pub is_between_save_and_restore: bool,
}

impl Reach {
    pub fn of<B: Board>(vm: &Vm<B>, tokens: &[Token]) -> Self {
        let mut reach = Self::default();
        reach.add(vm, tokens.iter().copied());
        reach
    }

    pub fn mentions(&self, slot: SlotId) -> bool {
        self.mentioned.contains(&slot)
    }

    pub fn has_any(&self, words: &[Primitive]) -> bool {
        words.iter().any(|word| self.mentions(word.slot()))
    }

    pub fn has_effect(&self, effects: Effects) -> bool {
        Primitive::having(effects).any(|word| self.mentions(word.slot()))
    }

    /// Leaves every later use of `slot` to the boot script.
    pub fn unsettle(&mut self, slot: SlotId) {
        self.unsettled.insert(slot);
    }

    pub fn conflicts_with(&self, action: Action) -> bool {
        match action {
            Action::WriteSlot(_) | Action::WriteObject(_) if self.is_between_save_and_restore => {
                true
            }
            Action::ReadSlot(slot) => {
                self.unsettled.contains(&slot)
                    || self.may_write_any_mentioned && self.mentioned.contains(&slot)
            }
            Action::WriteSlot(slot) => self.may_read_any_slot || self.mentioned.contains(&slot),
            Action::ReadObject(object) | Action::WriteObject(object) => {
                self.objects.contains(&object)
            }
            _ => false,
        }
    }

    /// Adds all that `tokens` can reach, and gives the quotations that are new to it.
    pub fn add<B: Board>(&mut self, vm: &Vm<B>, tokens: impl Iterator<Item = Token>) -> Vec<Addr> {
        // The boot script may leave values, and `catch` would hide the underflow that says so.
        self.unsettled.insert(Primitive::Catch.slot());
        let mut pending: Vec<_> = tokens.collect();
        let mut quotes = Vec::new();
        while let Some(token) = pending.pop() {
            match token {
                Token::Call(slot) if self.mentioned.insert(slot) => {
                    pending.push(Token::Literal(vm.value(slot)));
                }
                Token::Call(_) => {}
                Token::Literal(value) => match value.class() {
                    Class::Slot => {
                        self.unsettled.insert(value.slot_id());
                        pending.push(Token::Call(value.slot_id()));
                    }
                    Class::Quote if self.objects.insert(value.addr()) => {
                        quotes.push(value.addr());
                        pending.extend(vm.tokens(value.addr()));
                    }
                    Class::Buffer | Class::Array => _ = self.objects.insert(value.addr()),
                    Class::Primitive => {
                        self.add_primitive(value);
                        pending.extend(vm.hooks_of(value.slot_id()).map(Token::Call));
                    }
                    _ => {}
                },
            }
        }
        quotes
    }

    fn add_primitive(&mut self, value: Value) {
        let Some(word) = Primitive::from_bits(value.bits) else { return };
        self.may_write_any_mentioned |= word.has(Effects::REVEALS);
        self.may_read_any_slot |= word.has(Effects::LISTS);
        if word == Primitive::NewKind {
            // Kinds are numbered in the order in which they are made.
            self.unsettled.insert(word.slot());
        } else if word == Primitive::Mark {
            // What is allocated next may belong to a region.
            self.unsettled.extend(Primitive::having(Effects::ALLOCATES).map(Primitive::slot));
        }
    }
}
