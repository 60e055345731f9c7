//! Random functions, mostly of loops over arrays and variables.

use super::machine::{ARRAYS, BUFFERS, VARIABLES};
use super::source::{Object, Source};
use crate::ir::Condition::{self, *};
use crate::ir::{Binary, Function, Op, Operand, Place, Region, Var};
use froth_runtime::board::Access;
use froth_runtime::value::Width;

const TESTS: [Condition; 10] =
    [Less, Less, Greater, LessOrEqual, GreaterOrEqual, NotEqual, Equal, Below, Above, BelowOrEqual];

pub struct Dice(pub u64);

impl Dice {
    pub fn below(&mut self, bound: usize) -> usize {
        self.0 = self.0.wrapping_mul(6364136223846793005).wrapping_add(1442695040888963407);
        (self.0 >> 33) as usize % bound
    }

    pub fn pick<T: Copy>(&mut self, choices: &[T]) -> T {
        choices[self.below(choices.len())]
    }

    pub fn number(&mut self, width: Width) -> usize {
        let top = width.flag(true) / 2;
        match self.below(24) {
            0 => self.pick(&[top, top - 1, top - 5, top + 1, top + 3, top / 2 + 2, 2 * top]),
            1..8 => self.pick(&[16, 32, 40, 41, 64, 70]),
            8..16 => self.below(4),
            _ => self.below(45),
        }
    }
}

struct Writer<'a> {
    dice: &'a mut Dice,
    width: Width,
    objects: Vec<Object>,
    indices: Vec<Var>,
}

pub fn function(dice: &mut Dice, width: Width) -> Function {
    let mut out = Source::new(width);
    (out.polls, out.has_clock) = (dice.below(4) > 0, dice.below(2) > 0);
    let all =
        BUFFERS.map(|it| (it, Access::Byte)).into_iter().chain(ARRAYS.map(|it| (it, Access::Cell)));
    let objects = all.map(|(it, access)| out.object(it, access, dice.below(3) > 0)).collect();
    let mut writer = Writer { dice, width, objects, indices: Vec::new() };
    for _ in 0..=writer.dice.below(2) {
        writer.repeat(&mut out);
    }
    out.finish()
}

impl Writer<'_> {
    fn atom(&mut self, out: &mut Source) -> Operand {
        match self.dice.below(8) {
            0..3 => Operand::Const(self.dice.number(self.width)),
            3..5 => out.local(self.dice.below(4)),
            5 => self.dice.pick(&self.objects).length,
            _ => out.load(self.dice.pick(&VARIABLES)),
        }
    }

    fn index(&mut self, out: &mut Source) -> Operand {
        let index = match self.indices.last() {
            Some(&last) if self.dice.below(3) > 0 => last.into(),
            Some(_) if self.dice.below(2) > 0 => self.dice.pick(&self.indices).into(),
            _ => self.atom(out),
        };
        let (op, other) = match self.dice.below(14) {
            0 | 1 => (Binary::Add, out.number(self.dice.pick(&[1, 1, 2, 4, 5, -1]))),
            2 => (Binary::Add, self.atom(out)),
            3 => (Binary::Multiply, out.number(self.dice.pick(&[2, 3]))),
            4 => (Binary::And, out.number(15)),
            5 => (Binary::Multiply, out.local(3)),
            6 => return out.binary(Binary::Subtract, out.number(39), index),
            _ => return index,
        };
        out.binary(op, index, other)
    }

    fn value(&mut self, out: &mut Source) -> Operand {
        let (op, index) = (self.dice.below(9), self.index(out));
        let (op, other) = match op {
            0..3 => return out.at(self.dice.pick(&self.objects), index),
            3 => return self.atom(out),
            4 => {
                let other = self.atom(out);
                return out
                    .compute(Op::Select(self.dice.pick(&TESTS)), &[index, other, index, other]);
            }
            5 => (Binary::Multiply, self.atom(out)),
            6 => (Binary::Xor, self.value(out)),
            _ => (Binary::Add, self.value(out)),
        };
        out.binary(op, index, other)
    }

    fn statement(&mut self, out: &mut Source) {
        let kind = self.dice.below(17);
        if kind < 2 && self.indices.len() < 3 {
            return self.repeat(out);
        }
        let (value, variable) = (self.value(out), self.dice.pick(&VARIABLES));
        match kind {
            0..6 => {
                let index = self.index(out);
                out.put(self.dice.pick(&self.objects), index, value)
            }
            6..8 => out.add_to(self.dice.pick(&out.locals), value),
            8 => out.set(self.dice.pick(&out.locals), value),
            9 => out.store(variable, value),
            10 | 11 => {
                let old = out.load(variable);
                let new = out.plus(old, self.dice.pick(&[1, 1, -1, 2]));
                out.store(variable, new)
            }
            12 if self.dice.below(2) == 0 => out.effect(Op::Indirect, &[value]),
            12 => out.effect(Op::Store(Place::cell(Region::Device, 0)), &[value, Operand::ZERO]),
            13 => {
                let (object, index) = (self.dice.pick(&self.objects), self.index(out));
                let found = out.fresh(Operand::ZERO);
                out.when(Less, index, object.length, |out| {
                    let element = out.at(object, index);
                    out.set(found, element)
                });
                out.when(self.dice.pick(&TESTS), found.into(), out.number(9), |it| {
                    self.statement(it)
                })
            }
            _ => {
                let other = self.atom(out);
                out.when(self.dice.pick(&TESTS), value, other, |out| self.statement(out))
            }
        }
    }

    fn repeat(&mut self, out: &mut Source) {
        let step = self.dice.pick(&[1, 1, 1, 1, 1, -1, -1, 2, 3, -2, 4]);
        let (low, high) = (self.atom(out), self.atom(out));
        let low = if self.dice.below(2) == 0 { Operand::ZERO } else { low };
        let (first, limit) = if step > 0 { (low, high) } else { (high, low) };
        let (index, kind) = (out.fresh(first), self.dice.below(6));
        let variable = self.dice.pick(&VARIABLES);
        let test = self.dice.pick(&[Less, Less, Less, LessOrEqual, Below, NotEqual]);
        let test = if step > 0 { test } else { test.swapped() };
        self.indices.push(index);
        let body = |out: &mut Source| {
            match self.dice.below(6) {
                0 => {
                    let [from, to] = [(); 2].map(|()| self.dice.pick(&self.objects[..2]));
                    let at = out.plus(index.into(), self.dice.pick(&[0, 0, 1, 4, -4, 8]));
                    let byte =
                        if self.dice.below(2) == 0 { out.at(from, at) } else { out.local(0) };
                    out.put(to, index.into(), byte);
                }
                count => (0..count.div_ceil(2)).for_each(|_| self.statement(out)),
            }
            out.add_to(index, out.number(step));
        };
        match kind {
            0..3 => out.times(high, body),
            3 => out.repeat_while(|out| (test, index.into(), out.load(variable)), body),
            _ => out.repeat_while(|_| (test, index.into(), limit), body),
        }
        self.indices.pop();
        if self.dice.below(2) == 0 {
            out.add_to(out.locals[1], index.into());
        }
    }
}
