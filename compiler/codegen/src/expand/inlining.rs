//! Which calls to inline, and which instance the others call. Sizes are in operations; shuffles
//! are free.

use super::Expander;
use crate::Goal;
use crate::hint::Hint;
use crate::summary::{Convention, Input, Instance, Recursion, Shape, Summary, Treatment};
use crate::tree::Site;
use froth_runtime::value::{Addr, Width};
use frothc_evaluate::program::lives_in_ram;

/// How deep quotations are inlined into one another, which bounds the compiler's own recursion.
const MAX_DEPTH: usize = 96;
/// A combinator nested in itself is open more than once. Past this, it is recursion.
const MAX_REPEATS: usize = 8;
/// No larger than the call that it replaces.
const TINY: usize = 3;
const SMALL: usize = 10;
const WORTH_IT_IN_A_LOOP: usize = 64;
/// Past this, a function takes in only tiny words, and those that it passes code to.
const FULL: usize = 400;
/// These keep the time to compile a word constant, however long a chain of words lies below it.
const CALLEE_WORK: usize = 800;
const CALLER_WORK: usize = 8_000;
/// Past this, even a literal quotation is called and not inlined, unless it is this short.
const MAX_WORK: usize = 40_000;
const SHORT_QUOTATION: usize = 16;
/// How far down a word that works on the stacks is told what is known.
const WINDOW: usize = 8;
/// How many instances a quotation gets for the sake of its arrays, of its code, and at all.
const FOR_ARRAYS: usize = 4;
const FOR_CODE: usize = 32;
const FOR_CLASSES: usize = 48;

/// Which of the hints about its inputs an instance is made for.
type Wanted<'a> = &'a dyn Fn(&Hint) -> bool;

impl Expander<'_> {
    fn repeats(&self, quote: Addr) -> usize {
        self.open.iter().filter(|&&open| open == quote).count()
    }

    /// For a literal quotation, or a word of the standard library.
    pub(super) fn has_room_for(&self, quote: Addr) -> bool {
        let tokens = self.cx.program.tokens(quote);
        let is_literal = |token: &_| matches!(token, froth_runtime::object::Token::Literal(_));
        let is_plain = || tokens.len() <= SHORT_QUOTATION && self.repeats(quote) == 0;
        // `if`, `dip` and their like call only what they are given.
        let repeats = if self.cx.habits.is_library(quote) { 0 } else { self.repeats(quote) };
        self.open.len() < MAX_DEPTH
            && repeats < MAX_REPEATS
            && (self.out.work <= MAX_WORK || is_plain())
            || tokens.iter().all(is_literal) && tokens.len() <= SHORT_QUOTATION
    }

    pub(super) fn has_room_to_split(&self) -> bool {
        self.out.work <= MAX_WORK && self.open.len() < MAX_DEPTH
    }

    /// `plain` describes the quotation's plain instance, and `instance` is what a call would be of.
    pub(super) fn should_inline(&self, instance: &Instance, plain: &Summary, site: &Site) -> bool {
        if self.open.len() >= MAX_DEPTH / 2 || plain.promise.convention == Convention::Interpreted {
            return false;
        }
        let is_given_code = instance.inputs.iter().any(|input| input.hint.is_code());
        let recursion = self.cx.summaries.get(instance).map_or(plain.recursion, |it| it.recursion);
        match recursion {
            Recursion::Open => return self.should_unroll(instance, site),
            Recursion::Settled if is_given_code || self.repeats(instance.quote) > 0 => {
                return false;
            }
            _ => {}
        }
        let has_ample_flash = self.cx.program.layout.width == Width::Bits32;
        let is_only_call = self.loops > 0
            && has_ample_flash
            && (self.cx.habits.words.get(&instance.quote))
                .is_some_and(|slot| self.cx.habits.calls.get(slot) == Some(&1));
        // What it leaves may be no trouble once the code that takes it is in sight.
        let is_awkward = plain.promise.convention.effect().is_none();
        let (size, work) = match self.cx.settings.goal {
            _ if is_given_code && self.size <= 4 * FULL => (FULL, 2 * CALLEE_WORK),
            _ if self.size > FULL => (TINY, CALLEE_WORK),
            Goal::Size => (if is_awkward { SMALL } else { TINY }, CALLEE_WORK),
            Goal::Speed if is_only_call => (FULL / 2, 4 * CALLEE_WORK),
            Goal::Speed if self.loops > 0 || self.catches > 0 && has_ample_flash || is_awkward => {
                (WORTH_IT_IN_A_LOOP, CALLEE_WORK)
            }
            Goal::Speed => (SMALL, CALLEE_WORK),
        };
        self.repeats(instance.quote) < MAX_REPEATS
            && self.out.work <= CALLER_WORK
            && plain.work <= work
            && (plain.size <= size || self.writes_constant_pin(instance.quote))
    }

    fn should_unroll(&self, instance: &Instance, site: &Site) -> bool {
        let is_open = |&quote: &Addr| {
            let plain = self.cx.summaries.get(&Instance::plain(quote));
            quote == self.instance.quote || plain.is_some_and(|it| it.recursion == Recursion::Open)
        };
        let becomes_loop = instance.quote == self.instance.quote && site.after.is_empty();
        self.unrolling > 0
            && !becomes_loop
            && self.open.iter().filter(|quote| is_open(quote)).count() <= self.unrolling
    }

    /// The instance that suits what is on the stack, as far as the quotation may have more.
    pub(super) fn instance_for(&self, quote: Addr, plain: &Summary, site: &Site) -> Instance {
        let shapes = match self.treatments.get(&site.id) {
            Some(Treatment::Reshape(shapes)) => &shapes[..],
            _ => &[],
        };
        let count = plain.promise.convention.effect().map_or(WINDOW, |effect| effect.inputs.len());
        let instance = |is_wanted: Wanted, shape: fn(Shape) -> Shape| {
            let input = |depth| Input {
                hint: Some(self.known.hint(depth)).filter(is_wanted).unwrap_or_default(),
                shape: shapes.get(depth).copied().flatten().map(shape),
            };
            let mut inputs: Vec<_> = (0..count.max(shapes.len())).map(input).collect();
            while inputs.pop_if(|input| *input == Input::default()).is_some() {}
            Instance { inputs: inputs.into(), ..Instance::plain(quote) }
        };
        // A loop over an array that is known needs neither a register nor a check for it.
        let gains_from_arrays = plain.has_loops
            && self.cx.settings.goal == Goal::Speed
            && self.cx.program.layout.width == Width::Bits32;
        let is_array = |hint: &Hint| hint.value().is_some_and(|value| lives_in_ram(value.class()));
        let choices: [(Wanted, _); 3] = [
            (&|hint| hint.is_code() || gains_from_arrays && is_array(hint), FOR_ARRAYS),
            (&Hint::is_code, FOR_CODE),
            (&|_| false, FOR_CLASSES),
        ];
        let made = self.cx.variants.get(&quote).copied().unwrap_or(0)
            + self.missing.iter().filter(|missing| missing.quote == quote).count();
        let allowed = |(is_wanted, most)| {
            Some(instance(is_wanted, |shape| shape))
                .filter(|instance| made < most || self.cx.summaries.contains_key(instance))
        };
        choices
            .into_iter()
            .find_map(allowed)
            .unwrap_or_else(|| instance(&|_| false, |_| Shape::Any))
    }
}
