//! Reshapes the code around branches.

use super::cleanup::Aliases;
use crate::native::ir::{Binary, BlockId, Cfg, Condition, Edge, End, Function, Op, Operand};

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
    let split = |(id, block): (BlockId, &crate::native::ir::Block)| {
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
