//! Giving heap back: `mark` and `release`, and what the prompt reclaims after a line.

use crate::board::Board;
use crate::control::{Frame, Marker};
use crate::error::{Reason, Result};
use crate::part::Part;
use crate::slot::{Field, Flags};
use crate::value::{Addr, Class, Tag, Value};
use crate::vm::Vm;
use core::ops::Range;

pub(crate) const MAX_OPEN_MARKS: usize = 8;

/// How many marks have not been released, which only FROTH-Region-Strict tracks.
#[derive(Clone, Copy)]
pub(crate) struct OpenMarks {
    count: u8,
}

impl OpenMarks {
    pub const fn new() -> Self {
        Self { count: 0 }
    }

    pub fn close_newer_than(&mut self, earlier: &Self) {
        self.count = self.count.min(earlier.count);
    }
}

/// Steps through runs of values that lie in rising order. Adapters would take far more flash.
struct ValueAddresses {
    next: Addr,
    runs: [Range<Addr>; 5],
    step: usize,
}

impl Iterator for ValueAddresses {
    type Item = Addr;

    #[inline(never)]
    fn next(&mut self) -> Option<Addr> {
        let run = self.runs.iter().find(|run| self.next.max(run.start) < run.end)?;
        let at = self.next.max(run.start);
        self.next = at + self.step;
        Some(at)
    }
}

impl<B: Board> Vm<B> {
    fn newest_mark(&self) -> Option<Addr> {
        self.state.open_marks.get((self.state.marks.count as usize).checked_sub(1)?).copied()
    }

    pub(crate) fn mark(&mut self) -> Result<Addr> {
        let mark = self.state.heap_top;
        if self.state.region_strict {
            let open = &mut self.state.marks;
            let Some(place) = self.state.open_marks.get_mut(open.count as usize) else {
                return Err(self.fail(Reason::RegionsTooDeep));
            };
            *place = mark;
            open.count += 1;
        }
        self.pin_heap();
        Ok(mark)
    }

    /// Frees the heap from `mark` up. No reference to it survives: one on a stack becomes
    /// [`Class::Released`], and a slot that holds one becomes unbound.
    #[inline(never)]
    pub(crate) fn release(&mut self, mark: Addr) -> Result {
        let in_order = !self.state.region_strict || self.newest_mark() == Some(mark);
        self.require(in_order && self.is_object_boundary(mark), Reason::BadMark)?;
        let mark = mark.max(self.state.kept);
        self.require(!self.is_running_above(mark), Reason::RegionRunning)?;
        self.forget_above(self.handler_addresses(), mark);
        let (data, aux) = (&self.state.data, &self.state.aux);
        let runs = (
            data.base..data.top,
            data.limit..data.log_top,
            aux.base..aux.top,
            aux.limit..aux.log_top,
        );
        self.forget_above(runs.0, mark);
        self.forget_above(runs.1, mark);
        self.forget_above(runs.2, mark);
        self.forget_above(runs.3, mark);
        if self.unbind_variables_above(mark) {
            for slot in self.slots() {
                if self.lies_above(self.value(slot), mark) {
                    self.define(slot, Value::UNBOUND)?;
                }
                if self.contract(slot).is_some_and(|contract| self.is_above(contract, mark)) {
                    self.set_contract(slot, Addr::NULL)?;
                }
            }
        }
        self.state.marks.count = self.state.marks.count.saturating_sub(1);
        self.cut_heap(mark);
        self.state.lowest_top = self.state.lowest_top.min(mark);
        self.pin_heap();
        Ok(())
    }

    #[inline(always)]
    fn forget_above(&mut self, values: Range<Addr>, mark: Addr) {
        if values.start != values.end {
            self.forget_each_above(values, mark);
        }
    }

    #[inline(never)]
    fn forget_each_above(&mut self, Range { start: mut at, end }: Range<Addr>, mark: Addr) {
        while at < end {
            if self.lies_above(self.load_value(at), mark) {
                self.store_value(at, Value::RELEASED);
            }
            at = at + Self::VALUE;
        }
    }

    /// Allocates for `q.pack`, `pat` and `s.pack`, which strict regions gate.
    pub(crate) fn allocate_in_region(&mut self, class: Class, length: usize) -> Result<Addr> {
        let is_gated = Self::has(Part::Region) && self.state.region_strict;
        self.require(!is_gated || self.state.marks.count > 0, Reason::NoRegion)?;
        let object = self.allocate(class, length, 0)?;
        self.pin_heap();
        Ok(object)
    }

