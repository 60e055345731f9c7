//! Lets a pass copy blocks, and assign to a variable more than once. [`restore`] then gives each
//! definition a name of its own again.

use crate::ir::{Binary, BlockId, Cfg, ENTRY, Function, Inst, Op, Operand, Var};
use cranelift_entity::{EntitySet, SecondaryMap};
use rustc_hash::FxHashMap;
use std::collections::VecDeque;

/// An instruction that sets `var` to `value`, and that simplification removes.
pub fn assign(var: Var, value: Operand) -> Inst {
    Inst::new(Op::Binary(Binary::Or), &[value, Operand::ZERO], &[var])
}

/// Copies blocks, with the same variables. The edges among them lead to the copies.
pub fn copy_blocks(function: &mut Function, blocks: &[BlockId]) -> FxHashMap<BlockId, BlockId> {
    let copy = |&id: &BlockId| (id, function.blocks.push(function.blocks[id].clone()));
    let copies: FxHashMap<_, _> = blocks.iter().map(copy).collect();
    for id in blocks {
        for edge in function.blocks[copies[id]].end.edges_mut() {
            edge.to = *copies.get(&edge.to).unwrap_or(&edge.to);
        }
    }
    copies
}

struct Names<'a> {
    function: &'a mut Function,
    cfg: &'a Cfg,
    at_start: FxHashMap<(BlockId, Var), Operand>,
    at_end: FxHashMap<(BlockId, Var), Operand>,
    /// New parameters that still lack their arguments, in the order of their making.
    unfilled: VecDeque<(BlockId, Var)>,
}

/// Leaves many parameters that [`clean_up`](super::clean_up) finds to be needless.
pub fn restore(function: &mut Function) {
    let cfg = Cfg::new(function);
    let mut definitions: SecondaryMap<Var, u32> = SecondaryMap::new();
    cfg.order
        .iter()
        .flat_map(|&id| function.blocks[id].defined())
        .for_each(|v| definitions[v] += 1);
    let mut reassigned = EntitySet::new();
    reassigned.extend(definitions.iter().filter(|&(_, &count)| count > 1).map(|(var, _)| var));
    if reassigned.is_empty() {
        return;
    }
    let (at_start, at_end, unfilled) = Default::default();
    let mut names = Names { function, cfg: &cfg, at_start, at_end, unfilled };
    cfg.order.iter().for_each(|&id| names.rename_within(id, &reassigned));
    for &id in &cfg.order {
        let mut insts = std::mem::take(&mut names.function.blocks[id].insts);
        let mut end = std::mem::take(&mut names.function.blocks[id].end);
        for operand in insts.iter_mut().flat_map(|inst| &mut inst.args).chain(end.operands_mut()) {
            if let Some(var) = operand.var().filter(|&var| reassigned.contains(var)) {
                *operand = names.on_entering(id, var);
            }
        }
        (names.function.blocks[id].insts, names.function.blocks[id].end) = (insts, end);
    }
    while let Some((id, var)) = names.unfilled.pop_front() {
        for &entry @ (from, _) in &cfg.entries[id] {
            let known = names.at_end.get(&(from, var)).copied();
            let value = known.unwrap_or_else(|| names.on_entering(from, var));
            names.function.edge_mut(entry).args.push(value);
        }
    }
}

impl Names<'_> {
    /// Renames the definitions in a block, and the uses there that follow them.
    fn rename_within(&mut self, id: BlockId, reassigned: &EntitySet<Var>) {
        let mut block = std::mem::take(&mut self.function.blocks[id]);
        let mut define = |latest: &mut FxHashMap<_, _>, var: &mut Var| {
            if reassigned.contains(*var) {
                let fresh = self.function.new_var();
                latest.insert((id, std::mem::replace(var, fresh)), fresh.into());
            }
        };
        let read = |latest: &FxHashMap<_, _>, operand: &mut Operand| {
            if let Some(var) = operand.var().filter(|&var| reassigned.contains(var)) {
                *operand = *latest.get(&(id, var)).unwrap_or(operand);
            }
        };
        let latest = &mut self.at_end;
        block.params.iter_mut().for_each(|var| define(latest, var));
        for inst in &mut block.insts {
            inst.args.iter_mut().for_each(|arg| read(latest, arg));
            inst.results.iter_mut().for_each(|var| define(latest, var));
        }
        block.end.operands_mut().for_each(|operand| read(latest, operand));
        self.function.blocks[id] = block;
    }

    fn on_entering(&mut self, mut block: BlockId, var: Var) -> Operand {
        let mut passed = Vec::new();
        let value = loop {
            if let Some(&value) = self.at_start.get(&(block, var)) {
                break value;
            }
            passed.push(block);
            match self.cfg.only_entry(block) {
                // No way that the program can take gets here without a definition.
                None if block == ENTRY => break Operand::ZERO,
                None => {
                    self.unfilled.push_back((block, var));
                    break self.function.add_param(block).into();
                }
                Some((from, _)) => match self.at_end.get(&(from, var)) {
                    Some(&value) => break value,
                    None => block = from,
                },
            }
        };
        self.at_start.extend(passed.into_iter().map(|block| ((block, var), value)));
        value
    }
}
