//! Algebra on cells. Constants go to the right, and a subtraction of one becomes an addition.

use super::simplify::Simplifier;
use crate::ir::Binary::{self, *};
use crate::ir::Operand::{self, Const};
use crate::ir::{Condition, Op, Operands};
use froth_runtime::arithmetic;

pub type Test = (Condition, Operand, Operand);

impl Simplifier<'_> {
    pub fn binary(&mut self, op: Binary, a: Operand, b: Operand) -> Operand {
        let rewritten = match (a, b) {
            (Const(_), Const(_)) => None,
            (Const(_), _) if op.commutes() => Some(self.binary(op, b, a)),
            (Const(0), _) if op.is_shift() => Some(a),
            (_, Const(constant)) => self.binary_with_constant(op, a, constant),
            _ if a == b && matches!(op, And | Or) => Some(a),
            _ if a == b && matches!(op, Subtract | Xor) => Some(Const(0)),
            _ => self.range_test(op, a, b),
        };
        let operands = if op.commutes() && b < a { [b, a] } else { [a, b] };
        rewritten.unwrap_or_else(|| self.value(Op::Binary(op), &operands))
    }

    fn binary_with_constant(&mut self, op: Binary, a: Operand, constant: usize) -> Option<Operand> {
        let (width, all_ones) = (self.width, self.width.flag(true));
        let apply = |op: Binary, x, y| Const(op.apply(width, x, y));
        if let Some((test, x, y)) = self.choice(a) {
            return Some(self.select(test, apply(op, x, constant), apply(op, y, constant)));
        }
        Some(match (op, constant, self.with_constant(a, op)) {
            (Multiply | And, 0, _) => Const(0),
            (_, 0, _) => a,
            (And, ..) if constant == all_ones => a,
            (Or, ..) if constant == all_ones => Const(all_ones),
            (Subtract, ..) => self.binary(Add, a, apply(Subtract, 0, constant)),
            (Multiply, ..) if constant == all_ones => self.binary(Subtract, Const(0), a),
            (Multiply, ..) if constant.is_power_of_two() => {
                self.binary(ShiftLeft, a, Const(constant.ilog2() as usize))
            }
            (_, _, Some((x, inner))) if op.commutes() => {
                self.binary(op, x, apply(op, inner, constant))
            }
            (_, _, Some((x, inner)))
                if op.is_shift() && inner + constant < width.bits() as usize =>
            {
                self.binary(op, x, Const(inner + constant))
            }
            _ => return None,
        })
    }

    /// The test and the two constants that `operand` is chosen from.
    fn choice(&self, operand: Operand) -> Option<(Test, usize, usize)> {
        match self.definition(operand)? {
            (Op::Select(condition), &[a, b, Const(x), Const(y)]) => Some(((condition, a, b), x, y)),
            _ => None,
        }
    }

    /// The test that makes `operand` true, if it is a flag.
    fn flag(&self, operand: Operand) -> Option<Test> {
        let (test, yes, no) = self.choice(operand)?;
        (yes == self.width.flag(true) && no == 0).then_some(test)
    }

    /// A test for both ends of a range is one unsigned comparison.
    fn range_test(&mut self, op: Binary, a: Operand, b: Operand) -> Option<Operand> {
        let (mut subject, mut low, mut high) = (None, None, None);
        for (condition, x, bound) in [self.flag(a)?, self.flag(b)?] {
            let bound = self.width.signed(bound.constant()?);
            match if op == Or { condition.negated() } else { condition } {
                _ if *subject.get_or_insert(x) != x || !matches!(op, And | Or) => return None,
                Condition::Greater => low = Some(bound + 1),
                Condition::GreaterOrEqual => low = Some(bound),
                Condition::Less => high = Some(bound - 1),
                Condition::LessOrEqual => high = Some(bound),
                _ => return None,
            }
        }
        let (low, high) = low.zip(high).filter(|(low, high)| low <= high)?;
        let offset = self.binary(Subtract, subject?, Const(self.width.wrap(low as usize)));
        let condition = if op == Or { Condition::Above } else { Condition::BelowOrEqual };
        let test = (condition, offset, Const((high - low) as usize));
        Some(self.select(test, Const(self.width.flag(true)), Const(0)))
    }

    pub fn select(&mut self, (condition, a, b): Test, x: Operand, y: Operand) -> Operand {
        let (condition, a, b) = self.test(condition, a, b);
        if x == Const(0) && y.constant().is_some() {
            return self.value(Op::Select(condition.negated()), &[a, b, y, x]);
        }
        self.value(Op::Select(condition), &[a, b, x, y])
    }

    /// A test of a flag is the test that made the flag.
    pub fn test(&self, condition: Condition, a: Operand, b: Operand) -> Test {
        if a.constant().is_some() && b.var().is_some() {
            return self.test(condition.swapped(), b, a);
        }
        let Some((inner, x, y)) = self.choice(a) else { return (condition, a, b) };
        match [x, y].map(|chosen| condition.decide(self.width, Const(chosen), b)) {
            [Some(true), Some(false)] => inner,
            [Some(false), Some(true)] => (inner.0.negated(), inner.1, inner.2),
            [Some(_), Some(_)] => (condition, Const(x), b),
            _ => (condition, a, b),
        }
    }

    /// The remainder and the quotient, where they need no division.
    pub fn divide(&mut self, a: Operand, b: Operand) -> Option<Operands> {
        let (divisor, bits) = (b.constant()?, self.width.bits() as usize);
        let results = if let Some(dividend) = a.constant() {
            let (remainder, quotient) = arithmetic::divide(self.width, dividend, divisor).ok()?;
            [Const(remainder), Const(quotient)]
        } else if divisor == 1 {
            [Const(0), a]
        } else if divisor.is_power_of_two() && self.width.signed(divisor) > 0 {
            // Adding `divisor - 1` to a negative dividend makes the shift round toward zero.
            let shift = divisor.ilog2() as usize;
            let sign =
                if shift == 1 { a } else { self.binary(ShiftRightSigned, a, Const(bits - 1)) };
            let bias = self.binary(ShiftRight, sign, Const(bits - shift));
            let biased = self.binary(Add, a, bias);
            let low_bits = self.binary(And, biased, Const(divisor - 1));
            [
                self.binary(Subtract, low_bits, bias),
                self.binary(ShiftRightSigned, biased, Const(shift)),
            ]
        } else {
            return None;
        };
        Some(results[..].into())
    }
}
