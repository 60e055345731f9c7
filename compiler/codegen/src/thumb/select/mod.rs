//! Chooses instructions, on virtual registers.
//!
//! Every IR instruction is selected in its turn. One that a later instruction takes into itself is
//! dropped afterwards, unless something else needs it.

mod arithmetic;
mod branches;
mod calls;
mod division;
mod memory;

use super::inst::{Flags, Op as Thumb};
use super::{Isa, LOW_REGISTERS};
use crate::ir::Operand::{self, Const};
use crate::ir::{
    Binary, Block, BlockId, Cfg, ENTRY, End, Function, FunctionId, Inst, Link, Liveness, Op, Var,
};
use crate::machine::{Job, Literal, Operand as Register, Selection, VReg};
use cranelift_entity::{EntitySet, SecondaryMap};
use froth_runtime::value::Addr;
use smallvec::SmallVec;

/// A loop keeps a constant that it could do without only if it has this many registers to spare.
const ROOM_FOR_CONSTANT: usize = 2;

/// An instruction, or what becomes some once the frame is known.
#[derive(Clone, Copy, Debug)]
pub enum Selected {
    Plain(Thumb),
    /// An access whose operands are the new base, the old one and the value.
    Stepping(Thumb),
    Constant(u32),
    /// `Service::Attend`, which changes no register. It is told a constant, or else its operand.
    Attend(Option<u32>),
    /// Follows a call of C code, during which nothing could raise the flag in r11.
    Notice(Addr),
    /// Defines the arguments.
    Entry,
    Jump,
    /// On the flags, or on how its operand compares with zero.
    Branch(Flags),
    Poll,
    Return,
    /// With so many arguments.
    TailCall(FunctionId, usize),
    /// Follows a call that does not return.
    Stop,
}

struct Selector<'a> {
    out: Selection<Selected>,
    isa: Isa,
    job: Job,
    definitions: SecondaryMap<Var, Option<&'a Inst>>,
    homes: SecondaryMap<Var, Option<BlockId>>,
    uses: SecondaryMap<Var, u32>,
    /// Sums that are only ever the address of an access, which adds them itself.
    indexed: EntitySet<Var>,
    block: BlockId,
    has_room: bool,
}

pub fn select(function: &Function, cfg: &Cfg, isa: Isa, job: Job) -> Selection<Selected> {
    let (liveness, uses) = (Liveness::new(function, cfg), function.use_counts());
    let mut homes = SecondaryMap::new();
    for &id in &cfg.order {
        function.blocks[id].defined().for_each(|var| homes[var] = Some(id));
    }
    let mut this = Selector {
        out: Selection::new(function, cfg),
        isa,
        job,
        definitions: function.definitions(),
        indexed: memory::indexed_sums(function, cfg, &homes, uses.clone()),
        homes,
        uses,
        block: ENTRY,
        has_room: false,
    };
    for &id in &cfg.order {
        this.block = id;
        this.has_room = liveness.pressure(function, id) + ROOM_FOR_CONSTANT <= LOW_REGISTERS;
        this.block(&function.blocks[id]);
    }
    this.out.drop_absorbed();
    this.out
}

impl Selector<'_> {
    fn block(&mut self, block: &Block) {
        if self.block == ENTRY {
            self.out.push(Selected::Entry, &calls::results(&block.params).collect::<Vec<_>>());
        }
        let on_carry = self.tests_carry(block);
        let (steps, mut stepped) = (self.steps(block), EntitySet::new());
        let insts = &block.insts[..block.insts.len() - usize::from(on_carry.is_some())];
        for (index, inst) in insts.iter().enumerate() {
            if let Some(&(pointer, by)) = steps.get(&index) {
                self.access_and_step(inst, pointer, by);
                stepped.insert(pointer);
            } else if !inst.results.first().is_some_and(|&result| stepped.contains(result)) {
                self.inst(inst);
            }
        }
        let mut jump_args = Vec::new();
        match &block.end {
            End::Jump(edge) => {
                jump_args = edge.args.iter().map(|&arg| self.in_register(arg)).collect();
                self.out.push(Selected::Jump, &[]);
            }
            &End::Branch(condition, operands, _) => {
                self.branch(block, condition, operands, on_carry)
            }
            end => self.leave(end),
        }
        self.out.finish_block(jump_args);
    }

    fn inst(&mut self, inst: &Inst) {
        let (args, results) = (&inst.args[..], &inst.results[..]);
        match inst.op {
            Op::Binary(op) => self.binary(op, results[0].into(), args[0], args[1]),
            Op::Copy if let Const(bits) = args[0] => self
                .out
                .push(Selected::Constant(bits as u32), &[Register::Write(results[0].into())]),
            Op::Copy => self.define(Thumb::Mov, results[0].into(), args),
            Op::Linked(link) => self.declare_link(results[0].into(), link),
            Op::Load(_) | Op::Store(_) => self.access(inst),
            Op::DivMod if self.is_wide() => self.divide([results[0], results[1]], args[0], args[1]),
            Op::Poll => {}
            Op::Select(_) => unreachable!("selects have become branches"),
            _ => self.call(inst),
        }
    }

    fn is_wide(&self) -> bool {
        self.isa == Isa::Thumb2
    }

    fn declare_link(&mut self, value: VReg, link: Link) {
        self.out.declare_constant(value, Selected::Plain(self.isa.linked(link)), 2);
    }

    fn in_register(&mut self, operand: Operand) -> VReg {
        let bits = match operand {
            Operand::Var(var) => return var.into(),
            Const(bits) => bits,
        };
        let cycles = self.isa.cycles_to_make(bits as u32);
        self.out.constant(Literal::Cell(bits), Selected::Constant(bits as u32), cycles)
    }

    /// An instruction with this first operand, which reads `sources`.
    fn push(&mut self, op: Thumb, first: Register, sources: &[Operand]) {
        let sources = sources.iter().map(|&source| Register::Read(self.in_register(source)));
        let operands: SmallVec<[_; 4]> = std::iter::once(first).chain(sources).collect();
        self.out.push(Selected::Plain(op), &operands);
    }

    fn define(&mut self, op: Thumb, result: VReg, sources: &[Operand]) {
        self.push(op, Register::Write(result), sources);
    }

    /// An instruction whose result is new, and is read from the operand that this gives.
    fn compute(&mut self, op: Thumb, sources: &[Operand]) -> Operand {
        let result = self.out.temporary();
        self.define(op, result, sources);
        Var::from(result).into()
    }

    /// The operands of the operation that defines `operand`, if that is `op`.
    fn made_by(&self, operand: Operand, op: Binary) -> Option<(Operand, Operand)> {
        let inst = self.definitions[operand.var()?].filter(|inst| inst.op == Op::Binary(op))?;
        Some((inst.args[0], inst.args[1]))
    }

    /// Whether a value is made in this block for just one use, which may then as well make it.
    fn is_private(&self, operand: Operand) -> bool {
        operand.var().is_some_and(|var| self.uses[var] == 1 && self.homes[var] == Some(self.block))
    }

    /// As [`Self::made_by`], for a value that [is private](Self::is_private).
    fn part(&self, operand: Operand, op: Binary) -> Option<(Operand, Operand)> {
        self.made_by(operand, op).filter(|_| self.is_private(operand))
    }

    fn absorb(&mut self, operand: Operand) {
        operand.var().into_iter().for_each(|var| self.out.absorb(var.into()));
    }
}
