//! What a glance over all of a program's tokens tells.

use froth_runtime::object::Token;
use froth_runtime::primitive::{Effects, Primitive};
use froth_runtime::slot::Flags;
use froth_runtime::value::{Addr, Class, SlotId, Value};
use frothc_evaluate::program::Program;
use rustc_hash::{FxHashMap, FxHashSet};

pub struct Habits {
    /// The slot that each of the program's own words is in.
    pub words: FxHashMap<Addr, SlotId>,
    /// The quotations of the standard library.
    library: FxHashSet<Addr>,
    /// How many tokens call each slot.
    pub calls: FxHashMap<SlotId, usize>,
    pub releases: bool,
    /// Whether no word seems to touch what its callers put on the auxiliary stack.
    pub keeps_aux: bool,
}

impl Habits {
    pub fn of(program: &Program) -> Self {
        let (mut words, mut calls) = (FxHashMap::default(), FxHashMap::default());
        let mut library = FxHashSet::default();
        for id in program.slot_ids() {
            let slot = program.slot(id);
            if slot.value.is(Class::Quote) && slot.flags.intersects(Flags::BUILTIN) {
                library.insert(slot.value.addr());
            } else if slot.value.is(Class::Quote) {
                words.entry(slot.value.addr()).or_insert(id);
            }
        }
        for token in program.objects.keys().flat_map(|&quote| program.tokens(quote)) {
            if let Token::Call(slot) = token {
                *calls.entry(*slot).or_default() += 1;
            }
        }
        let keeps_aux = words.keys().all(|&word| is_balanced(program, word));
        Self {
            words,
            library,
            calls,
            keeps_aux,
            releases: mentions(program, &[Primitive::Release]),
        }
    }

    pub fn is_library(&self, quote: Addr) -> bool {
        self.library.contains(&quote)
    }
}

/// Whether a word's own tokens put on the auxiliary stack all that they take from it.
fn is_balanced(program: &Program, word: Addr) -> bool {
    let [push, pop] = [Primitive::ToAux, Primitive::FromAux].map(|word| Token::Call(word.slot()));
    let step = |depth: usize, token| match token {
        _ if token == push => Some(depth + 1),
        _ if token == pop => depth.checked_sub(1),
        _ => Some(depth),
    };
    program.tokens(word).iter().copied().try_fold(0, step) == Some(0)
}

pub fn may_register_handlers(program: &Program) -> bool {
    mentions(program, &Vec::from_iter(Primitive::having(Effects::SCHEDULES)))
}

fn mentions(program: &Program, words: &[Primitive]) -> bool {
    let is_one =
        |value| words.iter().any(|word| [word.value(), Value::slot(word.slot())].contains(&value));
    let tokens = program.objects.keys().flat_map(|&quote| program.tokens(quote));
    let aliases = program.slots.iter().skip(Primitive::ALL.len());
    tokens.map(|token| token.as_value()).chain(aliases.map(|slot| slot.value)).any(is_one)
}
