//! Reading the console.

use crate::board::{Board, Input};
use crate::error::{Error, Reason, Result};
use crate::vm::Vm;

impl<B: Board> Vm<B> {
    /// The next input, which stays there to be read.
    pub(crate) fn peek_input(&mut self) -> Option<Input> {
        while self.state.console.lookahead.is_none() {
            let input = self.board.receive()?;
            let ends_crlf =
                core::mem::take(&mut self.state.console.after_cr) && input == Input::Byte(b'\n');
            self.state.console.lookahead = (!ends_crlf).then_some(input);
        }
        self.state.console.lookahead
    }

    /// Takes the next input, without waiting. The end of input stays.
    pub(crate) fn take_input(&mut self) -> Option<Input> {
        self.peek_input().inspect(|&input| {
            self.state.console.lookahead.take_if(|_| input != Input::Closed);
        })
    }

    /// Waits for a byte of input.
    pub(crate) fn key(&mut self) -> Result<u8> {
        loop {
            self.poll()?;
            match self.take_input() {
                Some(Input::Byte(byte)) => return Ok(byte),
                Some(Input::Lost) => return Err(self.fail(Reason::InputLost)),
                Some(Input::Closed) => return Err(Error::IO),
                None => self.pause(u32::MAX)?,
            }
        }
    }
}
