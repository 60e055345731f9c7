//! Native code for the computer that frothc runs on, from Cranelift's own back ends.
//!
//! The code lies outside the machine's memory, so the base layer holds only the tables of side
//! exits, and knows a unit's code by its place in a list, from one. `frothc_host::native` gives the calling convention.

mod lower;
mod memory;
mod object;

pub use memory::Loaded;

use super::ir::{End, Function, FunctionId, TableId};
use super::machine::legalize;
use super::{NativeCode, Settings, Traits, place};
use cranelift_codegen::isa::OwnedTargetIsa;
use cranelift_codegen::settings::{self, Configurable};
use cranelift_entity::{EntityRef, PrimaryMap, SecondaryMap};
use cranelift_module::{FuncId, Linkage, Module};
use froth_runtime::layout::Layout;
use froth_runtime::value::Addr;
use frothc_evaluate::program::Program;
use petgraph::unionfind::UnionFind;
use std::collections::BTreeMap;
use std::io;

/// How many arguments and results travel in registers. The rest take the argument cells.
const REGISTERS: usize = 4;

const TRAITS: Traits = Traits {
    registers: 8,
    indexed_addressing: true,
    roomy: true,
    // Cranelift optimises as it compiles.
    cranelift: false,
    direct_memory: false,
    gpio: None,
    pins: frothc_host::PINS,
    safe_points: true,
    interrupts_anywhere: false,
    machine_registers: true,
    guesses_classes: true,
    sees_every_store: false,
    native_events: false,
    microseconds: None,
};

/// The functions of a program, ready for Cranelift.
pub struct HostCode {
    layout: Layout,
    routines: BTreeMap<FunctionId, Routine>,
    /// The function of each unit.
    units: Vec<FunctionId>,
}

struct Routine {
    name: String,
    function: Function,
    /// The flag of its unit.
    flag: Addr,
    tables: PrimaryMap<TableId, Addr>,
    /// How many cells it returns, which is the same for functions that tail-call one another.
    results: usize,
}

/// Where code is to run.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Destination {
    ThisProcess,
    /// On any processor of this architecture, at any address.
    ObjectFile,
}

/// Gives `None` on a computer that Cranelift has no back end for.
pub fn compile(
    program: &Program,
    origin: Addr,
    settings: Settings,
) -> Option<(NativeCode, HostCode)> {
    isa(Destination::ThisProcess).ok()?;
    let module = super::optimised(program, TRAITS, settings);
    let entries = &module.entries;
    let mut native = NativeCode { code: origin..origin, ..NativeCode::default() };
    let tables = place::add_tables(&module, &mut native, origin, program.layout.width);
    let owners = place::owners(entries);
    place::describe(&module, &mut native, |id| (Addr(usize::from(owners[&id].0) + 1), 0));

    let mut routines = BTreeMap::new();
    for entry in entries {
        for &id in &entry.functions {
            let mut function = module.functions[id].clone()?;
            legalize::pass_in_cells(&mut function, &program.layout, REGISTERS);
            let name = format!("froth.{}.{}", entry.name, id.index());
            let (flag, tables) = (place::flag_of(&module, owners[&id]), tables[id].clone());
            routines.insert(id, Routine { name, function, flag, tables, results: 0 });
        }
    }
    count_results(&mut routines, module.functions.len());
    let units = entries.iter().map(|entry| entry.functions[0]).collect();
    Some((native, HostCode { layout: program.layout, routines, units }))
}

fn count_results(routines: &mut BTreeMap<FunctionId, Routine>, functions: usize) {
    let ends = || {
        routines.iter().flat_map(|(id, routine)| {
            routine.function.blocks.values().map(|block| (id.index(), &block.end))
        })
    };
    let mut groups = UnionFind::new(functions);
    for (caller, end) in ends() {
        if let End::TailCall(callee, _) = end {
            groups.union(caller, callee.index());
        }
    }
    let mut results = vec![0; functions];
    for (function, end) in ends() {
        if let End::Return(cells) = end {
            let most = &mut results[groups.find(function)];
            *most = cells.len().max(*most);
        }
    }
    for (id, routine) in routines {
        routine.results = results[groups.find(id.index())];
    }
}

fn isa(destination: Destination) -> io::Result<OwnedTargetIsa> {
    let mut flags = settings::builder();
    for (name, value) in [
        ("opt_level", "speed"),
        ("enable_verifier", if cfg!(debug_assertions) { "true" } else { "false" }),
        ("is_pic", if destination == Destination::ObjectFile { "true" } else { "false" }),
        // Tail calls need them.
        ("preserve_frame_pointers", "true"),
        // It would take the test for signals out of a loop.
        ("enable_alias_analysis", "false"),
    ] {
        flags.set(name, value).map_err(io::Error::other)?;
    }
    let builder = cranelift_native::builder_with_options(destination == Destination::ThisProcess);
    builder.map_err(io::Error::other)?.finish(settings::Flags::new(flags)).map_err(io::Error::other)
}

/// What a module calls each function, and the entry that runs it on the argument cells.
type Declarations = SecondaryMap<FunctionId, Option<[FuncId; 2]>>;

impl HostCode {
    /// A program with no native code.
    pub fn none(layout: Layout) -> Self {
        Self { layout, routines: BTreeMap::new(), units: Vec::new() }
    }

    /// Compiles every function into `module`, and gives the entry of each unit.
    fn define(&self, module: &mut dyn Module) -> io::Result<Vec<FuncId>> {
        let mut declarations = Declarations::new();
        for (&id, routine) in &self.routines {
            let (own, entry) = (lower::signature(module, routine), lower::entry_signature(module));
            let mut declare = |name: &str, signature| {
                module.declare_function(name, Linkage::Local, signature).map_err(io::Error::other)
            };
            let entry = declare(&format!("{}.entry", routine.name), &entry)?;
            declarations[id] = Some([declare(&routine.name, &own)?, entry]);
        }
        let mut context = module.make_context();
        for (&id, routine) in &self.routines {
            let parts = [lower::Part::Body, lower::Part::Entry];
            for (part, declared) in parts.into_iter().zip(declarations[id].into_iter().flatten()) {
                context.clear();
                lower::lower(
                    &mut context.func,
                    module,
                    &declarations,
                    self.layout,
                    (id, routine),
                    part,
                );
                module.define_function(declared, &mut context).map_err(|error| {
                    io::Error::other(format!("Cranelift cannot compile {}: {error}", routine.name))
                })?;
            }
        }
        Ok(self.units.iter().filter_map(|&id| declarations[id]).map(|[_, entry]| entry).collect())
    }
}
