//! Link mode: expressions in frames, and one line in reply to each.

use crate::board::Board;
use crate::error::{Error, Reason};
use crate::patch;
use crate::vm::Vm;

/// The contents of the frames that begin and end link mode.
pub const LINK: &str = "FROTH-LINK";
pub const UNLINK: &str = "FROTH-UNLINK";
/// The whole answer to [`LINK`]. The version is that of the interactive profile.
pub const LINKED: &str = "\x02FROTH-LINK:OK:0.5\x03";

/// The id and the expression.
fn split(frame: &[u8]) -> Option<(&[u8], &[u8])> {
    let digits = frame.iter().take_while(|byte| byte.is_ascii_digit()).count();
    match frame.split_at_checked(digits)? {
        (id @ [_, ..], [b':', expression @ ..]) => Some((id, expression)),
        _ => None,
    }
}

impl<B: Board> Vm<B> {
    /// Answers what came between STX and ETX. A frame with `damage` is refused.
    pub(super) fn answer_frame(&mut self, frame: &[u8], damage: Option<Reason>) {
        if text!(UNLINK).is(frame) {
            self.state.console.linked = false;
            return;
        }
        self.end_line();
        if text!(LINK).is(frame) {
            self.state.console.linked = true;
            return self.put_text(text!(LINKED));
        }
        if !self.state.console.linked {
            return self.refuse(Reason::NotLinked);
        }

        let parts = split(frame);
        let (id, text) = parts.unwrap_or((b"0", b""));
        let damage = damage.or(parts.is_none().then_some(Reason::BadFrame));
        let start = self.heap_top();
        let modes = self.state.console.modes;
        self.state.console.modes.framed = true;
        let outcome = self.guarded(|vm| match damage {
            Some(reason) => Err(vm.fail(reason)),
            None => match text {
                [patch::wire::MARK, request @ ..] if Self::PATCHES => vm.serve_request(request),
                _ => vm.evaluate_input(text),
            },
        });
        self.state.console.modes.framed = modes.framed;
        self.end_line();
        self.put_text(if outcome.is_ok() { text!("#ACK ") } else { text!("#NAK ") });
        self.put_bytes(id);
        self.put(b' ');
        match outcome {
            Ok(()) => self.put_stack(),
            Err(error) => self.put_refusal(error, text),
        }
        // A reply ends with a bare LF.
        self.board.send(b'\n');
        self.state.console.column = 0;
        self.tidy_up(start, outcome.is_err());
    }

    /// A `#NAK` has a detail even for a code that the system does not know.
    fn put_refusal(&mut self, error: Error, text: &[u8]) {
        self.put_error(error, text);
        if error.name().is_none() {
            self.put(b' ');
            self.put_cause(error, text);
        }
    }
}
