//! Slots that the program writes. Each write goes to memory at once, where an interrupt, a throw
//! or a snapshot will find it.

use super::classes::{Item, Tagging};
use super::{Attempt, Builder, Path};
use crate::native::ir::{Condition, Op, Operand, Place, Region, Trap};
use crate::native::roles::Role;
use crate::native::summary::Stop;
use crate::native::tree::{Assignment, Order, Site};
use froth_runtime::error::Error;
use froth_runtime::native::Service;
use froth_runtime::slot::Field;
use froth_runtime::value::{Class, SlotId};

impl Builder<'_> {
    fn field(&self, variable: SlotId, field: Field) -> (Place, Operand) {
        let address = self.cx.roles.record(variable) + field as usize * self.function.width.bytes();
        (Place::cell(Region::Variable, 0), Operand::Const(address.0))
    }

    fn load_field(&mut self, path: &Path, variable: SlotId, field: Field) -> Operand {
        let (place, address) = self.field(variable, field);
        self.compute(path, Op::Load(place), &[address])
    }

    pub(super) fn load_variable(&mut self, path: &mut Path, variable: SlotId) {
        let tag = match self.cx.roles.of(variable) {
            Role::Variable(tag) => Tagging::Known(tag),
            _ => {
                let tag = self.load_field(path, variable, Field::Tag);
                let unbound = Operand::Const(Class::Unbound as usize);
                self.trap_if(
                    path,
                    Condition::Equal,
                    tag,
                    unbound,
                    Trap::new(Error::UNDEF, variable),
                );
                Tagging::from(tag)
            }
        };
        let bits = self.load_field(path, variable, Field::Bits);
        path.data.push(Item { bits, tag });
    }

    pub(super) fn store_variable(
        &mut self,
        path: &mut Path,
        to: Assignment,
        site: &Site,
    ) -> Attempt {
        self.hold(path, 2, site.word)?;
        let depth = usize::from(to.order != Order::SlotThenValue);
        let value = path.data[path.data.len() - 1 - depth];
        self.check_assignable(path, to, value, site)?;
        path.data.truncate(path.data.len() - 2);

        let tag = self.tag_operand(value.tag);
        let (place, record) = self.field(to.variable, Field::Bits);
        let mut retagging = None;
        if self.cx.roles.of(to.variable) == Role::Mixed {
            let old = self.load_field(path, to.variable, Field::Tag);
            retagging = self.fork_block(path, Condition::NotEqual, old, tag).map(Path::empty);
        }
        self.emit(path, Op::Store(place), &[value.bits, record], 0);
        if let Some(retagging) = &retagging {
            self.function.blocks[retagging.block].cold = true;
            self.service(retagging, Service::StoreVariable, &[record, value.bits, tag]);
        }
        self.rejoin(path, retagging);
        Ok(())
    }

    /// A value that would break what is assumed about the variable is left to the interpreter.
    fn check_assignable(
        &mut self,
        path: &mut Path,
        to: Assignment,
        value: Item,
        site: &Site,
    ) -> Attempt {
        let role = self.cx.roles.of(to.variable);
        if let Role::Variable(tag) = role {
            self.suggest(value.tag, tag)?;
        }
        if let Some(tag) = self.tag_of(value.tag) {
            let needed = if tag.class().is_data() { Role::Mixed } else { Role::Opaque };
            if to.order == Order::OtherThenSlot && tag.is(Class::Slot) {
                return Err(Stop::interpret(site.id));
            }
            if role != Role::Variable(tag) && role != needed {
                self.facts.corrections.push((to.variable, needed));
                return Err(Stop::interpret(site.id));
            }
            return Ok(());
        }
        let class = self.class_operand(path, value);
        if to.order == Order::OtherThenSlot {
            self.exit_if(
                path,
                Condition::Equal,
                class,
                Operand::Const(Class::Slot as usize),
                site,
            )?;
        }
        let (when, found, expected) = match role {
            Role::Variable(tag) => (Condition::NotEqual, self.tag_operand(value.tag), tag.0),
            _ => (Condition::AboveOrEqual, class, Class::Unbound as usize),
        };
        self.exit_if(path, when, found, Operand::Const(expected), site)
    }
}
