//! The primitives with a fixed effect. Those that are not open-coded here call the runtime.

use super::classes::{Item, Tagging};
use super::{Attempt, Builder, Coding, Path};
use crate::ir::{Binary, Condition, Op, Operand, Place, Region, Request, Trap};
use crate::summary::Stop;
use crate::tree::SiteId;
use froth_runtime::board::Access;
use froth_runtime::error::{Error, Reason};
use froth_runtime::primitive::{self, Leaves, MAX_OPERANDS, Primitive};
use froth_runtime::value::{Class, Kind, Tag, Width};
use frothc_targets::GpioRegisters;

impl Builder<'_> {
    pub(super) fn word(&mut self, path: &mut Path, word: Primitive, site: SiteId) -> Attempt {
        let (signature, coding) = (word.signature(), Coding::of(self.cx, word));
        let reads_aux = matches!(coding, Coding::FromAux | Coding::CopyAux);
        self.hold_aux(path, usize::from(reads_aux), word.slot())?;
        let mut operands = self.pop(path, signature.operands().len(), word.slot())?;
        for (&item, &kind) in operands.iter().zip(signature.operands()) {
            if let Some(&class) = Class::ALL.get(kind.0 as usize) {
                self.require_class(path, item, class, word.slot())?;
            }
        }
        let args: Vec<_> = operands.iter().map(|item| item.bits).collect();
        operands.resize(MAX_OPERANDS, Item::number(Operand::ZERO));
        let (a, b, c) = (operands[0], operands[1], operands[2]);
        let (all_ones, zero) = (Operand::Const(self.function.width.flag(true)), Operand::ZERO);
        let leave = |path: &mut Path, item: Option<Item>| {
            path.data.extend(item);
            Ok(())
        };
        let bits = match coding {
            Coding::None => return Err(Stop::delegate(site)),
            Coding::Call if !self.has_plain_handlers(word, &operands) => {
                return Err(Stop::delegate(site));
            }
            Coding::Call | Coding::BriefCall => {
                self.compute(path, Op::Service(Request::Leaf(word)), &args)
            }
            Coding::ToAux => {
                path.aux.push(a);
                return Ok(());
            }
            Coding::FromAux => {
                let item = path.aux.pop();
                return leave(path, item);
            }
            Coding::CopyAux => {
                let item = path.aux.last().copied();
                return leave(path, item);
            }
            Coding::Choose => {
                let item = self.choose(path, a.bits, b, c)?;
                return leave(path, Some(item));
            }
            Coding::SetKind => {
                return leave(path, Some(self.with_kind(a, b.bits).ok_or(Stop::delegate(site))?));
            }
            Coding::Get => {
                let item = self.get(path, a.bits);
                return leave(path, Some(item));
            }
            Coding::Binary(op) if op.is_shift() => {
                let mask = Operand::Const(self.function.width.bits() as usize - 1);
                let count = self.binary(path, Binary::And, b.bits, mask);
                self.binary(path, op, a.bits, count)
            }
            Coding::Binary(op) => self.binary(path, op, a.bits, b.bits),
            Coding::Invert => self.binary(path, Binary::Xor, a.bits, all_ones),
            Coding::IsZero => self.select(path, Condition::Equal, [a.bits, zero, all_ones, zero]),
            Coding::Extreme(condition) => {
                self.select(path, condition, [a.bits, b.bits, a.bits, b.bits])
            }
            Coding::Compare(condition) => {
                let [x, y] = if condition.is_equality() {
                    self.identities(path, a, b)
                } else {
                    [a.bits, b.bits]
                };
                self.select(path, condition, [x, y, all_ones, zero])
            }
            Coding::Divide { remainder, quotient } => {
                let trap = Trap::new(Error::DIVZERO, word.slot());
                self.trap_if(path, Condition::Equal, b.bits, zero, trap);
                let results = self.emit(path, Op::DivMod, &args, 2);
                path.data.extend(remainder.then(|| Item::number(results[0])));
                return leave(path, quotient.then(|| Item::number(results[1])));
            }
            Coding::Length => self.length(path, a),
            Coding::Address => a.bits,
            Coding::ReadElement(place) => self.element(path, word, place, [a, b], None),
            Coding::WriteElement(place) => self.element(path, word, place, [b, c], Some(a.bits)),
            Coding::SameBytes => self.same_bytes(path, a, b),
            Coding::Concatenate => self.concatenate(path, a, b),
            Coding::PackString => self.pack_string(path, a.bits, b.bits),
            Coding::Fetch(access) => self.device(path, word, access, a.bits, None),
            Coding::Store(access) => self.device(path, word, access, b.bits, Some(a.bits)),
            Coding::ReadPin(gpio) => self.pin(path, word, gpio, a.bits, None),
            Coding::WritePin(gpio) => self.pin(path, word, gpio, a.bits, Some(b.bits)),
            Coding::ReadCounter(at) => {
                self.access(path, Place::cell(Region::Device, 0), Operand::Const(at.0), None)
            }
            Coding::Mark => self.mark(path),
            Coding::HoldEvents => self.hold_events(path, a.bits),
        };
        if let Leaves::One(class) = signature.leaves {
            path.data.push(Item::tagged(bits, Tag::of(class)));
        }
        Ok(())
    }

    /// Whether the runtime can tell any code among the operands by its bits, which are all it gets.
    fn has_plain_handlers(&self, word: Primitive, operands: &[Item]) -> bool {
        let mut code = operands
            .iter()
            .zip(word.operands())
            .filter(|(_, it)| matches!(it, primitive::Operand::Code));
        code.all(|(item, _)| {
            self.tag_of(item.tag).is_some_and(|tag| tag.is(Class::Quote) || tag.is(Class::Slot))
        })
    }

    fn choose(&mut self, path: &Path, flag: Operand, yes: Item, no: Item) -> Attempt<Item> {
        let common = self.unify(yes.tag, no.tag)?;
        let tags = [yes.tag, no.tag].map(|tag| self.tag_operand(tag));
        let mut select = |[yes, no]: [Operand; 2]| {
            self.select(path, Condition::NotEqual, [flag, Operand::ZERO, yes, no])
        };
        let tag = common.unwrap_or_else(|| Tagging::from(select(tags)));
        let bits = select([yes.bits, no.bits]);
        self.note_choice(tag, [yes.tag, no.tag].into_iter());
        Ok(Item { bits, tag })
    }

    fn with_kind(&self, item: Item, kind: Operand) -> Option<Item> {
        let kind = Kind(kind.constant()?.try_into().ok()?);
        let exists = kind.is_user() && kind.0 < self.cx.program.next_kind.0;
        exists.then_some(Item::tagged(item.bits, self.tag_of(item.tag)?.with_kind(kind)))
    }

    /// Two cells that are equal just when the values have the same bits and the same class.
    fn identities(&mut self, path: &Path, a: Item, b: Item) -> [Operand; 2] {
        let classes = [a, b].map(|item| self.class_operand(path, item));
        match Condition::Equal.decide(self.function.width, classes[0], classes[1]) {
            Some(true) => [a.bits, b.bits],
            Some(false) => classes,
            None => {
                let bits = self.binary(path, Binary::Xor, a.bits, b.bits);
                let class = self.binary(path, Binary::Xor, classes[0], classes[1]);
                [self.binary(path, Binary::Or, bits, class), Operand::ZERO]
            }
        }
    }

    fn device(
        &mut self,
        path: &mut Path,
        word: Primitive,
        access: Access,
        address: Operand,
        stored: Option<Operand>,
    ) -> Operand {
        let place = Place { region: Region::Device, access, offset: 0 };
        if self.function.width == Width::Bits32 && access != Access::Byte {
            let mask = Operand::Const(place.bytes(Width::Bits32) - 1);
            let stray = self.binary(path, Binary::And, address, mask);
            let trap = Trap::because(Reason::BadAddress, word.slot());
            self.trap_if(path, Condition::NotEqual, stray, Operand::ZERO, trap);
        }
        self.access(path, place, address, stored)
    }

    /// Writes the pin if there is a `level`, or else reads it.
    fn pin(
        &mut self,
        path: &mut Path,
        word: Primitive,
        gpio: GpioRegisters,
        pin: Operand,
        level: Option<Operand>,
    ) -> Operand {
        let (pins, one) = (Operand::Const(self.cx.traits.pins), Operand::Const(1));
        self.trap_if(
            path,
            Condition::AboveOrEqual,
            pin,
            pins,
            Trap::because(Reason::NoSuchPin, word.slot()),
        );
        let register = Place::cell(Region::Device, 0);
        let mask = Operand::Const(self.function.width.bits() as usize - 1);
        let pin = self.binary(path, Binary::And, pin, mask);
        let Some(level) = level else {
            let levels = self.access(path, register, Operand::Const(gpio.input.0), None);
            let shifted = self.binary(path, Binary::ShiftRight, levels, pin);
            return self.binary(path, Binary::And, shifted, one);
        };
        let bit = self.binary(path, Binary::ShiftLeft, one, pin);
        let high =
            self.fork_block(path, Condition::NotEqual, level, Operand::ZERO).map(Path::empty);
        if let Some(high) = &high {
            self.access(high, register, Operand::Const(gpio.set.0), Some(bit));
        }
        self.access(path, register, Operand::Const(gpio.clear.0), Some(bit));
        self.rejoin(path, high);
        Operand::ZERO
    }
}
