//! Repeats the body of a small loop, with its safe point in only one of the copies.
//!
//! This comes after allocation, so the copies use the same registers and any of them can go on to
//! any other. Each keeps the loop's own test, which is now a branch that is not taken.

use super::assembly::Instruction;
use super::layout::{Chunks, Flow};
use super::legalize::ends_in_poll;
use crate::ir::{BlockId, Cfg, Function, Loop};
use rustc_hash::FxHashMap;

const MAX_COPIES: usize = 8;

#[derive(Clone, Copy)]
pub struct Unrolling {
    /// How many instructions make a poll cheap enough, if it comes once among them.
    pub length: usize,
    /// How many instructions at the end of its chunk a poll takes, besides the branch.
    pub poll: usize,
}

pub fn unroll<I: Instruction>(
    chunks: &mut Chunks<I>,
    function: &Function,
    cfg: &Cfg,
    unrolling: Unrolling,
) {
    for found in cfg.loops() {
        let Some(body) = body_of(function, cfg, &found) else { continue };
        let length = |id: &BlockId| {
            chunks[*id].insts.len() + usize::from(matches!(chunks[*id].flow, Flow::Branch(..)))
        };
        let whole: usize = body.iter().map(length).sum();
        // One turn takes only some of the ways through the body.
        let share = |id: &BlockId| chunks[*id].runs / chunks[found.header].runs;
        let turn: f32 = body.iter().map(|id| share(id) * length(id) as f32).sum();
        let wanted = (unrolling.length as f32 / turn).round() as usize;
        let copies = wanted.min(MAX_COPIES).min(2 * unrolling.length / whole);

        let mut next = found.header;
        for _ in 1..copies {
            next = copy_without_polls(chunks, function, &body, next, unrolling.poll);
        }
        // The first turns come before the poll, so that a short run of the loop meets none.
        for &(from, _) in &cfg.entries[found.header] {
            let targets = chunks[from].flow.targets_mut().iter_mut();
            targets.filter(|to| **to == found.header).for_each(|to| *to = next);
        }
    }
}

/// The blocks of an innermost loop that polls and calls nothing, from its header, less those that
/// only a poll leads to.
fn body_of(function: &Function, cfg: &Cfg, found: &Loop) -> Option<Vec<BlockId>> {
    let mut body = vec![found.header];
    for &id in &found.blocks[1..] {
        if cfg.is_header(id) {
            return None;
        }
        let is_usual = |&(from, edge): &(BlockId, usize)| {
            body.contains(&from) && !(edge == 0 && ends_in_poll(&function.blocks[from]))
        };
        if cfg.entries[id].iter().any(is_usual) {
            body.push(id);
        }
    }
    let blocks = || body.iter().map(|&id| &function.blocks[id]);
    let mut hot = blocks().filter(|block| !block.cold).flat_map(|block| &block.insts);
    (blocks().any(ends_in_poll) && !hot.any(|inst| inst.op.is_call())).then_some(body)
}

/// Gives the header of the copy, whose next turn is at `next`.
fn copy_without_polls<I: Instruction>(
    chunks: &mut Chunks<I>,
    function: &Function,
    body: &[BlockId],
    next: BlockId,
    poll: usize,
) -> BlockId {
    let copies: FxHashMap<_, _> =
        body.iter().map(|&id| (id, chunks.push(chunks[id].clone()))).collect();
    for &id in body {
        let copy = &mut chunks[copies[&id]];
        if ends_in_poll(&function.blocks[id]) {
            copy.insts.truncate(copy.insts.len() - poll);
            copy.flow = Flow::Jump(copy.flow.targets()[1]);
        }
        for to in copy.flow.targets_mut() {
            *to = if *to == body[0] { next } else { copies.get(to).copied().unwrap_or(*to) };
        }
    }
    copies[&body[0]]
}
