//! The places where a program can run, and what is heard from them.

use crate::generate::FAMILY;
use froth_runtime::error::{Error, Reason};
use froth_runtime::value::Width;
use frothc::native::Settings;
use frothc::source::Source;
use frothc::{Options, device, host};
use frothc_targets::{Architecture, RV32_VIRT, Target};
use frothc_tests::avr::{Avr, is_static};
use frothc_tests::{Emulated, Terminal};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::time::Duration;

/// A mistake that spoils the counter of a loop can make it endless.
const HOST_PATIENCE: Duration = Duration::from_secs(5);
const ENDLESS: &str = "it does not end";

#[derive(Clone, Copy)]
pub enum Machine {
    Host(Width),
    Chip(&'static Target),
}

/// A file to build, and the lines to type at its prompt.
pub struct Script {
    pub source: String,
    pub input: String,
    pub prompt: bool,
    /// Whether firmware that needs the interpreter is of no interest, and is not run.
    pub only_static: bool,
}

/// All that is heard from firmware that was not run for that reason.
pub const NOT_STATIC: &str = "it is not static";

/// Ends the output of a script that has no input.
pub const LAST_WORDS: &str = "the end";

impl Script {
    /// For firmware with no program of its own.
    pub fn typed(input: &str) -> Self {
        Self { source: String::new(), input: input.into(), prompt: true, only_static: false }
    }

    /// The same, with a `catch` that tells of what it stops.
    pub fn showing_caught_errors(self) -> Self {
        let telling = "'plain-catch 'catch get def : catch plain-catch dup [ last-error ] when ;\n";
        Self { input: telling.to_owned() + &self.input, ..self }
    }
}

/// All that the console answered, or else why it did not.
pub struct Transcript(pub String);

impl Machine {
    pub fn by_name(name: &str) -> Result<Self, String> {
        let chip = Target::by_name(name).filter(|target| target.can_have_prompt()).map(Self::Chip);
        chip.or((name == "host").then_some(Self::Host(Width::Bits32)))
            .ok_or(format!("no target `{name}` has a prompt"))
    }

    pub fn width(self) -> Width {
        match self {
            Self::Host(width) => width,
            Self::Chip(target) => target.layout.width,
        }
    }

    /// How many programs share a firmware, since booting one costs more than running them.
    pub fn batch(self) -> u64 {
        match self {
            Self::Chip(target) if target.name == RV32_VIRT.name => 4 * FAMILY,
            _ => FAMILY,
        }
    }

    /// With no settings, all is interpreted. The error is that of the build, or a panic.
    pub fn run(self, native: Option<Settings>, script: &Script) -> Result<Transcript, String> {
        let source = Source::new("test", &script.source);
        let converse = || match self {
            Self::Host(width) => {
                let options = host::Options { native, ..host::Options::default() };
                let image = host::build_with_width(width, &source, &options)?;
                let answers = image.converse_within(HOST_PATIENCE, script.input.as_bytes());
                Ok(String::from_utf8_lossy(&answers.unwrap_or(ENDLESS.into())).into_owned())
            }
            Self::Chip(target) => {
                let options = Options { native, prompt: script.prompt, ..Options::new(target) };
                let firmware = frothc::compile(&source, &options)?.firmware;
                if script.only_static && !is_static(&firmware) {
                    return Ok(NOT_STATIC.into());
                }
                let mut terminal: Box<dyn Terminal> = match target.architecture {
                    Architecture::Avr(_) => {
                        let mut chip = Avr::new(&firmware);
                        chip.hurry();
                        Box::new(chip)
                    }
                    _ => {
                        let mut chip = Emulated::new(device::emulate(&firmware).unwrap());
                        chip.patience = patience(target);
                        Box::new(chip)
                    }
                };
                if script.source.contains(LAST_WORDS) {
                    return Ok(terminal.read_until(&[&format!("{LAST_WORDS}\r\n")]));
                }
                terminal.read_to_prompt();
                Ok(script.input.lines().map(|line| terminal.ask(line) + "\n").collect())
            }
        };
        catch_unwind(AssertUnwindSafe(converse))
            .map_err(|_| "a panic in frothc, or a device that does not answer")?
            .map(Transcript)
            .map_err(|errors: Vec<_>| format!("{:?}", errors.last()))
    }
}

/// Far longer than a line takes, even on a busy computer.
fn patience(target: &Target) -> Duration {
    let keeps_real_time = target.name == RV32_VIRT.name;
    Duration::from_millis(if keeps_real_time { 20_000 } else { 300 })
}

impl Transcript {
    /// Without the details of errors, which native code knows less of, nor what only a prompt says.
    pub fn lines(&self) -> impl Iterator<Item = &str> {
        let lines = self.0.lines().map(str::trim_end).take_while(|&line| line != LAST_WORDS);
        let lines =
            lines.filter(|line| !["", "ok", "[]"].contains(line) && !line.starts_with("Froth "));
        lines.map(|line| match line.split_once(':') {
            Some((code, _)) if line.starts_with("error ") || line.starts_with("handler error ") => {
                code
            }
            _ => line,
        })
    }

    pub fn agrees_with(&self, other: &Self) -> bool {
        self.lines().eq(other.lines())
    }

    pub fn is_endless(&self) -> bool {
        self.0 == ENDLESS
    }

    /// Whether a stack or the heap ran out. Native code, or a larger machine, may get further.
    pub fn ran_out_of_room(&self) -> bool {
        let is_error = |line: &str, error: Error| {
            ["error", "#ERR"].iter().any(|lead| line.contains(&format!("{lead} {} ", error.code())))
        };
        self.0.lines().any(|line| {
            is_error(line, Error::DEPTH)
                || is_error(line, Error::HEAP)
                || is_error(line, Error::RSTACK)
                    && [" at >r", " at <s:>r>"].iter().any(|at| line.contains(at))
                || line.contains(Reason::Overflow.text())
        })
    }
}
