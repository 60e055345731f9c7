//! Native patches: brings a running device up to date, and keeps it fast.
//!
//! ```text
//! survey -mirror-> the device's program -edit-> -plan, compile-> block -upload-> -switch->
//! ```
//!
//! Uploads go only to garbage, so nothing changes on the device until the one frame that switches.

mod block;
mod built;
mod edit;
mod fingerprint;
mod manifest;
mod mirror;
mod overlay;
mod pull;
mod remote;
mod replay;
mod rescue;
mod revision;
mod space;
mod spelling;
mod steps;
mod stored;
mod survey;
mod update;

pub use built::{Built, FirmwareError};
pub use pull::pull;
pub use remote::Remote;
pub use rescue::pull_at_prompt;
pub use steps::main_loop;
pub use update::Shortage;

use frothc_evaluate::program::Program;
use frothc_link::Options;
use frothc_syntax::diagnostic::Diagnostic;
use frothc_syntax::source::Source;
use frothc_targets::{Board, Target};
use manifest::Stamp;
use mirror::Cache;
use replay::Replay;
use update::{File, History, Update};

/// Only chips with 32-bit cells run code from RAM.
const CELL: usize = 4;
/// How often an update starts again, after a damaged frame or a change on the device.
const ATTEMPTS: usize = 4;

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error(transparent)]
    Io(#[from] std::io::Error),
    #[error(
        "the device runs other firmware: its build id is {device:08x}, and that of the ELF file is {file:08x}"
    )]
    WrongFirmware { device: usize, file: usize },
    #[error("the device's firmware takes no native patches")]
    Unsupported,
    #[error("the device stopped answering")]
    Silent,
    #[error("frames keep arriving damaged")]
    Damaged,
    #[error("the device keeps changing while the patch is made")]
    Changed,
    #[error("the device answered: {0}")]
    Refused(String),
    #[error("{0}, so nothing was changed")]
    Full(Shortage),
}

type Result<T> = std::result::Result<T, Error>;

/// What an update did.
#[derive(Debug, Default)]
pub struct Outcome {
    /// The slots that it changed.
    pub defined: Vec<String>,
    /// Those among them whose old definitions are in the middle of a loop.
    pub still_running: Vec<String>,
    /// The patch, if the device needed a new one.
    pub installed: Option<Installed>,
    /// Why the changes are interpreted, if they are.
    pub shortage: Option<Shortage>,
    /// How many top-level expressions it ran.
    pub steps_run: usize,
    /// About the top-level expressions that it could not run, or an edit that it held back.
    pub diagnostics: Vec<Diagnostic>,
}

#[derive(Debug)]
pub struct Installed {
    /// The words that run from the patch.
    pub words: Vec<String>,
    pub loops: usize,
    pub code_bytes: usize,
    pub arena_used: usize,
    pub arena_bytes: usize,
}

/// Patches the devices that run one firmware.
pub struct Patcher {
    built: Built,
    board: Board,
    /// The size of the arena, should the device have none yet. By default, a third of its free heap.
    pub arena_bytes: Option<usize>,
    /// Whether an edit that brings a call of an undefined word is refused, for the sake of a running program.
    pub holds_back_undefined: bool,
    cache: Cache,
    built_steps: Vec<Stamp>,
}

impl Patcher {
    /// For the firmware in an ELF file, and the board that it was built for.
    pub fn open(file: &[u8]) -> std::result::Result<Self, FirmwareError> {
        Built::parse_with_board(file).map(|(built, board)| Self { board, ..Self::new(built) })
    }

    /// For firmware that was built for a chip's usual board.
    pub fn new(built: Built) -> Self {
        let built_steps =
            steps::steps(&built.resident.program).iter().map(|step| step.stamp).collect();
        Self {
            board: Board::of_chip(built.resident.target),
            built,
            arena_bytes: None,
            holds_back_undefined: false,
            cache: Cache::default(),
            built_steps,
        }
    }

    pub fn target(&self) -> &'static Target {
        self.built.resident.target
    }

    /// What a file is to be [evaluated for](frothc_link::evaluate_for).
    pub fn board(&self) -> &Board {
        &self.board
    }

    /// What a file is to be evaluated with, before it is [sent](Self::send).
    pub fn options(&self) -> Options {
        let region_strict = self.built.resident.program.region_strict;
        Options { region_strict, ..Options::new(self.target()) }
    }

    /// Gives native code to all that the device interprets.
    pub fn promote(&mut self, remote: &mut Remote) -> Result<Outcome> {
        Ok(self.update(remote, None, None)?.0)
    }

    /// Makes the device's words those of `program`, and then runs its new top-level expressions.
    pub fn send(
        &mut self,
        remote: &mut Remote,
        source: &Source,
        program: &Program,
    ) -> Result<Outcome> {
        let order = &revision::order_of_names(source.text());
        let holds_back_undefined = self.holds_back_undefined;
        let file = File { program, order, holds_back_undefined, computed: None };
        let (mut outcome, history) = self.update(remote, Some(file), None)?;
        if !outcome.diagnostics.is_empty() {
            return Ok(outcome);
        }
        let Replay { done, computed } =
            replay::run(remote, source, program, history, &mut outcome)?;
        // The steps may have defined words, and the device must remember that they have run.
        if outcome.steps_run > 0 {
            let receipt = File { computed: Some(&computed), ..file };
            let (later, _) = self.update(remote, Some(receipt), Some(&done))?;
            outcome.installed = later.installed.or(outcome.installed);
            outcome.shortage = later.shortage;
        }
        // The previous patch is garbage now, and may have left room.
        if outcome.shortage.is_some() {
            match self.promote(remote) {
                Ok(later) => (outcome.installed, outcome.shortage) = (later.installed, None),
                Err(Error::Full(shortage)) => outcome.shortage = Some(shortage),
                Err(error) => return Err(error),
            }
        }
        Ok(outcome)
    }

    fn update(
        &mut self,
        remote: &mut Remote,
        file: Option<File>,
        steps: Option<&[Stamp]>,
    ) -> Result<(Outcome, History)> {
        let mut attempts = 1;
        loop {
            let Self { built, arena_bytes, cache, built_steps, .. } = self;
            let outcome = Update {
                remote,
                built,
                cache,
                arena_bytes: *arena_bytes,
                built_steps,
                file,
                steps,
            }
            .run();
            if outcome.is_err() {
                self.cache = Cache::default();
            }
            match outcome {
                Err(Error::Damaged | Error::Changed) if attempts < ATTEMPTS => attempts += 1,
                outcome => return outcome,
            }
        }
    }
}
