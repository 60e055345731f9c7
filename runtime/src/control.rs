//! The control stack.
//!
//! A call leaves one cell: the token to return to. A loop or a `catch` leaves four cells of state
//! under a [`Marker`], a number too small to be the address of a token.

use crate::board::Board;
use crate::error::{Error, Result};
use crate::value::Addr;
use crate::vm::Vm;

/// What is waiting for the running quotation to end.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Marker {
    /// `while`, for its condition. State: condition, body, top of stack, nothing.
    WhileCondition,
    /// `while`, for its body. The same state.
    WhileBody,
    /// `times`. State: the bits and the tag of the body, top of stack, runs still to start.
    Times,
    /// `raw`. State: nothing, nothing, the promised top of stack, nothing.
    Raw,
    /// `catch`. State: a checkpoint of the stacks.
    Catch,
    /// The Rust code that started the interpreter. It has no state.
    Boundary,
}

pub(crate) const STATE_CELLS: usize = 4;

#[derive(Clone, Copy)]
pub(crate) enum Frame {
    Return(Addr),
    Waiting(Marker, [usize; STATE_CELLS]),
}

impl Marker {
    /// A call from native code must take no more of the stack than one from the interpreter.
    fn state_cells(self) -> usize {
        if self == Self::Boundary { 0 } else { STATE_CELLS }
    }

    pub(crate) fn from_cell(cell: usize) -> Option<Self> {
        use Marker::*;
        table!(Marker: &[WhileCondition, WhileBody, Times, Raw, Catch, Boundary]).get(cell)
    }
}

impl<B: Board> Vm<B> {
    /// Pushes the token to return to. A tail call has none, and pushes nothing.
    pub(crate) fn push_return(&mut self, token: Addr) -> Result {
        token.non_null().map_or(Ok(()), |token| self.push_cells(&[token.0]))
    }

    pub(crate) fn push_marker(&mut self, marker: Marker, state: [usize; STATE_CELLS]) -> Result {
        let [a, b, c, d] = state;
        let cells = [a, b, c, d, marker as usize];
        self.push_cells(cells.get(STATE_CELLS - marker.state_cells()..).unwrap_or_default())
    }

    fn push_cells(&mut self, cells: &[usize]) -> Result {
        if B::LAYOUT.stacks_end().since(self.state.control_top) < cells.len() * Self::CELL {
            return Err(Error::DEPTH);
        }
        for &cell in cells {
            self.board.store(self.state.control_top, cell);
            self.state.control_top = self.state.control_top + Self::CELL;
        }
        Ok(())
    }

    /// The frame that ends at `top`, and where it begins.
    #[cfg_attr(feature = "fast-path", inline(always))]
    pub(crate) fn frame_below(&self, top: Addr) -> (Frame, Addr) {
        let last = top - Self::CELL;
        let cell = self.board.load(last);
        let Some(marker) = Marker::from_cell(cell) else {
            return (Frame::Return(Addr(cell)), last);
        };
        // Spelt out, since building an array from a closure copies it twice.
        let below = |cells: usize| self.board.load(last - cells * Self::CELL);
        let state: [_; STATE_CELLS] = [below(4), below(3), below(2), below(1)];
        (Frame::Waiting(marker, state), last - marker.state_cells() * Self::CELL)
    }

    #[cfg_attr(feature = "fast-path", inline(always))]
    pub(crate) fn pop_frame(&mut self) -> Frame {
        let frame;
        (frame, self.state.control_top) = self.frame_below(self.state.control_top);
        frame
    }
}
