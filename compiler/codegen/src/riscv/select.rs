//! Chooses instructions, on virtual registers.

use super::immediates::{
    against_zero, constant, from_globals, is_immediate, mask_by_shifts, split,
};
use super::inst::{Alu, Compare, GP, MOVE, Op as Rv, Reg, T0, T1, TP, ZERO};
use super::registers::{CALLER_SAVED, argument, physical, set_of};
use crate::Goal;
use crate::ir::Operand::{self, Const};
use crate::ir::{
    Binary, Cfg, Condition, ENTRY, End, Function, FunctionId, Inst, Link, Op, Place, Routine, Var,
};
use crate::machine::legalize::{ATTEND, ends_in_poll};
use crate::machine::{Job, Literal, Operand as Register, Reciprocal, Selection, VReg};
use cranelift_entity::SecondaryMap;
use froth_runtime::value::Addr;
use smallvec::SmallVec;

/// An instruction, or what becomes some once the frame is known.
#[derive(Clone, Copy, Debug)]
pub enum Selected {
    Plain(Rv),
    Constant(i32),
    Call(Link),
    /// Of the code at its first operand.
    CallRegister,
    /// `Service::Attend`, which takes t1 and changes only that and t0.
    Attend,
    /// Defines the arguments.
    Entry,
    Jump,
    Branch(Compare),
    Return,
    TailCall(FunctionId),
    /// Follows a call that does not return.
    Stop,
}

struct Selector {
    out: Selection<Selected>,
    uses: SecondaryMap<Var, u32>,
    globals: Addr,
    goal: Goal,
}

fn register(var: Var) -> VReg {
    var.into()
}

fn reserved(register: Reg) -> Register {
    Register::Reserved(physical(register))
}

fn immediate(operand: Operand) -> Option<i32> {
    operand.constant().map(|bits| bits as i32).filter(|&value| is_immediate(value))
}

/// Whether a select is between neighbouring constants, and so needs no branch.
pub fn is_flag(select: &Inst) -> bool {
    let [x, y] = [2, 3].map(|index| immediate(select.args[index]));
    x.zip(y).is_some_and(|(x, y)| x.abs_diff(y) == 1)
}

pub fn select(function: &Function, cfg: &Cfg, globals: Addr, job: Job) -> Selection<Selected> {
    let mut this = Selector {
        out: Selection::new(function, cfg),
        uses: function.use_counts(),
        globals,
        goal: job.goal,
    };
    for &id in &cfg.order {
        let block = &function.blocks[id];
        if id == ENTRY {
            this.out.push(Selected::Entry, &results(&block.params).collect::<Vec<_>>());
        }
        block.insts.iter().for_each(|inst| this.inst(inst));
        if ends_in_poll(block) {
            this.out.push(Selected::Branch(Compare::Ne), &[reserved(TP), reserved(ZERO)]);
            this.out.finish_block(Vec::new());
        } else {
            this.end(&block.end);
        }
    }
    this.out
}

fn results(vars: &[Var]) -> impl Iterator<Item = Register> {
    vars.iter().zip(0..).map(|(&var, at)| Register::WriteTo(register(var), argument(at)))
}

impl Selector {
    fn define(&mut self, op: Rv, result: VReg, sources: &[Register]) {
        let operands = std::iter::once(Register::Write(result)).chain(sources.iter().copied());
        self.out.push(Selected::Plain(op), &operands.collect::<SmallVec<[_; 3]>>());
    }

    fn compute(&mut self, op: Rv, sources: &[Register]) -> Register {
        let result = self.out.temporary();
        self.define(op, result, sources);
        Register::Read(result)
    }

    /// A register to read `operand` from.
    fn source(&mut self, operand: Operand) -> Register {
        if operand == Operand::ZERO {
            reserved(ZERO)
        } else {
            Register::Read(self.in_register(operand))
        }
    }

