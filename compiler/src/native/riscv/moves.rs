//! Removes the moves that allocation leaves where it split a value's life.
//!
//! Any register will do as a source here, so an instruction can read the original in place of a
//! copy. Most copies are then unused.

use super::inst::{MOVE, Op, T0, T1};
use super::registers::{CALLER_SAVED, set_of};
use super::select::Selected;
use crate::native::ir::{BlockId, ENTRY, Function};
use crate::native::machine::{Allocated, Location, Step};
use cranelift_entity::SecondaryMap;
use regalloc2::{PReg, PRegSet};
use smallvec::smallvec;

type Line = Step<Selected>;

/// For each register, another that is known to hold the same value and to have had it first.
type Originals = [Option<PReg>; 32];

pub fn remove_moves(function: &Function, allocated: &mut Allocated<Selected>) {
    for step in allocated.blocks.iter_mut().flat_map(|(_, steps)| steps) {
        if let Step::Move { to: Location::Register(to), from: Location::Register(from) } = *step {
            *step = Step::Op(Selected::Plain(MOVE), smallvec![to, from]);
        }
    }
    read_originals(function, allocated);
    let live_out = liveness(function, allocated);
    for (id, steps) in &mut allocated.blocks {
        drop_unused(steps, live_out[*id]);
    }
}

fn as_move(step: &Line) -> Option<(PReg, PReg)> {
    match step {
        Step::Op(Selected::Plain(MOVE), registers) => Some((registers[0], registers[1])),
        _ => None,
    }
}

/// The registers that `step` writes and reads by its own choice, which another could replace.
fn chosen(step: &mut Line) -> (Option<&mut PReg>, &mut [PReg]) {
    match step {
        Step::Move { to: Location::Register(to), .. } => (Some(to), &mut []),
        Step::Move { from: Location::Register(from), .. } => (None, std::slice::from_mut(from)),
        Step::Op(Selected::Plain(Op::Store(..)) | Selected::Branch(_), sources) => (None, sources),
        Step::Op(Selected::Plain(_), registers) => {
            let (result, sources) = registers.split_at_mut(1);
            (result.first_mut(), sources)
        }
        _ => (None, &mut []),
    }
}

/// All the registers that `step` may write, and all that it may read.
fn effects(step: &mut Line) -> (PRegSet, PRegSet) {
    match step {
        Step::Op(Selected::Attend, fixed) => {
            (set_of(&[T0.0, T1.0]), fixed.iter().copied().collect())
        }
        Step::Op(Selected::Call(_) | Selected::CallRegister, fixed) => {
            (set_of(CALLER_SAVED), fixed.iter().copied().collect())
        }
        Step::Op(Selected::Return | Selected::TailCall(_), fixed) => {
            (PRegSet::empty(), fixed.iter().copied().collect())
        }
        _ => {
            let (result, sources) = chosen(step);
            (result.into_iter().map(|result| *result).collect(), sources.iter().copied().collect())
        }
    }
}

fn follow(originals: &mut Originals, step: &mut Line) {
    let original = |register: PReg| originals[register.hw_enc()].unwrap_or(register);
    let copied = as_move(step).map(|(to, from)| (to, original(from), original(to)));
    if copied.is_some_and(|(_, new, old)| new == old) {
        return;
    }
    for written in effects(step).0 {
        originals[written.hw_enc()] = None;
        originals
            .iter_mut()
            .for_each(|original| _ = original.take_if(|original| *original == written));
    }
    if let Some((to, from, _)) = copied {
        originals[to.hw_enc()] = Some(from);
    }
}

fn read_originals(function: &Function, allocated: &mut Allocated<Selected>) {
    // What is known at the start of a block only ever shrinks, so this ends.
    let mut at_start: SecondaryMap<BlockId, Option<Originals>> = SecondaryMap::new();
    at_start[ENTRY] = Some([None; _]);
    let mut changed = true;
    while std::mem::take(&mut changed) {
        for (id, steps) in &mut allocated.blocks {
            let mut originals = at_start[*id].unwrap_or_default();
            steps.iter_mut().for_each(|step| follow(&mut originals, step));
            for edge in function.blocks[*id].end.edges() {
                let before = at_start[edge.to].unwrap_or(originals);
                let shared = std::array::from_fn(|index| {
                    before[index].filter(|_| before[index] == originals[index])
                });
                changed |= at_start[edge.to].replace(shared) != Some(shared);
            }
        }
    }
    for (id, steps) in &mut allocated.blocks {
        let mut originals = at_start[*id].unwrap_or_default();
        steps.retain_mut(|step| {
            let original = |register: PReg| originals[register.hw_enc()].unwrap_or(register);
            chosen(step).1.iter_mut().for_each(|source| *source = original(*source));
            let is_idle = as_move(step).is_some_and(|(to, from)| original(to) == from);
            follow(&mut originals, step);
            !is_idle
        });
    }
}

/// Takes `live` from after `step` to before it. False means that it is a move that nothing needs.
fn step_back(live: &mut PRegSet, step: &mut Line) -> bool {
    if as_move(step).is_some_and(|(to, _)| !live.contains(to)) {
        return false;
    }
    let (written, read) = effects(step);
    live.intersect_from(written.invert());
    live.union_from(read);
    true
}

/// The registers whose values are needed after each block.
fn liveness(
    function: &Function,
    allocated: &mut Allocated<Selected>,
) -> SecondaryMap<BlockId, PRegSet> {
    let [mut live_in, mut live_out] = [(); 2].map(|()| SecondaryMap::<_, PRegSet>::new());
    let mut changed = true;
    while std::mem::take(&mut changed) {
        for (id, steps) in allocated.blocks.iter_mut().rev() {
            for edge in function.blocks[*id].end.edges() {
                live_out[*id].union_from(live_in[edge.to]);
            }
            let mut live = live_out[*id];
            steps.iter_mut().rev().for_each(|step| _ = step_back(&mut live, step));
            changed |= std::mem::replace(&mut live_in[*id], live) != live;
        }
    }
    live_out
}

/// Also has a result that is only moved elsewhere written there in the first place.
fn drop_unused(steps: &mut Vec<Line>, mut live: PRegSet) {
    let mut kept = Vec::with_capacity(steps.len());
    while let Some(mut step) = steps.pop() {
        if let Some((to, from)) = as_move(&step)
            && live.contains(to)
            && !live.contains(from)
            && let Some((Some(result), _)) = steps.last_mut().map(chosen)
            && *result == from
        {
            *result = to;
        } else if step_back(&mut live, &mut step) {
            kept.push(step);
        }
    }
    steps.extend(kept.into_iter().rev());
}
