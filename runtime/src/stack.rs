//! The data and auxiliary stacks, which a `catch` can put back as they were.
//!
//! A `catch` copies nothing. It raises the *floor* to the top of the stack, so the test that finds
//! an underflow also finds the first touch of an older value. Only then is that value copied to
//! the undo log, and the floor lowered.

use crate::board::Board;
use crate::error::{Error, Reason, Result};
use crate::value::{Addr, Value};
use crate::vm::Vm;

#[derive(Clone, Copy)]
#[repr(C)] // Native code reads these.
pub(crate) struct Stack {
    /// Just past the top value.
    pub top: Addr,
    pub floor: Addr,
    /// The end of the stack, and the start of its undo log, which is as large.
    pub limit: Addr,
    pub base: Addr,
    pub log_top: Addr,
}

impl Stack {
    pub const fn new(base: Addr, size: usize) -> Self {
        let limit = base.plus(size);
        Self { top: base, floor: base, limit, base, log_top: limit }
    }

    fn checkpoint(&mut self) -> [usize; 2] {
        [self.top.0, core::mem::replace(&mut self.floor, self.top).0]
    }
}

/// One of the two stacks of values.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Which {
    Data,
    Aux,
}

/// The top and the floor of both stacks, as they were when a `catch` began.
#[derive(Clone, Copy)]
pub(crate) struct Checkpoint(pub [usize; 4]);

impl<B: Board> Vm<B> {
    fn stack(&mut self, which: Which) -> &mut Stack {
        match which {
            Which::Data => &mut self.state.data,
            Which::Aux => &mut self.state.aux,
        }
    }

    pub fn depth(&self) -> usize {
        self.state.data.top.since(self.state.data.base) / Self::VALUE
    }

    pub fn aux_depth(&self) -> usize {
        self.state.aux.top.since(self.state.aux.base) / Self::VALUE
    }

    pub(crate) fn depth_of(&mut self, which: Which) -> usize {
        let stack = self.stack(which);
        stack.top.since(stack.base) / Self::VALUE
    }

    /// Empties both stacks. Nothing may be running.
    pub fn clear_stacks(&mut self) {
        self.state.data.top = self.state.data.base;
        self.state.aux.top = self.state.aux.base;
    }

    /// The value `index` places above the bottom of the data stack.
    pub fn stacked(&self, index: usize) -> Value {
        self.load_value(self.state.data.base + index * Self::VALUE)
    }

    /// Pops `count` values, and gives the address of the deepest. They stay readable until the
    /// next push.
    pub(crate) fn take(&mut self, which: Which, count: usize) -> Result<Addr> {
        let mut stack = *self.stack(which);
        if count > stack.top.since(stack.base) / Self::VALUE {
            return Err(match which {
                Which::Data => self.fail(Reason::Underflow),
                Which::Aux => Error::RSTACK,
            });
        }
        stack.top = stack.top - count * Self::VALUE;
        while stack.floor > stack.top {
            if stack.log_top.since(stack.limit) == stack.limit.since(stack.base) {
                return Err(Error::DEPTH);
            }
            stack.floor = stack.floor - Self::VALUE;
            self.copy_value(stack.log_top, stack.floor);
            stack.log_top = stack.log_top + Self::VALUE;
        }
        let kept = self.stack(which);
        (kept.top, kept.floor, kept.log_top) = (stack.top, stack.floor, stack.log_top);
        Ok(stack.top)
    }

    /// Makes room for `count` more values, and gives the address of the first.
    pub(crate) fn reserve(&mut self, which: Which, count: usize) -> Result<Addr> {
        let stack = self.stack(which);
        let first = stack.top;
        if count <= stack.limit.since(first) / Self::VALUE {
            stack.top = first + count * Self::VALUE;
            return Ok(first);
        }
        // Runaway recursion can fill a stack of values before it fills the control stack.
        let control_used = self.state.control_top.since(B::LAYOUT.control_stack()) / Self::CELL;
        Err(match which {
            _ if control_used > B::LAYOUT.control_cells / 8 => Error::DEPTH,
            Which::Data => self.fail(Reason::Overflow),
            Which::Aux => Error::RSTACK,
        })
    }

    pub(crate) fn push_on(&mut self, which: Which, value: Value) -> Result {
        let at = self.reserve(which, 1)?;
        self.store_value(at, value);
        Ok(())
    }

    pub(crate) fn pop_from(&mut self, which: Which) -> Result<Value> {
        let at = self.take(which, 1)?;
        Ok(self.load_value(at))
    }

    pub fn push(&mut self, value: Value) -> Result {
        self.push_on(Which::Data, value)
    }

    pub fn pop(&mut self) -> Result<Value> {
        self.pop_from(Which::Data)
    }

    #[inline(always)]
    pub(crate) fn checkpoint(&mut self) -> Checkpoint {
        let ([top, floor], [aux_top, aux_floor]) =
            (self.state.data.checkpoint(), self.state.aux.checkpoint());
        Checkpoint([top, floor, aux_top, aux_floor])
    }

    /// Puts both stacks back as they were at `checkpoint`.
    #[inline(never)]
    pub(crate) fn roll_back(&mut self, Checkpoint([top, floor, aux_top, aux_floor]): Checkpoint) {
        self.roll_back_one(Which::Data, Addr(top), Addr(floor));
        self.roll_back_one(Which::Aux, Addr(aux_top), Addr(aux_floor));
    }

    #[inline(never)]
    fn roll_back_one(&mut self, which: Which, top: Addr, floor: Addr) {
        let stack = self.stack(which);
        let (mut at, mut logged) = (stack.floor, stack.log_top);
        (stack.top, stack.floor, stack.log_top) = (top, floor, logged - top.since(at));
        while at < top {
            logged = logged - Self::VALUE;
            self.copy_value(at, logged);
            at = at + Self::VALUE;
        }
    }

    /// Keeps the stacks as they are, and of the log only what an outer `catch` has yet to save.
    #[inline(never)]
    pub(crate) fn commit(&mut self, Checkpoint([top, floor, aux_top, aux_floor]): Checkpoint) {
        self.commit_one(Which::Data, Addr(top), Addr(floor));
        self.commit_one(Which::Aux, Addr(aux_top), Addr(aux_floor));
    }

    #[inline(never)]
    fn commit_one(&mut self, which: Which, top: Addr, floor: Addr) {
        let stack = self.stack(which);
        let (first, dropped) = (stack.log_top - top.since(stack.floor), top.since(floor));
        stack.floor = stack.floor.min(floor);
        let (mut at, last) = (first, first + floor.since(stack.floor));
        stack.log_top = last;
        while at < last {
            self.copy_value(at, at + dropped);
            at = at + Self::VALUE;
        }
    }

    pub(crate) fn copy_value(&mut self, to: Addr, from: Addr) {
        self.store_value(to, self.load_value(from));
    }
}
