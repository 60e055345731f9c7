//! Takes dead definitions out of the heap, at the prompt.
//!
//! With nothing running, every reference lies on a stack, in a slot or in a quotation, so objects
//! can slide down over the dead ones. An address that has become a number cannot be corrected.
//! What lies beneath one, the *floor*, stays where it is.

use crate::board::Board;
use crate::foreign::FIRST_SLOT;
use crate::image::Header;
use crate::object::{HEADER_CELLS, QuoteField};
use crate::part::Part;
use crate::primitive::Primitive;
use crate::slot::{Field, Flags};
use crate::value::{Addr, Class, SlotId, Value};
use crate::vm::Vm;
use core::ops::Range;

/// The note of a buffer whose address has been taken.
const ANCHORED: u8 = 1;
/// The heap is swept when this fraction of what is free may have become garbage.
const TOLERANCE: usize = 8;
/// How many runs of dead objects one walk over the heap takes out.
const GAPS_IN_A_WALK: usize = 24;
/// Bounds the pause. What is left goes after the next line.
const MOST_WALKS: usize = 16;

impl<B: Board> Vm<B> {
    /// Whether the heap is small enough to be swept after every line, by the simplest means.
    pub(crate) const SWEEPS_ALWAYS: bool = !Self::has(Part::Migration) && !Self::has(Part::Region);

    /// `b.addr`: from now on the buffer is neither moved nor taken for dead.
    pub(crate) fn anchor(&mut self, buffer: Addr) -> usize {
        if Self::has(Part::Prompt) && self.is_in_heap(buffer) {
            self.board.store_byte(buffer - (HEADER_CELLS * Self::CELL - 1), ANCHORED);
        }
        buffer.0
    }

    /// Notes that so many bytes may have become garbage.
    #[inline(always)]
    pub(crate) fn suspect_garbage(&mut self, bytes: usize) {
        if Self::has(Part::Prompt) && !Self::SWEEPS_ALWAYS {
            self.state.unswept = self.state.unswept.saturating_add(bytes);
        }
    }

    /// The same for a value that a slot has lost.
    #[inline(always)]
    pub(crate) fn suspect(&mut self, value: Value) {
        if Self::has(Part::Prompt)
            && !Self::SWEEPS_ALWAYS
            && value.class().is_object()
            && self.is_in_heap(value.addr())
        {
            self.suspect_garbage(self.next_object(value.addr()).since(value.addr()));
        }
    }

    /// Called after each line. One that failed may have been short of heap.
    pub(crate) fn compact_if_due(&mut self, failed: bool) {
        if Self::SWEEPS_ALWAYS {
            return self.compact::<1>();
        }
        let is_idle = self.state.control_top == B::LAYOUT.control_stack()
            && !self.is_at_safe_point()
            && self.state.hooks_running == 0;
        let tolerated = if failed { 0 } else { self.free_bytes() / TOLERANCE };
        if is_idle && self.state.unswept > tolerated {
            self.state.unswept = 0;
            self.compact::<GAPS_IN_A_WALK>();
        }
    }

    #[inline(never)]
    fn compact<const GAPS: usize>(&mut self) {
        let floor = self.floor();
        let mut gaps = [const { Addr::NULL..Addr::NULL }; GAPS];
        while self.walk(&gaps) {}
        let mut walks = 0;
        while self.find_gaps(floor, &mut gaps) {
            if !Self::SWEEPS_ALWAYS && walks == MOST_WALKS {
                self.suspect_garbage(usize::MAX);
                break;
            }
            walks += 1;
            self.walk(&gaps);
            self.close(&gaps);
            if !Self::SWEEPS_ALWAYS {
                self.forget_addresses(floor, gaps[0].start);
            }
        }
        let mut object = self.first_in_heap();
        while self.is_in_heap(object) {
            self.set_marked(object, false);
            object = self.next_object(object);
        }
    }

    /// The lowest place at which a dead object may be taken out.
    fn floor(&self) -> Addr {
        // Native code and a firmware's own primitives take addresses without saying so.
        let takes_buffer = |index| {
            let signature = self.foreign_signature(SlotId(FIRST_SLOT.0 + index as u16));
            signature.is_some_and(|signature| signature.operands().contains(&Class::Buffer))
        };
        let is_any_anchored = self.has_flag(Primitive::BufferAddress.slot(), Flags::CONSTANT)
            || (0..self.board.primitives().len()).any(takes_buffer);
        // A patch has the addresses of what it was made from. It is not worth a full heap.
        let reach = self.patch_reach();
        let spares_patch = Self::PATCHES && self.free_bytes() > self.used_by_objects() / 2;
        let (mut floor, mut header) = (self.state.heap_start, self.state.heap_start);
        while header < self.state.heap_top {
            let object = header + HEADER_CELLS * Self::CELL;
            header = self.header_after(header);
            let is_anchored = self.class_of_object(object) == Class::Buffer
                && (is_any_anchored || self.note(object) == ANCHORED);
            if is_anchored || spares_patch && object <= reach {
                floor = header;
            }
        }
        if Self::has(Part::Region) { self.newest_mark_above(floor) } else { floor }
    }

    fn used_by_objects(&self) -> usize {
        self.state.heap_top.since(self.state.heap_start)
    }

    fn header_after(&self, header: Addr) -> Addr {
        self.next_object(header + HEADER_CELLS * Self::CELL) - HEADER_CELLS * Self::CELL
    }

