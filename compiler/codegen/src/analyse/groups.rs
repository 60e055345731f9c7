//! Compiles an instance after all that it calls.
//!
//! Which those are comes out only as it is expanded. So it waits on a stack while they are compiled,
//! and if one of them turns out to need it, everything between the two becomes one group, whose
//! effects are found together, as a fixed point.

use super::attempt::{Attempted, attempt, summarise};
use crate::Goal;
use crate::build::Facts;
use crate::ir::FunctionId;
use crate::summary::{
    Context, Convention, Effect, Instance, Obstacle, Promise, Recursion, Summary,
};
use rustc_hash::FxHashSet;

/// Effects that have not settled after this many rounds never will.
const MAX_ROUNDS: usize = 16;
/// Recursion is inlined into itself this many levels deep, while the result stays this small.
const UNROLLING: usize = 2;
const MAX_UNROLLED_SIZE: usize = 64;

/// Whoever keeps the results.
pub trait Collector {
    /// `caller` is the instance that needs it, if any does.
    fn declare(&mut self, instance: &Instance, caller: Option<FunctionId>) -> FunctionId;
    fn define(&mut self, instance: &Instance, id: FunctionId, result: Option<Attempted>);
}

struct Member {
    instance: Instance,
    facts: Facts,
    /// What the others take it to be, so far.
    summary: Summary,
}

/// Instances that may call one another.
#[derive(Default)]
struct Group {
    members: Vec<Member>,
    /// What they need first, and which of them does.
    waiting: Vec<(Instance, FunctionId)>,
    rounds: usize,
}

pub fn compile(cx: &mut Context, wanted: &Instance, out: &mut impl Collector) {
    let (mut stack, mut started) = (Vec::<Group>::new(), FxHashSet::default());
    let mut next = Some((wanted.clone(), None));
    loop {
        match next {
            Some((instance, _)) if cx.summaries.contains_key(&instance) => {}
            Some((instance, caller)) if started.insert(instance.clone()) => {
                *cx.variants.entry(instance.quote).or_default() +=
                    usize::from(!instance.is_plain());
                let member = Member::new(out.declare(&instance, caller), instance);
                stack.push(Group { members: vec![member], ..Group::default() });
            }
            Some((instance, _)) => merge_down_to(&mut stack, &instance),
            None => {
                let Some(mut group) = stack.pop() else { return };
                match group.settle(cx) {
                    Some(results) => group.finish(cx, results, out),
                    None => stack.push(group),
                }
            }
        }
        next = stack
            .last_mut()
            .and_then(|group| group.waiting.pop())
            .map(|(it, caller)| (it, Some(caller)));
    }
}

fn merge_down_to(stack: &mut Vec<Group>, instance: &Instance) {
    let has_it = |group: &Group| group.members.iter().any(|member| member.instance == *instance);
    let level =
        stack.iter().rposition(has_it).expect("an instance that has been started is waiting");
    for group in stack.split_off(level + 1) {
        stack[level].members.extend(group.members);
        stack[level].waiting.extend(group.waiting);
    }
}

impl Member {
    /// The first guess is that it never returns.
    fn new(function: FunctionId, instance: Instance) -> Self {
        let convention = match instance.on_stacks {
            true => Convention::Stacks(Obstacle::Indirect),
            false => Convention::Registers(Effect::default()),
        };
        let promise = Promise { convention, exits: false, results: Vec::new() };
        let summary = Summary { promise, ..summarise(function, None, Recursion::Open) };
        Self { facts: Facts::of(&instance), instance, summary }
    }
}

impl Group {
    /// Gives `None` if it has to wait.
    fn settle(&mut self, cx: &mut Context) -> Option<Vec<Option<Attempted>>> {
        cx.summaries
            .extend(self.members.iter().map(|it| (it.instance.clone(), it.summary.clone())));
        loop {
            let Some((results, changed)) = self.round(cx) else {
                self.members.iter().for_each(|member| _ = cx.summaries.remove(&member.instance));
                return None;
            };
            let built = || results.iter().flatten().map(|result| &result.built);
            if !built().any(|built| built.calls_group)
                || !changed && !built().any(|built| built.grows)
            {
                return Some(results);
            }
            self.rounds += 1;
            for (member, result) in self.members.iter_mut().zip(results) {
                member.facts = member.facts.of_its_effect();
                // A tail call may use no stack, and only on the stacks can any call be made so.
                let grows = !changed && result.is_some_and(|result| result.built.grows);
                if grows || self.rounds >= MAX_ROUNDS {
                    member.facts.obstacle.get_or_insert(Obstacle::VaryingDepth);
                }
            }
        }
    }

    /// Also says whether any member's promise has changed.
    fn round(&mut self, cx: &mut Context) -> Option<(Vec<Option<Attempted>>, bool)> {
        let (mut results, mut changed) = (Vec::new(), false);
        for Member { instance, facts, summary } in &mut self.members {
            let has_failed = summary.promise.convention == Convention::Interpreted;
            let result = match if has_failed { Ok(None) } else { attempt(cx, instance, facts, 0) } {
                Ok(result) => result,
                Err(missing) => {
                    self.waiting.extend(missing.into_iter().rev().map(|it| (it, summary.function)));
                    return None;
                }
            };
            let new = summarise(summary.function, result.as_ref(), Recursion::Open);
            changed |= std::mem::replace(summary, new).promise != summary.promise;
            cx.summaries.insert(instance.clone(), summary.clone());
            results.push(result);
        }
        Some((results, changed))
    }

    fn finish(self, cx: &mut Context, results: Vec<Option<Attempted>>, out: &mut impl Collector) {
        let is_recursive = results.iter().flatten().any(|result| result.built.calls_group);
        let unrolled = |(member, result): (&Member, Option<Attempted>)| {
            result.map(|plain| if is_recursive { unroll(cx, member, plain) } else { plain })
        };
        let results: Vec<_> = self.members.iter().zip(results).map(unrolled).collect();
        let recursion = if is_recursive { Recursion::Settled } else { Recursion::None };
        for (Member { instance, summary, .. }, result) in self.members.into_iter().zip(results) {
            let function = summary.function;
            cx.summaries.insert(instance.clone(), summarise(function, result.as_ref(), recursion));
            out.define(&instance, function, result);
        }
    }
}

/// Inlines a small recursive word into itself, which saves most of its calls.
fn unroll(cx: &Context, member: &Member, plain: Attempted) -> Attempted {
    // A copy of another word's loop costs far more than the call that it saves.
    let fits = |result: &Attempted| {
        result.size() <= MAX_UNROLLED_SIZE && result.has_loops() == plain.has_loops()
    };
    if cx.settings.goal == Goal::Size || member.facts.obstacle.is_some() || !fits(&plain) {
        return plain;
    }
    let same =
        |result: &Attempted| result.promise() == member.summary.promise && !result.built.grows;
    let unrolled = |levels| {
        attempt(cx, &member.instance, &mut member.facts.clone(), levels)
            .ok()?
            .filter(fits)
            .filter(same)
    };
    (1..=UNROLLING).map_while(unrolled).last().unwrap_or(plain)
}
