//! Which registers and flags are still needed, across the whole program.

use super::instruction::{
    Arg, CALLEE_SAVED, CALLER_SAVED, FLAGS, Inst, Op, Set, Symbol, Y, Z, one, pair,
};
use super::listing::{Function, Line, Listing};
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
}

pub struct Liveness(HashMap<Symbol, Interface>);

/// What a routine that is not in the listing reads, and all that it may write.
pub fn foreign(name: Option<Symbol>) -> (Set, Set) {
    match name {
        Some("froth_load") => (pair(Z), pair(Z) | pair(24) | FLAGS),
        Some("froth_load_byte") => (pair(Z), one(24) | FLAGS),
        Some("abort" | "froth_micros") => (0, CALLER_SAVED),
        Some("froth_enter" | "froth_unwind") => (pair(24), CALLER_SAVED),
        Some("memcpy" | "memset" | "memcmp" | "memmove") => (0x03F0_0000, CALLER_SAVED),
        Some(_) => (RESULTS | POINTERS, CALLER_SAVED),
        None => (ARGUMENTS, CALLER_SAVED),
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
            (
                function.name,
                Interface { takes: 0, gives: if has_unknown_callers { RESULTS } else { 0 } },
            )
        };
        let mut liveness = Self(listing.functions.iter().map(interface).collect());
        loop {
            let before = liveness.0.clone();
            listing.functions.iter().for_each(|function| liveness.learn(function));
            if liveness.0 == before {
                return liveness;
            }
        }
    }

    fn learn(&mut self, function: &Function) {
        let live = self.before_each(function);
        let takes = if function.rigid { ARGUMENTS } else { live[0] & ARGUMENTS };
        self.0.entry(function.name).or_default().takes |= takes;
        for (line, after) in function.lines.iter().zip(&live[1..]) {
            if let Some(Inst(Op::Call, Arg::Symbol(name), _)) = line.inst()
                && let Some(callee) = self.0.get_mut(name)
            {
                callee.gives |= after & RESULTS;
            }
        }
    }

    /// What is live before each line, and after the last.
    pub fn before_each(&self, function: &Function) -> Vec<Set> {
        let lines = &function.lines;
        let always = one(1) | if function.frame == Some(0) { 0 } else { pair(Y) };
        let kept = if function.rigid { CALLEE_SAVED } else { 0 };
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
                        Line::Inst(Inst::RET) => self.0[function.name].gives | kept,
                        Line::Inst(Inst(Op::Jmp, Arg::Symbol(target), _)) => there(target),
                        Line::Inst(inst) if inst.0.is_call() => {
                            inst.reads() | self.before_call(inst, next)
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

    fn before_call(&self, call: Inst, after: Set) -> Set {
        let (reads, writes) = match call.target().and_then(|name| self.0.get(name)) {
            Some(callee) => (callee.takes, CALLER_SAVED),
            None => foreign(call.target()),
        };
        // LLVM knows that some of libgcc's routines spare registers, but those are all read here.
        reads | after & !writes
    }
}
