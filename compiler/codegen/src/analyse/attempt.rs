//! Expands and builds one instance, until no guess is wrong.

use crate::build::{Built, Facts, build};
use crate::expand::{Expansion, expand};
use crate::ir::FunctionId;
use crate::summary::{Context, Convention, Instance, Promise, Recursion, Stop, Summary};
use crate::tree::{self, Node};

/// How many times a large instance is tried before it gives up guessing, and how many tokens the
/// attempts on a small one may visit.
const MAX_TRIES: usize = 48;
const MAX_WORK: usize = 200_000;

pub struct Attempted {
    pub expansion: Expansion,
    pub perms_fused: usize,
    pub built: Built,
}

/// Gives `None` for an instance that does not settle even without guesses. An error lists the
/// instances that must be compiled first.
pub fn attempt(
    cx: &Context,
    instance: &Instance,
    facts: &mut Facts,
    unrolling: usize,
) -> Result<Option<Attempted>, Vec<Instance>> {
    let mut tries = 0;
    loop {
        let expansion = expand(cx, instance, &facts.treatments, unrolling)?;
        let mut nodes = expansion.nodes.clone();
        let perms_fused =
            if cx.settings.fuse { tree::fuse(&mut nodes) } else { tree::count_perms(&nodes) };
        let most_tries = MAX_TRIES.max(MAX_WORK / (expansion.work + 1)).min(50 * MAX_TRIES);
        loop {
            tries += 1;
            if tries > 8 * most_tries {
                return Ok(None);
            }
            if tries > most_tries {
                facts.give_up_hope();
            }
            match build(cx, instance, &nodes, facts) {
                Ok(built) => return Ok(Some(Attempted { expansion, perms_fused, built })),
                Err(Stop::Retry) => {}
                Err(Stop::Treat(site, treatment)) => {
                    facts.treatments.insert(site, treatment);
                    break;
                }
            }
        }
    }
}

impl Attempted {
    pub fn size(&self) -> usize {
        tree::size(&self.expansion.nodes)
    }

    pub fn promise(&self) -> Promise {
        let convention = self.built.convention.clone();
        let outputs =
            convention.effect().and_then(|effect| effect.outputs.as_ref()).map_or(0, Vec::len);
        let result = |depth| self.expansion.results.get(depth).cloned().unwrap_or_default();
        let exits = self.built.exits || convention.effect().is_none();
        Promise { convention, exits, results: (0..outputs).rev().map(result).collect() }
    }

    pub fn has_loops(&self) -> bool {
        tree::count(&self.expansion.nodes, &|node| {
            matches!(node, Node::While(..) | Node::Times(..))
        }) > 0
    }
}

pub fn summarise(
    function: FunctionId,
    result: Option<&Attempted>,
    recursion: Recursion,
) -> Summary {
    let failed = Promise { convention: Convention::Interpreted, exits: true, results: Vec::new() };
    Summary {
        function,
        recursion,
        promise: result.map_or(failed, Attempted::promise),
        size: result.map_or(0, Attempted::size),
        work: result.map_or(0, |result| result.expansion.work),
        has_loops: result.is_some_and(Attempted::has_loops),
        time: result.map(|result| result.expansion.time).unwrap_or_default(),
    }
}
