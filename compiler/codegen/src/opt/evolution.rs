//! How the values of a loop change from turn to turn, and how many turns it takes.

use super::interval::Interval;
use super::linear::Linear;
use super::nest::{Facts, Shape};
use crate::ir::{Binary, BlockId, Condition, End, Function, Op, Operand, Var};
use froth_runtime::value::Width;
use rustc_hash::{FxHashMap, FxHashSet};

/// A longer sum is cheaper to leave as the program wrote it.
const MAX_TERMS: usize = 4;

/// A value that is `first + step * k` in turn `k`. Both are known before the loop.
#[derive(Clone, Debug)]
pub struct Evolution {
    pub first: Linear,
    pub step: Linear,
    /// The parameters of the header that it is computed from, a bit for each position.
    pub sources: u64,
    /// How many instructions that takes, apart from adding constants.
    pub cost: usize,
}

/// The test at the bottom of a loop whose turns are known before it starts. Other ways out of
/// the loop may still cut it short.
pub struct Count {
    pub latch: BlockId,
    /// Which edge of the latch goes round again.
    pub again: usize,
    /// One less than the number of turns, unsigned.
    pub repeats: Linear,
    /// An upper bound on that.
    pub most: u64,
    /// The sources of what the test reads.
    pub sources: u64,
}

pub struct Evolutions<'a> {
    facts: &'a Facts,
    shape: &'a Shape,
    width: Width,
    defined: FxHashSet<Var>,
    known: FxHashMap<Var, Evolution>,
}

impl Evolution {
    fn fixed(first: Linear) -> Self {
        Self { step: first.zero(), first, sources: 0, cost: 0 }
    }

    /// Its value after so many repeats, for which `block` may get instructions.
    pub fn after(&self, repeats: &Linear, function: &mut Function, block: BlockId) -> Linear {
        &self.first + &self.step.times(repeats, function, block)
    }
}

impl Count {
    pub fn turns(&self) -> Option<usize> {
        self.repeats.constant().map(|_| self.most as usize + 1)
    }

    pub fn exit(&self, function: &Function) -> BlockId {
        function.edge((self.latch, 1 - self.again)).to
    }
}

impl<'a> Evolutions<'a> {
    /// May add pure instructions to the preheader.
    pub fn new(function: &mut Function, facts: &'a Facts, shape: &'a Shape) -> Self {
        let (width, defined) = (function.width, shape.defined(function));
        let mut this = Self { facts, shape, width, defined, known: FxHashMap::default() };
        // First each parameter stands for itself, to find those that a turn only adds to.
        let params = function.blocks[shape.header].params.clone();
        for &param in &params {
            this.known.insert(param, Evolution::fixed(Linear::of(width, param.into())));
        }
        this.propagate(function, false);
        let induction = |(index, &param): (usize, &Var)| {
            let [first, next] = [shape.preheader, shape.back]
                .map(|from| Some(this.of(function.edge((from, 0)).args[index])?.first));
            let step = &next? - &Linear::of(width, param.into());
            let is_fixed = step.terms.iter().all(|(var, _)| !this.defined.contains(var));
            let sources = 1u64.checked_shl(index as u32).filter(|_| is_fixed)?;
            Some((param, Evolution { first: first?, step, sources, cost: 0 }))
        };
        this.known = params.iter().enumerate().filter_map(induction).collect();
        this.propagate(function, true);
        this
    }

