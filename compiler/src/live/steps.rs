//! The top-level code of a file that needs the device, which a build would run at boot.

use super::fingerprint::Fingerprints;
use super::manifest::Stamp;
use crate::program::{Contents, Program};
use froth_runtime::object::Token;
use froth_runtime::primitive::Primitive;
use froth_runtime::value::{Addr, Class, Value};
use std::collections::BTreeSet;
use std::ops::Range;

pub struct Step {
    pub stamp: Stamp,
    /// Where it is in the source. One that only pushes what the file left on the stack is nowhere.
    pub span: Option<Range<usize>>,
    /// Whether it looks like the main loop, which would never hand the device back.
    pub is_main_loop: bool,
}

pub fn steps(program: &Program) -> Vec<Step> {
    let prints = Fingerprints::new(program);
    let step = |&quote: &Addr| {
        let Some(Contents::Quote(step)) = program.contents(quote) else { return None };
        let is_last = program.boot_script.last() == Some(&quote);
        Some(Step {
            stamp: prints.of(Value::object(Class::Quote, quote)).stamp(),
            span: step.span.clone(),
            is_main_loop: conditions(program, quote)
                .any(|test| is_last || is_always_true(program, test)),
        })
    };
    program.boot_script.iter().filter_map(step).collect()
}

/// For each `while` that a quotation may run, the tokens of its condition, where they are plain to see.
fn conditions(program: &Program, quote: Addr) -> impl Iterator<Item = &[Token]> {
    let (mut pending, mut seen) = (vec![quote], BTreeSet::new());
    while let Some(quote) = pending.pop() {
        if seen.insert(quote) {
            let values = program.tokens(quote).iter().map(|&token| meaning(program, token));
            pending.extend(values.filter(|value| value.is(Class::Quote)).map(Value::addr));
        }
    }
    seen.into_iter().flat_map(move |quote| {
        let tokens = program.tokens(quote);
        let loops =
            (0..tokens.len()).filter(move |&at| tokens[at] == Token::Call(Primitive::While.slot()));
        loops.map(move |at| match at.checked_sub(2).map(|at| tokens[at]) {
            Some(Token::Literal(test)) if test.is(Class::Quote) => program.tokens(test.addr()),
            _ => &[],
        })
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
    matches!(test, &[only] if is_true(meaning(program, only)))
}
