//! The reader: from text to tokens and objects.
//!
//! An expression is scanned whole, then read and run one item at a time, since a definition may
//! need the effect of the one before it.

pub mod lexer;
mod named;
mod scan;

pub use lexer::{ESCAPES, Lexeme, Lexer};
pub(crate) use named::MAX_FRAME;
pub use named::Signature;
pub use scan::Scan;

use crate::board::Board;
use crate::error::{Detail, Error, Reason, Result, Span};
use crate::object::{Spelling, Token};
use crate::part::Part;
use crate::primitive::Primitive;
use crate::rom::Text;
use crate::value::{Addr, Class, Kind, SlotId, Value};
use crate::vm::Vm;

/// What `#profile` accepts, with or without `FROTH-`.
pub const PROFILES: [&str; 13] = [
    "Core",
    "Base",
    "Named",
    "Checked",
    "Region",
    "Region-Strict",
    "String-Lite",
    "String",
    "Stdlib",
    "REPL",
    "Perf",
    "Interactive",
    "Snapshot",
];

const fn profile_index(name: &str) -> usize {
    let mut index = 0;
    while !PROFILES[index].eq_ignore_ascii_case(name) {
        index += 1;
    }
    index
}

pub(crate) fn profile_name(index: usize) -> Option<Text> {
    text_at!(&PROFILES, index)
}

/// The kinds that `k[ ]` knows from the start.
pub const KIND_NAMES: [(&str, Kind); 8] = [
    ("any", Kind::ANY),
    ("number", Kind::of_class(Class::Number)),
    ("quote", Kind::of_class(Class::Quote)),
    ("slot", Kind::of_class(Class::Slot)),
    ("pattern", Kind::of_class(Class::Pattern)),
    ("string", Kind::of_class(Class::String)),
    ("buffer", Kind::of_class(Class::Buffer)),
    ("array", Kind::of_class(Class::Array)),
];

/// [`KIND_NAMES`], from flash.
pub(crate) fn built_in_kinds() -> impl Iterator<Item = (Text, Kind)> {
    const COLUMNS: ([&str; KIND_NAMES.len()], [Kind; KIND_NAMES.len()]) = {
        let mut columns = ([""; KIND_NAMES.len()], [Kind::ANY; KIND_NAMES.len()]);
        let mut row = 0;
        while row < KIND_NAMES.len() {
            (columns.0[row], columns.1[row]) = KIND_NAMES[row];
            row += 1;
        }
        columns
    };
    (0..).map_while(|row| text_at!(&COLUMNS.0, row).zip(table!(Kind: &COLUMNS.1).get(row)))
}

fn built_in_kind(name: &[u8]) -> Option<Kind> {
    built_in_kinds().find(|(text, _)| text.is(name)).map(|(_, kind)| kind)
}

/// One step of an expression.
#[derive(Clone, Copy, Debug)]
pub enum Item {
    Token(Token),
    /// `: name ... ;`
    Definition(SlotId, Addr),
}

impl Item {
    /// The tokens that it stands for.
    pub fn tokens(self) -> impl Iterator<Item = Token> {
        let mut index = 0_u8;
        core::iter::from_fn(move || {
            index += 1;
            Some(match (self, index) {
                (Self::Token(token), 1) => token,
                (Self::Definition(slot, _), 1) => Token::Literal(Value::slot(slot)),
                (Self::Definition(_, body), 2) => Token::Literal(Value::object(Class::Quote, body)),
                (Self::Definition(..), 3) => Token::Call(Primitive::Def.slot()),
                _ => return None,
            })
        })
    }
}

/// How an element of `p[ ]` is spelt, and the depth that it names.
fn pattern_element(lexeme: Lexeme, text: &[u8]) -> Option<(Spelling, u8)> {
    match (lexeme, text) {
        (Lexeme::Number(depth), _) => Some((Spelling::Numbers, depth.try_into().ok()?)),
        (Lexeme::Word, &[letter @ b'a'..=b'z']) => Some((Spelling::Letters, letter - b'a')),
        _ => None,
    }
}

