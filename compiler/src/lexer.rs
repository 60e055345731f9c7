//! Splits source text into tokens with spans, for lints and tools.
//!
//! The runtime's reader decides what a program means. A property test holds this lexer to it.

use logos::Logos;
use std::ops::Range;

#[derive(Logos, Clone, Copy, Debug, PartialEq, Eq)]
#[logos(skip r"[\x00- ]+")]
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
    #[token("'")]
    Tick,
    #[regex(r"-?([0-9]+|0x[0-9a-fA-F]+|0b[01]+)", priority = 3)]
    Number,
    #[regex(r#"[^\x00- \[\]"'][^\x00- \[\]"]*"#)]
    Name,
    #[regex(r#""([^"\\]|\\(?s:.))*""#)]
    String,
    #[regex(r#""([^"\\]|\\(?s:.))*\\?"#)]
    UnclosedString,
    /// `( ... )`, which is also how a signature is written.
    #[token("(", comment, priority = 3)]
    Comment,
    UnclosedComment,
    #[token("\\", line_comment, priority = 3)]
    LineComment,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Lexeme<'a> {
    pub token: Token,
    pub span: Range<usize>,
    pub text: &'a str,
}

impl Token {
    pub fn is_string(self) -> bool {
        matches!(self, Self::String | Self::UnclosedString)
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
