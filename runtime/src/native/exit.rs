//! Side exits: how running native code hands its work over to the interpreter.
//!
//! The function that has to leave notes what it holds, raises [`LEAVING`] on every unit, and
//! returns. Each caller sees that flag and does the same. The notes pile up at the far end of the
//! data stack's undo log, and are replayed, outermost first, once the runtime has control again.

use crate::board::Board;
use crate::control::Marker;
use crate::error::{Error, Result};
use crate::image::Header;
use crate::part::Part;
use crate::stack::Which;
use crate::value::{Addr, Tag, Value};
use crate::vm::Vm;
use core::ops::Range;

/// The bit of a unit's flag that tells its running code to leave, though the unit is on.
pub const LEAVING: u8 = 2;

/// One thing to do in replaying a note.
///
/// The table of a side exit is cells: how many cells its note has, then steps up to `End`. A step
/// is a cell with its number in the low byte, and then its operands. An operand whose bit is set in
/// the second byte is left out, and comes from the note.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Step {
    End,
    /// Ends the table too, if a callee has left a note: its results never came.
    Returned,
    /// `(token)`: pushes the token to return to.
    Return,
    /// `(bits, tag)`: pushes on the data stack.
    Data,
    /// `(bits, tag)`: pushes on the auxiliary stack.
    Aux,
    /// `(bits, tag)`: the interpreter begins by calling this.
    Call,
    /// `(data, aux)`: starts a `catch`, which then loses this many values from each stack.
    Catch,
    /// `(marker, first, second, top, count)`: pushes the frame of a loop or of `raw`.
    Frame,
    /// The same, with `top` counted from the top of the data stack.
    RelativeFrame,
}

impl Step {
    fn operands(self) -> usize {
        table!(u8: &[0, 0, 1, 2, 2, 2, 2, 5, 5]).get(self as usize).map_or(0, usize::from)
    }

    fn from_cell(cell: usize) -> Self {
        use Step::*;
        let all =
            table!(Step: &[End, Returned, Return, Data, Aux, Call, Catch, Frame, RelativeFrame]);
        all.get(cell & 0xFF).unwrap_or(End)
    }
}

#[derive(Clone, Default)]
pub(crate) struct Exit {
    /// The newest note. Null unless native code is leaving.
    notes: Addr,
    /// The heap that was freed while that code held references to it.
    freed: Range<Addr>,
}

impl Exit {
    pub const fn new() -> Self {
        Self { notes: Addr::NULL, freed: Addr::NULL..Addr::NULL }
    }
}

impl<B: Board> Vm<B> {
    const NOTES_END: Addr = B::LAYOUT.aux_stack();

    #[inline(always)]
    pub(crate) fn is_leaving(&self) -> bool {
        self.state.exit.notes != Addr::NULL
    }

    fn start_leaving(&mut self) {
        if !self.is_leaving() {
            self.state.exit.notes = Self::NOTES_END;
            self.flag_every_unit(LEAVING);
            self.ask_for_attention();
        }
    }

    #[inline(never)]
    fn flag_every_unit(&mut self, leaving: u8) {
        let first = Addr(self.header(Header::UnitFlags));
        let base = (0..self.header(Header::UnitCount)).map(|id| first + id);
        let flag = |vm: &mut Self, at| {
            vm.board.store_byte(at, vm.board.load_byte(at) & !LEAVING | leaving)
        };
        base.for_each(|at| flag(self, at));
        if Self::PATCHES {
            self.patched_unit_flags().for_each(|at| flag(self, at));
        }
    }

    /// Runs handlers, which may free heap, while native code waits, whose highest reference is `held`. If that
    /// is freed the code has to leave, since only the interpreter can tell it from a live one.
    #[inline(always)]
    pub(super) fn suspended<T>(&mut self, held: usize, action: impl FnOnce(&mut Self) -> T) -> T {
        if !Self::has(Part::Region) {
            return action(self);
        }
        let (top, callers) = (self.state.heap_top, core::mem::take(&mut self.state.held));
        let lowest_before = core::mem::replace(&mut self.state.lowest_top, top);
        let outcome = action(self);
        let lowest = self.state.lowest_top;
        (self.state.held, self.state.lowest_top) = (callers, lowest.min(lowest_before));
        if lowest < top.min(callers.max(Addr(held))) {
            self.start_leaving();
            self.state.exit.freed = lowest..top;
        }
        outcome
    }

