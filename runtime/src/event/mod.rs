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

#[derive(Clone, Copy)]
#[repr(C)] // Native code reads the first two.
pub(crate) struct Events {
    /// The flag with which `events.hold` has safe points do nothing.
    pub paused: usize,
    /// Not zero if a safe point that did nothing had reason to.
    pub put_off: usize,
    /// Whether safe points do nothing because one is being attended to.
    held: bool,
    /// How many places of the handler table have ever been used.
    places: u8,
    /// One bit for each handler whose last run failed.
    failing: u16,
    lost: usize,
}

impl Events {
    pub const fn new() -> Self {
        Self { paused: 0, put_off: 0, held: false, places: 0, failing: 0, lost: 0 }
    }
}

impl<B: Board> Vm<B> {
    #[inline(always)]
    pub(crate) fn attention(&self) -> bool {
        Self::has(Part::Events) && self.board.load_byte(B::LAYOUT.attention()) != 0
    }

    fn set_attention(&mut self, wanted: bool) {
        self.board.store(B::LAYOUT.attention(), wanted as usize);
    }

    pub(crate) fn ask_for_attention(&mut self) {
        if Self::has(Part::Events) {
            self.set_attention(true);
        }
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
        if self.state.events.held || self.state.events.paused != 0 {
            self.put_off_attention();
            return self.poll();
        }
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
        // Firmware without an interpreter must answer as it would with one.
        (Self::has(Part::Events) || !Self::has(Part::Interpreter)) && {
            let before =
                core::mem::replace(&mut self.state.events.paused, Self::WIDTH.flag(paused));
            self.catch_up();
            before != 0
        }
    }

    /// Has the next safe point try again.
    pub(crate) fn put_off_attention(&mut self) {
        self.state.events.put_off = 1;
    }

    /// Asks again for the attention that was put off, once it can be given.
    #[inline(never)]
    fn catch_up(&mut self) {
        let events = &mut self.state.events;
        if !events.held && events.paused == 0 && core::mem::take(&mut events.put_off) != 0 {
            self.set_attention(true);
        }
    }
}
