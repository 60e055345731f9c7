//! Gives each line its address and each jump its shortest form, and prints the result.

use crate::instruction::{Inst, Op, Symbol};
use crate::jumps::follows_skip;
use crate::listing::{Function, Line, Listing, fresh_symbol};
use std::collections::HashMap;
use std::fmt::Write;

/// How far `rjmp` and `rcall`, and a conditional branch, reach either way, in words.
pub const NEAR: usize = 2046;
pub const BRANCH: usize = 62;

/// The lines of all functions, one after another.
pub struct Placement {
    /// In words, with one more entry for the end.
    pub addresses: Vec<usize>,
    pub labels: HashMap<Symbol, usize>,
}

fn all_lines(listing: &Listing) -> impl Iterator<Item = Line> {
    let with_name =
        |function: &Function| [&[Line::Label(function.name)], &function.lines[..]].concat();
    listing.functions.iter().flat_map(with_name)
}

impl Placement {
    /// The name of each function counts as a line.
    pub fn new(listing: &Listing) -> (Vec<Line>, Self) {
        let lines: Vec<Line> = all_lines(listing).collect();
        let label = |(index, line): (usize, &Line)| match *line {
            Line::Label(label) => Some((label, index)),
            Line::Inst(_) => None,
        };
        let labels: HashMap<Symbol, usize> = lines.iter().enumerate().filter_map(label).collect();
        let targets: Vec<_> = lines.iter().map(|line| labels.get(line.inst()?.target()?)).collect();
        let mut addresses = vec![0_usize; lines.len() + 1];
        loop {
            let mut next = vec![0];
            for (index, line) in lines.iter().enumerate() {
                let distance = targets[index]
                    .map_or(usize::MAX, |&to| addresses[to].abs_diff(addresses[index]));
                let words = line.inst().map_or(0, |inst| words(inst, distance));
                next.push(next[index] + words.max(addresses[index + 1] - addresses[index]));
            }
            if next == addresses {
                return (lines, Self { addresses, labels });
            }
            addresses = next;
        }
    }

    pub fn words(&self, index: usize) -> usize {
        self.addresses[index + 1] - self.addresses[index]
    }
}

fn words(inst: Inst, distance: usize) -> usize {
    let far = usize::from(distance > NEAR);
    match inst.0 {
        Op::Lds | Op::Sts => 2,
        Op::Call | Op::Jmp => 1 + far,
        op if op.is_branch() && distance > BRANCH => 2 + far,
        _ => 1,
    }
}

/// Lets a function that ends with a jump to the next one run on into it.
pub fn fall_through(listing: &mut Listing) {
    for index in 1..listing.functions.len() {
        let jump = Line::Inst(Inst::to(Op::Jmp, listing.functions[index].name));
        let lines = &mut listing.functions[index - 1].lines;
        if lines.last() == Some(&jump) && !follows_skip(lines, lines.len() - 1) {
            lines.pop();
        }
    }
}

/// Aims each branch that is out of reach at a jump nearby that goes to the same place.
pub fn chain_branches(listing: &mut Listing) {
    let (lines, placement) = Placement::new(listing);
    let mut start = 1;
    for function in &mut listing.functions {
        let range = start..start + function.lines.len();
        start = range.end + 1;
        let mut rewritten: Vec<Vec<Line>> = function.lines.iter().map(|&line| vec![line]).collect();
        let is_long = |index: usize| {
            lines[index].inst().is_some_and(|inst| inst.0.is_branch()) && placement.words(index) > 1
        };
        let mut stones: Vec<(Symbol, usize, Symbol)> = Vec::new();
        for index in range.clone() {
            if let Some(inst @ Inst(Op::Jmp, ..)) = lines[index].inst() {
                let label = fresh_symbol(".Lvia");
                rewritten[index - range.start].insert(0, Line::Label(label));
                stones.extend(inst.target().map(|target| (target, index, label)));
            }
        }
        let distance = |a: usize, b: usize| placement.addresses[a].abs_diff(placement.addresses[b]);
        let mut long: Vec<usize> = range.clone().filter(|&index| is_long(index)).collect();
        while let Some(&first) = long.first() {
            let target =
                |index: usize| lines[index].inst().and_then(Inst::target).unwrap_or_default();
            let op = |index: usize| lines[index].inst().map_or(Op::Jmp, |inst| inst.0);
            let near = |index| distance(first, index) < BRANCH;
            if let Some(&(.., via)) =
                stones.iter().find(|&&(to, at, _)| to == target(first) && near(at))
            {
                rewritten[first - range.start] = vec![Line::Inst(Inst::to(op(first), via))];
                long.remove(0);
                continue;
            }
            // The last one in reach becomes a jump, so that it serves those on both sides.
            let last =
                long.iter().rposition(|&index| target(index) == target(first) && near(index));
            let index = long.remove(last.unwrap_or(0));
            let (via, past) = (fresh_symbol(".Lvia"), fresh_symbol(".Lpast"));
            rewritten[index - range.start] = vec![
                Line::Inst(Inst::to(op(index).opposite().unwrap_or(Op::Jmp), past)),
                Line::Label(via),
                Line::Inst(Inst::to(Op::Jmp, target(index))),
                Line::Label(past),
            ];
            stones.push((target(index), index, via));
        }
        function.lines = rewritten.concat();
    }
}

pub fn print(listing: &Listing) -> Result<String, std::fmt::Error> {
    Ok(format!("{}\t.text\n{}", listing.rest, print_functions(listing)?))
}

pub fn print_functions(listing: &Listing) -> Result<String, std::fmt::Error> {
    let (_, placement) = Placement::new(listing);
    let mut text = String::new();
    let mut index = 0;
    for Function { name, lines, .. } in &listing.functions {
        writeln!(text, "\t.type\t{name}, @function\n{name}:")?;
        for line in lines {
            index += 1;
            let words = placement.words(index);
            match *line {
                Line::Label(label) => writeln!(text, "{label}:"),
                Line::Inst(inst @ Inst(Op::Call | Op::Jmp, ..)) if words == 1 => {
                    writeln!(text, "\tr{inst}")
                }
                Line::Inst(Inst(op, target, _))
                    if let Some(opposite) = op.opposite().filter(|_| words > 1) =>
                {
                    let jump = if words == 2 { "rjmp" } else { "jmp" };
                    writeln!(text, "\t{}\n\t{jump}\t{target}\n1:", Inst::to(opposite, "1f"))
                }
                Line::Inst(inst) => writeln!(text, "\t{inst}"),
            }?;
        }
        index += 1;
        writeln!(text, "\t.size\t{name}, . - {name}")?;
    }
    Ok(text)
}
