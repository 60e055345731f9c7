//! Reaching the runtime: its services, its argument cells and its registers, and the words that are
//! short enough to be done on those registers directly.

use super::classes::Item;
use super::exits::Resume;
use super::{Attempt, Builder, Path};
use crate::ir::{Condition, Link, Op, Operand, Place, Region, Request, Routine};
use crate::tree::Site;
use froth_runtime::native::{Register, Service};
use froth_runtime::primitive::Primitive;
use froth_runtime::value::Class;

impl Builder<'_> {
    pub(super) fn service(&mut self, path: &Path, service: Service, args: &[Operand]) -> Operand {
        self.emit(path, Op::Service(service.into()), args, 1)[0]
    }

    pub(super) fn store_argument(&mut self, path: &Path, index: usize, cell: Operand) {
        let (place, cells) = self.argument(index);
        self.emit(path, Op::Store(place), &[cell, cells], 0);
    }

    pub(super) fn load_argument(&mut self, path: &Path, index: usize) -> Operand {
        let (place, cells) = self.argument(index);
        self.compute(path, Op::Load(place), &[cells])
    }

    fn argument(&self, index: usize) -> (Place, Operand) {
        let layout = self.cx.program.layout;
        (Place::cell(Region::Machine, index * layout.cell()), Operand::Const(layout.arguments().0))
    }

    pub(super) fn register(&mut self, path: &Path, register: Register) -> Operand {
        let (place, machine) = self.locate(path, register);
        self.compute(path, Op::Load(place), &[machine])
    }

    pub(super) fn set_register(&mut self, path: &Path, register: Register, cell: Operand) {
        let (place, machine) = self.locate(path, register);
        self.emit(path, Op::Store(place), &[cell, machine], 0);
    }

    /// Neighbouring accesses share the machine's address.
    fn locate(&mut self, path: &Path, register: Register) -> (Place, Operand) {
        let op = Op::Linked(Link::Routine(Routine::Machine));
        let since_call = self.function.blocks[path.block].insts.iter().rev().take(16);
        let earlier = since_call.take_while(|inst| !inst.op.is_call()).find(|inst| inst.op == op);
        let machine = earlier.map(|inst| inst.results[0].into());
        let place = Place::cell(Region::Registers, register.index() * self.function.width.bytes());
        (place, machine.unwrap_or_else(|| self.compute(path, op, &[])))
    }

    /// `events.hold`, which needs a call only to catch up with what was held.
    pub(super) fn hold_events(&mut self, path: &mut Path, hold: Operand) -> Operand {
        let (zero, all_ones) = (Operand::ZERO, Operand::Const(self.function.width.flag(true)));
        let before = self.register(path, Register::Paused);
        let flag = self.select(path, Condition::NotEqual, [hold, zero, all_ones, zero]);
        self.set_register(path, Register::Paused, flag);
        if flag != all_ones {
            let put_off = self.register(path, Register::PutOff);
            let catching_up = self.fork_cold(path, Condition::NotEqual, put_off, zero);
            if let Some(catching_up) = &catching_up {
                let request = Request::Leaf(Primitive::HoldEvents);
                self.compute(catching_up, Op::Service(request), &[flag]);
            }
            self.rejoin(path, catching_up);
        }
        before
    }

    /// `ms` or `key`.
    pub(super) fn wait(&mut self, path: &mut Path, word: Primitive, site: &Site) -> Attempt {
        let signature = word.signature();
        let operand = self.pop(path, signature.operands().len(), word.slot())?.pop();
        operand
            .map_or(Ok(()), |item| self.require_class(path, item, Class::Number, word.slot()))?;
        let (operand, held) =
            (operand.map_or(Operand::ZERO, |it| it.bits), self.held_while_waiting(path));
        let result =
            self.service(path, Service::Wait, &[operand, Operand::Const(word as usize), held]);
        path.data.extend((signature.results() == Some(1)).then_some(Item::number(result)));
        self.exit_after_handlers(path, Resume::with(&site.after));
        Ok(())
    }
}
