//! From a frozen program to machine code.
//!
//! ```text
//! quotation -expand-> perm IR -fuse-> -build-> SSA -opt, clif-> SSA -back end-> code -place->
//! ```

mod analyse;
pub mod avr;
mod build;
mod clif;
mod expand;
mod explain;
mod habits;
mod hint;
pub mod host;
mod interpreted;
pub mod ir;
mod loops;
mod machine;
mod opt;
pub mod patch;
mod perm;
mod place;
mod plan;
mod riscv;
mod roles;
mod squeeze;
mod summary;
#[cfg(test)]
mod testing;
mod thumb;
mod tree;

pub use explain::{Explanation, explain};
pub use interpreted::Interpreted;
pub use loops::Loop;
pub use place::Numbering;
pub use plan::{Dynamic, Handlers, Needs, Plan, Support};

use analyse::Module;
use froth_runtime::native::UnitId;
use froth_runtime::part::Part;
use froth_runtime::slot::Flags;
use froth_runtime::value::{Addr, SlotId, Tag, Width};
use frothc_evaluate::program::Program;
use frothc_firmware::{RuntimeElf, RuntimeElfError, Symbol};
use frothc_syntax::diagnostic::Diagnostic;
use frothc_syntax::source::Source;
use frothc_targets::{Architecture, GpioRegisters, Target, symbols};
use machine::{Backend, Job};
use std::collections::BTreeMap;
use std::ops::Range;

/// What the optimiser favours.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Goal {
    #[default]
    Speed,
    Size,
}

/// How native code is made.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Settings {
    pub goal: Goal,
    /// False carries out each perm as written, on the data stack.
    pub fuse: bool,
}

impl Default for Settings {
    fn default() -> Self {
        Self { goal: Goal::Speed, fuse: true }
    }
}

/// The native code of a program, and what the base layer must say about it.
#[derive(Clone, Debug, Default)]
pub struct NativeCode {
    /// The instructions, then the tables of their side exits.
    pub bytes: Vec<u8>,
    /// Where the instructions lie.
    pub code: Range<Addr>,
    /// In the order of their [`UnitId`]s, callees first.
    pub units: Vec<Unit>,
    /// What the code assumes about slots, as flags to add to their records.
    pub assumptions: BTreeMap<SlotId, Flags>,
    pub symbols: Vec<Symbol>,
    pub literal_pools: Vec<Range<Addr>>,
    pub runtime_calls: Vec<(Addr, ir::Routine)>,
    pub interpreted: Vec<Interpreted>,
}

impl NativeCode {
    /// Adds a warning for each word that was left to the interpreter to those about the source.
    pub fn warn(&self, source: &Source, program: &Program, warnings: &mut Vec<Diagnostic>) {
        warnings.extend(self.interpreted.iter().map(|word| word.warning(source, program)));
        warnings.sort_by_key(|warning| warning.span().map(|span| span.start));
    }
}

/// The native code of one quotation.
#[derive(Clone, Debug, Default)]
pub struct Unit {
    pub quote: Addr,
    /// The word that it defines or lies in.
    pub name: String,
    pub entry: Addr,
    /// Whether the runtime can enter it there, with its inputs in the argument cells.
    pub is_callable: bool,
    /// Where the runtime can enter it on the stacks, or null.
    pub stack_entry: Addr,
    /// Whether it is a further copy of its quotation, for the callers that it suits. The runtime
    /// never finds it from the quotation.
    pub is_variant: bool,
    /// Differs between two compilations of it that a caller could tell apart.
    pub fingerprint: u64,
    pub inputs: Vec<Tag>,
    pub outputs: Vec<Tag>,
    /// The slots that it assumes.
    pub slots: Vec<SlotId>,
    pub callees: Vec<UnitId>,
    /// The loops in which it can leave for the interpreter.
    pub loops: Vec<Loop>,
    pub code_bytes: usize,
    /// The size of the tables of its side exits.
    pub table_bytes: usize,
    /// The perms in it and in all that it inlined, as written and once fused.
    pub perms_written: usize,
    pub perms_fused: usize,
}

