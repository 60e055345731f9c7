//! From the IR to CLIF.

use super::{Opaque, Translation};
use crate::ir::{Cfg, ENTRY, End, Function, Operands};
use cranelift_codegen::ir::types::I32;
use cranelift_codegen::ir::{self, AbiParam, InstBuilder};
use cranelift_codegen::isa::CallConv;

struct Lowering<'a> {
    out: Translation<'a>,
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
    let mut this = Lowering { out: Translation::new(&mut clif), opaque: Vec::new() };
    let order = Cfg::new(function).order;
    this.out.make_blocks(function, &order);
    for &id in &order {
        this.out.open(this.out.block(id), function.blocks[id].cold && id != ENTRY);
        for inst in &function.blocks[id].insts {
            let (op, args) = (inst.op, this.out.operands(&inst.args));
            let results = match this.out.arithmetic(op, &args) {
                Some(result) => vec![result],
                None => this.call(op.to_string(), Opaque::Inst(op), &args, inst.results.len()),
            };
            inst.results.iter().zip(results).for_each(|(&var, value)| this.out.define(var, value));
        }
        this.end(&function.blocks[id].end);
    }
    let opaque = this.opaque;
    (clif, opaque)
}

impl Lowering<'_> {
    fn call(
        &mut self,
        name: String,
        what: Opaque,
        args: &[ir::Value],
        results: usize,
    ) -> Vec<ir::Value> {
        let signature = self.out.cursor.func.import_signature(signature(args.len(), results));
        let name = ir::ExternalName::testcase(name.replace(' ', "_"));
        let callee = ir::ExtFuncData { name, signature, colocated: true, patchable: false };
        let callee = self.out.cursor.func.import_function(callee);
        self.opaque.push(what);
        let call = self.out.cursor.ins().call(callee, args);
        self.out.cursor.func.dfg.inst_results(call).to_vec()
    }

    fn end(&mut self, end: &End) {
        if self.out.branch(end).is_some() {
            return;
        }
        let own = self.out.operands(end.own_operands());
        match end {
            End::Return(_) => {
                self.out.cursor.func.signature.returns = vec![AbiParam::new(I32); own.len()];
                self.out.cursor.ins().return_(&own);
            }
            _ => {
                let bare = match *end {
                    End::TailCall(callee, _) => End::TailCall(callee, Operands::new()),
                    _ => end.clone(),
                };
                self.call(bare.to_string().trim().to_owned(), Opaque::End(bare), &own, 0);
                self.out.cursor.ins().trap(ir::TrapCode::unwrap_user(1));
            }
        }
    }
}
