//! Runs programs on the interpreter and on a back end, and looks for a difference.

use crate::generate::generate;
use crate::program::Program;
use froth_runtime::value::Width;
use frothc::device::{self, Dialogue};
use frothc::native::{Goal, Settings};
use frothc::source::Source;
use frothc::{Options, host};
use frothc_targets::Target;
use std::ops::Range;
use std::time::Duration;

/// Programs share a firmware, since booting one costs more than running them.
const BATCH: u64 = 4;
const PATIENCE: Duration = Duration::from_secs(20);

#[derive(Clone, Copy)]
pub enum Machine {
    Host,
    Chip(&'static Target),
}

#[derive(Clone, Copy)]
pub struct Trial {
    machine: Machine,
    settings: Settings,
    /// Whether the source mentions an event, which puts a safe point in each loop.
    events: bool,
}

#[derive(Clone, Copy, Debug, Default)]
pub struct Tally {
    pub programs: u64,
    /// Calls typed at the prompt, and those of them that ran to their end.
    pub calls: usize,
    pub completed: usize,
}

impl Machine {
    pub fn by_name(name: &str) -> Result<Self, String> {
        let chip = Target::by_name(name).map(Self::Chip);
        chip.or((name == "host").then_some(Self::Host)).ok_or(format!("no target `{name}`"))
    }

    fn width(self) -> Width {
        match self {
            Self::Host => Width::Bits32,
            Self::Chip(target) => target.layout.width,
        }
    }
}

/// Checks the programs with these seeds. A difference is shrunk, and described.
pub fn check(machine: Machine, seeds: Range<u64>) -> Result<Tally, String> {
    let mut tally = Tally::default();
    // A 16-bit address space holds one program at a time.
    let batch = if machine.width() == Width::Bits16 { 1 } else { BATCH };
    for first in seeds.clone().step_by(batch as usize) {
        let programs: Vec<_> = (first..seeds.end.min(first + batch))
            .map(|seed| generate(seed, machine.width()))
            .collect();
        let variant = first / batch % 8;
        let goal = if variant == 1 { Goal::Size } else { Goal::Speed };
        let trial = Trial {
            machine,
            settings: Settings { goal, fuse: variant % 4 != 2 },
            events: variant == 3,
        };
        let (expected, found) =
            trial.run(&programs).map_err(|error| format!("seed {first}: {error}"))?;
        if expected != found {
            return Err(trial.describe(&programs));
        }
        tally.programs += programs.len() as u64;
        tally.calls += expected.iter().filter(|line| line.starts_with("error")).count();
        tally.completed += expected
            .windows(2)
            .filter(|pair| pair[0].ends_with(']') && pair[1].starts_with("error 1 "))
            .count();
    }
    Ok(tally)
}

/// The lines of a transcript, without the details of errors, which native code knows less of.
fn comparable(transcript: &str) -> Vec<String> {
    let lines = transcript.lines().map(str::trim_end).filter(|line| !line.is_empty());
    let shorten = |line: &str| {
        line.split(if line.starts_with("error ") { ':' } else { '\n' }).next().map(str::to_owned)
    };
    lines.filter_map(shorten).collect()
}

impl Trial {
    fn texts(&self, programs: &[Program]) -> (String, String) {
        let mut source: String =
            programs.iter().zip(0..).map(|(program, at)| program.source.lines(at)).collect();
        source += if self.events { ": unused 1 [ ] every ;\n" } else { "" };
        (source, programs.iter().zip(0..).map(|(program, at)| program.input.lines(at)).collect())
    }

    /// What the interpreter and native code answer. An error means that the source is invalid.
    fn run(&self, programs: &[Program]) -> Result<(Vec<String>, Vec<String>), String> {
        let (source, input) = self.texts(programs);
        let expected = on_host(self.machine.width(), None, &source, &input)?;
        let native = || match self.machine {
            Machine::Host => on_host(Width::Bits32, Some(self.settings), &source, &input),
            Machine::Chip(target) => on_chip(target, self.settings, &source, &input),
        };
        let found = std::panic::catch_unwind(std::panic::AssertUnwindSafe(native))
            .unwrap_or(Err("frothc panicked".into()));
        Ok((comparable(&expected), comparable(&found.unwrap_or_else(|failure| failure))))
    }

    fn describe(&self, programs: &[Program]) -> String {
        let fails = |program: &Program| {
            self.run(std::slice::from_ref(program)).is_ok_and(|(expected, found)| expected != found)
        };
        let shrunk = programs
            .iter()
            .find(|program| fails(program))
            .map(|program| vec![program.clone().shrink(fails)]);
        let programs = shrunk.as_deref().unwrap_or(programs);
        let ((source, input), (expected, found)) =
            (self.texts(programs), self.run(programs).unwrap_or_default());
        let (seed, settings, expected, found) =
            (programs[0].seed, self.settings, expected.join("\n"), found.join("\n"));
        format!(
            "seed {seed}, {settings:?}\n--- source\n{source}--- typed\n{input}--- interpreter\n{expected}\n--- native\n{found}"
        )
    }
}

fn on_host(
    width: Width,
    native: Option<Settings>,
    source: &str,
    input: &str,
) -> Result<String, String> {
    let options = host::Options { native, ..host::Options::default() };
    let image = host::build_with_width(width, &Source::new("test", source), &options);
    let image = image.map_err(|errors| format!("{:?}\n{source}", errors.last()))?;
    Ok(String::from_utf8_lossy(&image.converse(input.as_bytes())).into_owned())
}

fn on_chip(
    target: &'static Target,
    settings: Settings,
    source: &str,
    input: &str,
) -> Result<String, String> {
    let options = Options { native: Some(settings), ..Options::new(target) };
    let build = frothc::compile(&Source::new("test", source), &options)
        .map_err(|errors| format!("{:?}", errors.last()))?;
    let converse = || -> std::io::Result<String> {
        let mut dialogue = Dialogue::new(device::emulate(&build.firmware)?);
        dialogue.wait(PATIENCE, &mut std::io::sink())?;
        let mut transcript = String::new();
        for line in input.lines() {
            let Some(answer) = dialogue.ask(line, PATIENCE)? else {
                return Ok(transcript + "no answer");
            };
            transcript += &(answer + "\n");
        }
        Ok(transcript)
    };
    converse().map_err(|error| error.to_string())
}
