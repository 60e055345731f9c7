//! Where safe points go: wherever code could otherwise run for a good part of a millisecond.

use super::Expander;
use crate::build::Coding;
use crate::summary::Time;
use crate::tree::{Frames, Node};
use froth_runtime::primitive::Effects;
use froth_runtime::value::Width;

/// Both arms of a branch count, so these are upper bounds.
#[derive(Clone, Copy, Default)]
pub struct Clock {
    /// Since the start of the function, or of the turn of a loop.
    pub total: Time,
    /// The operations since a safe point was last put in for their sake.
    unbroken: usize,
}

impl Clock {
    pub fn pass(&mut self, time: Time) {
        self.total.operations = self.total.operations.saturating_add(time.operations);
        self.total.is_open_ended |= time.is_open_ended;
        self.total.has_loops |= time.has_loops;
        self.unbroken = self.unbroken.saturating_add(time.operations);
    }
}

impl Expander<'_> {
    /// A loop of no more operations than this takes well under a tenth of a millisecond.
    fn brief(&self) -> usize {
        match self.cx.program.layout.width {
            Width::Bits16 => 160,
            Width::Bits32 => 2_500,
        }
    }

    fn is_overdue(&self, operations: usize) -> bool {
        self.clock.unbroken.saturating_add(operations) > 4 * self.brief()
    }

    /// That of the node itself, without its children and its callee.
    pub(super) fn time_of(&self, node: &Node) -> Time {
        let (operations, is_open_ended) = match node {
            Node::Word(word, _) => match Coding::of(self.cx, *word) {
                Coding::Divide { .. } => (self.brief().min(400) / 8, false),
                coding => {
                    let is_brief = coding.is_open_coded() && !word.has(Effects::SCANS);
                    (usize::from(!node.is_free()), !is_brief)
                }
            },
            Node::Foreign(..) | Node::Invoke(_) | Node::Wait(..) | Node::Release(_) => (1, true),
            _ => (usize::from(!node.is_free()), false),
        };
        Time { operations, is_open_ended, has_loops: false }
    }

    /// Gives what `turn` gives, and how long it takes.
    pub(super) fn timed<T>(&mut self, turn: impl FnOnce(&mut Self) -> T) -> (T, Time) {
        let outer = std::mem::take(&mut self.clock);
        let result = turn(self);
        (result, std::mem::replace(&mut self.clock, outer).total)
    }

    /// Ends the body of a loop with a safe point, unless all of its `turns` are over in no time.
    pub(super) fn pace_loop(
        &mut self,
        body: &mut Vec<Node>,
        mut turn: Time,
        turns: Option<usize>,
        frames: Frames,
    ) {
        let whole = turns.and_then(|turns| turns.checked_mul(turn.operations + 1));
        match whole.filter(|&whole| {
            !turn.is_open_ended && whole <= self.brief() && !self.is_overdue(whole)
        }) {
            Some(whole) => turn.operations = whole,
            None => body.extend(self.cx.traits.safe_points.then_some(Node::SafePoint(frames))),
        }
        self.clock.pass(Time { has_loops: true, ..turn });
    }

    /// Calls can multiply without any loop. But programs count on no handler running between two
    /// accesses to a variable, if all that lies between is a little straight-line code.
    pub(super) fn pace_call(&mut self, callee: Time, after: &Frames) {
        self.clock.pass(Time { operations: callee.operations.min(8 * self.brief()), ..callee });
        let goes_on = !after.is_empty() && !self.known.unreachable;
        let is_straight = !callee.has_loops && callee.operations <= self.brief();
        if self.cx.traits.safe_points && goes_on && !is_straight && self.is_overdue(0) {
            self.emit(Node::SafePoint(after.clone()));
            self.clock.unbroken = 0;
        }
    }
}
