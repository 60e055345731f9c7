//! Tests that no benchmark makes a step in the interpreter.

use crate::case::SETS;
use crate::operation::{Operation, TURNS};
use crate::platform::{self, Emulator};
use frothc::source::Source;
use frothc::{Options, device};
use frothc_targets::{ATMEGA2560, RP2040, RP2350, RP2350_RISCV, Target};
use frothc_tests::{Emulated, Terminal, check_all, steps};

struct Run {
    name: String,
    source: Source,
    n: u64,
    result: usize,
}

fn runs(target: &Target) -> Vec<Run> {
    let skipped = platform::of(target).map_or(&[][..], |platform| platform.skipped);
    let cases = SETS.iter().flat_map(|set| set.cases().unwrap());
    let programs = cases.filter(|case| !skipped.contains(&&*case.name)).map(|case| Run {
        source: Source::load(&case.froth(), target.name).unwrap(),
        name: case.name,
        n: case.n,
        result: case.result as usize,
    });
    let operations = Operation::all().unwrap().into_iter().map(|operation| Run {
        source: Source::new(&operation.name, &operation.source).with_libraries(target.name),
        name: operation.name,
        n: TURNS,
        result: operation.result as usize,
    });
    programs.chain(operations).collect()
}

/// The cycles in which the interpreter took up a token. The prompt calls what is typed without it.
fn dispatching(options: &Options, run: &Run) -> u64 {
    let firmware = frothc::compile(&run.source, options).unwrap().firmware;
    let device = match platform::of(options.target) {
        Some(platform) => (platform.boot_firmware)(&firmware, Emulator::Quick),
        None => device::emulate(&firmware),
    };
    let mut board = Emulated::new(device.unwrap());
    board.read_to_prompt();
    board.device.take_profile().unwrap();
    let lap = board.device.lap_code().unwrap();
    // `drop` is a quotation, which the interpreter would run.
    let lap = lap.replace("drop", "1 p[] perm");
    let answer = board.ask(&format!("{lap} {} bench {lap}", run.n));
    assert_eq!(answer, format!("[{}]", options.target.layout.width.signed(run.result)));

    let (profile, dispatcher) =
        (board.device.take_profile().unwrap(), steps::dispatcher(&firmware.runtime));
    profile.iter().filter(|&&(at, _)| at == dispatcher).map(|&(_, cycles)| cycles).sum()
}

fn nothing_is_interpreted(target: &'static Target) {
    let options = Options::new(target);
    // One step must be noticed.
    let source = Source::new("control", ": bench invert ;");
    let control = Run { name: String::new(), source, n: 0, result: usize::MAX };
    assert_ne!(dispatching(&Options { native: None, ..options }, &control), 0);

    let check = |run: &Run| assert_eq!(dispatching(&options, run), 0, "{}", run.name);
    check_all(&runs(target), |run| run.name.clone(), check);
}

#[test]
fn no_benchmark_is_interpreted_on_thumb() {
    nothing_is_interpreted(&RP2040);
}

#[test]
fn no_benchmark_is_interpreted_on_thumb_2() {
    nothing_is_interpreted(&RP2350);
}

#[test]
fn no_benchmark_is_interpreted_on_rv32() {
    nothing_is_interpreted(&RP2350_RISCV);
}

#[test]
fn no_benchmark_is_interpreted_on_avr() {
    nothing_is_interpreted(&ATMEGA2560);
}
