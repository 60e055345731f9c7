//! Leads the detours of a loop back through its entrance.
//!
//! After a safe point any variable may have changed, so in a loop that merely rejoins,
//! none is invariant and none is an induction variable. If the detour starts the loop afresh, they
//! are: whatever is worked out before the loop is simply worked out again.

use super::nest::{self, Shape};
use super::{clean_up, ssa};
use crate::ir::{Binary, BlockId, Cfg, Edge, End, Function, Op, Operand};
use rustc_hash::FxHashSet;

/// The most instructions between a detour and the end of the loop, which are copied.
const MAX_TAIL: usize = 16;

pub fn restart_loops(function: &mut Function) -> bool {
    if !Cfg::new(function).has_loops() {
        return false;
    }
    nest::canonicalise(function);
    let cfg = Cfg::new(function);
    let mut changed = false;
    for shape in nest::shapes(function, &cfg).iter().filter(|shape| shape.height == 0) {
        // The blocks that a turn can reach without a detour, and those that it can with one.
        let (mut usual, mut after) = (FxHashSet::default(), FxHashSet::default());
        for &id in &shape.found.blocks {
            let follows = |blocks: &FxHashSet<BlockId>| {
                cfg.entries[id].iter().any(|(from, _)| blocks.contains(from))
            };
            let is_detour = function.blocks[id].cold;
            if !is_detour && (id == shape.header || follows(&usual)) {
                usual.insert(id);
            }
            if is_detour || follows(&after) {
                after.insert(id);
            }
        }
        let mut tail = shape.found.blocks.clone();
        tail.retain(|id| usual.contains(id) && after.contains(id));
        let length: usize = tail.iter().map(|&id| function.blocks[id].insts.len()).sum();
        if tail.contains(&shape.back)
            && length <= MAX_TAIL
            && has_regular_variable(function, shape, &usual)
        {
            let mut detours = shape.found.blocks.clone();
            detours.retain(|id| !usual.contains(id));
            restart(function, shape, &detours, &tail);
            changed = true;
        }
    }
    ssa::restore(function);
    clean_up(function);
    changed
}

fn restart(function: &mut Function, shape: &Shape, detours: &[BlockId], tail: &[BlockId]) {
    let copies = ssa::copy_blocks(function, tail);
    tail.iter().for_each(|id| function.blocks[copies[id]].cold = true);
    for &id in detours {
        for edge in function.blocks[id].end.edges_mut() {
            edge.to = *copies.get(&edge.to).unwrap_or(&edge.to);
        }
    }
    let entrance = function.new_block();
    let count = function.blocks[shape.header].params.len();
    let args = (0..count).map(|_| function.add_param(entrance).into()).collect();
    function.blocks[entrance].end = End::Jump(Edge { to: shape.header, args });
    for from in [shape.preheader, copies[&shape.back]] {
        function.edge_mut((from, 0)).to = entrance;
    }
}

/// Whether the usual way gives a join a value that the turn began with, but for a constant.
fn has_regular_variable(function: &Function, shape: &Shape, usual: &FxHashSet<BlockId>) -> bool {
    let params = function.blocks[shape.header].params.iter();
    let mut regular: FxHashSet<Operand> = params.map(|&param| param.into()).collect();
    for inst in shape.hot_insts(function).filter(|inst| inst.op == Op::Binary(Binary::Add)) {
        if regular.contains(&inst.args[0]) && inst.args[1].var().is_none() {
            regular.insert(inst.results[0].into());
        }
    }
    let edges = usual.iter().flat_map(|&id| function.blocks[id].end.edges());
    let joins = edges.filter(|edge| edge.to != shape.header && shape.contains(edge.to));
    joins.flat_map(|edge| &edge.args).any(|arg| regular.contains(arg))
}
