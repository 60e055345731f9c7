//! Finds the token that asks more of a program's chip than it has.

use super::trim::Reach;
use froth_runtime::object::Token;
use froth_runtime::slot::Flags;
use froth_runtime::value::{Addr, Class, SlotId, Value};
use frothc_codegen::Dynamic;
use frothc_evaluate::program::Program;
use frothc_syntax::diagnostic::Diagnostic;
use frothc_syntax::lexer;
use frothc_syntax::source::Source;
use std::ops::Range;

/// Where `word` is called in what `from` reaches, or failing that a library word that calls it.
pub fn find_call(
    source: &Source,
    program: &Program,
    from: &[Addr],
    word: SlotId,
) -> Option<Range<usize>> {
    let others =
        Reach::of(program, from.iter().map(|&quote| Value::object(Class::Quote, quote))).objects;
    let find = |is_wanted: &dyn Fn(SlotId) -> bool| {
        from.iter().chain(&others).find_map(|&quote| {
            let callee = program.tokens(quote).iter().find_map(|&token| match token {
                Token::Call(slot) => is_wanted(slot).then_some(slot),
                Token::Literal(_) => None,
            })?;
            let span = program.span(quote)?;
            let mut lexemes = lexer::lex(&source.text()[span.clone()]);
            let found = lexemes.find(|lexeme| lexeme.text == program.slot(callee).name)?.span;
            Some(span.start + found.start..span.start + found.end)
        })
    };
    let leads_to_it = |slot| {
        program.slot(slot).flags.intersects(Flags::BUILTIN)
            && Reach::of(program, [Value::slot(slot)]).slots.contains(&word)
    };
    find(&|slot| slot == word).or_else(|| find(&leads_to_it))
}

/// The token that keeps a program from being static, or failing that its definition.
pub fn locate(source: &Source, program: &Program, cause: &Dynamic) -> Option<Range<usize>> {
    let call = cause.word.and_then(|word| find_call(source, program, &[cause.quote], word));
    call.or_else(|| program.span(cause.quote))
}

pub fn needs_interpreter(
    source: &Source,
    program: &Program,
    target: &str,
    cause: &Dynamic,
) -> Diagnostic {
    let error = Diagnostic::error(format!("this needs the interpreter, and {target} has no room for one"))
        .with_help("there, every word must have a fixed stack effect, and every quotation must be known where it is called");
    match locate(source, program, cause) {
        Some(span) => error.with_label(span, cause.reason),
        None => Diagnostic { message: format!("{}: {}", error.message, cause.reason), ..error },
    }
}
