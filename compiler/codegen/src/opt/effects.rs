//! What each instruction means for the variables and elements of the program.

use crate::ir::{Op, Region, Request};
use froth_runtime::native::Service;

/// Whether every earlier store must have been done by the time that it runs.
pub fn observes(op: Op) -> bool {
    match op {
        Op::Load(place) | Op::Store(place) => {
            matches!(place.region, Region::Device | Region::Slots)
        }
        _ => op.is_call(),
    }
}

/// Whether it may write a variable other than by a store to its known address.
pub fn changes_variables(op: Op) -> bool {
    use Service::{Get, Reserve, Take, Throw, TryTake};
    match op {
        Op::Store(place) => place.region == Region::Slots,
        Op::Service(Request::Leaf(word)) => !word.signature().is_leaf(),
        Op::Service(Request::Service(Throw | Take | TryTake | Reserve | Get)) => false,
        _ => op.is_call(),
    }
}

/// Whether it may write an element other than by a store to one.
pub fn changes_elements(op: Op) -> bool {
    match op {
        // The program can take the address of a buffer, and hand it to a peripheral.
        Op::Load(place) => place.region == Region::Device,
        // Moving the top of the heap gives the room of one object to another.
        Op::Store(place) => matches!(place.region, Region::Device | Region::Registers),
        _ => op.is_call(),
    }
}
