//! Works out the range of each value, and removes the checks and masks that cannot matter.

use super::interval::{Interval, ORDERS, verdict};
use crate::ir::{
    Binary, BlockId, Cfg, Condition, ENTRY, End, Function, Inst, Op, Operand, Region, Var, work,
};
use cranelift_entity::SecondaryMap;
use froth_runtime::board::Access;
use froth_runtime::value::Width;
use smallvec::SmallVec;

/// A loop's values are widened to nearby constants for this many rounds, and then all the way.
const PATIENT_ROUNDS: usize = 6;
/// From this round on, nothing is assumed of them.
const LAST_ROUND: usize = 16;
/// No object has more elements, whatever the width of a cell.
const MAX_LENGTH: i64 = 1 << 28;
/// How many joins a comparison is followed back through, and how many ways each may have.
const MAX_JOINS: usize = 2;
const MAX_WAYS: usize = 4;
/// Only the latest tests of a value are consulted, which keeps a query quick.
const MAX_TESTS: usize = 16;

pub struct Ranges {
    pub cfg: Cfg,
    width: Width,
    at_definition: SecondaryMap<Var, Interval>,
    /// How each variable compares with something, in the blocks that a branch's edge dominates.
    /// They are in the order of those blocks.
    tests: SecondaryMap<Var, Vec<(BlockId, Condition, Operand)>>,
    /// Where each variable is defined. One that is made later has no such block.
    homes: SecondaryMap<Var, Option<BlockId>>,
    /// What each way into its block gives a parameter.
    arguments: SecondaryMap<Var, Vec<Operand>>,
}

impl Ranges {
    /// Splits the function's edges, so that each outcome of a test has a block.
    pub fn new(function: &mut Function) -> Self {
        function.split_branch_edges();
        let mut this = Self {
            cfg: Cfg::new(function),
            width: function.width,
            at_definition: SecondaryMap::new(),
            tests: SecondaryMap::new(),
            homes: SecondaryMap::new(),
            arguments: SecondaryMap::new(),
        };
        let mut stops = vec![-1, 0, 1];
        for &id in &this.cfg.order {
            let block = &function.blocks[id];
            block.defined().for_each(|var| this.homes[var] = Some(id));
            for edge in this.cfg.entries[id].iter().map(|&entry| function.edge(entry)) {
                block
                    .params
                    .iter()
                    .zip(&edge.args)
                    .for_each(|(&to, &arg)| this.arguments[to].push(arg));
            }
            let constants = block.end.operands().filter_map(Operand::constant);
            stops.extend(constants.map(|bits| this.width.signed(bits) as i64));
            let Some((from, taken)) = this.cfg.only_entry(id) else { continue };
            let End::Branch(condition, [a, b], _) = function.blocks[from].end else { continue };
            let holds = if taken == 0 { condition } else { condition.negated() };
            for (subject, holds, other) in [(a, holds, b), (b, holds.swapped(), a)] {
                if let Some(var) = subject.var() {
                    this.tests[var].push((id, holds, other));
                }
            }
        }
        stops.sort_unstable();
        let (any, has_loops) = (Interval::any(this.width), this.cfg.has_loops());
        for round in 0.. {
            let stops = if round < PATIENT_ROUNDS { &stops[..] } else { &[0] };
            let widen = |old: Interval, new: Interval| {
                let below = &stops[..stops.partition_point(|&stop| stop <= new.low)];
                let above = &stops[stops.partition_point(|&stop| stop < new.high)..];
                let (low, high) =
                    (*below.last().unwrap_or(&any.low), *above.first().unwrap_or(&any.high));
                match old.is_empty() {
                    _ if round >= LAST_ROUND => any,
                    true => new,
                    false => Interval::new(
                        if new.low < old.low { low } else { old.low },
                        if new.high > old.high { high } else { old.high },
                    ),
                }
            };
            if !this.sweep(function, widen) {
                break;
            }
            if !has_loops {
                return this;
            }
        }
        this.sweep(function, |_, new| new);
        this
    }

    /// Recomputes every range, and says whether one at the head of a loop changed.
    fn sweep(
        &mut self,
        function: &Function,
        at_head: impl Fn(Interval, Interval) -> Interval,
    ) -> bool {
        let mut changed = false;
        for &id in &self.cfg.order {
            work::count(1 + function.blocks[id].insts.len());
            for (index, &param) in function.blocks[id].params.iter().enumerate() {
                let entries = self.cfg.entries[id].iter();
                let given =
                    entries.map(|&entry| self.at(entry.0, function.edge(entry).args[index]));
                let mut range = given.fold(Interval::EMPTY, Interval::union);
                if id == ENTRY {
                    range = Interval::any(self.width);
                } else if self.cfg.is_header(id) {
                    range = at_head(self.at_definition[param], range);
                }
                changed |= self.at_definition[param] != range;
                self.at_definition[param] = range;
            }
            for inst in &function.blocks[id].insts {
                let ranges = self.results(id, inst);
                for (index, &var) in inst.results.iter().enumerate() {
                    changed |= self.at_definition[var] != ranges[index.min(1)];
                    self.at_definition[var] = ranges[index.min(1)];
                }
            }
        }
        changed
    }

