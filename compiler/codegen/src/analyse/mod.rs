//! Builds the SSA of a whole program: of its words, of the instances that they call, and of every
//! quotation that they let out of their hands.

mod attempt;
mod groups;
mod module;

pub use module::{Entry, Module};

use super::build::{DISPATCHER, dispatcher};
use super::ir::{Function, FunctionId, Op, Operand};
use super::roles::{Roles, Write, Written};
use super::summary::{Context, Convention, Instance, Obstacle, Promise};
use super::tree::{self, Node};
use super::{Interpreted, Settings, Traits, opt};
use attempt::Attempted;
use cranelift_entity::{EntityRef, EntitySet, PrimaryMap};
use froth_runtime::object::Token;
use froth_runtime::value::{Addr, Class, Value};
use frothc_evaluate::program::Program;
use groups::Collector;
use rustc_hash::{FxHashMap, FxHashSet, FxHasher};
use std::collections::{BTreeSet, VecDeque};
use std::hash::{Hash, Hasher};

/// How many times the program is compiled again, with what it was seen to put in its slots.
const MAX_CORRECTIONS: usize = 5;
/// A quotation of more literals than this is taken to be a table, and not code.
const MAX_LITERALS: usize = 32;

/// What an entry does that concerns the whole program.
#[derive(Default)]
struct Conduct {
    /// The quotations and slots that it stores, passes on or returns.
    escaped: Vec<Value>,
    writes: Vec<Write>,
    inlined: BTreeSet<Addr>,
    is_indirect: bool,
    /// Whether the runtime may well have values for it that it does not take in registers.
    wants_stacks: bool,
}

struct Analysis<'a> {
    program: &'a Program,
    words: FxHashMap<Addr, String>,
    explained: Option<Addr>,
    functions: PrimaryMap<FunctionId, Option<Function>>,
    names: FxHashMap<FunctionId, String>,
    /// The word that unnamed quotations are being found in, and how many each has.
    within: String,
    counts: FxHashMap<String, usize>,
    entries: Vec<(Entry, Conduct)>,
    by_function: FxHashMap<FunctionId, usize>,
    interpreted: Vec<Interpreted>,
    /// The quotations that something reads with `q@`.
    tables: FxHashSet<Addr>,
    /// The functions that the program needs, and the quotations that it lets out.
    kept: EntitySet<FunctionId>,
    escaped: BTreeSet<Addr>,
}

pub fn analyse(
    program: &Program,
    traits: Traits,
    settings: Settings,
    explained: Option<Addr>,
) -> Module {
    analyse_in(Context::new(program, traits, settings, Roles::guess(program)), explained)
}

pub fn analyse_in(mut cx: Context, explained: Option<Addr>) -> Module {
    for round in 0.. {
        // What the last round finds is not allowed for.
        cx.traits.sees_every_store &= round < MAX_CORRECTIONS;
        let mut analysis = Analysis::new(&cx, explained);
        analysis.run(&mut cx);
        let mut roles = cx.roles.clone();
        if round == MAX_CORRECTIONS || !roles.allow_for(cx.program, analysis.writes()) {
            return analysis.into_module(cx);
        }
        cx.roles = roles;
        cx.summaries.clear();
        cx.variants.clear();
    }
    unreachable!("the last round returns")
}

impl<'a> Analysis<'a> {
    fn new(cx: &Context<'a>, explained: Option<Addr>) -> Self {
        let program = cx.program;
        let named = |(&quote, &slot)| (quote, program.slot(slot).name.clone());
        let entry = Entry {
            instance: Instance::plain(Addr::NULL),
            name: "froth.call".to_owned(),
            functions: vec![DISPATCHER],
            promise: Promise {
                convention: Convention::Stacks(Obstacle::Indirect),
                exits: true,
                results: Vec::new(),
            },
            on_stacks: None,
            is_spare: false,
            assumed: BTreeSet::new(),
            loops: BTreeSet::new(),
            first_exit: None,
            last_inspected: Addr::NULL,
            fingerprint: 0,
            perms_written: 0,
            perms_fused: 0,
            expansion: None,
        };
        Self {
            program,
            words: cx.habits.words.iter().map(named).collect(),
            explained,
            functions: [Some(dispatcher(cx))].into_iter().collect(),
            names: FxHashMap::default(),
            within: String::new(),
            counts: FxHashMap::default(),
            entries: vec![(entry, Conduct::default())],
            by_function: [(DISPATCHER, 0)].into_iter().collect(),
            interpreted: Vec::new(),
            tables: FxHashSet::default(),
            kept: EntitySet::new(),
            escaped: BTreeSet::new(),
        }
    }

