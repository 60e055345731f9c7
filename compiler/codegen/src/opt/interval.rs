//! Ranges of signed cells, and arithmetic on them.

use crate::ir::{Binary, Condition};
use froth_runtime::value::Width;
use std::cmp::Ordering;

/// Both ends are included. It is empty if they cross.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Interval {
    pub low: i64,
    pub high: i64,
}

impl Default for Interval {
    fn default() -> Self {
        Self::EMPTY
    }
}

impl Interval {
    pub const EMPTY: Self = Self { low: i32::MAX as i64 + 1, high: i32::MIN as i64 - 1 };

    pub const fn new(low: i64, high: i64) -> Self {
        if low <= high { Self { low, high } } else { Self::EMPTY }
    }

    pub fn any(width: Width) -> Self {
        let high = (1 << (width.bits() - 1)) - 1;
        Self::new(!high, high)
    }

    pub fn of(width: Width, bits: usize) -> Self {
        Self::new(width.signed(bits) as i64, width.signed(bits) as i64)
    }

    pub fn is_empty(self) -> bool {
        self.low > self.high
    }

    pub fn is_natural(self) -> bool {
        self.low >= 0
    }

    pub fn only(self) -> Option<i64> {
        (self.low == self.high).then_some(self.low)
    }

    pub fn union(self, other: Self) -> Self {
        Self::new(self.low.min(other.low), self.high.max(other.high))
    }

    fn within(self, low: i64, high: i64) -> Self {
        Self::new(self.low.max(low), self.high.min(high))
    }

    /// The smallest mask that covers a natural interval.
    pub fn mask(self) -> i64 {
        (self.high as u64 + 1).next_power_of_two() as i64 - 1
    }

    fn corners(self, other: Self, op: impl Fn(i64, i64) -> i64) -> Self {
        let pairs =
            [self.low, self.high].into_iter().flat_map(|a| [(a, other.low), (a, other.high)]);
        pairs.map(|(a, b)| Self::new(op(a, b), op(a, b))).fold(Self::EMPTY, Self::union)
    }

    pub fn binary(op: Binary, width: Width, a: Self, b: Self) -> Self {
        if a.is_empty() || b.is_empty() {
            return Self::EMPTY;
        }
        let (any, count) = (Self::any(width), b.within(0, width.bits() as i64 - 1));
        let exact = match op {
            _ if op.is_shift() && count.is_empty() => any,
            Binary::Add => a.corners(b, |a, b| a + b),
            Binary::Subtract => a.corners(b, |a, b| a - b),
            Binary::Multiply => a.corners(b, |a, b| a * b),
            Binary::ShiftLeft => a.corners(count, |a, count| a << count),
            Binary::ShiftRight if !a.is_natural() => Self::new(0, (2 * any.high + 1) >> count.low),
            Binary::ShiftRight | Binary::ShiftRightSigned => {
                a.corners(count, |a, count| a >> count)
            }
            Binary::And => {
                let bound =
                    [a, b].into_iter().filter(|side| side.is_natural()).map(|side| side.high).min();
                bound.map_or(any, |high| Self::new(0, high))
            }
            Binary::Or | Binary::Xor if a.union(b).is_natural() => Self::new(0, a.union(b).mask()),
            Binary::Or | Binary::Xor => any,
        };
        if any.union(exact) == any { exact } else { any }
    }

    /// The remainder and the quotient.
    pub fn divide(width: Width, a: Self, b: Self) -> [Self; 2] {
        if a.is_empty() || b.is_empty() {
            return [Self::EMPTY; 2];
        }
        let largest = (b.low.abs().max(b.high.abs()) - 1).max(0);
        let remainder = Self::new(-largest, largest).within(a.low.min(0), a.high.max(0));
        [remainder, if b.low > 0 { a.corners(b, |a, b| a / b) } else { Self::any(width) }]
    }

