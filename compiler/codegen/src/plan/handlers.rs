//! Event handlers that run with no interpreter.

use super::{Dynamic, Plan};
use crate::analyse::Entry;
use crate::ir::{Inst, Op, Operand, Request};
use crate::roles::SlotRole;
use cranelift_entity::EntitySet;
use froth_runtime::native::Service;
use froth_runtime::primitive::Primitive;
use froth_runtime::value::{Addr, Class, SlotId, Tag};
use frothc_evaluate::program::Contents;
use rustc_hash::FxHashMap;
use std::collections::BTreeMap;

/// The bits of each value that is given to `every` or `gpio.on`, and the quotation that it runs.
pub type Handlers = BTreeMap<usize, Addr>;

impl Plan<'_> {
    /// Those that the boot script can register, or that other handlers can.
    pub fn handlers(&self) -> Result<Handlers, Dynamic> {
        let owners: FxHashMap<_, _> =
            self.module.entries.iter().map(|entry| (entry.functions[0], entry)).collect();
        let mut pending: Vec<_> =
            self.program.boot_script.iter().filter_map(|&step| self.entry(step)).collect();
        let (mut handlers, mut seen) = (Handlers::new(), EntitySet::new());
        while let Some(entry) = pending.pop() {
            if !seen.insert(entry.functions[0]) {
                continue;
            }
            pending.extend(self.module.callees(entry).filter_map(|id| owners.get(&id)));
            let functions = entry.functions.iter().flat_map(|&id| &self.module.functions[id]);
            for inst in functions.flat_map(|function| function.insts()) {
                let (word, handler, inputs): (_, _, &[Tag]) = match (inst.op, &inst.args[..]) {
                    (Op::Service(Request::Leaf(word @ Primitive::Every)), &[_, handler]) => {
                        (word, handler, &[])
                    }
                    (Op::Service(Request::Leaf(word @ Primitive::OnEdge)), &[.., handler]) => {
                        (word, handler, &[Tag::NUMBER])
                    }
                    _ => continue,
                };
                let (bits, code) = self.handler(handler, inputs).ok_or(Dynamic {
                    quote: entry.instance.quote,
                    word: Some(word.slot()),
                    reason: "its handler is not known, or does not leave the stacks as they were",
                })?;
                handlers.insert(bits, code.instance.quote);
                pending.push(code);
            }
        }
        Ok(handlers)
    }

    /// A constant quotation or slot, if its code takes `inputs` and leaves nothing.
    fn handler(&self, handler: Operand, inputs: &[Tag]) -> Option<(usize, &Entry)> {
        let bits = handler.constant()?;
        let quote = match self.program.contents(Addr(bits)) {
            Some(Contents::Quote(_)) => Addr(bits),
            _ => {
                let slot = self.program.slots.get(bits)?;
                let is_fixed = self.module.roles.of(SlotId(bits as u16)) == SlotRole::Constant;
                let is_plain = slot.value.is(Class::Quote) && slot.contract.is_none();
                (is_fixed && is_plain).then(|| slot.value.addr())?
            }
        };
        let entry = self.entry(quote).filter(|entry| !entry.promise.exits)?;
        let (takes, leaves) = entry.promise.convention.tags()?;
        (takes == inputs && leaves.is_empty()).then_some((bits, entry))
    }

    /// Asks for `ms` and `key` by their own numbers, so that a program links only the one it uses.
    /// The optimiser is done, and no longer has to know that handlers run in them.
    pub(super) fn name_the_waits(&mut self) {
        let functions = self.module.functions.values_mut().flatten();
        let blocks = functions.flat_map(|function| function.blocks.values_mut());
        for inst in blocks.flat_map(|block| &mut block.insts) {
            if inst.op == Op::Service(Service::Wait.into())
                && let [operand, Operand::Const(word), _] = inst.args[..]
                && let Some(word) = Primitive::from_bits(word)
            {
                *inst = Inst::new(Op::Service(Request::Leaf(word)), &[operand], &inst.results);
            }
        }
    }
}
