//! Orders the arithmetic within a block, so that fewer values overlap.

use crate::ir::{Binary, Block, End, Function, Inst, Op, Operand};

/// Longer blocks keep their order: the search is quadratic.
const MAX_LENGTH: usize = 128;

/// An update of a value goes after the last other use of the old one, so that both can share a
/// register. An address goes just before its access. What a branch tests goes last, so that it can set the flags.
pub fn schedule(function: &mut Function) {
    for block in function.blocks.values_mut().filter(|block| block.insts.len() <= MAX_LENGTH) {
        for index in (0..block.insts.len()).rev() {
            if let Some(place) = later_place(block, index) {
                block.insts[index..=place].rotate_left(1);
            }
        }
    }
}

fn later_place(block: &Block, index: usize) -> Option<usize> {
    let inst = block.insts.get(index).filter(|inst| matches!(inst.op, Op::Binary(_)))?;
    let result = Operand::from(inst.results[0]);
    let later = &block.insts[index + 1..];
    let free = later.iter().position(|user| user.args.contains(&result)).unwrap_or(later.len());
    let is_tested =
        matches!(block.end, End::Branch(_, [tested, Operand::ZERO], _) if tested == result);
    if is_tested && free == later.len() {
        return Some(index + free);
    }
    if later.get(free).is_some_and(|user| is_address_of(inst, user)) {
        return Some(index + free);
    }
    let old = inst.args[0].var().map(Operand::from)?;
    let is_carried = || block.end.edges().iter().any(|edge| edge.args.contains(&result));
    if inst.args[1].var().is_some() && !is_carried() {
        return None;
    }
    let is_tested = |user: &Inst| matches!(block.end, End::Branch(_, [Operand::Var(tested), Operand::ZERO], _) if user.results.contains(&tested));
    let mut last = later.iter().rposition(|user| user.args.contains(&old) && !is_tested(user))?;
    // An access may do the addition itself, and so needs the terms.
    last += usize::from(later.get(last + 1).is_some_and(|next| is_address_of(&later[last], next)));
    (last < free).then_some(index + 1 + last)
}

fn is_address_of(sum: &Inst, access: &Inst) -> bool {
    sum.op == Op::Binary(Binary::Add)
        && matches!(access.op, Op::Load(_) | Op::Store(_))
        && access.args.last() == Some(&sum.results[0].into())
}
