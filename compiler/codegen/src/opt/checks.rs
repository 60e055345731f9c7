//! Takes bounds checks out of loops whose limit is known only at run time.
//!
//! Only the checks that an iteration makes before it has any effect are moved, so each error comes
//! at the same point as before. They are made once before the loop. An index that only falls needs
//! no more. For one that rises to a limit, the loop stops at the first index that would fail, and
//! if that is short of the limit it makes the checks once more.

use super::loops::as_sum;
use super::nest::{self, Shape};
use super::ranges::Ranges;
use crate::ir::{Binary, BlockId, Cfg, Condition, Edge, End, Function, Op, Operand, Trap};

/// Small enough that no sum with an index or a length wraps unnoticed.
const MAX_OFFSET: isize = 0x100;

/// Throws unless a parameter of the loop's header, plus `offset`, is below `length`.
struct Check {
    block: BlockId,
    index: Operand,
    param: usize,
    offset: isize,
    length: Operand,
    trap: Trap,
}

/// The test that repeats a loop: `next < limit`, or `<=`.
#[derive(Clone, Copy)]
struct Bound {
    condition: Condition,
    next: Operand,
    limit: Operand,
}

pub fn hoist(function: &mut Function) -> bool {
    const MAX_HEIGHTS: usize = 3;
    let has_check = |function: &Function, shape: &Shape| {
        let header = &function.blocks[shape.header].end;
        matches!(header, End::Branch(Condition::AboveOrEqual, ..))
    };
    nest::each_loop(function, MAX_HEIGHTS, has_check, |function, facts, shape| {
        hoist_from(function, &facts.ranges, shape).is_some()
    })
}

fn leading_checks(function: &Function, cfg: &Cfg, shape: &Shape) -> Vec<Check> {
    let found = &shape.found;
    let (varying, params) = (shape.defined(function), &function.blocks[found.header].params);
    let (mut block, mut checks) = (found.header, Vec::new());
    while function.blocks[block].insts.iter().all(|inst| inst.op.is_removable())
        && let End::Branch(Condition::AboveOrEqual, [index, length], [failed, onward]) =
            &function.blocks[block].end
        && let Some(trap) = trap_at(function, failed.to)
        && length.var().is_none_or(|var| !varying.contains(&var))
        && let Some((base, offset)) =
            as_sum(function, found, *index).filter(|(_, offset)| offset.abs() < MAX_OFFSET)
        && let Some(param) = params.iter().position(|&param| param == base)
    {
        checks.push(Check { block, index: *index, param, offset, length: *length, trap });
        if cfg.only_entry(onward.to).is_none() {
            break;
        }
        block = onward.to;
    }
    checks
}

fn trap_at(function: &Function, block: BlockId) -> Option<Trap> {
    match &function.blocks[block].end {
        _ if !function.blocks[block].insts.is_empty() => None,
        End::Trap(trap) => Some(*trap),
        _ => None,
    }
}

/// The branch that leads to the back edge, which has a block of its own, and its test.
fn bound(function: &Function, cfg: &Cfg, shape: &Shape) -> Option<((BlockId, usize), Bound)> {
    let (found, back) = (&shape.found, shape.back);
    let way @ (latch, taken) =
        cfg.only_entry(back).filter(|_| function.blocks[back].insts.is_empty())?;
    let End::Branch(condition, [a, b], _) = function.blocks[latch].end else { return None };
    let bound = match if taken == 0 { condition } else { condition.negated() } {
        condition @ (Condition::Less | Condition::LessOrEqual) => {
            Bound { condition, next: a, limit: b }
        }
        condition @ (Condition::Greater | Condition::GreaterOrEqual) => {
            Bound { condition: condition.swapped(), next: b, limit: a }
        }
        _ => return None,
    };
    let is_fixed = bound.limit.var().is_none_or(|var| !shape.defined(function).contains(&var));
    (is_fixed && !found.contains(function.edge((latch, 1 - taken)).to)).then_some((way, bound))
}

fn hoist_from(function: &mut Function, ranges: &Ranges, shape: &Shape) -> Option<()> {
    let (found, entry, back) = (&shape.found, (shape.preheader, 0), (shape.back, 0));
    let (first, next) = (function.edge(entry).args.clone(), function.edge(back).args.clone());
    let bound = bound(function, &ranges.cfg, shape);
    let falls = |check: &Check| {
        let param = function.blocks[found.header].params[check.param];
        let is_natural = |operand| ranges.at(found.header, operand).is_natural();
        as_sum(function, found, next[check.param])
            .is_some_and(|(base, step)| base == param && step < 0)
            && is_natural(param.into())
            && is_natural(check.index)
    };
    let rises = |check: &Check| {
        bound.is_some_and(|(_, bound)| bound.next == next[check.param])
            && check.offset >= 0
            && ranges.at(back.0, next[check.param]).is_natural()
            && ranges.at(entry.0, check.length).is_natural()
    };
    let checks = leading_checks(function, &ranges.cfg, shape);
    let checks: Vec<_> =
        checks.into_iter().take_while(|check| falls(check) || rises(check)).collect();
    let rising: Vec<_> = checks.iter().filter(|check| !falls(check)).collect();
    checks.first()?;

    let start = function.split_edge(entry.0, entry.1);
    let into_loop = std::mem::take(&mut function.blocks[start].end);
    let before = checks
        .iter()
        .fold(start, |block, check| repeat(function, block, check, first[check.param]));
    function.blocks[before].end = into_loop;
    if let Some(((latch, taken), Bound { condition, next, limit })) =
        bound.filter(|_| !rising.is_empty())
    {
        let stop = rising.iter().fold(limit, |stop, check| {
            let spare = check.offset as usize + usize::from(condition == Condition::LessOrEqual);
            let room = function.compute(
                before,
                Op::Binary(Binary::Subtract),
                &[check.length, Operand::Const(spare)],
            );
            function.compute(before, Op::Select(Condition::Less), &[stop, room, stop, room])
        });
        let [again, exit] = [taken, 1 - taken].map(|index| function.edge((latch, index)).clone());
        let (ended, short) = (function.new_block(), function.new_block());
        function.blocks[latch].end = End::Branch(condition, [next, stop], [again, Edge::to(ended)]);
        function.blocks[ended].end = End::Branch(condition, [next, limit], [Edge::to(short), exit]);
        function.blocks[short].cold = true;
        let (last, others) = rising.split_last()?;
        let failed = others.iter().fold(short, |block, check| repeat(function, block, check, next));
        function.blocks[failed].end = End::Trap(last.trap);
    }
    for check in &checks {
        function.blocks[check.block].end = End::Jump(function.edge((check.block, 1)).clone());
    }
    Some(())
}

/// Ends `block` with the check, on another value of its parameter. Gives the block that follows.
fn repeat(function: &mut Function, block: BlockId, check: &Check, value: Operand) -> BlockId {
    let offset = Operand::Const(function.width.wrap(check.offset as usize));
    let index = function.compute(block, Op::Binary(Binary::Add), &[value, offset]);
    let [failed, onward] = [(); 2].map(|()| function.new_block());
    function.blocks[failed].end = End::Trap(check.trap);
    function.blocks[onward].cold = function.blocks[block].cold;
    function.blocks[block].end =
        End::Branch(Condition::AboveOrEqual, [index, check.length], [failed, onward].map(Edge::to));
    onward
}
