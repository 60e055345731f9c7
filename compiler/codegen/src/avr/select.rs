//! Chooses operations on cells, in virtual register pairs.
//!
//! The moves and spills that allocation adds leave the flags alone.

use super::inst::{Flags, Port, Test};
use super::pins::{self, PinOp};
use super::{ARGUMENTS, CALLER_SAVED, registers};
use crate::ir::Operand::{self, Const};
use crate::ir::{
    Binary, BlockId, Condition, ENTRY, End, Function, FunctionId, Inst, Link, Liveness, Op, Place,
    Region, Request, Routine, Var,
};
use crate::machine::legalize::{ATTEND, ends_in_poll};
use crate::machine::{Literal, Operand as Register, Selection, VReg};
use crate::opt::Ranges;
use cranelift_entity::SecondaryMap;
use froth_runtime::board::Access;
use frothc_targets::chips::avr::Chip;
use smallvec::SmallVec;

/// What becomes a few instructions once it has registers. Its result is its first operand, and one
/// that works in place has its old value second.
#[derive(Clone, Copy, Debug)]
pub enum Selected {
    Constant(u16),
    Linked(Link),
    Copy,
    /// In place, with a register or with a constant.
    Binary(Binary),
    WithConstant(Binary, u16),
    Negate,
    /// In place, if the third operand is negative.
    NegateIfNegative,
    /// These have a result apart from their sources.
    Multiply,
    MultiplyBy(u16),
    /// The upper half of an unsigned product. The last operand is for its own use.
    MultiplyHigh(u16),
    Load(Space, Access, Address),
    /// With no value, stores zero.
    Store(Access, Address),
    Pin(PinOp),
    /// With the number of a request, if it is to the runtime.
    Call(Link, Option<u8>),
    /// Of the code at the byte address in its first operand.
    CallRegister,
    /// `Service::Attend`, which changes no register.
    Attend,
    /// Defines the arguments.
    Entry,
    Jump,
    Branch(Comparison),
    Return,
    TailCall(FunctionId),
    Throw(Link),
    /// Follows a call that does not return.
    Stop,
}

/// An operation, and which of its operands are known to be below 256, a bit for each.
pub type Narrowed = (Selected, u8);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Space {
    Ram,
    Device,
    Flash,
    /// RAM or flash, as the address says.
    Either,
}

#[derive(Clone, Copy, Debug)]
pub enum Address {
    Absolute(u16),
    /// From the last operand, or from twice that.
    Relative {
        doubled: bool,
        offset: u16,
    },
}

#[derive(Clone, Copy, Debug)]
pub enum Comparison {
    Registers(Flags),
    Constant(Flags, u16),
    /// Of a constant with the operand.
    Reversed(Flags, u16),
    Bit(u8, bool),
    /// Needs no operand.
    Ready(Test),
    /// Whether the attention cell is set.
    Poll,
}

struct Selector<'a> {
    out: Selection<Narrowed>,
    chip: &'a Chip,
    ranges: &'a Ranges,
    definitions: SecondaryMap<Var, Option<&'a Inst>>,
    /// Less the uses that have taken the definition into themselves.
    uses: SecondaryMap<Var, u32>,
    block: BlockId,
    /// Whether the first operand of the current instruction is needed after it.
    first_lives_on: bool,
}

fn register(var: Var) -> VReg {
    var.into()
}

