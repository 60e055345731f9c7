//! The registers that a call really changes, which are often far fewer than it may.

use crate::instruction::{CALLER_SAVED, FLAGS, Inst, Set, Symbol, X, Z, one, pair};
use crate::listing::{Function, Listing};
use crate::outline::FEWEST_SHARED_PUSHES;
use std::collections::HashMap;

pub struct Clobbers(HashMap<Symbol, Set>);

impl Clobbers {
    pub fn new(listing: &Listing) -> Self {
        let own = |function: &Function| {
            let prologue = match function.frame {
                None => CALLER_SAVED,
                Some(0) if function.saved().len() < FEWEST_SHARED_PUSHES => one(0) | FLAGS,
                Some(_) => one(0) | FLAGS | one(X) | pair(Z),
            };
            (function.name, function.insts().fold(prologue, |set, inst| set | inst.writes()))
        };
        let mut clobbers = Self(listing.functions.iter().map(own).collect());
        let mut changed = true;
        while std::mem::take(&mut changed) {
            for function in &listing.functions {
                let returning = function.insts().filter(|inst| inst.0.is_call() && !inst.aborts());
                let before = clobbers.0[function.name];
                let all = returning.fold(before, |set, call| set | clobbers.of_call(call));
                changed |= all & CALLER_SAVED != before;
                clobbers.0.insert(function.name, all & CALLER_SAVED);
            }
        }
        clobbers
    }

    pub fn of(&self, function: &Function) -> Set {
        self.0[function.name]
    }

    pub fn of_call(&self, call: Inst) -> Set {
        match call.target() {
            Some("froth_load") => pair(Z) | pair(24) | FLAGS,
            Some("froth_load_byte") => one(24) | FLAGS,
            name => name.and_then(|name| self.0.get(name)).copied().unwrap_or(CALLER_SAVED),
        }
    }
}
