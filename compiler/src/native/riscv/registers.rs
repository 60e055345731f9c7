//! Which registers the allocator may use.

use super::inst::Reg;
use regalloc2::{MachineEnv, PReg, PRegSet, RegClass};

pub const ARGUMENTS: usize = 8;
/// The first [`COMPACT`] of these are those that compressed instructions can name.
pub const CALLER_SAVED: &[u8] = &[10, 11, 12, 13, 14, 15, 16, 17, 5, 6, 7, 28, 29, 30, 31];
pub const CALLEE_SAVED: &[u8] = &[8, 9, 18, 19, 20, 21, 22, 23, 24, 25, 26];
pub const ALL: usize = CALLER_SAVED.len() + CALLEE_SAVED.len();
const COMPACT: usize = 6;

pub fn physical(register: Reg) -> PReg {
    PReg::new(register.0.into(), RegClass::Int)
}

pub fn named(register: PReg) -> Reg {
    Reg(register.hw_enc() as u8)
}

pub fn argument(index: usize) -> PReg {
    physical(Reg(CALLER_SAVED[index]))
}

pub fn set_of(numbers: &[u8]) -> PRegSet {
    numbers.iter().map(|&number| physical(Reg(number))).collect()
}

/// The allocator spreads values over all the registers that it prefers. So a function with up to
/// `pressure` values at once is offered only compact ones, if that is enough.
pub fn for_pressure(pressure: usize) -> MachineEnv {
    /// What selection may need for constants and intermediate results.
    const TEMPORARIES: usize = 2;
    let preferred = (pressure + TEMPORARIES).clamp(COMPACT, CALLER_SAVED.len());
    let none = PRegSet::empty();
    MachineEnv {
        preferred_regs_by_class: [set_of(&CALLER_SAVED[..preferred]), none, none],
        non_preferred_regs_by_class: [set_of(CALLEE_SAVED), none, none],
        scratch_by_class: [None; 3],
        fixed_stack_slots: Vec::new(),
    }
}
