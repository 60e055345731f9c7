//! Keeps the busiest variables of each loop in registers. Their stores wait until something could
//! tell: a call, a device, or the end of the loop.

use super::nest::{self, Shape};
use super::{clean_up, effects, ssa};
use crate::Traits;
use crate::ir::{
    BlockId, Cfg, End, Frequencies, Function, Inst, Op, Operand, Place, Region, Trap, Var,
};
use cranelift_entity::SecondaryMap;
use rustc_hash::FxHashMap;
use std::collections::{BTreeMap, BTreeSet};

/// The most variables that one loop holds, which bounds the code on each way out of it.
const MAX_HELD: usize = 20;

/// The address of a cell in the record of a variable.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
struct Cell(usize);
type Cells = BTreeSet<Cell>;

fn cell_of(inst: &Inst) -> Option<Cell> {
    let (Op::Load(place) | Op::Store(place)) = inst.op else { return None };
    let address = inst.args.last()?.constant().filter(|_| place == VARIABLE)?;
    Some(Cell(address))
}

const VARIABLE: Place = Place::cell(Region::Variable, 0);

/// Whether it reaches a variable in a way that this pass cannot follow.
fn is_irregular(inst: &Inst) -> bool {
    matches!(inst.op, Op::Load(place) | Op::Store(place) if place.region == Region::Variable)
        && cell_of(inst).is_none()
}

struct Promotion {
    /// Whether stores wait.
    defers: bool,
    held: SecondaryMap<BlockId, Cells>,
    /// The cells whose memory may be out of date as each block ends.
    stale: SecondaryMap<BlockId, Cells>,
    registers: FxHashMap<Cell, Var>,
}

pub fn promote(function: &mut Function, traits: &Traits) -> bool {
    if !function.insts().any(|inst| cell_of(inst).is_some())
        || function.insts().any(is_irregular)
        || !Cfg::new(function).has_loops()
    {
        return false;
    }
    nest::canonicalise(function);
    let cfg = Cfg::new(function);
    let (held, stale, registers) = Default::default();
    let mut this = Promotion { defers: !traits.interrupts_anywhere, held, stale, registers };
    let runs = Frequencies::new(function, &cfg).blocks;
    for shape in nest::shapes(function, &cfg) {
        this.choose(function, &shape, &runs, traits);
    }
    this.find_stale(function, &cfg);
    this.rewrite(function, &cfg);
    ssa::restore(function);
    clean_up(function);
    !this.registers.is_empty()
}

impl Promotion {
    fn choose(
        &mut self,
        function: &mut Function,
        shape: &Shape,
        runs: &SecondaryMap<BlockId, f32>,
        traits: &Traits,
    ) {
        // How often each cell is loaded and stored, and how often all must be stored and loaded.
        let mut accesses: BTreeMap<Cell, [f32; 2]> = BTreeMap::new();
        let [mut observed, mut changed] = [runs[shape.preheader]; 2];
        for (id, block) in shape.hot(function) {
            for inst in &block.insts {
                if let Some(cell) = cell_of(inst) {
                    accesses.entry(cell).or_default()[usize::from(inst.results.is_empty())] +=
                        runs[id];
                }
                observed += if effects::observes(inst.op) { runs[id] } else { 0.0 };
                changed += if effects::changes_variables(inst.op) { runs[id] } else { 0.0 };
            }
        }
        let gain = |[loads, stores]: [f32; 2]| {
            let deferred = if self.defers && stores > 0.0 { stores - observed } else { 0.0 };
            loads - changed + deferred
        };
        let mut gains: Vec<_> = accesses.into_iter().map(|(cell, it)| (cell, gain(it))).collect();
        gains.retain(|&(_, gain)| gain > 0.0);
        gains.sort_by(|a, b| b.1.total_cmp(&a.1));

        // A place in the frame is as quick to reach as a record, but takes more code to fill.
        let usable = match (traits.roomy, shape.calls(function)) {
            (true, false) => usize::MAX,
            (_, true) => traits.registers / 2,
            (false, false) => traits.registers,
        };
        let pressures = shape.pressures(function);
        for (cell, _) in gains.into_iter().take(MAX_HELD) {
            let has_room = |(&id, &pressure): (&BlockId, &usize)| {
                let held = &self.held[id];
                held.contains(&cell) || pressure + held.len() < usable && held.len() < MAX_HELD
            };
            if pressures.iter().all(has_room) {
                shape.found.blocks.iter().for_each(|&id| _ = self.held[id].insert(cell));
                self.registers.entry(cell).or_insert_with(|| function.new_var());
            }
        }
    }

