//! Finds, by the look of a run of tokens, which slots it gives something to.

use froth_runtime::object::Token;
use froth_runtime::primitive::{Effects, Primitive};
use froth_runtime::value::{Class, SlotId, Value};

/// A word that changes a slot, and the literal that seems to name that slot.
#[derive(Clone, Copy)]
pub struct Assignment {
    pub slot: SlotId,
    /// Where the literal is, and where the word.
    pub target: usize,
    pub word: usize,
}

impl Assignment {
    /// Whether it is a `def` or a `set`.
    pub fn gives_value(self, tokens: &[Token]) -> bool {
        calls(tokens.get(self.word), &[Primitive::Def, Primitive::Set])
    }

    /// Where the token is that leaves the value.
    pub fn producer(self) -> Option<usize> {
        if self.target + 1 == self.word { self.target } else { self.word }.checked_sub(1)
    }
}

pub fn calls(token: Option<&Token>, words: &[Primitive]) -> bool {
    words.iter().any(|word| token == Some(&Token::Call(word.slot())))
}

/// The primitive whose slot `token` calls.
pub fn called(token: Option<&Token>) -> Option<Primitive> {
    let Token::Call(slot) = token? else { return None };
    Primitive::from_bits(slot.index())
}

pub fn calls_one_that(token: Option<&Token>, effects: Effects) -> bool {
    called(token).is_some_and(|word| word.has(effects))
}

pub fn literal(token: Option<&Token>, class: Class) -> Option<Value> {
    match token {
        Some(&Token::Literal(value)) if value.is(class) => Some(value),
        _ => None,
    }
}

pub fn changes_a_slot(token: &Token) -> bool {
    calls_one_that(Some(token), Effects::ASSIGNS)
}

/// Whether `tokens` change a slot that they do not name.
pub fn assigns_blindly(tokens: &[Token]) -> bool {
    assignments(tokens).len() < tokens.iter().filter(|token| changes_a_slot(token)).count()
}

pub fn assignments(tokens: &[Token]) -> Vec<Assignment> {
    assignments_by(tokens, changes_a_slot)
}

/// The same, where `assigns` picks the words that change the slot which they are given.
pub fn assignments_by(tokens: &[Token], assigns: impl Fn(&Token) -> bool) -> Vec<Assignment> {
    let (mut found, mut pending) = (Vec::new(), Vec::new());
    for (at, token) in tokens.iter().enumerate() {
        if let Some(slot) = literal(Some(token), Class::Slot) {
            if !called(tokens.get(at + 1)).is_some_and(Primitive::uses_up_a_slot) {
                pending.push((at, slot.slot_id()));
            }
        } else if assigns(token) {
            // In `'a 'b def` and in `'b 'a set`, the slot `b` is the value.
            let is_pair = matches!(pending[..], [.., (a, _), (b, _)] if [a + 2, b + 1] == [at; 2]);
            let top = pending.pop();
            let below = if is_pair { pending.pop() } else { None };
            let target = if calls(Some(token), &[Primitive::Def]) { below.or(top) } else { top };
            found.extend(target.map(|(target, slot)| Assignment { slot, target, word: at }));
        }
    }
    found
}
