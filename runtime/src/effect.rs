//! Inference of stack effects, on which FROTH-Named rests.
//!
//! It runs a quotation on a model of the stacks that knows their depths, and the literals near
//! their tops. That is enough to follow a literal quotation through any combinator.

use crate::board::Board;
use crate::object::{QuoteField, Token};
use crate::part::Part;
use crate::primitive::Primitive;
use crate::value::{Addr, Class, SlotId, Value};
use crate::vm::Vm;

/// The tokens that inference may visit for each token of a definition.
const FUEL: u16 = 5_000;
const WINDOW: usize = 8;
const AUX_WINDOW: usize = 4;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Effect {
    pub inputs: usize,
    pub outputs: usize,
}

impl Effect {
    pub fn net(self) -> isize {
        self.outputs as isize - self.inputs as isize
    }

    /// What a signature with single spaces declares. One with `...`, `|` or `(` declares nothing.
    pub(crate) fn declared_by(signature: impl Iterator<Item = u8>) -> Option<Self> {
        let (mut inputs, mut words) = (None, 0);
        let (mut length, mut dashes, mut dots) = (0_usize, 0, 0);
        for byte in signature.chain([b' ']) {
            dots = if byte == b'.' { dots + 1 } else { 0 };
            match byte {
                b'|' | b'(' => return None,
                _ if dots == 3 => return None,
                b' ' if length == 2 && dashes == 2 && inputs.is_none() => {
                    inputs = Some(core::mem::take(&mut words))
                }
                b' ' => words += 1,
                _ => {}
            }
            (length, dashes) =
                if byte == b' ' { (0, 0) } else { (length + 1, dashes + (byte == b'-') as usize) };
        }
        Some(Self { inputs: inputs?, outputs: words })
    }
}

/// What is known of a quotation by itself.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Outcome {
    Returns(Effect),
    Throws,
    /// It depends on what the caller passes, or on a word that is not known yet.
    Depends,
}

impl Outcome {
    const LARGEST: usize = 126;

    /// A cell that is never zero.
    fn encode(self) -> usize {
        match self {
            Self::Returns(Effect { inputs, outputs }) if inputs.max(outputs) <= Self::LARGEST => {
                (inputs + 1) << 7 | outputs
            }
            Self::Throws => 2,
            _ => 1,
        }
    }

    fn decode(cell: usize) -> Option<Self> {
        Some(match cell {
            0 => return None,
            1 => Self::Depends,
            2 => Self::Throws,
            _ => Self::Returns(Effect { inputs: (cell >> 7) - 1, outputs: cell & 0x7F }),
        })
    }
}

/// A literal, and how many words deep it was written.
#[derive(Clone, Copy, PartialEq, Eq)]
struct Literal(Value, u8);

#[derive(Clone, Copy, PartialEq, Eq)]
#[repr(usize)] // Makes an empty model all zeros.
enum Known {
    Nothing,
    One(Literal),
    Either(Literal, Literal),
}

impl Known {
    fn of_class(self, class: Class) -> Option<Value> {
        match self {
            Self::One(Literal(value, _)) if value.is(class) => Some(value),
            _ => None,
        }
    }

    fn is_callable(&self) -> bool {
        match self {
            Self::Nothing => false,
            Self::One(Literal(value, _)) | Self::Either(Literal(value, _), _) => {
                value.class().is_callable()
            }
        }
    }

