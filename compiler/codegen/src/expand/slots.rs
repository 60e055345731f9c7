//! Invoking, reading and writing slots.

use super::Expander;
use super::calls::Origin;
use crate::hint::{Certainty, Hint};
use crate::roles::SlotRole;
use crate::tree::{Assignment, Node, Order, Site};
use froth_runtime::primitive::Primitive;
use froth_runtime::value::{Class, SlotId, Value};
use frothc_evaluate::program::Contents;

/// A slot that may be more than these is read and written as any slot is.
const FEW_SLOTS: usize = 8;

impl Expander<'_> {
    pub(super) fn invoke(&mut self, id: SlotId, site: &Site) {
        let (slot, role) = (self.cx.program.slot(id), self.cx.roles.of(id));
        let site = &Site { callee: Value::slot(id), ..site.clone() };
        if role == SlotRole::Opaque {
            return self.delegate(site);
        }
        if role.may_hold_code() {
            return self.invoke_variable(id, site);
        }
        self.out.assumed.insert(id);
        if let Some(Contents::Contract(kinds)) =
            slot.contract.and_then(|at| self.cx.program.contents(at))
        {
            self.emit(Node::Contract(id, kinds.clone()));
        }
        if role == SlotRole::Constant && !slot.value.class().is_data() {
            return self.call(slot.value, site, Origin::Written);
        }
        self.read(id, site);
    }

    fn invoke_variable(&mut self, variable: SlotId, site: &Site) {
        let (holds_data, held) = (self.cx.roles.holds_data(variable), self.cx.roles.hint(variable));
        let code = held.candidates().iter().copied().filter(|value| !value.class().is_data());
        let certainty = match held.certainty() {
            Certainty::Expected if self.cx.traits.sees_every_store => Certainty::Certain,
            certainty => certainty,
        };
        let hint = Hint::among(code, certainty);
        if hint == Hint::Unknown && !holds_data || !self.has_room_to_split() {
            return self.delegate(site);
        }
        self.out.assumed.insert(variable);
        self.known.push(Hint::Unknown);
        self.emit(Node::Load(variable));
        if !holds_data {
            return self.run_held_code(hint, site);
        }
        // Invoking data only pushes it.
        self.emit(Node::IsData);
        let with_data = self.known.clone();
        let running = self.part(|this| this.run_held_code(hint, site));
        self.known.meet(&with_data);
        self.emit(Node::If([Vec::new(), running]));
    }

    /// Runs the value on top, which has just been read from the variable that `site` invokes.
    fn run_held_code(&mut self, hint: Hint, site: &Site) {
        if hint == Hint::Unknown {
            self.discard(1);
            return self.delegate(site);
        }
        self.known.refine(0, hint);
        let run = |this: &mut Self, site: &Site| {
            let callee = this.known.peek(0);
            this.discard(1);
            match callee {
                Some(callee) => {
                    this.call(callee, &Site { callee, ..site.clone() }, Origin::Candidate)
                }
                None => this.delegate(site),
            }
        };
        self.split(0, site, run, |this, site| {
            this.discard(1);
            this.exit(site);
        });
    }

    /// Pushes what a slot holds. It is not opaque.
    fn read(&mut self, slot: SlotId, site: &Site) {
        if !self.cx.roles.of(slot).is_variable() {
            return self.push(self.cx.program.slot(slot).value);
        }
        self.known.push(self.cx.roles.hint(slot));
        self.emit(Node::Load(slot));
        if let Some(tag) = self.cx.roles.usual_tag(slot).filter(|_| self.cx.traits.guesses_classes)
        {
            self.emit(Node::Expect(tag, site.after.clone()));
        }
    }

    pub(super) fn get(&mut self, site: &Site) {
        if self.can_split(0, FEW_SLOTS) {
            return self.split(0, site, Self::get, Self::get);
        }
        let slot = self.known.peek_class(0, Class::Slot).map(Value::slot_id);
        let Some(slot) = slot.filter(|&slot| self.cx.roles.of(slot) != SlotRole::Opaque) else {
            return self.plain(Primitive::Get, site);
        };
        self.discard(1);
        self.out.assumed.insert(slot);
        self.read(slot, site);
    }

    pub(super) fn assign(&mut self, word: Primitive, site: &Site) {
        let is_slot = |depth| {
            let hint = self.known.hint(depth);
            hint.certainty() == Certainty::Certain
                && hint.candidates().iter().all(|it| it.is(Class::Slot))
        };
        let order = match word {
            Primitive::Def if is_slot(1) || !is_slot(0) => Order::SlotThenValue,
            Primitive::Def => Order::OtherThenSlot,
            _ => Order::ValueThenSlot,
        };
        let depth = usize::from(order == Order::SlotThenValue);
        if self.can_split(depth, FEW_SLOTS) {
            let again = |this: &mut Self, site: &Site| this.primitive(word, site);
            return self.split(depth, site, again, again);
        }
        let slot = self.known.peek_class(depth, Class::Slot).map(Value::slot_id);
        self.out.assumed.extend(slot.filter(|&slot| self.cx.roles.of(slot).is_variable()));
        let value = self.known.hint(1 - depth);
        self.known.replace(2, 0);
        self.emit(Node::Store(Assignment { slot, order, value }, site.clone()));
    }
}
