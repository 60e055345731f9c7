//! Moves arithmetic down to the blocks that need it: out of loops, into one arm of a branch, and
//! above all into cold blocks, each of which gets a copy.

use super::{clean_up, ssa};
use crate::ir::{BlockId, Cfg, Function, Inst, Op, Operand, Var};
use cranelift_entity::SecondaryMap;
use smallvec::SmallVec;

/// The most blocks that get a copy of one instruction.
const MAX_COPIES: usize = 6;

type Users = SmallVec<[BlockId; 2]>;

struct Places<'a> {
    cfg: &'a Cfg,
    /// The header of the innermost loop around each block.
    loops: SecondaryMap<BlockId, Option<BlockId>>,
    /// The header of the loop around that of each header.
    outer: SecondaryMap<BlockId, Option<BlockId>>,
}

pub fn sink(function: &mut Function) -> bool {
    function.split_branch_edges();
    let cfg = Cfg::new(function);
    let mut places = Places { cfg: &cfg, loops: SecondaryMap::new(), outer: SecondaryMap::new() };
    for found in cfg.loops().iter().rev() {
        places.outer[found.header] = places.loops[found.header];
        found.blocks.iter().for_each(|&id| places.loops[id] = Some(found.header));
    }
    let mut users: SecondaryMap<Var, Users> = SecondaryMap::new();
    let note = |users: &mut SecondaryMap<Var, Users>, operand: Operand, block: BlockId| {
        if let Some(var) = operand.var().filter(|&var| users[var].last() != Some(&block)) {
            users[var].push(block);
        }
    };
    // Each block's new instructions, last first.
    let mut arrivals: SecondaryMap<BlockId, Vec<Inst>> = SecondaryMap::new();
    for &id in cfg.order.iter().rev() {
        function.blocks[id].end.operands().for_each(|operand| note(&mut users, operand, id));
        let mut staying = Vec::new();
        for inst in std::mem::take(&mut function.blocks[id].insts).into_iter().rev() {
            let is_movable = matches!(inst.op, Op::Binary(_) | Op::Select(_));
            let homes =
                is_movable.then(|| places.homes(function, id, &inst, &users[inst.results[0]]));
            for home in homes.flatten().unwrap_or_else(|| [id][..].into()) {
                inst.args.iter().for_each(|&arg| note(&mut users, arg, home));
                if home == id { &mut staying } else { &mut arrivals[home] }.push(inst.clone());
            }
        }
        staying.reverse();
        function.blocks[id].insts = staying;
    }
    let changed = arrivals.values().any(|insts| !insts.is_empty());
    for (id, insts) in arrivals.iter_mut() {
        function.blocks[id].insts.splice(..0, insts.drain(..).rev());
    }
    ssa::restore(function);
    clean_up(function);
    changed
}

impl Places<'_> {
    /// Whether `block` is in a loop that `origin` is not in.
    fn repeats_more(&self, block: BlockId, origin: BlockId) -> bool {
        let mut around = std::iter::successors(self.loops[origin], |&header| self.outer[header]);
        self.loops[block].is_some_and(|header| around.all(|other| other != header))
    }

    fn homes(
        &self,
        function: &Function,
        origin: BlockId,
        inst: &Inst,
        users: &[BlockId],
    ) -> Option<Users> {
        if users.len() > 4 * MAX_COPIES || users.contains(&origin) {
            return None;
        }
        let is_cold = |block: BlockId| function.blocks[block].is_cold();
        let is_unary = inst.args.iter().filter_map(|arg| arg.var()).count() <= 1;
        let is_after = |block: BlockId| self.repeats_more(origin, block);
        let is_aside = |user| match is_cold(user) {
            true => !is_cold(origin),
            false => is_after(user) && !self.repeats_more(user, origin),
        };
        let hot = users.iter().copied().filter(|&user| !is_aside(user));
        let mut homes = Users::new();
        if let Some(mut home) = hot.reduce(|a, b| self.cfg.common_dominator(a, b)) {
            while self.repeats_more(home, origin) {
                home = self.cfg.dominator(home)?;
            }
            // Two operands would be held for longer than one result, unless the move is short.
            let is_near = self.cfg.only_entry(home).is_some_and(|(from, _)| from == origin);
            let leaves_loop = self.loops[home] != self.loops[origin];
            let goes_round = function.blocks[home].end.edges().len() == 1
                && self.cfg.is_back_edge(home, function.edge((home, 0)).to);
            if home == origin || !(is_unary || is_near && !goes_round || leaves_loop) {
                return None;
            }
            homes.push(home);
        }
        for &user in users {
            let covers = |&other: &BlockId| other != user && self.cfg.dominates(other, user);
            if !homes.contains(&user) && !homes.iter().chain(users).any(covers) {
                // Inside a loop, the operands would be held all the way round it.
                if !is_unary && self.enters_loop(origin, user) {
                    return None;
                }
                homes.push(user);
            }
        }
        (homes.len() <= MAX_COPIES).then_some(homes)
    }

    /// Whether `user` is in, or is a way out of, a loop that `origin` is not in.
    fn enters_loop(&self, origin: BlockId, user: BlockId) -> bool {
        let above = std::iter::successors(Some(user), |&block| self.cfg.dominator(block));
        above.take(4).take_while(|&block| block != origin).any(|it| self.repeats_more(it, origin))
    }
}
