//! Replaces loads by the values that are known to be there, and keeps the variables of a loop in
//! registers. No store is moved or removed: an interrupt must find every one of them done.

use super::cleanup::Aliases;
use crate::native::ir::{BlockId, Cfg, Function, Inst, Liveness, Loop, Op, Operand, Place, Region};
use cranelift_entity::SecondaryMap;
use froth_runtime::board::Access;
use rustc_hash::FxHashMap;

type Location = (Place, Operand);
type Contents = Vec<(Location, Operand)>;

/// Older entries are forgotten, which bounds both the time here and the registers held.
const MAX_KNOWN: usize = 12;

fn find(contents: &Contents, wanted: Location) -> Option<Operand> {
    contents.iter().find(|(location, _)| *location == wanted).map(|&(_, value)| value)
}

fn is_tracked(place: Place) -> bool {
    matches!(place.region, Region::Variable | Region::Elements)
}

pub fn forward(function: &mut Function, registers: usize) -> bool {
    if !function.insts().any(|inst| matches!(inst.op, Op::Load(place) if is_tracked(place))) {
        return false;
    }
    function.split_branch_edges();
    let cfg = Cfg::new(function);
    let liveness = Liveness::new(function, &cfg);
    let promote =
        |found: Loop| (found.header, worth_promoting(function, &liveness, &found, registers));
    let mut carried: FxHashMap<BlockId, Vec<Location>> =
        cfg.loops().into_iter().map(promote).collect();

    let mut at_end: SecondaryMap<BlockId, Contents> = SecondaryMap::new();
    let mut aliases = Aliases::default();
    for &id in &cfg.order {
        let mut known = match cfg.only_entry(id) {
            Some((from, _)) => at_end[from].clone(),
            None => {
                let locations =
                    carried.entry(id).or_insert_with(|| shared(function, &cfg, &at_end, id));
                locations
                    .iter()
                    .map(|&location| (location, function.add_param(id).into()))
                    .collect()
            }
        };
        function.blocks[id].insts.retain_mut(|inst| {
            inst.args.iter_mut().for_each(|arg| *arg = aliases.resolve(*arg));
            let replacement = step(&mut known, inst);
            replacement.inspect(|&value| aliases.set(inst.results[0], value)).is_none()
        });
        at_end[id] = known;
    }
    for &id in &cfg.order {
        for &location @ (place, address) in carried.get(&id).into_iter().flatten() {
            for &entry @ (from, _) in &cfg.entries[id] {
                let known = find(&at_end[from], location);
                let value =
                    known.unwrap_or_else(|| function.compute(from, Op::Load(place), &[address]));
                function.edge_mut(entry).args.push(value);
            }
        }
    }
    function.blocks.values_mut().for_each(|block| aliases.apply(block));
    true
}

/// Updates what is known, and gives the result of a load that need not be made.
fn step(known: &mut Contents, inst: &Inst) -> Option<Operand> {
    let is_variable = |((place, _), _): &(Location, Operand)| place.region == Region::Variable;
    match inst.op {
        Op::Load(place) if is_tracked(place) => match find(known, (place, inst.args[0])) {
            None => known.push(((place, inst.args[0]), inst.results[0].into())),
            value => return value,
        },
        Op::Store(place) if is_tracked(place) => {
            let location = (place, inst.args[1]);
            known.retain(|entry| {
                entry.0 != location && (is_variable(entry) || place.region == Region::Variable)
            });
            known.extend((place.access == Access::Cell).then_some((location, inst.args[0])));
        }
        // The program can take the address of a buffer, and hand it to a peripheral.
        Op::Load(place) | Op::Store(place) if place.region == Region::Device => {
            known.retain(is_variable)
        }
        Op::Store(place) if place.region == Region::Slots => known.retain(|it| !is_variable(it)),
        op if op.is_call() => known.clear(),
        _ => {}
    }
    known.drain(..known.len().saturating_sub(MAX_KNOWN));
    None
}

/// The variables that all the usual ways into a block know. A cold one can load them again.
fn shared(
    function: &Function,
    cfg: &Cfg,
    at_end: &SecondaryMap<BlockId, Contents>,
    block: BlockId,
) -> Vec<Location> {
    let sources = cfg.entries[block].iter().filter(|(from, _)| !function.blocks[*from].cold);
    let mut sources = sources.map(|&(from, _)| &at_end[from]);
    let first = sources.next().into_iter().flatten().map(|&(location, _)| location);
    first
        .filter(|(place, _)| place.region == Region::Variable)
        .filter(|&location| sources.clone().all(|known| find(known, location).is_some()))
        .collect()
}

/// The variables that a loop reads most, as far as there are registers to spare for them.
fn worth_promoting(
    function: &Function,
    liveness: &Liveness,
    found: &Loop,
    registers: usize,
) -> Vec<Location> {
    let hot = || found.blocks.iter().copied().filter(|&id| !function.blocks[id].cold);
    let mut loads: Vec<(Location, usize)> = Vec::new();
    for inst in hot().flat_map(|id| &function.blocks[id].insts) {
        match inst.op {
            op if op.is_call() => return Vec::new(),
            Op::Load(place) if place.region == Region::Variable => {
                match loads.iter_mut().find(|(location, _)| *location == (place, inst.args[0])) {
                    Some((_, count)) => *count += 1,
                    None => loads.push(((place, inst.args[0]), 1)),
                }
            }
            _ => {}
        }
    }
    loads.sort_by_key(|&(_, count)| std::cmp::Reverse(count));
    let pressure = hot().map(|id| liveness.pressure(function, id)).max().unwrap_or(0);
    let spare = registers.saturating_sub(pressure).min(MAX_KNOWN);
    loads.into_iter().take(spare).map(|(location, _)| location).collect()
}
