//! Removes a copy by giving the values on both its sides one register, wherever they are live.

use crate::instruction::{Arg, Inst, Op, Set, Y, one, pair};
use crate::jumps::{follows_skip, label_places};
use crate::listing::{Function, Line};
use crate::liveness::Liveness;

/// One register or a pair, and what is to take its place.
#[derive(Clone, Copy)]
struct Renaming {
    from: u8,
    to: u8,
    bytes: u8,
}

impl Renaming {
    fn old(self) -> Set {
        ((1 << self.bytes) - 1) << self.from
    }

    /// Renames those of `set` that are in `web`.
    fn set(self, set: Set, web: Set) -> Set {
        set & !web | (set & web) >> self.from << self.to
    }

    fn arg(self, arg: Arg, web: Set) -> Arg {
        let name = |old: u8| if web & one(old) != 0 { old - self.from + self.to } else { old };
        match arg {
            Arg::Register(register) => Arg::Register(name(register)),
            Arg::At(base, by) => Arg::At(name(base), by),
            Arg::Increment(base) => Arg::Increment(name(base)),
            Arg::Decrement(base) => Arg::Decrement(name(base)),
            _ => arg,
        }
    }
}

/// What a line does with registers, and where control comes from and goes.
#[derive(Clone, Default)]
struct Node {
    reads: Set,
    writes: Set,
    /// What it reads and writes through one operand.
    updates: Set,
    live_before: Set,
    live_after: Set,
    sources: Vec<usize>,
    successors: Vec<usize>,
}

#[derive(Clone, Copy)]
enum Side {
    Before,
    After,
}

/// For each side of each line, the registers there that belong to the value being renamed.
type Web = Vec<[Set; 2]>;

pub fn coalesce(function: &mut Function, liveness: &Liveness) {
    if function.rigid {
        return;
    }
    let mut nodes = survey(function, liveness);
    for index in (0..function.lines.len()).rev() {
        let Some((to, from, bytes)) = function.lines[index].inst().and_then(Inst::copy) else {
            continue;
        };
        let writable = liveness.may_write(function) & !(pair(0) | pair(Y));
        let ways = [
            (Renaming { from: to, to: from, bytes }, Side::After),
            (Renaming { from, to, bytes }, Side::Before),
        ];
        let renamed = ways.into_iter().filter(|_| to != from).find_map(|(renaming, side)| {
            let web = trace(&nodes, index, side, renaming.old())?;
            rename(&function.lines, &nodes, &web, renaming, writable)
        });
        if let Some(lines) = renamed {
            function.lines = lines;
            nodes = survey(function, liveness);
        }
    }
    let lines = std::mem::take(&mut function.lines);
    let is_needed = |&index: &usize| {
        let copy = lines[index].inst().and_then(Inst::copy);
        copy.is_none_or(|(to, from, _)| to != from) || follows_skip(&lines, index)
    };
    function.lines = (0..lines.len()).filter(is_needed).map(|index| lines[index]).collect();
}

fn survey(function: &Function, liveness: &Liveness) -> Vec<Node> {
    let (lines, live) = (&function.lines, liveness.before_each(function));
    let places = label_places(lines);
    let mut nodes = vec![Node::default(); lines.len()];
    for (index, line) in lines.iter().enumerate() {
        let inst = line.inst();
        let op = inst.map(|inst| inst.0);
        let next = (!op.is_some_and(Op::leaves)).then_some(index + 1);
        let past = op.is_some_and(Op::is_skip).then_some(index + 2);
        let target = inst.and_then(|inst| places.get(inst.target()?).copied());
        for successor in [next, past, target].into_iter().flatten().filter(|&at| at < lines.len()) {
            nodes[successor].sources.push(index);
            nodes[index].successors.push(successor);
            nodes[index].live_after |= live[successor];
        }
        let node = &mut nodes[index];
        node.live_before = live[index];
        if let Some(inst) = inst {
            (node.reads, node.writes) = liveness.effects(function, inst);
            node.updates = inst.updates();
        }
    }
    nodes
}

/// Follows `registers` from one side of a line to all that writes or reads their value, unless that
/// value is an argument.
fn trace(nodes: &[Node], start: usize, side: Side, registers: Set) -> Option<Web> {
    let mut web = vec![[0; 2]; nodes.len()];
    let mut pending = vec![(start, side, registers)];
    while let Some((index, side, set)) = pending.pop() {
        let (node, set) = (&nodes[index], set & !web[index][side as usize]);
        if set == 0 {
            continue;
        }
        web[index][side as usize] |= set;
        let through = set & (node.updates | node.live_after & !node.writes);
        match side {
            Side::Before if index == 0 => return None,
            Side::Before => {
                pending.push((index, Side::After, through));
                pending.extend(node.sources.iter().map(|&source| (source, Side::After, set)));
            }
            Side::After => {
                pending.push((index, Side::Before, through));
                let onward = |&next: &usize| (next, Side::Before, set & nodes[next].live_before);
                pending.extend(node.successors.iter().map(onward));
            }
        }
    }
    Some(web)
}

/// The lines with the web in its new registers, if those are free and each instruction takes them.
fn rename(
    lines: &[Line],
    nodes: &[Node],
    web: &Web,
    renaming: Renaming,
    writable: Set,
) -> Option<Vec<Line>> {
    if renaming.old() & (pair(0) | pair(Y)) != 0 {
        return None;
    }
    let line = |index: usize| {
        let (line, node, [before, after]) = (lines[index], &nodes[index], web[index]);
        let Some(inst @ Inst(op, a, b)) = line.inst().filter(|_| before | after != 0) else {
            return Some(line);
        };
        let new = Inst(
            op,
            renaming.arg(a, if inst.overwrites_first() { after } else { before }),
            renaming.arg(b, before),
        );
        let is_fixed = op.is_call() || op == Op::Ret;
        let fits = if is_fixed {
            node.reads & before == 0 && node.writes & after == 0
        } else {
            new.is_encodable()
                && new.reads() == renaming.set(node.reads, before)
                && new.writes() == renaming.set(node.writes, after)
        };
        // Neither value may be written while the other is live, but by a copy of it.
        let moved = |set: Set| renaming.set(set & after, after);
        let clashes = moved(after) & node.writes & !after
            | moved(node.writes) & (node.live_after & !after | !writable);
        let vanishes =
            new.copy().is_some_and(|(to, from, _)| to == from) && !follows_skip(lines, index);
        (fits && (clashes == 0 || vanishes)).then_some(Line::Inst(new))
    };
    (0..lines.len()).map(line).collect()
}
