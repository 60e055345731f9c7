//! The invariants that every pass must keep.

use super::{BlockId, Cfg, ENTRY, Function, Inst, Op, Operand, Var};
use cranelift_entity::SecondaryMap;

impl Function {
    /// Describes the first broken invariant.
    pub fn verify(&self) -> Result<(), String> {
        let cfg = Cfg::new(self);
        let mut homes: SecondaryMap<Var, Option<BlockId>> = SecondaryMap::new();
        for &id in &cfg.order {
            let block = &self.blocks[id];
            let define = |homes: &mut SecondaryMap<Var, Option<BlockId>>, var: &Var| {
                homes[*var].replace(id).map_or(Ok(()), |_| Err(format!("{var} is defined twice")))
            };
            let read = |homes: &SecondaryMap<Var, Option<BlockId>>, operand| match operand {
                Operand::Var(var) if homes[var].is_some_and(|at| cfg.dominates(at, id)) => Ok(()),
                Operand::Const(bits) if self.width.wrap(bits) == bits => Ok(()),
                _ => Err(format!("{id} cannot use {operand:?}")),
            };
            block.params.iter().try_for_each(|var| define(&mut homes, var))?;
            for inst in &block.insts {
                if !self.has_valid_shape(inst) {
                    return Err(format!("{id} holds the malformed {inst:?}"));
                }
                inst.args.iter().try_for_each(|&arg| read(&homes, arg))?;
                inst.results.iter().try_for_each(|var| define(&mut homes, var))?;
            }
            block.end.operands().try_for_each(|operand| read(&homes, operand))?;
            for edge in block.end.edges() {
                let irreducible = cfg.is_back_edge(id, edge.to) && !cfg.dominates(edge.to, id);
                let mismatched = edge.args.len() != self.blocks[edge.to].params.len();
                if edge.to == ENTRY || irreducible || mismatched {
                    return Err(format!("the edge from {id} to {} is invalid", edge.to));
                }
            }
        }
        Ok(())
    }

    fn has_valid_shape(&self, inst: &Inst) -> bool {
        let shape = (inst.args.len(), inst.results.len());
        match inst.op {
            Op::Binary(op) => {
                let fits = |count| !op.is_shift() || count < self.width.bits() as usize;
                shape == (2, 1) && inst.args[1].constant().is_none_or(fits)
            }
            Op::Select(_) => shape == (4, 1),
            Op::DivMod => shape == (2, 2),
            Op::Copy | Op::Load(_) => shape == (1, 1),
            Op::Linked(_) | Op::Guarded(_) | Op::Poll => shape == (0, 1),
            Op::Indirect => shape.0 == 1,
            Op::Store(_) => shape == (2, 0),
            Op::Service(_) => shape.0 <= 3 && shape.1 <= 1,
            Op::Foreign(_) => shape.0 <= 4 && shape.1 == 2,
            Op::Call(_) => true,
        }
    }
}
