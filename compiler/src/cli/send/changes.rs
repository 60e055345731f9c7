//! Works out which expressions of an edited program a device has yet to get.

use crate::lexer::{self, Token};
use froth_runtime::primitive::{Effects, Primitive};
use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;

pub struct Expression {
    pub span: Range<usize>,
    /// Its tokens, so that neither layout nor comments make a difference.
    tokens: String,
    /// The words that it defines.
    pub names: Vec<String>,
    /// The words that it runs or reads when it is evaluated.
    uses: BTreeSet<String>,
    /// The words that its `:` definitions mention, by the name of each.
    bodies: BTreeMap<String, BTreeSet<String>>,
}

impl Expression {
    pub fn all_in(text: &str) -> Vec<Self> {
        lexer::expressions(text).into_iter().map(|span| Self::new(text, span)).collect()
    }

    fn new(text: &str, span: Range<usize>) -> Self {
        let (mut tokens, mut names) = (Vec::new(), Vec::new());
        let (mut depth, mut ticked) = (0_usize, None);
        let (mut uses, mut bodies) = (BTreeSet::new(), BTreeMap::<String, BTreeSet<_>>::new());
        let (mut defining, mut outer) = (None, None);
        for lexeme in lexer::lex(&text[span.clone()]) {
            let is_signature =
                lexeme.token == Token::Comment && tokens.iter().rev().nth(1) == Some(&":");
            let primitive = Primitive::named(lexeme.text);
            match (lexeme.token, tokens.last().copied()) {
                (token, _) if token.is_comment() && !is_signature => continue,
                (Token::Open | Token::OpenPattern | Token::OpenContract | Token::Colon, _) => {
                    depth += 1
                }
                (Token::Close | Token::Semicolon, _) => depth = depth.saturating_sub(1),
                (_, Some(":")) if depth == 1 => {
                    names.push(lexeme.text.to_owned());
                    defining = Some(lexeme.text);
                    bodies.entry(lexeme.text.to_owned()).or_default();
                }
                (_, Some("'")) if depth == 0 => outer = ticked.replace(lexeme.text),
                _ if depth == 0 && primitive.is_some_and(|word| word.has(Effects::ASSIGNS)) => {
                    // In `'a 'b def`, the second is the value.
                    if let ("def", ["'", name, "'", _]) =
                        (lexeme.text, tokens.last_chunk().unwrap_or(&[""; 4]))
                    {
                        ticked = Some(name);
                    }
                    names.extend(ticked.take().or(outer.take()).map(str::to_owned));
                }
                _ if depth == 0
                    && tokens.iter().nth_back(1) == Some(&"'")
                    && primitive.is_some_and(Primitive::uses_up_a_slot) =>
                {
                    uses.extend(ticked.filter(|_| lexeme.text != "every").map(str::to_owned));
                    ticked = outer.take();
                }
                (Token::Name, _) => {
                    let mentions =
                        defining.and_then(|name| bodies.get_mut(name)).unwrap_or(&mut uses);
                    mentions.insert(lexeme.text.to_owned());
                }
                _ => {}
            }
            defining = defining.filter(|_| depth > 0);
            tokens.push(lexeme.text);
        }
        Self { span, tokens: tokens.join(" "), names, uses, bodies }
    }

    /// The words that it uses, and for one that defines something, all that those call.
    fn reach<'a>(
        &'a self,
        bodies: &BTreeMap<&String, &'a BTreeSet<String>>,
    ) -> BTreeSet<&'a String> {
        let (mut reach, mut pending) = (BTreeSet::new(), Vec::from_iter(&self.uses));
        while let Some(name) = pending.pop() {
            if reach.insert(name) && !self.names.is_empty() {
                pending.extend(bodies.get(name).copied().into_iter().flatten());
            }
        }
        reach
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
        let bodies: BTreeMap<_, _> =
            program.iter().flat_map(|expression| &expression.bodies).collect();
        let reaches: Vec<_> = program.iter().map(|expression| expression.reach(&bodies)).collect();
        let is_due = |stale: &BTreeSet<&String>, index: usize| {
            let expression: &Expression = &program[index];
            // Code that only acts is not run again for the sake of a word that it calls.
            let computes = expression.names.len() > expression.bodies.len();
            let mut inputs =
                reaches[index].iter().filter(|name| computes || !bodies.contains_key(*name));
            expression.subjects().any(|subject| stale.contains(subject))
                || inputs.any(|name| stale.contains(name))
        };
        loop {
            let due: Vec<_> = (0..program.len()).filter(|&index| is_due(&stale, index)).collect();
            let known = stale.len();
            stale.extend(due.iter().flat_map(|&index| program[index].subjects()));
            if stale.len() == known {
                return due.into_iter().map(|index| &program[index]).collect();
            }
        }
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
            (
                "'K 3 def\n'L K 2 * def\n'M L def",
                "'K 4 def\n'L K 2 * def\n'M L def",
                "'K 4 def|'L K 2 * def|'M L def",
            ),
            (": k 3 ;\n: j k ;\n'L j def", ": k 4 ;\n: j k ;\n'L j def", ": k 4 ;|'L j def"),
            (
                "'t 2 array def\n7 t 0 a!\n: f t ;",
                "'t 3 array def\n7 t 0 a!\n: f t ;",
                "'t 3 array def|7 t 0 a!",
            ),
            (": a 1 ;\n'b 'a get def", ": a 2 ;\n'b 'a get def", ": a 2 ;|'b 'a get def"),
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
