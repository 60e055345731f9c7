//! From a frozen program to machine code.

pub mod ir;

use crate::firmware::{RuntimeElf, RuntimeElfError, Symbol};
use crate::program::Program;
use froth_runtime::native::UnitId;
use froth_runtime::slot::Flags;
use froth_runtime::value::{Addr, SlotId, Tag};
use frothc_targets::Target;
use std::collections::BTreeMap;
use std::ops::Range;

/// What the optimiser favours.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Goal {
    #[default]
    Speed,
    Size,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Settings {
    pub goal: Goal,
    /// False carries out each perm as written, on the data stack.
    pub fuse: bool,
}

impl Default for Settings {
    fn default() -> Self {
        Self { goal: Goal::Speed, fuse: true }
    }
}

/// The native code of a program, and what the base layer must say about it.
#[derive(Clone, Debug, Default)]
pub struct NativeCode {
    /// The instructions, then the tables of their side exits.
    pub bytes: Vec<u8>,
    /// Where the instructions lie.
    pub code: Range<Addr>,
    /// In the order of their [`UnitId`]s, callees first.
    pub units: Vec<Unit>,
    /// What the code assumes about slots, as flags to add to their records.
    pub assumptions: BTreeMap<SlotId, Flags>,
    pub symbols: Vec<Symbol>,
    pub literal_pools: Vec<Range<Addr>>,
}

/// The native code of one quotation.
#[derive(Clone, Debug)]
pub struct Unit {
    pub quote: Addr,
    /// The word that it defines or lies in.
    pub name: String,
    pub entry: Addr,
    pub inputs: Vec<Tag>,
    pub outputs: Vec<Tag>,
    /// The slots that it assumes.
    pub slots: Vec<SlotId>,
    pub callees: Vec<UnitId>,
    pub code_bytes: usize,
    /// The size of the tables of its side exits.
    pub table_bytes: usize,
    /// The perms in it and in all that it inlined, as written and once fused.
    pub perms_written: usize,
    pub perms_fused: usize,
}

/// Compiles every quotation worth compiling, to run at the 8-aligned address `origin`.
pub fn compile(
    _program: &Program,
    _target: &Target,
    _runtime: &RuntimeElf,
    origin: Addr,
    _settings: Settings,
) -> Result<NativeCode, RuntimeElfError> {
    Ok(NativeCode { code: origin..origin, ..NativeCode::default() })
}