pub fn select(function: &Function, ranges: &Ranges, chip: &Chip) -> Selection<Narrowed> {
    let liveness = Liveness::new(function, &ranges.cfg);
    let mut this = Selector {
        out: Selection::new(function, &ranges.cfg),
        chip,
        ranges,
        definitions: function.definitions(),
        uses: function.use_counts(),
        block: ENTRY,
        first_lives_on: false,
    };
    for &id in &ranges.cfg.order {
        let block = &function.blocks[id];
        let addresses =
            block.insts.iter().filter(|inst| matches!(inst.op, Op::Load(_) | Op::Store(_)));
        let doubled = addresses.filter_map(|inst| inst.args.last()?.var());
        let absorbed = doubled.filter(|&var| this.half_of(var.into()).is_some());
        let tested = this
            .bit_test(&block.end)
            .and(block.end.own_operands().first())
            .and_then(|bit| bit.var());
        absorbed.chain(tested).collect::<Vec<_>>().into_iter().for_each(|var| this.uses[var] -= 1);
    }
    for &id in &ranges.cfg.order {
        let block = &function.blocks[id];
        this.block = id;
        if id == ENTRY {
            let params = block.params.iter().zip(ARGUMENTS);
            let params = params.map(|(&var, at)| Register::WriteTo(register(var), at));
            this.out.push((Selected::Entry, 0), &params.collect::<Vec<_>>());
        }
        let needed_after = liveness.at_end(function, id);
        let on_pin = block.insts.last().and_then(|last| this.pin_test(last, &block.end));
        let insts = &block.insts[..block.insts.len() - usize::from(on_pin.is_some())];
        for (at, inst) in insts.iter().enumerate() {
            let soon = || insts[at + 1..].iter().take(32);
            let lives_on = |var: Var| {
                needed_after.contains(&var) || soon().any(|later| later.args.contains(&var.into()))
            };
            this.first_lives_on =
                inst.args.first().and_then(|first| first.var()).is_some_and(lives_on);
            if !inst.op.is_pure() || this.uses[inst.results[0]] > 0 {
                this.inst(inst);
            }
        }
        match on_pin {
            Some(test) => this.finish(Selected::Branch(Comparison::Ready(test)), &[]),
            None if ends_in_poll(block) => this.finish(Selected::Branch(Comparison::Poll), &[]),
            None => this.end(&block.end),
        }
    }
    this.out
}

