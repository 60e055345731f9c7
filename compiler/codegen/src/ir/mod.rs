//! The SSA form that every back end starts from.
//!
//! Every value is one cell, of the target's width. Stacks, classes and perms are gone by now:
//! what is left of them is ordinary arithmetic, memory and calls to the runtime.

mod cfg;
mod display;
mod frequency;
mod liveness;
mod operation;
mod verify;
pub mod work;

pub use cfg::{Cfg, Loop};
pub use frequency::Frequencies;
pub use liveness::Liveness;
pub use operation::{Binary, Condition, Link, Op, Place, Region, Request, Routine, Trap};

use cranelift_entity::{PrimaryMap, SecondaryMap, entity_impl};
use froth_runtime::value::Width;
use smallvec::SmallVec;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Var(u32);
entity_impl!(Var, "v");

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct BlockId(u32);
entity_impl!(BlockId, "b");

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct FunctionId(u32);
entity_impl!(FunctionId, "f");

impl FunctionId {
    pub const FIRST: Self = Self(0);
}

/// A side exit's table, among those of its function.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct TableId(u32);
entity_impl!(TableId, "table");

/// Its parameters are the function's. Nothing jumps to it.
pub const ENTRY: BlockId = BlockId(0);

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Operand {
    Var(Var),
    /// Zero-extended from the cell width.
    Const(usize),
}

pub type Operands = SmallVec<[Operand; 4]>;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Inst {
    pub op: Op,
    pub args: Operands,
    pub results: SmallVec<[Var; 2]>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Edge {
    pub to: BlockId,
    pub args: Operands,
}

/// How a block ends.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub enum End {
    Jump(Edge),
    /// Takes the first edge if the condition holds between the two operands.
    Branch(Condition, [Operand; 2], [Edge; 2]),
    Return(Operands),
    TailCall(FunctionId, Operands),
    Trap(Trap),
    /// The last instruction was a call that does not return.
    #[default]
    Unreachable,
}

#[derive(Clone, Debug, Default)]
pub struct Block {
    pub params: Vec<Var>,
    pub insts: Vec<Inst>,
    pub end: End,
    /// Seldom reached, so best kept out of the way.
    pub cold: bool,
}

#[derive(Clone, Debug)]
pub struct Function {
    pub width: Width,
    /// Some may be unreachable: walk them in the order of a [`Cfg`].
    pub blocks: PrimaryMap<BlockId, Block>,
    /// The cells that `Service::Exit` reads.
    pub tables: PrimaryMap<TableId, Vec<usize>>,
    vars: u32,
}

impl Operand {
    pub const ZERO: Self = Self::Const(0);

    pub fn var(self) -> Option<Var> {
        match self {
            Self::Var(var) => Some(var),
            Self::Const(_) => None,
        }
    }

    pub fn constant(self) -> Option<usize> {
        match self {
            Self::Var(_) => None,
            Self::Const(bits) => Some(bits),
        }
    }
}

impl From<Var> for Operand {
    fn from(var: Var) -> Self {
        Self::Var(var)
    }
}

impl Inst {
    pub fn new(op: Op, args: &[Operand], results: &[Var]) -> Self {
        Self { op, args: args.into(), results: results.into() }
    }
}

impl Edge {
    pub fn to(to: BlockId) -> Self {
        Self { to, args: Operands::new() }
    }
}

impl End {
    pub fn edges(&self) -> &[Edge] {
        match self {
            Self::Jump(edge) => std::slice::from_ref(edge),
            Self::Branch(_, _, edges) => edges,
            _ => &[],
        }
    }

    pub fn edges_mut(&mut self) -> &mut [Edge] {
        self.parts_mut().1
    }

    /// The operands that it reads itself, without those of its edges.
    pub fn own_operands(&self) -> &[Operand] {
        match self {
            Self::Branch(_, operands, _) => operands,
            Self::Return(operands) | Self::TailCall(_, operands) => operands,
            _ => &[],
        }
    }

    fn parts_mut(&mut self) -> (&mut [Operand], &mut [Edge]) {
        match self {
            Self::Jump(edge) => (&mut [], std::slice::from_mut(edge)),
            Self::Branch(_, operands, edges) => (operands, edges),
            Self::Return(operands) | Self::TailCall(_, operands) => (operands, &mut []),
            Self::Trap(_) | Self::Unreachable => (&mut [], &mut []),
        }
    }

    pub fn operands(&self) -> impl Iterator<Item = Operand> {
        self.own_operands().iter().chain(self.edges().iter().flat_map(|edge| &edge.args)).copied()
    }

    pub fn operands_mut(&mut self) -> impl Iterator<Item = &mut Operand> {
        let (own, edges) = self.parts_mut();
        own.iter_mut().chain(edges.iter_mut().flat_map(|edge| &mut edge.args))
    }

