//! The modes that show a program at work: `verbose`, `step`, `desugar` and `machine`.
//!
//! They are switched by two words in a row, such as `step on`. Neither is a slot, so programs keep
//! these names for themselves.

use crate::board::Board;
use crate::error::Result;
use crate::object::{FRAME, QuoteField, Token};
use crate::part::Part;
use crate::reader::{Item, Lexer};
use crate::rom::Text;
use crate::slot::Flags;
use crate::value::Addr;
use crate::vm::Vm;

/// Where the stack starts in a line of `step`.
const STACK_COLUMN: usize = 14;

#[derive(Clone, Copy, Default)]
pub struct Modes {
    verbose: bool,
    step: bool,
    desugar: bool,
    machine: bool,
    /// Whether a link frame is being evaluated.
    pub(super) framed: bool,
    /// The token of a quotation that is running, and is shown when the next one starts.
    unshown: Option<Token>,
}

impl Modes {
    pub const fn new() -> Self {
        Self {
            verbose: false,
            step: false,
            desugar: false,
            machine: false,
            framed: false,
            unshown: None,
        }
    }
}

impl<B: Board> Vm<B> {
    /// Whether every token must go through the interpreter proper.
    #[inline(always)]
    pub(crate) fn is_tracing(&self) -> bool {
        Self::has(Part::Trace) && self.state.console.modes.verbose | self.state.console.modes.step
    }

    /// Whether a tool is reading, and wants the lines that start with `#`.
    pub(crate) fn speaks_to_machine(&self) -> bool {
        Self::has(Part::Trace) && self.state.console.modes.machine | self.state.console.modes.framed
    }

    /// Obeys and skips a switch such as `step on`, if `lexer` is at one. A program that has
    /// defined both words keeps them; `#step on` is a switch even then.
    pub(crate) fn take_switch(&mut self, lexer: &mut Lexer) -> bool {
        let mut ahead = lexer.clone();
        let mut word = || ahead.significant().map_or(&[][..], |(_, span)| span.of(lexer.text));
        let name = word();
        let bare = name.strip_prefix(b"#").unwrap_or(name);
        let Some(mode) = (0..)
            .map_while(|mode| text_at!(&["verbose", "step", "desugar", "machine"], mode))
            .position(|mode| mode.is(bare))
        else {
            return false;
        };
        let setting = word();
        let mut defined = |name| self.find(name).is_some_and(|slot| self.is_bound(slot));
        let on = text!("on").is(setting);
        if !(on || text!("off").is(setting)) || (defined(name) && defined(setting)) {
            return false;
        }
        let modes = &mut self.state.console.modes;
        *match mode {
            0 => &mut modes.verbose,
            1 => &mut modes.step,
            2 => &mut modes.desugar,
            _ => &mut modes.machine,
        } = on;
        *lexer = ahead;
        true
    }

    /// Called after an item of the expression at the prompt has been performed.
    pub(crate) fn trace_item(&mut self, item: Item) -> Result {
        match item {
            Item::Definition(slot, body) if self.state.console.modes.desugar => {
                self.start_trace_line(text!("#DESUGAR '"), text!("  '"));
                self.put_name(slot);
                self.put_text(text!(" [ "));
                self.put_tokens(body, None, 0)?;
                self.put_text(text!("] def\n"));
            }
            Item::Token(token) if self.state.console.modes.step => {
                self.show_unshown();
                self.show_step(token, text!("  "));
            }
            _ => {}
        }
        Ok(())
    }

    /// Called before the token at `at` runs. The insides of library words are not shown.
    pub(crate) fn trace_token(&mut self, at: Addr) {
        if self.state.console.modes.step
            && let Some(token) = self.token_at(at)
            && !self.owner_of(at).is_some_and(|owner| self.has_flag(owner, Flags::BUILTIN))
        {
            self.show_unshown();
            self.state.console.modes.unshown = Some(token);
        }
    }

    /// Called before `quote` runs. Shows the inputs of a Named frame.
    #[inline(never)]
    pub(crate) fn trace_entry(&mut self, quote: Addr) {
        if !self.state.console.modes.verbose || self.note(quote) != FRAME {
            return;
        }
        let signature = Addr(self.quote_field(quote, QuoteField::Signature)).non_null();
        let (Some(signature), Some(word)) =
            (signature, self.owner_of(Self::token_address(quote, 0)))
        else {
            return;
        };
        let inputs = self.count_inputs(signature);
        let Some(first) = self.depth().checked_sub(inputs) else { return };
        self.show_unshown();
        self.start_trace_line(text!("#ENTER "), text!("  entering "));
        self.put_name(word);
        if !self.speaks_to_machine() {
            self.put(b':');
        }
        for input in 0..inputs {
            self.put(b' ');
            self.put_input_name(signature, input);
            self.put(b'=');
            self.put_value(self.stacked(first + input));
        }
        self.put(b'\n');
    }

    /// Counts the words before the `--` of a stored signature.
    fn count_inputs(&self, signature: Addr) -> usize {
        const SEPARATOR: u32 = u32::from_be_bytes(*b" -- ");
        let (mut inputs, mut last_four) = (0, u32::from(b' '));
        for byte in self.bytes(signature) {
            last_four = last_four << 8 | u32::from(byte);
            if last_four == SEPARATOR {
                break;
            }
            inputs += usize::from(byte == b' ');
        }
        inputs
    }

    fn start_trace_line(&mut self, for_machine: Text, for_person: Text) {
        self.end_line();
        self.put_text(if self.speaks_to_machine() { for_machine } else { for_person });
    }

    #[inline(never)]
    pub(super) fn show_unshown(&mut self) {
        if let Some(token) = self.state.console.modes.unshown.take() {
            self.show_step(token, text!("    "));
        }
    }

    fn show_step(&mut self, token: Token, indent: Text) {
        self.start_trace_line(text!("#STEP "), indent);
        match token {
            Token::Call(slot) => self.put_name(slot),
            Token::Literal(value) => self.put_value(value),
        }
        self.put(b' ');
        while !self.speaks_to_machine() && usize::from(self.state.console.column) < STACK_COLUMN {
            self.put(b' ');
        }
        self.print_stack_line();
    }
}
