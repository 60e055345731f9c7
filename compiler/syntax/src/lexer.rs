//! Splits source text into tokens with spans, for lints and tools.
//!
//! The runtime's reader decides what a program means. A property test holds this lexer to it.

use froth_runtime::error::Reason;
use froth_runtime::reader::Lexeme as Read;
use logos::Logos;
use std::ops::Range;

#[derive(Logos, Clone, Copy, Debug, PartialEq, Eq)]
#[logos(skip r"[ \t\r\n\u{A0}]+")]
pub enum Token {
    #[token("[")]
    Open,
    #[token("p[")]
    OpenPattern,
    #[token("k[")]
    OpenContract,
    #[token("]")]
    Close,
    #[token(":", priority = 3)]
    Colon,
    #[token(";", priority = 3)]
    Semicolon,
    #[token("#profile")]
    Profile,
    #[token("'")]
    Tick,
    #[regex(r"-?([0-9](_?[0-9])*|0x[0-9a-fA-F](_?[0-9a-fA-F])*|0b[01](_?[01])*)", priority = 3)]
    Number,
    #[regex(r#"[^ \t\r\n\u{A0}\[\]"'\\][^ \t\r\n\u{A0}\[\]"]*"#)]
    Name,
    #[regex(r#""([^"\\]|\\(?s:.))*""#)]
    String,
    #[regex(r#""([^"\\]|\\(?s:.))*\\?"#)]
    UnclosedString,
    /// `( ... )`, which is also how a signature is written.
    #[token("(", comment, priority = 3)]
    Comment,
    UnclosedComment,
    #[token("\\", line_comment)]
    LineComment,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Lexeme<'a> {
    pub token: Token,
    pub span: Range<usize>,
    pub text: &'a str,
}

impl Token {
    /// What this lexer must give where the reader gives `read`.
    pub fn of_read(read: Read) -> Option<Self> {
        Some(match read {
            Read::Newline => return None,
            Read::Number(_) | Read::Bad(Reason::NumberRange) => Self::Number,
            Read::Word => Self::Name,
            Read::Tick => Self::Tick,
            Read::String | Read::Bad(Reason::BadEscape) => Self::String,
            Read::Open => Self::Open,
            Read::PatternOpen => Self::OpenPattern,
            Read::ContractOpen => Self::OpenContract,
            Read::Close => Self::Close,
            Read::Colon => Self::Colon,
            Read::Semicolon => Self::Semicolon,
            Read::Comment => Self::Comment,
            Read::Profile => Self::Profile,
            Read::Bad(Reason::UnclosedString) => Self::UnclosedString,
            Read::Bad(Reason::UnclosedComment) => Self::UnclosedComment,
            Read::Bad(_) => return None,
        })
    }

    pub fn is_string(self) -> bool {
        matches!(self, Self::String | Self::UnclosedString)
    }

    pub fn is_comment(self) -> bool {
        matches!(self, Self::Comment | Self::UnclosedComment | Self::LineComment)
    }
}

pub fn lex(text: &str) -> impl Iterator<Item = Lexeme<'_>> {
    Token::lexer(text).spanned().map(|(token, span)| Lexeme {
        // The patterns cover every character.
        token: token.unwrap_or(Token::Name),
        text: &text[span.clone()],
        span,
    })
}

fn comment(lexer: &mut logos::Lexer<Token>) -> Token {
    let rest = lexer.remainder();
    let mut depth = 1usize;
    for (at, bracket) in rest.match_indices(['(', ')']) {
        depth = if bracket == "(" { depth + 1 } else { depth - 1 };
        if depth == 0 {
            lexer.bump(at + 1);
            return Token::Comment;
        }
    }
    lexer.bump(rest.len());
    Token::UnclosedComment
}

fn line_comment(lexer: &mut logos::Lexer<Token>) {
    let rest = lexer.remainder();
    lexer.bump(rest.find('\n').unwrap_or(rest.len()));
}

/// The complete expressions in `text`, as the prompt would take them: each ends at the first line
/// end where nothing is open. Comments before and after an expression are left out.
pub fn expressions(text: &str) -> Vec<Range<usize>> {
    let mut expressions: Vec<Range<usize>> = Vec::new();
    let (mut depth, mut wants_name) = (0_usize, false);
    let (mut line_ended, mut previous_end) = (true, 0);
    for Lexeme { token, span, .. } in lex(text) {
        line_ended |= depth == 0 && !wants_name && text[previous_end..span.start].contains('\n');
        previous_end = span.end;
        match token {
            Token::Comment | Token::LineComment => continue,
            Token::Open | Token::OpenPattern | Token::OpenContract | Token::Colon => depth += 1,
            Token::Close | Token::Semicolon => depth = depth.saturating_sub(1),
            _ => {}
        }
        wants_name = matches!(token, Token::Tick | Token::Profile);
        match expressions.last_mut() {
            Some(current) if !line_ended => current.end = span.end,
            _ => expressions.push(span),
        }
        line_ended = false;
    }
    expressions
}

#[cfg(test)]
mod tests {
    use super::*;
    use froth_runtime::reader;
    use froth_runtime::value::Width;
    use proptest::prelude::*;

    proptest! {
        #![proptest_config(ProptestConfig::with_cases(3000))]
        #[test]
        fn agrees_with_the_reader(
            text in r#"([ \t\r\n\u{A0}]|[\[\]()'":;\\_pkaF019é\x00\x0C-]|0x|0b|#profile| \( ){0,24}"#,
        ) {
            let ours = lex(&text).filter(|lexeme| lexeme.token != Token::LineComment);
            let ours: Vec<_> = ours.map(|lexeme| (lexeme.token, lexeme.span)).collect();
            let theirs: Vec<_> = reader::Lexer::new(text.as_bytes(), Width::Bits32)
                .filter_map(|(read, span)| Some((Token::of_read(read)?, span.start..span.end)))
                .collect();
            prop_assert_eq!(ours, theirs);
        }
    }

    #[test]
    fn an_expression_ends_at_a_line_end_with_nothing_open() {
        let text = "\\ note\n: a\n [ 1 ] ; 2 \\ more\n\n\"x\ny\" ( z\n) 3\n[ 4";
        let found: Vec<_> = expressions(text).into_iter().map(|span| &text[span]).collect();
        assert_eq!(found, [": a\n [ 1 ] ; 2", "\"x\ny\" ( z\n) 3", "[ 4"]);
    }
}
