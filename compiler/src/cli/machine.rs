//! What `--target` names: a chip, a board, a board's file or this computer.

use super::Failure;
use super::report::Reporter;
use crate::diagnostic::Diagnostic;
use crate::host;
use crate::source::Source;
use clap::builder::{PossibleValue, PossibleValuesParser, TypedValueParser};
use clap::error::{ContextKind, ContextValue};
use frothc_targets::board::BoardError;
use frothc_targets::{Board, Target};
use std::ffi::OsStr;
use std::path::{Path, PathBuf};

/// The value of `--target`. A file is read later, so that its errors are diagnostics like others.
#[derive(Clone)]
pub enum TargetArg {
    Name(String),
    File(PathBuf),
}

/// A board, or this computer.
pub enum Machine {
    Host,
    Board(Box<Board>),
}

impl Machine {
    /// The name that chooses between the versions of a bundled library.
    pub fn chip_name(&self) -> &'static str {
        match self {
            Self::Host => host::NAME,
            Self::Board(board) => board.chip().name,
        }
    }
}

impl TargetArg {
    pub fn machine(&self, reporter: &Reporter) -> anyhow::Result<Machine> {
        match self {
            Self::Name(name) if name == host::NAME => Ok(Machine::Host),
            _ => Ok(Machine::Board(Box::new(self.board(reporter)?))),
        }
    }

    pub fn board(&self, reporter: &Reporter) -> anyhow::Result<Board> {
        match self {
            Self::Name(name) => Board::by_name(name)
                .ok_or_else(|| Failure::Usage(format!("{name} is not a board")).into()),
            Self::File(path) => Board::load(path, |path| Ok(Source::read(path)?.text().to_owned()))
                .map_err(|error| report(&error, reporter).into()),
        }
    }

    pub fn file(&self) -> Option<&Path> {
        if let Self::File(path) = self { Some(path) } else { None }
    }
}

/// Adds the name of the target to a result, and that of its chip if it is a board.
pub fn with_target(mut json: serde_json::Value, board: &Board) -> serde_json::Value {
    json["target"] = board.name().into();
    if !board.is_chip() {
        json["chip"] = board.chip().name.into();
    }
    json
}

fn report(error: &BoardError, reporter: &Reporter) -> Failure {
    let Some(text) = &error.text else {
        return Failure::Usage(format!("cannot read {}: {}", error.file, error.message()));
    };
    let diagnostic =
        Diagnostic::error(error.message()).with_label(error.span().unwrap_or(0..0), "");
    let diagnostic = Diagnostic { help: error.help().map(str::to_owned), ..diagnostic };
    reporter.diagnostics(&Source::new(&error.file, text), &[diagnostic]);
    Failure::Reported
}

/// Takes one of the names, which help and completion list, or else a path.
#[derive(Clone)]
pub struct TargetParser(PossibleValuesParser);

impl TargetParser {
    pub fn boards() -> Self {
        Self(PossibleValuesParser::new(names()))
    }

    pub fn boards_and_host() -> Self {
        let host = PossibleValue::new(host::NAME).help(host::SUMMARY);
        Self(PossibleValuesParser::new(names().chain([host])))
    }
}

fn names() -> impl Iterator<Item = PossibleValue> {
    let chips = Target::all().map(|chip| (chip.name, chip.summary));
    let boards = Board::bundled().iter().map(|board| (board.name(), board.summary()));
    chips.chain(boards).map(|(name, summary)| PossibleValue::new(name).help(summary))
}

impl TypedValueParser for TargetParser {
    type Value = TargetArg;

    fn parse_ref(
        &self,
        command: &clap::Command,
        arg: Option<&clap::Arg>,
        value: &OsStr,
    ) -> Result<TargetArg, clap::Error> {
        if Board::is_path(Path::new(value)) {
            return Ok(TargetArg::File(value.into()));
        }
        self.0.parse_ref(command, arg, value).map(TargetArg::Name).map_err(|mut error| {
            let tip = "a board of your own is a file whose name ends in .toml".into();
            error.insert(ContextKind::Suggested, ContextValue::StyledStrs(vec![tip]));
            error
        })
    }

    fn possible_values(&self) -> Option<Box<dyn Iterator<Item = PossibleValue> + '_>> {
        self.0.possible_values()
    }
}
