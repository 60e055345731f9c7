//! Direct calls to the firmware's own primitives, by the convention of
//! [`Entry`](froth_runtime::foreign::Entry). Those that can run Froth code do not come here.

use super::classes::Item;
use super::{Attempt, Builder, Path};
use crate::ir::{Condition, Op, Operand, Operands};
use froth_runtime::foreign::{EntryType, IN_REGISTERS, Signature};
use froth_runtime::native::Service;
use froth_runtime::value::SlotId;

impl Builder<'_> {
    pub(super) fn foreign(
        &mut self,
        path: &mut Path,
        word: SlotId,
        signature: Signature,
    ) -> Attempt {
        let operands = self.pop(path, signature.operands().len(), word)?;
        for (&item, &class) in operands.iter().zip(signature.operands()) {
            self.require_class(path, item, class, word)?;
        }
        let mut args: Operands = operands.iter().take(IN_REGISTERS).map(|item| item.bits).collect();
        if operands.len() > IN_REGISTERS || signature.outputs() > 1 {
            for (index, item) in operands.iter().enumerate().skip(IN_REGISTERS) {
                self.store_argument(path, index, item.bits);
            }
            args.resize(IN_REGISTERS, Operand::ZERO);
            args.push(Operand::Const(self.cx.program.layout.arguments().0));
        }
        let reply = self.emit(path, Op::Foreign(word), &args, 2);
        let blamed = Operand::Const(word.index() + 1);
        if signature.role == EntryType::Fallible
            && let Some(failed) =
                self.fork_block(path, Condition::NotEqual, reply[1], Operand::ZERO)
        {
            self.service(&Path::empty(failed), Service::Throw, &[reply[1], blamed, Operand::ZERO]);
        }
        for index in 0..signature.outputs() {
            let bits = if index == 0 { reply[0] } else { self.load_argument(path, index) };
            path.data.push(Item::number(bits));
        }
        Ok(())
    }
}
