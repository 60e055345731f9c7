//! Console output, and the printed forms of values and errors.

use crate::board::Board;
use crate::error::{Detail, Error, Reason};
use crate::part::Part;
use crate::pieces::PIECES;
use crate::primitive::Primitive;
use crate::reader::ESCAPES;
use crate::rom::Text;
use crate::slot::Field;
use crate::strings::digit;
use crate::value::{Addr, Class, SlotId, Value};
use crate::vm::Vm;

impl<B: Board> Vm<B> {
    #[inline(never)]
    pub fn put(&mut self, byte: u8) {
        if byte == b'\n' && B::CRLF {
            self.board.send(b'\r');
        }
        self.board.send(byte);
        let column = &mut self.state.console.column;
        *column = if byte == b'\n' { 0 } else { column.saturating_add(1) };
    }

    pub fn put_bytes(&mut self, bytes: &[u8]) {
        bytes.iter().for_each(|&byte| self.put(byte));
    }

    pub fn put_str(&mut self, text: &str) {
        self.put_bytes(text.as_bytes());
    }

    /// As `put_str`, for a constant that is not to take RAM on an AVR.
    #[inline(never)]
    pub fn put_text(&mut self, text: Text) {
        text.for_each(|byte| self.put(byte));
    }

    pub(crate) fn put_range(&mut self, start: Addr, length: usize) {
        (0..length).for_each(|index| self.put(self.byte(start, index)));
    }

    pub(crate) fn put_object(&mut self, object: Addr) {
        self.put_range(object, self.length(object));
    }

    /// Ends the line of output, if one is unfinished.
    #[inline(never)]
    pub fn end_line(&mut self) {
        if self.state.console.column > 0 {
            self.put(b'\n');
        }
    }

    fn put_digits(&mut self, number: usize, radix: usize) {
        if number >= radix {
            self.put_digits(number / radix, radix);
        }
        self.put(digit((number % radix) as u8));
    }

    pub fn put_unsigned(&mut self, number: usize) {
        self.put_digits(number, 10);
    }

    pub fn put_signed(&mut self, number: isize) {
        if number < 0 {
            self.put(b'-');
        }
        self.put_unsigned(number.unsigned_abs());
    }

    pub fn put_hex(&mut self, number: usize) {
        self.put_text(text!("0x"));
        self.put_digits(number, 16);
    }

    pub fn put_name(&mut self, slot: SlotId) {
        if PIECES {
            return self.put_linked_name(slot);
        }
        let name = Addr(self.field(self.record(slot), Field::Name));
        self.put_range(name + 1, self.byte(name, 0) as usize);
    }

    /// Prints a value as the stack line shows it.
    pub fn put_value(&mut self, value: Value) {
        let letter = match value.class() {
            Class::Number => return self.put_signed(Self::WIDTH.signed(value.bits)),
            Class::String => return self.put_string_literal(value.addr()),
            Class::Released | Class::Unbound => return self.put_text(text!("<released>")),
            Class::Primitive => return self.put_text(text!("<primitive>")),
            Class::Slot => b's',
            Class::Quote => b'q',
            Class::Pattern => b'p',
            Class::Contract => b'k',
            Class::Buffer => b'b',
            Class::Array => b'a',
        };
        self.put_bytes(&[b'<', letter, b':']);
        match value.class() {
            Class::Slot => self.put_name(value.slot_id()),
            _ => self.put_unsigned(self.length(value.addr())),
        }
        self.put(b'>');
    }

    #[inline(never)]
    fn put_string_literal(&mut self, string: Addr) {
        self.put(b'"');
        for index in 0..self.length(string) {
            let byte = self.byte(string, index);
            match ESCAPES.iter().find(|&&(_, meaning)| meaning == byte) {
                Some(&(letter, _)) => self.put_bytes(&[b'\\', letter]),
                None => self.put(byte),
            }
        }
        self.put(b'"');
    }

    pub fn put_stack(&mut self) {
        self.put(b'[');
        let first = self.state.console.hidden_depth;
        for index in first..self.depth() {
            if index > first {
                self.put(b' ');
            }
            self.put_value(self.stacked(index));
        }
        self.put(b']');
    }

    pub fn print_stack_line(&mut self) {
        self.put_stack();
        self.put(b'\n');
    }

    /// Prints the code of the last error, and its name and cause if the system knows them.
    /// `text` is what was being read.
    pub fn put_error(&mut self, error: Error, text: &[u8]) {
        if self.put_code(error) {
            self.put_text(text!(": "));
            self.put_cause(error, text);
        }
    }

    /// Prints the code, and its name if it has one. Tells whether it has.
    pub(crate) fn put_code(&mut self, error: Error) -> bool {
        self.put_signed(error.code());
        let Some(name) = error.name() else { return false };
        self.put_text(text!(" ERR."));
        self.put_text(name);
        true
    }

    /// Prints what went wrong, and in which word.
    pub fn put_cause(&mut self, error: Error, text: &[u8]) {
        const LONGEST_EXCERPT: usize = 40;
        let Detail { reason, word, token, span } = self.state.detail;
        // Native code alone runs no tokens, and reads no text.
        let (token, span) = if Self::has(Part::Interpreter) { (token, span) } else { (None, None) };
        if Self::has(Part::Explanations) {
            let reason = reason.filter(|reason| reason.error() == error);
            reason
                .map_or_else(|| error.meaning(), Reason::explanation)
                .for_each(|byte| self.put(byte));
            self.put_limit(error, reason);
        } else {
            self.put_text(text!("failed"));
        }
        if let Some(span) = span {
            self.put_text(text!(" at "));
            let excerpt = span.of(text).iter().take_while(|&&byte| byte >= b' ');
            excerpt.take(LONGEST_EXCERPT).for_each(|&byte| self.put(byte));
        } else if let Some(word) = word.filter(|&word| word != Primitive::Throw.slot()) {
            let named = error == Error::UNDEF && Self::has(Part::Explanations);
            self.put_text(if named { text!(" ") } else { text!(" at ") });
            self.put_name(word);
        }
        if Self::has(Part::Named) && reason == Some(Reason::FrameOutputs) {
            self.put_misfit();
        }
        if let Some(owner) =
            token.filter(|_| Self::has(Part::Explanations)).and_then(|at| self.owner_of(at))
        {
            self.put_text(text!(" in "));
            self.put_name(owner);
        }
    }

    /// The word whose definition holds the token at `at`.
    pub fn owner_of(&self, at: Addr) -> Option<SlotId> {
        self.place_of(at).map(|(owner, _)| owner)
    }

    /// As `owner_of`, with the index of the token in its own quotation.
    #[inline(never)]
    pub(crate) fn place_of(&self, at: Addr) -> Option<(SlotId, usize)> {
        let levels = B::LAYOUT.nesting.min(6);
        self.slots()
            .rev()
            .filter(|&slot| !self.is_hidden(slot))
            .find_map(|slot| Some((slot, self.index_in(self.value(slot), at, levels, &mut 0)?)))
    }

    /// It gives up after 255 quotations: ones that share their parts can unfold into billions.
    fn index_in(&self, value: Value, at: Addr, levels: usize, seen: &mut u8) -> Option<usize> {
        if !value.is(Class::Quote) || levels == 0 || !self.board.has_stack_room() {
            return None;
        }
        *seen = seen.checked_add(1)?;
        let index = at.since(Self::token_address(value.addr(), 0)) / Self::VALUE;
        if index <= self.length(value.addr()) {
            return Some(index);
        }
        self.tokens(value.addr())
            .find_map(|token| self.index_in(token.as_value(), at, levels - 1, seen))
    }
}
