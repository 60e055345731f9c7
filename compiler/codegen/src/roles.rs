//! What native code may assume about each slot, and what the program is seen to put there.

use super::hint::{Certainty, Hint};
use froth_runtime::object::Token;
use froth_runtime::slot::Flags;
use froth_runtime::value::{Addr, Class, SlotId, Tag, Value};
use frothc_evaluate::program::{Contents, Program};
use std::collections::{BTreeMap, BTreeSet};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SlotRole {
    /// It keeps its value. Callers inline that.
    Constant,
    /// It holds data or code, always with this tag.
    Variable(Tag),
    /// It holds data of any class, or nothing yet.
    Mixed,
    /// It holds data, code or nothing.
    Any,
    /// Nothing is assumed, so the runtime reads, writes and invokes it.
    Opaque,
}

impl SlotRole {
    pub fn is_variable(self) -> bool {
        matches!(self, Self::Variable(_) | Self::Mixed | Self::Any)
    }

    /// Whether a value with this tag can be stored without a word to the runtime.
    pub fn admits(self, tag: Tag) -> bool {
        match self {
            Self::Variable(own) => own == tag,
            Self::Mixed => tag.class().is_data(),
            Self::Any => true,
            Self::Constant | Self::Opaque => false,
        }
    }

    pub fn may_hold_code(self) -> bool {
        matches!(self, Self::Variable(tag) if !tag.class().is_data()) || self == Self::Any
    }

    /// How the runtime checks that the assumption still holds.
    pub fn flags(self) -> Flags {
        match self {
            Self::Constant => Flags::CONSTANT,
            Self::Variable(_) => Flags::VARIABLE.with(Flags::FIXED_TAG),
            Self::Mixed => Flags::VARIABLE,
            Self::Any => Flags::VARIABLE.with(Flags::ANY_CLASS),
            Self::Opaque => Flags::default(),
        }
    }
}

