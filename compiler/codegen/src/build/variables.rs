//! Reading and writing slots. A variable is a load or a store. Anything that could break an
//! assumption goes through the runtime.

use super::classes::{Item, Tagging};
use super::exits::Resume;
use super::{Attempt, Builder, Path};
use crate::hint::Certainty;
use crate::ir::{Binary, Condition, Op, Operand, Place, Region, Trap};
use crate::roles::{SlotRole, Write, Written};
use crate::summary::Stop;
use crate::tree::{Assignment, Frames, Order, Site};
use froth_runtime::error::Error;
use froth_runtime::native::Service;
use froth_runtime::primitive::Primitive;
use froth_runtime::slot::{Field, Flags};
use froth_runtime::value::{Class, SlotId, Tag, Width};

const UNBOUND: Operand = Operand::Const(Class::Unbound as usize);

impl Builder<'_> {
    fn field(&self, variable: SlotId, field: Field) -> (Place, Operand) {
        let address = self.cx.roles.record(variable) + field as usize * self.function.width.bytes();
        (Place::cell(Region::Variable, 0), Operand::Const(address.0))
    }

    fn load_field(&mut self, path: &Path, variable: SlotId, field: Field) -> Operand {
        let (place, address) = self.field(variable, field);
        self.compute(path, Op::Load(place), &[address])
    }

    fn store_field(&mut self, path: &Path, variable: SlotId, field: Field, cell: Operand) {
        let (place, address) = self.field(variable, field);
        self.emit(path, Op::Store(place), &[cell, address], 0);
    }

    pub(super) fn load_variable(&mut self, path: &mut Path, variable: SlotId) {
        let tag = match self.cx.roles.of(variable) {
            SlotRole::Variable(tag) => Tagging::Known(tag),
            _ => {
                let tag = self.load_field(path, variable, Field::Tag);
                self.trap_if(
                    path,
                    Condition::Equal,
                    tag,
                    UNBOUND,
                    Trap::new(Error::UNDEF, variable),
                );
                self.remarks.varying.extend(tag.var().filter(|_| self.cx.roles.varies(variable)));
                Tagging::from(tag)
            }
        };
        let bits = self.load_field(path, variable, Field::Bits);
        path.data.push(Item { bits, tag });
    }

    /// The value on top has just been loaded.
    pub(super) fn expect(&mut self, path: &mut Path, tag: Tag, frames: &Frames) {
        let top = path.data.len() - 1;
        let tags = [self.tag_operand(path.data[top].tag), Operand::Const(tag.0)];
        self.exit_if(path, Condition::NotEqual, tags, Resume::with(frames));
        path.data[top].tag = Tagging::Known(tag);
        if tag.class().is_object() {
            // Otherwise its length might be read ahead of the check.
            path.data[top].bits = self.compute(path, Op::Copy, &[path.data[top].bits]);
        }
    }

    /// The value on top has just been loaded.
    pub(super) fn test_for_data(&mut self, path: &mut Path) {
        let class = self.class_operand(path, path.data[path.data.len() - 1]);
        let flags = [class, UNBOUND, Operand::Const(1), Operand::ZERO];
        let flag = self.select(path, Condition::Below, flags);
        path.data.push(Item::number(flag));
    }

    /// Where the record of any slot is, if native code can read it wherever that may be.
    fn find_record(&mut self, path: &Path, slot: Operand) -> Option<Operand> {
        let layout = self.cx.program.layout;
        (self.cx.inlines_runtime() && layout.width == Width::Bits32).then(|| {
            let offset = self.binary(path, Binary::Multiply, slot, Operand::Const(layout.cell()));
            let entry =
                self.binary(path, Binary::Add, offset, Operand::Const(layout.stacks_end().0));
            self.compute(path, Op::Load(Place::cell(Region::Slots, 0)), &[entry])
        })
    }

    fn in_record(&self, field: Field) -> Place {
        Place::cell(Region::Slots, field as usize * self.function.width.bytes())
    }

    /// `get`, of a slot of which nothing is assumed.
    pub(super) fn get(&mut self, path: &mut Path, slot: Operand) -> Item {
        let Some(record) = self.find_record(path, slot) else {
            self.service(path, Service::Get, &[slot]);
            let [bits, tag] = [0, 1].map(|index| self.load_argument(path, index));
            return Item { bits, tag: tag.into() };
        };
        let [bits, tag] = [Field::Bits, Field::Tag]
            .map(|field| self.compute(path, Op::Load(self.in_record(field)), &[record]));
        // The runtime names the slot in its error.
        if let Some(unbound) = self.fork_cold(path, Condition::Equal, tag, UNBOUND) {
            self.service(&unbound, Service::Get, &[slot]);
        }
        Item { bits, tag: tag.into() }
    }

    pub(super) fn assign(&mut self, path: &mut Path, to: &Assignment, site: &Site) -> Attempt {
        let operands = self.pop(path, 2, site.word)?;
        let first = usize::from(to.order == Order::SlotThenValue);
        let (value, slot) = (operands[first], operands[1 - first]);
        if to.order == Order::SlotThenValue && to.slot.is_none() {
            self.suggest(slot.tag, Tag::of(Class::Slot))?;
        }
        let is_slot = |item: Item| self.tag_of(item.tag).map(|tag| tag.is(Class::Slot));
        match to.order {
            _ if to.slot.is_some() && to.order != Order::OtherThenSlot => {}
            Order::ValueThenSlot => {
                self.require_class(path, slot, Class::Slot, Primitive::Set.slot())?
            }
            Order::SlotThenValue if is_slot(slot) == Some(true) => {}
            Order::OtherThenSlot if is_slot(value) == Some(false) => {}
            _ => return Err(Stop::delegate(site.id)),
        }
        self.publish(path, &[value]);
        let unusual = match to.slot {
            Some(variable) => self.store_variable(path, variable, value, to)?,
            None => self.store_in_record(path, slot.bits, value),
        };
        if let Some(mut unusual) = unusual.and_then(Path::alive) {
            let slot = to.slot.map_or(slot.bits, |slot| Operand::Const(slot.index()));
            self.service(
                &unusual,
                Service::Define,
                &[slot, value.bits, self.tag_operand(value.tag)],
            );
            self.exit_if_told(&mut unusual, Resume::with(&site.after));
            self.rejoin(path, Some(unusual));
        }
        Ok(())
    }

    /// Gives the path on which the value does not suit what is assumed of the slot.
    fn store_variable(
        &mut self,
        path: &mut Path,
        slot: SlotId,
        value: Item,
        to: &Assignment,
    ) -> Attempt<Option<Path>> {
        let role = self.cx.roles.of(slot);
        if let SlotRole::Variable(tag) = role {
            self.suggest(value.tag, tag)?;
        }
        let class = match value.tag {
            Tagging::Dynamic(tag) if self.remarks.varying.contains(&tag) => Written::Varies,
            Tagging::Input(depth) if self.facts.inputs[depth].is_none() => Written::Unseen,
            tagging => self.tag_of(tagging).map_or(Written::Unseen, Written::Tag),
        };
        let is_from_table =
            value.bits.var().is_some_and(|it| self.remarks.elements.contains_key(&it));
        let may_be_freed = self.cx.habits.releases
            && self.may_be_in_heap(value)
            && to.value.certainty() == Certainty::Open
            && !is_from_table;
        self.writes.push(Write { slot, class, hint: to.value.clone(), may_be_freed });

        let tag = self.tag_operand(value.tag);
        let (when, found, expected) = match role {
            SlotRole::Variable(own) => (Condition::NotEqual, tag, Operand::Const(own.0)),
            SlotRole::Mixed => (Condition::AboveOrEqual, self.class_operand(path, value), UNBOUND),
            SlotRole::Any => (Condition::NotEqual, tag, tag),
            SlotRole::Constant | SlotRole::Opaque => {
                return Ok(self.fork(path, Condition::Equal, tag, tag));
            }
        };
        let unsuited = self.fork_cold(path, when, found, expected);
        match role {
            SlotRole::Variable(_) => self.store_field(path, slot, Field::Bits, value.bits),
            _ if self.cx.traits.interrupts_anywhere => {
                self.store_untorn(path, slot, [value.bits, tag])
            }
            _ => {
                self.store_field(path, slot, Field::Bits, value.bits);
                self.store_field(path, slot, Field::Tag, tag);
            }
        }
        Ok(unsuited)
    }

    fn store_untorn(&mut self, path: &mut Path, variable: SlotId, [bits, tag]: [Operand; 2]) {
        let old = self.load_field(path, variable, Field::Tag);
        let retagging = self.fork_cold(path, Condition::NotEqual, old, tag);
        self.store_field(path, variable, Field::Bits, bits);
        if let Some(retagging) = &retagging {
            let (_, record) = self.field(variable, Field::Bits);
            self.service(retagging, Service::StoreVariable, &[record, bits, tag]);
        }
        self.rejoin(path, retagging);
    }

    /// Stores data in any variable that holds its like. Gives the path for every other case.
    fn store_in_record(&mut self, path: &mut Path, slot: Operand, value: Item) -> Option<Path> {
        let Some(record) = self.find_record(path, slot) else {
            return self.fork(path, Condition::Equal, slot, slot);
        };
        let [old, flags] = [Field::Tag, Field::Flags]
            .map(|field| self.compute(path, Op::Load(self.in_record(field)), &[record]));
        let flags = self.binary(
            path,
            Binary::And,
            flags,
            Operand::Const(Flags::VARIABLE.with(Flags::KIND).0),
        );
        let tests = [
            (Condition::NotEqual, flags, Operand::Const(Flags::VARIABLE.0)),
            (Condition::NotEqual, old, self.tag_operand(value.tag)),
            (Condition::AboveOrEqual, self.class_operand(path, value), UNBOUND),
        ];
        let mut others: Vec<_> =
            tests.into_iter().filter_map(|(when, a, b)| self.fork_cold(path, when, a, b)).collect();
        self.emit(path, Op::Store(self.in_record(Field::Bits)), &[value.bits, record], 0);
        let mut other = others.pop()?;
        others.into_iter().for_each(|also| self.rejoin(&mut other, Some(also)));
        self.mark_cold(&other);
        Some(other)
    }
}