    fn count<B: Board>(self) -> Option<usize> {
        self.of_class(Class::Number)
            .map(|number| number.bits)
            .filter(|&count| count <= B::LAYOUT.data_depth)
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
#[repr(C)]
struct ModelStack<const N: usize> {
    height: isize,
    lowest: isize,
    /// Top first.
    known: [Known; N],
}

impl<const N: usize> ModelStack<N> {
    const EMPTY: Self = Self { known: [Known::Nothing; N], height: 0, lowest: 0 };

    #[inline(never)]
    fn push(&mut self, known: Known) {
        for index in (1..N).rev() {
            self.known[index] = self.known[index - 1];
        }
        self.known[0] = known;
        self.height = self.height.saturating_add(1);
    }

    #[inline(never)]
    fn pop(&mut self) -> Known {
        let top = self.known[0];
        for index in 1..N {
            self.known[index - 1] = self.known[index];
        }
        self.known[N - 1] = Known::Nothing;
        self.height = self.height.saturating_sub(1);
        self.lowest = self.lowest.min(self.height);
        top
    }

    fn apply(&mut self, effect: Effect) {
        (0..effect.inputs).for_each(|_| _ = self.pop());
        (0..effect.outputs).for_each(|_| self.push(Known::Nothing));
    }

    /// Keeps what holds on both of two paths.
    fn meet(&mut self, other: &Self) {
        self.lowest = self.lowest.min(other.lowest);
        for (mine, theirs) in self.known.iter_mut().zip(&other.known) {
            if mine != theirs || self.height != other.height {
                *mine = Known::Nothing;
            }
        }
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
#[repr(C)] // Keeps the small fields within short offsets.
struct Model {
    /// Whether every path to here has thrown.
    thrown: bool,
    data: ModelStack<WINDOW>,
    aux: ModelStack<AUX_WINDOW>,
}

impl Model {
    const EMPTY: Self = Self { data: ModelStack::EMPTY, aux: ModelStack::EMPTY, thrown: false };

    /// Joins two paths. Fails if both get here, at different depths.
    fn join(&mut self, other: &Self) -> Option<()> {
        let lowest = self.data.lowest.min(other.data.lowest);
        if self.thrown {
            *self = *other;
        } else if !other.thrown {
            (self.data.height == other.data.height).then_some(())?;
            self.data.meet(&other.data);
            self.aux.meet(&other.aux);
        }
        self.data.lowest = lowest;
        Some(())
    }

    fn outcome(&self) -> Outcome {
        if self.thrown {
            Outcome::Throws
        } else if self.aux.lowest < 0
            || self.aux.height != 0
            || self.data.known.iter().any(Known::is_callable)
        {
            Outcome::Depends
        } else {
            let inputs = self.data.lowest.unsigned_abs();
            Outcome::Returns(Effect {
                inputs,
                outputs: self.data.height.abs_diff(self.data.lowest),
            })
        }
    }
}

/// Inference through the body of one definition.
#[repr(C)]
pub(crate) struct Inference {
    slot: SlotId,
    declared: Option<Effect>,
    /// `None` once the effect is unknown.
    model: Option<Model>,
}

impl Inference {
    pub fn new(slot: SlotId, declared: Option<Effect>) -> Self {
        Self { slot, declared, model: Some(Model::EMPTY) }
    }

    pub fn push_unknown(&mut self) {
        self.model.iter_mut().for_each(|model| model.data.push(Known::Nothing));
    }

    /// How many values the body has pushed so far.
    pub fn height(&self) -> usize {
        self.model.as_ref().map_or(0, |model| model.data.height.max(0) as usize)
    }

    /// How far it has reached below where it began, if that is known.
    pub fn inputs(&self) -> Option<usize> {
        self.model.as_ref().map(|model| model.data.lowest.unsigned_abs())
    }

    /// The change in depth, unless that is unknown or the body always throws.
    pub fn net(&self) -> Option<isize> {
        self.model.as_ref().filter(|model| !model.thrown).map(|model| model.data.height)
    }

    pub fn outcome(&self) -> Outcome {
        self.model.as_ref().map_or(Outcome::Depends, Model::outcome)
    }
}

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
    pub(crate) fn infer_definition(
        &mut self,
        slot: SlotId,
        declared: Option<Effect>,
        quote: Addr,
    ) -> Inference {
        let mut inference = Inference::new(slot, declared);
        let mut index = 0;
        while let Some(token) = self.token(quote, index) {
            self.infer_token(&mut inference, token);
            index += 1;
        }
        inference
    }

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

    /// Notes a finding in the quotation, where that can be written.
    pub(crate) fn remember(&mut self, quote: Addr, outcome: Outcome) {
        if Self::has(Part::Named) && Self::in_ram(quote) {
            self.set_quote_field(quote, QuoteField::Effect, outcome.encode());
            self.set_quote_field(quote, QuoteField::Epoch, self.state.epoch);
        }
    }

    /// Makes every finding stale.
    pub(crate) fn forget_effects(&mut self) {
        if Self::has(Part::Named) {
            self.state.epoch = Self::WIDTH.wrap(self.state.epoch.wrapping_add(1));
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
                _ => Effect { inputs: 0, outputs: 1 },
            }
        };
        model.data.apply(effect);
        Some(())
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
            Outcome::Returns(effect) if !takes_code(effect.inputs) || tired && !is_shuffle => {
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
            let mut after = *model;
            if let Some(condition) = condition {
                self.call(&mut after, condition, scope)?;
                after.data.pop();
                model.join(&after)?;
            }
            self.call(&mut after, body, scope)?;
            let before = model.data.known;
            model.join(&after)?;
            if before == model.data.known {
                return Some(());
            }
        }
    }

    fn primitive(&mut self, model: &mut Model, word: Primitive, scope: &Scope) -> Option<()> {
        use Primitive::*;
        let signature = word.signature();
        let mut operands = [Known::Nothing; 3];
        operands
            .iter_mut()
            .take(signature.operands().len())
            .rev()
            .for_each(|operand| *operand = model.data.pop());
        let [a, b, c] = operands;
        let (inputs, outputs) = match (word, b, c) {
            (Call, ..) => return self.call(model, a, scope),
            (While, ..) => return self.neutral(model, Some(a), b, scope),
            (Times, ..) => return self.neutral(model, None, b, scope),
            (Perm, ..) => {
                return self.permute(model, a.count::<B>()?, b.of_class(Class::Pattern)?.addr());
            }
            (Catch, ..) => self.neutral(model, None, a, scope).map(|()| (0, 1))?,
            (Raw, ..) => (b.count::<B>()?, c.count::<B>()?),
            (QuotePack, ..) => (a.count::<B>()?, 1),
            (Arity, ..) if model.data.known[0].of_class(Class::Slot).is_some() => (2, 0),
            (Arity, ..) => model.data.known[0].of_class(Class::Number).map(|_| (3, 0))?,
            (Throw, ..) => {
                model.thrown |= a.of_class(Class::Number).is_some_and(|code| code.bits != 0);
                (0, 0)
            }
            (Choose, Known::One(first), Known::One(second)) => {
                model.data.push(Known::Either(first, second));
                (0, 0)
            }
            (ToAux, ..) => {
                model.aux.push(a);
                (0, 0)
            }
            (FromAux | CopyAux, ..) => {
                let known = model.aux.pop();
                model.data.push(known);
                if word == CopyAux {
                    model.aux.push(known);
                }
                (0, 0)
            }
            _ => (0, signature.results()?),
        };
        model.data.apply(Effect { inputs, outputs });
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