/// A write to a slot, as far as the compiler could see what is written.
#[derive(Clone, Debug)]
pub struct Write {
    pub slot: SlotId,
    pub class: Written,
    pub hint: Hint,
    /// Whether a `release` of the program's own may free the value, and so unbind the slot.
    pub may_be_freed: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Written {
    Tag(Tag),
    /// Of one class on some paths, and of another on others.
    Varies,
    Unseen,
}

/// All that a slot is seen to hold.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
struct Holdings {
    tags: BTreeSet<Tag>,
    varies: bool,
    may_be_freed: bool,
    code: BTreeSet<Value>,
    /// Whether it is given values of which not even the class is known, or code that is not listed.
    is_open: bool,
}

/// A guess that is never wrong for long: a write that breaks it switches off the code that made it.
#[derive(Clone, Debug)]
pub struct Roles {
    roles: Vec<SlotRole>,
    holdings: Vec<Holdings>,
    records: BTreeMap<SlotId, Addr>,
    is_on_device: bool,
}

impl Holdings {
    fn add(&mut self, class: Written, hint: &Hint) {
        let code = hint.candidates().iter().filter(|value| value.class().is_callable());
        self.tags.extend(code.clone().map(|value| value.tag));
        self.code.extend(code);
        match class {
            Written::Tag(tag) => _ = self.tags.insert(tag),
            Written::Varies => self.varies = true,
            Written::Unseen => {}
        }
        let is_data = matches!(class, Written::Tag(tag) if !tag.class().is_callable());
        self.is_open |= !is_data && hint.certainty() == Certainty::Open;
    }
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
                Class::Quote | Class::Primitive => SlotRole::Constant,
                Class::Unbound if writable && slot.contract.is_none() => SlotRole::Mixed,
                Class::Unbound => SlotRole::Opaque,
                _ if !writable => SlotRole::Constant,
                _ if slot.contract.is_some() => SlotRole::Opaque,
                _ => SlotRole::Variable(slot.value.tag),
            }
        };
        let mut roles = Self::new(program, program.slot_ids().map(role).collect(), None);
        roles.place_records(program);
        roles
    }

    /// For a running device, where the records of the variables are wherever they have come to be.
    pub fn on_device(
        program: &Program,
        roles: Vec<SlotRole>,
        records: BTreeMap<SlotId, Addr>,
    ) -> Self {
        Self::new(program, roles, Some(records))
    }

    fn new(
        program: &Program,
        roles: Vec<SlotRole>,
        records: Option<BTreeMap<SlotId, Addr>>,
    ) -> Self {
        let first = |value: Value| {
            let mut holdings = Holdings::default();
            if !value.is(Class::Unbound) {
                holdings.add(Written::Tag(value.tag), &Hint::Is(value));
            }
            holdings
        };
        let holdings = program.slots.iter().map(|slot| first(slot.value)).collect();
        Self {
            roles,
            holdings,
            is_on_device: records.is_some(),
            records: records.unwrap_or_default(),
        }
    }

    /// The runtime gives the variables their records at boot, downwards from the end of RAM.
    fn place_records(&mut self, program: &Program) {
        let size = program.variable_bytes();
        let places = self.variables().zip(1..);
        self.records = places.map(|(slot, k)| (slot, program.layout.ram_end - k * size)).collect();
    }

    /// Allows for writes that the program turned out to make. Says whether that changes any code.
    pub fn allow_for(&mut self, program: &Program, writes: impl Iterator<Item = Write>) -> bool {
        let mut before = BTreeMap::new();
        let outlook = |this: &Self, slot| (this.of(slot), this.hint(slot), this.usual_tag(slot));
        for Write { slot, class, hint, may_be_freed } in writes {
            before.entry(slot).or_insert_with(|| outlook(self, slot));
            self.holdings[slot.index()].add(class, &hint);
            self.holdings[slot.index()].may_be_freed |= may_be_freed;
            self.roles[slot.index()] = self.widened(program, slot);
        }
        if !self.is_on_device {
            self.place_records(program);
        }
        before.into_iter().any(|(slot, then)| outlook(self, slot) != then)
    }

    /// The narrowest role, no narrower than its own, that suits all that a written slot holds.
    fn widened(&self, program: &Program, id: SlotId) -> SlotRole {
        let (slot, role, holdings) = (program.slot(id), self.of(id), &self.holdings[id.index()]);
        let loses = |tag: Tag| holdings.varies || holdings.may_be_freed && tag.class().is_object();
        let suits = |role: &SlotRole| {
            holdings.tags.iter().all(|&tag| role.admits(tag))
                && !matches!(*role, SlotRole::Variable(tag) if loses(tag))
        };
        let first = match role {
            // Redefining the library is a patch, whoever does it.
            SlotRole::Constant if slot.flags.intersects(Flags::BUILTIN) => return role,
            SlotRole::Constant | SlotRole::Opaque
                if slot.contract.is_some()
                    || slot.flags.intersects(Flags::KIND)
                    || self.is_on_device && !self.records.contains_key(&id) =>
            {
                return SlotRole::Opaque;
            }
            SlotRole::Constant => SlotRole::Variable(slot.value.tag),
            SlotRole::Opaque => SlotRole::Mixed,
            _ => role,
        };
        [first, SlotRole::Mixed].into_iter().find(suits).unwrap_or(SlotRole::Any)
    }

    pub fn of(&self, slot: SlotId) -> SlotRole {
        self.roles[slot.index()]
    }

    /// The code that a variable may hold.
    pub fn hint(&self, variable: SlotId) -> Hint {
        let Holdings { code, is_open, .. } = &self.holdings[variable.index()];
        Hint::among(
            code.iter().copied(),
            if *is_open { Certainty::Open } else { Certainty::Expected },
        )
    }

    /// Whether the program ever gives it data, which invoking it then pushes.
    pub fn holds_data(&self, variable: SlotId) -> bool {
        let Holdings { tags, varies, .. } = &self.holdings[variable.index()];
        *varies || tags.iter().any(|tag| tag.class().is_data())
    }

    /// Whether the program gives it values of more than one class.
    pub fn varies(&self, variable: SlotId) -> bool {
        let Holdings { tags, varies, .. } = &self.holdings[variable.index()];
        *varies || tags.len() > 1
    }

    /// The one tag that the program gives a variable whose role does not fix it.
    pub fn usual_tag(&self, variable: SlotId) -> Option<Tag> {
        let Holdings { tags, is_open, .. } = &self.holdings[variable.index()];
        let is_loose = matches!(self.of(variable), SlotRole::Mixed | SlotRole::Any);
        tags.first().copied().filter(|_| is_loose && !self.varies(variable) && !is_open)
    }

    /// Where the record of a variable lies.
    pub fn record(&self, variable: SlotId) -> Addr {
        self.records[&variable]
    }

    pub fn variables(&self) -> impl Iterator<Item = SlotId> {
        let numbered = self.roles.iter().zip(0..=u16::MAX);
        numbered.filter(|(role, _)| role.is_variable()).map(|(_, slot)| SlotId(slot))
    }
}
