//! Unrolls small loops: wholly if they take few turns, and otherwise several turns at a time.

use super::evolution::{Count, Evolution, Evolutions};
use super::linear::Linear;
use super::nest::{self, Facts, Shape};
use super::{bulk, ssa};
use crate::ir::{Binary, BlockId, Condition, Edge, End, Function, Op, Operand, Var};
use rustc_hash::{FxHashMap, FxHashSet};

/// The most turns, and the most instructions in all of them, of a loop that is unrolled wholly.
const WHOLE_TURNS: usize = 16;
const WHOLE_SIZE: usize = 96;
/// The most instructions in a group of turns.
const GROUP_SIZE: usize = 64;

pub fn unroll_wholly(function: &mut Function) -> bool {
    let is_small = |function: &Function, shape: &Shape| {
        shape.size(function) <= WHOLE_SIZE && !shape.calls(function)
    };
    nest::each_loop(function, 1, is_small, |function, facts, shape| {
        let evolutions = Evolutions::new(function, facts, shape);
        let Some(count) = evolutions.count(function) else { return false };
        let fits = |&turns: &usize| {
            turns <= WHOLE_TURNS && unrolled_size(function, shape, &evolutions, turns) <= WHOLE_SIZE
        };
        let Some(turns) = count.turns().filter(fits) else { return false };
        let first = lead_in(function, shape, &count, turns - 1, shape.header);
        function.edge_mut((shape.preheader, 0)).to = first;
        always_take(function, (count.latch, 1 - count.again));
        true
    })
}

/// What is left of all the turns once the index is a constant in each: nothing of the sums that
/// make addresses, and only the arms that the index selects.
fn unrolled_size(
    function: &Function,
    shape: &Shape,
    evolutions: &Evolutions,
    turns: usize,
) -> usize {
    let in_turn = |operand: Operand, turn: usize| {
        let Evolution { first, step, .. } = evolutions.of(operand)?;
        let value = (&first + &(&step * turn as isize)).constant()?;
        Some(Operand::Const(function.width.wrap(value as usize)))
    };
    let is_offset =
        |&var: &Var| evolutions.varying(var.into()).is_some_and(|it| it.step.constant().is_some());
    let size_of_turn = |turn| {
        let (mut reached, mut size) = (FxHashSet::from_iter([shape.header]), 0);
        for (id, block) in shape.hot(function) {
            if !reached.contains(&id) {
                continue;
            }
            size += block.insts.iter().filter(|inst| !inst.results.iter().any(is_offset)).count();
            let mut edges = block.end.edges();
            if let End::Branch(condition, [a, b], _) = block.end {
                let operands = in_turn(a, turn).zip(in_turn(b, turn));
                match operands.and_then(|(a, b)| condition.decide(function.width, a, b)) {
                    Some(holds) => edges = &edges[usize::from(!holds)..][..1],
                    None => size += 1,
                }
            }
            reached.extend(edges.iter().map(|edge| edge.to));
        }
        size
    };
    (0..turns).map(size_of_turn).sum()
}

pub fn unroll_in_groups(function: &mut Function) -> bool {
    let is_small = |function: &Function, shape: &Shape| {
        shape.size(function) <= GROUP_SIZE / 2 && !shape.calls(function)
    };
    nest::each_loop(function, 1, is_small, |function, facts, shape| {
        group_turns(function, facts, shape).is_some()
    })
}

fn always_take(function: &mut Function, way: (BlockId, usize)) {
    function.blocks[way.0].end = End::Jump(function.edge(way).clone());
}

fn drop_poll(function: &mut Function, id: BlockId) {
    let block = &mut function.blocks[id];
    if let (true, &End::Branch(condition, ..)) = (nest::polls(block), &block.end) {
        block.insts.retain(|inst| inst.op != Op::Poll);
        always_take(function, (id, usize::from(condition == Condition::NotEqual)));
    }
}

/// A copy of one turn that makes no test at the bottom.
fn copy_turn(function: &mut Function, shape: &Shape, count: &Count) -> FxHashMap<BlockId, BlockId> {
    let copies = ssa::copy_blocks(function, &shape.found.blocks);
    always_take(function, (copies[&count.latch], count.again));
    copies
}

/// Makes `turns` turns in a row that do not poll, and then go on to `next`. Gives the first block.
fn lead_in(
    function: &mut Function,
    shape: &Shape,
    count: &Count,
    turns: usize,
    next: BlockId,
) -> BlockId {
    (0..turns).fold(next, |next, _| {
        let copies = copy_turn(function, shape, count);
        shape.found.blocks.iter().for_each(|id| drop_poll(function, copies[id]));
        function.edge_mut((copies[&shape.back], 0)).to = next;
        copies[&shape.header]
    })
}

fn group_turns(function: &mut Function, facts: &Facts, shape: &Shape) -> Option<()> {
    let evolutions = Evolutions::new(function, facts, shape);
    let count = evolutions.count(function)?;
    if shape.may_end_early(function, count.latch) {
        return None;
    }
    if bulk::transfer_cells(function, shape, &evolutions, &count).is_some() {
        return Some(());
    }
    let size = shape.size(function);
    let sizes = [8, 4, 2].into_iter().filter(|group| group * size <= GROUP_SIZE);
    let group = sizes.into_iter().find(|&group| count.most + 1 >= 4 * group as u64)?;
    match count.turns() {
        Some(turns) => {
            let head = lead_in(function, shape, &count, group - 1, shape.header);
            let first = lead_in(function, shape, &count, turns % group, head);
            function.edge_mut((shape.back, 0)).to = head;
            function.edge_mut((shape.preheader, 0)).to = first;
        }
        None => groups_before(function, shape, &count, group.min(4)),
    }
    Some(())
}

/// Puts a loop of whole groups before the loop itself, which is left at least one turn.
fn groups_before(function: &mut Function, shape: &Shape, count: &Count, group: usize) {
    let (width, before) = (function.width, shape.preheader);
    let last = copy_turn(function, shape, count);
    let head = lead_in(function, shape, count, group - 1, last[&shape.header]);
    shape.found.blocks.iter().for_each(|&id| drop_poll(function, id));
    let repeats = count.repeats.emit(function, before);
    let shift = Operand::Const(group.ilog2() as usize);
    let groups = function.compute(before, Op::Binary(Binary::ShiftRight), &[repeats, shift]);
    let left = function.new_var();
    let fewer = (&Linear::of(width, left.into()) + -1).emit(function, last[&shape.back]);
    for (block, value) in [(before, groups), (last[&shape.back], fewer)] {
        function.blocks[block].insts.push(ssa::assign(left, value));
        let args = function.edge((block, 0)).args.clone();
        let edges = [head, shape.header].map(|to| Edge { to, args: args.clone() });
        function.blocks[block].end =
            End::Branch(Condition::NotEqual, [left.into(), Operand::ZERO], edges);
    }
}
