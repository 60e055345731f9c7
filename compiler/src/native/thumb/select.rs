//! Chooses instructions, on virtual registers.
//!
//! The moves and spills that allocation adds leave the flags alone, so a comparison and its branch
//! can be separate instructions.

use super::immediates::{Recipe, addend, comparand, mask_by_shifts, recipe};
use super::inst::{Alu, Direction, Flags, Op as Thumb, Shift, Sign};
use super::{ARGUMENT_REGISTERS, DIVIDER_REGISTERS, LOW_REGISTERS, low, registers};
use crate::native::ir::Operand::{self, Const};
use crate::native::ir::{
    Binary, BlockId, Cfg, Condition, ENTRY, End, Function, FunctionId, Inst, Link, Liveness, Op,
    Place, Routine, Var,
};
use crate::native::machine::legalize::{ATTEND, ends_in_poll};
use crate::native::machine::{Job, Literal, Selection};
use cranelift_entity::{EntitySet, SecondaryMap};
use froth_runtime::board::Access;
use froth_runtime::value::Addr;
use regalloc2::{Operand as Register, VReg};
use rustc_hash::FxHashMap;

const KEPT_CONSTANTS: usize = 2;

/// An instruction, or what becomes some once the frame is known.
#[derive(Clone, Copy, Debug)]
pub enum Selected {
    Plain(Thumb),
    /// `Service::Attend`, which changes no register. Without a link, its operand is in one.
    Attend(Option<Link>),
    /// Follows a call of C code, during which nothing could raise the flag in r11.
    Notice(Addr),
    /// Defines the arguments.
    Entry,
    Jump,
    Branch(Flags),
    Poll,
    Return,
    TailCall(FunctionId),
    /// Follows a call that does not return.
    Stop,
}

struct Selector<'a> {
    out: Selection<Selected>,
    function: &'a Function,
    job: Job,
    definitions: SecondaryMap<Var, Option<&'a Inst>>,
    uses: SecondaryMap<Var, u32>,
    /// What its users make themselves: sums that are only ever addresses, and the link of an `Attend`.
    folded: EntitySet<Var>,
    /// Whether each operand of the current instruction is needed after it.
    lives_on: [bool; 2],
    /// The wide constants made since the last call or merge, if there are registers to keep them.
    made: Option<Vec<(usize, VReg)>>,
}

fn register(var: Var) -> VReg {
    Selection::<Selected>::register(var)
}

pub fn select(function: &Function, cfg: &Cfg, job: Job) -> Selection<Selected> {
    let (liveness, uses) = (Liveness::new(function, cfg), function.use_counts());
    let mut this = Selector {
        out: Selection::new(function, cfg),
        function,
        job,
        definitions: function.definitions(),
        folded: folded_sums(function, uses.clone()),
        uses,
        lives_on: [false; 2],
        made: None,
    };
    let mut made_by_end: SecondaryMap<BlockId, Vec<_>> = SecondaryMap::new();
    for &id in &cfg.order {
        let block = &function.blocks[id];
        if id == ENTRY {
            let params = block
                .params
                .iter()
                .zip(0..)
                .map(|(&var, at)| Register::reg_fixed_def(register(var), low(at)));
            this.out.push(Selected::Entry, &params.collect::<Vec<_>>());
        }
        let inherited = cfg
            .only_entry(id)
            .filter(|_| !block.is_cold())
            .map(|(from, _)| made_by_end[from].clone());
        let has_room = liveness.pressure(function, id) + KEPT_CONSTANTS <= LOW_REGISTERS;
        this.made = has_room.then(|| inherited.unwrap_or_default());
        let needed_after = liveness.at_end(function, id);
        let uses = block
            .insts
            .iter()
            .enumerate()
            .flat_map(|(at, inst)| inst.args.iter().map(move |&arg| (arg, at)));
        let last_uses: FxHashMap<Operand, usize> = uses.collect();
        let (count, on_carry) = this
            .tests_carry(id)
            .map_or((block.insts.len(), None), |flags| (block.insts.len() - 1, Some(flags)));
        for (at, inst) in block.insts[..count].iter().enumerate() {
            let lives_on = |arg: &Operand| {
                arg.var().is_some_and(|var| last_uses[arg] > at || needed_after.contains(&var))
            };
            this.lives_on = [0, 1].map(|index| inst.args.get(index).is_some_and(lives_on));
            this.inst(inst);
        }
        if ends_in_poll(block) {
            this.out.push(Selected::Poll, &[]);
            this.out.finish_block(Vec::new());
        } else {
            this.end(&block.end, on_carry);
        }
        made_by_end[id] = this.made.take().unwrap_or_default();
    }
    this.out
}

