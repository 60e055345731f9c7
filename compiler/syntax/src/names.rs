//! The names that have a meaning in a program.

use crate::lexer::{Token, lex};
use froth_runtime::primitive::Primitive;
use froth_runtime::stdlib;
use std::collections::BTreeSet;

/// The names that a program can use without defining them.
pub fn builtin_names() -> BTreeSet<&'static str> {
    let primitives = Primitive::ALL.iter().map(|primitive| primitive.name());
    let library = [stdlib::SOURCE, stdlib::CONVENIENCES, stdlib::REFERENCE];
    primitives.chain(library.into_iter().flat_map(given_names)).chain(["LED_BUILTIN"]).collect()
}

/// The names after `:` or `'`. There is no other way to a slot, so no other name can get a value.
pub fn given_names(text: &str) -> impl Iterator<Item = &str> {
    let mut previous = Token::Name;
    lex(text).filter(|lexeme| !lexeme.token.is_comment()).filter_map(move |lexeme| {
        let before = std::mem::replace(&mut previous, lexeme.token);
        matches!(before, Token::Colon | Token::Tick).then_some(lexeme.text)
    })
}
