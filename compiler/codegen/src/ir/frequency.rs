//! A guess at how often each block runs.

use super::{BlockId, Cfg, Condition, ENTRY, End, Function};
use cranelift_entity::SecondaryMap;

const ITERATIONS: f32 = 8.0;
const SELDOM: f32 = 0.001;
/// Deeper nests count as no hotter, which keeps the sums finite.
const HOTTEST: f32 = 1e12;

pub struct Frequencies {
    /// Runs for each call of the function.
    pub blocks: SecondaryMap<BlockId, f32>,
    /// How likely the first edge of each block is.
    pub first_edge: SecondaryMap<BlockId, f32>,
}

impl Frequencies {
    pub fn new(function: &Function, cfg: &Cfg) -> Self {
        let depths = cfg.loop_depths();
        let (mut blocks, mut first_edge) = (SecondaryMap::new(), SecondaryMap::new());
        blocks[ENTRY] = 1.0;
        for &id in &cfg.order {
            let repeats = |&(from, _): &(BlockId, usize)| {
                cfg.is_back_edge(from, id) && function.blocks[from].cold == function.blocks[id].cold
            };
            if cfg.entries[id].iter().any(repeats) {
                blocks[id] = HOTTEST.min(blocks[id] * ITERATIONS);
            }
            let end = &function.blocks[id].end;
            first_edge[id] = match end {
                End::Branch(condition, _, edges) => {
                    let cold = edges.each_ref().map(|edge| function.blocks[edge.to].is_cold());
                    let leaves = edges.each_ref().map(|edge| depths[edge.to] < depths[id]);
                    match (cold, leaves, condition) {
                        ([true, false], ..) => SELDOM,
                        ([false, true], ..) => 1.0 - SELDOM,
                        (_, [true, false], _) => 1.0 / ITERATIONS,
                        (_, [false, true], _) => 1.0 - 1.0 / ITERATIONS,
                        (.., Condition::Equal) => 0.45,
                        (.., Condition::NotEqual) => 0.55,
                        _ => 0.5,
                    }
                }
                _ => 1.0,
            };
            for (edge, share) in end.edges().iter().zip([first_edge[id], 1.0 - first_edge[id]]) {
                if !cfg.is_back_edge(id, edge.to) {
                    blocks[edge.to] += blocks[id] * share;
                }
            }
        }
        Self { blocks, first_edge }
    }
}
