//! Splits text into lexemes.

use crate::error::{Reason, Span};
use crate::value::Width;

/// The letter after a backslash in a string, and the byte that it stands for.
pub const ESCAPES: [(u8, u8); 6] =
    [(b'"', b'"'), (b'\\', b'\\'), (b'n', b'\n'), (b'0', 0), (b't', b'\t'), (b'r', b'\r')];

const NO_BREAK_SPACE: [u8; 2] = [0xC2, 0xA0];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Lexeme {
    Number(usize),
    Word,
    /// `'`, which a word follows.
    Tick,
    String,
    Open,
    PatternOpen,
    ContractOpen,
    Close,
    Colon,
    Semicolon,
    /// In parentheses. One that runs to the end of the line is skipped like a space.
    Comment,
    /// `#profile`, which a word follows.
    Profile,
    Newline,
    Bad(Reason),
}

#[derive(Clone)]
pub struct Lexer<'a> {
    pub text: &'a [u8],
    pub offset: usize,
    width: Width,
}

impl<'a> Lexer<'a> {
    pub fn new(text: &'a [u8], width: Width) -> Self {
        Self { text, offset: 0, width }
    }

    /// The next lexeme that is neither a comment nor a line end.
    pub fn significant(&mut self) -> Option<(Lexeme, Span)> {
        self.find(|(lexeme, _)| !matches!(lexeme, Lexeme::Comment | Lexeme::Newline))
    }

    fn peek(&self) -> Option<u8> {
        self.text.get(self.offset).copied()
    }

    #[inline(never)]
    fn take_byte(&mut self) -> Option<u8> {
        self.peek().inspect(|_| self.offset += 1)
    }

    fn at_no_break_space(&self) -> bool {
        self.text.get(self.offset..).and_then(<[u8]>::first_chunk) == Some(&NO_BREAK_SPACE)
    }

    fn skip_blanks(&mut self) {
        loop {
            match self.peek() {
                Some(b' ' | b'\t' | b'\r') => self.offset += 1,
                Some(b'\\') => {
                    while self.peek().is_some_and(|byte| byte != b'\n') {
                        self.offset += 1;
                    }
                }
                _ if self.at_no_break_space() => self.offset += NO_BREAK_SPACE.len(),
                _ => return,
            }
        }
    }

    fn string(&mut self) -> Lexeme {
        let mut lexeme = Lexeme::String;
        loop {
            match self.take_byte() {
                None => return Lexeme::Bad(Reason::UnclosedString),
                Some(b'"') => return lexeme,
                Some(b'\\') if self.take_byte().and_then(unescape).is_none() => {
                    lexeme = Lexeme::Bad(Reason::BadEscape);
                }
                Some(_) => {}
            }
        }
    }

    fn comment(&mut self) -> Lexeme {
        let mut open = 1_usize;
        while open > 0 {
            match self.take_byte() {
                None => return Lexeme::Bad(Reason::UnclosedComment),
                Some(b'(') => open += 1,
                Some(b')') => open -= 1,
                Some(_) => {}
            }
        }
        Lexeme::Comment
    }

    fn word(&mut self, start: usize) -> Lexeme {
        let is_delimiter = |byte| matches!(byte, b' ' | b'\t' | b'\r' | b'\n' | b'[' | b']' | b'"');
        while self.peek().is_some_and(|byte| !is_delimiter(byte)) && !self.at_no_break_space() {
            self.offset += 1;
        }
        match (Span { start, end: self.offset }).of(self.text) {
            &[letter @ (b'p' | b'k')] if self.peek() == Some(b'[') => {
                self.offset += 1;
                if letter == b'p' { Lexeme::PatternOpen } else { Lexeme::ContractOpen }
            }
            b"(" => self.comment(),
            b":" => Lexeme::Colon,
            b";" => Lexeme::Semicolon,
            b"#profile" => Lexeme::Profile,
            word => number(word, self.width).unwrap_or(Lexeme::Word),
        }
    }
}

impl Iterator for Lexer<'_> {
    type Item = (Lexeme, Span);

    fn next(&mut self) -> Option<Self::Item> {
        self.skip_blanks();
        let start = self.offset;
        let lexeme = match self.take_byte()? {
            b'\n' => Lexeme::Newline,
            b'[' => Lexeme::Open,
            b']' => Lexeme::Close,
            b'\'' => Lexeme::Tick,
            b'"' => self.string(),
            _ => self.word(start),
        };
        Some((lexeme, Span { start, end: self.offset }))
    }
}

fn unescape(letter: u8) -> Option<u8> {
    ESCAPES.iter().find(|&&(escape, _)| escape == letter).map(|&(_, byte)| byte)
}

/// The bytes that a string literal, with its quotes, stands for.
pub fn string_bytes(literal: &[u8]) -> impl Iterator<Item = u8> {
    let mut bytes = literal.get(1..).unwrap_or_default().iter().copied();
    core::iter::from_fn(move || match bytes.next()? {
        b'"' => None,
        b'\\' => unescape(bytes.next()?),
        byte => Some(byte),
    })
}

/// Reads `word` as a number. `None` means that it is a name.
#[inline(never)]
pub fn number(word: &[u8], width: Width) -> Option<Lexeme> {
    let (negative, unsigned) = word.strip_prefix(b"-").map_or((false, word), |rest| (true, rest));
    let (radix, digits) = match unsigned {
        [b'0', b'x', digits @ ..] => (16, digits),
        [b'0', b'b', digits @ ..] => (2, digits),
        digits => (10, digits),
    };
    let mut magnitude = Some(0_usize);
    let mut after_digit = false;
    for &byte in digits {
        let separates = byte == b'_' && after_digit;
        if !separates {
            let digit = (byte as char).to_digit(radix)? as usize;
            magnitude = magnitude
                .and_then(|sum| (0..radix).try_fold(digit, |total, _| total.checked_add(sum)));
        }
        after_digit = !separates;
    }
    let largest = if negative { 1 << (width.bits() - 1) } else { width.wrap(usize::MAX) };
    after_digit.then(|| match magnitude.filter(|&magnitude| magnitude <= largest) {
        Some(magnitude) if negative => Lexeme::Number(width.wrap(magnitude.wrapping_neg())),
        Some(magnitude) => Lexeme::Number(magnitude),
        None => Lexeme::Bad(Reason::NumberRange),
    })
}
