//! Settles the bounds checks of a loop before it starts, from the first and the last index of each.
//! If one of them might fail, a cold copy of the loop runs, which still makes them all.

use super::evolution::{Count, Evolution, Evolutions};
use super::interval::Interval;
use super::linear::Linear;
use super::nest::{self, Facts, Shape};
use super::ssa;
use crate::ir::{Block, BlockId, Condition, Edge, End, Function, Operand};

/// The most instructions in a loop that is copied.
const MAX_SIZE: usize = 160;
const MAX_GUARDS: usize = 16;
/// Checks whose indices are this close share their guards.
const NEAR: isize = 0x100;

/// The checks of indices that differ by a constant, against one length.
struct Group {
    /// The evolution of the lowest.
    index: Evolution,
    /// How much higher the highest is.
    spread: isize,
    length: Linear,
    /// The branches, and the edge of each that passes.
    checks: Vec<(BlockId, usize)>,
}

/// Passes if the first is below the second.
type Guard = [Linear; 2];

/// Without `may_copy`, only the checks that are sure to pass go.
pub fn version_loops(function: &mut Function, may_copy: bool) -> bool {
    let has_check = |function: &Function, shape: &Shape| {
        shape.hot(function).any(|(_, block)| as_check(function, block).is_some())
    };
    nest::each_loop(function, 1, has_check, |function, facts, shape| {
        let is_small = shape.size(function) <= MAX_SIZE && !shape.calls(function);
        version(function, facts, shape, may_copy && is_small)
    })
}

/// The index, the operand that it must be below, what to add to that, and the edge that passes.
pub fn as_check(function: &Function, block: &Block) -> Option<(Operand, Operand, isize, usize)> {
    let End::Branch(condition, [a, b], ref edges) = block.end else { return None };
    let passing = edges.iter().position(|edge| !function.blocks[edge.to].is_cold())?;
    function.blocks[edges[1 - passing].to].is_cold().then_some(())?;
    match if passing == 0 { condition } else { condition.negated() } {
        Condition::Below => Some((a, b, 0, passing)),
        Condition::Above => Some((b, a, 0, passing)),
        Condition::BelowOrEqual if b.var().is_none() => Some((a, b, 1, passing)),
        _ => None,
    }
}

fn groups(function: &Function, shape: &Shape, evolutions: &Evolutions) -> Vec<Group> {
    let mut groups: Vec<Group> = Vec::new();
    for (id, block) in shape.hot(function) {
        let Some((index, length, extra, passing)) = as_check(function, block) else { continue };
        let Some((index, length)) = evolutions.of(index).zip(evolutions.fixed(length)) else {
            continue;
        };
        let length = &length + extra;
        let distance = |group: &Group| {
            let is_alike = group.length == length && group.index.step == index.step;
            (&index.first - &group.index.first).constant().filter(|it| is_alike && it.abs() < NEAR)
        };
        match groups.iter().enumerate().find_map(|(at, group)| Some((at, distance(group)?))) {
            Some((at, distance)) => {
                let group = &mut groups[at];
                group.spread = group.spread.max(distance) - distance.min(0);
                group.index.first = &group.index.first + distance.min(0);
                group.checks.push((id, passing));
            }
            None if groups.len() < MAX_GUARDS && evolutions.range(&length).is_natural() => {
                groups.push(Group { index, spread: 0, length, checks: vec![(id, passing)] })
            }
            None => {}
        }
    }
    groups
}

/// What must hold, in this order, for all the checks of a group to pass.
fn guards(
    function: &mut Function,
    shape: &Shape,
    group: &Group,
    count: Option<&Count>,
) -> Option<Vec<Guard>> {
    let (width, Group { index, length, .. }) = (function.width, group);
    let (lowest, highest) = (&index.first, &index.first + group.spread);
    let mut guards = vec![[lowest.clone(), length.clone()], [highest.clone(), length.clone()]];
    if index.step.is_zero() {
        return Some(guards);
    }
    // The distance that the index covers must not wrap.
    let Count { repeats, most, .. } = count?;
    let mut limit = |value: &Linear, bound: i64| {
        guards.push([value.clone(), Linear::number(width, bound as isize)])
    };
    let stride = index.step.constant().map_or_else(
        || {
            let root = 1 << (width.bits() / 2 - 1);
            limit(&index.step, root);
            root
        },
        |step| step.abs() as i64,
    );
    let most_repeats = Interval::any(width).high / stride;
    if stride > 1 && *most >= most_repeats as u64 {
        limit(repeats, most_repeats);
    }
    let distance = index.step.times(repeats, function, shape.preheader);
    guards.push(match index.step.constant() {
        Some(..0) => [&distance * -1, lowest + 1],
        _ => [distance, length - &highest],
    });
    Some(guards)
}

fn version(function: &mut Function, facts: &Facts, shape: &Shape, may_copy: bool) -> bool {
    let evolutions = Evolutions::new(function, facts, shape);
    let count = evolutions.count(function);
    let (mut needed, mut checks): (Vec<Guard>, Vec<_>) = Default::default();
    for group in groups(function, shape, &evolutions) {
        let Some(mut guards) = guards(function, shape, &group, count.as_ref()) else { continue };
        let outcome =
            |[a, b]: &Guard| evolutions.range(a).decide(Condition::Below, evolutions.range(b));
        guards.retain(|guard| outcome(guard) != Some(true) && !needed.contains(guard));
        guards.dedup();
        let may_pass = guards.iter().all(|guard| outcome(guard).is_none());
        if guards.is_empty() || may_copy && may_pass && needed.len() < MAX_GUARDS {
            needed.extend(guards);
            checks.extend(group.checks);
        }
    }
    if !needed.is_empty() {
        let copies = ssa::copy_blocks(function, &shape.found.blocks);
        shape.found.blocks.iter().for_each(|id| function.blocks[copies[id]].cold = true);
        let entry = function.edge((shape.preheader, 0)).clone();
        let careful = function.new_block();
        function.blocks[careful].cold = true;
        function.blocks[careful].end =
            End::Jump(Edge { to: copies[&shape.header], ..entry.clone() });
        let last = needed.iter().fold(shape.preheader, |block, guard| {
            let operands = guard.each_ref().map(|side| side.emit(function, block));
            let next = function.new_block();
            function.blocks[block].end =
                End::Branch(Condition::AboveOrEqual, operands, [careful, next].map(Edge::to));
            next
        });
        function.blocks[last].end = End::Jump(entry);
    }
    for &check in &checks {
        function.blocks[check.0].end = End::Jump(function.edge(check).clone());
    }
    !checks.is_empty()
}
