//! Comparisons, and the flags that make them needless.
//!
//! Allocation puts nothing before a branch that has no operands, so that finds the flags as the
//! instruction before it left them.

use super::{Selected, Selector};
use crate::ir::Operand::{self, Const};
use crate::ir::{Binary, Block, Condition, End, Op};
use crate::machine::Operand as Register;
use crate::machine::legalize::ends_in_poll;
use crate::thumb::inst::{Flags, Op as Thumb, Second};

const WITH_ZERO: Thumb = Thumb::Compare(Second::Immediate(0));

fn flags_of(condition: Condition) -> Flags {
    match condition {
        Condition::Equal => Flags::Eq,
        Condition::NotEqual => Flags::Ne,
        Condition::Less => Flags::Lt,
        Condition::GreaterOrEqual => Flags::Ge,
        Condition::Greater => Flags::Gt,
        Condition::LessOrEqual => Flags::Le,
        Condition::Below => Flags::Cc,
        Condition::AboveOrEqual => Flags::Cs,
        Condition::Above => Flags::Hi,
        Condition::BelowOrEqual => Flags::Ls,
    }
}

impl Selector<'_> {
    /// A block that ends by halving a value and testing its low bit finds that bit in the carry.
    pub(super) fn tests_carry(&self, block: &Block) -> Option<Flags> {
        let [.., halved, tested] = &block.insts[..] else { return None };
        let End::Branch(condition, [flag, Operand::ZERO], _) = block.end else { return None };
        let is_match =
            matches!(halved.op, Op::Binary(Binary::ShiftRight | Binary::ShiftRightSigned))
                && tested.op == Op::Binary(Binary::ShiftLeft)
                && halved.args[0].var().is_some()
                && (halved.args[0], halved.args[1], tested.args[1])
                    == (tested.args[0], Const(1), Const(31))
                && flag == tested.results[0].into()
                && self.uses[tested.results[0]] == 1;
        match condition {
            Condition::Less if is_match => Some(Flags::Cs),
            Condition::GreaterOrEqual if is_match => Some(Flags::Cc),
            _ => None,
        }
    }

    pub(super) fn branch(
        &mut self,
        block: &Block,
        condition: Condition,
        [a, b]: [Operand; 2],
        on_carry: Option<Flags>,
    ) {
        if ends_in_poll(block) {
            return self.out.push(Selected::Poll, &[]);
        }
        let immediate = b.constant().and_then(|bits| self.isa.comparison(condition, bits as u32));
        let left = self.in_register(a);
        let is_fresh = self.out.last().is_some_and(|(op, operands)| {
            let Selected::Plain(op) = op else { return false };
            let tests_result = op.tests_result() || op == Thumb::Multiply && !self.is_wide();
            tests_result && operands[0].written() == Some(left)
        });
        let ready = on_carry.or(match immediate.filter(|&(_, op)| is_fresh && op == WITH_ZERO) {
            Some((Condition::Less, _)) => Some(Flags::Mi),
            Some((Condition::GreaterOrEqual, _)) => Some(Flags::Pl),
            Some((condition, _)) if condition.is_equality() => Some(flags_of(condition)),
            _ => None,
        });
        let flags = match (ready, immediate) {
            (Some(flags), _) => {
                self.out.keep_last();
                flags
            }
            (_, Some((condition, WITH_ZERO))) if self.is_wide() && condition.is_equality() => {
                return self
                    .out
                    .push(Selected::Branch(flags_of(condition)), &[Register::Read(left)]);
            }
            (_, Some((condition, compare))) => {
                self.push(compare, Register::Read(left), &[]);
                flags_of(condition)
            }
            (_, None) => {
                let operands = [left, self.in_register(b)].map(Register::Peek);
                self.out.push(Selected::Plain(Thumb::Compare(Second::Register)), &operands);
                flags_of(condition)
            }
        };
        self.out.push(Selected::Branch(flags), &[]);
    }
}
