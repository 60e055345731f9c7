//! Runs tokens on the model, through the words and quotations that they call.

use super::model::{Known, Literal, Model};
use super::{Effect, Inference, Outcome};
use crate::board::Board;
use crate::object::{QuoteField, Token};
use crate::primitive::{Binding, Computation, Control, Family, Movement, Primitive};
use crate::slot::Flags;
use crate::value::{Addr, Class, SlotId};
use crate::vm::Vm;

/// The tokens that inference may visit for each token of a definition.
const FUEL: u16 = 5_000;

/// The words whose text encloses the token at hand. A call to one of them is recursion.
#[derive(Clone, Copy)]
struct Scope<'a> {
    slot: SlotId,
    declared: Option<Effect>,
    level: u8,
    outer: Option<&'a Scope<'a>>,
}

struct Walk<'a, B> {
    vm: &'a mut Vm<B>,
    fuel: u16,
    /// How much deeper the walk may recurse.
    headroom: usize,
    /// The outermost scope whose signature has been taken on trust.
    trusted: u8,
}

impl<B: Board> Vm<B> {
    pub(crate) fn infer_token(&mut self, inference: &mut Inference, token: Token) {
        let scope =
            Scope { slot: inference.slot, declared: inference.declared, level: 0, outer: None };
        let mut walk = Walk { vm: self, fuel: FUEL, headroom: B::LAYOUT.nesting, trusted: u8::MAX };
        if let Some(model) = &mut inference.model
            && walk.token(model, token, &scope).is_none()
        {
            inference.model = None;
        }
    }
}

