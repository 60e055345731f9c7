//! The shape of a function's control flow: order, dominators and loops.

use super::{BlockId, ENTRY, Function};
use cranelift_entity::{EntitySet, SecondaryMap};
use rustc_hash::FxHashSet;
use smallvec::SmallVec;
use std::ops::Range;

/// Valid until an edge changes. Froth's control flow is structured, so it is always reducible.
pub struct Cfg {
    /// The reachable blocks in reverse postorder, first edges first.
    pub order: Vec<BlockId>,
    /// The edges into each block: where they come from, and their index there.
    pub entries: SecondaryMap<BlockId, SmallVec<[(BlockId, usize); 2]>>,
    position: SecondaryMap<BlockId, u32>,
    dominator: SecondaryMap<BlockId, Option<BlockId>>,
    /// Numbered in preorder of the dominator tree: each block, and the end of those below it.
    subtree: SecondaryMap<BlockId, Range<u32>>,
}

pub struct Loop {
    pub header: BlockId,
    /// In the order of the [`Cfg`], with those of inner loops.
    pub blocks: Vec<BlockId>,
    members: FxHashSet<BlockId>,
}

impl Loop {
    pub fn contains(&self, block: BlockId) -> bool {
        self.members.contains(&block)
    }
}

impl Cfg {
    pub fn new(function: &Function) -> Self {
        let mut cfg = Self {
            order: postorder(function),
            entries: SecondaryMap::new(),
            position: SecondaryMap::new(),
            dominator: SecondaryMap::new(),
            subtree: SecondaryMap::new(),
        };
        cfg.order.reverse();
        for (position, &block) in cfg.order.iter().enumerate() {
            cfg.position[block] = position as u32;
            // With no irreducible loop, the forward edges settle a block's dominator.
            let sources = cfg.entries[block].iter().rev().map(|&(from, _)| from);
            super::work::count(1 + function.blocks[block].insts.len());
            cfg.dominator[block] = sources.reduce(|a, b| cfg.common_dominator(a, b));
            for (index, edge) in function.blocks[block].end.edges().iter().enumerate() {
                cfg.entries[edge.to].push((block, index));
            }
        }
        cfg.number_subtrees();
        cfg
    }

    fn number_subtrees(&mut self) {
        let mut below: SecondaryMap<BlockId, u32> = SecondaryMap::new();
        for &block in self.order.iter().rev() {
            if let Some(parent) = self.dominator[block] {
                below[parent] += below[block] + 1;
            }
        }
        let mut next_child: SecondaryMap<BlockId, u32> = SecondaryMap::new();
        for &block in &self.order {
            let start = self.dominator[block].map_or(0, |parent| next_child[parent]);
            self.subtree[block] = start..start + below[block] + 1;
            next_child[block] = start + 1;
            if let Some(parent) = self.dominator[block] {
                next_child[parent] = self.subtree[block].end;
            }
        }
    }

    pub fn is_reachable(&self, block: BlockId) -> bool {
        block == ENTRY || self.dominator[block].is_some()
    }

    /// The closest other block that every path to this one passes.
    pub fn dominator(&self, block: BlockId) -> Option<BlockId> {
        self.dominator[block]
    }

    pub fn common_dominator(&self, mut a: BlockId, mut b: BlockId) -> BlockId {
        while a != b {
            let later = if self.position[a] > self.position[b] { &mut a } else { &mut b };
            *later = self.dominator[*later].unwrap_or(ENTRY);
        }
        a
    }

    /// A block dominates itself.
    pub fn dominates(&self, a: BlockId, b: BlockId) -> bool {
        self.subtree[a].contains(&self.subtree[b].start)
    }

    pub fn is_back_edge(&self, from: BlockId, to: BlockId) -> bool {
        self.position[to] <= self.position[from]
    }

    pub fn is_header(&self, block: BlockId) -> bool {
        self.entries[block].iter().any(|&(from, _)| self.is_back_edge(from, block))
    }

    pub fn has_loops(&self) -> bool {
        self.order.iter().any(|&block| self.is_header(block))
    }

    /// Whether `a` is before `b` in the order.
    pub fn precedes(&self, a: BlockId, b: BlockId) -> bool {
        self.position[a] < self.position[b]
    }

    /// The edge into `block`, if there is just one.
    pub fn only_entry(&self, block: BlockId) -> Option<(BlockId, usize)> {
        match self.entries[block][..] {
            [entry] => Some(entry),
            _ => None,
        }
    }

    /// Inner loops come before those around them.
    pub fn loops(&self) -> Vec<Loop> {
        let headers = self.order.iter().rev().filter(|&&block| self.is_header(block));
        headers.map(|&header| self.loop_at(header)).collect()
    }

    fn loop_at(&self, header: BlockId) -> Loop {
        let sources = |block: BlockId| self.entries[block].iter().map(|&(from, _)| from);
        let (mut blocks, mut members) = (vec![header], FxHashSet::default());
        members.insert(header);
        let mut pending: Vec<_> =
            sources(header).filter(|&from| self.is_back_edge(from, header)).collect();
        while let Some(block) = pending.pop() {
            if members.insert(block) {
                blocks.push(block);
                pending.extend(sources(block));
            }
        }
        blocks.sort_by_key(|&block| self.position[block]);
        Loop { header, blocks, members }
    }

    /// How many loops each block is in.
    pub fn loop_depths(&self) -> SecondaryMap<BlockId, u32> {
        let mut depths = SecondaryMap::new();
        self.loops().iter().flat_map(|found| &found.blocks).for_each(|&block| depths[block] += 1);
        depths
    }
}

fn postorder(function: &Function) -> Vec<BlockId> {
    let (mut order, mut seen) = (Vec::new(), EntitySet::new());
    let successors = |block: BlockId| function.blocks[block].end.edges().iter().rev();
    let mut path = vec![(ENTRY, successors(ENTRY))];
    while let Some((block, edges)) = path.last_mut() {
        match edges.next() {
            Some(edge) if seen.insert(edge.to) => path.push((edge.to, successors(edge.to))),
            Some(_) => {}
            None => {
                order.push(*block);
                path.pop();
            }
        }
    }
    order
}
