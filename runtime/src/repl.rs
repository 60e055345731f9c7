//! The prompt, and what runs before it.

use crate::board::{Board, Input};
use crate::error::{Error, Reason, Result};
use crate::image::Header;
use crate::object::Token;
use crate::value::{Addr, Value};
use crate::vm::Vm;

/// Runs the boot script and `autorun`, then answers the console until it closes.
/// `buffer` holds the expression being typed.
pub fn run<B: Board>(vm: &mut Vm<B>, buffer: &mut [u8]) {
    if vm.board.is_interactive() {
        vm.print_banner();
    }
    start_program(vm);
    loop {
        match read_expression(vm, buffer) {
            Ok(Some(length)) => answer(vm, buffer.get(..length).unwrap_or_default()),
            Ok(None) => return,
            Err(error) => report(vm, error, &[]),
        }
    }
}

fn start_program<B: Board>(vm: &mut Vm<B>) {
    let script = Addr(vm.header(Header::BootScript)).non_null();
    let mut index = 0;
    while let Some(Token::Literal(expression)) = script.and_then(|script| vm.token(script, index)) {
        if run_unattended(vm, expression) == Err(Error::INTERRUPT) {
            return;
        }
        index += 1;
    }
    if let Some(autorun) = vm.find(b"autorun").filter(|&slot| vm.is_bound(slot)) {
        let _reported = run_unattended(vm, Value::slot(autorun));
    }
    vm.end_line();
}

fn run_unattended<B: Board>(vm: &mut Vm<B>, callee: Value) -> Result {
    vm.guarded(|vm| vm.run(callee)).inspect_err(|&error| report(vm, error, &[]))
}

/// Reads lines until they make a complete expression, and gives its length.
fn read_expression<B: Board>(vm: &mut Vm<B>, buffer: &mut [u8]) -> Result<Option<usize>> {
    let interactive = vm.board.is_interactive();
    let (mut length, mut too_long) = (0, false);
    loop {
        if interactive {
            vm.put_str(if length == 0 { "> " } else { ".. " });
        }
        loop {
            let byte = match vm.key() {
                Ok(byte) => byte,
                Err(Error::INTERRUPT) => return vm.guarded(|vm| vm.poll()).map(|()| Some(0)),
                Err(_) => return Ok((length > 0).then_some(length)),
            };
            vm.state.console.after_cr = byte == b'\r';
            let byte = if byte == b'\r' { b'\n' } else { byte };
            if interactive {
                vm.put(byte);
            }
            match buffer.get_mut(length) {
                Some(place) => (*place, length) = (byte, length + 1),
                None => too_long = true,
            }
            if byte == b'\n' {
                break;
            }
        }
        if too_long {
            return vm.guarded(|vm| Err(vm.fail(Reason::TooLong))).map(|()| None);
        }
        if vm.scan(buffer.get(..length).unwrap_or_default()).complete {
            return Ok(Some(length));
        }
    }
}

/// Evaluates a complete expression, and prints the one line that answers it.
pub fn answer<B: Board>(vm: &mut Vm<B>, text: &[u8]) {
    let start = vm.heap_top();
    let outcome = vm.guarded(|vm| vm.evaluate(text));
    vm.end_line();
    match outcome {
        Ok(()) if vm.scan(text).ends_with_definition => vm.put_str("ok\n"),
        Ok(()) => vm.print_stack_line(),
        Err(error) => report(vm, error, text),
    }
    vm.reclaim(start, outcome.is_err());
}

fn report<B: Board>(vm: &mut Vm<B>, error: Error, text: &[u8]) {
    vm.end_line();
    vm.put_str("error ");
    vm.put_error(error, text);
    vm.put(b'\n');
}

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

    /// Waits for a byte of input.
    pub(crate) fn key(&mut self) -> Result<u8> {
        loop {
            self.poll()?;
            match self.peek_input() {
                Some(Input::Byte(byte)) => {
                    self.state.console.lookahead = None;
                    return Ok(byte);
                }
                Some(Input::Closed | Input::Lost) => return Err(Error::IO),
                None => self.board.idle(u32::MAX),
            }
        }
    }
}
