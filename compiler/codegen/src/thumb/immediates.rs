//! Which constants fit in an instruction, and how to make the others.

use super::Isa;
use super::inst::{Data, Inst, Op, Reg, Second, Shift};
use crate::ir::{self, Binary, Condition};
use crate::machine::Literal;
use crate::machine::legalize::Use;

/// The twelve bits that stand for `value` in a 32-bit instruction: a byte that is repeated or
/// rotated.
pub fn modified(value: u32) -> Option<u32> {
    let [low, high, ..] = value.to_le_bytes().map(u32::from);
    let repeats = [(low, 1), (low, 0x0001_0001), (high, 0x0100_0100), (low, 0x0101_0101)];
    let repeated = (0..).zip(repeats).find(|&(_, (byte, times))| byte * times == value);
    repeated.map(|(kind, (byte, _))| kind << 8 | byte).or_else(|| {
        let rotation = value.leading_zeros() + 8;
        let byte = value.rotate_left(rotation);
        (byte < 0x100).then_some(rotation << 7 | byte & 0x7F)
    })
}

/// The addition or subtraction of a magnitude that adds `bits`.
pub fn addend(bits: u32) -> (Data, u32) {
    (if (bits as i32) < 0 { Data::Sub } else { Data::Add }, (bits as i32).unsigned_abs())
}

/// The two shifts that clear the bits outside a mask, if it covers one end of the cell.
pub fn mask_by_shifts(mask: u32) -> Option<([Shift; 2], u8)> {
    match (mask.leading_zeros(), mask.trailing_zeros(), mask.count_zeros()) {
        (_, _, 0 | 32) => None,
        (high, _, all) if high == all => Some(([Shift::Lsl, Shift::Lsr], high as u8)),
        (_, low, all) if low == all => Some(([Shift::Lsr, Shift::Lsl], low as u8)),
        _ => None,
    }
}

/// The same test against a neighbouring constant.
fn neighbour(condition: Condition, bits: u32) -> Option<(Condition, u32)> {
    use Condition::*;
    let signed = |step| (bits as i32).checked_add(step).map(|bits| bits as u32);
    match condition {
        Less => Some((LessOrEqual, signed(-1)?)),
        GreaterOrEqual => Some((Greater, signed(-1)?)),
        LessOrEqual => Some((Less, signed(1)?)),
        Greater => Some((GreaterOrEqual, signed(1)?)),
        Below => Some((BelowOrEqual, bits.checked_sub(1)?)),
        AboveOrEqual => Some((Above, bits.checked_sub(1)?)),
        BelowOrEqual => Some((Below, bits.checked_add(1)?)),
        Above => Some((AboveOrEqual, bits.checked_add(1)?)),
        Equal | NotEqual => None,
    }
}

/// On ARMv6-M, the cycles that a loop saves by having a constant in a spare register.
pub fn saving(place: Use, bits: usize) -> u32 {
    let bits = bits as u32;
    let needs_none = match place {
        Use::Compared(condition) => Isa::Basic.comparison(condition, bits).is_some(),
        Use::Operand(ir::Op::Binary(Binary::Add), _) => addend(bits).1 < 0x100,
        Use::Operand(ir::Op::Binary(Binary::And), _) => mask_by_shifts(bits).is_some(),
        Use::Operand(ir::Op::Binary(Binary::Xor), _) => bits == u32::MAX,
        Use::Operand(op, _) => op == ir::Op::DivMod,
    };
    if needs_none { 0 } else { u32::from(Isa::Basic.cycles_to_make(bits)) - 1 }
}

impl Isa {
    /// One instruction that compares a register with `bits`, and what to ask of it then.
    pub fn comparison(self, condition: Condition, bits: u32) -> Option<(Condition, Op)> {
        let tests = || std::iter::once((condition, bits)).chain(neighbour(condition, bits));
        let plain = |(condition, bits)| (condition, Op::Compare(Second::Immediate(bits)));
        let wide = |test @ (condition, bits): (Condition, u32)| match modified(bits) {
            Some(_) => Some(plain(test)),
            None => modified(bits.wrapping_neg())
                .map(|_| (condition, Op::CompareNegated(bits.wrapping_neg()))),
        };
        let narrow = tests().find(|&(_, bits)| bits < 0x100).map(plain);
        narrow.or_else(|| tests().find_map(wide).filter(|_| self == Self::Thumb2))
    }

    /// The one or two instructions that put `bits` in a register. Thumb-2 code has no pools: a load
    /// from flash takes as long as two moves, or far longer if it misses the cache.
    pub fn constant(self, to: Reg, bits: u32) -> impl Iterator<Item = Inst> {
        let (set, zeros) = (|bits| Op::Set(Second::Immediate(bits)), bits.trailing_zeros());
        let (first, second) = match self {
            _ if bits < 0x100 => (set(bits), None),
            Self::Thumb2 if modified(bits).is_some() => (set(bits), None),
            Self::Thumb2 if modified(!bits).is_some() => {
                (Op::SetInverted(Second::Immediate(!bits)), None)
            }
            Self::Thumb2 => (
                Op::SetLow(bits as u16),
                (bits > 0xFFFF).then_some(Op::SetHigh((bits >> 16) as u16)),
            ),
            Self::Basic if bits >> zeros < 0x100 => {
                (set(bits >> zeros), Some(Op::Set(Second::Shifted(Shift::Lsl, zeros as u8))))
            }
            Self::Basic if !bits < 0x100 => (set(!bits), Some(Op::SetInverted(Second::Register))),
            Self::Basic => (Op::Literal(Literal::Cell(bits as usize)), None),
        };
        std::iter::once(Inst::new(first, &[to])).chain(second.map(|op| Inst::new(op, &[to, to])))
    }

    pub fn cycles_to_make(self, bits: u32) -> u8 {
        let cycles = |inst: Inst| if let Op::Literal(_) = inst.op { 2 } else { 1 };
        self.constant(Reg(0), bits).map(cycles).sum()
    }
}
