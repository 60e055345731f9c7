//! The prompt.

use crate::board::{Board, Input};
use crate::console::Session;
use crate::error::{Error, Reason, Result};
use crate::part::Part;
use crate::value::Addr;
use crate::vm::Vm;

/// After a loss, a silence this long means that the end of the line was lost too.
const SILENCE_MICROS: u32 = 100_000;
/// A terminal that has just opened the port may still be flushing it, or echoing.
const SETTLE_MILLIS: usize = 50;

/// Runs the boot script and `autorun`, then answers the console until it closes.
/// `buffer` holds the expression being typed, and the history.
#[inline(never)]
pub fn run<B: Board>(vm: &mut Vm<B>, buffer: &mut [u8]) {
    if !Vm::<B>::has(Part::Prompt) {
        vm.start_alone();
        loop {
            _ = vm.take_input();
            _ = vm.guarded(|vm| vm.pause(u32::MAX));
        }
    }
    vm.start_up();
    let mut session = Session::new::<B>(buffer);
    session.prompt(vm);
    let mut last_input = 0;
    loop {
        vm.start_grace();
        let input = if vm.poll().is_ok() { vm.take_input() } else { None };
        match input {
            Some(Input::Byte(byte)) => {
                let byte = vm.unify_line_end(byte, 0);
                session.feed(vm, byte);
            }
            Some(Input::Lost) => session.mark_loss(),
            Some(Input::Closed) => return session.flush(vm),
            None => {
                if let Err(error) = vm.guarded(|vm| wait_for_input(vm, &mut session, last_input)) {
                    vm.report(error, &[]);
                    session.abandon();
                    session.prompt(vm);
                }
                continue;
            }
        }
        if session.has_loss() {
            last_input = vm.board.micros();
        }
    }
}

/// The only error is an interrupt.
fn wait_for_input<B: Board>(vm: &mut Vm<B>, session: &mut Session, last_input: u32) -> Result {
    vm.poll()?;
    if vm.board.take_attached() {
        greet(vm, session)
    } else if !session.has_loss() {
        vm.pause(u32::MAX)
    } else if vm.board.micros().wrapping_sub(last_input) < SILENCE_MICROS {
        vm.pause(SILENCE_MICROS)
    } else {
        session.flush(vm);
        Ok(())
    }
}

/// Shows a terminal that has connected late what it has missed, unless it is already talking.
pub(crate) fn greet<B: Board>(vm: &mut Vm<B>, session: &mut Session) -> Result {
    vm.wait(SETTLE_MILLIS, 1000)?;
    if vm.peek_input().is_none() {
        vm.board.address_newcomer(true);
        vm.print_banner();
        session.prompt(vm);
        vm.board.address_newcomer(false);
    }
    Ok(())
}

/// Evaluates a complete expression, and prints the one line that answers it.
pub fn answer<B: Board>(vm: &mut Vm<B>, text: &[u8]) {
    let start = vm.heap_top();
    let outcome = vm.guarded(|vm| vm.evaluate_input(text));
    vm.end_line();
    match outcome {
        Err(error) => vm.report(error, text),
        Ok(()) if vm.speaks_to_machine() => {
            vm.put_text(text!("#STACK "));
            vm.print_stack_line();
        }
        Ok(()) if vm.scan(text).ends_with_definition => vm.put_text(text!("ok\n")),
        Ok(()) => vm.print_stack_line(),
    }
    vm.tidy_up(start, outcome.is_err());
}

impl<B: Board> Vm<B> {
    /// The attention that the input itself asked for would keep it off the fast path.
    pub(crate) fn evaluate_input(&mut self, text: &[u8]) -> Result {
        self.safe_point()?;
        self.allow_for_native_stores();
        self.evaluate(text)
    }

    /// Prints the line for an error that nothing caught. `text` is what was being read.
    pub(crate) fn report(&mut self, error: Error, text: &[u8]) {
        if self.speaks_to_machine() {
            return self.print_last_error();
        }
        self.end_line();
        self.put_text(text!("error "));
        self.put_error(error, text);
        self.put(b'\n');
    }

    /// Reports input that is not going to run.
    pub(crate) fn refuse(&mut self, reason: Reason) {
        _ = self.guarded(|vm| Err(vm.fail(reason)));
        self.report(reason.error(), &[]);
    }

    /// Ends an evaluation that began with the top of the heap at `start`.
    pub(crate) fn tidy_up(&mut self, start: Addr, failed: bool) {
        if Self::has(Part::Trace) {
            self.settle_last_error();
        }
        if !Self::SWEEPS_ALWAYS {
            self.reclaim(start, failed);
            self.suspect_garbage(self.heap_top().0.saturating_sub(start.0));
        }
        self.compact_if_due(failed);
    }
}
