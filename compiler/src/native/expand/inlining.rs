//! Which calls to inline. Sizes are in operations; shuffles are free.

use super::Expander;
use crate::native::Goal;
use crate::native::summary::{Convention, Summary, Treatment};
use crate::native::tree::Site;
use froth_runtime::value::{Addr, Class, Value};

/// How deep quotations are inlined into one another, which bounds the compiler's own recursion.
const MAX_DEPTH: usize = 96;
/// A combinator nested in itself is open more than once. Past this, it is recursion.
const MAX_REPEATS: usize = 4;
/// No larger than the call that it replaces.
const TINY: usize = 3;
const SMALL: usize = 10;
const WORTH_IT_IN_A_LOOP: usize = 64;
/// Past this, a function takes in only tiny words.
const FULL: usize = 400;
/// These keep the time to compile a word constant, however long a chain of words lies below it.
const CALLEE_WORK: usize = 800;
const CALLER_WORK: usize = 8_000;

impl Expander<'_> {
    pub(super) fn should_inline(&self, quote: Addr, site: &Site) -> bool {
        let repeats = self.open.iter().filter(|&&open| open == quote).count();
        let Some(summary) = self.cx.summaries.get(&quote) else {
            // A literal quotation, or a word of the standard library.
            let limit = if site.before.is_some() { MAX_DEPTH } else { MAX_REPEATS };
            return self.open.len() < MAX_DEPTH && repeats < limit;
        };
        if self.open.len() >= MAX_DEPTH / 2 || summary.convention == Convention::Interpreted {
            return false;
        }
        if summary.recursive {
            return self.should_unroll(quote, site);
        }
        // A small recursive word would otherwise be inlined into itself up to the depth limit.
        let is_needed = self.treatments.get(&site.id) == Some(&Treatment::Inline);
        if repeats > 0 && summary.convention.is_callable() && !is_needed {
            return false;
        }
        self.out.work <= CALLER_WORK
            && summary.work <= CALLEE_WORK
            && summary.size <= self.size_limit(summary, site)
    }

    fn size_limit(&self, summary: &Summary, site: &Site) -> usize {
        let on_stacks = matches!(summary.convention, Convention::Stacks(_));
        let needed = self.treatments.get(&site.id) == Some(&Treatment::Inline)
            || on_stacks && self.known.holds_code();
        match self.cx.settings.goal {
            _ if needed => FULL,
            _ if self.size > FULL => TINY,
            Goal::Size => TINY,
            Goal::Speed if self.loops > 0 => WORTH_IT_IN_A_LOOP,
            Goal::Speed => SMALL,
        }
    }

    fn should_unroll(&self, quote: Addr, site: &Site) -> bool {
        let is_recursive = |open| self.cx.summaries.get(open).is_some_and(|word| word.recursive);
        let becomes_loop = quote == self.open[0] && site.after.is_empty();
        self.unrolling > 0
            && !becomes_loop
            && self.open.iter().filter(|&open| is_recursive(open)).count() <= self.unrolling
    }

    /// Whether a call of `callee` would be neither inlined nor made in registers.
    pub(super) fn leaves_to_interpreter(&self, callee: Value, site: &Site) -> bool {
        let in_registers = |word: &Summary| matches!(word.convention, Convention::Registers(_));
        callee.is(Class::Quote)
            && !self.cx.summaries.get(&callee.addr()).is_some_and(in_registers)
            && !self.should_inline(callee.addr(), site)
    }
}
