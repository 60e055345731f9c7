//! Works out which expressions of an edited program a device has yet to get.

use crate::lexer::{self, Token};
use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;

pub struct Expression {
    pub span: Range<usize>,
    /// Its tokens, so that neither layout nor comments make a difference.
    tokens: String,
    /// The words that it defines.
    pub names: Vec<String>,
}

impl Expression {
    pub fn all_in(text: &str) -> Vec<Self> {
        lexer::expressions(text).into_iter().map(|span| Self::new(text, span)).collect()
    }

    fn new(text: &str, span: Range<usize>) -> Self {
        let (mut tokens, mut names) = (Vec::new(), Vec::new());
        let (mut depth, mut ticked) = (0_usize, None);
        for lexeme in lexer::lex(&text[span.clone()]) {
            let is_signature =
                lexeme.token == Token::Comment && tokens.iter().rev().nth(1) == Some(&":");
            match (lexeme.token, tokens.last().copied()) {
                (token, _) if token.is_comment() && !is_signature => continue,
                (Token::Open | Token::OpenPattern | Token::OpenContract | Token::Colon, _) => {
                    depth += 1
                }
                (Token::Close | Token::Semicolon, _) => depth = depth.saturating_sub(1),
                (_, Some(":")) if depth == 1 => names.push(lexeme.text.to_owned()),
                (_, Some("'")) if depth == 0 => _ = ticked.get_or_insert(lexeme.text),
                _ if depth == 0 && matches!(lexeme.text, "def" | "set" | "sig" | "arity!") => {
                    names.extend(ticked.take().map(str::to_owned));
                }
                _ => {}
            }
            tokens.push(lexeme.text);
        }
        Self { span, tokens: tokens.join(" "), names }
    }

    /// What it is a version of: the words that it defines, or else only itself.
    fn subjects(&self) -> impl Iterator<Item = &String> {
        self.names.iter().chain(self.names.is_empty().then_some(&self.tokens))
    }
}

/// What a device has evaluated: for each subject, the expressions about it, in order.
#[derive(Default)]
pub struct Sent(BTreeMap<String, Vec<String>>);

impl Sent {
    fn of(program: &[Expression]) -> Self {
        let mut sent = Self::default();
        for expression in program {
            for subject in expression.subjects() {
                sent.0.entry(subject.clone()).or_default().push(expression.tokens.clone());
            }
        }
        sent
    }

    /// The expressions that bring the device up to date, in order. All that define one word go
    /// together, so that the last still wins.
    pub fn changes<'a>(&self, program: &'a [Expression]) -> Vec<&'a Expression> {
        let wanted = Self::of(program).0;
        let mut stale: BTreeSet<_> =
            wanted.keys().filter(|&subject| self.0.get(subject) != wanted.get(subject)).collect();
        let is_due = |expression: &&'a Expression| {
            let due = expression.subjects().any(|subject| stale.contains(subject));
            stale.extend(expression.subjects().filter(|_| due));
            due
        };
        program.iter().filter(is_due).collect()
    }

    /// Notes that the device has all of `program` but the changes in `missing`.
    pub fn update(&mut self, program: &[Expression], missing: &[&Expression]) {
        *self = Self::of(program);
        for subject in missing.iter().flat_map(|expression| expression.subjects()) {
            self.0.remove(subject);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_what_would_make_a_difference_is_sent_again() {
        for (old, new, expected) in [
            (": a 1 ;\n: b 2 ;\nb .", ": a\n  1 ( one ) ; \\ note\n: b 3 ;\nb .", ": b 3 ;"),
            (": f ( x y -- z ) x ;", ": f ( y x -- z ) x ;", ": f ( y x -- z ) x ;"),
            ("'n 1 def\n: f 2 'n set ;", "'n 5 def\n: f 2 'n set ;", "'n 5 def"),
            (": a 1 ;\n: a 2 ;", ": a 0 ;\n: a 2 ;", ": a 0 ;|: a 2 ;"),
            (": a 1 ;\n: a 2 ;", ": a 1 ;", ": a 1 ;"),
            (": a 1 ; : b 1 ;\n: b 2 ;", ": a 1 ; : b 1 ;\n: b 2 ;\na .", "a ."),
        ] {
            let (sent, program) = (Sent::of(&Expression::all_in(old)), Expression::all_in(new));
            let changes =
                sent.changes(&program).into_iter().map(|change| &new[change.span.clone()]);
            assert_eq!(changes.collect::<Vec<_>>().join("|"), expected);
        }
    }

    #[test]
    fn what_failed_is_sent_again() {
        let program = Expression::all_in(": a 1 ;\n: b 2 ;");
        let mut sent = Sent::default();
        sent.update(&program, &[&program[1]]);
        assert!(matches!(sent.changes(&program)[..], [change] if change.names == ["b"]));
    }
}
