//! Rewrites the IR into forms that a small machine has instructions for.

pub use super::addresses::fold_addresses;
pub use super::constants::{Use, hoist_constants};
pub use super::exits::share_exits;
pub use super::polls::{ATTEND, ends_in_poll, place_polls, separate_attention};
pub use super::schedule::schedule;

use crate::ir::{
    Binary, BlockId, Cfg, Condition, ENTRY, Edge, End, Function, Inst, Op, Operand, Operands,
    Place, Region, Var,
};
use crate::opt;
use froth_runtime::layout::Layout;

/// Passes the arguments and results after the first `registers` in the argument cells.
pub fn pass_in_cells(function: &mut Function, layout: &Layout, registers: usize) {
    let cells = Operand::Const(layout.arguments().0);
    let place = |index: usize| Place::cell(Region::Machine, index * layout.cell());
    let loads = |vars: &[Var]| -> Vec<Inst> {
        let extra = vars.iter().enumerate().skip(registers);
        extra.map(|(index, &var)| Inst::new(Op::Load(place(index)), &[cells], &[var])).collect()
    };
    let store_extra = |insts: &mut Vec<Inst>, args: &mut Operands| {
        let extra = args.iter().enumerate().skip(registers);
        insts.extend(
            extra.map(|(index, &arg)| Inst::new(Op::Store(place(index)), &[arg, cells], &[])),
        );
        args.truncate(registers);
    };
    for (id, block) in &mut function.blocks {
        let mut insts = Vec::new();
        if id == ENTRY {
            insts = loads(&block.params);
            block.params.truncate(registers);
        }
        for mut inst in block.insts.drain(..) {
            let mut results = Vec::new();
            if let Op::Call(_) = inst.op {
                store_extra(&mut insts, &mut inst.args);
                results = loads(&inst.results);
                inst.results.truncate(registers);
            }
            insts.push(inst);
            insts.append(&mut results);
        }
        if let End::Return(args) | End::TailCall(_, args) = &mut block.end {
            store_extra(&mut insts, args);
        }
        block.insts = insts;
    }
}

/// Makes a branch of each select that the back end does not `keep`.
pub fn expand_selects(function: &mut Function, keep: impl Fn(&Inst) -> bool) {
    let uses = function.use_counts();
    for id in function.blocks.keys() {
        let is_select = |inst: &Inst| matches!(inst.op, Op::Select(_)) && !keep(inst);
        while let Some(at) = function.blocks[id].insts.iter().rposition(is_select) {
            let [join, yes, no] = [(); 3].map(|()| function.new_block());
            let rest = function.blocks[id].insts.split_off(at + 1);
            let Some(Inst { op: Op::Select(condition), args, results }) =
                function.blocks[id].insts.pop()
            else {
                break;
            };
            let branch = End::Branch(condition, [args[0], args[1]], [yes, no].map(Edge::to));
            let (end, cold) =
                (std::mem::replace(&mut function.blocks[id].end, branch), function.blocks[id].cold);
            function.blocks[join] =
                crate::ir::Block { params: results.into_vec(), insts: rest, end, cold };
            for (arm, value) in [(yes, args[2]), (no, args[3])] {
                // What only one arm needs is computed there.
                let is_private = |inst: &Inst| {
                    matches!(inst.op, Op::Binary(_))
                        && value == inst.results[0].into()
                        && uses[inst.results[0]] == 1
                };
                let private = function.blocks[id].insts.iter().rposition(is_private);
                function.blocks[arm].insts =
                    private.map(|at| function.blocks[id].insts.remove(at)).into_iter().collect();
                function.blocks[arm].end = End::Jump(Edge { to: join, args: [value][..].into() });
                function.blocks[arm].cold = cold;
            }
        }
    }
}

/// Turns a test of one bit, or of the low bits, into a test of the value shifted to the top.
/// `is_cheap` says which masks to leave alone.
pub fn test_bits_by_shifting(function: &mut Function, is_cheap: impl Fn(usize) -> bool) {
    let (definitions, uses, bits) =
        (function.definitions(), function.use_counts(), function.width.bits());
    let mut rewrites = Vec::new();
    for (id, block) in &function.blocks {
        if let End::Branch(condition, [Operand::Var(tested), Operand::ZERO], _) = block.end
            && let Some(Inst { op: Op::Binary(Binary::And), args, .. }) = definitions[tested]
            && let [value, Operand::Const(mask @ 1..)] = args[..]
            && condition.is_equality()
            && uses[tested] == 1
            && !is_cheap(mask)
        {
            let sign = if condition == Condition::Equal {
                Condition::GreaterOrEqual
            } else {
                Condition::Less
            };
            let test = (mask.is_power_of_two().then_some(sign))
                .or((mask + 1).is_power_of_two().then_some(condition));
            rewrites.extend(test.map(|test| (id, test, value, bits - 1 - mask.ilog2())));
        }
    }
    for (id, test, value, count) in rewrites {
        let shifted = function.compute(
            id,
            Op::Binary(Binary::ShiftLeft),
            &[value, Operand::Const(count as usize)],
        );
        if let End::Branch(condition, [tested, _], _) = &mut function.blocks[id].end {
            (*condition, *tested) = (test, shifted);
        }
    }
}

/// If a function can return at once without a call, gives its arguments new registers where its
/// other path begins, so that the early return needs no frame.
pub fn separate_early_return(function: &mut Function) {
    let End::Branch(_, _, edges) = &function.blocks[ENTRY].end else { return };
    let has_call = |id: BlockId| function.blocks[id].insts.iter().any(|inst| inst.op.is_call());
    let returns =
        |edge: &Edge| matches!(function.blocks[edge.to].end, End::Return(_)) && !has_call(edge.to);
    let Some(early) = edges.iter().position(returns) else { return };
    if has_call(ENTRY) || function.callees().next().is_none() {
        return;
    }
    // The other path may end in the same block, and there it has a frame to take down.
    if Cfg::new(function).only_entry(edges[early].to).is_none() {
        copy_return(function, (ENTRY, early));
    }
    let rest = function.split_edge(ENTRY, 1 - early);
    let (cfg, mut aliases) = (Cfg::new(function), opt::Aliases::default());
    let copies: Vec<_> = function.blocks[ENTRY].defined().collect();
    let copies = copies.into_iter().map(|var| {
        let copy = function.new_var();
        aliases.set(var, copy.into());
        Inst::new(Op::Copy, &[var.into()], &[copy])
    });
    let mut copies: Vec<_> = copies.collect();
    for &id in cfg.order.iter().filter(|&&id| cfg.dominates(rest, id)) {
        aliases.apply(&mut function.blocks[id]);
    }
    let uses = function.use_counts();
    copies.retain(|copy| uses[copy.results[0]] > 0);
    function.blocks[rest].insts = copies;
}

/// Gives each way to a block that only returns its own copy of that block.
pub fn duplicate_returns(function: &mut Function) {
    let cfg = Cfg::new(function);
    for &id in cfg.order.iter().rev().filter(|&&id| cfg.entries[id].len() > 1) {
        let block = &function.blocks[id];
        if block.insts.is_empty() && matches!(block.end, End::Return(_)) {
            cfg.entries[id].iter().for_each(|&edge| copy_return(function, edge));
        }
    }
    opt::clean_up(function);
}

/// Leads an edge to a new copy of the block that it went to, which has no successor.
fn copy_return(function: &mut Function, edge: (BlockId, usize)) {
    let original = function.edge(edge).to;
    function.edge_mut(edge).to = opt::duplicate(function, original);
}
