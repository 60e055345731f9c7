//! Which variables are still needed where.

use super::{BlockId, Cfg, Function, Operand, Var};
use cranelift_entity::SecondaryMap;
use std::collections::BTreeSet;

pub struct Liveness {
    /// What each block needs from before it. Its own parameters are not among them.
    pub live_in: SecondaryMap<BlockId, BTreeSet<Var>>,
}

impl Liveness {
    pub fn new(function: &Function, cfg: &Cfg) -> Self {
        let mut home: SecondaryMap<Var, Option<BlockId>> = SecondaryMap::new();
        for &block in &cfg.order {
            function.blocks[block].defined().for_each(|var| home[var] = Some(block));
        }
        let mut live_in: SecondaryMap<BlockId, BTreeSet<Var>> = SecondaryMap::new();
        let mut pending = Vec::new();
        for &user in &cfg.order {
            for var in function.blocks[user].operands().filter_map(Operand::var) {
                pending.push(user);
                while let Some(block) = pending.pop() {
                    if home[var] != Some(block) && live_in[block].insert(var) {
                        pending.extend(cfg.entries[block].iter().map(|&(from, _)| from));
                    }
                }
            }
        }
        Self { live_in }
    }

    /// What is live just before the end of `block`, the operands of that end included.
    pub fn at_end(&self, function: &Function, block: BlockId) -> BTreeSet<Var> {
        let end = &function.blocks[block].end;
        let onward = end.edges().iter().flat_map(|edge| &self.live_in[edge.to]).copied();
        onward.chain(end.operands().filter_map(Operand::var)).collect()
    }

    /// The most variables that are live at once in `block`.
    pub fn pressure(&self, function: &Function, block: BlockId) -> usize {
        let mut live = self.at_end(function, block);
        let mut most = live.len();
        for inst in function.blocks[block].insts.iter().rev() {
            live.retain(|var| !inst.results.contains(var));
            live.extend(inst.args.iter().filter_map(|arg| arg.var()));
            most = most.max(live.len());
        }
        most
    }
}