    fn stale_on_entering(&self, cfg: &Cfg, id: BlockId) -> Cells {
        let arriving = cfg.entries[id].iter().flat_map(|&(from, _)| &self.stale[from]);
        arriving.filter(|cell| self.held[id].contains(cell)).copied().collect()
    }

    fn find_stale(&mut self, function: &Function, cfg: &Cfg) {
        let mut unsettled = self.defers;
        while std::mem::take(&mut unsettled) {
            for &id in &cfg.order {
                let mut stale = self.stale_on_entering(cfg, id);
                for inst in &function.blocks[id].insts {
                    if effects::observes(inst.op) {
                        stale.clear();
                    }
                    let stored = cell_of(inst).filter(|_| inst.results.is_empty());
                    stale.extend(stored.filter(|cell| self.held[id].contains(cell)));
                }
                unsettled |= stale != self.stale[id];
                self.stale[id] = stale;
            }
        }
    }

    fn load(&self, cell: &Cell) -> Inst {
        Inst::new(Op::Load(VARIABLE), &[Operand::Const(cell.0)], &[self.registers[cell]])
    }

    fn store(&self, cell: &Cell) -> Inst {
        Inst::new(Op::Store(VARIABLE), &[self.registers[cell].into(), Operand::Const(cell.0)], &[])
    }

    fn rewrite(&self, function: &mut Function, cfg: &Cfg) {
        let mut throws: FxHashMap<(Trap, Cells), BlockId> = FxHashMap::default();
        for &id in &cfg.order {
            let (held, mut stale) = (&self.held[id], self.stale_on_entering(cfg, id));
            // A way out of a loop has a block of its own, and the way in is a jump.
            let left = cfg.only_entry(id).map(|(from, _)| &self.stale[from] - held);
            let left = left.unwrap_or_default();
            let block = &mut function.blocks[id];
            if let (End::Trap(trap), true) = (&block.end, block.insts.is_empty())
                && let Some(entry) = cfg.only_entry(id).filter(|_| !left.is_empty())
                && let shared = *throws.entry((*trap, left.clone())).or_insert(id)
                && shared != id
            {
                function.edge_mut(entry).to = shared;
                continue;
            }
            let mut insts: Vec<_> = left.iter().map(|cell| self.store(cell)).collect();
            for inst in std::mem::take(&mut block.insts) {
                match (cell_of(&inst).filter(|cell| held.contains(cell)), &inst.results[..]) {
                    (Some(cell), &[result]) => {
                        insts.push(ssa::assign(result, self.registers[&cell].into()))
                    }
                    (Some(cell), _) => {
                        insts.push(ssa::assign(self.registers[&cell], inst.args[0]));
                        if self.defers { _ = stale.insert(cell) } else { insts.push(inst) }
                    }
                    (None, _) => {
                        let op = inst.op;
                        if effects::observes(op) {
                            insts
                                .extend(std::mem::take(&mut stale).iter().map(|it| self.store(it)));
                        }
                        insts.push(inst);
                        if effects::changes_variables(op) {
                            insts.extend(held.iter().map(|cell| self.load(cell)));
                        }
                    }
                }
            }
            if let End::Jump(edge) = &block.end {
                insts.extend(self.held[edge.to].difference(held).map(|cell| self.load(cell)));
            }
            block.insts = insts;
        }
    }
}
