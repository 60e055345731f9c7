//! Has the back end compile each function, gives the code its addresses, and describes the units.

use super::analyse::{Entry, Module};
use super::ir::{ENTRY, Function, FunctionId, Link, Op, Request, Routine, TableId, Trap};
use super::machine::{Backend, Code, Job};
use super::{NativeCode, Unit};
use cranelift_entity::{PrimaryMap, SecondaryMap};
use froth_runtime::native::{Service, UnitId};
use froth_runtime::value::{Addr, Width};
use frothc_firmware::{RuntimeElfError, Symbol, SymbolKind};
use rustc_hash::FxHashMap;

pub type Routines<'a> = &'a dyn Fn(Routine) -> Result<Addr, RuntimeElfError>;

/// What the name of the code for a trap begins with.
pub const THROWER: &str = "froth.throw.";

/// How far the flags of some units lie from that of the base layer's first.
#[derive(Clone, Copy, Debug)]
pub struct Numbering {
    pub first: usize,
    pub step: usize,
}

impl Default for Numbering {
    fn default() -> Self {
        Self { first: 0, step: 1 }
    }
}

impl Numbering {
    fn of(self, unit: UnitId) -> usize {
        self.first.wrapping_add(usize::from(unit.0) * self.step)
    }
}

/// Where the flag of one of a module's units lies.
pub fn flag_of(module: &Module, unit: UnitId) -> Addr {
    module.unit_flags + module.numbering.of(unit)
}

struct Placer {
    out: NativeCode,
    origin: Addr,
    /// Each piece of code, its address, and the function that it is if it is not a trap.
    pieces: Vec<(Code, Addr, Option<FunctionId>)>,
    addresses: FxHashMap<Link, Addr>,
}

/// Drops from the module what the back end declines.
pub fn place(
    module: &mut Module,
    backend: &dyn Backend,
    job: Job,
    origin: Addr,
    routine: Routines,
) -> Result<NativeCode, RuntimeElfError> {
    let compile = |function: &Option<Function>| Some(backend.compile(function.clone()?, job));
    let mut codes: PrimaryMap<FunctionId, _> = module.functions.values().map(compile).collect();
    let last = module.entries.get(usize::from(u16::MAX) - 1).map(|entry| entry.functions[0]);
    module.leave_interpreted(|entry| {
        let declined = entry.functions.iter().find_map(|&id| codes[id].as_ref()?.as_ref().err());
        let is_past_last = last.is_some_and(|last| entry.functions[0] > last);
        declined
            .map(ToString::to_string)
            .or(is_past_last.then(|| "the program has too many words".into()))
    });
    let entries = &module.entries;

    let mut placer = Placer {
        out: NativeCode::default(),
        origin,
        pieces: Vec::new(),
        addresses: module.resident.iter().map(|(&id, &at)| (Link::Function(id), at)).collect(),
    };
    let mut sizes: SecondaryMap<FunctionId, usize> = SecondaryMap::new();
    for entry in entries {
        for (index, &id) in entry.functions.iter().enumerate() {
            let name = if index == 0 {
                entry.name.clone()
            } else {
                format!("{}[catch {index}]", entry.name)
            };
            sizes[id] = placer.add(
                name,
                Link::Function(id),
                codes[id].take().and_then(Result::ok).unwrap_or_default(),
            );
        }
    }
    let links = placer
        .pieces
        .iter()
        .flat_map(|(code, ..)| &code.relocations)
        .map(|relocation| relocation.link);
    for link in links.collect::<Vec<_>>() {
        if let Link::Trap(trap) = link
            && !placer.addresses.contains_key(&link)
        {
            let code = backend.compile(thrower(job.layout.width, trap), job);
            placer.add(format!("{THROWER}{}", placer.pieces.len()), link, code.unwrap_or_default());
        }
    }
    if let Some(backend) = backend.reaching_further(placer.out.bytes.len()) {
        return place(module, &*backend, job, origin, routine);
    }
    placer.out.code = origin..placer.here();
    let tables = add_tables(module, &mut placer.out, origin, job.layout.width);
    let owners = owners(entries);
    for (code, address, function) in std::mem::take(&mut placer.pieces) {
        for relocation in &code.relocations {
            let at = address + relocation.offset;
            let value = match (relocation.link, function) {
                (Link::Nearby(distance), _) => at.0.wrapping_add_signed(distance as isize),
                (Link::Routine(which), _) => routine(which)?.0,
                (Link::Unit, Some(function)) => flag_of(module, owners[&function]).0,
                (Link::Table(table), Some(function)) => tables[function][table].0,
                (link, _) => placer.addresses[&link].0,
            };
            if let Link::Routine(routine) = relocation.link {
                placer.out.runtime_calls.push((at, routine));
            }
            (relocation.patch)(&mut placer.out.bytes[at.since(origin)..], at, value);
        }
    }
    let Placer { mut out, addresses, .. } = placer;
    describe(module, &mut out, |id| (addresses[&Link::Function(id)], sizes[id]));
    Ok(out)
}

