//! Which constants fit in an instruction, and what the others cost.

use super::inst::Alu;
use crate::native::ir::{Binary, Condition, Op};
use crate::native::machine::legalize::Use;
use froth_runtime::value::Addr;

/// The width of the immediate of arithmetic, loads and stores.
const IMMEDIATE_BITS: u32 = 12;

/// Whether a signed field of this width can hold `value`.
pub fn fits(value: i32, bits: u32) -> bool {
    matches!(value >> (bits - 1), 0 | -1)
}

pub fn is_immediate(value: i32) -> bool {
    fits(value, IMMEDIATE_BITS)
}

/// What `lui` and then `addi` take to make `value`.
pub fn split(value: i32) -> (i32, i32) {
    let lower = value << (32 - IMMEDIATE_BITS) >> (32 - IMMEDIATE_BITS);
    (value.wrapping_sub(lower), lower)
}

/// The offset of `address` from `gp`, if a load or a store can reach it so.
pub fn from_globals(globals: Addr, address: i32) -> Option<i32> {
    Some(address.wrapping_sub(globals.0 as i32)).filter(|&offset| is_immediate(offset))
}

/// The two shifts that clear the bits outside a mask, if it covers one end of the cell.
pub fn mask_by_shifts(mask: i32) -> Option<([Alu; 2], i32)> {
    match (mask.leading_zeros(), mask.trailing_zeros(), mask.count_zeros()) {
        (_, _, 0 | 32) => None,
        (high, _, all) if high == all => Some(([Alu::Sll, Alu::Srl], high as i32)),
        (_, low, all) if low == all => Some(([Alu::Srl, Alu::Sll], low as i32)),
        _ => None,
    }
}

/// The same test against zero, which has a register of its own.
pub fn against_zero(condition: Condition, value: i32) -> Option<Condition> {
    use Condition::*;
    match (condition, value) {
        (_, 0) => Some(condition),
        (Less, 1) => Some(LessOrEqual),
        (GreaterOrEqual, 1) => Some(Greater),
        (Below, 1) => Some(Equal),
        (AboveOrEqual, 1) => Some(NotEqual),
        (Greater, -1) => Some(GreaterOrEqual),
        (LessOrEqual, -1) => Some(Less),
        _ => None,
    }
}

/// A multiplier whose high product, shifted right, is the quotient by a constant, rounded down.
/// A multiplier that reads as negative stands for one 2^32 greater.
pub struct Reciprocal {
    pub multiplier: i32,
    pub shift: i32,
}

impl Reciprocal {
    /// Granlund and Montgomery's: the smallest shift at which the error cannot reach a quotient.
    pub fn of(divisor: i32) -> Option<Self> {
        let divisor = u64::try_from(divisor)
            .ok()
            .filter(|&divisor| divisor > 2 && !divisor.is_power_of_two())?;
        (0..31).find_map(|shift| {
            let scale = 1_u64 << (32 + shift);
            let multiplier = scale.div_ceil(divisor);
            let is_exact = multiplier * divisor - scale <= 2 << shift;
            is_exact.then_some(Self { multiplier: multiplier as i32, shift })
        })
    }
}

/// The instructions that a use saves if its constant is already in a register.
pub fn saving(globals: Addr, place: Use, bits: usize) -> u32 {
    let value = bits as i32;
    let (upper, lower) = split(value);
    let to_make = u32::from(upper != 0) + u32::from(lower != 0);
    match place {
        Use::Compared(condition) if against_zero(condition, value).is_some() => 0,
        Use::Operand(Op::Binary(Binary::Multiply | Binary::Subtract), _) => to_make,
        Use::Operand(Op::Binary(_) | Op::Select(_), 1) if is_immediate(value) => 0,
        Use::Operand(Op::Binary(Binary::And), _) if mask_by_shifts(value).is_some() => 1,
        // Selection must still see these as constants.
        Use::Operand(Op::Select(_), 2..) | Use::Operand(Op::DivMod, 1) => 0,
        Use::Operand(Op::Load(_), 0) | Use::Operand(Op::Store(_), 1) => {
            u32::from(from_globals(globals, value).is_none())
        }
        _ => to_make,
    }
}
