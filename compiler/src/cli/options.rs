//! The arguments that several commands share.

use super::Failure;
use super::machine::{Machine, TargetArg, TargetParser};
use super::report::Reporter;
use crate::device::{Port, Route};
use crate::firmware::custom;
use crate::native::{Goal, Settings};
use crate::source::Source;
use crate::{Build, Options, host};
use anyhow::Context;
use clap::ValueHint;
use frothc_targets::{Board, RP2040, Target};
use std::path::{Path, PathBuf};
use std::time::Duration;

/// A program, and the board that it is for.
#[derive(clap::Args)]
pub struct ProgramArgs {
    /// The source file
    #[arg(value_hint = ValueHint::FilePath)]
    pub file: PathBuf,
    /// A chip, a board, or a board's .toml file
    #[arg(short, long, default_value = RP2040.name, value_parser = TargetParser::boards())]
    pub target: TargetArg,
}

/// A program, and the board or computer that it is for.
#[derive(clap::Args)]
pub struct MachineArgs {
    /// The source file
    #[arg(value_hint = ValueHint::FilePath)]
    pub file: PathBuf,
    /// A chip, a board, a board's .toml file, or this computer
    #[arg(short, long, default_value = RP2040.name, value_parser = TargetParser::boards_and_host())]
    pub target: TargetArg,
}

impl MachineArgs {
    pub fn load(&self, reporter: &Reporter) -> anyhow::Result<(Source, Machine)> {
        let machine = self.target.machine(reporter)?;
        Ok((load(&self.file, machine.chip_name())?, machine))
    }
}

impl ProgramArgs {
    pub fn load(&self, reporter: &Reporter) -> anyhow::Result<(Source, Board)> {
        let board = self.target.board(reporter)?;
        Ok((load(&self.file, board.chip().name)?, board))
    }
}

pub fn load(file: &Path, target: &str) -> Result<Source, Failure> {
    Source::load(file, target)
        .map_err(|cause| Failure::Usage(format!("cannot read {}: {cause}", file.display())))
}

pub fn is_same_file(a: &Path, b: &Path) -> bool {
    a.canonicalize().is_ok_and(|a| b.canonicalize().is_ok_and(|b| a == b))
}

/// Refuses an output that would replace a file of the program.
pub fn spare_sources(output: &Path, source: &Source) -> Result<(), Failure> {
    match source.paths().iter().any(|input| is_same_file(input, output)) {
        true => Err(Failure::Usage(format!("the output {} is a source file", output.display()))),
        false => Ok(()),
    }
}

#[derive(Clone, Copy, clap::ValueEnum)]
pub enum Opt {
    Speed,
    Size,
}

impl Opt {
    pub fn goal(self) -> Goal {
        match self {
            Self::Speed => Goal::Speed,
            Self::Size => Goal::Size,
        }
    }
}

#[derive(clap::Args)]
#[command(next_help_heading = "Compilation")]
pub struct CodeArgs {
    /// What native code is optimised for
    #[arg(long, value_name = "GOAL", default_value = "speed")]
    opt: Opt,
    /// Carry out each perm as written, on the data stack
    #[arg(long)]
    no_fuse: bool,
    /// Make no native code: every word is interpreted
    #[arg(long, conflicts_with_all = ["opt", "no_fuse"])]
    no_native: bool,
    /// Leave out the prompt, and all that the program cannot reach
    #[arg(long, conflicts_with = "runtime")]
    no_repl: bool,
    /// Refuse allocation outside `mark` and `release` (FROTH-Region-Strict)
    #[arg(long)]
    pub region_strict: bool,
    #[command(flatten)]
    pub runtime: RuntimeArgs,
}

#[derive(clap::Args)]
pub struct RuntimeArgs {
    /// A runtime that you built, with primitives of your own [default: the target's]
    #[arg(long = "runtime", id = "runtime", value_name = "ELF", value_hint = ValueHint::FilePath)]
    pub file: Option<PathBuf>,
}

impl RuntimeArgs {
    /// `target`, with the runtime that was asked for.
    pub fn apply(&self, target: &'static Target) -> anyhow::Result<&'static Target> {
        let Some(path) = &self.file else { return Ok(target) };
        let file = custom::read(path)
            .map_err(|cause| Failure::Usage(format!("cannot read {}: {cause}", path.display())))?;
        custom::target_with_runtime(target, file)
            .with_context(|| format!("cannot use {} as the runtime", path.display()))
    }
}

impl CodeArgs {
    pub fn native(&self) -> Option<Settings> {
        (!self.no_native).then_some(Settings { goal: self.opt.goal(), fuse: !self.no_fuse })
    }

    pub fn options(&self, target: &'static Target) -> anyhow::Result<Options> {
        let (target, native) = (self.runtime.apply(target)?, self.native());
        Ok(Options {
            native,
            region_strict: self.region_strict,
            prompt: !self.no_repl && target.can_have_prompt(),
            ..Options::new(target)
        })
    }

    /// Builds firmware, and shows the diagnostics.
    pub fn compile(
        &self,
        source: &Source,
        board: &Board,
        reporter: &Reporter,
    ) -> anyhow::Result<Build> {
        compile(source, board, &self.options(board.chip())?, reporter)
    }

    /// Builds for this computer, and shows the diagnostics.
    pub fn compile_for_host(
        &self,
        source: &Source,
        reporter: &Reporter,
    ) -> anyhow::Result<host::Image> {
        if self.no_repl {
            return Err(
                Failure::Usage("--no-repl is for boards: name one with --target".into()).into()
            );
        }
        if self.runtime.file.is_some() {
            return Err(
                Failure::Usage("--runtime is for boards: name one with --target".into()).into()
            );
        }
        let options = host::Options { native: self.native(), region_strict: self.region_strict };
        let image = reporter.accept(source, host::build(source, &options))?;
        reporter.diagnostics(source, &image.warnings);
        Ok(image)
    }
}

/// Builds firmware, and shows the diagnostics.
pub fn compile(
    source: &Source,
    board: &Board,
    options: &Options,
    reporter: &Reporter,
) -> anyhow::Result<Build> {
    let build = reporter.accept(source, crate::compile_for(board, source, options))?;
    reporter.diagnostics(source, &build.warnings);
    Ok(build)
}

#[derive(clap::Args)]
pub struct PortArgs {
    /// The board's console: a serial device or tcp://HOST:PORT [default: the only board on USB]
    #[arg(short, long, value_hint = ValueHint::FilePath)]
    pub port: Option<Port>,
}

#[derive(clap::Args)]
pub struct RouteArgs {
    #[command(flatten)]
    pub console: PortArgs,
    /// Where the board's UF2 drive gets mounted [default: search the mounted drives]
    #[arg(long, value_name = "FOLDER", value_hint = ValueHint::DirPath)]
    drive: Option<PathBuf>,
    /// The programmer that avrdude uses for an AVR [default: the board's boot loader, or usbasp]
    #[arg(long, value_name = "NAME")]
    programmer: Option<String>,
}

impl RouteArgs {
    pub fn route(&self) -> Route {
        Route {
            port: self.console.port.clone(),
            drive: self.drive.clone(),
            programmer: self.programmer.clone(),
        }
    }
}

pub fn parse_seconds(text: &str) -> Result<Duration, &'static str> {
    let seconds = text.parse().ok().filter(|&seconds| seconds > 0.0);
    seconds
        .and_then(|seconds| Duration::try_from_secs_f64(seconds).ok())
        .ok_or("expected a number of seconds above zero")
}
