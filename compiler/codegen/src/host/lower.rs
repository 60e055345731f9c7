//! From the IR to CLIF that runs as it is.

use super::{Declarations, Routine};
use crate::clif::{Translation, block_args};
use crate::ir::{
    Cfg, ENTRY, End, FunctionId, Inst, Link, Op, Place, Region, Routine as RuntimePart, Trap,
};
use cranelift_codegen::cursor::Cursor;
use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::types::{I8, I16, I32, I64};
use cranelift_codegen::ir::{
    self, AbiParam, Block, FuncRef, InstBuilder, MemFlagsData, Signature, Type, Value,
};
use cranelift_codegen::isa::CallConv;
use cranelift_module::Module;
use froth_runtime::board::Access;
use froth_runtime::layout::Layout;
use froth_runtime::native::Service;
use frothc_host::native::{Context, MEMORY_BYTES};
use std::mem::offset_of;

#[derive(Clone, Copy)]
pub enum Part {
    Body,
    /// Runs the body on the argument cells, and has the calling convention of C.
    Entry,
}

struct Lowering<'a> {
    out: Translation<'a>,
    module: &'a mut dyn Module,
    declarations: &'a Declarations,
    routine: &'a Routine,
    layout: Layout,
    pointer: Type,
    context: Value,
    memory: Value,
    /// Returns the status that it is passed.
    throw: Block,
}

/// `(context, memory) -> status`.
pub fn entry_signature(module: &dyn Module) -> Signature {
    let mut signature = module.make_signature();
    signature.params = vec![AbiParam::new(module.isa().pointer_type()); 2];
    signature.returns = vec![AbiParam::new(I32)];
    signature
}

/// `(context, memory, arguments) -> (status, results)`.
pub fn signature(module: &dyn Module, routine: &Routine) -> Signature {
    let mut signature = Signature { call_conv: CallConv::Tail, ..entry_signature(module) };
    signature
        .params
        .extend(routine.function.blocks[ENTRY].params.iter().map(|_| AbiParam::new(I32)));
    signature.returns.resize(1 + routine.results, AbiParam::new(I32));
    signature
}

pub fn lower(
    clif: &mut ir::Function,
    module: &mut dyn Module,
    declarations: &Declarations,
    layout: Layout,
    (id, routine): (FunctionId, &Routine),
    part: Part,
) {
    clif.signature = match part {
        Part::Body => signature(module, routine),
        Part::Entry => entry_signature(module),
    };
    let [start, throw] = [(); 2].map(|()| clif.dfg.make_block());
    let params = clif.signature.params.iter().map(|param| param.value_type).collect::<Vec<_>>();
    let params: Vec<_> =
        params.into_iter().map(|kind| clif.dfg.append_block_param(start, kind)).collect();
    let status = clif.dfg.append_block_param(throw, I32);
    let mut this = Lowering {
        out: Translation::new(clif),
        pointer: module.isa().pointer_type(),
        module,
        declarations,
        routine,
        layout,
        context: params[0],
        memory: params[1],
        throw,
    };
    this.out.open(start, false);
    match part {
        Part::Body => this.body(&params[2..]),
        Part::Entry => this.entry(id),
    }
    this.out.open(throw, true);
    this.leave(status, &[]);
}

