//! Objects and slot records, read back from the form in which a device stores them.

use super::CELL;
use super::remote::bytes_of;
use froth_runtime::object::{self, QUOTE_FIELDS, QuoteField, Token};
use froth_runtime::slot::{BASE_RECORD_CELLS, Field, Flags, HIDDEN};
use froth_runtime::value::{Addr, Class, Kind, Tag, Value, Width};
use frothc_evaluate::program::{Contents, Finding, Object, Quote, Slot};
use std::collections::{BTreeMap, BTreeSet};

pub const HEADER_BYTES: usize = object::HEADER_CELLS * CELL;

pub type Objects = BTreeMap<Addr, Object>;

/// What the header of an object says.
#[derive(Clone, Copy)]
pub struct Shape {
    pub class: Class,
    pub note: u8,
    pub length: usize,
}

impl Shape {
    pub fn from_header([first, length]: [usize; object::HEADER_CELLS]) -> Self {
        Self { class: Tag(first).class(), note: (first >> 8) as u8, length }
    }

    pub fn header(self) -> [usize; object::HEADER_CELLS] {
        [self.class as usize | usize::from(self.note) << 8, self.length]
    }

    pub fn payload_bytes(self) -> usize {
        object::payload_size(Width::Bits32, self.class, self.length).unwrap_or(usize::MAX / 2)
    }

    /// The object with this payload, if it is well formed. A buffer or array may lack cells at its
    /// end, which are taken for zeros.
    pub fn object(self, payload: &[usize]) -> Option<Object> {
        let bytes = || {
            let mut bytes = bytes_of(payload);
            bytes.resize(self.length, 0);
            bytes
        };
        let contents = match self.class {
            Class::Quote => Contents::Quote(quote(payload, self.length)?),
            Class::Pattern => Contents::Pattern(bytes()),
            Class::String => Contents::String(bytes()),
            Class::Contract => Contents::Contract(bytes().into_iter().map(Kind).collect()),
            Class::Buffer => Contents::Buffer(bytes()),
            Class::Array => {
                let cells = payload.iter().copied().chain(std::iter::repeat(0));
                Contents::Array(cells.take(self.length).collect())
            }
            _ => return None,
        };
        Some(Object { note: self.note, contents })
    }
}

fn quote(payload: &[usize], length: usize) -> Option<Quote> {
    let (fields, tokens) = payload.split_at_checked(QUOTE_FIELDS)?;
    let mut values = tokens.as_chunks().0.iter().map(|&[bits, tag]| Value { bits, tag: Tag(tag) });
    if values.next_back()? != Token::end(length) {
        return None;
    }
    let token = |value: Value| {
        let call = Token::Call(value.slot_id());
        let is_literal = value.is(value.class());
        if is_literal {
            Some(Token::Literal(value))
        } else {
            (call.encode() == value).then_some(call)
        }
    };
    Some(Quote {
        tokens: values.map(token).collect::<Option<_>>()?,
        signature: Addr(fields[QuoteField::Signature as usize]).non_null(),
        span: None,
        finding: Finding::default(),
    })
}

pub fn slot(name: String, record: &[usize; BASE_RECORD_CELLS]) -> Slot {
    let field = |field: Field| record[field as usize];
    let (inputs, outputs) = (field(Field::Arity) & 0xFF, field(Field::Arity) >> 8);
    Slot {
        name,
        value: Value { bits: field(Field::Bits), tag: Tag(field(Field::Tag)) },
        contract: Addr(field(Field::Contract)).non_null(),
        arity: inputs.checked_sub(1).map(|inputs| (inputs, outputs.checked_sub(1))),
        flags: Flags(field(Field::Flags)),
    }
}

/// Whether only the system uses it.
pub fn is_hidden(slot: &Slot) -> bool {
    slot.name.starts_with(char::from(HIDDEN))
}

/// The value of a slot, and its contract.
pub fn held_by(slot: &Slot) -> impl Iterator<Item = Value> + use<> {
    [slot.value].into_iter().chain(slot.contract.map(|at| Value::object(Class::Contract, at)))
}

/// The values that an object holds. A call counts as its slot.
pub fn parts(object: &Object) -> impl Iterator<Item = Value> {
    let quote = if let Contents::Quote(quote) = &object.contents { Some(quote) } else { None };
    quote.into_iter().flat_map(|quote| {
        let signature = quote.signature.map(|text| Value::object(Class::String, text));
        quote.tokens.iter().copied().map(Token::as_value).chain(signature)
    })
}

/// `roots`, and all the values inside them at any depth.
pub fn within(objects: &Objects, roots: impl IntoIterator<Item = Value>) -> BTreeSet<Value> {
    let (mut pending, mut found) = (Vec::from_iter(roots), BTreeSet::new());
    while let Some(value) = pending.pop() {
        if found.insert(value) && value.class().is_object() {
            pending.extend(objects.get(&value.addr()).into_iter().flat_map(parts));
        }
    }
    found
}
