//! Loops in the one shape that the passes on them expect, and a walk over them in linear time.

use super::ranges::Ranges;
use super::{clean_up, ssa};
use crate::ir::{Binary, Block, BlockId, Cfg, Edge, End, Function, Inst, Loop, Op, Operand, Var};
use cranelift_entity::SecondaryMap;
use rustc_hash::{FxHashMap, FxHashSet};

/// A loop with one way in and one way back, which are both jumps. Each way out has its own block.
pub struct Shape {
    pub found: Loop,
    pub header: BlockId,
    pub preheader: BlockId,
    pub back: BlockId,
    /// How many loops deep the nest inside it is.
    pub height: usize,
}

/// What is known of a function before any loop of one height is changed.
pub struct Facts {
    pub ranges: Ranges,
    pub uses: SecondaryMap<Var, u32>,
    /// The variables that are another plus a constant.
    pub sums: SecondaryMap<Var, Option<(Var, usize)>>,
}

/// Gives every loop a [`Shape`].
pub fn canonicalise(function: &mut Function) {
    let cfg = Cfg::new(function);
    for &header in cfg.order.iter().filter(|&&block| cfg.is_header(block)) {
        let (backs, entries): (Vec<_>, Vec<_>) =
            cfg.entries[header].iter().partition(|&&(from, _)| cfg.is_back_edge(from, header));
        for ways in [backs, entries].into_iter().filter(|ways| ways.len() > 1) {
            let join = function.new_block();
            let count = function.blocks[header].params.len();
            let args = (0..count).map(|_| function.add_param(join).into()).collect();
            function.blocks[join].end = End::Jump(Edge { to: header, args });
            function.blocks[join].cold = ways.iter().all(|&(from, _)| function.blocks[from].cold);
            ways.into_iter().for_each(|way| function.edge_mut(way).to = join);
        }
    }
    function.split_branch_edges();
}

/// The loops of a canonical function, inner ones first, without those that seldom repeat.
pub fn shapes(function: &Function, cfg: &Cfg) -> Vec<Shape> {
    let mut heights: SecondaryMap<BlockId, usize> = SecondaryMap::new();
    let shape = |found: Loop| {
        let [(preheader, _), (back, _)] = cfg.entries[found.header][..] else { return None };
        if function.blocks[back].cold {
            return None;
        }
        let (header, height) = (found.header, found.blocks.iter().map(|&id| heights[id]).max()?);
        heights[header] = height + 1;
        Some(Shape { found, header, preheader, back, height })
    };
    cfg.loops().into_iter().filter_map(shape).collect()
}

/// Runs `pass` on each loop that it `suits`, in the lowest `heights` of each nest. Loops of one
/// height share no block, so one analysis serves them all. The pass need not keep to SSA form.
pub fn each_loop(
    function: &mut Function,
    heights: usize,
    suits: impl Fn(&Function, &Shape) -> bool,
    mut pass: impl FnMut(&mut Function, &Facts, &Shape) -> bool,
) -> bool {
    if !Cfg::new(function).has_loops() {
        return false;
    }
    let mut changed = false;
    for height in 0..heights {
        canonicalise(function);
        let mut loops = shapes(function, &Cfg::new(function));
        let is_last = loops.iter().all(|shape| shape.height <= height);
        loops.retain(|shape| shape.height == height && suits(function, shape));
        if !loops.is_empty() {
            let facts = Facts::new(function);
            if loops.iter().filter(|shape| pass(function, &facts, shape)).count() > 0 {
                ssa::restore(function);
                changed = true;
            }
        }
        if changed {
            super::tidy(function, None);
        }
        if is_last {
            break;
        }
    }
    clean_up(function);
    changed
}

impl Facts {
    fn new(function: &mut Function) -> Self {
        let mut sums = SecondaryMap::new();
        for inst in function.insts().filter(|inst| inst.op == Op::Binary(Binary::Add)) {
            if let [Operand::Var(base), Operand::Const(offset)] = inst.args[..] {
                sums[inst.results[0]] = Some((base, offset));
            }
        }
        Self { ranges: Ranges::new(function), uses: function.use_counts(), sums }
    }

