//! The lengths and the elements of objects.

use super::classes::{Item, Tagging};
use super::{Attempt, Builder, Path};
use crate::ir::{Binary, Condition, Op, Operand, Place, Region, Trap};
use froth_runtime::error::Error;
use froth_runtime::object::token_address;
use froth_runtime::primitive::Primitive;
use froth_runtime::value::{Addr, Class, Tag};

impl Builder<'_> {
    pub(super) fn length(&mut self, path: &Path, object: Item) -> Operand {
        let width = self.function.width;
        let region = if self.tag_of(object.tag).is_some() { Region::Length } else { Region::Fixed };
        let place = Place::cell(region, width.wrap(width.bytes().wrapping_neg()));
        self.compute(path, Op::Load(place), &[object.bits])
    }

    /// Writes the element if something is `stored`, or else reads it.
    pub(super) fn element(
        &mut self,
        path: &mut Path,
        word: Primitive,
        place: Place,
        [object, index]: [Item; 2],
        stored: Option<Operand>,
    ) -> Operand {
        let stride = place.bytes(self.function.width);
        let address = self.checked_address(path, word, object, index.bits, stride);
        self.access(path, place, address, stored)
    }

    fn checked_address(
        &mut self,
        path: &mut Path,
        word: Primitive,
        object: Item,
        index: Operand,
        stride: usize,
    ) -> Operand {
        let length = self.length(path, object);
        self.trap_if(
            path,
            Condition::AboveOrEqual,
            index,
            length,
            Trap::new(Error::BOUNDS, word.slot()),
        );
        let offset =
            self.binary(path, Binary::ShiftLeft, index, Operand::Const(stride.ilog2() as usize));
        self.binary(path, Binary::Add, object.bits, offset)
    }

    /// `q@`. `tags` are those that the elements can have, or none if that is not known.
    pub(super) fn token_at(&mut self, path: &mut Path, tags: &[Tag]) -> Attempt {
        let (word, width) = (Primitive::QuoteAt, self.function.width);
        let operands = self.pop(path, 2, word.slot())?;
        let (table, index) = (operands[0], operands[1]);
        self.require_class(path, table, Class::Quote, word.slot())?;
        self.require_class(path, index, Class::Number, word.slot())?;
        let address = self.checked_address(path, word, table, index.bits, 2 * width.bytes());
        let first = token_address(width, Addr::NULL, 0).0;
        let mut load =
            |offset| self.access(path, Place::cell(Region::Fixed, offset), address, None);
        let bits = load(first);
        let tag = if let [tag] = tags {
            Tagging::Known(*tag)
        } else {
            // A token that calls a slot stands for that slot.
            let stored = load(first + width.bytes());
            let code = self.binary(path, Binary::And, stored, Operand::Const(0xFF));
            let [last_literal, slot] =
                [Class::Primitive, Class::Slot].map(|class| Operand::Const(class as usize));
            Tagging::from(self.select(path, Condition::Above, [code, last_literal, slot, stored]))
        };
        self.note_choice(tag, tags.iter().map(|&tag| Tagging::Known(tag)));
        if let (Some(var), Some(table)) = (bits.var(), table.bits.constant()) {
            self.remarks.elements.insert(var, (Addr(table), index.bits));
        }
        path.data.push(Item { bits, tag });
        Ok(())
    }

    pub(super) fn access(
        &mut self,
        path: &Path,
        place: Place,
        at: Operand,
        stored: Option<Operand>,
    ) -> Operand {
        let Some(value) = stored else { return self.compute(path, Op::Load(place), &[at]) };
        self.emit(path, Op::Store(place), &[value, at], 0);
        Operand::ZERO
    }
}
