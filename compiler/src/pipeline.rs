//! The whole way from a source file to firmware.

use crate::diagnostic::Diagnostic;
use crate::firmware::{Firmware, ForeignWord, IMAGE_ALIGNMENT, RuntimeElf, RuntimeElfError};
use crate::link::{BaseLayer, Linker};
use crate::lint;
use crate::native::{self, NativeCode};
use crate::program::Program;
use crate::source::Source;
use crate::standalone;
use froth_runtime::board::Pin;
use froth_runtime::layout::Layout;
use froth_runtime::value::Addr;
use frothc_targets::{Target, symbols};
use std::ops::Range;

#[derive(Clone, Copy, Debug)]
pub struct Options {
    pub target: &'static Target,
    /// With none, every word is interpreted.
    pub native: Option<native::Settings>,
    /// Whether the firmware has FROTH-Region-Strict.
    pub region_strict: bool,
    /// Where the program goes, if not right after the runtime.
    pub origin: Option<Addr>,
    /// Without one, the firmware holds only what the program can reach.
    pub prompt: bool,
}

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

/// What evaluation and linking need to know about a target, or about the host.
#[derive(Clone, Debug)]
pub(crate) struct Platform {
    pub name: &'static str,
    pub layout: Layout,
    pub led: Pin,
    /// The flash that the base layer may take.
    pub image: Range<Addr>,
    /// The flash that the runtime takes.
    pub runtime_bytes: usize,
    pub foreign: Vec<ForeignWord>,
}

impl Options {
    pub fn new(target: &'static Target) -> Self {
        Self {
            target,
            native: Some(native::Settings::default()),
            region_strict: false,
            origin: None,
            prompt: target.can_have_prompt(),
        }
    }
}

/// Builds firmware. The diagnostics of a failure include the warnings.
pub fn compile(source: &Source, options: &Options) -> Result<Build, Vec<Diagnostic>> {
    let target = options.target;
    let (runtime, platform) = open_target(options)?;
    let (program, mut warnings) = front_end(source, &platform, options.region_strict)?;
    let linked = if options.prompt {
        link_with_prompt(program, runtime, &platform, options)
    } else {
        standalone::link(source, &program, options)
    };
    let Linked { program, runtime, base, native } = match linked {
        Ok(linked) => linked,
        Err(error) => return Err(lint::merge(vec![error], warnings)),
    };
    native.warn(source, &program, &mut warnings);
    let BaseLayer { segment, symbols, flash, ram } = base;
    let literal_pools = native.literal_pools.clone();
    let notes = crate::live::notes(target, options.native, &native.units);
    let named = |&(at, routine)| (at, native::symbol_of(routine, &program).to_owned());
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
        native::compile(&program, target, &runtime, origin, settings)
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
    let (_, platform) = open_target(options)?;
    let (program, warnings) = front_end(source, &platform, options.region_strict)?;
    match Linker::new(&program, &platform) {
        Ok(_) => Ok((program, warnings)),
        Err(error) => Err(lint::merge(vec![error], warnings)),
    }
}

/// The frozen program, and the warnings about its source.
pub(crate) fn front_end(
    source: &Source,
    platform: &Platform,
    region_strict: bool,
) -> Result<(Program, Vec<Diagnostic>), Vec<Diagnostic>> {
    if !source.flaws().is_empty() {
        return Err(source.flaws().to_vec());
    }
    let mut lints = lint::lint_knowing(source, &platform.foreign);
    lints.extend(lint::wrapped_counts(source.text(), platform.layout.width));
    match crate::evaluate::evaluate(source.text(), platform, region_strict) {
        Ok(program) => Ok((program, lints)),
        Err(errors) => Err(lint::merge(errors, lints)),
    }
}

/// Makes the base layer, with the native code that `generate` makes for the address it is given.
pub(crate) fn link(
    program: &Program,
    platform: &Platform,
    settings: Option<native::Settings>,
    generate: impl FnOnce(Addr, native::Settings) -> Result<NativeCode, Diagnostic>,
) -> Result<(BaseLayer, NativeCode), Diagnostic> {
    let linker = Linker::new(program, platform)?;
    let origin = linker.origin();
    let native = match settings {
        Some(settings) => generate(origin, settings)?,
        None => NativeCode { code: origin..origin, ..NativeCode::default() },
    };
    Ok((linker.finish(&native)?, native))
}

fn open_target(options: &Options) -> Result<(RuntimeElf<'static>, Platform), Vec<Diagnostic>> {
    let target = options.target;
    let (runtime, mut platform) =
        open_runtime(target, target.runtime).map_err(|error| vec![damaged(target, &error)])?;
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
    let image = runtime.address(symbols::IMAGE)?..runtime.address(symbols::IMAGE_END)?;
    // On the Mega, the room for the program lies between two parts of the runtime.
    let gap = if image.end <= runtime.end() { image.end.since(image.start) } else { 0 };
    let runtime_bytes = runtime.end().since(runtime.start()) - gap;
    let platform = Platform {
        name: target.name,
        layout: target.layout,
        led: target.led,
        image,
        runtime_bytes,
        foreign: runtime.foreign_words()?,
    };
    Ok((runtime, platform))
}

pub(crate) fn damaged(target: &Target, error: &RuntimeElfError) -> Diagnostic {
    Diagnostic::error(format!("this frothc cannot build for {}: {error}", target.name))
}
