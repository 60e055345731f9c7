//! Gathers input, a byte at a time, into expressions and link frames, and has each answered.

use super::ascii::{ENQ, ETX, STX};
use super::echo;
use super::editor::{Editor, Screen};
use super::keys::{Decoder, Key};
use super::link::UNLINK;
use super::queue::NEW_TERMINAL;
use crate::board::Board;
use crate::error::Reason;
use crate::part::Part;
use crate::reader::{Lexeme, Lexer};
use crate::repl;
use crate::vm::Vm;

const HISTORY_BYTES: usize = 512;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Purpose {
    Prompt,
    /// Takes one expression while a program runs.
    Aside,
    /// Takes only a frame, or the key that makes it an `Aside`.
    Closed,
}

#[repr(C)] // Keeps the small fields within short offsets.
pub struct Session<'a> {
    purpose: Purpose,
    decoder: Decoder,
    /// The length of the frame that is arriving, in the editor's spare room.
    frame: Option<usize>,
    /// Why the frame, and why the expression, must not run.
    frame_damage: Option<Reason>,
    damage: Option<Reason>,
    /// The brackets still open in the lines dropped from an expression that is too long.
    dropped_brackets: isize,
    /// Whether the line being typed has outgrown the buffer all by itself.
    line_is_cut: bool,
    /// Whether the prompt and the line are the last things on the screen.
    prompted: bool,
    editor: Editor<'a>,
}

impl<B: Board> Screen for Vm<B> {
    const CURSOR_KEYS: bool = Vm::<B>::has(Part::Editor);

    fn show(&mut self, byte: u8) {
        if self.board.is_interactive() {
            self.put(byte);
        }
    }
}

impl<'a> Session<'a> {
    pub fn new<B: Board>(buffer: &'a mut [u8]) -> Self {
        let history =
            if Vm::<B>::has(Part::Editor) { HISTORY_BYTES.min(buffer.len() / 4) } else { 0 };
        Self::with(Purpose::Prompt, buffer, history)
    }

    pub fn for_asides(buffer: &'a mut [u8]) -> Self {
        Self::with(Purpose::Closed, buffer, 0)
    }

    /// Whether no aside has been begun and not ended.
    pub fn is_closed(&self) -> bool {
        self.purpose == Purpose::Closed && self.frame.is_none()
    }

    fn with(purpose: Purpose, buffer: &'a mut [u8], history: usize) -> Self {
        Self {
            purpose,
            editor: Editor::new(buffer, history),
            decoder: Decoder::Plain,
            frame: None,
            frame_damage: None,
            damage: None,
            dropped_brackets: 0,
            line_is_cut: false,
            prompted: false,
        }
    }

    /// Shows the prompt, and what has been typed after it.
    pub fn prompt<B: Board>(&mut self, vm: &mut Vm<B>) {
        self.prompted = true;
        if vm.board.is_interactive() && self.purpose != Purpose::Closed {
            vm.board.take_attached();
            vm.end_line();
            let first_line = self.editor.is_on_first_line() && self.damage.is_none();
            if first_line && self.purpose == Purpose::Aside {
                vm.put(b'>');
            }
            vm.put_text(if first_line { text!("> ") } else { text!(".. ") });
            self.editor.redraw(vm);
        }
    }

    /// Takes in a byte. Every line end arrives as one LF.
    pub fn feed<B: Board>(&mut self, vm: &mut Vm<B>, byte: u8) {
        match (byte, self.frame.filter(|_| Vm::<B>::has(Part::Link))) {
            (STX, _) if Vm::<B>::has(Part::Link) => {
                (self.frame, self.frame_damage) = (Some(0), None)
            }
            (ETX, Some(_)) => self.end_frame(vm),
            (_, Some(length)) => match self.editor.spare().get_mut(length) {
                Some(place) => (*place, self.frame) = (byte, Some(length + 1)),
                None => self.frame_damage = Some(Reason::TooLong),
            },
            (NEW_TERMINAL, None) if vm.board.asides().is_some() => self.start_afresh(vm),
            (ENQ, None) if self.purpose == Purpose::Closed => {
                self.purpose = Purpose::Aside;
                self.prompt(vm);
            }
            (_, None) => self.type_byte(vm, byte),
        }
    }

    /// Notes that bytes were lost here.
    pub fn mark_loss(&mut self) {
        *if self.frame.is_some() { &mut self.frame_damage } else { &mut self.damage } =
            Some(Reason::InputLost);
    }

    /// Whether the end of the line or frame may be among the bytes that were lost.
    pub fn has_loss(&self) -> bool {
        [self.damage, self.frame_damage].contains(&Some(Reason::InputLost))
    }

