//! Lets the side exits of a function share their call of the runtime, and their epilogue.

use crate::ir::{Block, BlockId, Cfg, Edge, End, Function, Inst, Op, Operand, Request};
use froth_runtime::native::Service;

const EXIT: Op = Op::Service(Request::Service(Service::Exit));

fn is_exit(block: &Block) -> bool {
    let call = block.insts.last().filter(|inst| inst.op == EXIT && inst.results.is_empty());
    let is_constant = |result: &Operand| result.var().is_none();
    call.is_some() && matches!(&block.end, End::Return(results) if results.iter().all(is_constant))
}

pub fn share_exits(function: &mut Function) {
    let mut exits: Vec<BlockId> = Cfg::new(function).order;
    exits.retain(|&id| is_exit(&function.blocks[id]));
    let Some(end) = exits.first().map(|&first| function.blocks[first].end.clone()) else { return };
    exits.retain(|&id| function.blocks[id].end == end);
    if exits.len() < 2 {
        return;
    }
    let shared = function.new_block();
    for id in exits {
        let block = &mut function.blocks[id];
        let args = block.insts.pop().map(|call| call.args).unwrap_or_default();
        block.end = End::Jump(Edge { to: shared, args });
    }
    // The table, and how many cells were noted.
    let operands = [(); 2].map(|()| function.add_param(shared).into());
    let block = &mut function.blocks[shared];
    (block.insts, block.end, block.cold) = (vec![Inst::new(EXIT, &operands, &[])], end, true);
}