    fn run(&mut self, cx: &mut Context) {
        let mut words: Vec<_> = self.words.keys().copied().collect();
        words.sort_unstable();
        let mut found = VecDeque::new();
        for quote in words {
            match self.is_data(quote) {
                true => found
                    .push_back((Value::object(Class::Quote, quote), self.words[&quote].clone())),
                false => self.keep(cx, &Instance::plain(quote), &mut found),
            }
        }
        let steps = self.program.boot_script.iter();
        found.extend(steps.map(|&quote| (Value::object(Class::Quote, quote), "boot".to_owned())));
        let first_code = cx.roles.variables().map(|slot| self.program.slot(slot));
        found.extend(first_code.map(|slot| (slot.value, slot.name.clone())));
        self.keep_escaped(cx, &mut found);
        self.mark_spares();

        // These are only shortcuts: without one, a call goes by way of the runtime.
        let is_called_indirectly = cx.inlines_runtime()
            && self.kept_entries().any(|(entry, conduct)| conduct.is_indirect && !entry.is_spare);
        let wants_stacks = |(entry, conduct): &&(Entry, Conduct)| {
            let is_escaped = is_called_indirectly
                && self.escaped.contains(&entry.instance.quote)
                && !self.program.boot_script.contains(&entry.instance.quote);
            let convention = &entry.promise.convention;
            entry.is_plain()
                && convention.effect().is_some()
                && (convention.tags().is_none()
                    || is_escaped
                    || conduct.wants_stacks && cx.inlines_runtime())
        };
        let wanted = self.kept_entries().filter(wants_stacks);
        for (id, quote) in
            wanted.map(|(entry, _)| (entry.functions[0], entry.instance.quote)).collect::<Vec<_>>()
        {
            let instance = Instance { on_stacks: true, ..Instance::plain(quote) };
            self.within.clone_from(&self.names[&id]);
            self.keep(cx, &instance, &mut found);
            let function = Some(cx.summaries[&instance].function)
                .filter(|it| self.by_function.contains_key(it));
            self.entries[self.by_function[&id]].0.on_stacks = function;
        }
        self.keep_escaped(cx, &mut found);
    }

    fn kept_entries(&self) -> impl Iterator<Item = &(Entry, Conduct)> {
        self.entries.iter().filter(|(entry, _)| self.kept.contains(entry.functions[0]))
    }

    fn is_data(&self, quote: Addr) -> bool {
        let tokens = self.program.tokens(quote);
        tokens.len() > MAX_LITERALS && tokens.iter().all(|token| matches!(token, Token::Literal(_)))
    }

    /// Compiles an instance, and adds to `found` what it and its callees let out.
    fn keep(
        &mut self,
        cx: &mut Context,
        instance: &Instance,
        found: &mut VecDeque<(Value, String)>,
    ) {
        groups::compile(cx, instance, self);
        let mut pending = vec![cx.summaries[instance].function];
        while let Some(id) = pending.pop() {
            let Some(&index) = self.by_function.get(&id).filter(|_| self.kept.insert(id)) else {
                continue;
            };
            let (entry, conduct) = &self.entries[index];
            let functions = entry.functions.iter().flat_map(|&id| &self.functions[id]);
            pending.extend(functions.flat_map(Function::callees));
            found.extend(conduct.escaped.iter().map(|&value| (value, entry.name.clone())));
        }
    }

    fn keep_escaped(&mut self, cx: &mut Context, found: &mut VecDeque<(Value, String)>) {
        while let Some((mut value, within)) = found.pop_front() {
            if value.is(Class::Slot) {
                value = self.program.slot(value.slot_id()).value;
            }
            let quote = value.addr();
            if !value.is(Class::Quote) || !self.escaped.insert(quote) {
                continue;
            }
            if self.tables.contains(&quote) || self.is_data(quote) {
                found.extend(
                    self.program
                        .tokens(quote)
                        .iter()
                        .map(|token| (token.as_value(), within.clone())),
                );
            } else {
                self.within = within;
                self.keep(cx, &Instance::plain(quote), found);
            }
        }
    }

    fn mark_spares(&mut self) {
        let (mut called, mut replaced) = (EntitySet::new(), FxHashSet::default());
        for (entry, conduct) in self.kept_entries() {
            let functions = entry.functions.iter().flat_map(|&id| &self.functions[id]);
            called.extend(
                functions.flat_map(Function::callees).filter(|&id| id != entry.functions[0]),
            );
            replaced.extend(
                conduct
                    .inlined
                    .iter()
                    .filter(|&&quote| quote != entry.instance.quote || !entry.is_plain()),
            );
        }
        let replaced: FxHashSet<Addr> = replaced.into_iter().copied().collect();
        for (entry, _) in &mut self.entries {
            let quote = entry.instance.quote;
            entry.is_spare = entry.is_plain()
                && replaced.contains(&quote)
                && !called.contains(entry.functions[0])
                && !self.escaped.contains(&quote);
        }
    }

    /// A spare copy of a word does not know what the program gives it, as the other copies do.
    /// Nor does a copy on the stacks know more than the one in registers.
    fn writes(&self) -> impl Iterator<Item = Write> {
        self.kept_entries().filter(|(entry, _)| !entry.instance.on_stacks).flat_map(
            |(entry, conduct)| {
                let is_seen = |write: &&Write| {
                    write.hint.value().is_some()
                        || matches!(write.class, Written::Tag(tag) if !tag.class().is_callable())
                };
                let seen = conduct.writes.iter().filter(move |it| !entry.is_spare || is_seen(it));
                seen.map(|it| Write {
                    may_be_freed: it.may_be_freed && !entry.is_spare,
                    ..it.clone()
                })
            },
        )
    }