    pub fn cfg(&self) -> &Cfg {
        &self.ranges.cfg
    }
}

impl Shape {
    pub fn contains(&self, block: BlockId) -> bool {
        self.found.contains(block)
    }

    pub fn hot<'a>(
        &'a self,
        function: &'a Function,
    ) -> impl DoubleEndedIterator<Item = (BlockId, &'a Block)> + Clone {
        let blocks = self.found.blocks.iter().map(|&id| (id, &function.blocks[id]));
        blocks.filter(|(_, block)| !block.cold)
    }

    pub fn hot_insts<'a>(&'a self, function: &'a Function) -> impl Iterator<Item = &'a Inst> {
        self.hot(function).flat_map(|(_, block)| &block.insts)
    }

    /// Whether its usual way calls anything.
    pub fn calls(&self, function: &Function) -> bool {
        self.hot_insts(function).any(|inst| inst.op.is_call())
    }

    /// Whether it has an ordinary way out besides the `latch`, as a search has.
    pub fn may_end_early(&self, function: &Function, latch: BlockId) -> bool {
        let is_exit = |edge: &Edge| !self.contains(edge.to) && !function.blocks[edge.to].is_cold();
        self.hot(function).any(|(id, block)| id != latch && block.end.edges().iter().any(is_exit))
    }

    /// Its instructions and branches, leaving out those of cold blocks.
    pub fn size(&self, function: &Function) -> usize {
        let branches = |block: &Block| usize::from(matches!(block.end, End::Branch(..)));
        self.hot(function).map(|(_, block)| block.insts.len() + branches(block)).sum()
    }

    pub fn defined(&self, function: &Function) -> FxHashSet<Var> {
        self.found.blocks.iter().flat_map(|&id| function.blocks[id].defined()).collect()
    }

    /// The most values that each hot block needs at once. One that only cold blocks or later code
    /// use does not count, since it can wait in memory.
    pub fn pressures(&self, function: &Function) -> FxHashMap<BlockId, usize> {
        let defined = self.defined(function);
        let used = self.hot(function).flat_map(|(_, block)| block.operands());
        let invariants: FxHashSet<Var> =
            used.filter_map(Operand::var).filter(|var| !defined.contains(var)).collect();
        let mut live_in: FxHashMap<BlockId, FxHashSet<Var>> = FxHashMap::default();
        let mut pressures = FxHashMap::default();
        // The second walk carries values round the inner loops.
        for _ in 0..=self.height.min(1) {
            for (id, block) in self.hot(function).rev() {
                let varying = |operand: Operand| operand.var().filter(|var| defined.contains(var));
                let onward = block.end.edges().iter().filter_map(|edge| live_in.get(&edge.to));
                let mut live: FxHashSet<Var> = onward.flatten().copied().collect();
                live.extend(block.end.operands().filter_map(varying));
                let mut most = live.len();
                for inst in block.insts.iter().rev() {
                    inst.results.iter().for_each(|var| _ = live.remove(var));
                    live.extend(inst.args.iter().copied().filter_map(varying));
                    most = most.max(live.len());
                }
                block.params.iter().for_each(|var| _ = live.remove(var));
                live_in.insert(id, live);
                pressures.insert(id, most + invariants.len());
            }
        }
        pressures
    }

    /// How many more values it could keep in `registers`. A call leaves it half of them.
    pub fn spare(&self, function: &Function, registers: usize) -> isize {
        let usable = if self.calls(function) { registers / 2 } else { registers };
        usable as isize - self.pressures(function).into_values().max().unwrap_or(0) as isize
    }
}

/// Whether a block ends by polling. Its first edge or its second is then the cold one.
pub fn polls(block: &Block) -> bool {
    let End::Branch(_, [Operand::Var(tested), _], _) = block.end else { return false };
    block.insts.iter().any(|inst| inst.op == Op::Poll && inst.results[0] == tested)
}