    fn propagate(&mut self, function: &mut Function, with_products: bool) {
        for &id in &self.shape.found.blocks {
            for index in 0..function.blocks[id].insts.len() {
                let inst = &function.blocks[id].insts[index];
                let (Op::Binary(op), &[a, b], &[result]) =
                    (inst.op, &inst.args[..], &inst.results[..])
                else {
                    continue;
                };
                let Some((x, y)) = self.of(a).zip(self.of(b)) else { continue };
                let (sources, is_offset) =
                    (x.sources | y.sources, op == Binary::Add && b.var().is_none());
                let cost = (x.cost + y.cost + usize::from(!is_offset)).min(u8::MAX.into());
                let (first, step) = match (op, b.constant()) {
                    (Binary::Add, _) => (&x.first + &y.first, &x.step + &y.step),
                    (Binary::Subtract, _) => (&x.first - &y.first, &x.step - &y.step),
                    (Binary::ShiftLeft, Some(by)) => (&x.first * (1 << by), &x.step * (1 << by)),
                    (Binary::Multiply, by) if with_products || by.is_some() => {
                        let (varying, fixed) = if y.step.is_zero() { (x, y) } else { (y, x) };
                        if !fixed.step.is_zero() {
                            continue;
                        }
                        let mut scale =
                            |it: &Linear| it.times(&fixed.first, function, self.shape.preheader);
                        (scale(&varying.first), scale(&varying.step))
                    }
                    _ => continue,
                };
                if first.terms.len().max(step.terms.len()) <= MAX_TERMS {
                    self.known.insert(result, Evolution { first, step, sources, cost });
                }
            }
        }
    }

    pub fn of(&self, operand: Operand) -> Option<Evolution> {
        let fixed = |operand| Linear::of(self.width, operand);
        match operand.var() {
            Some(var) if self.defined.contains(&var) => self.known.get(&var).cloned(),
            var => Some(Evolution::fixed(match var.and_then(|var| self.facts.sums[var]) {
                Some((base, offset)) => &fixed(base.into()) + offset as isize,
                None => fixed(operand),
            })),
        }
    }

    /// The evolution of a variable that does change.
    pub fn varying(&self, operand: Operand) -> Option<&Evolution> {
        self.known.get(&operand.var()?).filter(|evolution| !evolution.step.is_zero())
    }

    /// The value of an operand that does not change.
    pub fn fixed(&self, operand: Operand) -> Option<Linear> {
        self.of(operand).filter(|evolution| evolution.step.is_zero()).map(|it| it.first)
    }

    /// What the sum could be before the loop, if no arithmetic wrapped.
    fn unwrapped(&self, sum: &Linear) -> Option<(i64, i64)> {
        let offset = sum.offset as i64;
        sum.terms.iter().try_fold((offset, offset), |(low, high), &(var, factor)| {
            let range = self.facts.ranges.at(self.shape.preheader, var.into());
            let [a, b] = [range.low, range.high].map(|end| end * factor as i64);
            let ends = (low.checked_add(a.min(b))?, high.checked_add(a.max(b))?);
            (!range.is_empty()).then_some(ends)
        })
    }

    /// Its range before the loop, if the sum is sure not to wrap.
    fn exact(&self, sum: &Linear) -> Option<Interval> {
        let any = Interval::any(self.width);
        let (low, high) = self.unwrapped(sum)?;
        (any.low <= low && high <= any.high).then_some(Interval::new(low, high))
    }

    pub fn range(&self, sum: &Linear) -> Interval {
        self.exact(sum).unwrap_or(Interval::any(self.width))
    }

    /// Whether `a <= b` is sure to hold before the loop.
    fn is_ordered(&self, a: &Linear, b: &Linear) -> bool {
        if self.range(a).high <= self.range(b).low {
            return true;
        }
        if self.exact(a).is_none() || self.exact(b).is_none() {
            return false;
        }
        let holds = |condition, x: Var, y: Var| {
            self.facts.ranges.decide(self.shape.preheader, condition, x.into(), y.into())
                == Some(true)
        };
        match (&a.terms[..], &b.terms[..], a.offset - b.offset) {
            (x, y, ..=0) if x == y => true,
            (&[(x, 1)], &[(y, 1)], ..=0) => holds(Condition::LessOrEqual, x, y),
            (&[(x, 1)], &[(y, 1)], 1) => holds(Condition::Less, x, y),
            _ => false,
        }
    }

