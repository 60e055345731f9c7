//! Shorter ways to say what LLVM said, given what is live afterwards.

use crate::instruction::Arg::{At, Number, Register};
use crate::instruction::{
    Arg, CALLER_SAVED, CARRY, FLAGS, Inst, Op, OperandUse, SIGN, SREG, Set, X, Y, Z, ZERO, one,
    pair,
};
use crate::jumps::{follows_skip, label_places};
use crate::listing::{Function, Line, add_to_y, added_to_y};
use crate::place::BRANCH;

/// The most instructions that a rule looks at.
const WINDOW: usize = 8;

/// `live` is what is live before each line.
pub fn apply(function: &mut Function, live: &[Set]) {
    let lines = &function.lines;
    let mut kept = Vec::new();
    let mut index = 0;
    while index < lines.len() {
        let window: Vec<Inst> = lines[index..].iter().take(WINDOW).map_while(Line::inst).collect();
        let shorter =
            (!follows_skip(lines, index)).then(|| shorten(&window, &live[index..])).flatten();
        let (length, replacement) = shorter.unwrap_or((0, Vec::new()));
        kept.extend(replacement.into_iter().map(Line::Inst));
        kept.extend((length == 0).then_some(lines[index]));
        index += length.max(1);
    }
    function.lines = kept;
}

/// Replaces a comparison and a branch with `cpse`, which needs no second jump to go far, and no
/// jump at all to pass one instruction.
pub fn skip_if_equal(function: &mut Function, live: &[Set]) {
    let lines = &mut function.lines;
    let (places, live) = (label_places(lines), &live[..lines.len()]);
    for index in (0..lines.len()).rev() {
        let [Line::Inst(compare), Line::Inst(branch), ..] = lines[index..] else { continue };
        let skip = match compare {
            Inst(Op::Cp, a, b) => Inst(Op::Cpse, a, b),
            Inst(Op::Cpi, a, Number(0)) => Inst(Op::Cpse, a, Register(1)),
            _ => continue,
        };
        let Some(target) = branch.target().filter(|_| branch.0.is_branch()) else { continue };
        if (live[index + 2] | live[places[target]]) & FLAGS != 0 || follows_skip(lines, index) {
            continue;
        }
        let instead = match (branch.0, &lines[index + 2..]) {
            (Op::Brne, _) if places[target].abs_diff(index) > BRANCH => {
                vec![skip, Inst::to(Op::Jmp, target)]
            }
            // A return has yet to become an epilogue.
            (Op::Breq, &[Line::Inst(Inst(op, ..)), Line::Label(past), ..])
                if past == target && !op.is_skip() && !op.is_branch() && op != Op::Ret =>
            {
                vec![skip]
            }
            _ => continue,
        };
        lines.splice(index..index + 2, instead.into_iter().map(Line::Inst));
    }
}

