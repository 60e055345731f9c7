//! Safe points, and the event handlers that run at them.
//!
//! An interrupt handler only notes what happened and sets the attention cell. The machine tests
//! that cell in each turn of a loop, at tail calls of the program's words, and while it waits.

mod handler;
pub mod queue;

pub use handler::HANDLER_CELLS;

use crate::board::Board;
use crate::error::Result;
use crate::part::Part;
use crate::vm::Vm;

#[derive(Clone, Copy, Default)]
pub(crate) struct Events {
    /// Whether safe points do nothing now, and whether one had reason to.
    held: bool,
    put_off: bool,
    /// Whether `events.hold` has them do nothing.
    paused: bool,
    /// Whether a safe point has been attended to since native code last asked.
    attended: bool,
    /// How many places of the handler table have ever been used.
    places: u8,
    /// One bit for each handler whose last run failed.
    failing: u16,
    lost: usize,
}

impl<B: Board> Vm<B> {
    #[inline(always)]
    pub(crate) fn attention(&self) -> bool {
        Self::has(Part::Events) && self.board.load_byte(B::LAYOUT.attention()) != 0
    }

    fn set_attention(&mut self, wanted: bool) {
        self.board.store(B::LAYOUT.attention(), wanted as usize);
    }

    /// Whether the running code was started from a safe point.
    pub(crate) fn is_at_safe_point(&self) -> bool {
        Self::has(Part::Events) && self.state.events.held
    }

    /// Deals with whatever asked for attention. Any slot may change, but not the stacks. The only
    /// error is an interrupt.
    #[inline(always)]
    pub(crate) fn safe_point(&mut self) -> Result {
        if self.attention() { self.attend() } else { Ok(()) }
    }

    #[inline(never)]
    fn attend(&mut self) -> Result {
        self.set_attention(false);
        if self.state.events.held || self.state.events.paused {
            self.state.events.put_off = true;
            return self.poll();
        }
        self.state.events.attended = true;
        let detail = self.state.detail;
        let outcome = self.holding_events(|vm| {
            vm.serve_asides();
            vm.run_handlers()
        });
        self.state.detail = detail;
        outcome.and_then(|()| self.poll())
    }

    /// One step of waiting, for no longer than `micros`. It is a safe point.
    pub fn pause(&mut self, micros: u32) -> Result {
        if self.attention() {
            return self.attend();
        }
        self.board.idle(micros);
        Ok(())
    }

    /// Runs `action` with no safe points in it.
    #[inline(always)]
    pub(crate) fn holding_events<T>(&mut self, action: impl FnOnce(&mut Self) -> T) -> T {
        if !Self::has(Part::Events) {
            return action(self);
        }
        let outer = core::mem::replace(&mut self.state.events.held, true);
        let outcome = action(self);
        self.state.events.held = outer;
        self.catch_up();
        outcome
    }

    /// `events.hold`. Gives whether they were held before.
    pub(crate) fn pause_events(&mut self, paused: bool) -> bool {
        Self::has(Part::Events) && {
            let before = core::mem::replace(&mut self.state.events.paused, paused);
            self.catch_up();
            before
        }
    }

    /// Has the next safe point try again.
    pub(crate) fn put_off_attention(&mut self) {
        self.state.events.put_off = true;
    }

    /// Asks again for the attention that was put off, once it can be given.
    #[inline(never)]
    fn catch_up(&mut self) {
        let events = &mut self.state.events;
        if !events.held && !events.paused && core::mem::take(&mut events.put_off) {
            self.set_attention(true);
        }
    }

    /// Runs a wait for native code. If that attends to anything, the cell is left set, so that
    /// the caller's next safe point finds out whether its unit is still on.
    pub(crate) fn wait_for_native<T>(&mut self, wait: impl FnOnce(&mut Self) -> T) -> T {
        let earlier = core::mem::take(&mut self.state.events.attended);
        let outcome = wait(self);
        if self.state.events.attended {
            self.set_attention(true);
        }
        self.state.events.attended |= earlier;
        outcome
    }
}
