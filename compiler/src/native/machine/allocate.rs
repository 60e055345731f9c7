//! Instructions on virtual registers, and their allocation by regalloc2.

use crate::native::ir::{BlockId, Cfg, ENTRY, Function, Var};
use cranelift_entity::{EntityRef, SecondaryMap};
use regalloc2::{
    Allocation, Block, Edit, Inst, InstOrEdit, InstRange, MachineEnv, Operand, PReg, PRegSet,
    RegClass, RegallocOptions, SpillSlot, VReg,
};
use smallvec::SmallVec;
use std::collections::BTreeSet;

/// The instructions of one function. `O` is an operation without its registers.
///
/// The function's branch edges are split. Blocks are filled in the order of its [`Cfg`], and the
/// last instruction of each stands for its end. That of a jump has no operands.
pub struct Selection<O> {
    insts: Vec<Selected<O>>,
    blocks: Vec<SelectedBlock>,
    finished: usize,
    registers: usize,
}

struct Selected<O> {
    op: O,
    operands: SmallVec<[Operand; 3]>,
    clobbers: PRegSet,
    ends_block: Option<usize>,
}

struct SelectedBlock {
    id: BlockId,
    insts: InstRange,
    params: Vec<VReg>,
    jump_args: Vec<VReg>,
    successors: Vec<Block>,
    predecessors: Vec<Block>,
    cold: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Location {
    Register(PReg),
    Slot(SpillSlot),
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

impl<O: Copy> Selection<O> {
    pub fn new(function: &Function, cfg: &Cfg) -> Self {
        let mut numbers: SecondaryMap<BlockId, usize> = SecondaryMap::new();
        cfg.order.iter().enumerate().for_each(|(number, &id)| numbers[id] = number);
        let block = |&id: &BlockId| {
            let (block, number) = (&function.blocks[id], |id| Block::new(numbers[id]));
            let params = block.params.iter().filter(|_| id != ENTRY);
            SelectedBlock {
                id,
                insts: InstRange::new(Inst::new(0), Inst::new(0)),
                params: params.map(|&var| Self::register(var)).collect(),
                jump_args: Vec::new(),
                successors: block.end.edges().iter().map(|edge| number(edge.to)).collect(),
                predecessors: cfg.entries[id].iter().map(|&(from, _)| number(from)).collect(),
                cold: block.is_cold(),
            }
        };
        let blocks = cfg.order.iter().map(block).collect();
        Self { insts: Vec::new(), blocks, finished: 0, registers: function.var_count() }
    }

    pub fn register(var: Var) -> VReg {
        VReg::new(var.index(), RegClass::Int)
    }

    pub fn temporary(&mut self) -> VReg {
        self.registers += 1;
        VReg::new(self.registers - 1, RegClass::Int)
    }

    pub fn push(&mut self, op: O, operands: &[Operand]) {
        self.push_call(op, operands, PRegSet::empty());
    }

    /// The registers of its results need not be left out of `clobbers`.
    pub fn push_call(&mut self, op: O, operands: &[Operand], mut clobbers: PRegSet) {
        for operand in
            operands.iter().filter(|operand| operand.kind() == regalloc2::OperandKind::Def)
        {
            if let regalloc2::OperandConstraint::FixedReg(register) = operand.constraint() {
                clobbers.remove(register);
            }
        }
        self.insts.push(Selected { op, operands: operands.into(), clobbers, ends_block: None });
    }

    /// The instruction pushed last, unless it belongs to an earlier block.
    pub fn last(&self) -> Option<(O, &[Operand])> {
        self.insts
            .last()
            .filter(|inst| inst.ends_block.is_none())
            .map(|inst| (inst.op, &inst.operands[..]))
    }

    pub fn finish_block(&mut self, jump_args: Vec<VReg>) {
        let start = self
            .finished
            .checked_sub(1)
            .map_or(Inst::new(0), |last| self.blocks[last].insts.last().next());
        let end = self.insts.len();
        self.insts[end - 1].ends_block = Some(self.finished);
        let block = &mut self.blocks[self.finished];
        (block.insts, block.jump_args) = (InstRange::new(start, Inst::new(end)), jump_args);
        self.finished += 1;
    }

    /// A debug build has regalloc2's checker prove the result.
    pub fn allocate(&self, registers: &MachineEnv) -> Option<Allocated<O>> {
        let options =
            RegallocOptions { validate_ssa: cfg!(debug_assertions), ..Default::default() };
        let output = regalloc2::run(self, registers, &options);
        debug_assert!(output.is_ok(), "{:?}", output.as_ref().err());
        let output = output.ok()?;
        if cfg!(debug_assertions) {
            let mut checker = regalloc2::checker::Checker::new(self, registers);
            checker.prepare(&output);
            checker.run().expect("the allocation keeps every value");
        }
        let location = |at: Allocation| {
            at.as_reg().map(Location::Register).or(at.as_stack().map(Location::Slot))
        };
        let step = |item| match item {
            InstOrEdit::Inst(inst) => {
                let registers = output.inst_allocs(inst).iter().map(|at| at.as_reg());
                Some(Step::Op(self.insts[inst.index()].op, registers.collect::<Option<_>>()?))
            }
            InstOrEdit::Edit(&Edit::Move { from, to }) => {
                Some(Step::Move { to: location(to)?, from: location(from)? })
            }
        };
        let block = |(number, block): (usize, &SelectedBlock)| {
            let steps = output.block_insts_and_edits(self, Block::new(number)).map(step);
            Some((block.id, steps.collect::<Option<_>>()?))
        };
        let blocks = self.blocks.iter().enumerate().map(block).collect::<Option<_>>()?;
        Some(Allocated { blocks, slots: output.num_spillslots })
    }

    fn successors(&self, inst: Inst) -> Option<usize> {
        self.insts[inst.index()].ends_block.map(|block| self.blocks[block].successors.len())
    }
}

impl<O> Allocated<O> {
    /// The spill slots that hold a value while an operation that passes `test` runs.
    pub fn slots_live_across(
        &self,
        function: &Function,
        test: impl Fn(&O) -> bool,
    ) -> BTreeSet<SpillSlot> {
        let mut live_in: SecondaryMap<BlockId, BTreeSet<SpillSlot>> = SecondaryMap::new();
        let (mut across, mut changed) = (BTreeSet::new(), self.slots > 0);
        while std::mem::take(&mut changed) {
            for (id, steps) in self.blocks.iter().rev() {
                let edges = function.blocks[*id].end.edges().iter();
                let mut live: BTreeSet<_> =
                    edges.flat_map(|edge| &live_in[edge.to]).copied().collect();
                for step in steps.iter().rev() {
                    match step {
                        Step::Move { to: Location::Slot(slot), .. } => drop(live.remove(slot)),
                        Step::Move { from: Location::Slot(slot), .. } => drop(live.insert(*slot)),
                        Step::Op(op, _) if test(op) => across.extend(&live),
                        _ => {}
                    }
                }
                changed |= live != live_in[*id];
                live_in[*id] = live;
            }
        }
        across
    }
}

impl<O: Copy> regalloc2::Function for Selection<O> {
    fn num_insts(&self) -> usize {
        self.insts.len()
    }

    fn num_blocks(&self) -> usize {
        self.blocks.len()
    }

    fn entry_block(&self) -> Block {
        Block::new(0)
    }

    fn block_insns(&self, block: Block) -> InstRange {
        self.blocks[block.index()].insts
    }

    fn block_succs(&self, block: Block) -> &[Block] {
        &self.blocks[block.index()].successors
    }

    fn block_preds(&self, block: Block) -> &[Block] {
        &self.blocks[block.index()].predecessors
    }

    fn block_params(&self, block: Block) -> &[VReg] {
        &self.blocks[block.index()].params
    }

    fn is_ret(&self, inst: Inst) -> bool {
        self.successors(inst) == Some(0)
    }

    fn is_branch(&self, inst: Inst) -> bool {
        self.successors(inst) > Some(0)
    }

    fn branch_blockparams(&self, block: Block, _: Inst, _: usize) -> &[VReg] {
        &self.blocks[block.index()].jump_args
    }

    fn inst_operands(&self, inst: Inst) -> &[Operand] {
        &self.insts[inst.index()].operands
    }

    fn inst_clobbers(&self, inst: Inst) -> PRegSet {
        self.insts[inst.index()].clobbers
    }

    fn num_vregs(&self) -> usize {
        self.registers
    }

    fn spillslot_size(&self, _: RegClass) -> usize {
        1
    }

    fn is_block_cold(&self, block: Block) -> bool {
        self.blocks[block.index()].cold
    }
}
