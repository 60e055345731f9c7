//! The passes by name.

use super::{
    checks, clean_up, conditions, detours, loops, memory, promote, ranges, sink, strength,
    threading, tidy, unroll, versions,
};
use crate::ir::Function;
use crate::{Goal, Traits, clif};
use frothc_evaluate::program::Program;

/// How many instructions may be copied to save a branch, where code may grow.
const THREADING_ALLOWANCE: usize = 6;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(
    test,
    derive(strum::EnumIter, strum::IntoStaticStr),
    strum(serialize_all = "kebab-case")
)]
pub(super) enum Pass {
    Simplify,
    ForwardStores,
    Cranelift,
    ShortCircuit,
    HoistCommon,
    CountByIndex,
    NarrowRanges,
    ThreadJumps,
    UnrollWholly,
    PromoteVariables,
    RestartLoops,
    HoistInvariants,
    MergeChecks,
    RotateLoops,
    HoistChecks,
    VersionLoops,
    UnrollInGroups,
    ReduceStrength,
    RemoveDeadStores,
    TestForZero,
    Sink,
}

/// What a function is optimised for.
#[derive(Clone, Copy)]
pub(super) struct Aims<'a> {
    pub program: &'a Program,
    pub traits: &'a Traits,
    pub goal: Goal,
}

impl Pass {
    /// Runs it, if it suits the aims. Says whether it has left anything to tidy.
    pub fn run(self, function: &mut Function, Aims { program, traits, goal }: Aims) -> bool {
        let (is_fast, may_grow) = (goal == Goal::Speed, goal == Goal::Speed && traits.roomy);
        match self {
            Self::Simplify => {
                clean_up(function);
                true
            }
            Self::ForwardStores => memory::forward(function),
            Self::Cranelift => {
                if traits.cranelift
                    && let Some(mut rewritten) = clif::optimise(function)
                {
                    tidy(&mut rewritten, Some(program));
                    if clif::cost(&rewritten) <= clif::cost(function) {
                        *function = rewritten;
                    }
                }
                false
            }
            Self::ShortCircuit => conditions::short_circuit(function),
            Self::HoistCommon => conditions::hoist_common(function),
            Self::CountByIndex => loops::count_by_index(function),
            Self::NarrowRanges => ranges::narrow(function),
            Self::ThreadJumps => {
                threading::thread_jumps(function, if may_grow { THREADING_ALLOWANCE } else { 0 })
            }
            Self::UnrollWholly => may_grow && unroll::unroll_wholly(function),
            Self::PromoteVariables => promote::promote(function, traits),
            Self::RestartLoops => is_fast && detours::restart_loops(function),
            Self::HoistInvariants => loops::hoist_invariants(function, traits.registers),
            Self::MergeChecks => is_fast && conditions::merge_checks(function),
            Self::RotateLoops => is_fast && loops::rotate(function),
            Self::HoistChecks => checks::hoist(function),
            Self::VersionLoops => versions::version_loops(function, may_grow),
            Self::UnrollInGroups => may_grow && unroll::unroll_in_groups(function),
            Self::ReduceStrength => strength::reduce_strength(function, traits),
            Self::RemoveDeadStores => {
                !traits.interrupts_anywhere && memory::remove_dead_stores(function)
            }
            Self::TestForZero => ranges::narrow_and_test_for_zero(function),
            Self::Sink => {
                // Value numbering would undo it.
                sink::sink(function);
                false
            }
        }
    }
}