    fn in_register(&mut self, operand: Operand) -> VReg {
        match operand {
            Operand::Var(var) => register(var),
            Const(bits) => {
                let length = constant(ZERO, bits as i32, self.globals).count() as u8;
                self.out.constant(Literal::Cell(bits), Selected::Constant(bits as i32), length)
            }
        }
    }

    fn inst(&mut self, inst: &Inst) {
        let (args, results) = (&inst.args[..], &inst.results[..]);
        let result = || register(results[0]);
        match inst.op {
            Op::Binary(op) => self.binary(op, result(), args[0], args[1]),
            Op::Select(condition) => self.flag(condition, result(), args),
            Op::DivMod => self.divide([results[0], results[1]], args[0], args[1]),
            Op::Copy => {
                let source = self.source(args[0]);
                self.define(MOVE, result(), &[source])
            }
            Op::Linked(link) => {
                self.out.declare_constant(result(), Selected::Plain(Rv::LoadLinked(link)), 2)
            }
            Op::Load(place) => {
                let (base, offset) = self.address(place, args[0]);
                self.define(Rv::Load(place.access, offset), result(), &[base]);
            }
            Op::Store(place) => {
                let (value, (base, offset)) = (self.source(args[0]), self.address(place, args[1]));
                self.out.push(Selected::Plain(Rv::Store(place.access, offset)), &[value, base]);
            }
            Op::Call(callee) => {
                let operands = self.arguments(args);
                self.call(Link::Function(callee), operands, results);
            }
            Op::Indirect => {
                let code = Register::ReadFrom(self.in_register(args[0]), argument(0));
                let operands: Vec<_> = [code].into_iter().chain(self::results(results)).collect();
                self.out.push_call(Selected::CallRegister, &operands, set_of(CALLER_SAVED));
            }
            Op::Poll => {}
            ATTEND if results.is_empty() => {
                let operand = Register::ReadFrom(self.in_register(args[0]), physical(T1));
                self.out.push_call(Selected::Attend, &[operand], set_of(&[T0.0, T1.0]));
            }
            Op::Foreign(word) => {
                let operands = self.arguments(args);
                self.call(Link::Routine(Routine::Foreign(word)), operands, results);
            }
            Op::Guarded(callee) => {
                let code = self.out.temporary();
                self.define(Rv::LoadLinked(Link::Function(callee)), code, &[]);
                self.call(
                    Link::Routine(Routine::Enter),
                    vec![Register::ReadFrom(code, argument(0))],
                    results,
                );
            }
            Op::Service(request) => {
                let mut operands = self.arguments(args);
                operands.push(Register::ReadFrom(
                    self.in_register(Const(request.number())),
                    argument(3),
                ));
                self.call(Link::Routine(Routine::Service), operands, results);
            }
        }
    }

    fn arguments(&mut self, args: &[Operand]) -> Vec<Register> {
        args.iter()
            .zip(0..)
            .map(|(&arg, at)| Register::ReadFrom(self.in_register(arg), argument(at)))
            .collect()
    }

    fn call(&mut self, link: Link, mut operands: Vec<Register>, defined: &[Var]) {
        operands.extend(results(defined));
        self.out.push_call(Selected::Call(link), &operands, set_of(CALLER_SAVED));
    }

    fn address(&mut self, place: Place, address: Operand) -> (Register, i32) {
        let Const(base) = address else { return (self.source(address), place.offset as i32) };
        let address = base.wrapping_add(place.offset) as i32;
        let (upper, lower) = split(address);
        match from_globals(self.globals, address) {
            Some(offset) => (reserved(GP), offset),
            None => (self.source(Const(upper as u32 as usize)), lower),
        }
    }

