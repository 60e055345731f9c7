//! Where the way into a block settles the branches that follow, gives that way a copy of the code
//! up to the last of them, without the branches.

use super::interval::Interval;
use super::ranges::Ranges;
use super::{clean_up, nest, ssa};
use crate::ir::{Block, BlockId, Condition, Edge, End, Function, Op, Operand, Var};
use rustc_hash::FxHashMap;

/// The most blocks that one way is followed through.
const MAX_BLOCKS: usize = 12;

/// What is known of the values that are defined along one way.
struct Way<'a> {
    ranges: &'a Ranges,
    from: BlockId,
    same: FxHashMap<Var, Operand>,
    within: FxHashMap<Var, Interval>,
}

/// `allowance` is how many instructions may be copied to save a branch.
pub fn thread_jumps(function: &mut Function, allowance: usize) -> bool {
    if function.blocks.values().filter(|it| matches!(it.end, End::Branch(..))).nth(1).is_none() {
        return false;
    }
    let ranges = Ranges::new(function);
    let joins = ranges.cfg.order.iter().map(|&id| &ranges.cfg.entries[id]);
    let ways = joins.filter(|entries| entries.len() > 1).flatten();
    let mut budget = function.insts().count() / 2 + 4 * allowance;
    let shortcuts: Vec<_> = ways
        .filter_map(|&way| Some((way, shortcut(function, &ranges, way, allowance, &mut budget)?)))
        .collect();
    let changed = !shortcuts.is_empty();
    for (way, block) in shortcuts {
        *function.edge_mut(way) = Edge::to(function.blocks.push(block));
    }
    if changed {
        ssa::restore(function);
    }
    clean_up(function);
    changed
}

fn shortcut(
    function: &Function,
    ranges: &Ranges,
    entry @ (from, _): (BlockId, usize),
    allowance: usize,
    budget: &mut usize,
) -> Option<Block> {
    let (cfg, cold) = (&ranges.cfg, function.blocks[from].cold);
    let mut way = Way { ranges, from, same: FxHashMap::default(), within: FxHashMap::default() };
    let (mut edge, mut insts, mut best) = (function.edge(entry), Vec::new(), None);
    let (mut copied, mut saved) = (0, 0);
    for _ in 0..MAX_BLOCKS {
        let block = &function.blocks[edge.to];
        // A second way into the middle of a loop would make the flow irreducible.
        if cfg.is_header(edge.to) || nest::polls(block) || block.insts.len() > 4 * allowance + 4 {
            break;
        }
        for (&param, &arg) in block.params.iter().zip(&edge.args) {
            way.same.insert(param, way.resolve(arg));
            insts.push(ssa::assign(param, arg));
        }
        for inst in &block.insts {
            let args: Vec<_> = inst.args.iter().map(|&arg| way.resolve(arg)).collect();
            copied += usize::from(!way.evaluate(function, inst.op, &args, &inst.results));
        }
        insts.extend(block.insts.iter().cloned());
        edge = match &block.end {
            End::Jump(onward) => onward,
            End::Branch(condition, [a, b], edges) => {
                let Some(holds) = way.decide(function, *condition, *a, *b) else { break };
                let onward = &edges[usize::from(!holds)];
                // A loop keeps its one test at the bottom.
                if matches!(&function.blocks[onward.to].end, End::Jump(back) if cfg.is_back_edge(onward.to, back.to))
                    && function.blocks[onward.to].insts.is_empty()
                    && cfg.entries[function.edge((onward.to, 0)).to].len() == 2
                {
                    break;
                }
                saved += 1;
                let allowed = if cold { 0 } else { (saved * allowance).min(*budget) };
                if copied <= allowed {
                    best = Some((insts.len(), onward, copied));
                }
                onward
            }
            _ => break,
        };
    }
    let (length, onward, copied) = best?;
    *budget -= copied;
    insts.truncate(length);
    Some(Block { params: Vec::new(), insts, end: End::Jump(onward.clone()), cold })
}

impl Way<'_> {
    fn resolve(&self, operand: Operand) -> Operand {
        operand.var().and_then(|var| self.same.get(&var).copied()).unwrap_or(operand)
    }

    fn local(&self, operand: Operand) -> Option<Interval> {
        self.within.get(&operand.var()?).copied()
    }

    fn range(&self, operand: Operand) -> Interval {
        self.local(operand).unwrap_or_else(|| self.ranges.at(self.from, operand))
    }

    fn decide(&self, function: &Function, test: Condition, a: Operand, b: Operand) -> Option<bool> {
        let (a, b) = (self.resolve(a), self.resolve(b));
        match self.local(a).or(self.local(b)) {
            None => self.ranges.decide(self.from, test, a, b),
            Some(_) => {
                test.decide(function.width, a, b).or(self.range(a).decide(test, self.range(b)))
            }
        }
    }

    /// Notes what an instruction gives, and says whether it takes no code on this way.
    fn evaluate(&mut self, function: &Function, op: Op, args: &[Operand], results: &[Var]) -> bool {
        let width = function.width;
        let same = match (op, args) {
            (Op::Select(test), &[a, b, x, y]) => {
                self.decide(function, test, a, b).map(|holds| if holds { x } else { y })
            }
            _ => op.fold(width, args),
        };
        if let Some(same) = same {
            self.same.insert(results[0], same);
            return true;
        }
        for &result in results {
            let range = match (op, args) {
                (Op::Binary(op), &[a, b]) => {
                    Interval::binary(op, width, self.range(a), self.range(b))
                }
                _ => self.ranges.anywhere(result.into()),
            };
            self.within.insert(result, range);
        }
        false
    }
}
