//! The parts of the runtime that a firmware may leave out.

/// Using a part that was left out is ERR.FEATURE.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Part {
    /// Reading Named frames, and the inference of effects. Frames compiled on the host still run.
    Named,
    /// Reading `k[ ]`, and `kind`. Contracts compiled on the host are still checked.
    Checked,
    /// `mark` and `release`.
    Region,
    /// `gpio.on` and `every`, and the safe points at which anything else runs.
    Events,
    /// `n>s`, `n>hexs`, `s.concat` and `s.keep`.
    Strings,
    /// Snapshots that outlive a rebuild, and `restore` and `wipe` from inside a running word.
    Migration,
    /// Link mode.
    Link,
    /// Native patches, which come over link mode.
    Patches,
    /// Cursor keys and history. Backspace is always there.
    Editor,
    /// `verbose`, `step`, `desugar`, the lines for tools, and `last-error`.
    Trace,
    /// `info` and `slot-info`.
    Reports,
    /// The sentence that explains an error. Its name, and the word at fault, are always there.
    Explanations,
    /// The reader and the prompt, and interrupts from the console.
    Prompt,
    /// The interpreter. Without it, all that runs is native code.
    Interpreter,
}

impl Part {
    pub const ALL: &[Self] = &[
        Self::Named,
        Self::Checked,
        Self::Region,
        Self::Events,
        Self::Strings,
        Self::Migration,
        Self::Link,
        Self::Patches,
        Self::Editor,
        Self::Trace,
        Self::Reports,
        Self::Explanations,
        Self::Prompt,
        Self::Interpreter,
    ];

    /// What a user would miss.
    pub const fn description(self) -> &'static str {
        match self {
            Self::Named => "FROTH-Named",
            Self::Checked => "FROTH-Checked",
            Self::Region => "FROTH-Region",
            Self::Events => "events",
            Self::Strings => "n>s and s.concat",
            Self::Migration => "snapshots that outlive a rebuild",
            Self::Link => "link mode",
            Self::Patches => "native patches",
            Self::Editor => "line history",
            Self::Trace => "tracing and last-error",
            Self::Reports => "info and slot-info",
            Self::Explanations => "explanations of errors",
            Self::Prompt => "the prompt",
            Self::Interpreter => "the interpreter",
        }
    }
}

/// A set of [`Part`]s.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Parts(u16);

impl Parts {
    pub const NONE: Self = Self(0);

    /// What the crate's features leave out.
    pub(crate) const NOT_BUILT: Self = {
        use Part::*;
        let prompt = Self::NONE.with(Prompt).with(Named).with(Link).with(Patches).with(Editor);
        match (cfg!(feature = "no-prompt"), cfg!(feature = "no-interpreter")) {
            _ if cfg!(feature = "pieces") => prompt.with(Trace).with(Interpreter),
            (_, true) => prompt.with(Trace).with(Interpreter).with(Events),
            (true, _) => prompt.with(Trace),
            _ => Self::NONE,
        }
    };

    pub const fn with(self, part: Part) -> Self {
        Self(self.0 | 1 << part as u16)
    }

    pub const fn without(self, part: Part) -> Self {
        Self(self.0 & !(1 << part as u16))
    }

    #[inline(always)]
    pub const fn contains(self, part: Part) -> bool {
        self.0 >> part as u16 & 1 == 1
    }

    pub fn iter(self) -> impl Iterator<Item = Part> {
        Part::ALL.iter().copied().filter(move |&part| self.contains(part))
    }
}
