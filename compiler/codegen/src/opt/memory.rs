//! Replaces loads by the values that are known to be there, and drops stores that are overwritten
//! before anything can see them.

use super::cleanup::Aliases;
use super::effects;
use crate::ir::{
    Binary, BlockId, Cfg, Function, Inst, Link, Op, Operand, Place, Region, Routine, Var,
};
use cranelift_entity::SecondaryMap;
use froth_runtime::board::Access;
use froth_runtime::value::Width;
use rustc_hash::FxHashMap;

/// Older entries are forgotten, which bounds both the time here and the registers held.
const MAX_KNOWN: usize = 12;

/// An address, split so that two can be told apart.
#[derive(Clone, Copy, PartialEq, Eq)]
struct Location {
    place: Place,
    base: Base,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Base {
    Zero,
    /// The first of the machine's registers.
    Machine,
    Var(Var),
}

type Contents = Vec<(Location, Operand)>;

struct Addresses {
    width: Width,
    parts: SecondaryMap<Var, Option<(Base, usize)>>,
}

impl Addresses {
    fn new(function: &Function) -> Self {
        let mut parts = SecondaryMap::new();
        for inst in function.insts() {
            match (inst.op, &inst.args[..]) {
                (Op::Binary(Binary::Add), &[Operand::Var(base), Operand::Const(offset)]) => {
                    parts[inst.results[0]] = Some((Base::Var(base), offset))
                }
                (Op::Linked(Link::Routine(Routine::Machine)), _) => {
                    parts[inst.results[0]] = Some((Base::Machine, 0))
                }
                _ => {}
            }
        }
        Self { width: function.width, parts }
    }

    /// What a load or store reaches, if that is memory whose contents are followed.
    fn of(&self, inst: &Inst) -> Option<Location> {
        let (Op::Load(place) | Op::Store(place)) = inst.op else { return None };
        let (base, offset) = match *inst.args.last().filter(|_| is_tracked(place))? {
            Operand::Const(address) => (Base::Zero, address),
            Operand::Var(var) => self.parts[var].unwrap_or((Base::Var(var), 0)),
        };
        let offset = self.width.wrap(offset.wrapping_add(place.offset));
        Some(Location { place: Place { offset, ..place }, base })
    }

    fn may_overlap(&self, a: Location, b: Location) -> bool {
        let reaches = |from: Place, to: Place| {
            self.width.wrap(to.offset.wrapping_sub(from.offset)) < from.bytes(self.width)
        };
        a.place.region == b.place.region
            && (a.base != b.base || reaches(a.place, b.place) || reaches(b.place, a.place))
    }

