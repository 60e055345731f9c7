//! Objects in the heap and the base layer.
//!
//! A reference points at the payload. Two cells precede it: the class, with a note in its second
//! byte, and the length. The payload of a quotation is its [`QuoteField`]s, then its tokens, then
//! an end token that holds its length.

use crate::board::Board;
use crate::error::{Error, Result};
use crate::stdlib::FIXED_SLOTS;
use crate::value::{Addr, Class, SlotId, Tag, Value, Width};
use crate::vm::Vm;

pub const HEADER_CELLS: usize = 2;

/// The cells of a quotation that come before its tokens.
#[derive(Clone, Copy)]
pub enum QuoteField {
    /// The descriptor of its native code, or null.
    Unit,
    /// The string between the parentheses of its signature, or null.
    Signature,
    /// What inference last found out about it.
    Effect,
    /// The epoch of that finding.
    Epoch,
}

pub const QUOTE_FIELDS: usize = 4;

/// The note of a quotation that is a Named frame.
pub const FRAME: u8 = 1;

/// The note of a pattern: how it was written.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Spelling {
    Numbers,
    Letters,
    /// Drops the inputs at the end of a Named frame.
    Cleanup,
    /// Stands for the input with this position in the signature.
    Name(u8),
}

impl Spelling {
    pub const fn note(self) -> u8 {
        match self {
            Self::Numbers => 0,
            Self::Letters => 1,
            Self::Cleanup => 2,
            Self::Name(input) => input.saturating_add(3),
        }
    }

    pub const fn from_note(note: u8) -> Self {
        match note {
            0 => Self::Numbers,
            1 => Self::Letters,
            2 => Self::Cleanup,
            _ => Self::Name(note - 3),
        }
    }
}

/// One item of a quotation.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Token {
    Literal(Value),
    Call(SlotId),
}

/// The low byte of a stored token's tag. Below `END` it is the class of a literal. A call to one
/// of the fixed slots has a code of its own, so that the fast path dispatches on one byte.
pub(crate) mod code {
    pub const END: u8 = 14;
    pub const CALL: u8 = 15;
    pub const FIRST_FIXED: u8 = 16;

    const _: () = assert!(
        FIRST_FIXED as usize + super::FIXED_SLOTS <= 256,
        "there are more primitives than codes for their tokens"
    );
}

impl Token {
    /// The two cells that store this token.
    pub fn encode(self) -> Value {
        match self {
            Self::Literal(value) => value,
            Self::Call(slot) => {
                let fixed = slot.index() < FIXED_SLOTS;
                let code = if fixed { code::FIRST_FIXED + slot.0 as u8 } else { code::CALL };
                Value { bits: slot.index(), tag: Tag(code as usize) }
            }
        }
    }

    /// The two cells that end a quotation of `length` tokens.
    pub const fn end(length: usize) -> Value {
        Value { bits: length, tag: Tag(code::END as usize) }
    }

    /// What `q@` gives for it.
    pub const fn as_value(self) -> Value {
        match self {
            Self::Literal(value) => value,
            Self::Call(slot) => Value::slot(slot),
        }
    }
}

/// The size of a payload, rounded up to whole cells, unless that overflows.
pub fn payload_size(width: Width, class: Class, length: usize) -> Option<usize> {
    let cells = match class {
        Class::Quote => length.checked_add(1 + QUOTE_FIELDS / 2)?.checked_mul(2)?,
        Class::Array => length,
        _ => length.div_ceil(width.bytes()),
    };
    cells.checked_mul(width.bytes())
}

/// Where token `index` of a quotation is stored.
pub const fn token_address(width: Width, quote: Addr, index: usize) -> Addr {
    quote.plus((QUOTE_FIELDS + 2 * index) * width.bytes())
}

