//! Measures an expression: the cycles that it takes on a device, and the code that it reaches.

mod profile;

pub use profile::{Place, Profile};

use crate::Build;
use crate::device::{Device, Dialogue, Status};
use crate::firmware::Firmware;
use crate::lexer::{self, Token as Lexical};
use crate::native::{Settings, Unit};
use froth_runtime::object::{self, Token};
use froth_runtime::value::{Addr, Class, Value};
use frothc_targets::Target;
use std::collections::{BTreeMap, BTreeSet};
use std::io;
use std::str::FromStr;
use std::time::Duration;

/// A program that has not reached its prompt after this long is interrupted.
const BOOT_PATIENCE: Duration = Duration::from_secs(2);

/// How a program is compiled for a measurement.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Way {
    Interpreted,
    Unfused,
    Native,
}

impl Way {
    pub const ALL: [Self; 3] = [Self::Interpreted, Self::Unfused, Self::Native];

    pub fn name(self) -> &'static str {
        match self {
            Self::Interpreted => "interpreted",
            Self::Unfused => "unfused",
            Self::Native => "native",
        }
    }

    /// What becomes of the settings for fully native code.
    pub fn settings(self, native: Settings) -> Option<Settings> {
        (self != Self::Interpreted).then_some(Settings { fuse: self == Self::Native, ..native })
    }
}

/// Complete Froth code on one line.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Expression(String);

impl FromStr for Expression {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let mut depth = 0_usize;
        let mut words = Vec::new();
        for lexeme in lexer::lex(text) {
            match lexeme.token {
                Lexical::Comment | Lexical::LineComment => continue,
                Lexical::UnclosedString | Lexical::UnclosedComment => {
                    return Err("it is not complete");
                }
                Lexical::Colon | Lexical::Semicolon => {
                    return Err("definitions belong in the file");
                }
                Lexical::Open | Lexical::OpenPattern | Lexical::OpenContract => depth += 1,
                Lexical::Close => depth = depth.checked_sub(1).ok_or("it has a `]` too many")?,
                _ if lexeme.text.contains(char::is_control) => {
                    return Err("it holds a control character");
                }
                _ => {}
            }
            words.push(lexeme.text);
        }
        match words.last() {
            None => Err("it is empty"),
            Some(&last) if depth > 0 || last == "'" => Err("it is not complete"),
            Some(_) => Ok(Self(words.join(" "))),
        }
    }
}