    fn results(&self, block: BlockId, inst: &Inst) -> [Interval; 2] {
        let (any, arg) =
            (Interval::any(self.width), |index: usize| self.at(block, inst.args[index]));
        let range = match inst.op {
            Op::DivMod => return Interval::divide(self.width, arg(0), arg(1)),
            Op::Binary(op) => Interval::binary(op, self.width, arg(0), arg(1)),
            Op::Select(condition) => {
                let chosen = |index, condition: Condition| match inst.args[index] {
                    value if value == inst.args[0] => arg(0).given(condition, arg(1)),
                    value if value == inst.args[1] => arg(1).given(condition.swapped(), arg(0)),
                    _ => arg(index),
                };
                chosen(2, condition).union(chosen(3, condition.negated()))
            }
            Op::Load(place) if place.access == Access::Byte => Interval::new(0, 0xFF),
            Op::Load(place) if place.bytes(self.width) < self.width.bytes() => {
                Interval::new(0, 0xFFFF)
            }
            Op::Load(place) if place.region == Region::Length => {
                Interval::new(0, any.high.min(MAX_LENGTH))
            }
            _ => any,
        };
        [range; 2]
    }

    fn tests_at(
        &self,
        block: BlockId,
        operand: Operand,
    ) -> impl Iterator<Item = (Condition, Operand)> {
        let tests = operand.var().map_or(&[][..], |var| &self.tests[var]);
        let earlier = &tests[..tests.partition_point(|(at, ..)| !self.cfg.precedes(block, *at))];
        let latest = earlier.iter().rev().take(4 * MAX_TESTS);
        let holding = latest.filter(move |(at, ..)| self.cfg.dominates(*at, block));
        holding.take(MAX_TESTS).map(|&(_, condition, other)| (condition, other))
    }

    pub fn anywhere(&self, operand: Operand) -> Interval {
        match operand {
            Operand::Const(bits) => Interval::of(self.width, bits),
            Operand::Var(var) if self.homes[var].is_some() => self.at_definition[var],
            Operand::Var(_) => Interval::any(self.width),
        }
    }

    fn against(
        &self,
        block: BlockId,
        operand: Operand,
        range_of: impl Fn(Operand) -> Interval,
    ) -> Interval {
        let tests = self.tests_at(block, operand);
        let (bounding, trimming): (SmallVec<[_; 4]>, SmallVec<[_; 4]>) =
            tests.map(|(test, other)| (test, range_of(other))).partition(|(test, _)| {
                !matches!(test, Condition::NotEqual | Condition::Above | Condition::AboveOrEqual)
            });
        // The second kind tells more once the first has narrowed the range.
        let tests = bounding.into_iter().chain(trimming);
        tests.fold(self.anywhere(operand), |range, (test, other)| range.given(test, other))
    }

    pub fn at(&self, block: BlockId, operand: Operand) -> Interval {
        self.against(block, operand, |other| {
            self.against(block, other, |third| self.anywhere(third))
        })
    }

    /// Whether `a` can be less than, equal to and greater than `b`, in the condition's sense.
    fn orders(&self, block: BlockId, condition: Condition, a: Operand, b: Operand) -> [bool; 3] {
        let (x, y) = (self.at(block, a), self.at(block, b));
        let agree = |other: Condition| {
            x.union(y).is_natural()
                || other.is_equality()
                || other.is_unsigned() == condition.is_unsigned()
        };
        ORDERS.map(|order| {
            let mut tests =
                self.tests_at(block, a).filter(|&(test, other)| other == b && agree(test));
            (!agree(Condition::Less) || x.can_be(order, y))
                && tests.all(|(test, _)| test.accepts(order))
        })
    }

    pub fn decide(&self, block: BlockId, test: Condition, a: Operand, b: Operand) -> Option<bool> {
        self.decide_through(MAX_JOINS, block, test, a, b)
    }

