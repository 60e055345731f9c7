//! Reading the console.

use super::queue::NEW_TERMINAL;
use crate::board::{Board, Input};
use crate::error::{Error, Reason, Result};
use crate::part::Part;
use crate::vm::Vm;

impl<B: Board> Vm<B> {
    /// Takes the input that follows `skipped` unread bytes, unless it is the LF of a CRLF.
    pub(super) fn receive_after(&mut self, skipped: usize) -> Option<Input> {
        loop {
            let input = if self.board.asides().is_some() {
                self.board.receive_after(skipped)?
            } else {
                self.board.receive()?
            };
            let before_lf = self.state.console.before_lf;
            if self.board.asides().is_none() {
                // Nothing is ever skipped.
                self.state.console.before_lf = None;
                if before_lf.is_some() && matches!(input, Input::Byte(b'\n')) {
                    continue;
                }
                return Some(input);
            }
            self.state.console.before_lf = match before_lf {
                Some(before) if skipped < before => Some(before - 1),
                _ => before_lf.filter(|&before| before < skipped),
            };
            if before_lf != Some(skipped) || input != Input::Byte(b'\n') {
                return Some(input);
            }
        }
    }

    /// Makes each kind of line end one LF. `byte` followed `skipped` unread bytes.
    pub(crate) fn unify_line_end(&mut self, byte: u8, skipped: usize) -> u8 {
        if byte != b'\r' {
            return byte;
        }
        self.state.console.before_lf = Some(skipped);
        b'\n'
    }

    /// The next input, which stays there to be read.
    pub(crate) fn peek_input(&mut self) -> Option<Input> {
        if self.state.console.lookahead.is_none() && self.board.asides().is_none() {
            self.state.console.lookahead = self.receive_after(0);
        } else if self.state.console.lookahead.is_none() {
            let before_aside = match self.state.console.before_aside {
                Some(before) if !self.is_at_safe_point() => Some(before.checked_sub(1)?),
                unchanged => unchanged,
            };
            self.state.console.lookahead = Some(self.receive_after(0)?);
            self.state.console.before_aside = before_aside;
        }
        self.state.console.lookahead
    }

    /// Takes the next input, without waiting. The end of input stays.
    pub(crate) fn take_input(&mut self) -> Option<Input> {
        self.peek_input().inspect(|&input| {
            self.state.console.lookahead.take_if(|_| input != Input::Closed);
        })
    }

    /// The next input, for a program. That a terminal has connected means nothing to one.
    #[inline(always)]
    fn peek_key(&mut self) -> Option<Input> {
        while Self::has(Part::Prompt)
            && self.board.asides().is_some()
            && self.peek_input() == Some(Input::Byte(NEW_TERMINAL))
        {
            self.take_input();
        }
        self.peek_input()
    }

    /// `key?`.
    #[inline(never)]
    pub(crate) fn is_key_ready(&mut self) -> bool {
        matches!(self.peek_key(), Some(Input::Byte(_))) && !self.is_aside_next()
    }

    /// Waits for a byte of input.
    #[inline(never)]
    pub(crate) fn key(&mut self) -> Result<u8> {
        loop {
            self.poll()?;
            let for_program = self.peek_key().is_some() && !self.is_aside_next();
            match if for_program { self.take_input() } else { None } {
                Some(Input::Byte(byte)) => return Ok(byte),
                Some(Input::Lost) => return Err(self.fail(Reason::InputLost)),
                Some(Input::Closed) => return Err(Error::IO),
                None => self.pause(u32::MAX)?,
            }
        }
    }

    /// Called as an interrupt is delivered. At a terminal it discards all unread input.
    pub(crate) fn forget_input(&mut self) {
        (self.state.console.before_aside, self.state.console.before_lf) = (None, None);
        self.state.console.lookahead.take_if(|_| self.board.is_interactive());
    }
}
