//! What `send --native`, `repl --native`, `promote` and `pull` share.

use super::Failure;
use super::report::Reporter;
use crate::device::Link;
use crate::diagnostic::Diagnostic;
use crate::live::{FirmwareError, Installed, Outcome, Patcher, Remote};
use crate::source::Source;
use clap::ValueHint;
use frothc_targets::Target;
use serde_json::json;
use std::io::{self, Write};
use std::path::PathBuf;
use std::time::Duration;

/// How long a running program may take to reach a safe point.
const PATIENCE: Duration = Duration::from_secs(5);
const MOST_NAMED: usize = 8;

#[derive(clap::Args)]
pub struct NativeArgs {
    /// Compile changes to native code, for the firmware that this ELF file holds
    #[arg(long, value_name = "FIRMWARE.elf", value_hint = ValueHint::FilePath)]
    native: Option<PathBuf>,
    /// The heap that the first patch sets aside for patches [default: a third of what is free]
    #[arg(long, value_name = "BYTES", requires = "native")]
    arena: Option<usize>,
}

pub enum Patching {
    NotAsked,
    Native(Box<Patcher>),
    /// The chip cannot run code from RAM.
    SourceOnly(&'static Target),
}

impl NativeArgs {
    pub fn open(&self) -> Result<Patching, Failure> {
        let Some(path) = &self.native else { return Ok(Patching::NotAsked) };
        let file = std::fs::read(path)
            .map_err(|cause| Failure::Usage(format!("cannot read {}: {cause}", path.display())))?;
        match Patcher::open(&file) {
            Ok(mut patcher) => {
                patcher.arena_bytes = self.arena;
                Ok(Patching::Native(Box::new(patcher)))
            }
            Err(FirmwareError::NoCodeInRam(target)) => Ok(Patching::SourceOnly(target)),
            Err(cause) => {
                Err(Failure::Usage(format!("cannot patch with {}: {cause}", path.display())))
            }
        }
    }
}

/// Does `work` in link mode. Unlike a plain `send`, it never interrupts a program to get there.
pub fn linked<T>(
    link: &mut Link,
    output: &mut dyn Write,
    work: impl FnOnce(&mut Remote) -> Result<T, crate::live::Error>,
) -> Result<T, crate::live::Error> {
    if !link.offer(PATIENCE)? {
        let message = "the device does not answer in link mode: either no Froth firmware is on this \
            port, or its program reaches no safe point and must be interrupted first";
        return Err(io::Error::new(io::ErrorKind::TimedOut, message).into());
    }
    work(&mut Remote { link, output })
}

/// Where the program's own output goes: never among lines of JSON.
pub fn program_output(reporter: &Reporter) -> Box<dyn Write> {
    if reporter.is_json() { Box::new(io::stderr()) } else { Box::new(io::stdout()) }
}

fn count(number: usize, noun: &str) -> String {
    format!("{number} {noun}{}", if number == 1 { "" } else { "s" })
}

fn named(names: &[String]) -> String {
    if names.len() <= MOST_NAMED { names.join(" ") } else { count(names.len(), "word") }
}

/// One line about what was done. There is none if nothing was.
pub fn summary(outcome: &Outcome) -> Option<String> {
    let mut sentences = Vec::new();
    if !outcome.defined.is_empty() {
        sentences.push(format!("Patched {}", named(&outcome.defined)));
    }
    if outcome.steps_run > 0 {
        sentences.push(format!("Ran {}", count(outcome.steps_run, "expression")));
    }
    if let Some(Installed { words, loops, code_bytes: code_bytes @ 1.., arena_used, arena_bytes }) =
        &outcome.installed
    {
        let parts = [
            (!words.is_empty()).then(|| named(words)),
            (*loops > 0).then(|| count(*loops, "running loop")),
        ];
        let parts: Vec<_> = parts.into_iter().flatten().collect();
        let what = if parts.is_empty() { "quotations".to_owned() } else { parts.join(" and ") };
        sentences.push(format!(
            "Compiled {what}: {code_bytes} bytes, arena {arena_used} of {arena_bytes}"
        ));
    }
    (!sentences.is_empty()).then(|| sentences.join(". "))
}

pub fn report(outcome: &Outcome, source: &Source, reporter: &Reporter) -> anyhow::Result<()> {
    let running = outcome.still_running.iter().map(|name| {
        Diagnostic::warning(format!("`{name}` is in the middle of a loop, which goes on as it was"))
            .with_help("the words that the loop calls do change. The rest waits for the next call")
    });
    let shortage = outcome.shortage.map(|shortage| {
        Diagnostic::warning(format!("{shortage}, so the changes are interpreted"))
            .with_help("flash the program, or reset the device and give a larger --arena")
    });
    let diagnostics: Vec<_> =
        running.chain(shortage).chain(outcome.diagnostics.iter().cloned()).collect();
    reporter.diagnostics(source, &diagnostics);

    let installed = outcome.installed.as_ref();
    let json = json!({
        "type": "patched",
        "defined": outcome.defined,
        "expressions": outcome.steps_run,
        "native": installed.map(|patch| &patch.words),
        "loops": installed.map(|patch| patch.loops),
        "code_bytes": installed.map(|patch| patch.code_bytes),
        "arena_used": installed.map(|patch| patch.arena_used),
        "arena_bytes": installed.map(|patch| patch.arena_bytes),
    });
    let has_failed = diagnostics.iter().any(Diagnostic::is_error);
    let nothing = if has_failed { "Nothing was patched" } else { "Nothing to patch" };
    reporter.result(&[summary(outcome).unwrap_or_else(|| nothing.to_owned())], &json)?;
    if has_failed { Err(Failure::Reported.into()) } else { Ok(()) }
}