impl Selector<'_> {
    fn is_narrow(&self, operand: Operand) -> bool {
        let range = self.ranges.at(self.block, operand);
        range.low >= 0 && range.high < 256
    }

    fn in_register(&mut self, operand: Operand) -> VReg {
        match operand {
            Operand::Var(var) => register(var),
            Const(bits) => {
                let make = (Selected::Constant(bits as u16), 0);
                self.out.constant(Literal::Cell(bits), make, 1)
            }
        }
    }

    /// Pushes an operation with these registers first, and then `sources`.
    fn push(&mut self, op: Selected, first: &[Register], sources: &[Operand]) {
        let mut operands: SmallVec<[Register; 4]> = first.into();
        let mut narrow = 0;
        for &source in sources {
            narrow |= u8::from(self.is_narrow(source)) << operands.len();
            operands.push(Register::Read(self.in_register(source)));
        }
        self.out.push((op, narrow), &operands);
    }

    fn define(&mut self, op: Selected, result: VReg, sources: &[Operand]) {
        let result = match op {
            Selected::Multiply | Selected::MultiplyBy(_) => Register::WriteEarly(result),
            _ => Register::Write(result),
        };
        self.push(op, &[result], sources);
    }

    fn temporary(&mut self, op: Selected, sources: &[Operand]) -> VReg {
        let result = self.out.temporary();
        self.define(op, result, sources);
        result
    }

    fn update(&mut self, op: Selected, result: VReg, old: VReg, sources: &[Operand]) {
        let old = Register::Read(old);
        self.push(op, &[Register::Update(result), old], sources);
    }

    fn inst(&mut self, inst: &Inst) {
        let result = inst.results.first().map(|&var| register(var));
        match (inst.op, &inst.args[..], result) {
            (Op::Binary(op), &[a, b], Some(result)) => self.binary(op, result, a, b),
            (Op::Copy, &[Const(bits)], Some(result)) => {
                self.out.declare_constant(result, (Selected::Constant(bits as u16), 0), 2)
            }
            (Op::Copy, source, Some(result)) => self.define(Selected::Copy, result, source),
            (Op::Linked(link), _, Some(result)) => {
                self.out.declare_constant(result, (Selected::Linked(link), 0), 2)
            }
            (Op::DivMod, &[dividend, Const(divisor @ 3..0x8000)], _) if self.chip.is_mega => {
                self.divide(inst, dividend, divisor as u16);
            }
            (Op::DivMod, &[dividend, divisor], _) => {
                let results = [inst.results[0], inst.results[1]];
                self.call(Link::Routine(Routine::DivMod), None, &[dividend, divisor], &results);
            }
            (Op::Load(place), &[at], Some(result)) => {
                let (address, base) = self.address(place, at);
                let load = Selected::Load(self.space(place, at), place.access, address);
                self.define(load, result, base.as_slice());
            }
            (Op::Store(place), &[value, at], _) => {
                let (address, base) = self.address(place, at);
                let sources: SmallVec<[_; 2]> =
                    (value != Const(0)).then_some(value).into_iter().chain(base).collect();
                self.push(Selected::Store(place.access, address), &[], &sources);
            }
            (Op::Call(callee), args, _) => {
                self.call(Link::Function(callee), None, args, &inst.results)
            }
            (Op::Indirect, &[code], _) => {
                let code = self.in_register(code);
                self.call_with(Selected::CallRegister, &[code], &inst.results)
            }
            (Op::Poll, ..) => {}
            (ATTEND, args, None) => self.push(Selected::Attend, &[], args),
            (Op::Guarded(callee), ..) => {
                let code = self.temporary(Selected::Linked(Link::Function(callee)), &[]);
                let call = Selected::Call(Link::Routine(Routine::Enter), None);
                self.call_with(call, &[code], &inst.results);
            }
            (Op::Service(Request::Leaf(word)), args, _)
                if let Some((op, level)) = pins::direct(self.chip, word, args) =>
            {
                let result = result.unwrap_or_else(|| self.out.temporary());
                self.define(Selected::Pin(op), result, level.as_slice());
            }
            (Op::Service(request), args, _) => {
                self.call(
                    Link::Routine(Routine::Service),
                    Some(request.number() as u8),
                    args,
                    &inst.results,
                );
            }
            _ => unreachable!("legalisation leaves no {inst:?}"),
        }
    }

    fn binary(&mut self, op: Binary, result: VReg, a: Operand, b: Operand) {
        let (a, b) =
            if op.commutes() && b.var().is_some() && self.first_lives_on { (b, a) } else { (a, b) };
        match (op, a, b) {
            (Binary::Multiply, _, Const(by)) => {
                self.define(Selected::MultiplyBy(by as u16), result, &[a])
            }
            (Binary::Multiply, ..) => self.define(Selected::Multiply, result, &[a, b]),
            (Binary::Subtract, Const(0), Operand::Var(b)) => {
                self.update(Selected::Negate, result, register(b), &[])
            }
            (_, _, Const(constant)) => {
                let old = self.in_register(a);
                self.update(Selected::WithConstant(op, constant as u16), result, old, &[]);
            }
            _ => {
                let old = self.in_register(a);
                self.update(Selected::Binary(op), result, old, &[b]);
            }
        }
    }

    /// Multiplies the magnitude by a reciprocal, which is exact up to 2^15.
    fn divide(&mut self, inst: &Inst, dividend: Operand, divisor: u16) {
        let bits = divisor.next_power_of_two().ilog2();
        let reciprocal = (1_u32 << (15 + bits)).div_ceil(divisor.into()) as u16;
        let (remainder, quotient) = (register(inst.results[0]), register(inst.results[1]));
        let is_signed = !self.ranges.at(self.block, dividend).is_natural();
        let [unsigned, high, spare, shifted, product] = [(); 5].map(|()| self.out.temporary());
        let mut magnitude = self.in_register(dividend);
        if is_signed {
            self.update(Selected::NegateIfNegative, unsigned, magnitude, &[dividend]);
            magnitude = unsigned;
        }
        let operands =
            [Register::WriteEarly(high), Register::Read(magnitude), Register::WriteEarly(spare)];
        self.push(Selected::MultiplyHigh(reciprocal), &operands, &[]);
        let shift = Selected::WithConstant(Binary::ShiftRight, bits as u16 - 1);
        self.update(shift, if is_signed { shifted } else { quotient }, high, &[]);
        if is_signed {
            self.update(Selected::NegateIfNegative, quotient, shifted, &[dividend]);
        }
        if self.uses[inst.results[0]] > 0 {
            let operands = [Register::WriteEarly(product), Register::Read(quotient)];
            self.push(Selected::MultiplyBy(divisor), &operands, &[]);
            let whole = Register::Read(self.in_register(dividend));
            let operands = [Register::Update(remainder), whole, Register::Read(product)];
            self.push(Selected::Binary(Binary::Subtract), &operands, &[]);
        }
    }

    fn made_by(&self, operand: Operand, op: Binary) -> Option<(Operand, Operand)> {
        let inst = self.definitions[operand.var()?].filter(|inst| inst.op == Op::Binary(op))?;
        Some((inst.args[0], inst.args[1]))
    }

    fn half_of(&self, operand: Operand) -> Option<Operand> {
        self.made_by(operand, Binary::ShiftLeft)
            .filter(|&(_, by)| by == Const(1))
            .map(|(half, _)| half)
    }

    fn address(&self, place: Place, at: Operand) -> (Address, Option<Operand>) {
        let (offset, half) = (place.offset as u16, self.half_of(at));
        match at {
            Const(address) => (Address::Absolute(offset.wrapping_add(address as u16)), None),
            _ => (Address::Relative { doubled: half.is_some(), offset }, half.or(Some(at))),
        }
    }

    fn space(&self, place: Place, at: Operand) -> Space {
        let is_flash = |address: usize| address & 0xFFFF >= self.chip.layout.ram_end.0;
        match (place.region, at) {
            (Region::Device, _) => Space::Device,
            (Region::Fixed | Region::Length, Const(address))
                if is_flash(address + place.offset) =>
            {
                Space::Flash
            }
            (Region::Fixed | Region::Length, Const(_)) => Space::Ram,
            // The offset is a string in flash, or an index that only such a string has.
            (Region::Fixed, _)
                if place.access == Access::Byte
                    && is_flash(place.offset)
                    && self.made_by(at, Binary::Add).is_none() =>
            {
                Space::Flash
            }
            (Region::Fixed | Region::Length, _) => Space::Either,
            _ => Space::Ram,
        }
    }

    fn call(&mut self, callee: Link, request: Option<u8>, args: &[Operand], results: &[Var]) {
        let args: SmallVec<[_; 4]> = args.iter().map(|&arg| self.in_register(arg)).collect();
        self.call_with(Selected::Call(callee, request), &args, results);
    }

    fn call_with(&mut self, call: Selected, args: &[VReg], results: &[Var]) {
        let args = args.iter().zip(ARGUMENTS).map(|(&arg, at)| Register::ReadFrom(arg, at));
        let results =
            results.iter().zip(ARGUMENTS).map(|(&var, at)| Register::WriteTo(register(var), at));
        let operands: Vec<_> = args.chain(results).collect();
        self.out.push_call((call, 0), &operands, registers(CALLER_SAVED));
    }

    fn finish(&mut self, op: Selected, sources: &[Operand]) {
        self.push(op, &[], sources);
        self.out.finish_block(Vec::new());
    }

    fn leave(&mut self, op: Selected, values: &[Operand]) {
        let fixed = |(&value, at)| Register::ReadFrom(self.in_register(value), at);
        let operands: Vec<_> = values.iter().zip(ARGUMENTS).map(fixed).collect();
        self.out.push((op, 0), &operands);
        self.out.finish_block(Vec::new());
    }

    fn end(&mut self, end: &End) {
        match end {
            End::Jump(edge) => {
                let args = edge.args.iter().map(|&arg| self.in_register(arg)).collect();
                self.push(Selected::Jump, &[], &[]);
                self.out.finish_block(args);
            }
            End::Branch(..) if let Some((comparison, value)) = self.bit_test(end) => {
                self.finish(Selected::Branch(comparison), &[value]);
            }
            &End::Branch(condition, [a, b], _) => self.branch(condition, a, b),
            End::Return(values) => self.leave(Selected::Return, values),
            End::TailCall(callee, args) => self.leave(Selected::TailCall(*callee), args),
            End::Trap(trap) => self.leave(Selected::Throw(Link::Trap(*trap)), &[]),
            End::Unreachable => self.leave(Selected::Stop, &[]),
        }
    }

    fn bit_test(&self, end: &End) -> Option<(Comparison, Operand)> {
        let &End::Branch(condition, [tested, Operand::ZERO], _) = end else { return None };
        let (value, mask) =
            self.made_by(tested, Binary::And).filter(|_| condition.is_equality())?;
        let mask = mask.constant().filter(|mask| mask.is_power_of_two())?;
        Some((Comparison::Bit(mask.ilog2() as u8, condition == Condition::NotEqual), value))
    }

    /// A branch on a pin that has just been read.
    fn pin_test(&self, last: &Inst, end: &End) -> Option<Test> {
        let Op::Service(Request::Leaf(word)) = last.op else { return None };
        let &End::Branch(condition, [Operand::Var(level), Operand::ZERO], _) = end else {
            return None;
        };
        let (PinOp::Read(pin), _) = pins::direct(self.chip, word, &last.args)? else { return None };
        let port = Port::at(pin.input().0 as u16).filter(|port| port.has_bits())?;
        (last.results[..] == [level] && self.uses[level] == 1 && condition.is_equality())
            .then_some(Test::Port(port, pin.mask.ilog2() as u8, condition == Condition::NotEqual))
    }

    fn branch(&mut self, condition: Condition, a: Operand, b: Operand) {
        use Condition::*;
        // Two bytes compare as unsigned, whatever the condition.
        let is_unsigned = condition.is_unsigned() || self.is_narrow(a) && self.is_narrow(b);
        let flags = |condition| match condition {
            Equal => Some(Flags::Breq),
            NotEqual => Some(Flags::Brne),
            Less | Below => Some(if is_unsigned { Flags::Brcs } else { Flags::Brlt }),
            GreaterOrEqual | AboveOrEqual => {
                Some(if is_unsigned { Flags::Brcc } else { Flags::Brge })
            }
            _ => None,
        };
        let (direct, reversed) =
            (flags(condition), flags(condition.swapped()).unwrap_or(Flags::Breq));
        let (comparison, sources): (_, &[Operand]) = match (direct, b) {
            (Some(flags), Const(0)) if condition.is_equality() && self.has_just_set_zero(a) => {
                (Comparison::Ready(Test::Flags(flags)), &[])
            }
            (Some(flags), Const(constant)) => (Comparison::Constant(flags, constant as u16), &[a]),
            (None, Const(constant @ (0 | 0x7FFF | 0xFFFF | 0xFF))) => {
                (Comparison::Reversed(reversed, constant as u16), &[a])
            }
            (None, Const(constant)) => {
                (Comparison::Constant(reversed.negated(), constant as u16 + 1), &[a])
            }
            (Some(flags), _) => (Comparison::Registers(flags), &[a, b]),
            (None, _) => (Comparison::Registers(reversed), &[b, a]),
        };
        self.finish(Selected::Branch(comparison), sources);
    }

    /// A subtraction leaves the zero flag right for both of its bytes. A byte is quicker to test.
    fn has_just_set_zero(&self, value: Operand) -> bool {
        let Some(((op, _), [result, ..])) = self.out.last() else { return false };
        matches!(
            op,
            Selected::Binary(Binary::Subtract) | Selected::WithConstant(Binary::Add, 0xFF01..)
        ) && value.var().map(register) == result.written()
            && !self.is_narrow(value)
    }
}
