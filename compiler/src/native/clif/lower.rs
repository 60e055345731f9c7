//! From the IR to CLIF.

use super::{BINARIES, CONDITIONS, Opaque};
use crate::native::ir::{
    BlockId, Cfg, Condition, ENTRY, End, Function, Op, Operand, Operands, Var,
};
use cranelift_codegen::cursor::{Cursor, FuncCursor};
use cranelift_codegen::ir::types::I32;
use cranelift_codegen::ir::{self, AbiParam, BlockArg, InstBuilder};
use cranelift_codegen::isa::CallConv;
use cranelift_entity::SecondaryMap;

struct Lowering<'a> {
    cursor: FuncCursor<'a>,
    values: SecondaryMap<Var, Option<ir::Value>>,
    blocks: SecondaryMap<BlockId, Option<ir::Block>>,
    /// In the order of the CLIF's function references.
    opaque: Vec<Opaque>,
}

fn signature(params: usize, returns: usize) -> ir::Signature {
    let cells = |count| vec![AbiParam::new(I32); count];
    ir::Signature { params: cells(params), returns: cells(returns), call_conv: CallConv::Fast }
}

pub fn lower(function: &Function) -> (ir::Function, Vec<Opaque>) {
    let mut clif = ir::Function::new();
    clif.signature = signature(function.blocks[ENTRY].params.len(), 0);
    let mut this = Lowering {
        cursor: FuncCursor::new(&mut clif),
        values: SecondaryMap::new(),
        blocks: SecondaryMap::new(),
        opaque: Vec::new(),
    };
    let order = Cfg::new(function).order;
    for &id in &order {
        let clif = &mut this.cursor.func;
        let block = clif.dfg.make_block();
        clif.layout.append_block(block);
        if function.blocks[id].cold && id != ENTRY {
            clif.layout.set_cold(block);
        }
        for &param in &function.blocks[id].params {
            this.values[param] = Some(clif.dfg.append_block_param(block, I32));
        }
        this.blocks[id] = Some(block);
    }
    for &id in &order {
        let block = this.block(id);
        this.cursor.goto_bottom(block);
        for inst in &function.blocks[id].insts {
            let args = this.operands(&inst.args);
            let results = this.inst(inst.op, &args, inst.results.len());
            inst.results
                .iter()
                .zip(results)
                .for_each(|(&var, value)| this.values[var] = Some(value));
        }
        this.end(&function.blocks[id].end);
    }
    let opaque = this.opaque;
    (clif, opaque)
}

impl Lowering<'_> {
    fn block(&self, id: BlockId) -> ir::Block {
        self.blocks[id].expect("every reachable block has been made")
    }

    fn operands(&mut self, operands: &[Operand]) -> Vec<ir::Value> {
        let value = |&operand: &Operand| match operand {
            Operand::Var(var) => self.values[var].expect("definitions come before their uses"),
            Operand::Const(bits) => self.cursor.ins().iconst(I32, bits as i64),
        };
        operands.iter().map(value).collect()
    }

    fn compare(&mut self, condition: Condition, args: &[ir::Value]) -> ir::Value {
        self.cursor.ins().icmp(CONDITIONS[condition as usize].1, args[0], args[1])
    }

    fn inst(&mut self, op: Op, args: &[ir::Value], results: usize) -> Vec<ir::Value> {
        match op {
            Op::Binary(op) => {
                let (inst, dfg) =
                    self.cursor.ins().Binary(BINARIES[op as usize].1, I32, args[0], args[1]);
                vec![dfg.first_result(inst)]
            }
            Op::Select(condition) => {
                let holds = self.compare(condition, args);
                vec![self.cursor.ins().select(holds, args[2], args[3])]
            }
            _ => self.call(op.to_string(), Opaque::Inst(op), args, results),
        }
    }

    fn call(
        &mut self,
        name: String,
        what: Opaque,
        args: &[ir::Value],
        results: usize,
    ) -> Vec<ir::Value> {
        let signature = self.cursor.func.import_signature(signature(args.len(), results));
        let name = ir::ExternalName::testcase(name.replace(' ', "_"));
        let callee = ir::ExtFuncData { name, signature, colocated: true, patchable: false };
        let callee = self.cursor.func.import_function(callee);
        self.opaque.push(what);
        let call = self.cursor.ins().call(callee, args);
        self.cursor.func.dfg.inst_results(call).to_vec()
    }

    fn end(&mut self, end: &End) {
        let own = self.operands(end.own_operands());
        let mut edges = Vec::new();
        for edge in end.edges() {
            let args: Vec<_> = self.operands(&edge.args).into_iter().map(BlockArg::Value).collect();
            edges.push((self.block(edge.to), args));
        }
        match (end, &edges[..]) {
            (End::Branch(condition, ..), [yes, no]) => {
                let holds = self.compare(*condition, &own);
                self.cursor.ins().brif(holds, yes.0, &yes.1, no.0, &no.1);
            }
            (_, [(to, args)]) => drop(self.cursor.ins().jump(*to, args)),
            (End::Return(_), _) => {
                self.cursor.func.signature.returns = vec![AbiParam::new(I32); own.len()];
                self.cursor.ins().return_(&own);
            }
            _ => {
                let bare = match *end {
                    End::TailCall(callee, _) => End::TailCall(callee, Operands::new()),
                    _ => end.clone(),
                };
                self.call(bare.to_string().trim().to_owned(), Opaque::End(bare), &own, 0);
                self.cursor.ins().trap(ir::TrapCode::unwrap_user(1));
            }
        }
    }
}