/// How many instructions to replace, and with what. `live[n]` is what is live after `n` of them.
fn shorten(window: &[Inst], live: &[Set]) -> Option<(usize, Vec<Inst>)> {
    use Op::*;
    let dead = |after: usize, set: Set| live[after] & set == 0;
    let next = |a: u8, b: u8| a.is_multiple_of(2) && b == a + 1;
    let is_scratch = |register: u8| one(register) & CALLER_SAVED != 0;
    Some(match *window {
        [inst, ..] if inst.is_pure() && dead(1, inst.writes()) => (1, vec![]),
        [Inst(Or | Eor | Add | Sub, _, Register(1)), ..] if dead(1, FLAGS) => (1, vec![]),
        // One spelling of zero makes more runs alike.
        [Inst(Clr, a @ Register(16..), _) | Inst(Andi, a, Number(0)), ..] if dead(1, FLAGS) => {
            (1, vec![Inst(Ldi, a, Number(0))])
        }
        [
            Inst(Ldi, a, Number(0)) | Inst(Clr, a, _) | Inst(Mov, a, Register(1)),
            Inst(Or, b, from),
            ..,
        ] if a == b && a != from && dead(2, FLAGS) => (2, vec![Inst(Mov, a, from)]),
        [Inst(Mov, Register(a), Register(b)), Inst(Mov, Register(c), Register(d)), ..]
            if (next(a, c) && next(b, d)) || (next(c, a) && next(d, b)) =>
        {
            (2, vec![Inst(Movw, Register(a & !1), Register(b & !1))])
        }
        [
            Inst(Ldi, Register(a), Number(0)),
            Inst(Ldi, Register(b), Number(0)),
            Inst(Movw, Register(to), Register(from)),
            ..,
        ] if next(a, b) && from == a && dead(3, pair(a)) => (
            3,
            vec![Inst(Mov, Register(to), Register(1)), Inst(Mov, Register(to + 1), Register(1))],
        ),
        [Inst(Andi, Register(a), Number(mask)), Inst(Breq | Brne, ..), ..]
            if mask.count_ones() == 1
                && dead(2, one(a) | FLAGS)
                && is_unused_if_taken(live, one(a)) =>
        {
            let skip = if window[1].0 == Breq { Sbrs } else { Sbrc };
            (
                2,
                vec![
                    Inst(skip, Register(a), Number(mask.trailing_zeros() as i32)),
                    Inst(Jmp, window[1].1, Arg::None),
                ],
            )
        }
        [
            first @ Inst(And | Andi | Or | Ori | Eor | Inc | Dec, a, _),
            Inst(Cpi, b, Number(0)),
            ..,
        ] if a == b && dead(2, CARRY | SIGN) => (2, vec![first]),
        [
            Inst(Cp, a @ Register(low @ 24..), Register(1)),
            Inst(Cpc, Register(high), Register(1)),
            ..,
        ] if next(low, high) => (2, vec![Inst(Sbiw, a, Number(0))]),
        [
            Inst(Ldi, Register(t), Number(0)),
            Inst(Cpi, a @ Register(low @ (24 | X | Z)), by @ Number(0..64)),
            Inst(Cpc, Register(high), Register(u)),
            ..,
        ] if t == u && next(low, high) && dead(3, pair(low) | one(t)) && t & !1 != low => {
            (3, vec![Inst(Sbiw, a, by)])
        }
        [
            Inst(Cpi, a @ Register(low @ (24 | X | Z)), by @ Number(0..64)),
            Inst(Cpc, Register(high), Register(1)),
            ..,
        ] if next(low, high) && dead(2, pair(low)) => (2, vec![Inst(Sbiw, a, by)]),
        [first @ Inst(Adiw | Sbiw, a, _), Inst(Sbiw, b, Number(0)), ..]
            if a == b && dead(2, CARRY | SIGN) =>
        {
            (2, vec![first])
        }
        [
            Inst(Cp, a @ Register(low), Register(1)),
            Inst(Cpc, b @ Register(high), Register(1)),
            ..,
        ] if dead(2, CARRY | SIGN | one(low)) && is_scratch(low) && low != high => {
            (2, vec![Inst(Or, a, b)])
        }
        [first @ Inst(Cp | Cpi, ..), Inst(Cpc, Register(1), Register(1)), ..] if dead(2, SIGN) => {
            (2, vec![first])
        }
        // LLVM goes through a register that has `adiw`, where the first one takes immediates.
        [
            Inst(Movw, Register(t), Register(from)),
            Inst(step @ (Adiw | Sbiw), Register(u), Number(by)),
            Inst(Movw, Register(to @ 16..), Register(v)),
            ..,
        ] if t == u && t == v && to == from && t != to && dead(3, pair(t) | FLAGS) => {
            let less = if step == Sbiw { by } else { -by };
            let (low, high) = (Number(less & 0xFF), Number(less >> 8 & 0xFF));
            (3, vec![Inst(Subi, Register(to), low), Inst(Sbci, Register(to + 1), high)])
        }
        [Inst(Adiw, Register(Z), Number(by)), ..]
            if dead(1, FLAGS)
                && let Some(folded) = displace(window, live, by) =>
        {
            folded
        }
        [Inst(In, Register(0), SREG), ..] if let Some(plain) = unguard(window, live) => plain,
        [Inst(Sbiw | Adiw, Register(Y), _), Inst(Sbiw | Adiw, Register(Y), _), ..]
            if dead(2, CARRY | ZERO | SIGN) =>
        {
            let by = |inst| added_to_y(&[Line::Inst(inst)]).unwrap_or_default().0;
            (2, add_to_y(by(window[0]) + by(window[1])).iter().filter_map(Line::inst).collect())
        }
        _ => return redirect(window, live),
    })
}