/// The first lexeme of each item in a body, at any level of quotation, up to its closer.
struct Survey<'a> {
    lexer: Lexer<'a>,
    /// The level of the last item. The body's own have level 0.
    level: usize,
    open: usize,
}

impl<'a> Survey<'a> {
    fn new(lexer: &Lexer<'a>) -> Self {
        Self { lexer: lexer.clone(), level: 0, open: 0 }
    }
}

impl Iterator for Survey<'_> {
    type Item = (Lexeme, Span);

    #[inline(never)]
    fn next(&mut self) -> Option<Self::Item> {
        loop {
            let next = self.lexer.significant()?;
            self.level = self.open;
            match next.0 {
                Lexeme::Close | Lexeme::Semicolon => {
                    self.open = self.open.checked_sub(1)?;
                    continue;
                }
                Lexeme::PatternOpen | Lexeme::ContractOpen => {
                    self.lexer.find(|(lexeme, _)| matches!(lexeme, Lexeme::Close));
                }
                Lexeme::Tick | Lexeme::Colon => _ = self.lexer.significant(),
                _ => {}
            }
            self.open += matches!(next.0, Lexeme::Open | Lexeme::Colon) as usize;
            return Some(next);
        }
    }
}

/// The number of tokens in the body that `lexer` is at.
fn body_length(lexer: &Lexer) -> usize {
    let (mut survey, mut length) = (Survey::new(lexer), 0);
    while let Some((lexeme, _)) = survey.next() {
        if survey.level == 0 {
            length += if matches!(lexeme, Lexeme::Colon) { 3 } else { 1 };
        }
    }
    length
}

impl<B: Board> Vm<B> {
    /// Reads and runs every expression in `text`.
    pub fn evaluate(&mut self, text: &[u8]) -> Result {
        let mut start = 0;
        while start < text.len() {
            let scan = self.scan(Span { start, end: text.len() }.of(text));
            if let Some((reason, span)) = scan.error {
                return Err(
                    self.fail_at(reason, Span { start: start + span.start, end: start + span.end })
                );
            }
            let mut lexer =
                Lexer::new(Span { start: 0, end: start + scan.length }.of(text), Self::WIDTH);
            lexer.offset = start;
            loop {
                while Self::has(Part::Trace) && self.take_switch(&mut lexer) {}
                let Some(item) = self.read_item(&mut lexer)? else { break };
                self.perform(item)?;
                if Self::has(Part::Trace) {
                    self.trace_item(item)?;
                }
            }
            start += scan.length;
        }
        Ok(())
    }

    /// Passes the switches such as `desugar off` that `lexer` is at, for a reader with no console.
    pub fn skip_switches(&mut self, lexer: &mut Lexer) {
        let modes = self.state.console.modes;
        while self.take_switch(lexer) {}
        self.state.console.modes = modes;
    }

    pub fn perform(&mut self, item: Item) -> Result {
        for token in item.tokens() {
            self.state.detail = Detail::default();
            match token {
                Token::Literal(value) => self.push(value)?,
                Token::Call(slot) => self.run(Value::slot(slot))?,
            }
        }
        self.state.detail = Detail::default();
        Ok(())
    }

    #[inline(never)]
    fn fail_at(&mut self, reason: Reason, span: Span) -> Error {
        self.state.detail = Detail { span: Some(span), ..Detail::default() };
        self.fail(reason)
    }

