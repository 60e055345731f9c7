//! Takes bounds checks out of loops whose limit is known only at run time. Both passes work on
//! the checks that an iteration makes before it has any effect, so errors come exactly as before.

use super::loops::{as_sum, defined_in, inductions, ways_in};
use super::ranges::Ranges;
use crate::native::ir::{
    Binary, BlockId, Cfg, Condition, Edge, End, Function, Loop, Op, Operand, Trap, Var,
};

/// Throws unless `base + offset` is below `length`.
struct Check {
    block: BlockId,
    index: Operand,
    base: Var,
    offset: isize,
    length: Operand,
    trap: Trap,
}

/// The checks that begin at `block`, up to the first effect or other branch.
fn leading_checks(function: &Function, cfg: &Cfg, found: &Loop, mut block: BlockId) -> Vec<Check> {
    let (varying, mut checks) = (defined_in(function, found), Vec::new());
    while function.blocks[block].insts.iter().all(|inst| inst.op.is_removable())
        && let End::Branch(Condition::AboveOrEqual, [index, length], [failed, onward]) =
            &function.blocks[block].end
        && let End::Trap(trap) = function.blocks[failed.to].end
        && function.blocks[failed.to].insts.is_empty()
        && length.var().is_none_or(|var| !varying.contains(var))
        && let Some((base, offset)) = as_sum(function, found, *index)
    {
        checks.push(Check { block, index: *index, base, offset, length: *length, trap });
        if cfg.only_entry(onward.to).is_none() {
            break;
        }
        block = onward.to;
    }
    checks
}

fn remove(function: &mut Function, check: &Check) {
    function.blocks[check.block].end = End::Jump(function.edge((check.block, 1)).clone());
}

fn has_checks_in_loops(function: &Function) -> bool {
    let (cfg, is_check) =
        (Cfg::new(function), |end: &End| matches!(end, End::Branch(Condition::AboveOrEqual, ..)));
    cfg.loops().iter().flat_map(|found| &found.blocks).any(|&id| is_check(&function.blocks[id].end))
}

/// A loop on `i < n` that checks `i` against a length runs to the lesser of the two instead. If it
/// then ends short of `n`, it throws.
pub fn merge_into_loop_test(function: &mut Function) -> bool {
    if !has_checks_in_loops(function) {
        return false;
    }
    let ranges = Ranges::new(function);
    for found in ranges.cfg.loops() {
        merge(function, &ranges, &found);
    }
    true
}

fn merge(function: &mut Function, ranges: &Ranges, found: &Loop) -> Option<()> {
    let [(before, _), _] = ways_in(&ranges.cfg, found)?;
    let (index, limit, [body, exit]) = match function.blocks[found.header].end.clone() {
        End::Branch(Condition::Less, [index, limit], edges)
        | End::Branch(Condition::Greater, [limit, index], edges) => (index, limit, edges),
        _ => return None,
    };
    let varying = defined_in(function, found);
    let index_range = ranges.at(found.header, index);
    if !found.contains(body.to)
        || found.contains(exit.to)
        || !index_range.is_natural()
        || limit.var().is_some_and(|var| varying.contains(var))
    {
        return None;
    }
    let mut checks = leading_checks(function, &ranges.cfg, found, body.to);
    let (trap, length) = checks.first().map(|check| (check.trap, check.length))?;
    let fits = |check: &&Check| {
        index == check.base.into()
            && (0..0x100).contains(&check.offset)
            && (check.trap, check.length) == (trap, length)
    };
    checks.truncate(checks.iter().take_while(fits).count());
    let furthest = checks.iter().map(|check| check.offset as usize).max()?;
    if !ranges.at(before, length).is_natural() {
        return None;
    }

    let room =
        function.compute(before, Op::Binary(Binary::Subtract), &[length, Operand::Const(furthest)]);
    let lesser = function.compute(before, Op::Select(Condition::Less), &[limit, room, limit, room]);
    let (ended, failed) = (function.new_block(), function.new_block());
    function.blocks[failed].end = End::Trap(trap);
    function.blocks[ended].end =
        End::Branch(Condition::Less, [index, limit], [Edge::to(failed), exit]);
    function.blocks[found.header].end =
        End::Branch(Condition::Less, [index, lesser], [body, Edge::to(ended)]);
    checks.iter().for_each(|check| remove(function, check));
    Some(())
}

/// An index that only falls, and never below zero, needs its check only the first time.
pub fn peel(function: &mut Function) -> bool {
    if !has_checks_in_loops(function) {
        return false;
    }
    let ranges = Ranges::new(function);
    for found in ranges.cfg.loops() {
        let Some([entry, _]) = ways_in(&ranges.cfg, &found) else { continue };
        let inductions = inductions(function, &ranges.cfg, &found);
        let Some(check) =
            leading_checks(function, &ranges.cfg, &found, found.header).into_iter().next()
        else {
            continue;
        };
        let falling = inductions.iter().find(|index| index.var == check.base && index.step < 0);
        let is_natural = |operand| ranges.at(found.header, operand).is_natural();
        let Some(index) =
            falling.filter(|_| is_natural(check.index) && is_natural(check.base.into()))
        else {
            continue;
        };
        let (before, failed) = (function.split_edge(entry.0, entry.1), function.new_block());
        let offset = Operand::Const(function.width.wrap(check.offset as usize));
        let first = function.compute(before, Op::Binary(Binary::Add), &[index.first, offset]);
        let edges = [Edge::to(failed), function.edge((before, 0)).clone()];
        function.blocks[failed].end = End::Trap(check.trap);
        function.blocks[before].end =
            End::Branch(Condition::AboveOrEqual, [first, check.length], edges);
        remove(function, &check);
    }
    true
}
