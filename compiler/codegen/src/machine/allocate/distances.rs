//! Which values are live, and how many instructions lie before the next use of each.

use super::{Body, Operand, VReg};
use cranelift_entity::SecondaryMap;
use smallvec::SmallVec;

/// What an edge adds to the distance of the uses beyond it.
const BRANCH: u32 = 3;
pub const LOOP_EXIT: u32 = 1_000;
const COLD: u32 = 20_000;
/// What a use adds if it can do without a register of its own.
const PEEK: u32 = 12;
/// A constant is forgotten this far from its next use, which keeps the sets small.
const CONSTANT_REACH: u32 = 250;

/// Sorted by value.
pub type Live = Vec<(VReg, u32)>;

pub struct Distances {
    /// At the start of each block, with its parameters.
    pub live_in: Vec<Live>,
    /// For each operand of each instruction, where its value is next used. This counts on from the
    /// instruction's own index.
    pub next_uses: Vec<SmallVec<[Option<u32>; 3]>>,
}

impl Distances {
    pub fn new(body: &Body) -> Self {
        let next_uses =
            body.insts.iter().map(|inst| smallvec::smallvec![None; inst.operands.len()]);
        let mut this =
            Self { live_in: vec![Vec::new(); body.blocks.len()], next_uses: next_uses.collect() };
        let mut next = SecondaryMap::with_capacity(body.values);
        let mut stale = vec![true; body.blocks.len()];
        while stale.contains(&true) {
            for (number, block) in body.blocks.iter().enumerate().rev() {
                if std::mem::take(&mut stale[number]) && this.revise(body, number, &mut next) {
                    block.predecessors.iter().for_each(|&from| stale[from] = true);
                }
            }
        }
        this
    }

    pub fn at_start(&self, block: usize, value: VReg) -> Option<u32> {
        let live = &self.live_in[block];
        live.binary_search_by_key(&value, |&(value, _)| value).ok().map(|index| live[index].1)
    }

    /// A value may be listed more than once.
    pub fn live_out(&self, body: &Body, from: usize) -> impl Iterator<Item = (VReg, u32)> {
        let block = &body.blocks[from];
        block.successors.iter().flat_map(move |&to| {
            let leaves = |header| !body.loops_around(to).any(|other| other == header);
            let length = match () {
                () if body.blocks[to].cold && !block.cold => COLD,
                () if block.header.is_some_and(leaves) => LOOP_EXIT,
                () => BRANCH * (block.successors.len() as u32 - 1),
            };
            self.live_in[to].iter().map(move |&(value, distance)| {
                (body.before_edge(from, to, value), distance.saturating_add(length))
            })
        })
    }

    /// Works back through a block, and says whether its start changed. `next` is left empty.
    fn revise(
        &mut self,
        body: &Body,
        number: usize,
        next: &mut SecondaryMap<VReg, Option<u32>>,
    ) -> bool {
        let (insts, mut seen) = (body.blocks[number].insts.clone(), Vec::new());
        let mut note = |next: &mut SecondaryMap<VReg, Option<u32>>, value, at: u32| {
            seen.extend(next[value].is_none().then_some(value));
            next[value] = Some(next[value].map_or(at, |other| other.min(at)));
        };
        for (value, distance) in self.live_out(body, number) {
            if distance < CONSTANT_REACH || !body.is_constant(value) {
                note(next, value, distance.saturating_add(insts.end as u32));
            }
        }
        for index in insts.clone().rev() {
            let operands = &body.insts[index].operands;
            for (operand, next_use) in operands.iter().zip(&mut self.next_uses[index]) {
                *next_use = match (operand.read(), operand.written()) {
                    (Some(value), _) => next[value],
                    (_, value) => value.and_then(|value| next[value].take()),
                };
            }
            for operand in operands {
                let delay = if matches!(operand, Operand::Peek(_)) { PEEK } else { 0 };
                operand
                    .read()
                    .into_iter()
                    .for_each(|value| note(next, value, index as u32 + delay));
            }
        }
        let distance = |value| Some((value, next[value].take()? - insts.start as u32));
        let mut live: Live = seen.into_iter().filter_map(distance).collect();
        live.sort_unstable();
        let changed = live != self.live_in[number];
        self.live_in[number] = live;
        changed
    }
}