/// What the passes above a back end need to know of it.
#[derive(Clone, Copy, Debug)]
struct Traits {
    /// How many cells a loop can keep in registers.
    registers: usize,
    /// Whether adding two registers in an access is its best way to walk an array.
    indexed_addressing: bool,
    /// Whether flash is plentiful enough to copy code for speed.
    roomy: bool,
    /// Whether the IR goes through Cranelift's optimiser, which needs 32-bit cells.
    cranelift: bool,
    /// Whether `@` and `!` are plain accesses. If not, they call the runtime.
    direct_memory: bool,
    /// Without these, `gpio.read` and `gpio.write` call the runtime.
    gpio: Option<GpioRegisters>,
    pins: usize,
    /// Whether the runtime has events or patches to let in while a word runs.
    safe_points: bool,
    /// Whether an interrupt throws at any instruction, for want of those.
    interrupts_anywhere: bool,
    /// Whether native code reaches the machine's registers, at some cost in flash.
    machine_registers: bool,
    /// Whether it may leave for the interpreter when a value has a class that it seldom has.
    guesses_classes: bool,
    /// Whether only this code writes to slots, so that a variable holds no code but what it is seen
    /// to be given.
    sees_every_store: bool,
    /// Whether the words of events are requests, and no handler can make the code leave.
    native_events: bool,
    /// Without this counter, `ticks.us` calls the runtime.
    microseconds: Option<Addr>,
}

const ROOMY_FLASH: usize = 128 * 1024;

impl Traits {
    fn of(target: &Target, registers: usize) -> Self {
        let has = |part| !target.omitted().contains(part);
        Self {
            registers,
            indexed_addressing: target.architecture == Architecture::Thumb && !target.has_thumb2(),
            roomy: target.flash_bytes >= ROOMY_FLASH,
            cranelift: !cfg!(feature = "skip-cranelift"),
            direct_memory: true,
            gpio: target.gpio,
            pins: target.pins,
            safe_points: has(Part::Events),
            interrupts_anywhere: !has(Part::Events),
            machine_registers: has(Part::Events),
            guesses_classes: has(Part::Events),
            sees_every_store: false,
            native_events: false,
            microseconds: target.microseconds(),
        }
    }

    /// For a program that does not fit otherwise.
    fn cramped(self) -> Self {
        Self { roomy: false, machine_registers: false, ..self }
    }
}

fn backend(target: &'static Target) -> Box<dyn Backend> {
    match target.architecture {
        Architecture::Thumb => {
            let isa = if target.has_thumb2() { thumb::Isa::Thumb2 } else { thumb::Isa::Basic };
            Box::new(thumb::Thumb(target, isa))
        }
        Architecture::Rv32 => Box::new(riscv::Rv32::new(target)),
        Architecture::Avr(chip) => Box::new(avr::Avr(target, chip)),
    }
}

/// Compiles every quotation worth compiling, to run at the 8-aligned address `origin`.
pub fn compile(
    program: &Program,
    target: &'static Target,
    runtime: &RuntimeElf,
    origin: Addr,
    settings: Settings,
) -> Result<NativeCode, RuntimeElfError> {
    let backend = backend(target);
    let routine = |routine| runtime.address(symbol_of(routine, program));
    let job = Job { layout: program.layout, goal: settings.goal, list: false };
    let place = |module: &mut Module| place::place(module, &*backend, job, origin, &routine);
    let room = runtime.address(symbols::IMAGE_END)?.0.saturating_sub(origin.0);
    // Only an AVR has so little flash that words give way.
    let fits = |code: &NativeCode| {
        program.layout.width == Width::Bits32 || squeeze::flash_bytes(code, &program.layout) <= room
    };
    let mut module = optimised(program, backend.traits(), settings);
    let mut code = place(&mut module)?;
    if !fits(&code) && backend.traits().roomy {
        module = optimised(program, backend.traits().cramped(), settings);
        code = place(&mut module)?;
    }
    while !fits(&code) {
        squeeze::give_up_a_word(&mut module, &code);
        code = place(&mut module)?;
    }
    Ok(code)
}

/// What the runtime calls one of its routines.
pub fn symbol_of(routine: ir::Routine, program: &Program) -> &str {
    match routine {
        ir::Routine::Enter => symbols::ENTER,
        ir::Routine::Service => symbols::SERVICE,
        ir::Routine::DivMod => symbols::DIVMOD,
        ir::Routine::Attend => symbols::ATTEND,
        ir::Routine::Machine => symbols::MACHINE,
        ir::Routine::Foreign(slot) => program.foreign_word(slot).map_or("", |word| &word.symbol),
    }
}

/// The SSA of a program, ready for a back end.
fn optimised(program: &Program, traits: Traits, settings: Settings) -> Module {
    let mut module = analyse::analyse(program, traits, settings, None);
    let functions = module.functions.values_mut().flatten();
    functions.for_each(|function| opt::optimise(function, program, &traits, settings.goal));
    module
}
