//! Which constants fit in an instruction, and what the others cost.

use super::inst::{Shift, Sign};
use crate::native::ir::{Binary, Condition, Op};
use crate::native::machine::legalize::Use;

/// How to get a constant into a register.
pub enum Recipe {
    Byte(u8),
    Shifted(u8, u8),
    Inverted(u8),
    FromPool,
}

pub fn recipe(bits: u32) -> Recipe {
    let zeros = bits.trailing_zeros() % u32::BITS;
    match [bits, bits >> zeros, !bits].map(u8::try_from) {
        [Ok(byte), ..] => Recipe::Byte(byte),
        [_, Ok(byte), _] => Recipe::Shifted(byte, zeros as u8),
        [.., Ok(byte)] => Recipe::Inverted(byte),
        _ => Recipe::FromPool,
    }
}

pub fn addend(bits: u32) -> Option<(Sign, u8)> {
    let sign = if (bits as i32) < 0 { Sign::Subs } else { Sign::Adds };
    Some((sign, (bits as i32).unsigned_abs().try_into().ok()?))
}

/// The two shifts that clear the bits outside a mask, if it covers one end of the cell.
pub fn mask_by_shifts(mask: u32) -> Option<([Shift; 2], u8)> {
    match (mask.leading_zeros(), mask.trailing_zeros(), mask.count_zeros()) {
        (_, _, 0 | 32) => None,
        (high, _, all) if high == all => Some(([Shift::Lsls, Shift::Lsrs], high as u8)),
        (_, low, all) if low == all => Some(([Shift::Lsrs, Shift::Lsls], low as u8)),
        _ => None,
    }
}

/// The same test against a byte, if there is one.
pub fn comparand(condition: Condition, bits: u32) -> Option<(Condition, u8)> {
    use Condition::*;
    match (condition, bits) {
        (Less, 0x100) => Some((LessOrEqual, 0xFF)),
        (GreaterOrEqual, 0x100) => Some((Greater, 0xFF)),
        (Below, 0x100) => Some((BelowOrEqual, 0xFF)),
        (AboveOrEqual, 0x100) => Some((Above, 0xFF)),
        (Greater, u32::MAX) => Some((GreaterOrEqual, 0)),
        (LessOrEqual, u32::MAX) => Some((Less, 0)),
        _ => Some((condition, bits.try_into().ok()?)),
    }
}

/// The cycles that a use saves if its constant is already in a register.
pub fn saving(place: Use, bits: usize) -> u32 {
    let bits = bits as u32;
    let to_make = if matches!(recipe(bits), Recipe::Byte(_)) { 1 } else { 2 };
    match place {
        Use::Compared(condition) if comparand(condition, bits).is_some() => 0,
        Use::Operand(Op::Binary(op), 1) if op.is_shift() => 0,
        Use::Operand(Op::Binary(Binary::Add), _) if addend(bits).is_some() => 0,
        Use::Operand(Op::Binary(Binary::And), _) if matches!(bits, 0xFF | 0xFFFF) => 0,
        Use::Operand(Op::Binary(Binary::And), _) if mask_by_shifts(bits).is_some() => 1,
        Use::Operand(Op::Binary(Binary::Xor), _) if bits == u32::MAX => 0,
        Use::Operand(Op::Binary(Binary::Subtract), 0) if bits == 0 => 0,
        // These go in fixed registers, and a move there costs a cycle too.
        Use::Operand(Op::DivMod, _) => to_make - 1,
        _ => to_make,
    }
}
