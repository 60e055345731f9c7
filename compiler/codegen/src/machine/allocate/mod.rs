//! Instructions on virtual registers, and their allocation.
//!
//! With eight registers, what matters is which value to give up and where. So this allocator walks
//! the blocks once, evicts the value whose next use is furthest for what it costs to get back, and
//! mends the differences on the edges. A use in a cold block or after the loop counts as far away,
//! and a constant is made again, never spilled. A function with loops is walked a few times, each
//! loop beginning with what it ended with the time before.
//!
//! Nothing is ever put before an instruction that has no operands, except a jump. So a branch finds
//! the flags as the instruction before it left them.

mod absorb;
mod check;
mod distances;
mod operand;
mod peek;
mod scan;
mod shuffle;
mod slots;
mod spans;
mod webs;

pub use operand::{Location, Operand, PReg, PRegSet, Slot, VReg};

use super::Literal;
use crate::ir::{BlockId, Cfg, ENTRY, Frequencies, Function, Var};
use cranelift_entity::{EntityRef, SecondaryMap};
use rustc_hash::FxHashMap;
use smallvec::SmallVec;
use std::ops::Range;

/// How many times a function with loops is walked.
const WALKS: usize = 3;

/// The registers that there are to allocate.
pub struct Registers {
    /// The best first.
    pub order: Vec<PReg>,
    /// Those that a function has to save if it uses them.
    pub callee_saved: PRegSet,
    /// Those that only moves reach. They stand in for the busiest slots.
    pub spare: Vec<PReg>,
}

/// The instructions of one function. `O` is an operation without its registers.
///
/// The function's branch edges are split. Blocks are filled in the order of its [`Cfg`], and the
/// last instruction of each stands for its end. That of a jump has no operands.
pub struct Selection<O> {
    ops: Vec<O>,
    makers: FxHashMap<VReg, O>,
    literals: FxHashMap<Literal, VReg>,
    absorption: absorb::Absorption,
    body: Body,
    finished: usize,
}

/// All that allocation needs to know. Blocks go by their place in the order.
struct Body {
    insts: Vec<Inst>,
    blocks: Vec<Block>,
    /// For a constant, the cycles that it takes to make.
    constants: SecondaryMap<VReg, Option<u8>>,
    /// How many values there are. Those after the `variables` of the IR are temporaries.
    values: usize,
    variables: usize,
}

struct Inst {
    operands: SmallVec<[Operand; 3]>,
    clobbers: PRegSet,
}

struct Block {
    id: BlockId,
    insts: Range<usize>,
    params: Vec<VReg>,
    jump_args: Vec<VReg>,
    successors: SmallVec<[usize; 2]>,
    predecessors: SmallVec<[usize; 2]>,
    runs: f32,
    cold: bool,
    /// The header of the innermost loop that it is in.
    header: Option<usize>,
    /// For a header, that of the loop around its own.
    outer: Option<usize>,
}

/// A [`Step`], before its operation is looked up.
enum Line {
    Inst(usize, SmallVec<[PReg; 3]>),
    Make(VReg, PReg),
    Move { to: Location, from: Location },
}

pub enum Step<O> {
    /// With a register for each operand, in order.
    Op(O, SmallVec<[PReg; 3]>),
    /// At least one side is a register.
    Move { to: Location, from: Location },
}

pub struct Allocated<O> {
    pub blocks: Vec<(BlockId, Vec<Step<O>>)>,
    pub slots: usize,
}

impl Body {
    fn new(function: &Function, cfg: &Cfg) -> Self {
        let mut numbers: SecondaryMap<BlockId, usize> = SecondaryMap::new();
        cfg.order.iter().enumerate().for_each(|(number, &id)| numbers[id] = number);
        let runs = Frequencies::new(function, cfg).blocks;
        let mut blocks: Vec<Block> = Vec::new();
        for &id in &cfg.order {
            let block = &function.blocks[id];
            let predecessors: SmallVec<[usize; 2]> =
                cfg.entries[id].iter().map(|&(from, _)| numbers[from]).collect();
            let mut earlier = predecessors.iter().filter_map(|&from| blocks.get(from));
            let cold = id != ENTRY && (block.is_cold() || earlier.all(|from| from.cold));
            blocks.push(Block {
                id,
                insts: 0..0,
                params: block
                    .params
                    .iter()
                    .filter(|_| id != ENTRY)
                    .map(|&var| var.into())
                    .collect(),
                jump_args: Vec::new(),
                successors: block.end.edges().iter().map(|edge| numbers[edge.to]).collect(),
                predecessors,
                runs: runs[id],
                cold,
                header: None,
                outer: None,
            });
        }
        for found in cfg.loops().iter().rev() {
            let header = numbers[found.header];
            blocks[header].outer = blocks[header].header;
            found.blocks.iter().for_each(|&id| blocks[numbers[id]].header = Some(header));
        }
        let (constants, values) = (SecondaryMap::new(), function.var_count());
        Self { insts: Vec::new(), blocks, constants, values, variables: values }
    }

