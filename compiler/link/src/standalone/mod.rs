//! Firmware without a prompt, which holds only what the program can reach.
//!
//! Each target has two more runtimes for this: one without the reader, and one without the
//! interpreter as well. A chip too small for either is linked [`bare`].

mod bare;
mod blame;
mod trim;

use crate::base_layer::Linker;
use crate::{Linked, Options, damaged};
use froth_runtime::image::HEADER_CELLS;
use frothc_codegen::NativeCode;
use frothc_evaluate::program::Program;
use frothc_syntax::diagnostic::Diagnostic;
use frothc_syntax::source::Source;
use frothc_targets::Standalone;

pub(crate) fn link(
    source: &Source,
    program: &Program,
    options: &Options,
) -> Result<Linked, Diagnostic> {
    if !program.foreign.is_empty() || options.origin.is_some() {
        return Err(Diagnostic::error("--no-repl needs frothc's own runtime, at its usual place"));
    }
    let Standalone::Runtimes { interpreted, compiled } = options.target.standalone else {
        return bare::link(source, program, options);
    };
    if options.native.is_some()
        && let Some(linked) = link_with(compiled, true, program, options)?
    {
        return Ok(linked);
    }
    Ok(link_with(interpreted, false, program, options)?.expect("an interpreter runs anything"))
}

/// `None` if the program needs the interpreter that the runtime lacks.
fn link_with(
    elf: &'static [u8],
    lacks_interpreter: bool,
    whole: &Program,
    options: &Options,
) -> Result<Option<Linked>, Diagnostic> {
    let target = options.target;
    let (runtime, platform) =
        crate::open_runtime(target, elf).map_err(|error| damaged(target, &error))?;
    let program =
        trim::trim(whole, platform.image.start + HEADER_CELLS * whole.layout.cell(), false);
    let linker = Linker::new(&program, &platform)?;
    let origin = linker.origin();
    let mut native = NativeCode { code: origin..origin, ..NativeCode::default() };
    if let Some(settings) = options.native {
        let plan = frothc_codegen::Plan::new(&program, target, settings);
        if lacks_interpreter && plan.dynamic().is_some() {
            return Ok(None);
        }
        native = plan
            .place(origin, &|routine| runtime.address(frothc_codegen::symbol_of(routine, &program)))
            .map_err(|error| damaged(target, &error))?;
    }
    if lacks_interpreter
        && !program
            .boot_script
            .iter()
            .all(|&step| native.units.iter().any(|unit| !unit.is_variant && unit.quote == step))
    {
        return Ok(None);
    }
    let mut base = linker.finish(&native)?;
    base.identify(program.layout.width, runtime.segments());
    Ok(Some(Linked { base, program, runtime, native }))
}
