//! The whole way from a source file to firmware.

pub mod base_layer;
mod board;
pub mod notes;
mod standalone;

pub use board::{compile_for, evaluate_for};

use crate::base_layer::{BaseLayer, Linker};
use froth_runtime::value::Addr;
use frothc_codegen::NativeCode;
use frothc_evaluate::lint;
use frothc_evaluate::program::Program;
use frothc_evaluate::{Platform, front_end};
use frothc_firmware::{Firmware, IMAGE_ALIGNMENT, RuntimeElf, RuntimeElfError};
use frothc_syntax::diagnostic::Diagnostic;
use frothc_syntax::source::Source;
use frothc_targets::{Board, Target};
use std::ops::Range;

/// What to build for, and how. Start from [`Options::new`].
#[derive(Clone, Copy, Debug)]
pub struct Options {
    pub target: &'static Target,
    /// With none, every word is interpreted.
    pub native: Option<frothc_codegen::Settings>,
    /// Whether the firmware has FROTH-Region-Strict.
    pub region_strict: bool,
    /// Where the program goes, if not right after the runtime.
    pub origin: Option<Addr>,
    /// Without one, the firmware holds only what the program can reach.
    pub prompt: bool,
}

/// Firmware, and what was found out on the way to it.
pub struct Build {
    pub firmware: Firmware,
    pub program: Program,
    pub native: NativeCode,
    pub warnings: Vec<Diagnostic>,
}

/// A program in its final form, and what it runs on.
pub(crate) struct Linked {
    pub program: Program,
    pub runtime: RuntimeElf<'static>,
    pub base: BaseLayer,
    pub native: NativeCode,
}

impl Options {
    pub fn new(target: &'static Target) -> Self {
        Self {
            target,
            native: Some(frothc_codegen::Settings::default()),
            region_strict: false,
            origin: None,
            prompt: target.can_have_prompt(),
        }
    }
}

/// Builds firmware. The diagnostics of a failure include the warnings.
pub fn compile(source: &Source, options: &Options) -> Result<Build, Vec<Diagnostic>> {
    compile_on(None, source, options)
}

fn compile_on(
    board: Option<&Board>,
    source: &Source,
    options: &Options,
) -> Result<Build, Vec<Diagnostic>> {
    let target = options.target;
    let (runtime, platform) = open_target(board, options)?;
    let drafted = if options.prompt { platform.clone() } else { standalone::draft(&platform) };
    let (program, mut warnings) = front_end(source, &drafted, options.region_strict)?;
    let linked = if options.prompt {
        link_with_prompt(program, runtime, &platform, options)
    } else {
        standalone::link(source, &program, &platform, options)
    };
    let Linked { program, runtime, base, native } = match linked {
        Ok(linked) => linked,
        Err(error) => return Err(lint::merge(vec![error], warnings)),
    };
    native.warn(source, &program, &mut warnings);
    let BaseLayer { segment, symbols, flash, ram } = base;
    let literal_pools = native.literal_pools.clone();
    let notes = notes::write(target, options.native, &native.units);
    let named = |&(at, routine)| (at, frothc_codegen::symbol_of(routine, &program).to_owned());
    let runtime_calls = native.runtime_calls.iter().map(named).collect();
    let firmware = Firmware {
        target,
        runtime,
        program: segment,
        symbols,
        literal_pools,
        runtime_calls,
        flash,
        ram,
        notes,
    };
    Ok(Build { firmware, program, native, warnings })
}

fn link_with_prompt(
    program: Program,
    runtime: RuntimeElf<'static>,
    platform: &Platform,
    options: &Options,
) -> Result<Linked, Diagnostic> {
    let target = options.target;
    let (mut base, native) = link(&program, platform, options.native, |origin, settings| {
        frothc_codegen::compile(&program, target, &runtime, origin, settings)
            .map_err(|error| damaged(target, &error))
    })?;
    base.identify(program.layout.width, runtime.segments());
    Ok(Linked { program, runtime, base, native })
}

/// Does the part of [`compile`] that comes before native code, and also gives the warnings.
pub fn evaluate(
    source: &Source,
    options: &Options,
) -> Result<(Program, Vec<Diagnostic>), Vec<Diagnostic>> {
    if !options.prompt {
        // What is left of the program, and whether that fits, depends on its native code.
        return compile(source, options).map(|build| (build.program, build.warnings));
    }
    evaluate_on(None, source, options)
}

fn evaluate_on(
    board: Option<&Board>,
    source: &Source,
    options: &Options,
) -> Result<(Program, Vec<Diagnostic>), Vec<Diagnostic>> {
    let (_, platform) = open_target(board, options)?;
    let (program, warnings) = front_end(source, &platform, options.region_strict)?;
    match Linker::new(&program, &platform) {
        Ok(_) => Ok((program, warnings)),
        Err(error) => Err(lint::merge(vec![error], warnings)),
    }
}

/// Makes the base layer, with the native code that `generate` makes for the address it is given.
pub fn link(
    program: &Program,
    platform: &Platform,
    settings: Option<frothc_codegen::Settings>,
    generate: impl FnOnce(Addr, frothc_codegen::Settings) -> Result<NativeCode, Diagnostic>,
) -> Result<(BaseLayer, NativeCode), Diagnostic> {
    let linker = Linker::new(program, platform)?;
    let origin = linker.origin();
    let native = match settings {
        Some(settings) => generate(origin, settings)?,
        None => NativeCode { code: origin..origin, ..NativeCode::default() },
    };
    Ok((linker.finish(&native)?, native))
}

fn open_target(
    board: Option<&Board>,
    options: &Options,
) -> Result<(RuntimeElf<'static>, Platform), Vec<Diagnostic>> {
    let target = options.target;
    let damaged = |error| vec![damaged(target, &error)];
    let (runtime, mut platform) = open_runtime(target, target.runtime).map_err(damaged)?;
    if let Some(board) = board {
        platform = platform.on(board, &runtime).map_err(damaged)?;
    }
    if let Some(origin) = options.origin {
        let Range { start, end } = platform.image;
        if !platform.image.contains(&origin) || !origin.0.is_multiple_of(IMAGE_ALIGNMENT) {
            return Err(vec![Diagnostic::error(format!(
                "the origin must be a multiple of {IMAGE_ALIGNMENT} from {:#x} up to {:#x}",
                start.0, end.0
            ))]);
        }
        platform.image.start = origin;
    }
    Ok((runtime, platform))
}

pub(crate) fn open_runtime(
    target: &Target,
    elf: &'static [u8],
) -> Result<(RuntimeElf<'static>, Platform), RuntimeElfError> {
    let runtime = RuntimeElf::parse(elf)?;
    let platform = Platform::of(target, &runtime)?;
    Ok((runtime, platform))
}

pub(crate) fn damaged(target: &Target, error: &RuntimeElfError) -> Diagnostic {
    Diagnostic::error(format!("this frothc cannot build for {}: {error}", target.name))
}
