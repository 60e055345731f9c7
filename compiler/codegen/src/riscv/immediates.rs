//! Which constants fit in an instruction, and what the others cost.

use super::inst::{Alu, GP, Inst, Op, Reg, ZERO};
use crate::ir::Condition;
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

/// The one or two instructions that put `value` in a register.
pub fn constant(to: Reg, value: i32, globals: Addr) -> impl Iterator<Item = Inst> {
    let add = |base, value| Some(Inst::new(Op::Immediate(Alu::Add, value), &[to, base]));
    let high = |upper| Some(Inst::new(Op::Upper(upper), &[to]));
    let insts = match (split(value), from_globals(globals, value)) {
        ((0, lower), _) => [add(ZERO, lower), None],
        ((upper, 0), _) => [high(upper), None],
        (_, Some(offset)) => [add(GP, offset), None],
        ((upper, lower), None) => [high(upper), add(to, lower)],
    };
    insts.into_iter().flatten()
}
