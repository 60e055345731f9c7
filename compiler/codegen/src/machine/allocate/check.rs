//! Proves that each instruction finds its operands where the allocator says they are.

use super::distances::Distances;
use super::{Body, Line, Location, Operand, PReg, VReg};
use std::collections::BTreeSet;

/// The values that each place is certain to hold.
type Facts = BTreeSet<(Location, VReg)>;

pub fn check(body: &Body, distances: &Distances, lines: &[Vec<Line>]) {
    // What is known at the start of a block only ever shrinks, so this ends.
    let mut at_start: Vec<Option<Facts>> = vec![None; lines.len()];
    at_start[0] = Some(Facts::new());
    let mut stale = BTreeSet::from([0]);
    while let Some(from) = stale.pop_first() {
        let mut facts = at_start[from].clone().unwrap_or_default();
        lines[from].iter().for_each(|line| follow(body, line, &mut facts));
        for &to in &body.blocks[from].successors {
            let mut arriving = Facts::new();
            for &(value, _) in &distances.live_in[to] {
                let before = body.before_edge(from, to, value);
                let places = facts.iter().filter(|fact| fact.1 == before);
                arriving.extend(places.map(|&(place, _)| (place, value)));
            }
            let shared = at_start[to].as_ref().map_or(arriving.clone(), |known| known & &arriving);
            if at_start[to].as_ref() != Some(&shared) {
                at_start[to] = Some(shared);
                stale.insert(to);
            }
        }
    }
}

fn follow(body: &Body, line: &Line, facts: &mut Facts) {
    let write = |facts: &mut Facts, place, values: &[VReg]| {
        facts.retain(|fact| fact.0 != place);
        facts.extend(values.iter().map(|&value| (place, value)));
    };
    match *line {
        Line::Make(value, register) => write(facts, Location::Register(register), &[value]),
        Line::Move { to, from } => {
            let held = facts.iter().filter(|fact| fact.0 == from).map(|fact| fact.1);
            let held: Vec<_> = held.collect();
            write(facts, to, &held);
        }
        Line::Inst(index, ref registers) => {
            let inst = &body.insts[index];
            let finds = |registers: &[PReg]| {
                inst.operands.iter().zip(registers).all(|(operand, &register)| {
                    let holds = |value| facts.contains(&(Location::Register(register), value));
                    operand.read().is_none_or(holds)
                        && operand.fixed().is_none_or(|it| it == register)
                })
            };
            let is_right = match (inst.operands.first(), &registers[..]) {
                (Some(Operand::UpdateEither(_)), &[to, a, b]) => {
                    to == a && (finds(registers) || finds(&[to, b, a]))
                }
                (Some(Operand::Update(_)), &[to, a, ..]) => to == a && finds(registers),
                (Some(Operand::WriteEarly(_)), [to, rest @ ..]) => {
                    !rest.contains(to) && finds(registers)
                }
                _ => finds(registers),
            };
            assert!(is_right, "{:?} are not in {registers:?}", inst.operands);
            inst.clobbers.iter().for_each(|lost| write(facts, Location::Register(lost), &[]));
            for (operand, &register) in inst.operands.iter().zip(registers) {
                if let Some(value) = operand.written() {
                    facts.retain(|fact| fact.1 != value);
                    write(facts, Location::Register(register), &[value]);
                }
            }
        }
    }
}
