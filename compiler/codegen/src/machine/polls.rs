//! Puts safe points in the form that selection looks for.

use crate::ir::{Block, Condition, End, Function, Inst, Op, Operand, Place, Region, Request};
use cranelift_entity::EntitySet;
use froth_runtime::board::Access;
use froth_runtime::layout::Layout;
use froth_runtime::native::Service;

pub const ATTEND: Op = Op::Service(Request::Service(Service::Attend));

/// Whether the block's branch is a poll. Its first edge is then the one that attends.
pub fn ends_in_poll(block: &Block) -> bool {
    block.insts.last().is_some_and(|inst| inst.op == Op::Poll)
}

/// Moves each poll to just before the branch that tests it. If the optimiser has found another use
/// for one, that becomes a load of the attention cell.
pub fn place_polls(function: &mut Function, layout: &Layout) {
    let uses = function.use_counts();
    let polls = function.insts().filter(|inst| inst.op == Op::Poll).map(|inst| inst.results[0]);
    let mut alone = EntitySet::new();
    alone.extend(polls.filter(|&flag| uses[flag] == 1));
    let tested = |block: &Block| match block.end {
        End::Branch(condition, [Operand::Var(flag), Operand::ZERO], _) => {
            (condition.is_equality() && alone.contains(flag)).then_some(flag)
        }
        _ => None,
    };
    let mut moved = EntitySet::new();
    moved.extend(function.blocks.values().filter_map(tested));

    let first_byte = Place { region: Region::Machine, access: Access::Byte, offset: 0 };
    let cell = Operand::Const(layout.attention().0);
    for block in function.blocks.values_mut() {
        block.insts.retain(|inst| inst.op != Op::Poll || !moved.contains(inst.results[0]));
        for inst in block.insts.iter_mut().filter(|inst| inst.op == Op::Poll) {
            *inst = Inst::new(Op::Load(first_byte), &[cell], &inst.results);
        }
        if let (Some(flag), End::Branch(condition, _, edges)) = (tested(block), &mut block.end) {
            if std::mem::replace(condition, Condition::NotEqual) == Condition::Equal {
                edges.reverse();
            }
            block.insts.push(Inst::new(Op::Poll, &[], &[flag]));
        }
    }
}

/// Makes an `Attend` that gives a result into one that gives none, and then an ordinary call.
pub fn separate_attention(function: &mut Function) {
    let uses = function.use_counts();
    for block in function.blocks.values_mut() {
        for mut inst in std::mem::take(&mut block.insts) {
            if inst.op == ATTEND && inst.results.iter().any(|&result| uses[result] > 0) {
                block.insts.push(Inst::new(ATTEND, &inst.args, &[]));
            } else if inst.op == ATTEND {
                inst.results.clear();
            }
            block.insts.push(inst);
        }
    }
}
