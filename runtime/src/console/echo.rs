//! A terminal that echoes, as `cat` on a serial port does, types the console's output back at it.
//!
//! Each answer would be answered in turn. Such a round soon holds a line that only the console
//! writes, and ends when the console stops answering for a moment.

use crate::board::{Board, Input};
use crate::vm::Vm;

/// An echo comes back sooner than this.
const QUIET_MICROS: u32 = 100_000;

/// Whether a line that starts an expression is the banner or the report of an error.
pub fn is_own_report(line: &[u8]) -> bool {
    let mut words = line.split(|&byte| byte == b' ');
    match [words.next(), words.next(), words.next()] {
        [Some(b"Froth"), Some(version), Some(b"on")] => version == crate::VERSION.as_bytes(),
        [Some(b"error"), Some(_), Some(name)] => name.starts_with(b"ERR."),
        _ => false,
    }
}

/// Whether a line that continues an expression is made of the prompts for such lines.
pub fn is_own_prompts(line: &[u8]) -> bool {
    line.starts_with(b".. .. .. ")
}

impl<B: Board> Vm<B> {
    /// Discards input until it pauses, or an interrupt comes.
    pub(super) fn let_echo_die(&mut self) {
        let mut last_heard = self.board.micros();
        while self.poll().is_ok() {
            let now = self.board.micros();
            match self.take_input() {
                Some(Input::Closed) => return,
                Some(_) => last_heard = now,
                None if now.wrapping_sub(last_heard) >= QUIET_MICROS => return,
                None => _ = self.pause(QUIET_MICROS / 10),
            }
        }
    }
}
