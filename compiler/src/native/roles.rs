//! What native code may assume about each slot.

use crate::program::{Contents, Program};
use froth_runtime::object::Token;
use froth_runtime::slot::{Flags, RECORD_CELLS};
use froth_runtime::value::{Addr, Class, SlotId, Tag, Value};
use std::collections::{BTreeMap, BTreeSet};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
    /// It keeps its value. Callers inline that.
    Constant,
    /// It holds data, always with this tag.
    Variable(Tag),
    /// It holds data of any class, or nothing yet.
    Mixed,
    /// It may hold anything, so only the interpreter invokes it.
    Opaque,
}

impl Role {
    pub fn is_variable(self) -> bool {
        matches!(self, Self::Variable(_) | Self::Mixed)
    }

    /// How the runtime checks that the assumption still holds.
    pub fn flags(self) -> Flags {
        match self {
            Self::Constant => Flags::CONSTANT,
            Self::Variable(_) => Flags::VARIABLE.with(Flags::FIXED_TAG),
            Self::Mixed => Flags::VARIABLE,
            Self::Opaque => Flags::default(),
        }
    }
}

/// A guess that is never wrong for long: a write that breaks it switches off the code that made it.
#[derive(Clone, Debug)]
pub struct Roles {
    roles: Vec<Role>,
    records: BTreeMap<SlotId, Addr>,
    is_on_device: bool,
}

impl Roles {
    /// Takes a slot for a variable if it holds no code and the program can get hold of it.
    pub fn guess(program: &Program) -> Self {
        let tokens = program.objects.values().flat_map(|object| match &object.contents {
            Contents::Quote(quote) => &quote.tokens[..],
            _ => &[],
        });
        let literals = tokens.filter_map(|&token| match token {
            Token::Literal(value) => Some(value),
            Token::Call(_) => None,
        });
        let quoted: BTreeSet<_> = (literals.chain(program.slots.iter().map(|slot| slot.value)))
            .filter(|value| value.is(Class::Slot))
            .map(Value::slot_id)
            .collect();
        let role = |id| {
            let slot = program.slot(id);
            let writable = quoted.contains(&id) && !slot.flags.intersects(Flags::KIND);
            match slot.value.class() {
                Class::Quote | Class::Primitive => Role::Constant,
                Class::Unbound if writable && slot.contract.is_none() => Role::Mixed,
                Class::Unbound => Role::Opaque,
                _ if !writable => Role::Constant,
                _ if slot.contract.is_some() => Role::Opaque,
                _ => Role::Variable(slot.value.tag),
            }
        };
        Self::new(program, program.slot_ids().map(role).collect())
    }

    /// The runtime gives the variables their records at boot, downwards from the end of RAM.
    fn new(program: &Program, roles: Vec<Role>) -> Self {
        let size = RECORD_CELLS * program.layout.cell();
        let variables = program.slot_ids().filter(|slot| roles[slot.index()].is_variable());
        let records = variables.zip(1..).map(|(slot, k)| (slot, program.layout.ram_end - k * size));
        Self { records: records.collect(), roles, is_on_device: false }
    }

    /// For a running device, where the records of the variables are wherever they have come to be.
    pub fn on_device(roles: Vec<Role>, mut records: BTreeMap<SlotId, Addr>) -> Self {
        records.retain(|slot, _| roles[slot.index()].is_variable());
        Self { roles, records, is_on_device: true }
    }

    /// Allows for writes that the program turned out to make.
    pub fn corrected(&self, program: &Program, corrections: &[(SlotId, Role)]) -> Self {
        let mut roles = self.roles.clone();
        for &(slot, role) in corrections {
            if roles[slot.index()] != Role::Opaque {
                roles[slot.index()] = role;
            }
        }
        if self.is_on_device {
            return Self::on_device(roles, self.records.clone());
        }
        Self::new(program, roles)
    }

    pub fn of(&self, slot: SlotId) -> Role {
        self.roles[slot.index()]
    }

    /// Where the record of a variable lies.
    pub fn record(&self, variable: SlotId) -> Addr {
        self.records[&variable]
    }

    pub fn variables(&self) -> impl Iterator<Item = SlotId> {
        self.records.keys().copied()
    }
}