    fn binary(&mut self, op: Binary, result: VReg, a: Operand, b: Operand) {
        let alu = match op {
            Binary::Add => Alu::Add,
            Binary::Subtract => Alu::Sub,
            Binary::Multiply => Alu::Mul,
            Binary::And => Alu::And,
            Binary::Or => Alu::Or,
            Binary::Xor => Alu::Xor,
            Binary::ShiftLeft => Alu::Sll,
            Binary::ShiftRight => Alu::Srl,
            Binary::ShiftRightSigned => Alu::Sra,
        };
        if let (Alu::And, None, Const(mask)) = (alu, immediate(b), b)
            && !self.out.is_in_loop()
            && let Some(([first, second], count)) = mask_by_shifts(mask as i32)
        {
            let source = self.source(a);
            let between = self.compute(Rv::Immediate(first, count), &[source]);
            return self.define(Rv::Immediate(second, count), result, &[between]);
        }
        let (op, sources) = self.operation(alu, a, b);
        self.define(op, result, &sources);
    }

    /// `a alu b`, with `b` as an immediate if it can be one.
    fn operation(&mut self, alu: Alu, a: Operand, b: Operand) -> (Rv, SmallVec<[Register; 2]>) {
        match immediate(b).filter(|_| !matches!(alu, Alu::Sub | Alu::Mul)) {
            Some(value) => (Rv::Immediate(alu, value), [self.source(a)][..].into()),
            None => (Rv::Alu(alu), [self.source(a), self.source(b)].into()),
        }
    }

    /// A select that [`is_flag`]: a comparison gives 0 or 1, which at most one instruction adjusts.
    fn flag(&mut self, condition: Condition, result: VReg, args: &[Operand]) {
        use Condition::*;
        let (a, b) = (args[0], args[1]);
        let [x, y] = [2, 3].map(|index| immediate(args[index]).unwrap_or_default());
        let less = if condition.is_unsigned() { Alu::Sltu } else { Alu::Slt };
        // `a <= b` is `a < b + 1`, unless that wraps.
        let successor = immediate(b)
            .filter(|&value| value != -1 && is_immediate(value + 1))
            .map(|value| Const((value + 1) as u32 as usize));
        let ((op, sources), means_holds) = match (condition, successor) {
            (Equal | NotEqual, _) => {
                let difference = if b == Operand::ZERO {
                    self.source(a)
                } else {
                    let (op, sources) = self.operation(Alu::Xor, a, b);
                    self.compute(op, &sources)
                };
                let is_zero = (Rv::Immediate(Alu::Sltu, 1), [difference][..].into());
                let is_not_zero = (Rv::Alu(Alu::Sltu), [reserved(ZERO), difference].into());
                (if (condition == Equal) == (x > y) { is_zero } else { is_not_zero }, x > y)
            }
            (Less | Below, _) => (self.operation(less, a, b), true),
            (GreaterOrEqual | AboveOrEqual, _) => (self.operation(less, a, b), false),
            (LessOrEqual | BelowOrEqual, Some(next)) => (self.operation(less, a, next), true),
            (Greater | Above, Some(next)) => (self.operation(less, a, next), false),
            (LessOrEqual | BelowOrEqual, None) => (self.operation(less, b, a), false),
            (Greater | Above, None) => (self.operation(less, b, a), true),
        };
        let (for_one, for_zero) = if means_holds { (x, y) } else { (y, x) };
        if (for_one, for_zero) == (1, 0) {
            return self.define(op, result, &sources);
        }
        let flag = self.compute(op, &sources);
        if for_one > for_zero {
            self.define(Rv::Immediate(Alu::Add, for_zero), result, &[flag]);
        } else {
            let minuend = self.source(Const(for_zero as u32 as usize));
            self.define(Rv::Alu(Alu::Sub), result, &[minuend, flag]);
        }
    }

