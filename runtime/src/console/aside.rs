//! Asides: link frames, and lines opened with Ctrl-E, that are answered while a program runs.
//!
//! They are picked out of the unread input at safe points. What surrounds them stays for `key`.

use super::Session;
use super::ascii::opens_aside;
use crate::board::{Board, Input};
use crate::part::Part;
use crate::vm::Vm;

/// An expression has this long to end, so that input sent all at once is answered in order.
const GRACE_MICROS: u32 = 100_000;

/// What a board keeps for asides.
pub struct Asides {
    /// Absent while it is being fed.
    session: Option<Session<'static>>,
    /// When the prompt last had control.
    busy_since: u32,
}

impl Asides {
    /// `buffer` holds one frame or expression.
    pub fn new(buffer: &'static mut [u8]) -> Self {
        Self { session: Some(Session::for_asides(buffer)), busy_since: 0 }
    }
}

impl<B: Board> Vm<B> {
    /// Notes that whatever runs next has only just begun.
    pub(crate) fn start_grace(&mut self) {
        if self.board.asides().is_some() {
            let now = self.board.micros();
            self.board.asides().into_iter().for_each(|asides| asides.busy_since = now);
        }
    }

    /// Whether the program may not have the next input, because it belongs to an aside.
    pub(super) fn is_aside_next(&mut self) -> bool {
        // Nothing would come to take it from a handler, or from another aside.
        Self::has(Part::Prompt)
            && self.board.asides().is_some()
            && !self.is_at_safe_point()
            && self.has_peeked_aside()
    }

    fn has_peeked_aside(&self) -> bool {
        matches!(self.state.console.lookahead, Some(Input::Byte(byte)) if opens_aside(byte))
    }

    /// Takes in what has arrived of asides, and answers those that are complete.
    #[inline(never)]
    pub(crate) fn serve_asides(&mut self) {
        let Some(asides) = self.board.asides().filter(|_| Self::has(Part::Prompt)) else { return };
        let busy_since = asides.busy_since;
        let Some(mut session) = asides.session.take() else { return };
        while let Some(input) = self.next_of_aside(&mut session, busy_since) {
            match input {
                Input::Byte(byte) => {
                    let byte =
                        self.unify_line_end(byte, self.state.console.before_aside.unwrap_or(0));
                    self.apart_from_program(|vm| session.feed(vm, byte));
                }
                _ => session.mark_loss(),
            }
            if session.is_closed() {
                self.state.console.before_aside = None;
            }
        }
        if let Some(asides) = self.board.asides() {
            asides.session = Some(session);
        }
    }

    fn next_of_aside(&mut self, session: &mut Session, busy_since: u32) -> Option<Input> {
        if self.state.console.before_aside.is_none() {
            let peeked = self.has_peeked_aside();
            let before = if peeked {
                0
            } else {
                self.board.find_aside(&mut self.state.console.before_lf)?
            };
            // The reader needs as much of the machine stack as native code does.
            if self.board.micros().wrapping_sub(busy_since) < GRACE_MICROS
                || !self.board.can_enter_native()
            {
                self.put_off_attention();
                return None;
            }
            session.abandon();
            self.state.console.before_aside = Some(before);
            if peeked {
                return self.state.console.lookahead.take();
            }
        }
        self.receive_after(self.state.console.before_aside?)
    }

    /// Runs `action` on what seems an empty stack, and leaves the program as it was.
    fn apart_from_program(&mut self, action: impl FnOnce(&mut Self)) {
        let (checkpoint, heap_top) = (self.checkpoint(), self.heap_top());
        let (interrupts, lowest_top, marks) =
            (self.state.interrupts, self.state.lowest_top, self.state.marks);
        self.state.console.hidden_depth = self.depth();
        action(self);
        self.state.console.hidden_depth = 0;
        self.roll_back(checkpoint);
        if self.heap_top() > heap_top {
            self.reclaim(heap_top, false);
        }
        if self.heap_top() > heap_top {
            // A region that the program has open must not take a patch with it.
            self.state.kept = self.heap_top();
        }
        (self.state.interrupts, self.state.aborting, self.state.marks) = (interrupts, false, marks);
        self.state.lowest_top = self.state.lowest_top.min(lowest_top);
    }
}
