//! What the back ends share: legalisation, register allocation, frames, block layout and assembly.
//!
//! A back end calls the passes of [`legalize`] that it needs, selects instructions into a
//! [`Selection`], turns the [`Allocated`] result into [`Chunk`]s with the [`frame`] that is planned
//! for them, and has [`assemble`] lay those out.

mod addresses;
mod allocate;
mod assembly;
mod constants;
mod exits;
pub mod frame;
mod islands;
mod layout;
pub mod legalize;
mod polls;
mod reciprocal;
mod schedule;
mod unroll;

pub use allocate::{
    Allocated, Location, Operand, PReg, PRegSet, Registers, Selection, Slot, Step, VReg,
};
pub use assembly::{Instruction, Literal, assemble};
pub use layout::{Chunk, Chunks, Flow};
pub use reciprocal::Reciprocal;
pub use unroll::{Unrolling, unroll};

use super::ir::{Function, Link};
use super::{Goal, Traits};
use froth_runtime::layout::Layout;
use froth_runtime::value::Addr;
use std::ops::Range;

pub trait Backend: Sync {
    fn traits(&self) -> Traits;

    fn compile(&self, function: Function, job: Job) -> Result<Code, Declined>;

    /// A back end to use in place of this one, if its calls do not reach across so much code.
    fn reaching_further(&self, _code_bytes: usize) -> Option<Box<dyn Backend>> {
        None
    }
}

/// The limit of the architecture that a function is past. It then stays interpreted.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Declined {
    #[error("it holds {needed} values on the machine stack at once, and there is room for {most}")]
    Frame { needed: usize, most: usize },
    #[error("its code is too long for this processor's jumps")]
    FarBranch,
}

#[derive(Clone, Copy)]
pub struct Job {
    pub layout: Layout,
    pub goal: Goal,
    /// Whether to fill in [`Code::listing`].
    pub list: bool,
}

/// One function, not yet placed.
#[derive(Clone, Debug, Default)]
pub struct Code {
    pub bytes: Vec<u8>,
    pub alignment: usize,
    pub relocations: Vec<Relocation>,
    /// The offsets of data among the instructions.
    pub pools: Vec<Range<usize>>,
    /// The offset and the text of each instruction.
    pub listing: Vec<(usize, String)>,
}

/// Completes the bytes that begin at an address, given the value of a [`Link`].
pub type Patch = fn(bytes: &mut [u8], at: Addr, value: usize);

#[derive(Clone, Copy, Debug)]
pub struct Relocation {
    pub offset: usize,
    pub link: Link,
    pub patch: Patch,
}

impl Code {
    /// Notes that the bytes about to be appended refer to `link`.
    pub fn refer_to(&mut self, link: Link, patch: Patch) {
        self.relocations.push(Relocation { offset: self.bytes.len(), link, patch });
    }
}
