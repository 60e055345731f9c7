//! Classes and kinds: settled at compile time where they can be, and checked where not.

use super::{Attempt, Builder, Path};
use crate::ir::{Binary, Condition, Op, Operand, Trap, Var};
use crate::summary::{Shape, Stop};
use froth_runtime::error::{Error, Reason};
use froth_runtime::value::{Class, Kind, SlotId, Tag, Value};

/// A value on one of the stacks.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Item {
    pub bits: Operand,
    pub tag: Tagging,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Tagging {
    Known(Tag),
    /// That of the function's input at this depth, which its first use decides.
    Input(usize),
    Dynamic(Var),
}

impl From<Operand> for Tagging {
    fn from(tag: Operand) -> Self {
        match tag {
            Operand::Var(var) => Self::Dynamic(var),
            Operand::Const(bits) => Self::Known(Tag(bits)),
        }
    }
}

impl Item {
    pub fn of(value: Value) -> Self {
        Self::tagged(Operand::Const(value.bits), value.tag)
    }

    pub fn tagged(bits: Operand, tag: Tag) -> Self {
        Self { bits, tag: Tagging::Known(tag) }
    }

    pub fn number(bits: Operand) -> Self {
        Self::tagged(bits, Tag::NUMBER)
    }
}

impl Builder<'_> {
    pub(super) fn tag_operand(&self, tagging: Tagging) -> Operand {
        match tagging {
            Tagging::Known(tag) => Operand::Const(tag.0),
            Tagging::Input(depth) => Operand::Const(
                self.facts.inputs[depth].and_then(Shape::tag).unwrap_or(Tag::NUMBER).0,
            ),
            Tagging::Dynamic(var) => var.into(),
        }
    }

    pub(super) fn tag_of(&self, tagging: Tagging) -> Option<Tag> {
        self.tag_operand(tagging).constant().map(Tag)
    }

    pub(super) fn shape_of(&self, tagging: Tagging) -> Shape {
        self.tag_of(tagging).map_or(Shape::Any, Shape::Tag)
    }

    /// Notes that `tag` is one of these, and whether they are known to differ.
    pub(super) fn note_choice(
        &mut self,
        tag: Tagging,
        choices: impl Iterator<Item = Tagging> + Clone,
    ) {
        let mut known = choices.clone().filter_map(|choice| self.tag_of(choice));
        let differ = known.next().is_some_and(|first| known.any(|tag| tag != first));
        let varies =
            |choice| matches!(choice, Tagging::Dynamic(var) if self.remarks.varying.contains(&var));
        if let Tagging::Dynamic(var) = tag
            && (differ || choices.into_iter().any(varies))
        {
            self.remarks.varying.insert(var);
        }
    }

    /// If this is the tag of an input that nothing has constrained yet, makes it `wanted`.
    pub(super) fn suggest(&mut self, tagging: Tagging, wanted: Tag) -> Attempt {
        if let Tagging::Input(depth) = tagging
            && self.facts.inputs[depth].is_none()
        {
            self.facts.inputs[depth] = Some(Shape::Tag(wanted));
            if wanted != Tag::NUMBER {
                return Err(Stop::Retry);
            }
        }
        self.is_polymorphic |=
            matches!(tagging, Tagging::Input(_)) && self.tag_of(tagging) != Some(wanted);
        Ok(())
    }

    /// The tagging that covers both without a register, if there is one.
    pub(super) fn unify(&mut self, a: Tagging, b: Tagging) -> Attempt<Option<Tagging>> {
        for (this, other) in [(a, b), (b, a)] {
            if let Some(tag) = self.tag_of(other).filter(|&tag| tag != Tag::NUMBER) {
                self.suggest(this, tag)?;
            }
        }
        let same = self.tag_operand(a) == self.tag_operand(b);
        Ok(same.then_some(if matches!(b, Tagging::Input(_)) { b } else { a }))
    }

    pub(super) fn class_operand(&mut self, path: &Path, item: Item) -> Operand {
        let tag = self.tag_operand(item.tag);
        self.compute(path, Op::Binary(Binary::And), &[tag, Operand::Const(0xFF)])
    }

    pub(super) fn require_class(
        &mut self,
        path: &mut Path,
        item: Item,
        class: Class,
        word: SlotId,
    ) -> Attempt {
        self.suggest(item.tag, Tag::of(class))?;
        let (found, wanted) = (self.class_operand(path, item), Operand::Const(class as usize));
        self.trap_if(path, Condition::NotEqual, found, wanted, Trap::new(Error::TYPE, word));
        Ok(())
    }

    pub(super) fn check_contract(
        &mut self,
        path: &mut Path,
        word: SlotId,
        kinds: &[Kind],
    ) -> Attempt {
        let operands = self.pop(path, kinds.len(), word)?;
        path.data.extend(&operands);
        for (item, &kind) in operands.iter().zip(kinds).filter(|&(_, &kind)| kind != Kind::ANY) {
            let plain = Tag(kind.0 as usize);
            self.suggest(
                item.tag,
                if kind.is_user() { Tag::NUMBER.with_kind(kind) } else { plain },
            )?;
            let mut found = self.tag_operand(item.tag);
            if kind.is_user() {
                let shift = Op::Binary(Binary::ShiftRight);
                found = self.compute(path, shift, &[found, Operand::Const(8)]);
            }
            let trap = Trap::because(Reason::Contract, word);
            self.trap_if(path, Condition::NotEqual, found, Operand::Const(plain.0), trap);
        }
        Ok(())
    }
}