    fn is_constant(&self, value: VReg) -> bool {
        self.constants[value].is_some()
    }

    /// The headers of the loops around a block, innermost first.
    fn loops_around(&self, block: usize) -> impl Iterator<Item = usize> {
        std::iter::successors(self.blocks[block].header, |&header| self.blocks[header].outer)
    }

    /// What a value that is live into `to` is called at the end of `from`.
    fn before_edge(&self, from: usize, to: usize, value: VReg) -> VReg {
        let param = self.blocks[to].params.iter().position(|&param| param == value);
        param.map_or(value, |index| self.blocks[from].jump_args[index])
    }
}

impl From<Var> for VReg {
    fn from(var: Var) -> Self {
        Self::new(var.index())
    }
}

/// Lets a temporary stand where selection takes an operand of the IR.
impl From<VReg> for Var {
    fn from(value: VReg) -> Self {
        Self::new(value.index())
    }
}

impl<O: Copy> Selection<O> {
    pub fn new(function: &Function, cfg: &Cfg) -> Self {
        let (ops, makers, literals, absorption) = Default::default();
        Self { ops, makers, literals, absorption, body: Body::new(function, cfg), finished: 0 }
    }

    pub fn temporary(&mut self) -> VReg {
        self.body.values += 1;
        VReg::new(self.body.values - 1)
    }

    /// A value that `op`, with the one operand, makes in so many cycles wherever it is wanted.
    pub fn constant(&mut self, literal: Literal, op: O, cycles: u8) -> VReg {
        self.literals.get(&literal).copied().unwrap_or_else(|| {
            let value = self.temporary();
            self.declare_constant(value, op, cycles);
            self.literals.insert(literal, value);
            value
        })
    }

    /// Makes such a constant of a value that nothing defines.
    pub fn declare_constant(&mut self, value: VReg, op: O, cycles: u8) {
        self.body.constants[value] = Some(cycles);
        self.makers.insert(value, op);
    }

    pub fn push(&mut self, op: O, operands: &[Operand]) {
        self.push_call(op, operands, PRegSet::NONE);
    }

    /// All of its operands are in fixed registers.
    pub fn push_call(&mut self, op: O, operands: &[Operand], clobbers: PRegSet) {
        self.ops.push(op);
        self.body.insts.push(Inst { operands: operands.into(), clobbers });
    }

    /// Whether the block being filled lies in a loop, and is not cold.
    pub fn is_in_loop(&self) -> bool {
        let block = &self.body.blocks[self.finished];
        block.header.is_some() && !block.cold
    }

    fn block_start(&self) -> usize {
        self.finished.checked_sub(1).map_or(0, |last| self.body.blocks[last].insts.end)
    }

    /// The instruction pushed last, unless it belongs to an earlier block.
    pub fn last(&self) -> Option<(O, &[Operand])> {
        let inst = self.body.insts[self.block_start()..].last()?;
        Some((*self.ops.last()?, &inst.operands))
    }

    pub fn finish_block(&mut self, jump_args: Vec<VReg>) {
        let insts = self.block_start()..self.ops.len();
        let block = &mut self.body.blocks[self.finished];
        (block.insts, block.jump_args) = (insts, jump_args);
        self.finished += 1;
    }

    /// A debug build proves the result.
    pub fn allocate(&self, registers: &Registers) -> Allocated<O> {
        let body = &self.body;
        let distances = distances::Distances::new(body);
        let webs = webs::Webs::new(body, &distances);
        let has_loops = body.blocks.iter().any(|block| block.header.is_some());
        let mut lessons = scan::Lessons::default();
        let walks = (0..if has_loops { WALKS } else { 1 })
            .map(|_| scan::walk(body, &distances, &webs, registers, &mut lessons));
        let best = walks.min_by(|a, b| a.cost.total_cmp(&b.cost));
        let mut lines = best.map(|walk| walk.lines).unwrap_or_default();
        let slots = slots::assign(body, &mut lines, &registers.spare);
        if cfg!(debug_assertions) {
            check::check(body, &distances, &lines);
        }

        peek::read_in_place(body, &mut lines);

        let step = |line| match line {
            Line::Inst(index, registers) => Step::Op(self.ops[index], registers),
            Line::Make(value, register) => Step::Op(self.makers[&value], [register][..].into()),
            Line::Move { to, from } => Step::Move { to, from },
        };
        let steps = lines.into_iter().map(|lines| lines.into_iter().map(step).collect());
        Allocated { blocks: body.blocks.iter().map(|block| block.id).zip(steps).collect(), slots }
    }
}
