//! The passes that suit any target. Each leaves the function valid, and takes linear time.
//!
//! | passes | what they do |
//! |---|---|
//! | [`simplify`], [`rules`], [`cleanup`] | algebra, value numbering and dead code, after every other pass |
//! | [`memory`] | forwards stores to loads, and drops stores that nothing can see |
//! | [`ranges`] | decides branches and checks from the interval of each value |
//! | [`conditions`], [`threading`] | make branches of flags, and skip those that an earlier one settles |
//! | [`promote`], [`detours`] | keep variables in registers through loops and their safe points |
//! | [`loops`] | rotates loops, and hoists what does not change in them |
//! | [`checks`], [`versions`] | settle the bounds checks of a loop before it starts |
//! | [`unroll`], [`bulk`] | unroll loops, and fill and copy bytes by the cell |
//! | [`strength`] | steps addresses and products, and drops the counters that this leaves idle |
//! | [`sink`] | moves what only side exits and rare arms need into them |
//!
//! [`nest`] gives loops one shape, [`evolution`] finds how their values change, and [`ssa`] lets a
//! pass copy blocks and assign to variables freely.

mod bulk;
mod checks;
mod cleanup;
mod conditions;
mod detours;
mod effects;
mod evolution;
mod interval;
mod linear;
mod loops;
mod memory;
mod nest;
mod promote;
mod ranges;
mod rules;
mod simplify;
mod sink;
mod ssa;
mod strength;
#[cfg(test)]
mod tests;
mod threading;
mod unroll;
mod versions;

pub use cleanup::{Aliases, clean_up};
pub use loops::{duplicate, preheader};
pub use ranges::Ranges;

use super::ir::Function;
use super::{Goal, Traits, clif};
use crate::program::Program;

/// Runs a pass, and in a debug build checks what it made.
#[track_caller]
pub fn run<T>(function: &mut Function, pass: impl FnOnce(&mut Function) -> T) -> T {
    let outcome = pass(function);
    debug_assert_eq!(function.verify(), Ok(()), "\n{function}");
    outcome
}

/// How many instructions may be copied to save a branch, where code may grow.
const THREADING_ALLOWANCE: usize = 6;

/// One round of threading brings the branches of the next together.
const MAX_THREADINGS: usize = 3;

/// The passes before Cranelift's.
pub fn prepare(function: &mut Function, program: &Program) {
    let tidy = |function: &mut Function| tidy(function, Some(program));
    run(function, clean_up);
    tidy(function);
    if run(function, memory::forward) {
        tidy(function);
    }
}

pub fn optimise(function: &mut Function, program: &Program, traits: &Traits, goal: Goal) {
    prepare(function, program);
    if traits.cranelift
        && let Some(mut rewritten) = clif::optimise(function)
    {
        tidy(&mut rewritten, Some(program));
        if clif::cost(&rewritten) <= clif::cost(function) {
            *function = rewritten;
        }
    }
    let mut apply = |pass: &dyn Fn(&mut Function) -> bool| {
        let changed = run(function, pass);
        if changed {
            tidy(function, Some(program));
        }
        changed
    };
    let (is_fast, may_grow) = (goal == Goal::Speed, goal == Goal::Speed && traits.roomy);
    let allowance = if may_grow { THREADING_ALLOWANCE } else { 0 };
    let thread_jumps = |function: &mut Function| threading::thread_jumps(function, allowance);
    let hoist_invariants =
        |function: &mut Function| loops::hoist_invariants(function, traits.registers);

    // Branches that are settled go first, and with them loops that are too short to keep.
    apply(&conditions::short_circuit);
    apply(&conditions::hoist_common);
    apply(&loops::count_by_index);
    apply(&ranges::narrow);
    for _ in 0..MAX_THREADINGS {
        if !apply(&thread_jumps) {
            break;
        }
        apply(&memory::forward);
        apply(&ranges::narrow);
    }
    if may_grow && apply(&unroll::unroll_wholly) {
        apply(&unroll::unroll_wholly);
        apply(&memory::forward);
        apply(&ranges::narrow);
    }

    // Then the variables of loops become values, of which more can be proved.
    if apply(&|function| promote::promote(function, traits)) {
        apply(&|function| is_fast && detours::restart_loops(function));
        apply(&memory::forward);
        apply(&hoist_invariants);
        apply(&ranges::narrow);
        apply(&thread_jumps);
    }
    apply(&hoist_invariants);
    apply(&|function| is_fast && conditions::merge_checks(function));
    if apply(&|function| is_fast && loops::rotate(function)) {
        apply(&hoist_invariants);
    }
    apply(&ranges::narrow);
    apply(&checks::hoist);
    apply(&|function| versions::version_loops(function, may_grow));

    // What is left of each loop is now put in its cheapest form.
    if may_grow && apply(&unroll::unroll_in_groups) {
        apply(&memory::forward);
    }
    apply(&|function| strength::reduce_strength(function, traits));
    apply(&hoist_invariants);
    apply(&|function| !traits.interrupts_anywhere && memory::remove_dead_stores(function));
    apply(&ranges::narrow_and_test_for_zero);
    run(function, sink::sink);
}

/// Simplifies until that opens up nothing more in the control flow.
pub fn tidy(function: &mut Function, program: Option<&Program>) {
    const MAX_ROUNDS: usize = 4;
    for _ in 0..MAX_ROUNDS {
        run(function, |function| simplify::simplify(function, program));
        if !run(function, clean_up) {
            break;
        }
    }
}
