//! Chooses the induction variables of a loop afresh.
//!
//! An address or a product that grows by the same amount each turn gets a variable that is simply
//! stepped, and one such variable ends the loop. The old ones are then defined from that one, so
//! that they cost nothing if only cold blocks and later code use them.

use super::evolution::{Count, Evolution, Evolutions};
use super::interval::Interval;
use super::linear::Linear;
use super::nest::{self, Facts, Shape};
use super::ssa;
use crate::Traits;
use crate::ir::{Binary, BlockId, Condition, End, Function, Op, Operand, Region, Var};
use froth_runtime::value::Width;
use rustc_hash::FxHashMap;

const MAX_HEIGHTS: usize = 4;
const MAX_FAMILIES: usize = 16;
/// Addresses this close are reached from one pointer, by offsets.
const NEAR: isize = 128;

/// Values that the usual way through the loop needs, and that differ by constants.
struct Family {
    /// That of the lowest.
    evolution: Evolution,
    members: Vec<Var>,
    /// Whether all are used only as addresses.
    is_address: bool,
    /// Whether every turn uses one.
    is_constant_need: bool,
    /// Whether every turn reaches into an object by one.
    walks_object: bool,
}

/// A variable that is stepped each turn.
struct Carrier {
    first: Linear,
    step: Linear,
    /// The parameter of the header, if it is there already.
    param: Option<Var>,
    /// The families that are computed from it, by their index.
    serves: Vec<usize>,
}

/// A stepped variable, and its reading in one turn, from which the number of any turn follows.
struct Clock {
    param: Var,
    step: isize,
    turn: Linear,
    reading: Operand,
    /// Whether that turn comes after all the others.
    is_ahead: bool,
}

struct Choice<'a> {
    shape: &'a Shape,
    evolutions: Evolutions<'a>,
    families: Vec<Family>,
    carriers: Vec<Carrier>,
    /// The parameters that the usual way still needs, a bit for each.
    kept: u64,
}

pub fn reduce_strength(function: &mut Function, traits: &Traits) -> bool {
    let has_params =
        |function: &Function, shape: &Shape| !function.blocks[shape.header].params.is_empty();
    nest::each_loop(function, MAX_HEIGHTS, has_params, |function, facts, shape| {
        let evolutions = Evolutions::new(function, facts, shape);
        let count = evolutions.count(function);
        let mut choice =
            Choice { shape, evolutions, families: Vec::new(), carriers: Vec::new(), kept: 0 };
        choice.find_families(function, facts, count.as_ref());
        choice.choose_carriers(function, traits, count.as_ref());
        let ender = count.as_ref().and_then(|count| choice.choose_ender(function, traits, count));
        choice.rewrite(function, facts, ender, count.as_ref())
    })
}

impl Family {
    fn is_single(&self, evolutions: &Evolutions) -> bool {
        let first = |&var: &Var| evolutions.varying(var.into()).map(|it| &it.first);
        self.members.iter().all(|var| first(var) == Some(&self.evolution.first))
    }
}