    /// Hazard3 takes 18 cycles to divide and one to multiply, so nothing is divided twice, and
    /// constants are not divided by.
    fn divide(&mut self, [remainder, quotient]: [Var; 2], dividend: Operand, divisor: Operand) {
        let (dividend, wants_remainder) = (self.source(dividend), self.uses[remainder] > 0);
        let known = divisor.constant().filter(|_| self.goal == Goal::Speed).map(|bits| bits as i32);
        let divisor = match known
            .and_then(|divisor| self.quotient_by(register(quotient), dividend, divisor))
        {
            Some(()) if !wants_remainder => return,
            Some(()) => self.source(divisor),
            None => {
                let divisor = self.source(divisor);
                if self.uses[quotient] == 0 {
                    return self.define(
                        Rv::Alu(Alu::Rem),
                        register(remainder),
                        &[dividend, divisor],
                    );
                }
                self.define(Rv::Alu(Alu::Div), register(quotient), &[dividend, divisor]);
                divisor
            }
        };
        if wants_remainder {
            let product =
                self.compute(Rv::Alu(Alu::Mul), &[Register::Read(register(quotient)), divisor]);
            self.define(Rv::Alu(Alu::Sub), register(remainder), &[dividend, product]);
        }
    }

    fn quotient_by(&mut self, result: VReg, dividend: Register, divisor: i32) -> Option<()> {
        if divisor > 1 && divisor.count_ones() == 1 {
            let count = divisor.ilog2() as i32;
            let sign = self.compute(Rv::Immediate(Alu::Sra, 31), &[dividend]);
            let bias = self.compute(Rv::Immediate(Alu::Srl, 32 - count), &[sign]);
            let biased = self.compute(Rv::Alu(Alu::Add), &[bias, dividend]);
            self.define(Rv::Immediate(Alu::Sra, count), result, &[biased]);
            return Some(());
        }
        let Reciprocal { multiplier, shift } = Reciprocal::of(divisor)?;
        let factor = self.source(Const(multiplier as u32 as usize));
        let mut floor = self.compute(Rv::Alu(Alu::Mulh), &[factor, dividend]);
        if multiplier < 0 {
            floor = self.compute(Rv::Alu(Alu::Add), &[floor, dividend]);
        }
        if shift > 0 {
            floor = self.compute(Rv::Immediate(Alu::Sra, shift), &[floor]);
        }
        let sign = self.compute(Rv::Immediate(Alu::Sra, 31), &[dividend]);
        self.define(Rv::Alu(Alu::Sub), result, &[floor, sign]);
        Some(())
    }

    fn branch(
        &mut self,
        condition: Condition,
        a: Operand,
        b: Operand,
    ) -> (Selected, Vec<Register>) {
        let with_zero = b.constant().and_then(|bits| against_zero(condition, bits as i32));
        let (condition, b) =
            with_zero.map_or((condition, b), |condition| (condition, Operand::ZERO));
        let (a, b) = (self.source(a), self.source(b));
        let (compare, operands) = match condition {
            Condition::Equal => (Compare::Eq, [a, b]),
            Condition::NotEqual => (Compare::Ne, [a, b]),
            Condition::Less => (Compare::Lt, [a, b]),
            Condition::GreaterOrEqual => (Compare::Ge, [a, b]),
            Condition::Greater => (Compare::Lt, [b, a]),
            Condition::LessOrEqual => (Compare::Ge, [b, a]),
            Condition::Below => (Compare::Ltu, [a, b]),
            Condition::AboveOrEqual => (Compare::Geu, [a, b]),
            Condition::Above => (Compare::Ltu, [b, a]),
            Condition::BelowOrEqual => (Compare::Geu, [b, a]),
        };
        (Selected::Branch(compare), operands.into())
    }

    fn end(&mut self, end: &End) {
        let mut jump_args = Vec::new();
        let (op, operands) = match end {
            End::Jump(edge) => {
                jump_args = edge.args.iter().map(|&arg| self.in_register(arg)).collect();
                (Selected::Jump, Vec::new())
            }
            End::Branch(condition, [a, b], _) => self.branch(*condition, *a, *b),
            End::Return(results) => (Selected::Return, self.arguments(results)),
            End::TailCall(callee, args) => (Selected::TailCall(*callee), self.arguments(args)),
            End::Trap(trap) => {
                self.out.push(Selected::Call(Link::Trap(*trap)), &[]);
                (Selected::Stop, Vec::new())
            }
            End::Unreachable => (Selected::Stop, Vec::new()),
        };
        self.out.push(op, &operands);
        self.out.finish_block(jump_args);
    }
}
