//! The functions of a whole program.

use crate::expand::Expansion;
use crate::ir::{Function, FunctionId};
use crate::place::Numbering;
use crate::roles::Roles;
use crate::summary::{Instance, Promise};
use crate::{Interpreted, Loop};
use cranelift_entity::{EntitySet, PrimaryMap};
use froth_runtime::value::{Addr, SlotId};
use rustc_hash::FxHashMap;
use std::collections::BTreeSet;

pub struct Module {
    /// An instance that has no native code has none here.
    pub functions: PrimaryMap<FunctionId, Option<Function>>,
    /// Callees first.
    pub entries: Vec<Entry>,
    pub interpreted: Vec<Interpreted>,
    pub roles: Roles,
    /// For a patch: where to call the functions whose code the device already has.
    pub resident: FxHashMap<FunctionId, Addr>,
    /// The flag of the base layer's first unit, and how far from it those of these units lie.
    pub unit_flags: Addr,
    pub numbering: Numbering,
}

/// An instance that has native code.
pub struct Entry {
    pub instance: Instance,
    pub name: String,
    /// Its own function, then those of its `catch`es.
    pub functions: Vec<FunctionId>,
    pub promise: Promise,
    /// For a plain instance in registers: the function that does the same on the stacks.
    pub on_stacks: Option<FunctionId>,
    /// Whether the program itself only ever inlines it, or calls its other instances.
    pub is_spare: bool,
    pub assumed: BTreeSet<SlotId>,
    pub loops: BTreeSet<Loop>,
    /// The first word at whose call it may leave for the interpreter.
    pub first_exit: Option<SlotId>,
    /// The highest address of a quotation whose tokens or length it may read.
    pub last_inspected: Addr,
    /// Differs between two compilations that a caller could tell apart.
    pub fingerprint: u64,
    pub perms_written: usize,
    pub perms_fused: usize,
    /// Kept only for the quotation that is being explained.
    pub expansion: Option<Expansion>,
}

impl Entry {
    /// Whether the runtime can find it from its quotation.
    pub fn is_plain(&self) -> bool {
        self.instance.is_plain() && self.instance.quote != Addr::NULL
    }
}

impl Module {
    pub fn plain(&self, quote: Addr) -> Option<&Entry> {
        self.entries.iter().find(|entry| entry.is_plain() && entry.instance.quote == quote)
    }

    /// The functions that an entry calls, with repeats.
    pub fn callees<'a>(&'a self, entry: &'a Entry) -> impl Iterator<Item = FunctionId> + 'a {
        entry.functions.iter().flat_map(|&id| &self.functions[id]).flat_map(Function::callees)
    }

    /// Drops the entries, and their functions, that `roots` do not lead to.
    pub fn keep_reachable(&mut self, roots: impl Fn(&Entry) -> bool) {
        let owners: FxHashMap<_, _> =
            self.entries.iter().map(|entry| (entry.functions[0], entry)).collect();
        let mut pending: Vec<_> = self.entries.iter().filter(|entry| roots(entry)).collect();
        let mut reached = EntitySet::new();
        while let Some(entry) = pending.pop() {
            if reached.insert(entry.functions[0]) {
                reached.extend(entry.functions.iter().copied());
                pending.extend(
                    self.callees(entry).chain(entry.on_stacks).filter_map(|id| owners.get(&id)),
                );
            }
        }
        self.entries.retain(|entry| reached.contains(entry.functions[0]));
        for (id, function) in &mut self.functions {
            function.take_if(|_| !reached.contains(id));
        }
    }

    /// Drops the entries that `reason` gives one for, and all that call them, and says why of each.
    pub fn leave_interpreted(&mut self, reason: impl Fn(&Entry) -> Option<String>) {
        let mut reasons: FxHashMap<_, _> = (self.entries.iter())
            .filter_map(|entry| Some((entry.functions[0], (entry.name.clone(), reason(entry)?))))
            .collect();
        let mut count = 0;
        while std::mem::replace(&mut count, reasons.len()) != reasons.len() {
            for entry in &self.entries {
                if let Some((callee, _)) = self.callees(entry).find_map(|id| reasons.get(&id)) {
                    let because = format!("it calls `{callee}`, which has no native code");
                    reasons.entry(entry.functions[0]).or_insert((entry.name.clone(), because));
                }
            }
        }
        for entry in self.entries.extract_if(.., |entry| reasons.contains_key(&entry.functions[0]))
        {
            let (name, reason) = reasons[&entry.functions[0]].clone();
            let quote = entry.instance.quote;
            self.interpreted.extend(entry.is_plain().then_some(Interpreted {
                quote,
                name,
                reason,
            }));
        }
        self.entries
            .iter_mut()
            .for_each(|entry| _ = entry.on_stacks.take_if(|id| reasons.contains_key(id)));
        self.keep_reachable(Entry::is_plain);
    }
}