impl Choice<'_> {
    fn find_families(&mut self, function: &Function, facts: &Facts, count: Option<&Count>) {
        let shape = self.shape;
        let params = &function.blocks[shape.header].params;
        // A search is often short, and whatever follows it wants to know where it stopped.
        if count.is_some_and(|count| shape.may_end_early(function, count.latch)) {
            let escaping = self.escaping(function, facts);
            self.kept = escaping.iter().fold(0, |kept, (_, _, it)| kept | it.sources);
        }
        for (id, block) in shape.hot(function) {
            let every_turn = facts.cfg().dominates(id, shape.back);
            for inst in &block.insts {
                if inst
                    .results
                    .first()
                    .is_some_and(|&it| self.evolutions.varying(it.into()).is_some())
                {
                    continue;
                }
                for (position, &arg) in inst.args.iter().enumerate() {
                    let region = match inst.op {
                        Op::Load(at) | Op::Store(at) if position + 1 == inst.args.len() => {
                            Some(at.region)
                        }
                        _ => None,
                    };
                    self.need(arg, region, every_turn);
                }
            }
            if id == shape.back {
                for (&param, &arg) in params.iter().zip(&function.edge((id, 0)).args) {
                    if self.evolutions.varying(param.into()).is_none() {
                        self.need(arg, None, true);
                    }
                }
            } else if count.is_none_or(|count| count.latch != id) {
                block.end.operands().for_each(|operand| self.need(operand, None, every_turn));
            }
        }
    }

    fn need(&mut self, operand: Operand, region: Option<Region>, every_turn: bool) {
        let Some((var, evolution)) = operand.var().zip(self.evolutions.varying(operand)) else {
            return;
        };
        let is_address = region.is_some();
        let walks_object = every_turn && matches!(region, Some(Region::Elements | Region::Fixed));
        let distance = |family: &Family| {
            let is_alike =
                family.is_address == is_address && family.evolution.step == evolution.step;
            let distance = (&evolution.first - &family.evolution.first).constant()?;
            (is_alike && (!is_address || distance.abs() < NEAR)).then_some(distance)
        };
        match self.families.iter().enumerate().find_map(|(at, it)| Some((at, distance(it)?))) {
            Some((at, distance)) => {
                let family = &mut self.families[at];
                family.evolution.first = &family.evolution.first + distance.min(0);
                family.evolution.sources |= evolution.sources;
                family.evolution.cost = family.evolution.cost.max(evolution.cost);
                family.is_constant_need |= every_turn;
                family.walks_object |= walks_object;
                if !family.members.contains(&var) {
                    family.members.push(var);
                }
            }
            None if self.families.len() < MAX_FAMILIES => self.families.push(Family {
                evolution: evolution.clone(),
                members: vec![var],
                is_address,
                is_constant_need: every_turn,
                walks_object,
            }),
            None => self.kept |= evolution.sources,
        }
    }

    fn choose_carriers(&mut self, function: &Function, traits: &Traits, count: Option<&Count>) {
        let (shape, evolutions) = (self.shape, &self.evolutions);
        // A variable that an outer loop steps would be held all through the inner ones.
        let stays = |family: &Family| {
            let cost = family.evolution.cost;
            shape.height > 0 || cost == 0 || !family.is_address && !family.is_constant_need
        };
        for family in self.families.iter().filter(|family| stays(family)) {
            self.kept |= family.evolution.sources;
        }
        let params = function.blocks[shape.header].params.iter();
        let inductions: Vec<_> =
            params.filter_map(|&it| Some((it, evolutions.varying(it.into())?))).collect();
        let mut spare = shape.spare(function, traits.registers);
        for &(param, Evolution { first, step, sources, .. }) in &inductions {
            if self.kept & sources != 0 {
                let (first, step) = (first.clone(), step.clone());
                self.carriers.push(Carrier { first, step, param: Some(param), serves: Vec::new() });
            } else if count.is_some() {
                spare = spare.max(0) + 1;
            }
        }

        let mut order: Vec<_> = (0..self.families.len()).collect();
        order.retain(|&at| !stays(&self.families[at]));
        order.sort_by_key(|&at| {
            let family = &self.families[at];
            (!family.is_constant_need, !family.is_address, family.is_single(evolutions))
        });
        for at in order {
            let family = &self.families[at];
            let Evolution { first, step, sources, cost } = &family.evolution;
            // What it adds to the index no longer needs a register.
            let frees = isize::from(!first.terms.is_empty() && *cost > 1);
            let has_room = spare + frees > 0 && family.is_constant_need;
            let is_free =
                traits.indexed_addressing && family.is_address && family.is_single(evolutions);
            match self.carriers.iter_mut().find(|carrier| carrier.step == *step) {
                Some(carrier) if is_free || !has_room => carrier.serves.push(at),
                _ if has_room && (family.is_address || *cost > 1 || self.kept & sources == 0) => {
                    spare += frees - 1;
                    let (first, step) = (first.clone(), step.clone());
                    self.carriers.push(Carrier { first, step, param: None, serves: vec![at] });
                }
                _ => self.kept |= sources,
            }
        }
    }

    /// The carrier that is to end the loop, unless the test is best left as it is.
    fn choose_ender(
        &mut self,
        function: &Function,
        traits: &Traits,
        count: &Count,
    ) -> Option<usize> {
        if self.kept & count.sources != 0 {
            self.kept |= count.sources;
            return None;
        }
        let (width, shape) = (function.width, self.shape);
        // A walk that only the count can end stays within its object.
        let runs_to_the_end = shape.hot(function).all(|(id, block)| {
            let stays = block.end.edges().iter().all(|edge| shape.contains(edge.to));
            stays || id == count.latch || nest::polls(block)
        });
        let never_wraps = |carrier: &Carrier| {
            let walks = |&at: &usize| runs_to_the_end && self.families[at].walks_object;
            tells_turn(width, &carrier.step, Some(count))
                || carrier.step.constant().is_some() && carrier.serves.iter().any(walks)
        };
        let is_offset = |carrier: &Carrier| {
            let is_indexed = |&at: &usize| {
                self.families[at].is_address && self.families[at].is_single(&self.evolutions)
            };
            traits.indexed_addressing
                && carrier.param.is_none()
                && carrier.serves.iter().all(is_indexed)
        };
        let able = (0..self.carriers.len()).filter(|&at| never_wraps(&self.carriers[at]));
        let turns = &count.repeats + 1;
        match able.min_by_key(|&at| !is_offset(&self.carriers[at])) {
            Some(at) => {
                // An offset may as well run up to zero, which takes no comparison.
                if is_offset(&self.carriers[at]) {
                    self.carriers[at].first = &turns * -self.carriers[at].step.offset;
                }
                Some(at)
            }
            None => {
                let step = Linear::number(width, -1);
                self.carriers.push(Carrier { first: turns, step, param: None, serves: Vec::new() });
                Some(self.carriers.len() - 1)
            }
        }
    }

    fn rewrite(
        &self,
        function: &mut Function,
        facts: &Facts,
        ender: Option<usize>,
        count: Option<&Count>,
    ) -> bool {
        let (shape, width) = (self.shape, function.width);
        let mut retired = function.blocks[shape.header].params.clone();
        retired.retain(|&param| {
            self.evolutions.varying(param.into()).is_some_and(|it| it.sources & self.kept == 0)
        });
        let tells_turn = |carrier: &Carrier| tells_turn(width, &carrier.step, count);
        let clock = self.carriers.iter().position(tells_turn).filter(|_| !retired.is_empty());
        let serves = self.carriers.iter().any(|carrier| !carrier.serves.is_empty());
        if ender.or(clock).is_none() && !serves {
            return false;
        }
        if let Some(count) = count {
            self.define_results(function, facts, count);
        }
        let only_entry = facts.cfg().only_entry(shape.back).map(|(from, _)| from);
        let bottom =
            only_entry.filter(|&it| !nest::polls(&function.blocks[it])).unwrap_or(shape.back);
        let mut definitions: FxHashMap<Var, [Operand; 3]> = FxHashMap::default();
        let mut stepped = Vec::new();
        for carrier in &self.carriers {
            let param = carrier.param.unwrap_or_else(|| function.add_param(shape.header));
            let step = carrier.step.emit(function, shape.preheader);
            let next = function.compute(bottom, Op::Binary(Binary::Add), &[param.into(), step]);
            if carrier.param.is_none() {
                let first = carrier.first.emit(function, shape.preheader);
                function.edge_mut((shape.preheader, 0)).args.push(first);
                function.edge_mut((shape.back, 0)).args.push(next);
            }
            stepped.push((param, next));
            for family in carrier.serves.iter().map(|&at| &self.families[at]) {
                let base =
                    (&family.evolution.first - &carrier.first).emit(function, shape.preheader);
                for &member in &family.members {
                    let Some(evolution) = self.evolutions.varying(member.into()) else { continue };
                    let offset = (&evolution.first - &family.evolution.first).offset;
                    let offset = Operand::Const(width.wrap(offset as usize));
                    definitions.insert(member, [param.into(), base, offset]);
                }
            }
        }
        self.redefine(function, &definitions);
        if let Some((at, count)) = ender.zip(count) {
            let (Carrier { first, step, .. }, (param, next)) = (&self.carriers[at], stepped[at]);
            let turn = &count.repeats + 1;
            let end = (first + &(&turn * step.offset)).emit(function, shape.preheader);
            let condition = if count.again == 0 { Condition::NotEqual } else { Condition::Equal };
            if let End::Branch(test, operands, _) = &mut function.blocks[count.latch].end {
                (*test, *operands) = (condition, [next, end]);
            }
            let clock = Clock { param, step: step.offset, turn, reading: end, is_ahead: true };
            self.retire(function, &retired, &clock);
        } else if let Some(at) = clock {
            let (Carrier { first, step, .. }, (param, _)) = (&self.carriers[at], stepped[at]);
            let (turn, reading) = (Linear::number(width, 0), first.emit(function, shape.preheader));
            let clock = Clock { param, step: step.offset, turn, reading, is_ahead: false };
            self.retire(function, &retired, &clock);
        }
        true
    }

    /// Makes each of these variables the sum of its three operands.
    fn redefine(&self, function: &mut Function, sums: &FxHashMap<Var, [Operand; 3]>) {
        for &id in &self.shape.found.blocks {
            for inst in std::mem::take(&mut function.blocks[id].insts) {
                let inst = match inst.results.first().and_then(|var| sums.get(var)) {
                    Some(&[carrier, base, offset]) => {
                        let add = Op::Binary(Binary::Add);
                        let lowest = function.compute(id, add, &[carrier, base]);
                        ssa::assign(inst.results[0], function.compute(id, add, &[lowest, offset]))
                    }
                    None => inst,
                };
                function.blocks[id].insts.push(inst);
            }
        }
    }

    /// The changing values that are used after the loop, and the blocks that define them.
    fn escaping(&self, function: &Function, facts: &Facts) -> Vec<(BlockId, Var, Evolution)> {
        let blocks = || self.shape.found.blocks.iter().map(|&id| (id, &function.blocks[id]));
        let mut uses: FxHashMap<Var, u32> = FxHashMap::default();
        let operands = blocks().flat_map(|(_, block)| block.operands());
        operands.filter_map(Operand::var).for_each(|var| *uses.entry(var).or_default() += 1);
        blocks()
            .flat_map(|(id, block)| block.defined().map(move |var| (id, var)))
            .filter(|(_, var)| facts.uses[*var] > uses.get(var).copied().unwrap_or(0))
            .filter_map(|(id, var)| Some((id, var, self.evolutions.varying(var.into())?.clone())))
            .collect()
    }

    /// After the last turn, the values that later code uses are known from the count alone.
    fn define_results(&self, function: &mut Function, facts: &Facts, count: &Count) {
        let mut results = self.escaping(function, facts);
        results.retain(|(id, _, evolution)| {
            facts.cfg().dominates(*id, count.latch) && evolution.sources & !self.kept != 0
        });
        prepend(function, count.exit(function), |function, exit| {
            for (_, var, evolution) in results {
                let last = evolution.after(&count.repeats, function, exit).emit(function, exit);
                function.blocks[exit].insts.push(ssa::assign(var, last));
            }
        });
    }

    /// Defines the old induction variables from the one that is still stepped.
    fn retire(&self, function: &mut Function, params: &[Var], clock: &Clock) {
        let (width, before, step) = (function.width, self.shape.preheader, clock.step);
        let direction = if clock.is_ahead { -1 } else { 1 };
        prepend(function, self.shape.header, |function, header| {
            // The distance is a multiple of the step, so dividing takes an inverse and a shift.
            let distance =
                &Linear::of(width, clock.param.into()) - &Linear::of(width, clock.reading);
            let scaled = &distance * (direction * inverse(step >> step.trailing_zeros()));
            let turns = match step.trailing_zeros() as usize {
                0 => scaled,
                shift => {
                    let operands = [scaled.emit(function, header), Operand::Const(shift)];
                    Linear::of(
                        width,
                        function.compute(header, Op::Binary(Binary::ShiftRight), &operands),
                    )
                }
            };
            for &param in params {
                let Some(old) = self.evolutions.varying(param.into()) else { continue };
                let then = old.after(&clock.turn, function, before);
                let since = (&old.step * direction).times(&turns, function, header);
                let value = (&then + &since).emit(function, header);
                function.blocks[header].insts.push(ssa::assign(param, value));
            }
        });
    }
}

/// Whether a variable with this step has a different value in every turn.
fn tells_turn(width: Width, step: &Linear, count: Option<&Count>) -> bool {
    step.constant().is_some_and(|step| {
        let room = (2 * Interval::any(width).high as u64 + 1) >> step.trailing_zeros();
        step % 2 != 0 || count.is_some_and(|count| count.most < room)
    })
}

/// Puts at the start of a block whatever `emit` appends to it.
fn prepend(function: &mut Function, block: BlockId, emit: impl FnOnce(&mut Function, BlockId)) {
    let rest = std::mem::take(&mut function.blocks[block].insts);
    emit(function, block);
    function.blocks[block].insts.extend(rest);
}

/// The number whose product with `odd` wraps to one, by Newton's method.
fn inverse(odd: isize) -> isize {
    (0..5).fold(odd, |guess, _| guess.wrapping_mul(2isize.wrapping_sub(odd.wrapping_mul(guess))))
}