impl<B: Board> Vm<B> {
    /// Makes a zeroed object. A quotation gets its end token.
    pub fn allocate(&mut self, class: Class, length: usize, note: u8) -> Result<Addr> {
        let header = self.state.heap_top;
        let size = payload_size(Self::WIDTH, class, length)
            .and_then(|payload| payload.checked_add(HEADER_CELLS * Self::CELL))
            .filter(|&size| size <= self.free_bytes())
            .ok_or(Error::HEAP)?;
        self.state.heap_top = header + size;
        let object = header + HEADER_CELLS * Self::CELL;
        self.board.store(header, class as usize | (note as usize) << 8);
        self.board.store(header + Self::CELL, length);
        let mut cell = object;
        while cell < self.state.heap_top {
            self.board.store(cell, 0);
            cell = cell + Self::CELL;
        }
        if class == Class::Quote {
            self.store_value(Self::token_address(object, length), Token::end(length));
        }
        Ok(object)
    }

    /// Makes an object whose payload is `bytes`.
    pub fn allocate_bytes(&mut self, class: Class, bytes: &[u8]) -> Result<Addr> {
        let object = self.allocate(class, bytes.len(), 0)?;
        self.store_bytes(object, bytes);
        Ok(object)
    }

    pub fn free_bytes(&self) -> usize {
        self.state.heap_end.since(self.state.heap_top)
    }

    pub fn used_bytes(&self) -> usize {
        B::LAYOUT.ram_end.since(self.state.heap_start) - self.free_bytes()
    }

    /// Tokens in a quotation, cells in an array, bytes in anything else.
    pub fn length(&self, object: Addr) -> usize {
        self.board.load(object - Self::CELL)
    }

    pub fn note(&self, object: Addr) -> u8 {
        (self.board.load(object - HEADER_CELLS * Self::CELL) >> 8) as u8
    }

    pub fn byte(&self, object: Addr, index: usize) -> u8 {
        self.board.load_byte(object + index)
    }

    /// The payload of a string, buffer, pattern or contract.
    pub fn bytes(&self, object: Addr) -> impl DoubleEndedIterator<Item = u8> + Clone {
        (0..self.length(object)).map(move |index| self.byte(object, index))
    }

    pub fn quote_field(&self, quote: Addr, field: QuoteField) -> usize {
        self.board.load(quote + field as usize * Self::CELL)
    }

    pub fn set_quote_field(&mut self, quote: Addr, field: QuoteField, cell: usize) {
        self.board.store(quote + field as usize * Self::CELL, cell);
    }

    pub const fn token_address(quote: Addr, index: usize) -> Addr {
        token_address(Self::WIDTH, quote, index)
    }

    /// The token stored at `at`, or `None` at the end of a quotation.
    pub fn token_at(&self, at: Addr) -> Option<Token> {
        let stored = self.load_value(at);
        match stored.tag.0 as u8 {
            ..code::END => Some(Token::Literal(stored)),
            code::END => None,
            _ => Some(Token::Call(stored.slot_id())),
        }
    }

    pub fn token(&self, quote: Addr, index: usize) -> Option<Token> {
        self.token_at(Self::token_address(quote, index))
    }

    pub fn tokens(&self, quote: Addr) -> impl Iterator<Item = Token> {
        (0..).map_while(move |index| self.token(quote, index))
    }

    pub fn set_token(&mut self, quote: Addr, index: usize, token: Token) {
        self.store_value(Self::token_address(quote, index), token.encode());
    }

    /// The quotation that holds the token at `at`, and the token's index.
    pub fn locate_token(&self, at: Addr) -> (Addr, usize) {
        let mut end = at;
        while self.token_at(end).is_some() {
            end = end + Self::VALUE;
        }
        let first = end - self.board.load(end) * Self::VALUE;
        (first - QUOTE_FIELDS * Self::CELL, at.since(first) / Self::VALUE)
    }

    /// The header that follows the object whose header is at `header`.
    pub(crate) fn next_header(&self, header: Addr) -> Addr {
        let object = header + HEADER_CELLS * Self::CELL;
        let class = Tag(self.board.load(header)).class();
        object + payload_size(Self::WIDTH, class, self.length(object)).unwrap_or(0)
    }
}