    /// What is left of this once it is known to stand in `condition` to `other`.
    pub fn given(self, condition: Condition, other: Self) -> Self {
        use Condition::*;
        let (low, high) = (self.low, self.high);
        match condition {
            _ if other.is_empty() => Self::EMPTY,
            Equal => self.within(other.low, other.high),
            NotEqual if other.only() == Some(low) => self.within(low + 1, high),
            NotEqual if other.only() == Some(high) => self.within(low, high - 1),
            Less => self.within(low, other.high - 1),
            LessOrEqual => self.within(low, other.high),
            Greater => self.within(other.low + 1, high),
            GreaterOrEqual => self.within(other.low, high),
            Below if other.is_natural() => self.within(0, other.high - 1),
            BelowOrEqual if other.is_natural() => self.within(0, other.high),
            Above if self.union(other).is_natural() => self.given(Greater, other),
            AboveOrEqual if self.union(other).is_natural() => self.given(GreaterOrEqual, other),
            _ => self,
        }
    }

    /// Whether the condition holds between any value of this and any of `other`, or for none.
    pub fn decide(self, condition: Condition, other: Self) -> Option<bool> {
        if condition.is_unsigned() && !self.union(other).is_natural() {
            // As unsigned numbers, the negative ones are the greatest.
            let order = match (self.is_natural(), other.is_natural()) {
                (true, _) if other.high < 0 => Ordering::Less,
                (_, true) if self.high < 0 => Ordering::Greater,
                _ => return None,
            };
            return Some(condition.accepts(order));
        }
        verdict(condition, ORDERS.map(|order| self.can_be(order, other)))
    }

    /// Whether a value of this can be ordered so against one of `other`, as signed numbers.
    pub fn can_be(self, order: Ordering, other: Self) -> bool {
        match order {
            Ordering::Less => self.low < other.high,
            Ordering::Equal => self.low <= other.high && other.low <= self.high,
            Ordering::Greater => self.high > other.low,
        }
    }
}

pub const ORDERS: [Ordering; 3] = [Ordering::Less, Ordering::Equal, Ordering::Greater];

/// Whether the condition holds, if it is the same for each of the [`ORDERS`] that is possible.
pub fn verdict(condition: Condition, possible: [bool; 3]) -> Option<bool> {
    let orders = ORDERS.into_iter().zip(possible).filter(|&(_, possible)| possible);
    let mut answers = orders.map(|(order, _)| condition.accepts(order));
    answers.next().filter(|&first| answers.all(|answer| answer == first))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::ir::Operand;
    use proptest::prelude::*;

    const WIDTH: Width = Width::Bits16;

    /// An interval and a member of it.
    fn sample() -> impl Strategy<Value = (Interval, usize)> {
        let end = || prop_oneof![-20i16..20, any::<i16>(), Just(i16::MIN), Just(i16::MAX)];
        [end(), end(), end()].prop_map(|mut ends| {
            ends.sort();
            (Interval::new(ends[0].into(), ends[2].into()), ends[1] as u16 as usize)
        })
    }

    fn holds(interval: Interval, bits: usize) -> bool {
        interval.union(Interval::of(WIDTH, bits)) == interval
    }

    proptest! {
        #![proptest_config(ProptestConfig::with_cases(4000))]
        #[test]
        fn every_result_lies_in_its_interval((a, x) in sample(), (b, y) in sample()) {
            use {Binary::*, Condition::*};
            for op in [Add, Subtract, Multiply, And, Or, Xor, ShiftLeft, ShiftRight, ShiftRightSigned] {
                let defined = !op.is_shift() || y < 16;
                prop_assert!(!defined || holds(Interval::binary(op, WIDTH, a, b), op.apply(WIDTH, x, y)), "{op:?}");
            }
            if let Ok((remainder, quotient)) = froth_runtime::arithmetic::divide(WIDTH, x, y) {
                let [remainders, quotients] = Interval::divide(WIDTH, a, b);
                prop_assert!(holds(remainders, remainder) && holds(quotients, quotient));
            }
            for condition in [Equal, Less, Greater, Below, Above].into_iter().flat_map(|c| [c, c.negated()]) {
                let is_so = condition.decide(WIDTH, Operand::Const(x), Operand::Const(y)) == Some(true);
                prop_assert!(a.decide(condition, b).is_none_or(|answer| answer == is_so));
                prop_assert!(!is_so || holds(a.given(condition, b), x), "{condition:?}");
            }
        }
    }
}
