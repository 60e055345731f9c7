//! What the reader may take for granted about the slots that only the device can give a value.

use super::Evaluator;
use super::assignment::{Assignment, assignments, calls, literal};
use super::reach::Reach;
use froth_runtime::object::Token;
use froth_runtime::primitive::{Leaves, Primitive};
use froth_runtime::slot::Flags;
use froth_runtime::value::{Class, Value};

/// What an assignment is seen to give.
#[derive(PartialEq)]
enum Given {
    Data,
    Code,
    Unclear,
}

impl<const BITS: u32> Evaluator<'_, BITS> {
    /// Gives the effect of a variable to each unbound slot that `tokens` will set to data. They are
    /// part of what `step` can reach.
    pub(super) fn presume_variables(&mut self, tokens: &[Token], step: &[Token]) {
        for assignment in assignments(tokens) {
            let is_variable = assignment.gives_value(tokens)
                && !self.vm.is_bound(assignment.slot)
                && match self.given(assignment, tokens) {
                    Given::Data => true,
                    Given::Code => false,
                    Given::Unclear => !self.may_pass_code(step),
                };
            if is_variable {
                let _cannot_fail = self.vm.define(assignment.slot, Value::number(0));
            }
        }
    }

    /// For an assignment at the end of `step` that could not be rehearsed: if it gives code, the
    /// effect that the slot had no longer holds.
    pub(super) fn presume_nothing_of_code(&mut self, step: &[Token]) {
        if let Some(&last) = assignments(step).last()
            && last.word + 1 == step.len()
            && last.gives_value(step)
            && self.given(last, step) == Given::Code
        {
            let _cannot_fail = self.vm.define(last.slot, Value::UNBOUND);
        }
    }

    fn given(&self, assignment: Assignment, tokens: &[Token]) -> Given {
        let Some(at) = assignment.producer() else { return Given::Unclear };
        let word = match tokens[at] {
            Token::Literal(value) if value.class().is_data() => return Given::Data,
            Token::Literal(_) => return Given::Code,
            Token::Call(slot) => self.vm.value(slot),
        };
        let primitive = Primitive::from_bits(word.bits).filter(|_| word.is(Class::Primitive));
        let is_quote = |back| literal(tokens[..at].iter().nth_back(back), Class::Quote).is_some();
        match primitive.map(|primitive| (primitive, primitive.signature().leaves)) {
            _ if word.class().is_data() => Given::Data,
            Some((_, Leaves::One(_) | Leaves::TwoNumbers)) => Given::Data,
            Some((Primitive::QuotePack, _)) => Given::Code,
            Some((Primitive::Choose, _)) if is_quote(0) || is_quote(1) => Given::Code,
            Some((Primitive::Get, _)) if self.gets_code(&tokens[..=at]) => Given::Code,
            _ => Given::Unclear,
        }
    }

    /// Whether `tokens` end in `'word get`.
    fn gets_code(&self, tokens: &[Token]) -> bool {
        let slot = literal(tokens.iter().nth_back(1), Class::Slot);
        calls(tokens.last(), &[Primitive::Get])
            && slot.is_some_and(|slot| self.vm.value(slot.slot_id()).class() > Class::Unbound)
    }

    /// Whether `step`, or the step that may have left its operands, handles code as a value.
    fn may_pass_code(&self, step: &[Token]) -> bool {
        let takes_operands = assignments(step).first().is_some_and(|first| first.word <= 2);
        let earlier = self.boot_script.last().filter(|_| takes_operands);
        let roots = [earlier.map_or(&[][..], |earlier| &earlier.tokens), step].concat();
        let quotes = Reach::default().add(&self.vm, roots.iter().copied());
        let own = quotes.into_iter().filter(|&quote| self.origin_of(quote).is_some());
        let mut bodies = own.map(|quote| self.vm.tokens(quote).collect()).chain([roots]);
        bodies.any(|tokens: Vec<_>| self.has_loose_code(&tokens))
    }

    fn has_loose_code(&self, tokens: &[Token]) -> bool {
        let indexes = tokens.contains(&Token::Call(Primitive::QuoteAt.slot()));
        let is_quote = |token: &&Token| literal(Some(token), Class::Quote).is_some();
        let holds_quotes = |token| {
            let quote = literal(Some(token), Class::Quote);
            quote.is_some_and(|quote| self.vm.tokens(quote.addr()).any(|part| is_quote(&&part)))
        };
        (0..tokens.len()).any(|at| match tokens[at] {
            Token::Literal(value) if value.is(Class::Quote) => {
                let is_table = indexes && !holds_quotes(&tokens[at]);
                !is_table && !self.runs_code(tokens[at..].iter().find(|token| !is_quote(token)))
            }
            _ => {
                calls(tokens.get(at), &[Primitive::QuotePack])
                    || !indexes && self.gets_code(&tokens[..=at])
            }
        })
    }

    /// Whether it is a built-in word that uses up the quotations before it.
    fn runs_code(&self, token: Option<&Token>) -> bool {
        let keepers = ["choose", "dup", "swap", "over", "rot", "-rot", "nip", "tuck", ">r"];
        matches!(token, Some(&Token::Call(slot))
            if self.vm.has_flag(slot, Flags::BUILTIN)
                && !self.vm.value(slot).class().is_data()
                && !keepers.contains(&&*self.name(slot)))
    }
}
