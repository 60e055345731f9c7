//! Writes functions in the shapes that the builder gives them, with locals that can be assigned.

use super::machine::{CLOCK, VARIABLES};
use crate::ir::{
    Binary, BlockId, Condition, ENTRY, Edge, End, Function, Op, Operand, Place, Region, Request,
    Trap, Var,
};
use crate::opt::ssa;
use froth_runtime::board::Access;
use froth_runtime::error::Error;
use froth_runtime::native::Service;
use froth_runtime::value::{SlotId, Width};

#[derive(Clone, Copy)]
pub struct Object {
    pub address: Operand,
    pub length: Operand,
    pub access: Access,
}

pub struct Source {
    function: Function,
    block: BlockId,
    /// Each starts as an argument, and is a result.
    pub locals: [Var; 4],
    /// The counters of the loops around here.
    counters: Vec<Var>,
    pub polls: bool,
    /// Without a clock, a safe point changes nothing.
    pub has_clock: bool,
}

impl Source {
    pub fn new(width: Width) -> Self {
        let mut function = Function::new(width);
        let locals = [(); 4].map(|()| function.add_param(ENTRY));
        Self { function, block: ENTRY, locals, counters: Vec::new(), polls: true, has_clock: false }
    }

    pub fn finish(mut self) -> Function {
        self.function.blocks[self.block].end = End::Return(self.locals.map(Operand::Var).into());
        ssa::restore(&mut self.function);
        self.function
    }

    pub fn number(&self, value: isize) -> Operand {
        Operand::Const(self.function.width.wrap(value as usize))
    }

    pub fn local(&self, index: usize) -> Operand {
        self.locals[index].into()
    }

    pub fn set(&mut self, var: Var, value: Operand) {
        self.function.blocks[self.block].insts.push(ssa::assign(var, value));
    }

    pub fn fresh(&mut self, value: Operand) -> Var {
        let var = self.function.new_var();
        self.set(var, value);
        var
    }

    pub fn compute(&mut self, op: Op, args: &[Operand]) -> Operand {
        self.function.compute(self.block, op, args)
    }

    pub fn effect(&mut self, op: Op, args: &[Operand]) {
        self.function.append(self.block, op, args, 0);
    }

    pub fn binary(&mut self, op: Binary, a: Operand, b: Operand) -> Operand {
        self.compute(Op::Binary(op), &[a, b])
    }

    pub fn plus(&mut self, a: Operand, b: isize) -> Operand {
        self.binary(Binary::Add, a, self.number(b))
    }

    pub fn add_to(&mut self, var: Var, amount: Operand) {
        let sum = self.binary(Binary::Add, var.into(), amount);
        self.set(var, sum);
    }

    pub fn load(&mut self, variable: usize) -> Operand {
        self.compute(Op::Load(Place::cell(Region::Variable, 0)), &[Operand::Const(variable)])
    }

    pub fn store(&mut self, variable: usize, value: Operand) {
        self.effect(
            Op::Store(Place::cell(Region::Variable, 0)),
            &[value, Operand::Const(variable)],
        );
    }

    /// With `is_known` false, the optimiser sees neither the address nor the length.
    pub fn object(
        &mut self,
        (at, length): (usize, usize),
        access: Access,
        is_known: bool,
    ) -> Object {
        let (mut address, mut length) = (Operand::Const(at), Operand::Const(length));
        if !is_known {
            let unknown = self.load(VARIABLES[0] + 8);
            let zero = self.compute(
                Op::Select(Condition::Equal),
                &[unknown, self.number(-77), unknown, Operand::ZERO],
            );
            address = self.binary(Binary::Add, address, zero);
            let offset = self.function.width.wrap(self.function.width.bytes().wrapping_neg());
            length = self.compute(Op::Load(Place::cell(Region::Length, offset)), &[address]);
        }
        Object { address, length, access }
    }

