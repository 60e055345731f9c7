//! Lets an instruction read a value in the spare register where it was put, and saves the move.

use super::{Body, Line, Location, Operand, PReg, PRegSet};

pub fn read_in_place(body: &Body, lines: &mut [Vec<Line>]) {
    let mut live_in = vec![PRegSet::NONE; lines.len()];
    let live_out = |live_in: &[PRegSet], block: usize| {
        body.blocks[block].successors.iter().fold(PRegSet::NONE, |live, &to| live | live_in[to])
    };
    let mut changed = true;
    while std::mem::take(&mut changed) {
        for (block, lines) in lines.iter().enumerate().rev() {
            let after = live_out(&live_in, block);
            let live = lines.iter().rfold(after, |live, line| live_before(body, line, live));
            changed |= std::mem::replace(&mut live_in[block], live) != live;
        }
    }
    for (block, lines) in lines.iter_mut().enumerate() {
        let (mut live, mut kept) = (live_out(&live_in, block), Vec::new());
        while let Some(mut line) = lines.pop() {
            while let Line::Inst(index, registers) = &mut line
                && let Some(&Line::Move {
                    to: Location::Register(to),
                    from: Location::Register(from),
                }) = lines.last()
                && !live.contains(to)
                && let Some(at) = peeked(&body.insts[*index].operands, registers, to)
            {
                registers[at] = from;
                lines.pop();
            }
            live = live_before(body, &line, live);
            kept.push(line);
        }
        lines.extend(kept.into_iter().rev());
    }
}

/// Which operand reads `register`, if that one could read any other.
fn peeked(operands: &[Operand], registers: &[PReg], register: PReg) -> Option<usize> {
    let (first, a, b) = match (operands, registers) {
        ([Operand::Peek(_), Operand::Peek(_)], &[a, b]) => (0, a, b),
        ([Operand::Write(_), Operand::Peek(_), Operand::Peek(_)], &[to, a, b])
            if to != register && (to == a || to == b) =>
        {
            (1, a, b)
        }
        _ => return None,
    };
    [a, b].iter().position(|&it| it == register).filter(|_| a != b).map(|at| first + at)
}

fn live_before(body: &Body, line: &Line, after: PRegSet) -> PRegSet {
    let set = |place| if let Location::Register(it) = place { it.into() } else { PRegSet::NONE };
    match *line {
        Line::Make(_, register) => after - register,
        Line::Move { to, from } => (after - set(to)) | set(from),
        Line::Inst(index, ref registers) => {
            let those = |kind: fn(Operand) -> Option<_>| -> PRegSet {
                let operands = body.insts[index].operands.iter().zip(registers);
                operands.filter_map(|(&operand, &at)| kind(operand).map(|_| at)).collect()
            };
            (after - those(Operand::written)) | those(Operand::read)
        }
    }
}