    /// Puts `count` argument cells on the pile, under a `table` unless more of the note follows.
    pub(super) fn add_note(&mut self, table: Addr, count: usize) -> Result {
        self.start_leaving();
        let cells = (0..count).rev().map(Self::argument);
        cells.into_iter().try_for_each(|at| self.add_to_note(self.board.load(at)))?;
        table.non_null().map_or(Ok(()), |table| self.add_to_note(table.0))
    }

    /// The code that a throw has passed over needs no taking over.
    pub(super) fn forget_notes(&mut self) {
        if self.is_leaving() {
            self.state.exit.notes = Self::NOTES_END;
        }
    }

    #[inline(never)]
    fn add_to_note(&mut self, cell: usize) -> Result {
        let at = self.state.exit.notes - Self::CELL;
        if at < self.state.data.log_top {
            return Err(Error::DEPTH);
        }
        self.board.store(at, cell);
        self.state.exit.notes = at;
        Ok(())
    }

    /// Follows native code that has ended with `outcome` while leaving. Gives what to call first.
    #[inline(never)]
    pub(crate) fn take_over(&mut self, outcome: Result) -> Result<Option<Value>> {
        let exit = core::mem::take(&mut self.state.exit);
        self.flag_every_unit(0);
        outcome?;
        let (mut note, mut callee) = (exit.notes, None);
        while note < Self::NOTES_END {
            let mut table = Addr(self.next_cell(&mut note));
            let next = note + self.next_cell(&mut table) * Self::CELL;
            loop {
                let head = self.next_cell(&mut table);
                let (step, mut operands) = (Step::from_cell(head), [0; 5]);
                let mut noted = head >> 8;
                for operand in operands.iter_mut().take(step.operands()) {
                    *operand = self.next_cell(if noted & 1 == 1 { &mut note } else { &mut table });
                    noted >>= 1;
                }
                if step == Step::End || step == Step::Returned && next < Self::NOTES_END {
                    break;
                }
                callee = self.replay(step, operands, &exit.freed)?;
                if self.state.data.log_top > note {
                    return Err(Error::DEPTH);
                }
            }
            note = next;
        }
        Ok(callee)
    }

    #[inline(never)]
    fn next_cell(&self, at: &mut Addr) -> usize {
        *at = *at + Self::CELL;
        self.board.load(*at - Self::CELL)
    }

    fn replay(
        &mut self,
        step: Step,
        [a, b, second, mut top, count]: [usize; 5],
        freed: &Range<Addr>,
    ) -> Result<Option<Value>> {
        let mut value = Value { bits: a, tag: Tag(b) };
        if Self::has(Part::Region)
            && value.class().is_object()
            && freed.contains(&(value.addr() - 1))
        {
            value = Value::RELEASED;
        }
        match step {
            Step::End | Step::Returned => {}
            Step::Return => self.push_return(Addr(a))?,
            Step::Data => self.push(value)?,
            Step::Aux => self.push_on(Which::Aux, value)?,
            Step::Call => return Ok(Some(value)),
            Step::Catch => {
                self.start_catch()?;
                self.take(Which::Data, a)?;
                self.take(Which::Aux, b)?;
            }
            Step::Frame | Step::RelativeFrame => {
                if step == Step::RelativeFrame {
                    top = Self::WIDTH.wrap(top.wrapping_add(self.state.data.top.0));
                }
                let marker = Marker::from_cell(a).ok_or(Error::UNDEF)?;
                self.push_marker(marker, [b, second, top, count])?;
            }
        }
        Ok(None)
    }
}
