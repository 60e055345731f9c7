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
mod pass;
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
use super::{Goal, Traits};
use frothc_evaluate::program::Program;
use pass::{Aims, Pass};

/// Runs a pass, and in a debug build checks what it made.
#[track_caller]
pub fn run<T>(function: &mut Function, pass: impl FnOnce(&mut Function) -> T) -> T {
    let outcome = pass(function);
    debug_assert_eq!(function.verify(), Ok(()), "\n{function}");
    outcome
}

/// One round of threading brings the branches of the next together.
const MAX_THREADINGS: usize = 3;

/// Runs the passes before Cranelift's.
pub fn prepare(function: &mut Function, program: &Program, traits: &Traits, goal: Goal) {
    preparation(&mut |pass| apply(pass, function, Aims { program, traits, goal }));
}

pub fn optimise(function: &mut Function, program: &Program, traits: &Traits, goal: Goal) {
    pipeline(&mut |pass| apply(pass, function, Aims { program, traits, goal }));
}

/// Runs a pass and tidies after it. Says whether it has opened up more work.
fn apply(pass: Pass, function: &mut Function, aims: Aims) -> bool {
    let changed = run(function, |function| pass.run(function, aims));
    if changed {
        tidy(function, Some(aims.program));
    }
    changed
}

fn preparation(apply: &mut impl FnMut(Pass) -> bool) {
    apply(Pass::Simplify);
    apply(Pass::ForwardStores);
}

fn pipeline(apply: &mut impl FnMut(Pass) -> bool) {
    use Pass::*;
    preparation(apply);
    apply(Cranelift);

    // Branches that are settled go first, and with them loops that are too short to keep.
    apply(ShortCircuit);
    apply(HoistCommon);
    apply(CountByIndex);
    apply(NarrowRanges);
    for _ in 0..MAX_THREADINGS {
        if !apply(ThreadJumps) {
            break;
        }
        apply(ForwardStores);
        apply(NarrowRanges);
    }
    if apply(UnrollWholly) {
        apply(UnrollWholly);
        apply(ForwardStores);
        apply(NarrowRanges);
    }

    // Then the variables of loops become values, of which more can be proved.
    if apply(PromoteVariables) {
        apply(RestartLoops);
        apply(ForwardStores);
        apply(HoistInvariants);
        apply(NarrowRanges);
        apply(ThreadJumps);
    }
    apply(HoistInvariants);
    apply(MergeChecks);
    if apply(RotateLoops) {
        apply(HoistInvariants);
    }
    apply(NarrowRanges);
    apply(HoistChecks);
    apply(VersionLoops);

    // What is left of each loop is now put in its cheapest form.
    if apply(UnrollInGroups) {
        apply(ForwardStores);
    }
    apply(ReduceStrength);
    apply(HoistInvariants);
    apply(RemoveDeadStores);
    apply(TestForZero);
    apply(Sink);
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