    /// Keeps the prompt from reclaiming what the heap now holds.
    pub(crate) fn pin_heap(&mut self) {
        self.state.pinned = self.state.heap_top;
    }

    pub fn heap_top(&self) -> Addr {
        self.state.heap_top
    }

    /// Frees what a line that began at `start` left on the heap, if nothing refers to it. What a
    /// successful line allocated on purpose stays, since its address may be in use.
    pub fn reclaim(&mut self, start: Addr, failed: bool) {
        // If the line freed heap, `start` may now lie between an object and its parts.
        let start = start.min(self.state.lowest_top).max(self.state.settled).max(self.state.kept);
        let from = if failed { start } else { start.max(self.state.pinned) };
        let on_stacks = self.value_addresses().any(|at| self.lies_above(self.load_value(at), from));
        if from < self.state.heap_top
            && !on_stacks
            && !self.slots_reach_above(from)
            && (!Self::has(Part::Region) || self.is_object_boundary(from))
        {
            self.cut_heap(from);
            self.state.pinned = self.state.pinned.min(from);
        }
    }

    fn is_above(&self, at: Addr, mark: Addr) -> bool {
        // An empty object's reference equals the end of that object.
        mark < at && at <= self.state.heap_top
    }

    fn lies_above(&self, value: Value, mark: Addr) -> bool {
        self.is_above(value.addr(), mark) && value.class().is_object()
    }

    fn is_object_boundary(&self, at: Addr) -> bool {
        let mut header = self.state.heap_start;
        while header < at.min(self.state.heap_top) {
            header = self.next_header(header);
        }
        header == at && at >= self.state.settled
    }

    /// Every value on the two stacks, in their undo logs, and in the table of event handlers.
    pub(crate) fn value_addresses(&self) -> impl Iterator<Item = Addr> + use<B> {
        let (data, aux, handlers) = (self.state.data, self.state.aux, self.handler_addresses());
        ValueAddresses {
            next: handlers.start,
            runs: [
                handlers,
                data.base..data.top,
                data.limit..data.log_top,
                aux.base..aux.top,
                aux.limit..aux.log_top,
            ],
            step: Self::VALUE,
        }
    }

    /// Unbinds those whose class nothing assumes, as native code would write them. Says whether
    /// any other slot refers above `mark`.
    fn unbind_variables_above(&mut self, mark: Addr) -> bool {
        const WATCHED: Flags = Flags::FIXED_TAG.with(Flags::BROKEN).with(Flags::BUILTIN);
        let (mut record, mut has_others) = (self.state.newest_record, false);
        while record != Addr::NULL {
            let value = self.load_value(record);
            if self.lies_above(value, mark) {
                let flags = Flags(self.field(record, Field::Flags));
                if flags.intersects(Flags::VARIABLE) && !flags.intersects(WATCHED) {
                    self.store_value(record, Value::UNBOUND);
                    if value.is(Class::Quote) {
                        self.forget_effects();
                    }
                } else {
                    has_others = true;
                }
            }
            has_others |= self.is_above(Addr(self.field(record, Field::Contract)), mark);
            record = Addr(self.field(record, Field::Older));
        }
        has_others
    }

    fn slots_reach_above(&self, mark: Addr) -> bool {
        let mut record = self.state.newest_record;
        while record != Addr::NULL {
            let contract = Addr(self.field(record, Field::Contract));
            if self.lies_above(self.load_value(record), mark) || self.is_above(contract, mark) {
                return true;
            }
            record = Addr(self.field(record, Field::Older));
        }
        false
    }

    fn is_running_above(&self, mark: Addr) -> bool {
        let mut top = self.state.control_top;
        while top > B::LAYOUT.control_stack() {
            let frame;
            (frame, top) = self.frame_below(top);
            let running = match frame {
                Frame::Return(token) => self.is_above(token, mark),
                Frame::Waiting(
                    Marker::WhileCondition | Marker::WhileBody,
                    [condition, body, ..],
                ) => self.is_above(Addr(condition), mark) || self.is_above(Addr(body), mark),
                Frame::Waiting(Marker::Times, [bits, tag, ..]) => {
                    self.lies_above(Value { bits, tag: Tag(tag) }, mark)
                }
                Frame::Waiting(..) => false,
            };
            if running {
                return true;
            }
        }
        false
    }
}