    /// Answers what has arrived, since no more is coming.
    pub fn flush<B: Board>(&mut self, vm: &mut Vm<B>) {
        if Vm::<B>::has(Part::Link) && self.frame.is_some() {
            self.frame_damage = Some(Reason::InputLost);
            self.end_frame(vm);
        } else if self.damage.is_some() || !self.editor.text().is_empty() {
            self.end_expression(vm);
        }
    }

    /// Forgets the expression and the frame.
    #[inline(never)]
    pub fn abandon(&mut self) {
        if self.purpose == Purpose::Aside {
            self.purpose = Purpose::Closed;
        }
        self.editor.clear();
        (self.decoder, self.frame, self.frame_damage) = (Decoder::Plain, None, None);
        (self.damage, self.dropped_brackets, self.line_is_cut) = (None, 0, false);
    }

    fn end_frame<B: Board>(&mut self, vm: &mut Vm<B>) {
        let frame = &self.editor.spare()[..self.frame.take().unwrap_or(0)];
        self.prompted &= text!(UNLINK).is(frame);
        vm.answer_frame(frame, self.frame_damage.take());
        // A tool needs no prompt. Anyone who types gets one then.
        if !vm.state.console.linked && !self.prompted {
            self.prompt(vm);
        }
    }

    fn type_byte<B: Board>(&mut self, vm: &mut Vm<B>, byte: u8) {
        if !self.prompted || vm.state.console.column == 0 {
            self.prompt(vm);
        }
        if byte == b'\n' {
            self.decoder = Decoder::Plain;
            return self.end_line(vm);
        }
        let edits = vm.board.is_interactive();
        let Some(key) = (if edits { self.decoder.decode(byte) } else { Some(Key::Text(byte)) })
        else {
            return;
        };
        while self.editor.press(key, vm).is_err() {
            self.damage.get_or_insert(Reason::TooLong);
            if self.editor.is_on_first_line() {
                self.line_is_cut = true;
                return;
            }
            self.drop_finished_lines::<B>();
        }
    }

    fn end_line<B: Board>(&mut self, vm: &mut Vm<B>) {
        if Vm::<B>::has(Part::Editor) && vm.board.is_interactive() && self.hears_itself() {
            return self.stop_echo(vm);
        }
        // Scanning a long definition again after each of its lines would slow a paste down.
        let may_close = self.editor.is_on_first_line()
            || self.editor.line().iter().any(|byte| matches!(byte, b']' | b';' | b')' | b'"'));
        self.editor.finish_line(vm);
        let complete = match self.damage {
            None => may_close && vm.scan(self.editor.text()).complete,
            // The rest of a definition must not run as if it stood alone.
            Some(Reason::TooLong) => {
                if core::mem::take(&mut self.line_is_cut) {
                    self.editor.clear();
                }
                self.drop_finished_lines::<B>();
                self.dropped_brackets <= 0
            }
            Some(_) => true,
        };
        if complete { self.end_expression(vm) } else { self.prompt(vm) }
    }

    /// Forgets what an earlier terminal left unfinished.
    fn start_afresh<B: Board>(&mut self, vm: &mut Vm<B>) {
        let was_typing = !self.editor.text().is_empty();
        self.abandon();
        if was_typing && self.purpose == Purpose::Prompt {
            self.prompted = false;
            let _still_pending = repl::greet(vm, self);
        }
    }

    fn hears_itself(&self) -> bool {
        let is_own =
            if self.editor.is_on_first_line() { echo::is_own_report } else { echo::is_own_prompts };
        self.purpose == Purpose::Prompt && is_own(self.editor.line())
    }

    /// Says all that it has to say first, so that the echo of that is discarded too.
    fn stop_echo<B: Board>(&mut self, vm: &mut Vm<B>) {
        self.abandon();
        vm.put_text(text!("\nignoring an echo of this console: turn off the terminal's echo\n"));
        self.prompt(vm);
        vm.let_echo_die();
    }

    fn drop_finished_lines<B: Board>(&mut self) {
        for (lexeme, _) in Lexer::new(self.editor.finished_lines(), Vm::<B>::WIDTH) {
            use Lexeme::*;
            self.dropped_brackets += match lexeme {
                Open | PatternOpen | ContractOpen | Colon => 1,
                Close | Semicolon => -1,
                _ => 0,
            };
        }
        self.editor.forget_finished_lines();
    }

    fn end_expression<B: Board>(&mut self, vm: &mut Vm<B>) {
        match self.damage {
            Some(reason) => vm.refuse(reason),
            None => repl::answer(vm, self.editor.text()),
        }
        self.abandon();
        self.prompt(vm);
    }
}