    fn into_module(self, cx: Context) -> Module {
        let entries = self.entries.into_iter().map(|(entry, _)| entry);
        let mut module = Module {
            functions: self.functions,
            entries: entries.filter(|entry| self.kept.contains(entry.functions[0])).collect(),
            interpreted: self.interpreted,
            roles: cx.roles,
            resident: FxHashMap::default(),
            unit_flags: cx.unit_flags,
            numbering: Default::default(),
        };
        module.keep_reachable(Entry::is_plain);
        module
    }
}

impl Collector for Analysis<'_> {
    fn declare(&mut self, instance: &Instance, caller: Option<FunctionId>) -> FunctionId {
        let word = self.words.get(&instance.quote);
        let name = match word {
            Some(word) if instance.is_plain() => word.clone(),
            _ => {
                let owner =
                    word.or(caller.map(|caller| &self.names[&caller])).unwrap_or(&self.within);
                let owner = owner
                    .rsplit_once('[')
                    .filter(|_| word.is_none())
                    .map_or(&owner[..], |(stem, _)| stem);
                let count = self.counts.entry(owner.to_owned()).or_default();
                *count += 1;
                format!("{owner}[{count}]")
            }
        };
        let id = self.functions.push(None);
        self.names.insert(id, name);
        id
    }

    fn define(&mut self, instance: &Instance, id: FunctionId, result: Option<Attempted>) {
        let name = self.names[&id].clone();
        let Some(result) = result else {
            let reason = "the compiler could not settle how it uses the stacks".to_owned();
            return self.interpreted.extend(instance.is_plain().then_some(Interpreted {
                quote: instance.quote,
                name,
                reason,
            }));
        };
        let (promise, has_loops) = (result.promise(), result.has_loops());
        let Attempted { expansion, perms_fused, built } = result;
        let first_guarded = self.functions.len();
        let mut ids = vec![id];
        ids.extend(built.guarded.iter().map(|_| self.functions.push(None)));
        let mut constants = FxHashSet::default();
        for (&id, mut function) in ids.iter().zip([built.function].into_iter().chain(built.guarded))
        {
            for inst in function.blocks.values_mut().flat_map(|block| &mut block.insts) {
                if let Op::Guarded(local) = &mut inst.op {
                    *local = FunctionId::new(first_guarded + local.index());
                }
            }
            // A quotation that is only passed from hand to hand, and then inlined, goes with this.
            opt::run(&mut function, opt::clean_up);
            constants.extend(
                function
                    .blocks
                    .values()
                    .flat_map(|block| block.operands())
                    .filter_map(Operand::constant),
            );
            self.functions[id] = Some(function);
        }
        self.tables.extend(&expansion.tables);
        let given = instance.inputs.iter().filter_map(|input| input.hint.value());
        let used = expansion
            .pushed
            .iter()
            .copied()
            .chain(given)
            .filter(|value| constants.contains(&value.bits));
        let takes_anything =
            promise.convention.effect().is_some_and(|it| it.inputs.contains(&None));
        let conduct = Conduct {
            escaped: used
                .chain(expansion.tables.iter().map(|&table| Value::object(Class::Quote, table)))
                .collect(),
            writes: built.writes,
            inlined: expansion.inlined.clone(),
            is_indirect: built.is_indirect,
            wants_stacks: built.is_polymorphic || takes_anything && has_loops,
        };
        let entry = Entry {
            instance: instance.clone(),
            name,
            functions: ids,
            fingerprint: fingerprint(&promise, &expansion.nodes),
            promise,
            on_stacks: None,
            is_spare: false,
            assumed: expansion.assumed.clone(),
            loops: built.loops,
            first_exit: built.first_exit,
            last_inspected: expansion.last_inspected,
            perms_written: tree::count_perms(&expansion.nodes),
            perms_fused,
            expansion: (self.explained == Some(instance.quote)).then_some(expansion),
        };
        self.by_function.insert(id, self.entries.len());
        self.entries.push((entry, conduct));
    }
}

/// Covers what it promises, and the values that it expects.
fn fingerprint(promise: &Promise, nodes: &[Node]) -> u64 {
    fn add(nodes: &[Node], hasher: &mut FxHasher) {
        for node in nodes {
            match node {
                Node::Switch(arms, cases) => (arms.len(), &cases.values).hash(hasher),
                Node::Expect(tag, _) => tag.hash(hasher),
                _ => {}
            }
            node.children().iter().for_each(|part| add(part, hasher));
        }
    }
    let mut hasher = FxHasher::default();
    promise.hash(&mut hasher);
    add(nodes, &mut hasher);
    hasher.finish()
}
