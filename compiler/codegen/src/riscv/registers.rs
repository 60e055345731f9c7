//! Which registers the allocator may use.

use super::inst::Reg;
use crate::machine::{PReg, PRegSet, Registers};

pub const ARGUMENTS: usize = 8;
/// The first six of these are those that compressed instructions can name.
pub const CALLER_SAVED: &[u8] = &[10, 11, 12, 13, 14, 15, 16, 17, 5, 6, 7, 28, 29, 30, 31];
pub const CALLEE_SAVED: &[u8] = &[8, 9, 18, 19, 20, 21, 22, 23, 24, 25, 26];
pub const ALL: usize = CALLER_SAVED.len() + CALLEE_SAVED.len();

pub fn physical(register: Reg) -> PReg {
    PReg(register.0)
}

pub fn named(register: PReg) -> Reg {
    Reg(register.0)
}

pub fn argument(index: usize) -> PReg {
    physical(Reg(CALLER_SAVED[index]))
}

pub fn set_of(numbers: &[u8]) -> PRegSet {
    numbers.iter().map(|&number| physical(Reg(number))).collect()
}

pub fn all() -> Registers {
    let order = CALLER_SAVED.iter().chain(CALLEE_SAVED).map(|&number| PReg(number)).collect();
    Registers { order, callee_saved: set_of(CALLEE_SAVED), spare: Vec::new() }
}
