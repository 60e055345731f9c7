//! Replaces a branch over a few instructions with an `it` block, which refills no pipeline.

use super::inst::{Flags, Inst, Op, Second, Test};
use crate::ir::BlockId;
use crate::machine::{Chunks, Flow};

/// What is skipped still takes its cycle, so an arm may be no longer than a taken branch takes.
const LONGEST_ARM: usize = 2;
/// An arm that is less likely than this is better kept out of the way.
const UNLIKELY: f32 = 0.2;

pub fn predicate(chunks: &mut Chunks<Inst>) {
    for id in chunks.keys() {
        let Flow::Branch(test, targets, likely) = chunks[id].flow else { continue };
        let [Some((yes, join)), Some((no, other))] = targets.map(|to| arm(chunks, to)) else {
            continue;
        };
        if join != other || !(UNLIKELY..1.0 - UNLIKELY).contains(&likely) {
            continue;
        }
        let (flags, compare) = match test {
            Test::Flags(flags) => (flags, None),
            Test::Zero(register, flags) => {
                (flags, Some(Inst::new(Op::Compare(Second::Immediate(0)), &[register])))
            }
        };
        let mut arms = [(flags, yes), (flags.negated(), no)];
        arms.sort_by_key(|(_, insts)| insts.is_empty());
        let lengths = arms.each_ref().map(|(_, insts)| insts.len() as u8);
        let start = (lengths[0] > 0).then(|| Inst::new(Op::If(arms[0].0, lengths), &[]));
        let insts: Vec<_> = arms.iter().flat_map(|&(flags, insts)| under(flags, insts)).collect();
        chunks[id].insts.extend(compare.into_iter().chain(start).chain(insts));
        chunks[id].flow = Flow::Jump(join);
    }
}

fn under(flags: Flags, insts: &[Inst]) -> impl Iterator<Item = Inst> {
    insts.iter().map(move |&inst| Inst { when: Some(flags), ..inst })
}

/// The instructions on one way out of a branch, if they suit, and where they lead.
fn arm(chunks: &Chunks<Inst>, start: BlockId) -> Option<(&[Inst], BlockId)> {
    let (insts, Flow::Jump(next)) = (&chunks[start].insts, chunks[start].flow) else { return None };
    (insts.len() <= LONGEST_ARM && insts.iter().all(can_be_conditional)).then_some((insts, next))
}

pub fn can_be_conditional(inst: &Inst) -> bool {
    use Op::*;
    inst.op.tests_result()
        || matches!(inst.op, Mov | SetLow(_) | SetHigh(_) | Offset(..) | Multiply | MultiplyInto(_))
        || matches!(inst.op, Extend(_) | ExtendSign(_) | Field { .. })
        || matches!(inst.op, Memory(..) | MemoryIndexed(..))
}
