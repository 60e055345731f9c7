//! Tidies the jumps of one function.

use crate::instruction::{Arg, Inst, Op, Symbol, one};
use crate::listing::{Function, Line, fresh_symbol};
use std::collections::{HashMap, HashSet};

pub fn tidy(function: &mut Function) {
    loop {
        let before = function.lines.clone();
        thread(&mut function.lines);
        drop_unreachable(&mut function.lines);
        straighten(&mut function.lines);
        if function.lines == before {
            return;
        }
    }
}

pub fn label_places(lines: &[Line]) -> HashMap<Symbol, usize> {
    let place = |(index, line): (usize, &Line)| match *line {
        Line::Label(label) => Some((label, index)),
        Line::Inst(_) => None,
    };
    lines.iter().enumerate().filter_map(place).collect()
}

pub fn follows_skip(lines: &[Line], index: usize) -> bool {
    lines[..index].iter().rev().find_map(Line::inst).is_some_and(|inst| inst.0.is_skip())
}

/// Aims each jump at the last of a chain of jumps, and at the last of adjacent labels.
fn thread(lines: &mut [Line]) {
    let places = label_places(lines);
    for index in 0..lines.len() {
        let Some(inst) = lines[index].inst().filter(|inst| inst.0 != Op::Call) else { continue };
        let Some(&place) = inst.target().and_then(|target| places.get(target)) else { continue };
        if let Some(&(Line::Label(onward) | Line::Inst(Inst(Op::Jmp, Arg::Symbol(onward), _)))) =
            lines.get(place + 1)
            && places.get(onward).is_some_and(|&next| {
                // A cycle of jumps must not go round for ever here.
                !matches!(lines.get(next + 1), Some(Line::Inst(Inst(Op::Jmp, ..)))) || next > place
            })
        {
            lines[index] = Line::Inst(Inst::to(inst.0, onward));
        }
    }
}

fn drop_unreachable(lines: &mut Vec<Line>) {
    let used: HashSet<Symbol> = lines.iter().filter_map(|line| line.inst()?.target()).collect();
    let (mut reachable, mut skippable) = (true, false);
    lines.retain(|line| match *line {
        Line::Label(label) => {
            reachable |= used.contains(label);
            used.contains(label)
        }
        Line::Inst(inst) => {
            let keep = reachable;
            reachable &= skippable || !inst.0.leaves();
            skippable = inst.0.is_skip();
            keep
        }
    });
}

fn straighten(lines: &mut Vec<Line>) {
    for index in (0..lines.len()).rev() {
        match lines[index..] {
            _ if follows_skip(lines, index) => {}
            [Line::Inst(inst), Line::Label(next), ..]
                if inst.0 != Op::Call && inst.target() == Some(next) =>
            {
                lines.remove(index);
            }
            [Line::Inst(branch), Line::Inst(Inst(Op::Jmp, far, _)), Line::Label(next), ..]
                if let Some(opposite) =
                    branch.0.opposite().filter(|_| branch.target() == Some(next)) =>
            {
                lines.splice(index..index + 2, [Line::Inst(Inst(opposite, far, Arg::None))]);
            }
            _ => {}
        }
    }
}

/// Turns a call before a return into a jump. The frame must be in place.
pub fn jump_to_last_callees(function: &mut Function) {
    let lines = &mut function.lines;
    for index in (0..lines.len()).rev().filter(|_| !function.rigid) {
        if let Some(Inst(Op::Call, callee, _)) = lines[index].inst()
            && lines[index + 1..].iter().find_map(Line::inst) == Some(Inst::RET)
        {
            lines[index] = Line::Inst(Inst(Op::Jmp, callee, Arg::None));
            if lines[index + 1] == Line::Inst(Inst::RET) && !follows_skip(lines, index) {
                lines.remove(index + 1);
            }
        }
    }
}

/// Skips an instruction, in place of skipping a jump over it.
pub fn skip_directly(function: &mut Function) {
    let lines = &mut function.lines;
    for index in (0..lines.len()).rev() {
        if let [
            Line::Inst(Inst(skip, a, b)),
            Line::Inst(jump),
            Line::Inst(inst),
            Line::Label(past),
            ..,
        ] = lines[index..]
            && let Some(opposite) = skip.opposite_skip()
            && jump == Inst::to(Op::Jmp, past)
            && !(inst.0.is_skip() || inst.0.is_branch() || follows_skip(lines, index))
        {
            lines.splice(index..index + 2, [Line::Inst(Inst(opposite, a, b))]);
        }
    }
}

/// Where what comes before a jump also comes before its target, or before another such jump, jumps
/// there sooner.
pub fn merge_tails(function: &mut Function) {
    let lines = &mut function.lines;
    let mut index = 0;
    while index < lines.len() {
        if let Some(jump @ Inst(Op::Jmp, ..)) = lines[index].inst() {
            let arrives = |&other: &usize| {
                other != index
                    && (lines[other] == Line::Inst(jump)
                        || Some(lines[other]) == jump.target().map(Line::Label))
            };
            let common = |other: usize| {
                let pairs = lines[..index].iter().rev().zip(lines[..other].iter().rev());
                // `r1` must be zero at every label, so a product stays with the `clr` after it.
                let is_plain = |line: &Line| {
                    line.inst().is_some_and(|inst| {
                        !inst.0.leaves() && !inst.0.is_skip() && inst.writes() & one(1) == 0
                    })
                };
                let length = pairs.take_while(|(a, b)| a == b && is_plain(a)).count();
                let guarded =
                    follows_skip(lines, index - length) || follows_skip(lines, other - length);
                (length.saturating_sub(guarded.into()), other)
            };
            if let Some((length @ 1.., other)) = (0..lines.len()).filter(arrives).map(common).max()
            {
                let label = fresh_symbol(".Lmerged");
                lines.insert(other - length, Line::Label(label));
                let end = index + usize::from(other < index);
                lines.splice(end - length..=end, [Line::Inst(Inst::to(Op::Jmp, label))]);
                index = end - length;
            }
        }
        index += 1;
    }
}
