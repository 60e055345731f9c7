//! Removes the comparisons whose answer is in the flags already, whichever way they are reached.

use super::inst::{Direction, Flags, Inst, Op, Reg, STACK_LIMIT, Second, Test};
use crate::ir::{BlockId, ENTRY};
use crate::machine::{Chunks, Flow};
use cranelift_entity::SecondaryMap;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Known {
    Nothing,
    /// The flags are as this comparison would leave them.
    Compared(Inst),
    /// The zero flag describes this register.
    Zero(Reg),
}

impl Known {
    fn after(self, inst: &Inst) -> Self {
        use Op::*;
        let [first, second, ..] = inst.regs;
        let is_about = |register| match self {
            Self::Nothing => false,
            Self::Compared(it) => {
                it.regs[0] == register
                    || it.regs[1] == register && it.op == Compare(Second::Register)
            }
            Self::Zero(it) => it == register,
        };
        let unless_about = |register| if is_about(register) { Self::Nothing } else { self };
        match inst.op {
            // An interrupt may change that register at any time.
            Compare(_) if second == STACK_LIMIT => Self::Nothing,
            Compare(Second::Register | Second::Immediate(_)) => Self::Compared(*inst),
            Memory(Direction::Store, ..) | MemoryIndexed(Direction::Store, ..) | If(..) => self,
            Mov | Literal(_) | Memory(..) | MemoryIndexed(..) => unless_about(first),
            _ if inst.when.is_some() => unless_about(first),
            op if op.tests_result() => Self::Zero(first),
            _ => Self::Nothing,
        }
    }
}

fn at_starts(chunks: &Chunks<Inst>, order: &[BlockId]) -> SecondaryMap<BlockId, Option<Known>> {
    let mut at_start = SecondaryMap::new();
    at_start[ENTRY] = Some(Known::Nothing);
    for chunk in order.iter().map(|&id| &chunks[id]) {
        let at_end = match chunk.flow {
            // It may become a comparison.
            Flow::Branch(Test::Zero(..), ..) => Known::Nothing,
            _ => chunk.insts.iter().fold(Known::Nothing, Known::after),
        };
        for &to in chunk.flow.targets() {
            let agrees = at_start[to].is_none_or(|known| known == at_end);
            at_start[to] = Some(if agrees { at_end } else { Known::Nothing });
        }
    }
    at_start
}

pub fn reuse(chunks: &mut Chunks<Inst>, order: &[BlockId]) {
    let at_start = at_starts(chunks, order);
    for &id in order {
        let (known, chunk) = (at_start[id].unwrap_or(Known::Nothing), &mut chunks[id]);
        if let Flow::Branch(Test::Flags(Flags::Eq | Flags::Ne), ..) = chunk.flow
            && let [before @ .., last] = &chunk.insts[..]
            && last.op == Op::Compare(Second::Immediate(0))
            && before.iter().fold(known, Known::after) == Known::Zero(last.regs[0])
        {
            chunk.insts.pop();
        }
    }
    // Those removals changed what the flags say, and these do not.
    let at_start = at_starts(chunks, order);
    for &id in order {
        let mut known = at_start[id].unwrap_or(Known::Nothing);
        chunks[id].insts.retain(|inst| {
            let is_needless = known == Known::Compared(*inst);
            known = known.after(inst);
            !is_needless
        });
    }
}
