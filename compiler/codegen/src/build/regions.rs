//! `mark` and `release`.
//!
//! The runtime's `release` looks for references in every slot and on the stacks. A function that
//! frees what only its own registers have held needs none of that: see [`Register::Private`].

use super::classes::{Item, Tagging};
use super::exits::Resume;
use super::{Attempt, Builder, Path};
use crate::ir::{Binary, Condition, Op, Operand, Request};
use crate::tree::Site;
use froth_runtime::native::{Register, Service};
use froth_runtime::primitive::Primitive;
use froth_runtime::value::{Class, Value};

impl Builder<'_> {
    fn frees_in_line(&self) -> bool {
        self.cx.knows_private_heap && self.cx.inlines_runtime() && !self.cx.program.region_strict
    }

    pub(super) fn mark(&mut self, path: &Path) -> Operand {
        let mark = if self.cx.program.region_strict {
            self.compute(path, Op::Service(Request::Leaf(Primitive::Mark)), &[])
        } else {
            let top = self.register(path, Register::HeapTop);
            self.set_register(path, Register::Pinned, top);
            top
        };
        if self.frees_in_line() {
            self.set_register(path, Register::Private, mark);
        }
        self.remarks.marks.extend(mark.var());
        mark
    }

    /// Comes before these values are stored where they outlast the registers.
    pub(super) fn publish(&mut self, path: &Path, items: &[Item]) {
        if self.frees_in_line() && items.iter().any(|&item| self.may_be_in_heap(item)) {
            self.set_register(path, Register::Private, Operand::ZERO);
        }
    }

    pub(super) fn release(&mut self, path: &mut Path, site: &Site) -> Attempt {
        self.hold(path, 1, site.word)?;
        let mark = path.data[path.data.len() - 1];
        self.require_class(path, mark, Class::Number, Primitive::Release.slot())?;
        // Only since a mark of its own can it tell that the interpreter has not run.
        let own = mark.bits.var().filter(|mark| self.remarks.marks.contains(mark));
        let old_top = self.register(path, Register::HeapTop);
        let mut private = None;
        if own.is_some() && self.frees_in_line() {
            let newest = self.register(path, Register::Private);
            private = self.fork(path, Condition::Equal, mark.bits, newest);
            self.mark_cold(path);
        }
        let forget_freed = |this: &mut Self, path: &mut Path, new_top| {
            path.data.pop();
            // What it had before it took the mark lies below that.
            let is_older = |item: &Item| own.is_some_and(|mark| item.bits.var() < Some(mark));
            let mut items: Vec<_> = path.items().collect();
            for item in items.iter_mut().filter(|item| !is_older(item)) {
                *item = this.after_release(path, *item, [new_top, old_top]);
            }
            path.items_mut().zip(items).for_each(|(item, now)| *item = now);
        };
        if let Some(private) = &mut private {
            self.set_register(private, Register::HeapTop, mark.bits);
            self.set_register(private, Register::Pinned, mark.bits);
            forget_freed(self, private, mark.bits);
        }
        let new_top = self.service(path, Service::Release, &[mark.bits]);
        self.exit_if(path, Condition::Equal, [new_top, Operand::ZERO], Resume::at(site));
        forget_freed(self, path, new_top);
        self.exit_if_told(path, Resume::with(&site.after));
        if let Some(private) = private.and_then(Path::alive) {
            let ways = [private].into_iter().chain(path.clone().alive()).collect();
            *path = self.merge(ways)?;
        }
        Ok(())
    }

    /// What is left of a value once the heap between two addresses has been freed.
    fn after_release(&mut self, path: &Path, item: Item, [from, to]: [Operand; 2]) -> Item {
        if !self.may_be_in_heap(item) {
            return item;
        }
        let class = self.class_operand(path, item);
        let objects = Class::ALL.into_iter().filter(|class| class.is_object());
        let objects = Operand::Const(objects.map(|class| 1 << class as usize).sum());
        let is_object = self.binary(path, Binary::ShiftRight, objects, class);
        let is_object = self.binary(path, Binary::And, is_object, Operand::Const(1));
        let size = self.binary(path, Binary::Subtract, to, from);
        let size =
            self.select(path, Condition::NotEqual, [is_object, Operand::ZERO, size, Operand::ZERO]);
        // An empty object's reference equals the end of that object.
        let below_top = self.binary(path, Binary::Subtract, to, item.bits);
        let [bits, tag] = [
            (Value::RELEASED.bits, item.bits),
            (Value::RELEASED.tag.0, self.tag_operand(item.tag)),
        ]
        .map(|(freed, kept)| {
            self.select(path, Condition::Below, [below_top, size, Operand::Const(freed), kept])
        });
        Item { bits, tag: Tagging::from(tag) }
    }
}
