//! The stores that give a buffer or array of the boot script its first contents. They count as part
//! of its definition, so that they do not overwrite what was saved.

use super::assignment::{assignments, called, calls, literal};
use super::{BootStep, Evaluator};
use froth_runtime::object::Token;
use froth_runtime::primitive::{Leaves, Primitive};
use froth_runtime::value::{Class, SlotId};

/// `value slot index a!`
const STORE_TOKENS: usize = 4;

/// Whether `word` makes a buffer or an array.
pub fn makes_fillable(word: Primitive) -> bool {
    matches!(word.signature().leaves, Leaves::One(Class::Buffer | Class::Array))
}

/// The index of each store of a literal into `slot` that `tokens` begin with.
fn stores(slot: SlotId, tokens: &[Token]) -> impl Iterator<Item = usize> {
    tokens.as_chunks::<STORE_TOKENS>().0.iter().map_while(move |[value, object, index, word]| {
        literal(Some(value), Class::Number)?;
        let is_store = calls(Some(word), &[Primitive::ArrayPut, Primitive::BufferPut]);
        let index = literal(Some(index), Class::Number)?;
        (is_store && *object == Token::Call(slot)).then_some(index.bits)
    })
}

/// How many of the first `tokens` fill `slot`.
pub fn filling(slot: SlotId, tokens: &[Token]) -> usize {
    stores(slot, tokens).count() * STORE_TOKENS
}

impl<const BITS: u32> Evaluator<'_, BITS> {
    /// Joins each step that only fills a buffer or array to the one that has just made it.
    pub(super) fn join_fillings(&mut self) {
        let mut open = None;
        for step in std::mem::take(&mut self.boot_script) {
            let joins = open.is_some_and(|made| self.only_fills(&step, made));
            match self.boot_script.last_mut().filter(|_| joins) {
                Some(last) => {
                    last.tokens.extend(step.tokens);
                    last.span = last.span.take().zip(step.span).map(|(a, b)| a.start..b.end);
                }
                None => {
                    open = self.made_last(&step.tokens);
                    self.boot_script.push(step);
                }
            }
        }
    }

    /// The new slot to which `tokens` last give a new buffer or array, and its length.
    fn made_last(&self, tokens: &[Token]) -> Option<(SlotId, usize)> {
        let last = assignments(tokens).pop().filter(|last| !self.vm.is_bound(last.slot))?;
        let (rest, producer) = (&tokens[last.word + 1..], last.producer()?);
        let length = match *tokens.get(producer.checked_sub(1)?)? {
            Token::Literal(value) => value,
            Token::Call(constant) => self.vm.value(constant),
        };
        let is_made = called(tokens.get(producer)).is_some_and(makes_fillable);
        (is_made && length.is(Class::Number) && filling(last.slot, rest) == rest.len())
            .then_some((last.slot, length.bits))
    }

    /// A store that fails would end the joined step, where it ended only its own.
    fn only_fills(&self, step: &BootStep, (slot, length): (SlotId, usize)) -> bool {
        let before = self.boot_script.last().and_then(|last| last.span.clone());
        let Some((before, span)) = before.zip(step.span.clone()) else { return false };
        filling(slot, &step.tokens) == step.tokens.len()
            && stores(slot, &step.tokens).all(|index| index < length)
            && self.lexer(before.end..span.start).significant().is_none()
    }
}
