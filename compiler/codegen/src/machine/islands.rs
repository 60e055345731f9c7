//! Keeps unlikely branches short.
//!
//! A branch that does not reach becomes the opposite branch over a jump, which the usual way then
//! has to take. It is better aimed at a jump that lies nearby, where nothing falls through.

use super::assembly::Instruction;
use super::layout::{Chunk, Chunks, Flow};
use crate::ir::BlockId;
use cranelift_entity::SecondaryMap;
use std::collections::BTreeMap;

/// A branch that took more instructions than it would to go a short way.
pub struct Stretched {
    /// The chunk that it ends, and where it is itself.
    pub from: BlockId,
    pub offset: usize,
    pub to: BlockId,
}

/// `reaches` says whether one instruction of a branch covers a distance. Gives the new order, if
/// any branch was helped.
pub fn add_islands<I: Instruction>(
    chunks: &mut Chunks<I>,
    order: &[BlockId],
    offsets: &SecondaryMap<BlockId, usize>,
    stretched: &[Stretched],
    reaches: impl Fn(I::Test, isize) -> bool,
) -> Option<Vec<BlockId>> {
    let is_gap = |&at: &usize| !chunks[order[at - 1]].flow.targets().contains(&order[at]);
    let gaps: Vec<_> = (1..order.len()).filter(is_gap).collect();
    let mut islands: BTreeMap<(usize, BlockId), BlockId> = BTreeMap::new();
    for &Stretched { from, offset, to } in stretched {
        let Flow::Branch(test, targets, likely) = chunks[from].flow else { continue };
        let (way, chance) = if targets[0] == to { (0, likely) } else { (1, 1.0 - likely) };
        let distance = |gap: usize| offsets[order[gap]].wrapping_sub(offset) as isize;
        let after = gaps.partition_point(|&gap| distance(gap) <= 0);
        let around = gaps[after.saturating_sub(1)..gaps.len().min(after + 1)].iter().copied();
        // Other islands will come between.
        let near = around.filter(|&gap| chance < 0.5 && reaches(test, distance(gap) * 9 / 8));
        let Some(gap) =
            near.min_by_key(|&gap| (!islands.contains_key(&(gap, to)), distance(gap).abs()))
        else {
            continue;
        };
        let jump = || chunks.push(Chunk { insts: Vec::new(), flow: Flow::Jump(to), runs: 0.0 });
        let island = *islands.entry((gap, to)).or_insert_with(jump);
        chunks[from].flow.targets_mut()[way] = island;
    }
    let mut placed: Vec<_> = islands.iter().map(|(&(gap, _), &island)| (gap, island)).collect();
    placed.extend(order.iter().copied().enumerate());
    placed.sort_by_key(|&(position, _)| position);
    (!islands.is_empty()).then(|| placed.into_iter().map(|(_, id)| id).collect())
}
