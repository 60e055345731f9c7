//! Finds the part of a function that needs its frame, so that the rest can do without.

use crate::ir::{BlockId, Cfg, ENTRY, Function};
use cranelift_entity::EntitySet;

/// Each way into that part has a prologue of its own.
const MAX_PROLOGUES: usize = 3;

pub struct Wrapping {
    framed: EntitySet<BlockId>,
    /// The blocks that begin with the prologue.
    pub starts: Vec<BlockId>,
}

impl Wrapping {
    /// The function's branch edges are split.
    pub fn new(function: &Function, cfg: &Cfg, needs_frame: impl Fn(BlockId) -> bool) -> Self {
        let mut pending: Vec<_> = cfg.order.iter().copied().filter(|&id| needs_frame(id)).collect();
        let [mut needy, mut framed, mut joined] = [(); 3].map(|()| EntitySet::new());
        needy.extend(pending.iter().copied());
        while let Some(id) = pending.pop() {
            if !framed.insert(id) {
                continue;
            }
            // What follows has the frame too, whichever way it is reached, unless it only throws.
            for edge in function.blocks[id].end.edges() {
                let is_indifferent =
                    function.blocks[edge.to].end.throws() && !needy.contains(edge.to);
                if !is_indifferent && joined.insert(edge.to) {
                    pending.push(edge.to);
                    pending.extend(cfg.entries[edge.to].iter().map(|&(from, _)| from));
                }
            }
        }
        let is_start = |&id: &BlockId| framed.contains(id) && !joined.contains(id);
        let starts: Vec<_> = cfg.order.iter().copied().filter(is_start).collect();
        if starts.iter().filter(|&&id| !function.blocks[id].cold).count() > MAX_PROLOGUES {
            framed.extend(cfg.order.iter().copied());
            return Self { framed, starts: vec![ENTRY] };
        }
        Self { framed, starts }
    }

    pub fn is_framed(&self, block: BlockId) -> bool {
        self.framed.contains(block)
    }
}