    /// Updates what is known, and gives the result of a load that need not be made.
    fn step(&self, known: &mut Contents, inst: &Inst) -> Option<Operand> {
        known.retain(|&(location, value)| survives(location, value, inst.op));
        match (self.of(inst), &inst.results[..]) {
            (Some(location), &[result]) => match find(known, location) {
                None => known.push((location, result.into())),
                value => return value,
            },
            (Some(location), _) => {
                known.retain(|&(other, _)| !self.may_overlap(location, other));
                let is_whole = location.place.access == Access::Cell;
                known.extend(is_whole.then_some((location, inst.args[0])));
            }
            (None, _) => {}
        }
        known.drain(..known.len().saturating_sub(MAX_KNOWN));
        None
    }
}

fn is_tracked(place: Place) -> bool {
    matches!(place.region, Region::Variable | Region::Elements | Region::Registers)
}

fn find(contents: &Contents, wanted: Location) -> Option<Operand> {
    contents.iter().find(|(location, _)| *location == wanted).map(|&(_, value)| value)
}

fn survives(location: Location, value: Operand, op: Op) -> bool {
    match location.place.region {
        // Loading a variable again is cheaper than keeping a register for it across a call.
        Region::Variable => {
            !(effects::changes_variables(op) || op.is_call() && value.var().is_some())
        }
        Region::Elements => !effects::changes_elements(op),
        _ => !op.is_call(),
    }
}

pub fn forward(function: &mut Function) -> bool {
    if !function.insts().any(|inst| matches!(inst.op, Op::Load(place) if is_tracked(place))) {
        return false;
    }
    function.split_branch_edges();
    let (cfg, addresses) = (Cfg::new(function), Addresses::new(function));
    let mut at_end: SecondaryMap<BlockId, Contents> = SecondaryMap::new();
    let mut aliases = Aliases::default();
    for &id in &cfg.order {
        let mut known = match cfg.only_entry(id) {
            Some((from, _)) => at_end[from].clone(),
            None if cfg.is_header(id) => Vec::new(),
            None => join(function, &cfg, &at_end, id),
        };
        function.blocks[id].insts.retain_mut(|inst| {
            inst.args.iter_mut().for_each(|arg| *arg = aliases.resolve(*arg));
            let replacement = addresses.step(&mut known, inst);
            replacement.inspect(|&value| aliases.set(inst.results[0], value)).is_none()
        });
        at_end[id] = known;
    }
    function.blocks.values_mut().for_each(|block| aliases.apply(block));
    true
}

/// Passes on what all the usual ways into a block know. A cold one loads a variable again.
fn join(
    function: &mut Function,
    cfg: &Cfg,
    at_end: &SecondaryMap<BlockId, Contents>,
    block: BlockId,
) -> Contents {
    let entries = &cfg.entries[block];
    let usual = entries.iter().find(|(from, _)| !function.blocks[*from].cold);
    let mut known = usual.map_or_else(Vec::new, |&(from, _)| at_end[from].clone());
    known.retain_mut(|(location, value)| {
        let values: Vec<_> = entries.iter().map(|it| find(&at_end[it.0], *location)).collect();
        if values.iter().all(|&other| other == Some(*value)) {
            return true;
        }
        let mut ways = entries.iter().zip(&values);
        if (location.place.region, location.base) != (Region::Variable, Base::Zero)
            || ways.any(|(&(from, _), value)| value.is_none() && !function.blocks[from].cold)
        {
            return false;
        }
        let (load, address) = (
            Op::Load(Place { offset: 0, ..location.place }),
            Operand::Const(location.place.offset),
        );
        for (&entry, known) in entries.iter().zip(values) {
            let given = known.unwrap_or_else(|| function.compute(entry.0, load, &[address]));
            function.edge_mut(entry).args.push(given);
        }
        *value = function.add_param(block).into();
        true
    });
    known
}

/// Not for code that an interrupt can stop anywhere.
pub fn remove_dead_stores(function: &mut Function) -> bool {
    let (cfg, addresses, mut changed) = (Cfg::new(function), Addresses::new(function), false);
    // What every way from the start of each block overwrites before it could be seen.
    let mut at_start: FxHashMap<BlockId, Vec<Location>> = FxHashMap::default();
    for &id in cfg.order.iter().rev() {
        let block = &mut function.blocks[id];
        let mut onward = block.end.edges().iter().map(|edge| at_start.get(&edge.to));
        let mut doomed = onward.next().flatten().cloned().unwrap_or_default();
        onward.for_each(|other| doomed.retain(|it| other.is_some_and(|other| other.contains(it))));
        block.insts.reverse();
        block.insts.retain(|inst| {
            match addresses.of(inst) {
                Some(read) if !inst.results.is_empty() => {
                    doomed.retain(|&other| !addresses.may_overlap(read, other))
                }
                Some(written) if doomed.contains(&written) => {
                    changed = true;
                    return false;
                }
                Some(written) => doomed.extend((doomed.len() < MAX_KNOWN).then_some(written)),
                None if effects::observes(inst.op) => doomed.clear(),
                // A string that is being made is written as elements, and read as fixed.
                None if matches!(inst.op, Op::Load(_)) => {
                    doomed.retain(|it| it.place.region != Region::Elements)
                }
                None => {}
            }
            true
        });
        block.insts.reverse();
        at_start.insert(id, doomed);
    }
    changed
}