/// Each method gives `None` if the effect is unknown.
impl<B: Board> Walk<'_, B> {
    fn token(&mut self, model: &mut Model, token: Token, scope: &Scope) -> Option<()> {
        self.fuel = self.fuel.saturating_sub(1);
        match token {
            Token::Literal(value) => model.data.push(Known::One(Literal(value, scope.level))),
            Token::Call(slot) => self.slot(model, slot, scope)?,
        }
        Some(())
    }

    fn quote(&mut self, model: &mut Model, quote: Addr, scope: &Scope) -> Option<()> {
        let mut index = 0;
        while let Some(token) = self.vm.token(quote, index).filter(|_| !model.thrown) {
            self.token(model, token, scope)?;
            index += 1;
        }
        Some(())
    }

    fn deeper(&mut self, walk: impl FnOnce(&mut Self) -> Option<()>) -> Option<()> {
        (self.fuel > 0 && self.headroom > 0 && self.vm.board.has_stack_room()).then_some(())?;
        self.headroom -= 1;
        let known = walk(self);
        self.headroom += 1;
        known
    }

    fn slot(&mut self, model: &mut Model, slot: SlotId, scope: &Scope) -> Option<()> {
        let value = self.vm.value(slot);
        let mut enclosing = core::iter::successors(Some(scope), |scope| scope.outer);
        let effect = if let Some((inputs, Some(outputs))) = self.vm.arity(slot) {
            Effect { inputs, outputs }
        } else if let Some(recursive) = enclosing.find(|scope| scope.slot == slot) {
            self.trusted = self.trusted.min(recursive.level);
            // If every path leads back to where it began, none returns.
            model.endless = true;
            recursive.declared?
        } else {
            match value.class() {
                Class::Unbound => return None,
                Class::Quote => return self.word(model, slot, value.addr(), scope),
                Class::Primitive => match self.vm.foreign_signature(value.slot_id()) {
                    Some(foreign) => {
                        Effect { inputs: foreign.operands().len(), outputs: foreign.outputs() }
                    }
                    None => return self.primitive(model, Primitive::from_bits(value.bits)?, scope),
                },
                // `true` is as good as a literal, where a variable that holds -1 is not.
                Class::Number
                    if value.bits == Vm::<B>::WIDTH.flag(true) && self.is_built_in(slot) =>
                {
                    model.data.push(Known::One(Literal(value, scope.level)));
                    return Some(());
                }
                _ => Effect { inputs: 0, outputs: 1 },
            }
        };
        model.data.apply(effect);
        Some(())
    }

    fn is_built_in(&self, slot: SlotId) -> bool {
        self.vm.has_flag(slot, Flags::BUILTIN)
    }

    #[inline(never)]
    fn word(&mut self, model: &mut Model, slot: SlotId, quote: Addr, outer: &Scope) -> Option<()> {
        let signature = Addr(self.vm.quote_field(quote, QuoteField::Signature)).non_null();
        let declared = signature.and_then(|text| Effect::declared_by(self.vm.bytes(text)));
        let scope = Scope { slot, declared, level: outer.level + 1, outer: Some(outer) };
        let fresh = self.vm.quote_field(quote, QuoteField::Epoch) == self.vm.state.epoch;
        let tired = self.fuel < FUEL / 2 || self.headroom < B::LAYOUT.nesting / 2;
        let outcome = match Outcome::decode(self.vm.quote_field(quote, QuoteField::Effect)) {
            Some(outcome) if fresh || outcome == Outcome::Depends => outcome,
            // An old finding is better than none, when there is too much to look through.
            Some(stale) if tired => stale,
            _ => self.by_itself(quote, &scope),
        };
        // An effect alone does not say where a shuffle puts a literal quotation.
        let takes_code = |inputs| model.data.known.iter().take(inputs).any(Known::is_callable);
        let is_shuffle = self.vm.token(quote, self.vm.length(quote).min(2))
            == Some(Token::Call(Primitive::Perm.slot()));
        match outcome {
            Outcome::Keeps { effect, endless }
                if !takes_code(effect.inputs) || tired && !is_shuffle =>
            {
                model.endless |= endless;
                model.data.apply(effect);
            }
            Outcome::Throws => model.thrown = true,
            _ => self.deeper(|walk| walk.quote(model, quote, &scope))?,
        }
        Some(())
    }

    #[inline(never)] // Keeps the model out of the frames that do not need one.
    fn by_itself(&mut self, quote: Addr, scope: &Scope) -> Outcome {
        let mut model = Model::EMPTY;
        let known = self.deeper(|walk| walk.quote(&mut model, quote, scope));
        let outcome = known.map_or(Outcome::Depends, |()| model.outcome());
        if self.trusted >= scope.level {
            self.vm.remember(quote, outcome);
        }
        outcome
    }

    fn call(&mut self, model: &mut Model, callee: Known, scope: &Scope) -> Option<()> {
        let Literal(value, level) = match callee {
            Known::Nothing => return None,
            Known::One(literal) => literal,
            Known::Either(first, second) => return self.either(model, first, second, scope),
        };
        let home = core::iter::successors(Some(scope), |scope| scope.outer)
            .find(|scope| scope.level <= level)?;
        self.deeper(|walk| match value.class() {
            Class::Quote => walk.quote(model, value.addr(), home),
            Class::Slot => walk.slot(model, value.slot_id(), home),
            _ => None,
        })
    }

    #[inline(never)]
    fn either(
        &mut self,
        model: &mut Model,
        first: Literal,
        second: Literal,
        scope: &Scope,
    ) -> Option<()> {
        let mut other = *model;
        self.call(model, Known::One(first), scope)?;
        self.call(&mut other, Known::One(second), scope)?;
        model.join(&other)
    }

    /// Code that may run any number of times, or be undone, so it must keep the depth.
    #[inline(never)]
    fn neutral(
        &mut self,
        model: &mut Model,
        condition: Option<Known>,
        body: Known,
        scope: &Scope,
    ) -> Option<()> {
        loop {
            let (mut after, mut is_endless) = (*model, false);
            if let Some(condition) = condition {
                self.call(&mut after, condition, scope)?;
                let flag = after.data.pop().of_class(Class::Number);
                is_endless = after.endless || flag.is_some_and(|flag| flag.bits != 0);
                model.join(&after)?;
            }
            self.call(&mut after, body, scope)?;
            let before = model.data.known;
            model.join(&after)?;
            if before == model.data.known {
                model.endless |= is_endless;
                return Some(());
            }
        }
    }

    fn primitive(&mut self, model: &mut Model, word: Primitive, scope: &Scope) -> Option<()> {
        let signature = word.signature();
        let mut operands = [Known::Nothing; 3];
        operands
            .iter_mut()
            .take(signature.operands().len())
            .rev()
            .for_each(|operand| *operand = model.data.pop());
        let [a, b, c] = operands;
        let (inputs, outputs) = match word.family() {
            Family::Control(word) => match word {
                Control::Call => return self.call(model, a, scope),
                Control::While => return self.neutral(model, Some(a), b, scope),
                Control::Times => return self.neutral(model, None, b, scope),
                Control::Catch => self.neutral(model, None, a, scope).map(|()| (0, 1))?,
                Control::Raw => (b.count::<B>()?, c.count::<B>()?),
                Control::Throw => {
                    model.thrown |= a.of_class(Class::Number).is_some_and(|code| code.bits != 0);
                    (0, 0)
                }
            },
            Family::Movement(word) => return self.movement(model, word, operands),
            Family::Computation(Computation::QuotePack) => (a.count::<B>()?, 1),
            Family::Binding(Binding::Arity) => match model.data.known[0].of_class(Class::Slot) {
                Some(_) => (2, 0),
                None => model.data.known[0].of_class(Class::Number).map(|_| (3, 0))?,
            },
            // The table says the rest.
            _ => (0, signature.results()?),
        };
        model.data.apply(Effect { inputs, outputs });
        Some(())
    }

    fn movement(&mut self, model: &mut Model, word: Movement, [a, b, c]: [Known; 3]) -> Option<()> {
        match word {
            Movement::Perm => {
                self.permute(model, a.count::<B>()?, b.of_class(Class::Pattern)?.addr())?
            }
            Movement::Choose => model.data.push(match (b, c) {
                (Known::One(first), Known::One(second)) => Known::Either(first, second),
                _ => Known::Nothing,
            }),
            Movement::ToAux => model.aux.push(a),
            Movement::FromAux | Movement::CopyAux => {
                let known = model.aux.pop();
                model.data.push(known);
                if word == Movement::CopyAux {
                    model.aux.push(known);
                }
            }
        }
        Some(())
    }

    #[inline(never)]
    fn permute(&mut self, model: &mut Model, window: usize, pattern: Addr) -> Option<()> {
        let before = model.data.known;
        model.data.apply(Effect { inputs: window, outputs: 0 });
        for depth in self.vm.bytes(pattern).rev() {
            model.data.push(before.get(depth as usize).copied().unwrap_or(Known::Nothing));
        }
        Some(())
    }
}
