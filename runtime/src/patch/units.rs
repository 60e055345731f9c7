//! Finds the units of the current patch, and keeps them off while what they assume is false.

use super::{ARENA_CELLS, Arena, LISTED_CELLS, Listed, REBASED_CELLS, Rebased};
use crate::board::Board;
use crate::control::Marker;
use crate::part::Part;
use crate::value::{Addr, SlotId};
use crate::vm::Vm;
use core::ops::Range;

impl<B: Board> Vm<B> {
    /// The 16-bit chips cannot run code from RAM.
    pub(crate) const PATCHES: bool = Self::has(Part::Patches) && Self::CELL == 4;

    #[inline(always)]
    pub(crate) fn has_arena(&self) -> bool {
        Self::PATCHES && self.state.arena != Addr::NULL
    }

    /// Null if there is no arena.
    #[inline(never)]
    pub(super) fn arena(&self, field: Arena) -> Addr {
        Addr(if self.has_arena() { self.cell(self.state.arena, field as usize) } else { 0 })
    }

    pub(super) fn set_arena(&mut self, field: Arena, cell: Addr) {
        self.board.store(self.state.arena + field as usize * Self::CELL, cell.0);
    }

    pub(super) fn cell(&self, start: Addr, index: usize) -> usize {
        self.board.load(start + index * Self::CELL)
    }

    /// From the header of its first object to its end. Empty if there is no arena.
    #[inline(never)]
    pub(crate) fn arena_objects(&self) -> Range<Addr> {
        self.state.arena + ARENA_CELLS * Self::CELL..self.arena(Arena::End)
    }

    /// The unit whose `field` holds `cell`. A `second` that is not zero must match too.
    #[inline(never)]
    fn find_listed(&self, field: Listed, cell: usize, second: usize) -> Option<Addr> {
        let (mut listed, end) = (self.arena(Arena::Units), self.arena(Arena::UnitsEnd));
        while listed < end {
            if self.cell(listed, field as usize) == cell
                && (second == 0 || self.cell(listed, Listed::LoopSecond as usize) == second)
            {
                return Some(listed);
            }
            listed = listed + LISTED_CELLS * Self::CELL;
        }
        None
    }

    /// The descriptor of the unit that the patch has for a quotation.
    #[inline(always)]
    pub(crate) fn patched_unit(&self, quote: Addr) -> Option<Addr> {
        let listed = self.has_arena().then(|| self.find_listed(Listed::Quote, quote.0, 0))??;
        Some(Addr(self.cell(listed, Listed::Descriptor as usize)))
    }

    /// Whether a descriptor is one of a patch.
    #[inline(always)]
    pub(crate) fn is_patched(unit: Addr) -> bool {
        Self::PATCHES && Self::in_ram(unit)
    }

    pub(crate) fn patched_unit_flag(&self, id: usize) -> Addr {
        self.arena(Arena::Units) + id * LISTED_CELLS * Self::CELL
    }

    pub(crate) fn patched_unit_flags(&self) -> impl Iterator<Item = Addr> + use<B> {
        let (first, end) = (self.arena(Arena::Units), self.arena(Arena::UnitsEnd));
        (first.0..end.0).step_by(LISTED_CELLS * Self::CELL).map(Addr)
    }

    /// The highest object of the heap that a unit of the patch relies on.
    pub(crate) fn reach_of_patched(&self, id: usize) -> Addr {
        Addr(self.cell(self.patched_unit_flag(id), Listed::Reach as usize))
    }

    /// The same for all of them.
    pub(crate) fn patch_reach(&self) -> Addr {
        self.arena(Arena::Reach)
    }

    /// A quotation with native code that does the rest of a loop which is about to start a turn.
    /// For `times`, it takes the number of turns.
    #[inline(always)]
    pub(crate) fn patched_loop(
        &mut self,
        marker: Marker,
        [first, second]: [usize; 2],
    ) -> Option<Addr> {
        if !self.has_arena() || marker == Marker::WhileBody {
            return None;
        }
        let listed = self.find_listed(Listed::LoopFirst, first, second)?;
        // A unit may hand the loop straight back, so the turn after each try is the interpreter's.
        let tried = self.cell(listed, Listed::Tried as usize);
        self.board.store(listed + Listed::Tried as usize * Self::CELL, tried ^ 1);
        let is_due = self.cell(listed, Listed::Off as usize) | tried == 0;
        is_due.then(|| Addr(self.cell(listed, Listed::Quote as usize)))
    }

    /// What stands in for the base layer's record of a slot, as far as assumptions go.
    pub(crate) fn rebased_record(&self, slot: SlotId) -> Option<Addr> {
        let (mut rebased, end) = (self.arena(Arena::Rebased), self.arena(Arena::RebasedEnd));
        while rebased < end {
            if self.cell(rebased, Rebased::Slot as usize) == slot.index() {
                return Some(rebased);
            }
            rebased = rebased + REBASED_CELLS * Self::CELL;
        }
        None
    }

    /// Works out which units of the patch are off. Each lists the assumptions of its callees too.
    /// One that relies on anything above `heap_top` is off for good: another object may go there.
    #[inline(never)]
    pub(crate) fn revalidate_patch(&mut self, heap_top: Addr) {
        let mut listed = self.arena(Arena::Units);
        while listed < self.arena(Arena::UnitsEnd) {
            if self.cell(listed, Listed::Reach as usize) > heap_top.0 {
                self.board.store(listed + Listed::Quote as usize * Self::CELL, 0);
            }
            let unit = Addr(self.cell(listed, Listed::Descriptor as usize));
            let is_off = self.cell(listed, Listed::Quote as usize) == 0
                || self.broken_assumption(unit).is_some();
            self.board.store(listed, is_off as usize);
            listed = listed + LISTED_CELLS * Self::CELL;
        }
    }

    /// Frees the heap from `top` up.
    pub(crate) fn cut_heap(&mut self, top: Addr) {
        self.state.heap_top = top;
        if self.has_arena() && self.patch_reach() > top {
            self.set_arena(Arena::Reach, top);
            self.revalidate_patch(top);
        }
    }

    /// Switches the patch off for good. Those of its units that are running leave at their next
    /// check, so its memory stays as it is.
    #[inline(never)]
    pub(crate) fn retire_patch(&mut self) {
        if self.has_arena() {
            self.revalidate_patch(Addr::NULL);
            for cell in Arena::Patch as usize..ARENA_CELLS {
                self.board.store(self.state.arena + cell * Self::CELL, 0);
            }
        }
    }
}