    /// May add pure instructions to the preheader.
    pub fn count(&self, function: &mut Function) -> Option<Count> {
        let (latch, again) = self.facts.cfg().only_entry(self.shape.back)?;
        let End::Branch(condition, [a, b], ref edges) = function.blocks[latch].end else {
            return None;
        };
        let is_bare = function.blocks[self.shape.back].insts.iter().all(|inst| inst.op.is_pure());
        if !is_bare || self.shape.contains(edges[1 - again].to) {
            return None;
        }
        let condition = if again == 0 { condition } else { condition.negated() };
        let (condition, index, limit) = match self.varying(a) {
            Some(index) => (condition, index, self.fixed(b)?),
            None => (condition.swapped(), self.varying(b)?, self.fixed(a)?),
        };
        let (repeats, most) = self.repeats(function, condition, index, &limit)?;
        let most = repeats.constant().map_or(most, |it| self.width.wrap(it as usize) as u64);
        Some(Count { latch, again, repeats, most, sources: index.sources })
    }

    /// How many turns in a row the condition holds for, and a bound on that.
    fn repeats(
        &self,
        function: &mut Function,
        condition: Condition,
        index: &Evolution,
        limit: &Linear,
    ) -> Option<(Linear, u64)> {
        use Condition::*;
        let (width, before) = (self.width, self.shape.preheader);
        let (first, step, any) = (&index.first, index.step.constant()?, Interval::any(width));
        let (limits, size) = (self.range(limit), step.abs());
        let is_natural = limits.is_natural() && self.range(first).is_natural();
        let is_inclusive = match (condition, step > 0) {
            (NotEqual, _) => {
                let distance = &(limit - first) * step.signum();
                return match distance.constant() {
                    Some(distance @ 0..) if distance % size == 0 => {
                        Some((Linear::number(width, distance / size), 0))
                    }
                    _ if size == 1 => {
                        let bound = self.exact(&distance).filter(|range| range.is_natural());
                        Some((distance, bound.map_or(2 * any.high + 1, |it| it.high) as u64))
                    }
                    _ => None,
                };
            }
            (Below, true) if size == 1 && !is_natural => {
                let [low, high, distance] =
                    [first, limit, &(limit - first)].map(|it| it.emit(function, before));
                let repeats = function.compute(
                    before,
                    Op::Select(Below),
                    &[low, high, distance, Operand::ZERO],
                );
                let most = if limits.is_natural() { limits.high } else { 2 * any.high + 1 };
                return Some((Linear::of(width, repeats), most as u64));
            }
            _ if condition.is_unsigned() && !(is_natural && step > 0) => return None,
            (Less | Below, true) | (Greater, false) => false,
            (LessOrEqual | BelowOrEqual, true) | (GreaterOrEqual, false) => true,
            _ => return None,
        };
        // The index must pass the limit before it wraps.
        let overshoot = size as i64 - i64::from(!is_inclusive);
        let room = if step > 0 { any.high - limits.high } else { limits.low - any.low };
        if room < overshoot {
            return None;
        }
        let stop = limit + if is_inclusive { step.signum() } else { 0 };
        let (low, high) = if step > 0 { (first, &stop) } else { (&stop, first) };
        let longest = (self.range(high).high - self.range(low).low).max(0) as u64;
        let (distance, most) = (high - low, longest.div_ceil(size as u64));
        if low.constant().is_some() && high.constant().is_some() {
            return Some((Linear::number(width, most as isize), most));
        }
        let is_ordered = self.is_ordered(low, high);
        if is_ordered && size == 1 {
            return Some((distance, most));
        }
        if size.count_ones() > 1 {
            return None;
        }
        // The limit leaves room for this sum, as it does for the index.
        let rounded = (&distance + (size - 1)).emit(function, before);
        let shift = Operand::Const(size.ilog2() as usize);
        let mut repeats =
            function.compute(before, Op::Binary(Binary::ShiftRight), &[rounded, shift]);
        if !is_ordered {
            let [low, high] = [low, high].map(|end| end.emit(function, before));
            repeats =
                function.compute(before, Op::Select(Less), &[low, high, repeats, Operand::ZERO]);
        }
        Some((Linear::of(width, repeats), most))
    }
}
