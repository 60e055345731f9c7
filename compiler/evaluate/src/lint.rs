//! Warnings about source that may run, but is probably not what was meant.

mod counts;
mod habits;
mod wires;

pub use counts::wrapped_counts;
pub use frothc_syntax::names::{builtin_names, given_names};
pub(crate) use wires::absent_wires;

use froth_runtime::foreign::EntryType;
use frothc_firmware::ForeignWord;
use frothc_syntax::diagnostic::Diagnostic;
use frothc_syntax::lexer::{Lexeme, Token, lex};
use frothc_syntax::source::Source;
use habits::Extent;
use std::collections::BTreeSet;

/// Past this many, more warnings only hide the first.
const MAX_WARNINGS: usize = 20;
/// Longer names get no spelling suggestion, which takes quadratic time.
const LONGEST_SUGGESTED: usize = 64;

/// How many tokens are in view at least. A large file's tokens are never all in memory.
const LOOKAHEAD: usize = 64;
/// With more definitions open than this, the reader has refused the file anyway.
const MOST_OPEN: usize = 256;

/// The warnings about `source`, in source order.
pub fn lint(source: &Source) -> Vec<Diagnostic> {
    lint_knowing(source, &[])
}

/// The same, for a runtime that adds these words.
pub fn lint_knowing(source: &Source, foreign: &[ForeignWord]) -> Vec<Diagnostic> {
    lint_on_board(source, foreign, &[])
}

/// The same, on a board that has words for its pins.
pub(crate) fn lint_on_board(
    source: &Source,
    foreign: &[ForeignWord],
    wires: &[&str],
) -> Vec<Diagnostic> {
    let mut known = builtin_names();
    known.extend(wires);
    let primitives = foreign.iter().filter(|word| word.signature.role != EntryType::Hook);
    known.extend(primitives.map(|word| word.name.as_str()));
    known.extend(given_names(source.text()));
    let unread = Box::new(lex(source.text()).filter(|lexeme| lexeme.token != Token::LineComment));
    let mut linter =
        Linter { source, unread, lexemes: vec![], next: 0, known, open: vec![], warnings: vec![] };
    linter.run();
    linter.warnings.sort_by_key(|warning| warning.span().map(|span| span.start));
    linter.warnings
}

/// Joins the compiler's diagnostics and the lints. Where both are about one place, the lint's
/// advice goes to the compiler's diagnostic.
pub fn merge(mut diagnostics: Vec<Diagnostic>, mut lints: Vec<Diagnostic>) -> Vec<Diagnostic> {
    for diagnostic in &mut diagnostics {
        let Some(span) = diagnostic.span() else { continue };
        let same_place = |lint: &mut Diagnostic| lint.span().is_some_and(|s| s.start == span.start);
        for lint in lints.extract_if(.., same_place) {
            diagnostic.labels.extend(lint.labels.into_iter().skip(1));
            diagnostic.help = lint.help.or(diagnostic.help.take());
        }
    }
    // Errors go last, where the eye is when the output stops.
    lints.append(&mut diagnostics);
    lints.sort_by_key(|diagnostic| (diagnostic.severity, diagnostic.span().map(|span| span.start)));
    lints
}

struct Linter<'a> {
    source: &'a Source,
    unread: Box<dyn Iterator<Item = Lexeme<'a>> + 'a>,
    /// The tokens in view, of which `next` have been taken.
    lexemes: Vec<Lexeme<'a>>,
    next: usize,
    /// Names that are defined, or that have been warned of.
    known: BTreeSet<&'a str>,
    open: Vec<Definition<'a>>,
    warnings: Vec<Diagnostic>,
}

/// A definition whose `;` has not come yet.
struct Definition<'a> {
    colon: Lexeme<'a>,
    inputs: BTreeSet<&'a str>,
    /// The first `:` inside it.
    inner: Option<Lexeme<'a>>,
}