    fn element(&mut self, object: Object, index: Operand, word: u16) -> (Place, Operand) {
        let failed = self.fork(Condition::AboveOrEqual, index, object.length);
        self.function.blocks[failed].end = End::Trap(Trap::new(Error::BOUNDS, SlotId(word)));
        let place = Place { region: Region::Elements, access: object.access, offset: 0 };
        let scale = self.number(place.bytes(self.function.width).ilog2() as isize);
        let offset = self.binary(Binary::ShiftLeft, index, scale);
        (place, self.binary(Binary::Add, object.address, offset))
    }

    pub fn at(&mut self, object: Object, index: Operand) -> Operand {
        let (place, address) = self.element(object, index, 1);
        self.compute(Op::Load(place), &[address])
    }

    pub fn put(&mut self, object: Object, index: Operand, value: Operand) {
        let (place, address) = self.element(object, index, 2);
        self.effect(Op::Store(place), &[value, address]);
    }

    /// Gives the block for when the condition holds, and goes on in the other.
    fn fork(&mut self, condition: Condition, a: Operand, b: Operand) -> BlockId {
        let arms = [(); 2].map(|()| self.function.new_block());
        self.function.blocks[self.block].end = End::Branch(condition, [a, b], arms.map(Edge::to));
        self.block = arms[1];
        arms[0]
    }

    /// Ends this block with a jump to `to`, and goes on in `next`.
    fn jump(&mut self, to: BlockId, next: BlockId) {
        self.function.blocks[self.block].end = End::Jump(Edge::to(to));
        self.block = next;
    }

    pub fn when(&mut self, test: Condition, a: Operand, b: Operand, body: impl FnOnce(&mut Self)) {
        let join = self.function.new_block();
        let arm = self.fork(test, a, b);
        self.jump(join, arm);
        body(self);
        self.jump(join, join);
    }

    fn safe_point(&mut self) {
        if !self.polls {
            return;
        }
        if self.has_clock {
            let time = self.load(CLOCK);
            let later = self.plus(time, 1);
            self.store(CLOCK, later);
        }
        let wanted = self.compute(Op::Poll, &[]);
        self.when(Condition::NotEqual, wanted, Operand::ZERO, |this| {
            let attending = this.block;
            let is_off = this.compute(Op::Service(Request::Service(Service::Attend)), &[]);
            let exit = this.fork(Condition::NotEqual, is_off, Operand::ZERO);
            let state = this.locals.iter().chain(&this.counters).map(|&var| var.into());
            this.function.blocks[exit].end = End::Return(state.collect());
            [attending, exit, this.block]
                .iter()
                .for_each(|&it| this.function.blocks[it].cold = true);
        });
    }

    pub fn times(&mut self, count: Operand, body: impl FnOnce(&mut Self)) {
        self.when(Condition::Greater, count, Operand::ZERO, |this| {
            let (left, header) = (this.fresh(count), this.function.new_block());
            this.jump(header, header);
            this.counters.push(left);
            body(this);
            this.safe_point();
            this.counters.pop();
            this.add_to(left, this.number(-1));
            let again = this.fork(Condition::NotEqual, left.into(), Operand::ZERO);
            this.function.blocks[again].end = End::Jump(Edge::to(header));
        });
    }

    /// Runs `body` on each index from zero.
    pub fn each(&mut self, count: Operand, body: impl FnOnce(&mut Self, Operand)) {
        let index = self.fresh(Operand::ZERO);
        self.times(count, |this| {
            body(this, index.into());
            this.add_to(index, this.number(1));
        });
    }

    pub fn repeat_while(
        &mut self,
        test: impl FnOnce(&mut Self) -> (Condition, Operand, Operand),
        body: impl FnOnce(&mut Self),
    ) {
        let header = self.function.new_block();
        self.jump(header, header);
        let (condition, a, b) = test(self);
        let again = self.fork(condition, a, b);
        let done = std::mem::replace(&mut self.block, again);
        body(self);
        self.safe_point();
        self.jump(header, done);
    }
}
