//! Reshapes the code around branches.

use super::cleanup::Aliases;
use super::ranges::Ranges;
use super::versions::as_check;
use super::{clean_up, ssa};
use crate::ir::{Binary, BlockId, Cfg, Condition, Edge, End, Function, Op, Operand};

/// Turns a branch on the `and` or `or` of flags into a branch on each, so that no flag is made.
pub fn short_circuit(function: &mut Function) -> bool {
    let mut changed = false;
    loop {
        let splits = combined_flags(function);
        for &(id, op, [first, second]) in &splits {
            let End::Branch(condition, _, edges) = function.blocks[id].end.clone() else {
                continue;
            };
            let rest = function.new_block();
            function.blocks[rest].end =
                End::Branch(condition, [second, Operand::ZERO], edges.clone());
            let mut edges = edges;
            let undecided = usize::from((op == Binary::Or) == (condition == Condition::NotEqual));
            edges[undecided] = Edge::to(rest);
            function.blocks[id].end = End::Branch(condition, [first, Operand::ZERO], edges);
        }
        changed |= !splits.is_empty();
        if splits.is_empty() {
            return changed;
        }
    }
}

fn combined_flags(function: &Function) -> Vec<(BlockId, Binary, [Operand; 2])> {
    let (definitions, uses) = (function.definitions(), function.use_counts());
    let flag_values = [function.width.flag(true), 0].map(Operand::Const);
    let mut is_flag = cranelift_entity::EntitySet::new();
    for inst in Cfg::new(function).order.iter().flat_map(|&id| &function.blocks[id].insts) {
        let of_flags =
            inst.args.iter().all(|arg| arg.var().is_some_and(|var| is_flag.contains(var)));
        match inst.op {
            Op::Select(_) if inst.args[2..] == flag_values => is_flag.insert(inst.results[0]),
            Op::Binary(Binary::And | Binary::Or) if of_flags => is_flag.insert(inst.results[0]),
            _ => false,
        };
    }
    let split = |(id, block): (BlockId, &crate::ir::Block)| {
        let End::Branch(condition, [Operand::Var(tested), Operand::ZERO], _) = block.end else {
            return None;
        };
        let inst = definitions[tested].filter(|_| is_flag.contains(tested) && uses[tested] <= 2)?;
        let Op::Binary(op) = inst.op else { return None };
        condition.is_equality().then(|| (id, op, [inst.args[0], inst.args[1]]))
    };
    function.blocks.iter().filter_map(split).collect()
}

/// Computes before a branch what both of its arms begin with.
pub fn hoist_common(function: &mut Function) -> bool {
    let (cfg, mut aliases, mut changed) = (Cfg::new(function), Aliases::default(), false);
    for &id in &cfg.order {
        let End::Branch(_, _, [Edge { to: yes, .. }, Edge { to: no, .. }]) =
            function.blocks[id].end
        else {
            continue;
        };
        let is_plain =
            |arm| cfg.only_entry(arm).is_some() && function.blocks[arm].params.is_empty();
        if !is_plain(yes) || !is_plain(no) {
            continue;
        }
        while let [Some(a), Some(b)] = [yes, no].map(|arm| function.blocks[arm].insts.first())
            && matches!(a.op, Op::Binary(_))
            && (a.op, &a.args) == (b.op, &b.args)
        {
            let [kept, twin] = [yes, no].map(|arm| function.blocks[arm].insts.remove(0));
            aliases.set(twin.results[0], kept.results[0].into());
            aliases.apply(&mut function.blocks[no]);
            function.blocks[id].insts.push(kept);
            changed = true;
        }
    }
    function.blocks.values_mut().for_each(|block| aliases.apply(block));
    changed
}

/// Where a test that an index is less than a length leads straight to a bounds check, makes one
/// unsigned test do for both. Only the way on which that fails still has to tell them apart.
pub fn merge_checks(function: &mut Function) -> bool {
    const MAX_COPIED: usize = 4;
    let cfg = Cfg::new(function);
    let candidate = |&id: &BlockId| {
        let (block, (from, taken)) = (&function.blocks[id], cfg.only_entry(id)?);
        let (index, length, 0, passing) = as_check(function, block)? else { return None };
        let End::Branch(condition, [a, b], _) = function.blocks[from].end else { return None };
        let limit = match if taken == 0 { condition } else { condition.negated() } {
            Condition::Less if a == index => b,
            Condition::Greater if b == index => a,
            _ => return None,
        };
        let is_short = block.insts.len() <= MAX_COPIED && !block.cold;
        is_short.then_some(((from, taken), (id, passing), [index, limit, length]))
    };
    let mut candidates: Vec<_> = cfg.order.iter().filter_map(candidate).collect();
    if candidates.is_empty() {
        return false;
    }
    let ranges = Ranges::new(function);
    candidates.retain(|&((from, _), _, [_, limit, length])| {
        [limit, length].iter().all(|&it| ranges.at(from, it).is_natural())
            && (limit == length || ranges.anywhere(limit).high <= ranges.anywhere(length).low)
    });
    for &((from, taken), check @ (id, passing), [index, limit, _]) in &candidates {
        let (negative, outside) = (ssa::copy_blocks(function, &[id])[&id], function.new_block());
        function.blocks[negative].end = End::Jump(function.edge((id, 1 - passing)).clone());
        function.blocks[negative].cold = true;
        function.blocks[id].end = End::Jump(function.edge(check).clone());
        let [less, rest] = [taken, 1 - taken].map(|edge| function.edge((from, edge)).clone());
        function.blocks[outside].end =
            End::Branch(Condition::Less, [index, Operand::ZERO], [Edge::to(negative), rest]);
        function.blocks[from].end =
            End::Branch(Condition::Below, [index, limit], [less, Edge::to(outside)]);
    }
    ssa::restore(function);
    clean_up(function);
    !candidates.is_empty()
}