fn folded_sums(function: &Function, mut other_uses: SecondaryMap<Var, u32>) -> EntitySet<Var> {
    let mut folded = EntitySet::new();
    for block in function.blocks.values() {
        for inst in &block.insts {
            if let Op::Load(Place { offset: 0, .. }) | Op::Store(Place { offset: 0, .. }) = inst.op
                && let Some(&Operand::Var(address)) = inst.args.last()
            {
                other_uses[address] -= 1;
            }
        }
    }
    let sums = function.insts().filter(|inst| inst.op == Op::Binary(Binary::Add));
    let is_worth_it = |sum: &&Inst| {
        other_uses[sum.results[0]] == 0 && sum.args.iter().all(|arg| arg.var().is_some())
    };
    folded.extend(sums.filter(is_worth_it).map(|sum| sum.results[0]));
    for pair in function.blocks.values().flat_map(|block| block.insts.windows(2)) {
        if let [link @ Inst { op: Op::Linked(_), .. }, user @ Inst { op: ATTEND, .. }] = pair
            && user.results.is_empty()
            && user.args[..] == [link.results[0].into()]
            && other_uses[link.results[0]] == 1
        {
            folded.insert(link.results[0]);
        }
    }
    folded
}

impl Selector<'_> {
    fn push(&mut self, op: Thumb, operands: &[Register]) {
        self.out.push(Selected::Plain(op), operands);
    }

    /// An instruction that writes `result` and reads `sources`.
    fn define(&mut self, op: Thumb, result: VReg, sources: &[VReg]) {
        let operands = std::iter::once(Register::reg_def(result))
            .chain(sources.iter().map(|&source| Register::reg_use(source)));
        self.push(op, &operands.collect::<smallvec::SmallVec<[_; 3]>>());
    }

    /// An instruction whose result replaces its first source.
    fn update(&mut self, op: Thumb, result: VReg, sources: &[VReg]) {
        let operands = std::iter::once(Register::reg_reuse_def(result, 1))
            .chain(sources.iter().map(|&source| Register::reg_use(source)));
        self.push(op, &operands.collect::<smallvec::SmallVec<[_; 3]>>());
    }

    fn in_register(&mut self, operand: Operand) -> VReg {
        match operand {
            Operand::Var(var) => register(var),
            Const(bits) => {
                let earlier = self.made.iter().flatten().find(|(other, _)| *other == bits);
                earlier.map(|&(_, held)| held).unwrap_or_else(|| self.new_constant(bits))
            }
        }
    }

    fn new_constant(&mut self, bits: usize) -> VReg {
        let result = self.out.temporary();
        self.constant(result, bits as u32);
        if let Some(made) = self.made.as_mut().filter(|_| bits > 0xFF) {
            made.truncate(KEPT_CONSTANTS - 1);
            made.insert(0, (bits, result));
        }
        result
    }

    fn constant(&mut self, result: VReg, bits: u32) {
        let (byte, second) = match recipe(bits) {
            Recipe::Byte(byte) => return self.define(Thumb::MovImmediate(byte), result, &[]),
            Recipe::FromPool => {
                return self.define(Thumb::Literal(Literal::Cell(bits as usize)), result, &[]);
            }
            Recipe::Shifted(byte, count) => (byte, Thumb::Shift(Shift::Lsls, count)),
            Recipe::Inverted(byte) => (byte, Thumb::Alu(Alu::Mvns)),
        };
        let first = self.in_register(Const(byte.into()));
        self.update(second, result, &[first]);
    }

    fn inst(&mut self, inst: &Inst) {
        let (args, results) = (&inst.args[..], &inst.results[..]);
        match inst.op {
            Op::Binary(_) | Op::Linked(_) if self.folded.contains(results[0]) => {}
            Op::Binary(op) => self.binary(op, register(results[0]), args[0], args[1]),
            Op::Copy => match args[0] {
                Const(bits) => self.constant(register(results[0]), bits as u32),
                Operand::Var(source) => {
                    self.define(Thumb::Mov, register(results[0]), &[register(source)])
                }
            },
            Op::Linked(link) => {
                self.define(Thumb::Literal(Literal::Linked(link)), register(results[0]), &[])
            }
            Op::Load(place) => self.access(
                Direction::Load,
                place,
                Register::reg_def(register(results[0])),
                args[0],
            ),
            Op::Store(place) => {
                let value = Register::reg_use(self.in_register(args[0]));
                self.access(Direction::Store, place, value, args[1]);
            }
            Op::DivMod => {
                let operands = self.arguments(args);
                self.call(Link::Routine(Routine::DivMod), operands, results, DIVIDER_REGISTERS);
            }
            Op::Call(callee) => {
                let operands = self.arguments(args);
                self.call(Link::Function(callee), operands, results, ARGUMENT_REGISTERS);
            }
            Op::Indirect => {
                let code = self.out.temporary();
                self.binary(Binary::Add, code, args[0], Const(1));
                let operands = vec![Register::reg_use(code)];
                self.transfer(Thumb::CallRegister, operands, results, ARGUMENT_REGISTERS);
            }
            Op::Poll => {}
            ATTEND if results.is_empty() => {
                let folded = args[0].var().filter(|&var| self.folded.contains(var));
                if let Some(Inst { op: Op::Linked(link), .. }) =
                    folded.and_then(|var| self.definitions[var])
                {
                    return self.out.push(Selected::Attend(Some(*link)), &[]);
                }
                let operand = Register::reg_use(self.in_register(args[0]));
                self.out.push(Selected::Attend(None), &[operand]);
            }
            Op::Foreign(word) => {
                let (link, operands) =
                    (Link::Routine(Routine::Foreign(word)), self.arguments(args));
                self.call(link, operands, results, ARGUMENT_REGISTERS);
                let notice = Selected::Notice(self.job.layout.attention());
                self.out.push_call(notice, &[], registers(2..ARGUMENT_REGISTERS));
            }
            Op::Guarded(callee) => {
                let code = self.out.temporary();
                self.define(Thumb::Literal(Literal::Linked(Link::Function(callee))), code, &[]);
                let operands = vec![Register::reg_fixed_use(code, low(0))];
                self.call(Link::Routine(Routine::Enter), operands, results, ARGUMENT_REGISTERS);
            }
            Op::Service(request) => {
                let mut operands = self.arguments(args);
                operands.push(Register::reg_fixed_use(
                    self.in_register(Const(request.number())),
                    low(3),
                ));
                self.call(Link::Routine(Routine::Service), operands, results, ARGUMENT_REGISTERS);
            }
            Op::Select(_) => unreachable!("selects have become branches"),
        }
    }

    fn arguments(&mut self, args: &[Operand]) -> Vec<Register> {
        args.iter()
            .zip(0..)
            .map(|(&arg, at)| Register::reg_fixed_use(self.in_register(arg), low(at)))
            .collect()
    }

    fn call(&mut self, link: Link, operands: Vec<Register>, results: &[Var], changed: usize) {
        self.transfer(Thumb::Call(link), operands, results, changed);
    }

    fn transfer(
        &mut self,
        op: Thumb,
        mut operands: Vec<Register>,
        results: &[Var],
        changed: usize,
    ) {
        operands.extend(
            results
                .iter()
                .zip(0..)
                .map(|(&var, at)| Register::reg_fixed_def(register(var), low(at))),
        );
        self.made.iter_mut().for_each(Vec::clear);
        self.out.push_call(Selected::Plain(op), &operands, registers(0..changed));
    }

    fn access(&mut self, direction: Direction, place: Place, value: Register, address: Operand) {
        let sum = address
            .var()
            .filter(|&var| self.folded.contains(var))
            .and_then(|var| self.definitions[var]);
        if let Some(sum) = sum {
            let [base, index] = [0, 1].map(|at| Register::reg_use(self.in_register(sum.args[at])));
            return self.push(Thumb::MemoryIndexed(direction, place.access), &[value, base, index]);
        }
        let base = Register::reg_use(self.in_register(address));
        self.push(Thumb::Memory(direction, place.access, place.offset as u8), &[value, base]);
    }

    fn binary(&mut self, op: Binary, result: VReg, a: Operand, b: Operand) {
        if let (Operand::Var(source), Const(bits)) = (a, b)
            && self.with_immediate(op, result, register(source), bits as u32).is_some()
        {
            return;
        }
        if (op, a) == (Binary::Subtract, Operand::ZERO) {
            let source = self.in_register(b);
            return self.define(Thumb::Alu(Alu::Negs), result, &[source]);
        }
        let mut sources = [a, b].map(|operand| self.in_register(operand));
        let alu = match op {
            Binary::Add => return self.define(Thumb::Sum(Sign::Adds), result, &sources),
            Binary::Subtract => return self.define(Thumb::Sum(Sign::Subs), result, &sources),
            Binary::Multiply => Alu::Muls,
            Binary::And => Alu::Ands,
            Binary::Or => Alu::Orrs,
            Binary::Xor => Alu::Eors,
            Binary::ShiftLeft => Alu::Lsls,
            Binary::ShiftRight => Alu::Lsrs,
            Binary::ShiftRightSigned => Alu::Asrs,
        };
        if op.commutes() && self.lives_on == [true, false] {
            sources.reverse();
        }
        self.update(Thumb::Alu(alu), result, &sources);
    }

    fn with_immediate(&mut self, op: Binary, result: VReg, source: VReg, bits: u32) -> Option<()> {
        let single = match (op, bits) {
            (Binary::Add, _) => match addend(bits)? {
                (sign, value @ ..8) => Thumb::SumImmediate(sign, value),
                (sign, value) => {
                    self.update(Thumb::SumImmediate(sign, value), result, &[source]);
                    return Some(());
                }
            },
            (_, 0) if op.is_shift() => Thumb::Shift(Shift::Lsls, 0),
            (Binary::ShiftLeft, _) => Thumb::Shift(Shift::Lsls, bits as u8),
            (Binary::ShiftRight, _) => Thumb::Shift(Shift::Lsrs, bits as u8),
            (Binary::ShiftRightSigned, _) => Thumb::Shift(Shift::Asrs, bits as u8),
            (Binary::Xor, u32::MAX) => Thumb::Alu(Alu::Mvns),
            (Binary::And, 0xFF) => Thumb::Extend(Access::Byte),
            (Binary::And, 0xFFFF) => Thumb::Extend(Access::Half),
            (Binary::And, _) => {
                let (([first, second], count), between) =
                    (mask_by_shifts(bits)?, self.out.temporary());
                self.define(Thumb::Shift(first, count), between, &[source]);
                self.define(Thumb::Shift(second, count), result, &[between]);
                return Some(());
            }
            _ => return None,
        };
        self.define(single, result, &[source]);
        Some(())
    }

    /// A block that ends by halving a value and testing its low bit finds that bit in the carry.
    fn tests_carry(&self, id: BlockId) -> Option<Flags> {
        let block = &self.function.blocks[id];
        let [.., halved, tested] = &block.insts[..] else { return None };
        let End::Branch(condition, [flag, Operand::ZERO], _) = block.end else { return None };
        let is_match =
            matches!(halved.op, Op::Binary(Binary::ShiftRight | Binary::ShiftRightSigned))
                && tested.op == Op::Binary(Binary::ShiftLeft)
                && halved.args[0].var().is_some()
                && (halved.args[0], halved.args[1], tested.args[1])
                    == (tested.args[0], Const(1), Const(31))
                && flag == tested.results[0].into()
                && self.uses[tested.results[0]] == 1;
        match condition {
            Condition::Less if is_match => Some(Flags::Cs),
            Condition::GreaterOrEqual if is_match => Some(Flags::Cc),
            _ => None,
        }
    }

    fn compare(&mut self, condition: Condition, a: Operand, b: Operand) -> Flags {
        let immediate = b.constant().and_then(|bits| comparand(condition, bits as u32));
        let left = self.in_register(a);
        let just_computed = self.out.last().is_some_and(|(op, operands)| {
            let sets_flags = matches!(
                op,
                Selected::Plain(
                    Thumb::Alu(_) | Thumb::Shift(..) | Thumb::Sum(_) | Thumb::SumImmediate(..)
                )
            );
            sets_flags && operands[0].vreg() == left
        });
        match immediate {
            Some((Condition::Equal | Condition::NotEqual, 0)) if just_computed => {}
            Some((Condition::Less, 0)) if just_computed => return Flags::Mi,
            Some((Condition::GreaterOrEqual, 0)) if just_computed => return Flags::Pl,
            Some((_, value)) => {
                self.push(Thumb::CompareImmediate(value), &[Register::reg_use(left)])
            }
            None => {
                let right = self.in_register(b);
                self.push(Thumb::Compare, &[left, right].map(Register::reg_use));
            }
        }
        match immediate.map_or(condition, |(condition, _)| condition) {
            Condition::Equal => Flags::Eq,
            Condition::NotEqual => Flags::Ne,
            Condition::Less => Flags::Lt,
            Condition::GreaterOrEqual => Flags::Ge,
            Condition::Greater => Flags::Gt,
            Condition::LessOrEqual => Flags::Le,
            Condition::Below => Flags::Cc,
            Condition::AboveOrEqual => Flags::Cs,
            Condition::Above => Flags::Hi,
            Condition::BelowOrEqual => Flags::Ls,
        }
    }

    fn end(&mut self, end: &End, on_carry: Option<Flags>) {
        let mut jump_args = Vec::new();
        let (op, operands) = match end {
            End::Jump(edge) => {
                jump_args = edge.args.iter().map(|&arg| self.in_register(arg)).collect();
                (Selected::Jump, Vec::new())
            }
            End::Branch(condition, [a, b], _) => (
                Selected::Branch(on_carry.unwrap_or_else(|| self.compare(*condition, *a, *b))),
                Vec::new(),
            ),
            End::Return(results) => (Selected::Return, self.arguments(results)),
            End::TailCall(callee, args) => (Selected::TailCall(*callee), self.arguments(args)),
            End::Trap(trap) => {
                self.push(Thumb::Call(Link::Trap(*trap)), &[]);
                (Selected::Stop, Vec::new())
            }
            End::Unreachable => (Selected::Stop, Vec::new()),
        };
        self.out.push(op, &operands);
        self.out.finish_block(jump_args);
    }
}