    /// Any number that is the address of an object's header may be what `mark` gave.
    #[inline(never)]
    fn newest_mark_above(&self, mut floor: Addr) -> Addr {
        let mut consider = |cell: Addr| {
            let number = Addr(self.board.load(cell));
            if floor < number && number <= self.state.heap_top {
                let mut header = floor;
                while header < number {
                    header = self.header_after(header);
                }
                floor = if header == number { number } else { floor };
            }
        };
        let values = self.value_addresses().chain(self.slots().map(|slot| self.record(slot)));
        values.filter(|&at| self.load_value(at).is(Class::Number)).for_each(&mut consider);
        let built = (0..self.header(Header::RamObjectCount)).map(|index| self.base_data(index));
        let existing = |object| self.is_in_heap(object).then_some(object);
        let in_heap = core::iter::successors(existing(self.first_in_heap()), |&object| {
            existing(self.next_object(object))
        });
        for object in built.chain(in_heap) {
            let indices = 0..self.length(object);
            match self.class_of_object(object) {
                Class::Array => indices.for_each(|index| consider(object + index * Self::CELL)),
                Class::Quote => (indices.map(|index| Self::token_address(object, index)))
                    .filter(|&at| self.load_value(at).is(Class::Number))
                    .for_each(&mut consider),
                _ => {}
            }
        }
        floor
    }

    /// Marks what the roots and the marked quotations refer to, and makes each of those references
    /// right for a heap without `gaps`. Tells whether it marked anything.
    #[inline(never)]
    fn walk<const GAPS: usize>(&mut self, gaps: &[Range<Addr>; GAPS]) -> bool {
        let mut walk = Walk { vm: self, gaps, newest: Addr::NULL };
        for at in walk.vm.value_addresses() {
            walk.value(at);
        }
        let mut record = walk.vm.state.newest_record;
        while record != Addr::NULL {
            walk.value(record);
            walk.reference(record + Field::Contract as usize * Self::CELL);
            record = Addr(walk.vm.field(record, Field::Older));
        }
        let mut object = walk.vm.first_in_heap();
        while walk.vm.is_in_heap(object) {
            if walk.vm.is_marked(object) {
                walk.parts(object);
            }
            object = walk.vm.next_object(object);
        }
        walk.newest != Addr::NULL
    }

    /// Fills `gaps` with the first runs of unmarked objects, and then with empty ones at the top.
    fn find_gaps(&self, floor: Addr, gaps: &mut [Range<Addr>]) -> bool {
        let (mut header, top) = (floor, self.state.heap_top);
        for gap in &mut *gaps {
            let mut pass = |marked| {
                while header < top && self.is_marked(header + HEADER_CELLS * Self::CELL) == marked {
                    header = self.header_after(header);
                }
                header
            };
            *gap = pass(true)..pass(false);
        }
        gaps.first().is_some_and(|gap| gap.start < top)
    }

    fn close<const GAPS: usize>(&mut self, gaps: &[Range<Addr>; GAPS]) {
        let mut to = gaps[0].start;
        for (index, gap) in gaps.iter().enumerate() {
            let end = gaps.get(index + 1).map_or(self.state.heap_top, |next| next.start);
            let mut from = gap.end;
            while from < end {
                self.board.store(to, self.board.load(from));
                (to, from) = (to + Self::CELL, from + Self::CELL);
            }
        }
        self.state.heap_top = to;
    }

    /// Drops what the machine knew by address of the objects from `moved` up.
    fn forget_addresses(&mut self, floor: Addr, moved: Addr) {
        let top = self.state.heap_top;
        self.cut_heap(moved);
        let state = &mut self.state;
        (state.heap_top, state.restored) = (top, Addr::NULL);
        for bound in [&mut state.settled, &mut state.kept, &mut state.pinned] {
            *bound = if *bound > floor { top } else { *bound };
        }
    }
}

struct Walk<'a, B, const GAPS: usize> {
    vm: &'a mut Vm<B>,
    gaps: &'a [Range<Addr>; GAPS],
    /// The object that it marked last.
    newest: Addr,
}

impl<B: Board, const GAPS: usize> Walk<'_, B, GAPS> {
    fn parts(&mut self, mut object: Addr) {
        while self.vm.class_of_object(object) == Class::Quote {
            self.reference(object + QuoteField::Signature as usize * Vm::<B>::CELL);
            let (mut at, mut oldest) = (Vm::<B>::token_address(object, 0), object);
            for _ in 0..self.vm.length(object) {
                let before = self.newest;
                self.value(at);
                oldest = if self.newest == before { oldest } else { oldest.min(self.newest) };
                at = at + Vm::<B>::VALUE;
            }
            // A list that `q.pack` made runs downwards, and would take a walk for each link.
            if Vm::<B>::SWEEPS_ALWAYS || oldest == object {
                return;
            }
            object = oldest;
        }
    }

    /// The tag of a call is that of no class of object.
    #[inline(never)]
    fn value(&mut self, at: Addr) {
        if self.vm.load_value(at).class().is_object() {
            self.reference(at);
        }
    }

    #[inline(never)]
    fn reference(&mut self, cell: Addr) {
        let object = Addr(self.vm.board.load(cell));
        if self.vm.is_in_heap(object) {
            if !self.vm.is_marked(object) {
                self.vm.set_marked(object, true);
                self.newest = object;
            }
            let below = self.gaps.iter().take_while(|gap| gap.start < object);
            let moved = below.fold(object, |moved, gap| moved - gap.end.since(gap.start));
            self.vm.board.store(cell, moved.0);
        }
    }
}