impl<'a> Linter<'a> {
    fn take_if(&mut self, wanted: impl FnOnce(&Lexeme) -> bool) -> Option<Lexeme<'a>> {
        if self.lexemes.len() - self.next <= LOOKAHEAD {
            self.lexemes.drain(..std::mem::take(&mut self.next));
            self.lexemes.extend(self.unread.by_ref().take(2 * LOOKAHEAD));
        }
        let lexeme = self.lexemes.get(self.next).filter(|lexeme| wanted(lexeme))?.clone();
        self.next += 1;
        Some(lexeme)
    }

    fn take_token(&mut self, token: Token) -> Option<Lexeme<'a>> {
        self.take_if(|lexeme| lexeme.token == token)
    }

    fn run(&mut self) {
        while let Some(lexeme) = self.take_if(|_| true) {
            match lexeme.token {
                _ if self.warnings.len() >= MAX_WARNINGS => return,
                _ if self.open.len() > MOST_OPEN => break,
                Token::Colon => self.definition(lexeme),
                Token::Semicolon => _ = self.open.pop(),
                Token::Tick | Token::Profile => {
                    let (name, next) = (self.take_token(Token::Name), self.lexemes.get(self.next));
                    self.warnings
                        .extend(name.and_then(|name| habits::character_literal(&name, next)));
                }
                Token::OpenPattern | Token::OpenContract => {
                    while self.take_if(|lexeme| lexeme.token != Token::Close).is_some() {}
                }
                Token::Name if self.takes_switch(&lexeme) => {}
                Token::Name => self.word(&lexeme),
                _ => {}
            }
        }
        if let Some(Definition { colon, inner, .. }) = self.open.first() {
            let mut warning = Diagnostic::warning("this definition has no `;`")
                .with_label(colon.span.clone(), "it starts here");
            if let Some(inner) = inner {
                warning = warning.with_label(inner.span.clone(), "the next one starts inside it");
            }
            self.warnings.push(warning.with_help("end each definition with `;`"));
        }
    }

    /// Passes the rest of a switch such as `desugar off`, if `word` begins one.
    fn takes_switch(&mut self, word: &Lexeme) -> bool {
        let modes = ["verbose", "step", "desugar", "machine"];
        self.open.is_empty()
            && modes.contains(&word.text.trim_start_matches('#'))
            && self.take_if(|setting| matches!(setting.text, "on" | "off")).is_some()
    }

    fn definition(&mut self, colon: Lexeme<'a>) {
        if let Some(outer) = self.open.last_mut() {
            outer.inner.get_or_insert(colon.clone());
        }
        self.take_token(Token::Name);
        let signature = self.take_token(Token::Comment).map_or("", |comment| comment.text);
        let names = signature.trim_matches(['(', ')']).split_whitespace();
        let inputs = names.take_while(|&name| name != "--").collect();
        self.open.push(Definition { colon, inputs, inner: None });
    }

    fn word(&mut self, word: &Lexeme<'a>) {
        let before = self.source.text()[..word.span.start].trim_end_matches([' ', '\t']);
        let starts_expression =
            self.open.is_empty() && (before.is_empty() || before.ends_with(['\n', ';']));
        let (following, is_known) =
            (&self.lexemes[self.next..], |name: &str| self.known.contains(name));
        if let Some(warning) = habits::misuse(word, starts_expression, following, is_known) {
            self.warnings.push(warning);
        } else if !self.known.contains(word.text)
            && !self.inputs().any(|set| set.contains(word.text))
        {
            self.undefined(word);
        }
    }

    fn inputs(&self) -> impl Iterator<Item = &BTreeSet<&'a str>> {
        self.open.last().into_iter().map(|definition| &definition.inputs)
    }

    fn undefined(&mut self, word: &Lexeme<'a>) {
        let habit = habits::behind(word.text);
        let help =
            match &habit {
                Some(habit) => habit.advice.clone(),
                None => match self.nearest_name(word.text) {
                    Some(name) if name.eq_ignore_ascii_case(word.text) => {
                        format!("did you mean `{name}`? Names are case-sensitive")
                    }
                    Some(name) => format!("did you mean `{name}`?"),
                    None => habits::missing_tick(word, &self.lexemes[self.next..]).unwrap_or_else(
                        || "it must be defined at the prompt before this runs".to_owned(),
                    ),
                },
            };
        let warning = Diagnostic::warning(format!("`{}` is never defined", word.text));
        self.warnings.push(warning.with_label(word.span.clone(), "used here").with_help(help));

        // What belongs to the same habit earns no warning of its own.
        match habit.map_or(Extent::Word, |habit| habit.extent) {
            Extent::Word => _ = self.known.insert(word.text),
            Extent::Name => {
                let name = self.take_token(Token::Name);
                self.known.extend(name.map(|name| name.text));
            }
            Extent::Loop => self.known.extend([word.text, "i", "j", "I", "J"]),
            Extent::Block => {
                let rest = &self.source.text()[word.span.start..];
                let end = word.span.start + rest.find("*/").unwrap_or(0);
                while self.take_if(|next| next.span.start <= end).is_some() {}
            }
            Extent::Line => {
                let rest = self.source.text()[word.span.end..].lines().next().unwrap_or_default();
                let end = word.span.end + rest.len();
                let is_prose =
                    |next: &Lexeme| next.span.start < end && next.token != Token::Semicolon;
                while self.take_if(is_prose).is_some() {}
            }
        }
    }

    fn nearest_name(&self, name: &str) -> Option<&'a str> {
        let lower = Some(name.to_lowercase()).filter(|name| name.len() <= LONGEST_SUGGESTED)?;
        let tolerance = (name.chars().count() / 3).min(3);
        let warned = |candidate: &str| {
            let mut spans = self.warnings.iter().filter_map(Diagnostic::span);
            spans.any(|span| &self.source.text()[span] == candidate)
        };
        (self.known.iter().chain(self.inputs().flatten()))
            .filter(|candidate| candidate.len().abs_diff(name.len()) <= tolerance)
            .map(|&candidate| (strsim::osa_distance(&lower, &candidate.to_lowercase()), candidate))
            .filter(|&(distance, candidate)| distance <= tolerance && !warned(candidate))
            .min()
            .map(|(_, candidate)| candidate)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Each warning as the text that it points at, and its help.
    fn advice(text: &str) -> Vec<(&str, String)> {
        let warnings = lint(&Source::new("test", text)).into_iter();
        warnings.map(|warning| (&text[warning.span().unwrap()], warning.help.unwrap())).collect()
    }

    #[test]
    fn good_source_has_no_warnings() {
        let text = "#profile Named\n: f ( x y -- z ) y x later 2 p[a b] perm ;\n\
            'f k[ number -- any ] sig : later 1 'made set made ; 'f see cr LED_BUILTIN . \"a\"";
        assert_eq!(advice(text), []);
    }

    #[test]
    fn each_slip_gets_one_warning_that_shows_the_froth_way() {
        for (text, place, help) in [
            (": f dpu dpu ;", "dpu", "did you mean `dup`?"),
            (": f ( width -- ) widht ;", "widht", "did you mean `width`?"),
            (": f ( x -- ) ; : g x ;", "x", "at the prompt"),
            ("1 DUP", "DUP", "`dup`? Names are case-sensitive"),
            (": f 9 0 DO I ;", "DO", "times"),
            ("/* one\n two */ 3", "/*", "`( )`"),
            ("speed 5 def", "speed", "`'speed`"),
            ("'A' emit", "A'", "its code"),
            ("led(1, 2)", "led(1,", "arguments go before"),
            ("import \"math\"", "import", "`\"path\" import`"),
            (": a 1", ":", "end each definition"),
            ("variable count count", "variable", "'name 0 def"),
            ("see dup", "see", "'dup see"),
            ("1 // add one to it\n2", "//", "`\\`"),
            ("(add one)", "(add", "space after `(`"),
            (": f \u{201C}hello there\u{201D} ;", "\u{201C}hello", "curly"),
            (": f .\" hi\" ;", ".", "s.emit"),
            (": f dup; ;", "dup;", "space before `;`"),
            ("$FF", "$FF", "0xFF"),
            ("1.5", "1.5", "integers"),
            ("1 2 !=", "!=", "`<>`"),
            (": a 1\n: b 2 ;", ":", "end each definition"),
        ] {
            let found = advice(text);
            assert!(matches!(&found[..], [(p, h)] if *p == place && h.contains(help)), "{found:?}");
        }
    }

    #[test]
    fn a_slip_is_found_wherever_the_view_ends() {
        for padding in 0..4 * LOOKAHEAD {
            let text = "1 ".repeat(padding) + "speed 5 def";
            assert!(matches!(&advice(&text)[..], [("speed", help)] if help.contains("`'speed`")));
        }
    }

    #[test]
    fn a_forth_conditional_is_marked_from_its_if() {
        let found = advice(": f [ 1 ] [ 2 ] if if 1 then ;");
        assert!(matches!(&found[..], [("if", a), ("then", b)] if a == b), "{found:?}");
    }

    #[test]
    fn a_program_may_define_a_forth_word() {
        assert_eq!(advice(": then ; : f [ 1 ] [ 2 ] if then ;"), []);
        assert_eq!(advice(": 1+ 1 + ; 2 1+"), []);
    }

    #[test]
    fn an_error_takes_over_the_advice_for_its_place() {
        let lints = lint(&Source::new("test", "dpu swpa"));
        let merged = merge(vec![Diagnostic::error("undefined").with_label(0..3, "")], lints);
        let shown: Vec<_> = merged.iter().map(|d| (d.is_error(), d.help.as_deref())).collect();
        assert_eq!(
            shown,
            [(false, Some("did you mean `swap`?")), (true, Some("did you mean `dup`?"))]
        );
    }
}