impl Expression {
    pub fn as_str(&self) -> &str {
        &self.0
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Timing {
    pub cycles: u64,
    /// What the expression printed, and then the stack line.
    pub answer: String,
}

#[derive(Debug, thiserror::Error)]
pub enum TimingError {
    #[error("the expression failed: {0}")]
    Failed(String),
    #[error("the expression did not finish in {0:?} of the device's time")]
    TooSlow(Duration),
    #[error("the device gave no time for the expression")]
    NoReading,
    #[error(transparent)]
    Device(#[from] io::Error),
}

/// Types `expression` at the prompt of a device that has just booted, and times it.
pub fn time(
    device: Box<dyn Device>,
    target: &Target,
    expression: &Expression,
    patience: Duration,
) -> Result<Timing, TimingError> {
    Stopwatch::start(device, target, patience)?.time(expression)
}

/// The prompt of a device, at which expressions are timed.
pub struct Stopwatch {
    dialogue: Dialogue,
    clock_hz: u32,
    patience: Duration,
    /// The cycles of an empty expression.
    overhead: u64,
}

impl Stopwatch {
    /// Waits for the prompt of a device that has just booted.
    pub fn start(
        device: Box<dyn Device>,
        target: &Target,
        patience: Duration,
    ) -> Result<Self, TimingError> {
        let mut dialogue = Dialogue::new(device);
        if dialogue.wait(BOOT_PATIENCE, &mut io::sink())? != Status::AtPrompt {
            dialogue.interrupt()?;
        }
        let mut this = Self { dialogue, clock_hz: target.clock_hz, patience, overhead: 0 };
        // The first run of the timing code makes its slots, and fills a real chip's cache.
        this.gross_time("")?;
        this.overhead = this.gross_time("")?.cycles;
        Ok(this)
    }

    pub fn time(&mut self, expression: &Expression) -> Result<Timing, TimingError> {
        let timing = self.gross_time(expression.as_str())?;
        Ok(self.net(timing))
    }

    /// Times an expression, and finds where in `firmware`, which the device runs, the time went.
    pub fn profile(
        &mut self,
        expression: &Expression,
        firmware: &Firmware,
    ) -> Result<(Timing, Profile), TimingError> {
        self.dialogue.device().take_profile()?;
        let mut run = |code| {
            let timing = self.gross_time(code)?;
            let counts = self.dialogue.device().take_profile()?;
            Ok::<_, TimingError>((Profile::new(firmware, &counts, timing.cycles), timing))
        };
        let ((overhead, _), (profile, timing)) = (run("")?, run(expression.as_str())?);
        Ok((self.net(timing), profile.without(&overhead)))
    }

    fn net(&self, gross: Timing) -> Timing {
        Timing { cycles: gross.cycles.saturating_sub(self.overhead), ..gross }
    }

    fn gross_time(&mut self, code: &str) -> Result<Timing, TimingError> {
        let Some(lap) = self.dialogue.device().lap_code() else {
            return self.time_on_device(code);
        };
        self.dialogue.device().take_laps();
        let answer = self.ask(&format!("[ {lap} {code} {lap} ] call"))?;
        match self.dialogue.device().take_laps()[..] {
            [start, .., end] => Ok(Timing { cycles: end - start, answer }),
            _ => Err(TimingError::NoReading),
        }
    }

    fn time_on_device(&mut self, code: &str) -> Result<Timing, TimingError> {
        let counter = self.dialogue.device().cycle_counter();
        let (now, hz) = counter.map_or(("ticks.us", 1_000_000), |counter| (counter, self.clock_hz));
        let (start, stop) =
            (format!("{now} 'bench.ticks def"), format!("{now} bench.ticks - 'bench.ticks def"));
        let answer = self.ask(&format!("[ {start} {code} {stop} ] call"))?;
        let reading = self.ask("bench.ticks u.")?;
        let ticks = reading.split_whitespace().next().and_then(|number| number.parse::<u64>().ok());
        let cycles =
            ticks.ok_or(TimingError::NoReading)? * u64::from(self.clock_hz) / u64::from(hz);
        Ok(Timing { cycles, answer })
    }

    /// Types a line without timing it.
    pub fn ask(&mut self, line: &str) -> Result<String, TimingError> {
        let answer =
            self.dialogue.ask(line, self.patience)?.ok_or(TimingError::TooSlow(self.patience))?;
        match answer.lines().next_back() {
            Some(last) if last.starts_with("error ") => Err(TimingError::Failed(last.to_owned())),
            _ => Ok(answer),
        }
    }
}

/// The code that an expression can reach.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Footprint {
    /// Instructions and their literal pools.
    pub code_bytes: usize,
    /// The tables of their side exits.
    pub table_bytes: usize,
    /// Quotations that have no native code.
    pub quotation_bytes: usize,
    pub perms_written: usize,
    pub perms_fused: usize,
}

pub fn footprint(build: &Build, expression: &Expression) -> Footprint {
    let Build { program, native, .. } = build;
    let plain = native.units.iter().filter(|unit| !unit.is_variant);
    let units: BTreeMap<Addr, &Unit> = plain.map(|unit| (unit.quote, unit)).collect();
    let quote_in = |value: Value| value.is(Class::Quote).then(|| value.addr());
    let named = lexer::lex(expression.as_str()).filter_map(|lexeme| program.find(lexeme.text));
    let mut pending: Vec<Addr> =
        named.filter_map(|slot| quote_in(program.slot(slot).value)).collect();

    let (mut footprint, mut seen) = (Footprint::default(), BTreeSet::new());
    let mut counted = BTreeSet::new();
    while let Some(quote) = pending.pop() {
        if !seen.insert(quote) {
            continue;
        }
        if let Some(&unit) = units.get(&quote) {
            let mut reached = vec![unit];
            while let Some(unit) = reached.pop() {
                if counted.insert(unit.entry) {
                    footprint.code_bytes += unit.code_bytes;
                    footprint.table_bytes += unit.table_bytes;
                    footprint.perms_written += unit.perms_written;
                    footprint.perms_fused += unit.perms_fused;
                    reached.extend(unit.callees.iter().map(|id| &native.units[usize::from(id.0)]));
                }
            }
        } else {
            let (tokens, layout) = (program.tokens(quote), program.layout);
            let payload = object::payload_size(layout.width, Class::Quote, tokens.len());
            footprint.quotation_bytes +=
                object::HEADER_CELLS * layout.cell() + payload.unwrap_or(0);
            pending.extend(tokens.iter().filter_map(|&token| match token {
                Token::Literal(value) => quote_in(value),
                Token::Call(slot) => quote_in(program.slot(slot).value),
            }));
        }
    }
    footprint
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_expression_is_complete_and_fits_on_a_line() {
        let parsed: Expression = "3 [ f ]\n ( why ) times \\ note".parse().unwrap();
        assert_eq!(parsed.as_str(), "3 [ f ] times");
        for bad in ["", "[ 1", "1 ] [", "\"a", ": f ;", "1 '", "\"a\nb\""] {
            assert!(bad.parse::<Expression>().is_err(), "{bad}");
        }
    }
}