/// Whether nothing in `set` is live before the branch that is second in the window, and so on
/// either path from it. The flags that it tests are another matter.
fn is_unused_if_taken(live: &[Set], set: Set) -> bool {
    live[1] & (set | CARRY | SIGN) == 0
}

/// LLVM saves the flags around each access beyond Y's reach, needed or not.
fn unguard(window: &[Inst], live: &[Set]) -> Option<(usize, Vec<Inst>)> {
    let end = window.iter().position(|&inst| inst == Inst(Op::Out, SREG, Register(0)))?;
    let inside = &window[1..end];
    let is_access = |inst: &Inst| {
        matches!(inst.0, Op::Adiw | Op::Sbiw | Op::Subi | Op::Sbci | Op::Ldd | Op::Std)
            && (inst.reads() | inst.writes()) & one(0) == 0
    };
    (inside.iter().all(is_access) && live[end + 1] & (FLAGS | one(0)) == 0)
        .then(|| (end + 1, inside.to_vec()))
}

/// Turns an addition to Z into the displacements of the accesses after it.
fn displace(window: &[Inst], live: &[Set], by: i32) -> Option<(usize, Vec<Inst>)> {
    let moved =
        |at: u8| Some(i32::from(at) + by).filter(|&sum| sum < 64).map(|sum| At(Z, sum as u8));
    let mut accesses = Vec::new();
    for (index, &inst) in window.iter().enumerate().skip(1) {
        accesses.push(match inst {
            Inst(Op::Ldd, to @ Register(..Z), At(Z, at)) => Inst(Op::Ldd, to, moved(at)?),
            Inst(Op::Std, At(Z, at), from @ Register(..Z)) => Inst(Op::Std, moved(at)?, from),
            _ => return None,
        });
        if live[index + 1] & pair(Z) == 0 {
            return Some((index + 1, accesses));
        }
    }
    None
}

/// Makes a value in the register that it is then copied to.
fn redirect(window: &[Inst], live: &[Set]) -> Option<(usize, Vec<Inst>)> {
    let is_plain = |inst: &Inst| inst.0 <= Op::Sts && !inst.0.is_branch() && inst.0 != Op::Pop;
    let &Inst(first, Register(made), _) = window.first().filter(|inst| is_plain(inst))? else {
        return None;
    };
    if first.facts().0 != OperandUse::Write {
        return None;
    }
    let copies = |(index, inst): (usize, &Inst)| match *inst {
        Inst(Op::Movw, Register(to), Register(from)) if from == made & !1 => {
            Some((index, to, from, 2))
        }
        Inst(Op::Mov, Register(to), Register(from)) if from == made => Some((index, to, from, 1)),
        _ => None,
    };
    let (end, to, from, count) = window
        .iter()
        .enumerate()
        .skip(1)
        .take_while(|(_, inst)| is_plain(inst))
        .find_map(copies)?;
    let span = |first: u8| ((1 << count) - 1) << first;
    let (old, new): (Set, Set) = (span(from), span(to));
    if (live[0] | live[end + 1]) & old != 0 || (old | new) & (pair(0) | pair(Y)) != 0 {
        return None;
    }
    let rename = |arg| match arg {
        Register(register) if one(register) & old != 0 => Register(register - from + to),
        _ => arg,
    };
    let mut renamed = Vec::new();
    for (index, &inst) in window[..end].iter().enumerate() {
        let changed = Inst(inst.0, rename(inst.1), rename(inst.2));
        let moved = |set: Set| set & !old | (set & old) >> from << to;
        // Only the first instruction may read what the new register held, before writing all of it.
        let may_read = index == 0 && inst.writes() & old == old;
        let clashes = (inst.writes() | if may_read { 0 } else { inst.reads() }) & new != 0;
        let is_same =
            changed.reads() == moved(inst.reads()) && changed.writes() == moved(inst.writes());
        if clashes || !is_same || !changed.is_encodable() {
            return None;
        }
        renamed.push(changed);
    }
    Some((end + 1, renamed))
}