    pub fn throws(&self) -> bool {
        matches!(self, Self::Trap(_) | Self::Unreachable)
    }
}

impl Block {
    pub fn operands(&self) -> impl Iterator<Item = Operand> {
        self.insts.iter().flat_map(|inst| inst.args.iter().copied()).chain(self.end.operands())
    }

    pub fn operands_mut(&mut self) -> impl Iterator<Item = &mut Operand> {
        self.insts.iter_mut().flat_map(|inst| &mut inst.args).chain(self.end.operands_mut())
    }

    /// Its parameters, then the results of its instructions.
    pub fn defined(&self) -> impl Iterator<Item = Var> {
        self.params.iter().chain(self.insts.iter().flat_map(|inst| &inst.results)).copied()
    }

    pub fn is_cold(&self) -> bool {
        self.cold || self.end.throws()
    }
}

impl Function {
    pub fn new(width: Width) -> Self {
        let blocks = [Block::default()].into_iter().collect();
        Self { width, blocks, tables: PrimaryMap::new(), vars: 0 }
    }

    pub fn new_var(&mut self) -> Var {
        self.vars += 1;
        Var(self.vars - 1)
    }

    /// Every [`Var`] has an index below this.
    pub fn var_count(&self) -> usize {
        self.vars as usize
    }

    pub fn new_block(&mut self) -> BlockId {
        self.blocks.push(Block::default())
    }

    pub fn add_param(&mut self, block: BlockId) -> Var {
        let var = self.new_var();
        self.blocks[block].params.push(var);
        var
    }

    /// Appends an instruction with `count` results.
    pub fn append(&mut self, to: BlockId, op: Op, args: &[Operand], count: usize) -> &[Var] {
        let results = (0..count).map(|_| self.new_var()).collect();
        &self.blocks[to].insts.push_mut(Inst { op, args: args.into(), results }).results
    }

    /// Appends an instruction with one result, unless that is a constant.
    pub fn compute(&mut self, to: BlockId, op: Op, args: &[Operand]) -> Operand {
        op.fold(self.width, args).unwrap_or_else(|| self.append(to, op, args, 1)[0].into())
    }

    /// Puts a new, empty block on one of the edges that leave `from`.
    pub fn split_edge(&mut self, from: BlockId, index: usize) -> BlockId {
        let middle = self.new_block();
        let edge = &mut self.blocks[from].end.edges_mut()[index];
        let onward = std::mem::replace(edge, Edge::to(middle));
        self.blocks[middle].cold = self.blocks[from].cold || self.blocks[onward.to].is_cold();
        self.blocks[middle].end = End::Jump(onward);
        middle
    }

    /// Gives each edge of a branch a block of its own, which has no parameters.
    pub fn split_branch_edges(&mut self) {
        let cfg = Cfg::new(self);
        for &block in &cfg.order {
            let End::Branch(_, _, edges) = &self.blocks[block].end else { continue };
            let shared = |edge: &Edge| !edge.args.is_empty() || cfg.only_entry(edge.to).is_none();
            for (index, shared) in edges.each_ref().map(shared).into_iter().enumerate() {
                if shared {
                    self.split_edge(block, index);
                }
            }
        }
    }

    pub fn edge(&self, (from, index): (BlockId, usize)) -> &Edge {
        &self.blocks[from].end.edges()[index]
    }

    pub fn edge_mut(&mut self, (from, index): (BlockId, usize)) -> &mut Edge {
        &mut self.blocks[from].end.edges_mut()[index]
    }

    pub fn insts(&self) -> impl Iterator<Item = &Inst> {
        self.blocks.values().flat_map(|block| &block.insts)
    }

    /// The instruction that defines each variable. Parameters have none.
    pub fn definitions(&self) -> SecondaryMap<Var, Option<&Inst>> {
        let mut definitions = SecondaryMap::with_capacity(self.var_count());
        for inst in self.insts() {
            inst.results.iter().for_each(|&var| definitions[var] = Some(inst));
        }
        definitions
    }

    pub fn use_counts(&self) -> SecondaryMap<Var, u32> {
        let mut counts = SecondaryMap::with_capacity(self.var_count());
        let uses = self.blocks.values().flat_map(Block::operands).filter_map(Operand::var);
        uses.for_each(|var| counts[var] += 1);
        counts
    }

    /// The functions that it calls, with repeats.
    pub fn callees(&self) -> impl Iterator<Item = FunctionId> {
        let calls = self.insts().filter_map(|inst| match inst.op {
            Op::Call(callee) | Op::Guarded(callee) => Some(callee),
            _ => None,
        });
        calls.chain(self.blocks.values().filter_map(|block| match block.end {
            End::TailCall(callee, _) => Some(callee),
            _ => None,
        }))
    }
}