impl Lowering<'_> {
    fn entry(&mut self, id: FunctionId) {
        let cells = self.out.constant(self.layout.arguments().0);
        let cell = self.layout.cell();
        let place = |index| Place::cell(Region::Machine, index * cell);
        let count = self.routine.function.blocks[ENTRY].params.len();
        let args: Vec<_> = (0..count).map(|index| self.load(place(index), cells)).collect();
        for (index, result) in self.call(id, &args).into_iter().enumerate() {
            self.store(place(index), result, cells);
        }
        let success = self.out.constant(0);
        self.leave(success, &[]);
    }

    fn body(&mut self, args: &[Value]) {
        let function = &self.routine.function;
        let cfg = Cfg::new(function);
        self.out.make_blocks(function, &cfg.order);
        if function.callees().next().is_some()
            || function.insts().any(|inst| inst.op == Op::Indirect)
        {
            self.check_stack();
        }
        let (first, args) = (self.out.block(ENTRY), block_args(args));
        self.out.cursor.ins().jump(first, &args);

        for &id in &cfg.order {
            let block = &function.blocks[id];
            self.out.open(self.out.block(id), block.is_cold());
            block.insts.iter().for_each(|inst| self.inst(inst));
            self.end(&block.end);
        }
    }

    fn inst(&mut self, inst: &Inst) {
        let args = self.out.operands(&inst.args);
        let mut results = match inst.op {
            Op::Binary(_) | Op::Select(_) => {
                self.out.arithmetic(inst.op, &args).into_iter().collect()
            }
            Op::DivMod => self.divide(args[0], args[1]).into(),
            Op::Copy => args,
            Op::Linked(Link::Table(table)) => vec![self.out.constant(self.routine.tables[table].0)],
            Op::Linked(Link::Unit) => vec![self.out.constant(self.routine.flag.0)],
            // `locate` knows where the registers are.
            Op::Linked(Link::Routine(RuntimePart::Machine)) => vec![self.out.constant(0)],
            Op::Linked(link) => unreachable!("only other back ends make {link:?}"),
            Op::Indirect => self.call_indirectly(args[0]),
            Op::Poll => vec![self.poll()],
            Op::Foreign(_) => unreachable!("the host's runtime adds no primitives"),
            Op::Load(place) => vec![self.load(place, args[0])],
            Op::Store(place) => return self.store(place, args[0], args[1]),
            Op::Call(callee) => self.call(callee, &args),
            Op::Guarded(callee) => {
                let entry = self.import(callee, Part::Entry);
                let call = self.out.cursor.ins().call(entry, &[self.context, self.memory]);
                self.out.cursor.func.dfg.inst_results(call).to_vec()
            }
            Op::Service(request) => vec![self.service(request.number(), &args)],
        }
        .into_iter();
        for &var in &inst.results {
            // A callee that always throws has no results.
            let value = results.next().unwrap_or_else(|| self.out.constant(0));
            self.out.define(var, value);
        }
    }

    fn end(&mut self, end: &End) {
        let own = self.out.operands(end.own_operands());
        match end {
            End::Jump(_) | End::Branch(..) => _ = self.out.branch(end),
            End::Return(_) => {
                let success = self.out.constant(0);
                self.leave(success, &own);
            }
            End::TailCall(callee, _) => {
                let callee = self.import(*callee, Part::Body);
                let args = [&[self.context, self.memory][..], &own].concat();
                self.out.cursor.ins().return_call(callee, &args);
            }
            End::Trap(trap) => self.trap(*trap),
            End::Unreachable => self.unreachable(),
        }
    }

    fn is_cold(&self) -> bool {
        self.out
            .cursor
            .current_block()
            .is_some_and(|block| self.out.cursor.func.layout.is_cold(block))
    }

    /// Opens a cold block that runs if `condition` is not zero, and gives the block that follows.
    fn fork(&mut self, condition: Value) -> Block {
        let [rare, onward] = [(); 2].map(|()| self.out.cursor.func.dfg.make_block());
        self.out.cursor.ins().brif(condition, rare, &[], onward, &[]);
        self.out.open(rare, true);
        onward
    }

    /// The processor traps on the most negative cell over -1, so nothing is divided by -1.
    fn divide(&mut self, dividend: Value, divisor: Value) -> [Value; 2] {
        let [one, minus_one] = [1, usize::MAX].map(|bits| self.out.constant(bits));
        let negates = self.out.cursor.ins().icmp(IntCC::Equal, divisor, minus_one);
        let harmless = self.out.cursor.ins().select(negates, one, divisor);
        let quotient = self.out.cursor.ins().sdiv(dividend, harmless);
        let negated = self.out.cursor.ins().ineg(dividend);
        let quotient = self.out.cursor.ins().select(negates, negated, quotient);
        let product = self.out.cursor.ins().imul(quotient, divisor);
        [self.out.cursor.ins().isub(dividend, product), quotient]
    }

    /// Whatever a program has written over, no access leaves the machine's memory.
    fn locate(&mut self, place: Place, address: Value) -> (Value, Type) {
        if place.region == Region::Registers {
            let (machine, index) = (
                self.context_field(offset_of!(Context, machine)),
                place.offset / self.layout.cell(),
            );
            let offset =
                self.out.cursor.ins().iconst(self.pointer, (index * size_of::<usize>()) as i64);
            return (self.out.cursor.ins().iadd(machine, offset), I32);
        }
        let [offset, mask] = [place.offset, MEMORY_BYTES - 1].map(|bits| self.out.constant(bits));
        let address = self.out.cursor.ins().iadd(address, offset);
        let address = self.out.cursor.ins().band(address, mask);
        let address = self.out.cursor.ins().uextend(self.pointer, address);
        let kind = match place.access {
            Access::Byte => I8,
            Access::Half => I16,
            Access::Cell => I32,
        };
        (self.out.cursor.ins().iadd(self.memory, address), kind)
    }

    fn load(&mut self, place: Place, address: Value) -> Value {
        let (at, kind) = self.locate(place, address);
        let loaded = self.out.cursor.ins().load(kind, cell_flags(), at, 0);
        if kind == I32 { loaded } else { self.out.cursor.ins().uextend(I32, loaded) }
    }

    fn store(&mut self, place: Place, value: Value, address: Value) {
        let (at, kind) = self.locate(place, address);
        let value = if kind == I32 { value } else { self.out.cursor.ins().ireduce(kind, value) };
        self.out.cursor.ins().store(cell_flags(), value, at, 0);
    }

    fn context_field(&mut self, offset: usize) -> Value {
        self.out.cursor.ins().load(
            self.pointer,
            MemFlagsData::trusted(),
            self.context,
            offset as i32,
        )
    }

    fn import(&mut self, callee: FunctionId, part: Part) -> FuncRef {
        let declared = self.declarations[callee].expect("a unit's callees have code");
        self.module.declare_func_in_func(declared[part as usize], self.out.cursor.func)
    }

    fn call(&mut self, callee: FunctionId, args: &[Value]) -> Vec<Value> {
        let callee = self.import(callee, Part::Body);
        let args = [&[self.context, self.memory][..], args].concat();
        let call = self.out.cursor.ins().call(callee, &args);
        let mut results = self.out.cursor.func.dfg.inst_results(call).to_vec();
        self.pass_on(results.remove(0));
        results
    }

    fn service(&mut self, request: usize, operands: &[Value]) -> Value {
        let mut signature = self.module.make_signature();
        signature.params = vec![AbiParam::new(self.pointer)];
        // RISC-V wants even an unsigned 32-bit argument sign-extended; the others do not look.
        signature.params.resize(5, AbiParam::new(I32).sext());
        signature.returns = vec![AbiParam::new(I64)];
        let signature = self.out.cursor.func.import_signature(signature);
        let mut args = [&[self.context][..], operands].concat();
        args.resize(4, self.out.constant(0));
        args.push(self.out.constant(request));

        let service = self.context_field(offset_of!(Context, service));
        let call = self.out.cursor.ins().call_indirect(signature, service, &args);
        let answer = self.out.cursor.func.dfg.first_result(call);
        let half = self.out.constant(32);
        let status = self.out.cursor.ins().ushr(answer, half);
        let status = self.out.cursor.ins().ireduce(I32, status);
        self.pass_on(status);
        self.out.cursor.ins().ireduce(I32, answer)
    }

    /// Returns at once if a callee threw.
    fn pass_on(&mut self, status: Value) {
        let (onward, cold) = (self.out.cursor.func.dfg.make_block(), self.is_cold());
        self.out.cursor.ins().brif(status, self.throw, &block_args(&[status]), onward, &[]);
        self.out.open(onward, cold);
    }

    fn leave(&mut self, status: Value, results: &[Value]) {
        let mut returned = [&[status][..], results].concat();
        returned.resize(self.out.cursor.func.signature.returns.len(), status);
        self.out.cursor.ins().return_(&returned);
    }

    fn trap(&mut self, trap: Trap) {
        let operands = self.out.operands(&trap.operands(self.layout.width));
        self.service(Service::Throw as usize, &operands);
        self.unreachable();
    }

    fn unreachable(&mut self) {
        self.out.cursor.ins().trap(ir::TrapCode::unwrap_user(1));
    }

    fn check_stack(&mut self) {
        let limit = self.context_field(offset_of!(Context, stack_limit));
        let top = self.out.cursor.ins().get_stack_pointer(self.pointer);
        let exhausted = self.out.cursor.ins().icmp(IntCC::UnsignedLessThan, top, limit);
        let onward = self.fork(exhausted);
        self.trap(Trap::DEPTH);
        self.out.open(onward, false);
    }

    /// Other threads raise signals, and only the machine's own sets the attention cell.
    fn poll(&mut self) -> Value {
        let signals = self.context_field(offset_of!(Context, signals));
        let raised = self.out.cursor.ins().uload8(I32, MemFlagsData::trusted(), signals, 0);
        let cell = self.out.constant(self.layout.attention().0);
        let wanted =
            self.load(Place { region: Region::Machine, access: Access::Byte, offset: 0 }, cell);
        self.out.cursor.ins().bor(raised, wanted)
    }

    /// Goes through the unit's entry, which leaves the results in the argument cells.
    fn call_indirectly(&mut self, code: Value) -> Vec<Value> {
        let (entries, size) =
            (self.context_field(offset_of!(Context, entries)), self.pointer.bytes());
        let code = self.out.cursor.ins().uextend(self.pointer, code);
        let step = self.out.cursor.ins().iconst(self.pointer, i64::from(size));
        let offset = self.out.cursor.ins().imul(code, step);
        let past = self.out.cursor.ins().iadd(entries, offset);
        let entry =
            self.out.cursor.ins().load(self.pointer, MemFlagsData::trusted(), past, -(size as i32));
        let signature = self.out.cursor.func.import_signature(entry_signature(self.module));
        let call =
            self.out.cursor.ins().call_indirect(signature, entry, &[self.context, self.memory]);
        let status = self.out.cursor.func.dfg.first_result(call);
        self.pass_on(status);
        let (cells, cell) = (self.out.constant(self.layout.arguments().0), self.layout.cell());
        (0..2).map(|index| self.load(Place::cell(Region::Machine, index * cell), cells)).collect()
    }
}

fn cell_flags() -> MemFlagsData {
    MemFlagsData::new().with_notrap().with_endianness(ir::Endianness::Little)
}
