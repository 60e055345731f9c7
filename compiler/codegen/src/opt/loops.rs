//! Loop rotation, code motion, and induction variables.

use super::cleanup::Aliases;
use super::nest::{self, Shape};
use super::{clean_up, ssa};
use crate::ir::{
    Binary, BlockId, Cfg, Condition, End, Function, Inst, Loop, Op, Operand, Region, Var,
};
use rustc_hash::FxHashMap;

/// The most instructions that rotation copies.
const MAX_HEADER: usize = 6;

/// The loop's only way in, and its only way back.
pub fn ways_in(cfg: &Cfg, found: &Loop) -> Option<[(BlockId, usize); 2]> {
    match cfg.entries[found.header][..] {
        [entry, back] if !found.contains(entry.0) && found.contains(back.0) => Some([entry, back]),
        _ => None,
    }
}

/// A block that runs once before each run of the loop. It may run when the loop does not.
pub fn preheader(cfg: &Cfg, found: &Loop) -> BlockId {
    cfg.dominator(found.header).unwrap_or(found.header)
}

/// `operand` as a variable and a constant added to it.
pub fn as_sum(function: &Function, found: &Loop, operand: Operand) -> Option<(Var, isize)> {
    let var = operand.var()?;
    let mut insts = found.blocks.iter().flat_map(|&id| &function.blocks[id].insts);
    Some(
        match insts.find(|inst| inst.results.contains(&var)).map(|inst| (inst.op, &inst.args[..])) {
            Some((Op::Binary(Binary::Add), &[Operand::Var(base), Operand::Const(bits)])) => {
                (base, function.width.signed(bits))
            }
            _ => (var, 0),
        },
    )
}

/// A parameter of a loop's header that each iteration adds a constant to.
struct Induction {
    first: Operand,
    next: Operand,
    step: isize,
}

fn inductions(function: &Function, cfg: &Cfg, found: &Loop) -> Vec<Induction> {
    let Some([entry, back]) = ways_in(cfg, found) else { return Vec::new() };
    let induction = |(index, &var): (usize, &Var)| {
        let (first, next) = (function.edge(entry).args[index], function.edge(back).args[index]);
        let (_, step) = as_sum(function, found, next).filter(|&(base, _)| base == var)?;
        Some(Induction { first, next, step })
    };
    function.blocks[found.header].params.iter().enumerate().filter_map(induction).collect()
}

/// Ends a `times` by the index that its body keeps. That frees the counter's
/// register, and gives the index a range.
pub fn count_by_index(function: &mut Function) -> bool {
    let (cfg, width, mut changed) = (Cfg::new(function), function.width, false);
    for found in cfg.loops() {
        let Some([_, (latch, 0)]) = ways_in(&cfg, &found) else { continue };
        let End::Branch(Condition::NotEqual, [left, Operand::ZERO], _) = function.blocks[latch].end
        else {
            continue;
        };
        let inductions = inductions(function, &cfg, &found);
        let counter = inductions.iter().find(|counter| counter.next == left && counter.step == -1);
        let Some(runs) = counter.map(|counter| counter.first) else { continue };
        let mut indices = inductions.iter().filter(|index| index.next != left && index.step != 0);
        let test = indices.find_map(|index| {
            let condition = if index.step > 0 { Condition::Less } else { Condition::Greater };
            let Some(runs) = runs.constant().map(|runs| width.signed(runs)) else {
                let counts_runs = (index.first, index.step) == (Operand::ZERO, 1);
                return (counts_runs && is_positive(function, &cfg, &found, runs))
                    .then_some((condition, [index.next, runs]));
            };
            let end = width.signed(index.first.constant()?) + runs * index.step;
            (runs > 0 && width.signed(end as usize) == end)
                .then(|| (condition, [index.next, Operand::Const(width.wrap(end as usize))]))
        });
        if let (Some(test), End::Branch(condition, operands, _)) =
            (test, &mut function.blocks[latch].end)
        {
            (*condition, *operands) = test;
            changed = true;
        }
    }
    changed
}

