//! Drops the instructions whose work later ones have taken over.

use super::{Operand, Selection, VReg};
use cranelift_entity::{EntityRef, EntitySet, SecondaryMap};

#[derive(Default)]
pub struct Absorption {
    absorbed: EntitySet<VReg>,
    kept: EntitySet<VReg>,
}

impl<O: Copy> Selection<O> {
    /// Notes that an instruction has made `value` for itself. What defines it has no other effect.
    pub fn absorb(&mut self, value: VReg) {
        self.absorption.absorbed.insert(value);
    }

    /// Notes that the flags of the instruction pushed last are needed, even if its result is not.
    pub fn keep_last(&mut self) {
        for operand in self.body.insts.last_mut().into_iter().flat_map(|inst| &mut inst.operands) {
            self.absorption.kept.extend(operand.written());
            // The forms that reach a spare register set no flags.
            *operand = operand.read().map_or(*operand, Operand::Read);
        }
    }

    /// Removes the definitions of the absorbed values that nothing reads, and of their temporaries.
    pub fn drop_absorbed(&mut self) {
        let (body, Absorption { absorbed, kept }) = (&mut self.body, &mut self.absorption);
        let mut readers: SecondaryMap<VReg, u32> = SecondaryMap::new();
        let read = body.insts.iter().flat_map(|inst| &inst.operands).filter_map(|it| it.read());
        let passed = body.blocks.iter().flat_map(|block| &block.jump_args).copied();
        read.chain(passed).chain(kept.iter()).for_each(|value| readers[value] += 1);

        let mut stays = vec![true; body.insts.len()];
        for (inst, stays) in body.insts.iter().zip(&mut stays).rev() {
            let result = inst.operands.first().and_then(|first| first.written());
            *stays = !result.is_some_and(|value| absorbed.contains(value) && readers[value] == 0);
            for value in inst.operands.iter().filter(|_| !*stays).filter_map(|it| it.read()) {
                readers[value] -= 1;
                absorbed.extend((value.index() >= body.variables).then_some(value));
            }
        }
        let mut end = 0;
        for block in &mut body.blocks {
            let start = end;
            end += stays[block.insts.clone()].iter().filter(|&&stays| stays).count();
            block.insts = start..end;
        }
        retain(&mut body.insts, &stays);
        retain(&mut self.ops, &stays);
    }
}

fn retain<T>(items: &mut Vec<T>, stays: &[bool]) {
    let mut stays = stays.iter();
    items.retain(|_| stays.next() == Some(&true));
}
