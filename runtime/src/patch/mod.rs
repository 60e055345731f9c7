//! Native patches: quotations and code that a host compiles for the running machine.
//!
//! They live in the *arena*, a run of objects that is taken from the far end of the heap when the
//! first patch comes. The host lays it out and decides what in it is garbage. The machine only
//! keeps the units of the current patch switched off while what they assume is false.
//!
//! There is one assumption about each slot. Where a patch needs another than the base layer's, the
//! slot is [`Flags::REBASED`], and the units of the base layer that rely on it are off.

mod request;
mod units;
pub mod wire;

use crate::slot::Flags;
use crate::value::Class;

/// In [`QuoteField::Unit`](crate::object::QuoteField::Unit): no unit, but a patch may bring one.
/// It keeps the fast path out of the quotation.
pub const ASK_THE_PATCH: usize = 1;

/// The class of an object that fills unused room in the arena.
pub const VACANT: Class = Class::Released;

/// The cells that the arena begins with. Its objects follow.
#[derive(Clone, Copy)]
pub enum Arena {
    End,
    /// The object that holds the current patch, or null.
    Patch,
    /// The bounds of its [`Listed`] units.
    Units,
    UnitsEnd,
    /// The bounds of its [`Rebased`] slots.
    Rebased,
    RebasedEnd,
    /// The highest [`Listed::Reach`] that has not been freed.
    Reach,
}

pub const ARENA_CELLS: usize = Arena::Reach as usize + 1;

/// The cells that list a unit of a patch.
#[derive(Clone, Copy)]
pub enum Listed {
    /// Not zero while it is switched off.
    Off,
    /// Null once it is off for good.
    Quote,
    Descriptor,
    /// The highest object of the heap that it relies on, or else where the heap starts.
    Reach,
    /// For a loop: whether the interpreter's last turn of it went to this unit.
    Tried,
    /// If the quotation is the rest of a running loop: the first half of that loop's state.
    LoopFirst,
    LoopSecond,
}

pub const LISTED_CELLS: usize = Listed::LoopSecond as usize + 1;

/// What a patch assumes of a slot. It begins like a slot record.
#[derive(Clone, Copy)]
pub enum Rebased {
    Bits,
    Tag,
    Contract,
    Slot,
}

pub const REBASED_CELLS: usize = Rebased::Slot as usize + 1;

/// The flags of a slot that say what native code assumes of it.
pub const ASSUMPTIONS: Flags = Flags::CONSTANT
    .with(Flags::VARIABLE)
    .with(Flags::FIXED_TAG)
    .with(Flags::ANY_CLASS)
    .with(Flags::REBASED);