fn thrower(width: Width, trap: Trap) -> Function {
    let mut function = Function::new(width);
    function.append(ENTRY, Op::Service(Request::Service(Service::Throw)), &trap.operands(width), 0);
    function
}

impl Placer {
    fn here(&self) -> Addr {
        self.origin + self.out.bytes.len()
    }

    fn align(&mut self, alignment: usize) {
        self.out.bytes.resize(self.out.bytes.len().next_multiple_of(alignment.max(1)), 0);
    }

    fn add(&mut self, name: String, link: Link, code: Code) -> usize {
        self.align(code.alignment);
        let (address, size) = (self.here(), code.bytes.len());
        self.out.bytes.extend(&code.bytes);
        self.out.symbols.push(Symbol { name, address, size, kind: SymbolKind::Code });
        self.out
            .literal_pools
            .extend(code.pools.iter().map(|pool| address + pool.start..address + pool.end));
        self.addresses.insert(link, address);
        let function = if let Link::Function(id) = link { Some(id) } else { None };
        self.pieces.push((code, address, function));
        size
    }
}

/// Appends the tables of side exits to the bytes that begin at `origin`, and gives their addresses.
pub fn add_tables(
    module: &Module,
    out: &mut NativeCode,
    origin: Addr,
    width: Width,
) -> SecondaryMap<FunctionId, PrimaryMap<TableId, Addr>> {
    out.bytes.resize(out.bytes.len().next_multiple_of(width.bytes()), 0);
    let (start, mut placed) = (out.bytes.len(), SecondaryMap::<_, PrimaryMap<_, _>>::new());
    for &id in module.entries.iter().flat_map(|entry| &entry.functions) {
        for table in module.functions[id].iter().flat_map(|function| function.tables.values()) {
            placed[id].push(origin + out.bytes.len());
            table.iter().for_each(|cell| out.bytes.extend(&cell.to_le_bytes()[..width.bytes()]));
        }
    }
    let (address, size) = (origin + start, out.bytes.len() - start);
    let symbol = Symbol { name: "froth.exits".to_owned(), address, size, kind: SymbolKind::Data };
    out.symbols.extend((size > 0).then_some(symbol));
    placed
}

/// The unit that each function belongs to.
pub fn owners(entries: &[Entry]) -> FxHashMap<FunctionId, UnitId> {
    let numbered = entries.iter().zip(0..=u16::MAX);
    numbered
        .flat_map(|(entry, unit)| entry.functions.iter().map(move |&id| (id, UnitId(unit))))
        .collect()
}

/// Fills in the units and their assumptions, given the address and the size of each function.
pub fn describe(
    module: &Module,
    out: &mut NativeCode,
    placed: impl Fn(FunctionId) -> (Addr, usize),
) {
    let (entries, owners) = (&module.entries, owners(&module.entries));
    for entry in entries {
        let functions = || entry.functions.iter().flat_map(|&id| &module.functions[id]);
        let mut callees: Vec<_> = functions()
            .flat_map(Function::callees)
            .chain(entry.on_stacks)
            .filter_map(|callee| owners.get(&callee).copied())
            .collect();
        callees.sort_unstable();
        callees.dedup();
        callees.retain(|&callee| callee != owners[&entry.functions[0]]);
        let (convention, is_plain) = (&entry.promise.convention, entry.is_plain());
        let tags = convention.tags().filter(|_| is_plain);
        let on_stacks =
            entry.on_stacks.or(convention.effect().is_none().then_some(entry.functions[0]));
        let (is_callable, (inputs, outputs)) = (tags.is_some(), tags.unwrap_or_default());
        let table_bytes = |function: &Function| {
            function.tables.values().flatten().count() * function.width.bytes()
        };
        out.units.push(Unit {
            quote: entry.instance.quote,
            name: entry.name.clone(),
            entry: placed(entry.functions[0]).0,
            is_callable,
            stack_entry: on_stacks.filter(|_| is_plain).map_or(Addr::NULL, |id| placed(id).0),
            is_variant: !is_plain,
            fingerprint: entry.fingerprint,
            inputs,
            outputs,
            slots: entry.assumed.iter().copied().collect(),
            callees,
            loops: entry.loops.iter().copied().collect(),
            code_bytes: entry.functions.iter().map(|&id| placed(id).1).sum(),
            table_bytes: functions().map(table_bytes).sum(),
            perms_written: entry.perms_written,
            perms_fused: entry.perms_fused,
        });
    }
    out.interpreted.clone_from(&module.interpreted);
    // Every variable is listed, used or not: the place of each record depends on the others.
    let assumed = entries.iter().flat_map(|entry| &entry.assumed).copied();
    let slots = assumed.chain(module.roles.variables());
    out.assumptions = slots.map(|slot| (slot, module.roles.of(slot).flags())).collect();
}