    /// Reads the next item of a scanned expression. Gives `None` at a closer, and at the end.
    pub fn read_item(&mut self, lexer: &mut Lexer) -> Result<Option<Item>> {
        if !self.board.has_stack_room() {
            return Err(Error::DEPTH);
        }
        let (lexeme, span) = loop {
            match lexer.significant() {
                None => return Ok(None),
                Some((Lexeme::Profile, _)) => _ = lexer.next(),
                Some(next) => break next,
            }
        };
        let text = span.of(lexer.text);
        let literal = match lexeme {
            Lexeme::Word => return Ok(Some(Item::Token(Token::Call(self.intern(text)?)))),
            Lexeme::Colon => {
                let slot = self.read_name(lexer)?;
                return Ok(Some(Item::Definition(slot, self.read_definition(slot, span, lexer)?)));
            }
            Lexeme::Number(bits) => Value::number(bits),
            Lexeme::Tick => Value::slot(self.read_name(lexer)?),
            Lexeme::Open => Value::object(Class::Quote, self.read_quote(lexer)?),
            Lexeme::PatternOpen => Value::object(Class::Pattern, self.read_pattern(lexer)?),
            Lexeme::ContractOpen if Self::has(Part::Checked) => {
                Value::object(Class::Contract, self.read_contract(lexer)?)
            }
            Lexeme::String => Value::object(Class::String, self.read_string(text)?),
            _ => return Ok(None),
        };
        Ok(Some(Item::Token(Token::Literal(literal))))
    }

    #[inline(never)]
    fn read_string(&mut self, literal: &[u8]) -> Result<Addr> {
        let string = self.allocate(Class::String, lexer::string_bytes(literal).count(), 0)?;
        for (index, byte) in lexer::string_bytes(literal).enumerate() {
            self.board.store_byte(string + index, byte);
        }
        Ok(string)
    }

    fn read_name(&mut self, lexer: &mut Lexer) -> Result<SlotId> {
        let (_, name) = lexer.significant().ok_or(Error::SYNTAX)?;
        self.intern(name.of(lexer.text))
    }

    fn read_quote(&mut self, lexer: &mut Lexer) -> Result<Addr> {
        let quote = self.allocate(Class::Quote, body_length(lexer), 0)?;
        let mut index = 0;
        while let Some(item) = self.read_item(lexer)? {
            for token in item.tokens() {
                self.set_token(quote, index, token);
                index += 1;
            }
        }
        Ok(quote)
    }

    #[inline(never)]
    fn read_pattern(&mut self, lexer: &mut Lexer) -> Result<Addr> {
        let element = |lexer: &mut Lexer| {
            let (lexeme, span) = lexer.significant()?;
            pattern_element(lexeme, span.of(lexer.text))
        };
        let length = body_length(lexer);
        let spelling =
            element(&mut lexer.clone()).map_or(Spelling::Numbers, |(spelling, _)| spelling);
        let pattern = self.allocate(Class::Pattern, length, spelling.note())?;
        let mut index = 0;
        while let Some((_, depth)) = element(lexer) {
            // A pattern is stored top first.
            let place = if spelling == Spelling::Letters { length - 1 - index } else { index };
            self.board.store_byte(pattern + place, depth);
            index += 1;
        }
        Ok(pattern)
    }

    #[inline(never)]
    fn read_contract(&mut self, lexer: &mut Lexer) -> Result<Addr> {
        let name = |lexer: &mut Lexer| {
            let (lexeme, span) = lexer.significant()?;
            (matches!(lexeme, Lexeme::Word)).then_some(span)
        };
        let mut ahead = lexer.clone();
        let inputs = core::iter::from_fn(|| name(&mut ahead))
            .take_while(|span| span.of(lexer.text) != b"--")
            .count();
        let contract = self.allocate(Class::Contract, inputs, 0)?;
        let mut index = 0;
        while let Some(span) = name(lexer) {
            if index < inputs {
                let kind = self.kind_named(span.of(lexer.text));
                let kind = kind.ok_or_else(|| self.fail_at(Reason::UnknownKind, span))?;
                self.board.store_byte(contract + index, kind.0);
            }
            index += 1;
        }
        Ok(contract)
    }

    fn kind_named(&mut self, name: &[u8]) -> Option<Kind> {
        built_in_kind(name).or_else(|| self.find(name).and_then(|slot| self.kind_of(slot)))
    }
}
