//! Going back to the base layer while a program may be running.
//!
//! Every slot changes at once. Objects that the stacks or the running words still need stay in the
//! heap, with the names that they use, until the prompt, or a later `restore` or `wipe`, finds them
//! unused.

use crate::board::Board;
use crate::control::{Frame, Marker};
use crate::object::{QuoteField, Token};
use crate::region::OpenMarks;
use crate::slot::{BASE_RECORD_CELLS, Field};
use crate::value::{Addr, Class, Tag, Value};
use crate::vm::Vm;

/// How much of the overlay something still refers to.
struct InUse {
    /// The highest address in the heap.
    reach: Addr,
    anything: bool,
}

impl<B: Board> Vm<B> {
    /// `in_use` is what [`heap_in_use`](Self::heap_in_use) gave, or more.
    #[inline(never)]
    pub(super) fn forget_overlay(&mut self, in_use: Option<Addr>) {
        (self.state.marks, self.state.restored) = (OpenMarks::new(), Addr::NULL);
        if Self::PATCHES {
            self.retire_patch();
        }
        match in_use {
            None => self.load_base(),
            Some(end) => {
                self.slots().for_each(|slot| {
                    let (record, base) = (self.record(slot), self.base_record(slot));
                    if Self::in_ram(record) {
                        self.revert_record(record, base);
                    }
                });
                self.state.heap_top = end;
                self.suspect_garbage(end.since(self.state.heap_start));
                self.forget_effects();
                self.load_base_contents();
            }
        }
        self.settle_heap();
    }

    /// Keeps `release` and the prompt from cutting into the heap as it is now, since the marks
    /// that they hold are from another heap.
    pub(super) fn settle_heap(&mut self) {
        if Self::SWEEPS_ALWAYS {
            return;
        }
        self.state.settled = self.state.heap_top;
        self.state.kept = Addr::NULL;
        self.state.lowest_top = self.state.lowest_top.min(self.state.heap_top);
        self.pin_heap();
    }

    fn revert_record(&mut self, record: Addr, base: Option<Addr>) {
        let name = self.field(record, Field::Name);
        for offset in (0..BASE_RECORD_CELLS).map(|cell| cell * Self::CELL) {
            let cell = base.map_or(0, |base| self.board.load(base + offset));
            // The second byte of the flags may hold the number of the slot.
            if offset == Field::Flags as usize * Self::CELL && !B::LAYOUT.has_directory() {
                self.board.store_byte(record + offset, cell as u8);
            } else {
                self.board.store(record + offset, cell);
            }
        }
        self.board.store(record + Field::Name as usize * Self::CELL, name);
        if base.is_none() {
            self.store_value(record, Value::UNBOUND);
        }
    }

    /// Where the objects that must stay end, unless not even a name must.
    #[inline(never)]
    pub(super) fn heap_in_use(&self) -> Option<Addr> {
        let mut used = InUse { reach: self.state.heap_start, anything: false };
        for at in self.value_addresses() {
            self.note_use(&mut used, self.load_value(at));
        }
        let (mut top, mut boundaries) = (self.state.control_top, 0);
        while top > B::LAYOUT.control_stack() {
            let frame;
            (frame, top) = self.frame_below(top);
            let quote = |bits| Value::new(Class::Quote, bits);
            let (first, second) = match frame {
                Frame::Return(token) => (quote(token.0), Value::UNBOUND),
                Frame::Waiting(Marker::WhileCondition | Marker::WhileBody, [test, body, ..]) => {
                    (quote(test), quote(body))
                }
                Frame::Waiting(Marker::Times, [bits, tag, ..]) => {
                    (Value { bits, tag: Tag(tag) }, Value::UNBOUND)
                }
                Frame::Waiting(marker, _) => {
                    boundaries += (marker == Marker::Boundary) as usize;
                    continue;
                }
            };
            self.note_use(&mut used, first);
            self.note_use(&mut used, second);
        }
        // Between two boundaries lies native code or the runtime, whose references cannot be seen.
        if boundaries > 1 || self.is_at_safe_point() {
            return Some(self.state.heap_top);
        }
        let (mut object, mut end) = (self.first_in_heap(), self.state.heap_start);
        while object <= used.reach {
            if self.class_of_object(object) == Class::Quote {
                let signature = self.quote_field(object, QuoteField::Signature);
                self.note_use(&mut used, Value::new(Class::String, signature));
                self.tokens(object).for_each(|token| {
                    self.note_use(&mut used, Token::as_value(token));
                });
            }
            let next = self.next_object(object);
            (object, end) = (next, end + next.since(object));
        }
        used.anything.then_some(end)
    }

    #[inline(never)]
    fn note_use(&self, used: &mut InUse, value: Value) {
        if value.class().is_object() && self.is_in_overlay(value.addr()) {
            used.anything = true;
            // Nothing in the patch arena refers to the heap.
            if self.is_in_heap(value.addr()) {
                used.reach = used.reach.max(value.addr());
            }
        }
        used.anything |= value.is(Class::Slot) && self.base_record(value.slot_id()).is_none();
    }
}
