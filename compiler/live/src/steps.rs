//! The top-level code of a file that needs the device, which a build would run at boot.

use super::fingerprint::Fingerprints;
use super::manifest::Stamp;
use froth_runtime::object::Token;
use froth_runtime::primitive::Primitive;
use froth_runtime::value::{Addr, Class, SlotId, Value};
use frothc_evaluate::evaluator::assignment::{Assignment, assignments, literal};
use frothc_evaluate::evaluator::witness::whole_step;
use frothc_evaluate::program::{Contents, Program};
use std::collections::BTreeSet;
use std::ops::Range;

pub struct Step {
    pub stamp: Stamp,
    /// Where it is in the source. One that only pushes what the file left on the stack is nowhere.
    pub span: Option<Range<usize>>,
    /// Whether it looks like the main loop, which would never hand the device back.
    pub is_main_loop: bool,
    /// Whether it has a loop that only an error can end.
    pub is_endless: bool,
    /// The slots that it gives something other than a literal quotation.
    pub defines: Vec<SlotId>,
    /// The slots that its own text reads or calls.
    pub uses: Vec<SlotId>,
}

pub fn steps(program: &Program) -> Vec<Step> {
    let prints = Fingerprints::new(program);
    let step = |&quote: &Addr| {
        let Some(Contents::Quote(step)) = program.contents(quote) else { return None };
        let is_last = program.boot_script.last() == Some(&quote);
        let tokens = whole_step(program, quote);
        let is_word = |found: &Assignment| {
            found.producer().is_some_and(|at| literal(tokens.get(at), Class::Quote).is_some())
        };
        let given = assignments(&tokens)
            .into_iter()
            .filter(|found| found.gives_value(&tokens) && !is_word(found));
        let called = tokens
            .iter()
            .filter_map(|&token| if let Token::Call(slot) = token { Some(slot) } else { None });
        Some(Step {
            defines: given.map(|found| found.slot).collect(),
            uses: called.collect(),
            is_endless: is_endless(program, quote),
            stamp: prints.of(Value::object(Class::Quote, quote)).stamp(),
            span: step.span.clone(),
            is_main_loop: conditions(program, quote)
                .any(|test| is_last || is_always_true(program, test)),
        })
    };
    program.boot_script.iter().filter_map(step).collect()
}

pub fn is_endless(program: &Program, quote: Addr) -> bool {
    conditions(program, quote).any(|test| is_always_true(program, test))
}

/// For each `while` that a quotation may run, the tokens of its condition, where they are plain to see.
fn conditions(program: &Program, quote: Addr) -> impl Iterator<Item = &[Token]> {
    let (mut pending, mut seen) = (vec![quote], BTreeSet::new());
    while let Some(quote) = pending.pop() {
        if seen.insert(quote) {
            // The body of a definition does not run where it stands.
            let mut tokens = whole_step(program, quote);
            let bodies = assignments(&tokens).into_iter().filter_map(Assignment::producer);
            let bodies: Vec<_> = bodies.filter(|_| program.boot_script.contains(&quote)).collect();
            let mut index = 0..;
            tokens.retain(|token| {
                !bodies.contains(&index.next().unwrap_or(0)) || matches!(token, Token::Call(_))
            });
            let values = tokens.into_iter().map(|token| meaning(program, token));
            pending.extend(values.filter(|value| value.is(Class::Quote)).map(Value::addr));
        }
    }
    seen.into_iter().flat_map(move |quote| {
        let tokens = whole_step(program, quote);
        let loops =
            (0..tokens.len()).filter(|&at| tokens[at] == Token::Call(Primitive::While.slot()));
        let test = |at: usize| literal(tokens.get(at.checked_sub(2)?), Class::Quote);
        Vec::from_iter(loops.map(|at| test(at).map_or(&[][..], |test| program.tokens(test.addr()))))
    })
}

fn meaning(program: &Program, token: Token) -> Value {
    match token {
        Token::Literal(value) => value,
        Token::Call(slot) => program.slot(slot).value,
    }
}

fn is_always_true(program: &Program, test: &[Token]) -> bool {
    let is_true = |value: Value| value.is(Class::Number) && value.bits != 0;
    match *test {
        [only] => is_true(meaning(program, only)),
        [.., Token::Literal(last)] => is_true(last),
        _ => false,
    }
}

/// The source that starts the program's main loop, and whether only an error can end that.
pub fn main_loop<'a>(text: &'a str, program: &Program) -> Option<(&'a str, bool)> {
    let autorun = program.find("autorun").map(|slot| program.slot(slot).value);
    let last = steps(program).pop().and_then(|step| Some((&text[step.span?], step.is_endless)));
    match autorun
        .filter(|word| word.is(Class::Quote) && last.is_none_or(|(_, is_endless)| !is_endless))
    {
        Some(word) => Some(("autorun", is_endless(program, word.addr()))),
        None => last,
    }
}
