//! Which registers and flags are still needed, across the whole program.

use crate::clobbers::Clobbers;
use crate::instruction::{Arg, CALLEE_SAVED, CALLER_SAVED, Inst, Op, Set, Symbol, Y, Z, one, pair};
use crate::listing::{Function, Line, Listing};
use std::collections::HashMap;

const ARGUMENTS: Set = 0x03FF_FF00;
const RESULTS: Set = 0x03FC_0000;
/// What libgcc's routines may take, besides.
const POINTERS: Set = 0xCC00_0000;

/// What a function needs on entry, and what its callers need from it.
#[derive(Clone, Copy, Default, PartialEq)]
struct Interface {
    takes: Set,
    gives: Set,
    /// What it could change by the convention, but does not, and some caller holds a value in.
    spares: Set,
}

pub struct Liveness {
    interfaces: HashMap<Symbol, Interface>,
    clobbers: Clobbers,
}

/// What a routine that is not in the listing reads.
fn taken_by_foreign(name: Option<Symbol>) -> Set {
    match name {
        Some("froth_load" | "froth_load_byte") => pair(Z),
        Some("abort" | "froth_micros") => 0,
        Some("froth_enter" | "froth_unwind") => pair(24),
        Some("memcpy" | "memset" | "memcmp" | "memmove") => 0x03F0_0000,
        // LLVM knows that some of libgcc's routines spare registers, but those are all read here.
        Some(_) => RESULTS | POINTERS,
        None => ARGUMENTS,
    }
}

impl Liveness {
    pub fn new(listing: &Listing) -> Self {
        let mentions =
            listing.functions.iter().flat_map(Function::insts).filter_map(|inst| match inst.2 {
                Arg::Symbol(expression) => Some(expression),
                _ => None,
            });
        let mentions = mentions.chain([listing.rest.as_str()]).collect::<Vec<_>>().join(" ");
        let interface = |function: &Function| {
            let has_unknown_callers = mentions.contains(function.name);
            let gives = if has_unknown_callers { RESULTS } else { 0 };
            (function.name, Interface { gives, ..Interface::default() })
        };
        let interfaces = listing.functions.iter().map(interface).collect();
        let mut liveness = Self { interfaces, clobbers: Clobbers::new(listing) };
        loop {
            let before = liveness.interfaces.clone();
            listing.functions.iter().for_each(|function| liveness.learn(function));
            if liveness.interfaces == before {
                return liveness;
            }
        }
    }

    fn learn(&mut self, function: &Function) {
        let live = self.needed_before_each(function);
        let takes = if function.rigid { ARGUMENTS } else { live[0] & ARGUMENTS };
        let own = self.interfaces.entry(function.name).or_default();
        own.takes |= takes;
        let spared = own.spares;
        for (line, after) in function.lines.iter().zip(&live[1..]) {
            if let Some(call @ Inst(Op::Call, Arg::Symbol(name), _)) = line.inst()
                && let Some(callee) = self.interfaces.get_mut(name)
            {
                let changed = self.clobbers.of_call(call);
                callee.gives |= after & RESULTS & changed;
                callee.spares |= (after | spared) & CALLER_SAVED & !changed;
            }
        }
    }

    /// The registers that a function can write without changing what its callers see.
    pub fn may_write(&self, function: &Function) -> Set {
        function.insts().fold(self.clobbers.of(function), |set, inst| set | inst.writes())
    }

    /// What an instruction of `function` reads and writes, with its callee or its caller.
    pub fn effects(&self, function: &Function, inst: Inst) -> (Set, Set) {
        match inst.0 {
            Op::Ret if function.rigid => (self.interfaces[function.name].gives | CALLEE_SAVED, 0),
            Op::Ret => (self.interfaces[function.name].gives, 0),
            op if op.is_call() => {
                let callee = inst.target().and_then(|name| self.interfaces.get(name));
                let takes = callee.map_or_else(|| taken_by_foreign(inst.target()), |it| it.takes);
                (inst.reads() | takes, self.clobbers.of_call(inst))
            }
            _ => (inst.reads(), inst.writes()),
        }
    }

    /// What is live before each line, and after the last.
    pub fn before_each(&self, function: &Function) -> Vec<Set> {
        let spared = self.interfaces[function.name].spares;
        self.needed_before_each(function).into_iter().map(|live| live | spared).collect()
    }

    fn needed_before_each(&self, function: &Function) -> Vec<Set> {
        let lines = &function.lines;
        let always = one(1) | if function.frame == Some(0) { 0 } else { pair(Y) };
        let mut live = vec![always; lines.len() + 2];
        let mut at_label: HashMap<Symbol, Set> = HashMap::new();
        let mut changed = true;
        while std::mem::take(&mut changed) {
            for (index, line) in lines.iter().enumerate().rev() {
                let next = live[index + 1];
                let there = |target| at_label.get(target).copied().unwrap_or_default();
                live[index] = always
                    | match *line {
                        Line::Label(label) => {
                            changed |= at_label.insert(label, next) != Some(next);
                            next
                        }
                        Line::Inst(Inst::RET) => self.effects(function, Inst::RET).0,
                        Line::Inst(Inst(Op::Jmp, Arg::Symbol(target), _)) => there(target),
                        Line::Inst(inst) if inst.0.is_call() => {
                            let (reads, writes) = self.effects(function, inst);
                            reads | if inst.aborts() { 0 } else { next & !writes }
                        }
                        Line::Inst(inst) if inst.0.is_skip() => {
                            inst.reads() | next | live[index + 2]
                        }
                        Line::Inst(inst) if inst.is_pure() && inst.writes() & next == 0 => next,
                        Line::Inst(inst) => {
                            inst.reads() | next & !inst.writes() | inst.target().map_or(0, there)
                        }
                    };
            }
        }
        live
    }
}
