//! Orders blocks of finished instructions so that the likely way falls through.

use super::assembly::Instruction;
use crate::Goal;
use crate::ir::{BlockId, ENTRY};
use cranelift_entity::{EntitySet, PrimaryMap, SecondaryMap};
use rustc_hash::FxHashMap;

/// The most instructions that are copied to save a jump in a loop.
const MAX_COPIED: usize = 3;

/// A block of machine instructions, without the jump or branch that ends it.
#[derive(Clone)]
pub struct Chunk<I: Instruction> {
    pub insts: Vec<I>,
    pub flow: Flow<I::Test>,
    /// How often it runs in one call.
    pub runs: f32,
}

pub type Chunks<I> = PrimaryMap<BlockId, Chunk<I>>;

#[derive(Clone, Copy)]
pub enum Flow<Test> {
    Jump(BlockId),
    /// Goes to the first block if the test holds, which it does with this probability.
    Branch(Test, [BlockId; 2], f32),
    /// The last instruction returns, or never does.
    Leave,
}

impl<I: Instruction> Chunk<I> {
    pub fn leaving(insts: Vec<I>) -> Self {
        Self { insts, flow: Flow::Leave, runs: 0.0 }
    }
}

impl<Test> Flow<Test> {
    pub fn targets(&self) -> &[BlockId] {
        match self {
            Self::Jump(to) => std::slice::from_ref(to),
            Self::Branch(_, targets, _) => targets,
            Self::Leave => &[],
        }
    }

    pub fn targets_mut(&mut self) -> &mut [BlockId] {
        match self {
            Self::Jump(to) => std::slice::from_mut(to),
            Self::Branch(_, targets, _) => targets,
            Self::Leave => &mut [],
        }
    }
}

/// The reachable blocks, in the order in which to place them.
pub fn lay_out<I: Instruction>(chunks: &mut Chunks<I>, goal: Goal) -> Vec<BlockId> {
    shorten_jumps(chunks);
    copy_tails(chunks, goal);
    chain(chunks, &reachable(chunks))
}

/// Skips blocks that only jump, and shares those that leave in the same way.
fn shorten_jumps<I: Instruction>(chunks: &mut Chunks<I>) {
    let mut leaving: FxHashMap<&[I], BlockId> = FxHashMap::default();
    let onward = chunks.iter().map(|(id, chunk)| match chunk.flow {
        Flow::Jump(to) if chunk.insts.is_empty() => to,
        Flow::Leave if id != ENTRY => *leaving.entry(&chunk.insts).or_insert(id),
        _ => id,
    });
    let onward: PrimaryMap<BlockId, BlockId> = onward.collect();
    for target in chunks.values_mut().flat_map(|chunk| chunk.flow.targets_mut()) {
        // An empty endless loop has no end to find.
        *target = (0..8).fold(*target, |target, _| onward[target]);
    }
}

fn copy_tails<I: Instruction>(chunks: &mut Chunks<I>, goal: Goal) {
    for id in chunks.keys() {
        let Flow::Jump(to) = chunks[id].flow else { continue };
        let worth_it = match chunks[to].flow {
            Flow::Leave => chunks[to].insts.len() <= 1,
            _ => {
                goal == Goal::Speed
                    && chunks[id].runs > 2.0
                    && chunks[to].runs < 4.0 * chunks[id].runs
                    && chunks[to].insts.len() <= MAX_COPIED
            }
        };
        if worth_it && to != id {
            let tail = chunks[to].clone();
            chunks[to].runs = (tail.runs - chunks[id].runs).max(0.0);
            chunks[id].insts.extend(tail.insts);
            chunks[id].flow = tail.flow;
        }
    }
}

/// In the order in which they were made, which follows the source.
fn reachable<I: Instruction>(chunks: &Chunks<I>) -> Vec<BlockId> {
    let (mut seen, mut pending) = (EntitySet::new(), vec![ENTRY]);
    while let Some(id) = pending.pop() {
        if seen.insert(id) {
            pending.extend(chunks[id].flow.targets());
        }
    }
    seen.iter().collect()
}

/// Joins blocks into chains along the edges where falling through saves most.
fn chain<I: Instruction>(chunks: &Chunks<I>, blocks: &[BlockId]) -> Vec<BlockId> {
    let mut edges = Vec::new();
    for &from in blocks {
        let runs = chunks[from].runs;
        match chunks[from].flow {
            // A jump that falls through costs nothing; a branch still costs half.
            Flow::Jump(to) => edges.push((2.0 * runs, from, to)),
            Flow::Branch(_, [yes, no], likely) => {
                edges.extend([(runs * likely, from, yes), (runs * (1.0 - likely), from, no)])
            }
            Flow::Leave => {}
        }
    }
    edges.sort_by(|a, b| b.0.total_cmp(&a.0));
    let mut next: SecondaryMap<BlockId, Option<BlockId>> = SecondaryMap::new();
    let mut follows = EntitySet::new();
    // For the first and the last block of each chain, the one at its other end.
    let mut other_end: PrimaryMap<BlockId, BlockId> = chunks.keys().collect();
    for &(_, from, to) in &edges {
        if next[from].is_none() && to != ENTRY && other_end[from] != to && follows.insert(to) {
            next[from] = Some(to);
            let (first, last) = (other_end[from], other_end[to]);
            (other_end[first], other_end[last]) = (last, first);
        }
    }

    // Each chain comes soon after the first that leads to it, and the cold ones last.
    let members = |first| std::iter::successors(Some(first), |&id| next[id]);
    let mut head: SecondaryMap<BlockId, Option<BlockId>> = SecondaryMap::new();
    for &first in blocks.iter().filter(|&&id| !follows.contains(id)) {
        members(first).for_each(|id| head[id] = Some(first));
    }
    let (mut order, mut placed) = (Vec::new(), EntitySet::new());
    let (mut hot, mut cold) = (vec![ENTRY], std::collections::VecDeque::new());
    while let Some(first) = hot.pop().or_else(|| cold.pop_front()) {
        if !placed.insert(first) {
            continue;
        }
        for id in members(first) {
            order.push(id);
            for &to in chunks[id].flow.targets() {
                let is_cold = chunks[to].runs < 0.02 * chunks[id].runs;
                if is_cold { cold.extend(head[to]) } else { hot.extend(head[to]) }
            }
        }
    }
    order
}
