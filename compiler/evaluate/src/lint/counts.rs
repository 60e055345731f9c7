//! Literals that fit in a cell only as negative numbers, where a count or a time is wanted.

use super::MAX_WARNINGS;
use froth_runtime::duration;
use froth_runtime::primitive::{Operand as Wanted, Primitive};
use froth_runtime::value::Width;
use frothc_syntax::diagnostic::Diagnostic;
use frothc_syntax::lexer::{Lexeme, Token, lex};
use std::collections::{HashMap, HashSet};

/// What a word takes, deepest first, as far as it wants a count or a time.
fn wanted_by(word: &str) -> &'static [Wanted] {
    match Primitive::named(word) {
        Some(primitive) => primitive.operands(),
        None if word == "pwm.setup" => &[Wanted::Count],
        None => &[],
    }
}

/// What the lint needs to know of an operand. A quotation is one operand.
#[derive(Clone)]
enum Operand<'a> {
    /// Written without a sign, here or in the definition of a constant.
    Number(Lexeme<'a>, u64),
    Slot(&'a str),
    Other,
}

/// The warnings about `text`, for cells of this width.
pub fn wrapped_counts(text: &str, width: Width) -> Vec<Diagnostic> {
    let (mut warnings, mut constants, mut redefined) = (vec![], HashMap::new(), HashSet::new());
    // The last two operands, here and outside each open bracket.
    let (mut recent, mut outer) = ([Operand::Other, Operand::Other], Vec::new());
    let mut lexemes = lex(text).filter(|lexeme| !lexeme.token.is_comment());
    while let Some(lexeme) = lexemes.next().filter(|_| warnings.len() < MAX_WARNINGS) {
        let operand = match lexeme.token {
            Token::Open | Token::OpenPattern | Token::OpenContract => {
                outer.push(std::mem::replace(&mut recent, [Operand::Other, Operand::Other]));
                continue;
            }
            Token::Close => {
                recent = outer.pop().unwrap_or(recent);
                Operand::Other
            }
            Token::Colon => {
                redefined.extend(lexemes.next().map(|name| name.text));
                Operand::Other
            }
            Token::Tick => lexemes.next().map_or(Operand::Other, |name| Operand::Slot(name.text)),
            Token::Number => {
                unsigned(lexeme.text).map_or(Operand::Other, |n| Operand::Number(lexeme, n))
            }
            Token::Name if redefined.contains(lexeme.text) => Operand::Other,
            Token::Name => {
                match (lexeme.text, &recent) {
                    ("def", [Operand::Number(_, n), Operand::Slot(name)]) => {
                        constants.insert(*name, *n);
                    }
                    ("def" | "set", [Operand::Slot(name), _] | [_, Operand::Slot(name)]) => {
                        constants.remove(name);
                    }
                    (word, _) => warnings.extend(check(word, &recent, width)),
                }
                constants.get(lexeme.text).map_or(Operand::Other, |&n| Operand::Number(lexeme, n))
            }
            _ => Operand::Other,
        };
        recent.swap(0, 1);
        recent[0] = operand;
    }
    warnings
}

fn unsigned(literal: &str) -> Option<u64> {
    let digits = literal.replace('_', "");
    match digits.split_at_checked(2) {
        Some(("0x", digits)) => u64::from_str_radix(digits, 16).ok(),
        Some(("0b", digits)) => u64::from_str_radix(digits, 2).ok(),
        _ => digits.parse().ok(),
    }
}

/// `recent` has the top of the stack first.
fn check(word: &str, recent: &[Operand; 2], width: Width) -> Option<Diagnostic> {
    let range = 1_u64 << width.bits();
    let (most, operand) =
        wanted_by(word).iter().rev().zip(recent).find_map(|(wanted, operand)| match wanted {
            Wanted::Count => Some((range / 2 - 1, operand)),
            Wanted::Time => Some((duration::longest(width) as u64, operand)),
            Wanted::Any | Wanted::Code | Wanted::Of(_) => None,
        })?;
    let Operand::Number(place, number) = operand else { return None };
    // One that does not fit at all is the reader's to refuse.
    (most + 1..range).contains(number).then(|| {
        let message = format!("{number} is -{} in a {}-bit cell", range - number, width.bits());
        Diagnostic::warning(message)
            .with_label(place.span.clone(), format!("`{word}` gets a negative number"))
            .with_help(format!("`{word}` takes at most {most} on this target"))
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    fn places(text: &str, width: Width) -> Vec<&str> {
        wrapped_counts(text, width).iter().map(|warning| &text[warning.span().unwrap()]).collect()
    }

    #[test]
    fn a_count_that_wraps_is_marked() {
        for (text, place) in [
            (": f 40000 [ 1 [ 2 ] drop ] times ;", "40000"),
            ("0x8000 'step times", "0x8000"),
            ("61_441 ms", "61_441"),
            ("[ 65535 ( long ) us ]", "65535"),
            ("62000 'tick every", "62000"),
            ("'N 50000 def : f N buffer ;", "N"),
        ] {
            assert_eq!(places(text, Width::Bits16), [place]);
            assert_eq!(places(text, Width::Bits32), [""; 0]);
        }
        assert_eq!(places("3000000000 ms", Width::Bits32), ["3000000000"]);
    }

    #[test]
    fn what_means_what_it_says_is_not() {
        let text = "61440 ms 60000 [ ] every 32767 [ ] times -1 ms 0xFFFF and 40000 2 / [ ] times
            'n 65000 def 5 'n set n ms 70000 ms : us drop ; 65000 us";
        assert_eq!(places(text, Width::Bits16), [""; 0]);
    }
}
