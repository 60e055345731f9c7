//! Gives each spilled value a home: a spare register if it is busy, or else a cell of the frame.

use super::spans::Spans;
use super::{Body, Line, Location, PReg, Slot};
use cranelift_entity::EntityRef;
use std::collections::{BTreeMap, BTreeSet};

/// Also removes the stores that nothing loads. Gives the number of cells.
pub fn assign(body: &Body, lines: &mut [Vec<Line>], spare: &[PReg]) -> usize {
    let live_in = liveness(body, lines);
    let mut lives: BTreeMap<Slot, (f32, Spans)> = BTreeMap::new();
    let mut homes: Vec<_> =
        spare.iter().map(|&register| (Location::Register(register), Spans::default())).collect();
    let mut end = 0;
    for (block, lines) in body.blocks.iter().zip(lines.iter_mut()) {
        let start = end;
        end += lines.len();
        let live_out = block.successors.iter().flat_map(|&to| &live_in[to]);
        let mut ends: BTreeMap<_, _> = live_out.map(|&slot| (slot, end)).collect();
        let mut kept = Vec::with_capacity(lines.len());
        for (line, at) in lines.drain(..).zip(start..end).rev() {
            match line {
                Line::Move { to: Location::Slot(slot), .. } => {
                    let Some(end) = ends.remove(&slot) else { continue };
                    let (traffic, spans) = lives.entry(slot).or_default();
                    *traffic += block.runs;
                    spans.add(at..end);
                }
                Line::Move { from: Location::Slot(slot), .. } => {
                    lives.entry(slot).or_default().0 += block.runs;
                    ends.entry(slot).or_insert(at + 1);
                }
                Line::Inst(index, _) => {
                    for (&register, (_, taken)) in spare.iter().zip(&mut homes) {
                        if body.insts[index].clobbers.contains(register) {
                            taken.add(at..at + 1);
                        }
                    }
                }
                _ => {}
            }
            kept.push(line);
        }
        lines.extend(kept.into_iter().rev());
        ends.into_iter().for_each(|(slot, end)| lives.entry(slot).or_default().1.add(start..end));
    }

    let mut lives: Vec<_> = lives.into_iter().collect();
    lives.sort_by(|(_, a), (_, b)| b.0.total_cmp(&a.0));
    let mut chosen = BTreeMap::new();
    for (slot, (_, spans)) in lives {
        let index =
            homes.iter().position(|(_, taken)| !taken.overlap(&spans)).unwrap_or_else(|| {
                homes
                    .push((Location::Slot(Slot::new(homes.len() - spare.len())), Spans::default()));
                homes.len() - 1
            });
        homes[index].1.absorb(spans);
        chosen.insert(slot, homes[index].0);
    }
    for line in lines.iter_mut().flatten() {
        let Line::Move { to, from } = line else { continue };
        for place in [to, from] {
            if let Location::Slot(slot) = place {
                *place = chosen[slot];
            }
        }
    }
    homes.len() - spare.len()
}

/// The slots that are loaded before they are stored, from the start of each block.
fn liveness(body: &Body, lines: &[Vec<Line>]) -> Vec<BTreeSet<Slot>> {
    let mut live_in = vec![BTreeSet::new(); lines.len()];
    let mut changed = true;
    while std::mem::take(&mut changed) {
        for (number, block) in body.blocks.iter().enumerate().rev() {
            let mut live: BTreeSet<_> =
                block.successors.iter().flat_map(|&to| &live_in[to]).copied().collect();
            for line in lines[number].iter().rev() {
                match line {
                    Line::Move { to: Location::Slot(slot), .. } => _ = live.remove(slot),
                    Line::Move { from: Location::Slot(slot), .. } => _ = live.insert(*slot),
                    _ => {}
                }
            }
            changed |= live != live_in[number];
            live_in[number] = live;
        }
    }
    live_in
}
