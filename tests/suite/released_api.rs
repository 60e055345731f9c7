//! Uses the library as a program written for the last release may: by the paths of that time, and
//! with every field and variant spelled out. `cargo xtask semver` checks the rest.

use frothc::device::{Activity, Port, Route, Status};
use frothc::diagnostic::{Diagnostic, Label, Severity, Style};
use frothc::firmware::{Firmware, Segment, Usage};
use frothc::native::{Goal, Settings};
use frothc::output::Format;
use frothc::source::{Position, Source};
use frothc::{Build, Options};
use frothc_targets::{Architecture, RP2040, Standalone, Target};

fn options(target: &'static Target) -> Options {
    let native = Some(Settings { goal: Goal::Size, fuse: true });
    Options { target, native, region_strict: false, origin: None, prompt: true }
}

#[test]
fn a_build_has_the_released_fields() {
    let source = Source::new("old.froth", ": twice 2 * ;");
    let Build { firmware, program, native, warnings } =
        frothc::compile(&source, &options(&RP2040)).unwrap();
    assert!(program.find("twice").is_some() && !native.bytes.is_empty() && warnings.is_empty());
    let Firmware {
        target,
        runtime,
        program: Segment { address, bytes },
        flash: Usage { used, capacity },
        symbols: _,
        literal_pools: _,
        runtime_calls: _,
        ram: _,
        notes: _,
    } = firmware;
    assert!(address >= runtime.end() && bytes.len() < used && used < capacity);
    let Target {
        name,
        architecture: Architecture::Thumb | Architecture::Rv32 | Architecture::Avr(_),
        standalone: Standalone::Runtimes { interpreted: _, compiled: _ } | Standalone::Bare,
        summary: _,
        layout: _,
        uf2_family: _,
        flash_base: _,
        flash_bytes: _,
        led: _,
        pins: _,
        clock_hz: _,
        gpio: _,
        runtime: _,
    } = *target;
    assert_eq!(name, "rp2040");
}

#[test]
fn a_diagnostic_has_the_released_fields() {
    let source = Source::new("old.froth", "\n1 swop");
    let errors = frothc::evaluate(&source, &options(&RP2040)).unwrap_err();
    let Diagnostic { severity: Severity::Warning | Severity::Error, message, labels, help: _ } =
        &errors[0];
    let Label { span, message: _ } = &labels[0];
    assert!(message.contains("swop"));
    assert_eq!(source.position(span.start), Position { line: 2, column: 3 });
}

#[test]
fn the_services_have_their_released_numbers() {
    use froth_runtime::native::Service::*;
    let released = [
        Throw,
        Take,
        TryTake,
        Reserve,
        PushAux,
        Top,
        Invoke,
        Exit,
        StoreVariable,
        Caught,
        Attend,
        Wait,
        Poll,
    ];
    assert!(released.into_iter().map(|service| service as u8).eq(240..=252));
}

/// It only has to compile.
#[expect(dead_code)]
fn nothing_has_a_new_variant(
    all: (Format, Goal, Style, Status, Activity, Route, frothc::live::Error),
) {
    use frothc::live::Error::*;
    let (
        Format::Uf2 | Format::Elf | Format::Hex | Format::Bin | Format::Obj,
        Goal::Speed | Goal::Size,
        Style::Plain | Style::Coloured,
        Status::Running | Status::AwaitsKey | Status::AtPrompt | Status::Continuing,
        Activity::Running | Activity::Waiting,
        Route { port: None | Some(Port::Serial(_) | Port::Tcp(_)), drive: _, programmer: _ },
        Io(_)
        | WrongFirmware { .. }
        | Unsupported
        | Silent
        | Damaged
        | Changed
        | Refused(_)
        | Full(_),
    ) = all;
}
