//! The part of the way from the IR to CLIF that does not depend on what the CLIF is for:
//! values, arithmetic and branches.

use super::{BINARIES, CONDITIONS};
use crate::ir::{BlockId, Condition, Edge, End, Function, Op, Operand, Var};
use cranelift_codegen::cursor::{Cursor, FuncCursor};
use cranelift_codegen::ir::types::I32;
use cranelift_codegen::ir::{self, Block, BlockArg, InstBuilder, Value};
use cranelift_entity::SecondaryMap;

pub struct Translation<'a> {
    pub cursor: FuncCursor<'a>,
    values: SecondaryMap<Var, Option<Value>>,
    blocks: SecondaryMap<BlockId, Option<Block>>,
}

pub fn block_args(values: &[Value]) -> Vec<BlockArg> {
    values.iter().copied().map(BlockArg::Value).collect()
}

impl<'a> Translation<'a> {
    pub fn new(clif: &'a mut ir::Function) -> Self {
        let (values, blocks) = (SecondaryMap::new(), SecondaryMap::new());
        Self { cursor: FuncCursor::new(clif), values, blocks }
    }

    pub fn make_blocks(&mut self, function: &Function, reachable: &[BlockId]) {
        let dfg = &mut self.cursor.func.dfg;
        for &id in reachable {
            let block = dfg.make_block();
            for &param in &function.blocks[id].params {
                self.values[param] = Some(dfg.append_block_param(block, I32));
            }
            self.blocks[id] = Some(block);
        }
    }

    pub fn block(&self, id: BlockId) -> Block {
        self.blocks[id].expect("every reachable block has been made")
    }

    /// Puts `block` at the end of the function, and goes on in it.
    pub fn open(&mut self, block: Block, cold: bool) {
        self.cursor.func.layout.append_block(block);
        if cold {
            self.cursor.func.layout.set_cold(block);
        }
        self.cursor.goto_bottom(block);
    }

    pub fn define(&mut self, var: Var, value: Value) {
        self.values[var] = Some(value);
    }

    pub fn constant(&mut self, bits: usize) -> Value {
        self.cursor.ins().iconst(I32, i64::from(bits as u32))
    }

    pub fn operands(&mut self, operands: &[Operand]) -> Vec<Value> {
        let value = |&operand: &Operand| match operand {
            Operand::Var(var) => self.values[var].expect("definitions come before their uses"),
            Operand::Const(bits) => self.constant(bits),
        };
        operands.iter().map(value).collect()
    }

    fn compare(&mut self, condition: Condition, args: &[Value]) -> Value {
        self.cursor.ins().icmp(CONDITIONS[condition as usize].1, args[0], args[1])
    }

    /// Gives `None`, and adds nothing, unless `op` is a binary operation or a selection.
    pub fn arithmetic(&mut self, op: Op, args: &[Value]) -> Option<Value> {
        match op {
            Op::Binary(op) => {
                let opcode = BINARIES[op as usize].1;
                let (inst, dfg) = self.cursor.ins().Binary(opcode, I32, args[0], args[1]);
                Some(dfg.first_result(inst))
            }
            Op::Select(condition) => {
                let holds = self.compare(condition, args);
                Some(self.cursor.ins().select(holds, args[2], args[3]))
            }
            _ => None,
        }
    }

    fn edge(&mut self, edge: &Edge) -> (Block, Vec<BlockArg>) {
        (self.block(edge.to), block_args(&self.operands(&edge.args)))
    }

    /// Gives `None`, and adds nothing, if `end` leaves the function.
    pub fn branch(&mut self, end: &End) -> Option<ir::Inst> {
        match end {
            End::Jump(edge) => {
                let (to, args) = self.edge(edge);
                Some(self.cursor.ins().jump(to, &args))
            }
            End::Branch(condition, operands, [yes, no]) => {
                let (operands, yes, no) = (self.operands(operands), self.edge(yes), self.edge(no));
                let holds = self.compare(*condition, &operands);
                Some(self.cursor.ins().brif(holds, yes.0, &yes.1, no.0, &no.1))
            }
            _ => None,
        }
    }
}
