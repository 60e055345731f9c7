//! Firmware without a prompt, which holds only what the program can reach.
//!
//! Each target has two more runtimes for this: one without the reader, and one without the
//! interpreter as well. On an ATmega the second is a library of [`pieces`]. A chip too small for
//! either is linked [`bare`].

mod bare;
mod blame;
mod contents;
mod pieces;
mod trim;

use crate::base_layer::Linker;
use crate::{Linked, Options, damaged};
use froth_runtime::image::HEADER_CELLS;
use froth_runtime::value::{Addr, Width};
use frothc_codegen::{NativeCode, Plan, Support};
use frothc_evaluate::Platform;
use frothc_evaluate::program::Program;
use frothc_syntax::diagnostic::Diagnostic;
use frothc_syntax::source::Source;
use frothc_targets::{Architecture, Standalone, symbols};
use pieces::Attempt;

/// The platform to evaluate for. Trimming places every object again, and may find room for buffers
/// that would reach into an AVR's flash addresses. So those start out far away.
pub(crate) fn draft(platform: &Platform) -> Platform {
    const BEYOND_ANY_BUFFER: Addr = Addr(1 << 20);
    match platform.layout.width {
        Width::Bits16 => {
            Platform { image: BEYOND_ANY_BUFFER..BEYOND_ANY_BUFFER, ..platform.clone() }
        }
        Width::Bits32 => platform.clone(),
    }
}

/// `platform` is that of the firmware with a prompt.
pub(crate) fn link(
    source: &Source,
    program: &Program,
    platform: &Platform,
    options: &Options,
) -> Result<Linked, Diagnostic> {
    if !program.foreign.is_empty() || options.origin.is_some() {
        return Err(Diagnostic::error("--no-repl needs frothc's own runtime, at its usual place"));
    }
    let Standalone::Runtimes { interpreted, compiled } = options.target.standalone else {
        return bare::link(source, program, options);
    };
    let mut culprit = None;
    match (options.native, options.target.architecture) {
        (None, _) => {}
        (Some(settings), Architecture::Avr(_)) => {
            match pieces::link(source, compiled, program, platform, options.target, settings)? {
                Attempt::Linked(linked) => return Ok(*linked),
                Attempt::NeedsInterpreter(place) => culprit = place,
            }
        }
        (Some(_), _) => {
            if let Some(linked) =
                link_with(compiled, Support::NoInterpreter, program, &platform.name, options)?
            {
                return Ok(linked);
            }
        }
    }
    match (link_with(interpreted, Support::Interpreter, program, &platform.name, options), culprit)
    {
        (Err(error), Some((span, reason))) => {
            Err(error.with_label(span, format!("{reason}, so the interpreter takes room too")))
        }
        (linked, _) => Ok(linked?.expect("an interpreter runs anything")),
    }
}

/// `None` if the program needs the interpreter that the runtime lacks.
fn link_with(
    elf: &'static [u8],
    support: Support,
    whole: &Program,
    board_name: &str,
    options: &Options,
) -> Result<Option<Linked>, Diagnostic> {
    let (target, lacks_interpreter) = (options.target, support != Support::Interpreter);
    let broken = |error| damaged(target, &error);
    let (runtime, mut platform) = crate::open_runtime(target, elf).map_err(broken)?;
    board_name.clone_into(&mut platform.name);
    if let Architecture::Avr(_) = target.architecture {
        platform.layout.ram = runtime.address(symbols::ARGUMENTS).map_err(broken)?;
    }
    let whole = &Program { layout: platform.layout, ..whole.clone() };
    let program =
        trim::trim(whole, platform.image.start + HEADER_CELLS * whole.layout.cell(), false);
    let linker = Linker::new(&program, &platform)?;
    let origin = linker.origin();
    let mut native = NativeCode { code: origin..origin, ..NativeCode::default() };
    if let Some(settings) = options.native {
        let mut plan = Plan::new(&program, target, settings, support);
        if lacks_interpreter && plan.dynamic().is_some() {
            return Ok(None);
        }
        let routine = |routine| runtime.address(frothc_codegen::symbol_of(routine, &program));
        native = plan.place(origin, &routine).map_err(broken)?;
        // The back end may have declined a word.
        if lacks_interpreter && plan.dynamic().is_some() {
            return Ok(None);
        }
    }
    let mut base = linker.finish(&native)?;
    base.identify(program.layout.width, runtime.segments());
    Ok(Some(Linked { base, program, runtime, native }))
}

/// Where the code of a step or a handler is entered.
fn entry_of(native: &NativeCode, quote: Addr) -> Option<Addr> {
    let unit = native.units.iter().find(|unit| !unit.is_variant && unit.quote == quote);
    unit.map(|unit| unit.entry)
}
