//! The primitives with a fixed effect. Those that are not open-coded here call the runtime.

use super::classes::{Item, Tagging};
use super::{Attempt, Builder, Path};
use crate::ir::{Binary, Condition, Op, Operand, Place, Region, Request, Trap};
use crate::summary::{Context, Stop};
use crate::tree::SiteId;
use froth_runtime::board::Access;
use froth_runtime::error::{Error, Reason};
use froth_runtime::primitive::{Leaves, MAX_OPERANDS, Primitive};
use froth_runtime::value::{Class, Kind, Tag, Width};
use frothc_targets::GpioRegisters;

/// Whether a word changes nothing and calls nothing, though it may throw.
pub fn is_pure(word: Primitive) -> bool {
    use Primitive::*;
    Binary::of_word(word).is_some()
        || comparison(word).is_some()
        || matches!(word, Choose | ToAux | FromAux | CopyAux | SetKind)
        || matches!(word, DivMod | Divide | Modulo | IsZero | Not | Min | Max | Invert)
        || matches!(word, QuoteLength | StringLength | BufferLength | ArrayLength)
        || matches!(word, QuoteAt | StringAt | BufferAt | ArrayAt)
}

/// Whether a word takes a few instructions, and calls nothing that may throw.
pub fn is_open_coded(cx: &Context, word: Primitive) -> bool {
    use Primitive::*;
    match word {
        BufferPut | ArrayPut | BufferAddress | Millis | Micros | HoldEvents | StringEqual => true,
        PinRead | PinWrite => cx.traits.gpio.is_some(),
        Fetch | FetchHalf | FetchByte | Store | StoreHalf | StoreByte => cx.traits.direct_memory,
        _ => is_pure(word),
    }
}

fn comparison(word: Primitive) -> Option<Condition> {
    Some(match word {
        Primitive::Equal => Condition::Equal,
        Primitive::NotEqual => Condition::NotEqual,
        Primitive::Less => Condition::Less,
        Primitive::Greater => Condition::Greater,
        Primitive::LessOrEqual => Condition::LessOrEqual,
        Primitive::GreaterOrEqual => Condition::GreaterOrEqual,
        Primitive::Below => Condition::Below,
        _ => return None,
    })
}

impl Builder<'_> {
    pub(super) fn word(&mut self, path: &mut Path, word: Primitive, site: SiteId) -> Attempt {
        use Primitive::*;
        let signature = word.signature();
        self.hold_aux(path, usize::from(matches!(word, FromAux | CopyAux)), word.slot())?;
        let mut operands = self.pop(path, signature.operands().len(), word.slot())?;
        for (&item, &kind) in operands.iter().zip(signature.operands()) {
            if let Some(&class) = Class::ALL.get(kind.0 as usize) {
                self.require_class(path, item, class, word.slot())?;
            }
        }
        let args: Vec<_> = operands.iter().map(|item| item.bits).collect();
        operands.resize(MAX_OPERANDS, Item::number(Operand::ZERO));
        let (a, b, c) = (operands[0], operands[1], operands[2]);
        let result = match word {
            ToAux => {
                path.aux.push(a);
                None
            }
            FromAux => path.aux.pop(),
            CopyAux => path.aux.last().copied(),
            Choose => Some(self.choose(path, a.bits, b, c)?),
            SetKind => Some(self.with_kind(a, b.bits).ok_or(Stop::delegate(site))?),
            Get => Some(self.get(path, a.bits)),
            DivMod | Divide | Modulo => {
                let trap = Trap::new(Error::DIVZERO, word.slot());
                self.trap_if(path, Condition::Equal, b.bits, Operand::ZERO, trap);
                let results = self.emit(path, Op::DivMod, &args, 2);
                path.data.extend((word != Divide).then(|| Item::number(results[0])));
                (word != Modulo).then(|| Item::number(results[1]))
            }
            _ => {
                let bits = (self.arithmetic(path, word, a, b))
                    .or_else(|| self.element(path, word, [a, b, c]))
                    .or_else(|| self.string(path, word, [a, b]))
                    .or_else(|| self.device(path, word, a.bits, b.bits))
                    .or_else(|| self.on_registers(path, word, a.bits))
                    .unwrap_or_else(|| self.compute(path, Op::Service(Request::Leaf(word)), &args));
                match signature.leaves {
                    Leaves::One(class) => Some(Item::tagged(bits, Tag::of(class))),
                    _ => None,
                }
            }
        };
        path.data.extend(result);
        Ok(())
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

    fn arithmetic(&mut self, path: &Path, word: Primitive, a: Item, b: Item) -> Option<Operand> {
        let width = self.function.width;
        let (all_ones, zero) = (Operand::Const(width.flag(true)), Operand::ZERO);
        let (condition, args) = match (word, Binary::of_word(word)) {
            (_, Some(op)) if op.is_shift() => {
                let mask = Operand::Const(width.bits() as usize - 1);
                let count = self.binary(path, Binary::And, b.bits, mask);
                return Some(self.binary(path, op, a.bits, count));
            }
            (_, Some(op)) => return Some(self.binary(path, op, a.bits, b.bits)),
            (Primitive::Invert, _) => {
                return Some(self.binary(path, Binary::Xor, a.bits, all_ones));
            }
            (Primitive::IsZero | Primitive::Not, _) => {
                (Condition::Equal, [a.bits, zero, all_ones, zero])
            }
            (Primitive::Min, _) => (Condition::Less, [a.bits, b.bits, a.bits, b.bits]),
            (Primitive::Max, _) => (Condition::Greater, [a.bits, b.bits, a.bits, b.bits]),
            _ => {
                let condition = comparison(word)?;
                let [x, y] = if condition.is_equality() {
                    self.identities(path, a, b)
                } else {
                    [a.bits, b.bits]
                };
                (condition, [x, y, all_ones, zero])
            }
        };
        Some(self.select(path, condition, args))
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
        a: Operand,
        b: Operand,
    ) -> Option<Operand> {
        use Primitive::*;
        let access = match word {
            PinRead | PinWrite => return Some(self.pin(path, word, self.cx.traits.gpio?, a, b)),
            Micros => {
                let counter = Operand::Const(self.cx.traits.microseconds?.0);
                return Some(self.access(path, Place::cell(Region::Device, 0), counter, None));
            }
            _ if !self.cx.traits.direct_memory => return None,
            Fetch | Store => Access::Cell,
            FetchHalf | StoreHalf => Access::Half,
            FetchByte | StoreByte => Access::Byte,
            _ => return None,
        };
        let place = Place { region: Region::Device, access, offset: 0 };
        let is_store = matches!(word, Store | StoreHalf | StoreByte);
        let (address, stored) = if is_store { (b, Some(a)) } else { (a, None) };
        if self.function.width == Width::Bits32 && access != Access::Byte {
            let mask = Operand::Const(place.bytes(Width::Bits32) - 1);
            let stray = self.binary(path, Binary::And, address, mask);
            let trap = Trap::because(Reason::BadAddress, word.slot());
            self.trap_if(path, Condition::NotEqual, stray, Operand::ZERO, trap);
        }
        Some(self.access(path, place, address, stored))
    }

    fn pin(
        &mut self,
        path: &mut Path,
        word: Primitive,
        gpio: GpioRegisters,
        pin: Operand,
        level: Operand,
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
        if word == Primitive::PinRead {
            let levels = self.access(path, register, Operand::Const(gpio.input.0), None);
            let shifted = self.binary(path, Binary::ShiftRight, levels, pin);
            return self.binary(path, Binary::And, shifted, one);
        }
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