    /// What holds on every way into a block holds of its parameter too.
    fn decide_through(
        &self,
        joins: usize,
        block: BlockId,
        test: Condition,
        a: Operand,
        b: Operand,
    ) -> Option<bool> {
        let here = test.decide(self.width, a, b);
        here.or_else(|| verdict(test, self.orders(block, test, a, b))).or_else(|| {
            let (param, other) = (a.var().filter(|_| joins > 0)?, b.var()?);
            let (join, home) = (self.homes[param]?, self.homes[other]?);
            let [given, others] = [param, other].map(|var| &self.arguments[var]);
            let is_alongside = home == join && !others.is_empty();
            if given.len() > MAX_WAYS || !(is_alongside || self.cfg.precedes(home, join)) {
                return None;
            }
            let ways = self.cfg.entries[join].iter().zip(given).enumerate();
            let mut answers = ways.map(|(way, (&(from, _), &a))| {
                let b = if is_alongside { others[way] } else { b };
                self.decide_through(joins - 1, from, test, a, b)
            });
            answers.next()?.filter(|&first| answers.all(|answer| answer == Some(first)))
        })
    }

    /// An operand that the instruction's result is sure to equal.
    fn equivalent(&self, block: BlockId, inst: &Inst) -> Option<Operand> {
        let constant =
            self.anywhere((*inst.results.first()?).into()).only().filter(|_| inst.op.is_pure());
        constant.map(|value| Operand::Const(self.width.wrap(value as usize))).or(
            match (inst.op, &inst.args[..]) {
                (Op::Binary(Binary::And), &[x, Operand::Const(mask)]) => {
                    let range = self.at(block, x);
                    (!range.is_empty() && range.is_natural() && range.mask() as usize & !mask == 0)
                        .then_some(x)
                }
                (Op::Select(condition), &[a, b, x, y]) => {
                    self.decide(block, condition, a, b).map(|holds| if holds { x } else { y })
                }
                _ => None,
            },
        )
    }
}

pub fn narrow(function: &mut Function) -> bool {
    rewrite(function, false)
}

/// Also turns `x > 0` into `x != 0` where it can, which a decrement answers by itself.
pub fn narrow_and_test_for_zero(function: &mut Function) -> bool {
    rewrite(function, true)
}

fn rewrite(function: &mut Function, prefer_zero_tests: bool) -> bool {
    if function.insts().all(|inst| !inst.op.is_pure())
        && function.blocks[ENTRY].end.edges().is_empty()
    {
        return false;
    }
    let ranges = Ranges::new(function);
    for &id in &ranges.cfg.order {
        for mut inst in std::mem::take(&mut function.blocks[id].insts) {
            if let Some(same) = ranges.equivalent(id, &inst) {
                inst = Inst::new(Op::Binary(Binary::Or), &[same, Operand::ZERO], &inst.results);
            } else if let (Op::DivMod, &[a, Operand::Const(divisor)]) = (inst.op, &inst.args[..])
                && let Some(reciprocal) = reciprocal(ranges.width, ranges.at(id, a), divisor)
            {
                divide_by_multiplying(function, id, &inst, reciprocal);
                continue;
            }
            function.blocks[id].insts.push(inst);
        }
        let end = &mut function.blocks[id].end;
        let End::Branch(condition, [a, b], edges) = end else { continue };
        if let Some(holds) = ranges.decide(id, *condition, *a, *b) {
            *end = End::Jump(edges[usize::from(!holds)].clone());
        } else if prefer_zero_tests && *b == Operand::ZERO && ranges.at(id, *a).is_natural() {
            *condition = match *condition {
                Condition::Greater => Condition::NotEqual,
                Condition::LessOrEqual => Condition::Equal,
                other => other,
            };
        }
    }
    super::clean_up(function);
    true
}

/// A factor and a shift that divide every value in `range` exactly, within one cell.
fn reciprocal(width: Width, range: Interval, divisor: usize) -> Option<[usize; 2]> {
    if range.is_empty() || !range.is_natural() || width.signed(divisor) <= 0 {
        return None;
    }
    let (largest, divisor) = (range.high as u64, divisor as u64);
    (0..width.bits()).find_map(|shift| {
        let factor = (1u64 << shift).div_ceil(divisor);
        let excess = factor * divisor - (1 << shift);
        let exact = largest * excess < 1 << shift && (largest * factor) >> width.bits() == 0;
        exact.then_some([factor as usize, shift as usize])
    })
}

fn divide_by_multiplying(
    function: &mut Function,
    block: BlockId,
    inst: &Inst,
    [factor, shift]: [usize; 2],
) {
    let (dividend, divisor, remainder, quotient) =
        (inst.args[0], inst.args[1], inst.results[0], inst.results[1]);
    let scaled =
        function.compute(block, Op::Binary(Binary::Multiply), &[dividend, Operand::Const(factor)]);
    function.blocks[block].insts.push(Inst::new(
        Op::Binary(Binary::ShiftRight),
        &[scaled, Operand::Const(shift)],
        &[quotient],
    ));
    let whole = function.compute(block, Op::Binary(Binary::Multiply), &[quotient.into(), divisor]);
    function.blocks[block].insts.push(Inst::new(
        Op::Binary(Binary::Subtract),
        &[dividend, whole],
        &[remainder],
    ));
}
