//! Errors for the words of an LED or a button that the board does not have.

use crate::Platform;
use frothc_syntax::diagnostic::Diagnostic;
use frothc_syntax::lexer::{Token, lex};
use frothc_targets::board::Wire;
use std::ops::Range;

/// One error for each such word that the program uses and does not define.
pub fn absent_wires(text: &str, platform: &Platform) -> Vec<Diagnostic> {
    let errors = platform.wires().filter_map(|(word, wire)| {
        let Wire::Absent(reason) = wire else { return None };
        let span = use_without_definition(text, word)?;
        let reason = reason.as_ref().map_or(String::new(), |reason| format!(": {reason}"));
        let error = Diagnostic::error(format!("{} has no `{word}`{reason}", platform.name));
        let help = format!("wire one to a free pin, and name that first, as in `'{word} 2 def`");
        Some(error.with_label(span, "used here").with_help(help))
    });
    errors.collect()
}

fn use_without_definition(text: &str, word: &str) -> Option<Range<usize>> {
    let mut lexemes = lex(text).filter(|lexeme| lexeme.token != Token::LineComment).peekable();
    let (mut first_use, mut before, mut is_input) = (None, [Token::Name; 2], false);
    while let Some(lexeme) = lexemes.next() {
        match (before, lexeme.token) {
            ([Token::Colon, _], Token::Comment) => {
                let names = lexeme.text.trim_matches(['(', ')']).split_whitespace();
                is_input = names.take_while(|&name| name != "--").any(|name| name == word);
            }
            (_, Token::Semicolon) => is_input = false,
            ([_, previous], Token::Name) if lexeme.text == word && !is_input => {
                let is_read =
                    lexemes.peek().is_some_and(|next| matches!(next.text, "get" | "call"));
                if previous == Token::Colon || previous == Token::Tick && !is_read {
                    return None;
                }
                first_use.get_or_insert(lexeme.span);
            }
            _ => {}
        }
        before = [before[1], lexeme.token];
    }
    first_use
}

#[test]
fn only_a_use_that_nothing_defines_counts() {
    let found = |text| use_without_definition(text, "LED").map(|span| span.start);
    assert_eq!(found(": on LED 1 gpio.write ; LED"), Some(5));
    assert_eq!(found("'LED get"), Some(1));
    assert_eq!(found(": on ( LED -- ) LED ; LED"), Some(22));
    for text in
        ["[ LED ] 'LED 3 def", ": LED 3 ; LED", "\"LED\" ( LED ) \\ LED", ": f ( LED -- ) LED ;"]
    {
        assert_eq!(found(text), None, "{text}");
    }
}
