//! Calls and returns, whose operands have fixed registers.

use super::{Selected, Selector};
use crate::ir::Operand::{self, Const};
use crate::ir::{Binary, End, Inst, Link, Op, Routine, Var};
use crate::machine::Operand as Register;
use crate::machine::legalize::ATTEND;
use crate::thumb::inst::Op as Thumb;
use crate::thumb::{ARGUMENT_REGISTERS, changed_by, low, registers};

pub fn results(vars: &[Var]) -> impl Iterator<Item = Register> {
    vars.iter().zip(0..).map(|(&var, at)| Register::WriteTo(var.into(), low(at)))
}

impl Selector<'_> {
    fn arguments(&mut self, args: &[Operand]) -> Vec<Register> {
        let fixed = |(&arg, at)| Register::ReadFrom(self.in_register(arg), low(at));
        args.iter().zip(0..).map(fixed).collect()
    }

    pub(super) fn call(&mut self, inst: &Inst) {
        let routine = |routine| Thumb::Call(Link::Routine(routine));
        let (op, mut operands) = match inst.op {
            ATTEND if inst.results.is_empty() => return self.attend(inst.args[0]),
            Op::DivMod => (routine(Routine::DivMod), self.arguments(&inst.args)),
            Op::Call(callee) => (Thumb::Call(Link::Function(callee)), self.arguments(&inst.args)),
            Op::Foreign(word) => (routine(Routine::Foreign(word)), self.arguments(&inst.args)),
            Op::Indirect => {
                let code = self.out.temporary();
                self.binary(Binary::Add, code, inst.args[0], Const(1));
                (Thumb::CallRegister, vec![Register::ReadFrom(code, low(0))])
            }
            Op::Guarded(callee) => {
                let code = self.out.temporary();
                self.declare_link(code, Link::Function(callee));
                (routine(Routine::Enter), vec![Register::ReadFrom(code, low(0))])
            }
            Op::Service(request) => {
                let number = Register::ReadFrom(self.in_register(Const(request.number())), low(3));
                (routine(Routine::Service), [self.arguments(&inst.args), vec![number]].concat())
            }
            _ => unreachable!("{inst:?} is no call"),
        };
        operands.extend(results(&inst.results));
        self.out.push_call(Selected::Plain(op), &operands, changed_by(op));
        if let Op::Foreign(_) = inst.op {
            let notice = Selected::Notice(self.job.layout.attention());
            self.out.push_call(notice, &[], registers(2..ARGUMENT_REGISTERS));
        }
    }

    fn attend(&mut self, held: Operand) {
        let operand = held.var().map(|var| Register::Read(var.into()));
        self.out
            .push(Selected::Attend(held.constant().map(|bits| bits as u32)), operand.as_slice());
    }

    pub(super) fn leave(&mut self, end: &End) {
        let op = match *end {
            End::Return(_) => Selected::Return,
            End::TailCall(callee, ref args) => Selected::TailCall(callee, args.len()),
            End::Trap(trap) => {
                self.out.push(Selected::Plain(Thumb::Call(Link::Trap(trap))), &[]);
                Selected::Stop
            }
            _ => Selected::Stop,
        };
        let operands = self.arguments(end.own_operands());
        self.out.push(op, &operands);
    }
}
