//! Sends a branch straight on, where constants settle the test that it leads to.
//!
//! LLVM often puts a comparison in a register, as 0 or 1, only to test that register.

use crate::instruction::Arg::{Number, Register};
use crate::instruction::{FLAGS, Inst, Op, Set, Symbol, one};
use crate::jumps::{follows_skip, label_places};
use crate::listing::{Function, Line, fresh_symbol};

/// `live` is what is live before each line.
pub fn settle(function: &mut Function, live: &[Set]) {
    let lines = &function.lines;
    let places = label_places(lines);
    let mut rewritten: Vec<Vec<Line>> = lines.iter().map(|&line| vec![line]).collect();
    let mut labels: Vec<Option<Symbol>> = vec![None; lines.len()];
    let mut known = [None; 32];
    for (index, line) in lines.iter().enumerate() {
        let Some(inst) = line.inst() else {
            known = [None; 32];
            continue;
        };
        let jumps_to = inst.target().filter(|_| inst.0 != Op::Call).and_then(|to| places.get(to));
        let (test, op) = jumps_to.map_or((index, Op::Jmp), |&label| (label + 1, inst.0));
        let is_skipped = follows_skip(lines, index);
        if let Some((is_taken, changed)) = outcome(&lines[test..], &known)
            && let Some(target) = lines[test + 1].inst().and_then(Inst::target)
            && let next = if is_taken { places[target] } else { test + 2 }
            && live[next] & changed == 0
            && (jumps_to.is_some() || !is_skipped)
        {
            let label = *labels[next].get_or_insert_with(|| fresh_symbol(".Lsettled"));
            rewritten[index] = vec![Line::Inst(Inst::to(op, label))];
        }
        let written = if inst.0.is_call() { !0 } else { inst.writes() };
        (0..32).filter(|&at| written & one(at) != 0).for_each(|at| known[at as usize] = None);
        if let (Inst(Op::Ldi, Register(to), Number(constant)), false) = (inst, is_skipped) {
            known[to as usize] = Some(constant as u8);
        }
    }
    let with_label =
        |(label, lines): (Option<Symbol>, _)| label.map(Line::Label).into_iter().chain(lines);
    function.lines = labels.into_iter().zip(rewritten).flat_map(with_label).collect();
}

/// If the lines begin by testing a known register, whether they jump, and what the test changes.
fn outcome(lines: &[Line], known: &[Option<u8>; 32]) -> Option<(bool, Set)> {
    let &[
        Line::Inst(Inst(test, Register(tested), Number(operand))),
        Line::Inst(Inst(jump, ..)),
        _,
        ..,
    ] = lines
    else {
        return None;
    };
    let (value, operand) = (known[tested as usize]?, operand as u8);
    Some(match (test, jump) {
        (Op::Cpi, Op::Breq | Op::Brne) => ((value == operand) == (jump == Op::Breq), FLAGS),
        (Op::Andi, Op::Breq | Op::Brne) if value & operand == value => {
            ((value == 0) == (jump == Op::Breq), FLAGS)
        }
        (Op::Sbrc | Op::Sbrs, Op::Jmp) => ((value >> operand & 1 == 1) == (test == Op::Sbrc), 0),
        _ => return None,
    })
}