/// Whether the loop is entered by the test that `times` makes of its count.
fn is_positive(function: &Function, cfg: &Cfg, found: &Loop, runs: Operand) -> bool {
    let Some([(before, 0), _]) = ways_in(cfg, found) else { return false };
    matches!(function.blocks[before].end, End::Branch(Condition::Greater, test, _) if test == [runs, Operand::ZERO])
}

pub fn hoist_invariants(function: &mut Function, registers: usize) -> bool {
    if !Cfg::new(function).has_loops() {
        return false;
    }
    nest::canonicalise(function);
    let shapes = nest::shapes(function, &Cfg::new(function));
    let changed = shapes.iter().filter(|shape| hoist_from(function, shape, registers)).count() > 0;
    clean_up(function);
    changed
}

fn hoist_from(function: &mut Function, shape: &Shape, registers: usize) -> bool {
    let (mut varying, mut spare) = (shape.defined(function), shape.spare(function, registers));
    let mut uses: FxHashMap<Var, usize> = FxHashMap::default();
    let operands = shape.hot(function).flat_map(|(_, block)| block.operands());
    operands.filter_map(Operand::var).for_each(|var| *uses.entry(var).or_default() += 1);
    let mut goes = |inst: &mut Inst| {
        let is_movable = match inst.op {
            Op::Load(place) => place.region == Region::Length,
            op => matches!(op, Op::Binary(_) | Op::Select(_)),
        };
        let vars = || inst.args.iter().filter_map(|arg| arg.var());
        if !is_movable || vars().any(|var| varying.contains(&var)) {
            return false;
        }
        // Adding a constant again is no dearer than fetching the sum back from the frame.
        let freed = vars().filter(|var| uses[var] == 1).count() as isize;
        if spare + freed <= 0
            && freed == 0
            && inst.op == Op::Binary(Binary::Add)
            && vars().count() == 1
        {
            return false;
        }
        spare += freed - 1;
        vars().for_each(|var| _ = uses.entry(var).and_modify(|count| *count -= 1));
        varying.remove(&inst.results[0])
    };
    let mut hoisted = Vec::new();
    for id in shape.hot(function).map(|(id, _)| id).collect::<Vec<_>>() {
        hoisted.extend(function.blocks[id].insts.extract_if(.., &mut goes));
    }
    let changed = !hoisted.is_empty();
    function.blocks[shape.preheader].insts.extend(hoisted);
    changed
}

/// Moves the test of each `while` to the bottom, with a copy of it before the loop.
pub fn rotate(function: &mut Function) -> bool {
    if !Cfg::new(function).has_loops() {
        return false;
    }
    nest::canonicalise(function);
    let cfg = Cfg::new(function);
    let mut shapes = nest::shapes(function, &cfg);
    shapes.retain(|shape| {
        let leaves = |id: BlockId| {
            let mut edges = function.blocks[id].end.edges().iter();
            edges.any(|edge| !shape.contains(edge.to) && !function.blocks[edge.to].is_cold())
        };
        let is_bare = function.blocks[shape.back].insts.is_empty();
        let latch = cfg.only_entry(shape.back).filter(|_| is_bare);
        let insts = &function.blocks[shape.header].insts;
        leaves(shape.header)
            && !latch.is_some_and(|(latch, _)| leaves(latch))
            && insts.len() <= MAX_HEADER
            && !insts.iter().any(|inst| inst.op.is_call())
    });
    for shape in &shapes {
        let copy = ssa::copy_blocks(function, &[shape.header])[&shape.header];
        function.edge_mut((shape.preheader, 0)).to = copy;
    }
    ssa::restore(function);
    clean_up(function);
    !shapes.is_empty()
}

/// A copy of a block, with variables of its own.
pub fn duplicate(function: &mut Function, original: BlockId) -> BlockId {
    let (mut copy, mut aliases) = (function.blocks[original].clone(), Aliases::default());
    for var in
        copy.params.iter_mut().chain(copy.insts.iter_mut().flat_map(|inst| &mut inst.results))
    {
        let fresh = function.new_var();
        aliases.set(std::mem::replace(var, fresh), fresh.into());
    }
    aliases.apply(&mut copy);
    function.blocks.push(copy)
}
