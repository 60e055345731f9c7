//! Groups values that flow into one another and are never live at once, such as those that a
//! loop's counter takes. A web shares one slot, and tries to share one register.

use super::distances::Distances;
use super::spans::Spans;
use super::{Body, Operand, PReg, PRegSet, VReg};
use cranelift_entity::{EntityRef, SecondaryMap};
use rustc_hash::FxHashMap;

/// What is known of a value, or of a whole web.
#[derive(Clone, Copy, Default)]
pub struct Wishes {
    /// What the calls that it lives across change, other than cold ones.
    pub clobbered: PRegSet,
    /// Where a call or a return wants it.
    pub fixed: Option<PReg>,
}

pub struct Webs {
    /// The value that stands for the web of each.
    leaders: Vec<VReg>,
    pub of_value: SecondaryMap<VReg, Wishes>,
    pub of_web: SecondaryMap<VReg, Wishes>,
    /// The instructions that read or write each web, outside cold blocks.
    mentions: SecondaryMap<VReg, Vec<usize>>,
    /// The last such instruction for each value.
    pub last_mention: SecondaryMap<VReg, usize>,
    /// The block that defines each value.
    pub born: SecondaryMap<VReg, usize>,
}

impl Webs {
    pub fn new(body: &Body, distances: &Distances) -> Self {
        let mut this = Self {
            leaders: (0..body.values).map(VReg::new).collect(),
            of_value: SecondaryMap::new(),
            of_web: SecondaryMap::new(),
            mentions: SecondaryMap::new(),
            last_mention: SecondaryMap::new(),
            born: SecondaryMap::new(),
        };
        let mut spans = this.measure(body, distances);
        for (_, a, b) in flows(body) {
            let (a, b) = (this.find(a), this.find(b));
            if a != b && !spans[a].overlap(&spans[b]) {
                let joined = std::mem::take(&mut spans[b]);
                spans[a].absorb(joined);
                this.leaders[b.index()] = a;
            }
        }
        for value in (0..body.values).map(VReg::new) {
            let (leader, own) = (this.find(value), this.of_value[value]);
            this.leaders[value.index()] = leader;
            let web = &mut this.of_web[leader];
            *web =
                Wishes { clobbered: web.clobbered | own.clobbered, fixed: web.fixed.or(own.fixed) };
        }
        for block in body.blocks.iter().filter(|block| !block.cold) {
            for index in block.insts.clone() {
                let operands = body.insts[index].operands.iter();
                let args = block.jump_args.iter().copied().filter(|_| index + 1 == block.insts.end);
                for value in operands.filter_map(|it| it.read().or(it.written())).chain(args) {
                    this.mentions[this.leaders[value.index()]].push(index);
                    this.last_mention[value] = index;
                }
            }
        }
        this
    }

    pub fn of(&self, value: VReg) -> VReg {
        self.leaders[value.index()]
    }

    /// The first instruction after `index` that reads or writes the web of `value`.
    pub fn next_mention(&self, value: VReg, index: usize) -> Option<usize> {
        let mentions = &self.mentions[self.of(value)];
        mentions.get(mentions.partition_point(|&at| at <= index)).copied()
    }

    fn find(&mut self, mut value: VReg) -> VReg {
        while self.of(value) != value {
            self.leaders[value.index()] = self.of(self.of(value));
            value = self.of(value);
        }
        value
    }

    /// Gives the life of each value. Instruction `i` reads at `2i`, and writes at `2i + 1`.
    fn measure(&mut self, body: &Body, distances: &Distances) -> SecondaryMap<VReg, Spans> {
        let mut spans: SecondaryMap<VReg, Spans> = SecondaryMap::new();
        for (number, block) in body.blocks.iter().enumerate().rev() {
            let live_out = distances.live_out(body, number);
            let mut ends: FxHashMap<_, _> =
                live_out.map(|(value, _)| (value, 2 * block.insts.end)).collect();
            for index in block.insts.clone().rev() {
                let inst = &body.insts[index];
                for value in inst.operands.iter().filter_map(|operand| operand.written()) {
                    spans[value].add(2 * index + 1..ends.remove(&value).unwrap_or(2 * index + 2));
                    self.born[value] = number;
                }
                if inst.clobbers != PRegSet::NONE && !block.cold {
                    let across = ends.keys().filter(|&&value| !body.is_constant(value));
                    across.for_each(|&value| self.of_value[value].clobbered |= inst.clobbers);
                }
                for operand in &inst.operands {
                    let Some(value) = operand.read() else { continue };
                    ends.entry(value).or_insert(2 * index + 1);
                    let matters = !block.cold || block.params.contains(&value);
                    if matters && operand.fixed().is_some() && !body.is_constant(value) {
                        self.of_value[value].fixed = operand.fixed();
                    }
                }
            }
            block.params.iter().for_each(|&param| self.born[param] = number);
            for (value, end) in ends.into_iter().filter(|&(value, _)| !body.is_constant(value)) {
                spans[value].add(2 * block.insts.start..end);
            }
        }
        spans
    }
}

/// The pairs of values that are best in one place, the most pressing first.
fn flows(body: &Body) -> Vec<(f32, VReg, VReg)> {
    let mut flows = Vec::new();
    for block in &body.blocks {
        let params = block.successors.iter().flat_map(|&to| &body.blocks[to].params);
        flows.extend(params.zip(&block.jump_args).map(|(&to, &from)| (block.runs * 1e3, to, from)));
        for inst in &body.insts[block.insts.clone()] {
            if let [Operand::Update(to) | Operand::UpdateEither(to), from, ..] = inst.operands[..] {
                flows.extend(from.read().map(|from| (block.runs, to, from)));
            }
        }
    }
    flows.retain(|&(_, _, from)| !body.is_constant(from));
    flows.sort_by(|a, b| b.0.total_cmp(&a.0));
    flows
}
