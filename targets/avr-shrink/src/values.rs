//! Follows what registers and frame slots hold, to drop the copies and loads that change nothing.

use crate::clobbers::Clobbers;
use crate::instruction::{Arg, Inst, Op, Set, Symbol, Y, pair};
use crate::jumps::{follows_skip, label_places};
use crate::listing::{Function, Line};
use std::collections::{HashMap, HashSet};

#[derive(Clone, Copy, PartialEq, Eq)]
enum Value {
    Constant(Arg),
    /// What this line left in this register.
    Made(usize, u8),
}

const ZERO: Value = Value::Constant(Arg::Number(0));

#[derive(Clone)]
struct State {
    registers: [Value; 32],
    /// By displacement from Y.
    slots: HashMap<u8, Value>,
}

impl State {
    fn unknown(line: usize) -> Self {
        let mut state = Self { registers: [ZERO; 32], slots: HashMap::new() };
        state.forget(!0, line);
        state
    }

    fn forget(&mut self, registers: Set, line: usize) {
        for register in (0..32).filter(|register| registers >> register & 1 == 1) {
            self.registers[register as usize] = Value::Made(line, register);
        }
        if registers & pair(Y) != 0 {
            self.slots.clear();
        }
    }

    fn meet(&mut self, other: &Self, line: usize) {
        let differ = (0..32).filter(|&r| self.registers[r] != other.registers[r]);
        self.forget(differ.fold(0, |set, register| set | 1 << register), line);
        self.slots.retain(|slot, value| other.slots.get(slot) == Some(value));
    }

    fn of(&self, register: u8) -> Value {
        self.registers[register as usize]
    }

    /// The register that first had what `register` has, if it still has it.
    fn origin(&self, register: u8) -> u8 {
        let first = match self.of(register) {
            ZERO => 1,
            Value::Made(_, first) if first > 1 => first,
            _ => register,
        };
        if self.of(first) == self.of(register) { first } else { register }
    }

    /// The instruction, reading originals in place of copies.
    fn rewrite(&self, Inst(op, a, b): Inst, framed: bool) -> Inst {
        let origin = |arg| match arg {
            Arg::Register(register) => Arg::Register(self.origin(register)),
            _ => arg,
        };
        match (op, b) {
            (Op::Movw, Arg::Register(from)) => {
                let first = self.origin(from);
                let whole = first.is_multiple_of(2) && self.origin(from + 1) == first + 1;
                Inst(op, a, if whole { Arg::Register(first) } else { b })
            }
            (Op::Ldd, Arg::At(Y, slot)) if framed => {
                let holder =
                    (2..32).find(|&register| self.slots.get(&slot) == Some(&self.of(register)));
                holder.map_or(Inst(op, a, b), |register| Inst(Op::Mov, a, Arg::Register(register)))
            }
            // One spelling of zero makes more runs alike.
            (Op::Mov, Arg::Register(from))
                if self.of(from) == ZERO && matches!(a, Arg::Register(16..)) =>
            {
                Inst(Op::Ldi, a, Arg::Number(0))
            }
            (Op::Cpi | Op::Tst | Op::Sbrc | Op::Sbrs, _)
                if Inst(op, origin(a), b).is_encodable() =>
            {
                Inst(op, origin(a), b)
            }
            (Op::Cp | Op::Cpc, _) => Inst(op, origin(a), origin(b)),
            (Op::Std, _) if !matches!(a, Arg::At(..)) => Inst(op, a, b),
            (Op::Muls, _) => Inst(op, a, b),
            _ => Inst(op, a, origin(b)),
        }
    }

    /// Carries out an instruction, and says whether it changed anything.
    fn apply(&mut self, inst: Inst, line: usize, framed: bool, clobbers: &Clobbers) -> bool {
        let mut set =
            |to: u8, value| std::mem::replace(&mut self.registers[to as usize], value) != value;
        match inst {
            _ if inst.writes() & pair(Y) != 0 => self.forget(inst.writes(), line),
            Inst(Op::Ldi, Arg::Register(to), constant) => {
                return set(to, Value::Constant(constant));
            }
            Inst(Op::Clr, Arg::Register(to), _) => _ = set(to, ZERO),
            Inst(op @ (Op::Mov | Op::Movw), Arg::Register(to), Arg::Register(from)) => {
                let (to, from) = (to as usize, from as usize);
                let (before, count) = (self.registers, 1 + usize::from(op == Op::Movw));
                self.registers.copy_within(from..from + count, to);
                return self.registers != before;
            }
            Inst(Op::Std, Arg::At(Y, slot), Arg::Register(from)) if framed => {
                return self.slots.insert(slot, self.of(from)) != Some(self.of(from));
            }
            Inst(Op::Ldd, Arg::Register(to), Arg::At(Y, slot)) if framed => {
                self.registers[to as usize] =
                    *self.slots.entry(slot).or_insert(Value::Made(line, to));
            }
            Inst(op, ..) if op.is_call() => {
                self.forget(clobbers.of_call(inst), line);
                self.slots.clear();
            }
            Inst(op, ..) => {
                self.forget(inst.writes(), line);
                if op == Op::Std {
                    self.slots.clear();
                }
            }
        }
        true
    }
}

pub fn reuse(function: &mut Function, clobbers: &Clobbers) {
    let (lines, framed) = (&function.lines, function.frame > Some(0));
    let places = label_places(lines);
    let backward = |(index, line): (usize, &Line)| {
        line.inst()?
            .target()
            .filter(|target| places.get(target).is_some_and(|&place| place < index))
    };
    let loops: HashSet<Symbol> = lines.iter().enumerate().filter_map(backward).collect();
    let start = |line| {
        let mut state = State::unknown(line);
        // A product is out of `r1` again before any label.
        state.registers[1] = ZERO;
        state
    };
    let mut arriving: HashMap<Symbol, Vec<State>> = HashMap::new();
    let mut state = Some(start(usize::MAX));
    let mut kept = Vec::new();
    for (index, &line) in lines.iter().enumerate() {
        match line {
            Line::Label(label) => {
                let states = arriving.remove(label).into_iter().flatten().chain(state);
                let met = states.reduce(|mut all, one| {
                    all.meet(&one, index);
                    all
                });
                state = met.filter(|_| !loops.contains(label)).or_else(|| Some(start(index)));
                kept.push(line);
            }
            Line::Inst(inst) => {
                let now = state.get_or_insert_with(|| start(index));
                let inst = now.rewrite(inst, framed);
                let skipped = follows_skip(lines, index).then(|| now.clone());
                if now.apply(inst, index, framed, clobbers) || skipped.is_some() {
                    kept.push(Line::Inst(inst));
                }
                if let Some(target) = inst.target().filter(|_| inst.0 != Op::Call) {
                    arriving.entry(target).or_default().push(now.clone());
                }
                match skipped {
                    Some(skipped) => now.meet(&skipped, index),
                    None if inst.0.leaves() => state = None,
                    None => {}
                }
            }
        }
    }
    function.lines = kept;
}
