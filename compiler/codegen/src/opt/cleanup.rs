//! Removes what is unreachable, unused or merely passed along.

use crate::ir::{Block, BlockId, Cfg, ENTRY, Edge, End, Function, Operand, Var};
use cranelift_entity::{EntitySet, SecondaryMap};

/// Variables that stand for other operands.
#[derive(Default)]
pub struct Aliases(SecondaryMap<Var, Option<Operand>>);

impl Aliases {
    pub fn set(&mut self, var: Var, operand: Operand) {
        self.0[var] = Some(operand);
    }

    pub fn resolve(&self, mut operand: Operand) -> Operand {
        while let Some(next) = operand.var().and_then(|var| self.0[var]) {
            operand = next;
        }
        operand
    }

    pub fn apply(&self, block: &mut Block) {
        block.operands_mut().for_each(|operand| *operand = self.resolve(*operand));
    }
}

/// Says whether a parameter or a branch went, which may give other passes more to do.
pub fn clean_up(function: &mut Function) -> bool {
    let mut changed = false;
    loop {
        let folded = fold_branches(function);
        let cfg = Cfg::new(function);
        for (id, block) in &mut function.blocks {
            if !cfg.is_reachable(id) {
                *block = Block::default();
            }
        }
        let aliased = remove_trivial_params(function, &cfg);
        remove_dead_code(function, &cfg);
        changed |= folded | aliased;
        if !(join_blocks(function, &cfg) || skip_empty_blocks(function, &cfg) || aliased) {
            return changed;
        }
    }
}

fn fold_branches(function: &mut Function) -> bool {
    let mut changed = false;
    for block in function.blocks.values_mut() {
        let End::Branch(condition, [a, b], [yes, no]) = &block.end else { continue };
        if let Some(holds) =
            condition.decide(function.width, *a, *b).or((yes == no).then_some(true))
        {
            block.end = End::Jump(if holds { yes } else { no }.clone());
            changed = true;
        }
    }
    changed
}

/// A parameter that only ever gets one operand is that operand.
fn remove_trivial_params(function: &mut Function, cfg: &Cfg) -> bool {
    let (mut aliases, mut changed) = (Aliases::default(), false);
    for &block in &cfg.order[1..] {
        for index in (0..function.blocks[block].params.len()).rev() {
            let param = function.blocks[block].params[index];
            let args = cfg.entries[block].iter().map(|&entry| function.edge(entry).args[index]);
            let mut others =
                args.map(|arg| aliases.resolve(arg)).filter(|&arg| arg != param.into());
            if let Some(first) = others.next().filter(|&first| others.all(|arg| arg == first)) {
                aliases.set(param, first);
                remove_param(function, cfg, block, index);
                changed = true;
            }
        }
    }
    if changed {
        function.blocks.values_mut().for_each(|block| aliases.apply(block));
    }
    changed
}

fn remove_param(function: &mut Function, cfg: &Cfg, block: BlockId, index: usize) {
    function.blocks[block].params.remove(index);
    for &entry in &cfg.entries[block] {
        function.edge_mut(entry).args.remove(index);
    }
}

fn remove_dead_code(function: &mut Function, cfg: &Cfg) {
    let definitions = function.definitions();
    let mut params: SecondaryMap<Var, Option<_>> = SecondaryMap::new();
    let mut pending: Vec<Operand> = Vec::new();
    for &id in &cfg.order {
        let block = &function.blocks[id];
        block.params.iter().enumerate().for_each(|(index, &var)| params[var] = Some((id, index)));
        let effects = block.insts.iter().filter(|inst| !inst.op.is_removable());
        pending.extend(effects.flat_map(|inst| &inst.args).chain(block.end.own_operands()));
    }
    let mut live = EntitySet::new();
    while let Some(operand) = pending.pop() {
        let Some(var) = operand.var().filter(|&var| live.insert(var)) else { continue };
        pending.extend(definitions[var].iter().flat_map(|inst| &inst.args));
        if let Some((block, index)) = params[var] {
            pending
                .extend(cfg.entries[block].iter().map(|&entry| function.edge(entry).args[index]));
        }
    }
    for &id in &cfg.order {
        function.blocks[id].insts.retain(|inst| {
            !inst.op.is_removable() || inst.results.iter().any(|&var| live.contains(var))
        });
        for index in (0..function.blocks[id].params.len()).rev() {
            if id != ENTRY && !live.contains(function.blocks[id].params[index]) {
                remove_param(function, cfg, id, index);
            }
        }
    }
}

/// Appends a block to the only one that jumps to it.
fn join_blocks(function: &mut Function, cfg: &Cfg) -> bool {
    let mut changed = false;
    for &id in &cfg.order {
        while let End::Jump(Edge { to, ref args }) = function.blocks[id].end
            && args.is_empty()
            && cfg.only_entry(to).is_some()
        {
            let next = std::mem::take(&mut function.blocks[to]);
            let block = &mut function.blocks[id];
            block.insts.extend(next.insts);
            block.end = next.end;
            block.cold |= next.cold && id != ENTRY;
            changed = true;
        }
    }
    changed
}

/// A loop keeps its one way in and its one way back.
fn skip_empty_blocks(function: &mut Function, cfg: &Cfg) -> bool {
    let (mut uses, mut changed) = (function.use_counts(), false);
    for &id in cfg.order[1..].iter().rev() {
        let block = &function.blocks[id];
        let End::Jump(onward) = &block.end else { continue };
        let passed_on =
            |&param: &Var| onward.args.iter().filter(|&&arg| arg == param.into()).count();
        if !block.insts.is_empty()
            || cfg.is_header(id)
            || marks_cold_way(function, cfg, id, onward.to)
            || cfg.is_header(onward.to) && cfg.only_entry(id).is_none()
            || block.params.iter().any(|param| passed_on(param) != uses[*param] as usize)
        {
            continue;
        }
        let (params, onward) = (block.params.clone(), onward.clone());
        for &entry in &cfg.entries[id] {
            let edge = function.edge_mut(entry);
            let given = |arg: Operand| params.iter().position(|&param| arg == param.into());
            let args = onward.args.iter().map(|&arg| given(arg).map_or(arg, |at| edge.args[at]));
            let direct = Edge { to: onward.to, args: args.collect() };
            direct.args.iter().filter_map(|arg| arg.var()).for_each(|var| uses[var] += 1);
            edge.args.iter().filter_map(|arg| arg.var()).for_each(|var| uses[var] -= 1);
            *edge = direct;
        }
        onward.args.iter().filter_map(|arg| arg.var()).for_each(|var| uses[var] -= 1);
        changed = true;
    }
    changed
}

/// Whether only this block says that a way from one hot block to another is seldom taken.
fn marks_cold_way(function: &Function, cfg: &Cfg, block: BlockId, onward: BlockId) -> bool {
    let is_hot = |id: BlockId| !function.blocks[id].is_cold();
    !is_hot(block) && is_hot(onward) && cfg.entries[block].iter().any(|&(from, _)| is_hot(from))
}
