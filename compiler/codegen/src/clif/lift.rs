//! From optimised CLIF back to the IR. A value of a narrow type is held zero-extended.

use super::{BINARIES, CONDITIONS, Opaque};
use crate::ir::Operand::{self, Const};
use crate::ir::{Binary, BlockId, Condition, ENTRY, Edge, End, Function, Op, Operands};
use cranelift_codegen::ir::types::I32;
use cranelift_codegen::ir::{self, InstructionData as Data, Opcode};
use cranelift_entity::{EntityRef, SecondaryMap};
use froth_runtime::value::Width;

struct Lifting<'a> {
    clif: &'a ir::Function,
    function: Function,
    values: SecondaryMap<ir::Value, Option<Operand>>,
    blocks: SecondaryMap<ir::Block, Option<BlockId>>,
    current: BlockId,
}

pub fn lift(clif: &ir::Function, opaque: &[Opaque]) -> Option<Function> {
    let mut this = Lifting {
        clif,
        function: Function::new(Width::Bits32),
        values: SecondaryMap::new(),
        blocks: SecondaryMap::new(),
        current: ENTRY,
    };
    for (index, block) in clif.layout.blocks().enumerate() {
        let id = if index == 0 { ENTRY } else { this.function.new_block() };
        this.function.blocks[id].cold = clif.layout.is_cold(block);
        this.blocks[block] = Some(id);
        for &param in clif.dfg.block_params(block) {
            this.values[param] = Some(this.function.add_param(id).into());
        }
    }
    for block in clif.layout.blocks() {
        this.current = this.blocks[block]?;
        clif.layout.block_insts(block).try_for_each(|inst| this.inst(inst, opaque))?;
    }
    Some(this.function)
}

impl Lifting<'_> {
    fn operand(&self, value: ir::Value) -> Option<Operand> {
        self.values[self.clif.dfg.resolve_aliases(value)]
    }

    fn edge(&self, call: ir::BlockCall) -> Option<Edge> {
        let pool = &self.clif.dfg.value_lists;
        let args =
            call.args(pool).map(|arg| self.operand(arg.as_value()?)).collect::<Option<_>>()?;
        Some(Edge { to: self.blocks[call.block(pool)]?, args })
    }

    fn inst(&mut self, inst: ir::Inst, opaque: &[Opaque]) -> Option<()> {
        let dfg = &self.clif.dfg;
        let args: Operands =
            dfg.inst_args(inst).iter().map(|&arg| self.operand(arg)).collect::<Option<_>>()?;
        self.function.blocks[self.current].end = match dfg.insts[inst] {
            Data::Jump { destination, .. } => End::Jump(self.edge(destination)?),
            Data::Brif { blocks: [yes, no], .. } => End::Branch(
                Condition::NotEqual,
                [args[0], Operand::ZERO],
                [self.edge(yes)?, self.edge(no)?],
            ),
            Data::MultiAry { opcode: Opcode::Return, .. } => End::Return(args),
            Data::Trap { .. } => return Some(()),
            Data::Call { func_ref, .. } => match opaque.get(func_ref.index())? {
                Opaque::End(End::TailCall(callee, _)) => End::TailCall(*callee, args),
                Opaque::End(end) => end.clone(),
                Opaque::Inst(op) => {
                    let values = dfg.inst_results(inst);
                    let vars = self.function.append(self.current, *op, &args, values.len());
                    values
                        .iter()
                        .zip(vars)
                        .for_each(|(&value, &var)| self.values[value] = Some(var.into()));
                    return Some(());
                }
            },
            _ => {
                let &[result] = dfg.inst_results(inst) else { return None };
                self.values[result] = Some(self.arithmetic(inst, &args)?);
                return Some(());
            }
        };
        Some(())
    }

    fn binary(&mut self, op: Binary, a: Operand, mut b: Operand) -> Operand {
        if op.is_shift() {
            b = self.binary(Binary::And, b, Const(31));
        }
        self.function.compute(self.current, Op::Binary(op), &[a, b])
    }

    fn select(&mut self, condition: Condition, args: [Operand; 4]) -> Operand {
        self.function.compute(self.current, Op::Select(condition), &args)
    }

    fn arithmetic(&mut self, inst: ir::Inst, args: &[Operand]) -> Option<Operand> {
        let (dfg, zero) = (&self.clif.dfg, Operand::ZERO);
        let result = dfg.value_type(dfg.first_result(inst));
        let first = dfg.inst_args(inst).first().map_or(result, |&arg| dfg.value_type(arg));
        if result.bits().max(first.bits()) > I32.bits() {
            return None;
        }
        let mask = u32::MAX as usize >> (I32.bits() - result.bits());
        let (opcode, is_cell) = (dfg.insts[inst].opcode(), first == I32);
        let binary = BINARIES.iter().find(|(_, other)| *other == opcode).map(|&(op, _)| op);
        Some(match (dfg.insts[inst], opcode, args) {
            (Data::UnaryImm { imm, .. }, Opcode::Iconst, _) => Const(imm.bits() as usize & mask),
            (Data::IntCompare { cond, .. }, _, &[a, b]) => {
                let &(condition, _) = CONDITIONS.iter().find(|(_, other)| *other == cond)?;
                let sound = is_cell || condition.is_equality() || condition.is_unsigned();
                sound.then(|| self.select(condition, [a, b, Const(1), zero]))?
            }
            (_, Opcode::Select, &[flag, x, y]) => {
                self.select(Condition::NotEqual, [flag, zero, x, y])
            }
            (_, Opcode::Bmask, &[flag]) => {
                self.select(Condition::NotEqual, [flag, zero, Const(mask), zero])
            }
            (_, Opcode::Uextend, &[a]) => a,
            (_, Opcode::Ireduce, &[a]) => self.binary(Binary::And, a, Const(mask)),
            (_, Opcode::Bnot, &[a]) => self.binary(Binary::Xor, a, Const(mask)),
            (_, Opcode::Band | Opcode::Bor | Opcode::Bxor, &[a, b]) => self.binary(binary?, a, b),
            _ if !is_cell => return None,
            (_, Opcode::Ineg, &[a]) => self.binary(Binary::Subtract, zero, a),
            (_, Opcode::Iabs, &[a]) => {
                let negated = self.binary(Binary::Subtract, zero, a);
                self.select(Condition::Less, [a, zero, negated, a])
            }
            (_, Opcode::Smin, &[a, b]) => self.select(Condition::Less, [a, b, a, b]),
            (_, Opcode::Smax, &[a, b]) => self.select(Condition::Greater, [a, b, a, b]),
            (_, Opcode::Umin, &[a, b]) => self.select(Condition::Below, [a, b, a, b]),
            (_, Opcode::Umax, &[a, b]) => self.select(Condition::Above, [a, b, a, b]),
            (_, _, &[a, b]) => self.binary(binary?, a, b),
            _ => return None,
        })
    }
}
