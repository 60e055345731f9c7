//! What people write out of habit from Forth and other languages, and the Froth way to say it.

use crate::diagnostic::Diagnostic;
use crate::lexer::{Lexeme, Token};

pub struct Habit {
    pub advice: String,
    pub extent: Extent,
}

/// How much source a habit accounts for.
#[derive(Clone, Copy)]
pub enum Extent {
    Word,
    /// The word, and the name that it would define.
    Name,
    /// The rest of the line.
    Line,
}

/// Foreign words, in lower case and separated by spaces, with the advice for each group.
const IDIOMS: &[(&str, Extent, &str)] = &[
    (
        "else then endif",
        Extent::Word,
        "branches are quotations: `flag [ yes ] [ no ] if`, or `flag [ yes ] when`",
    ),
    (
        "case of endof endcase",
        Extent::Word,
        "nest conditions: `dup 1 = [ one ] [ dup 2 = [ two ] [ other ] if ] if`",
    ),
    (
        "do ?do loop +loop for next leave",
        Extent::Word,
        "count with `10 [ body ] times`, or with an index: `0 10 [ dup body 1 + ] times drop`",
    ),
    ("begin until again repeat", Extent::Word, "loop with `[ condition ] [ body ] while`"),
    (
        "variable var let",
        Extent::Name,
        "a slot is a variable: make it with `'name 0 def`, read it with `name`, write it with `5 'name set`",
    ),
    ("constant value const", Extent::Name, "name a value with `'name 5 def`"),
    ("to", Extent::Word, "write a variable with `5 'name set`"),
    ("+!", Extent::Word, "add to a variable with `name 1 + 'name set`"),
    ("create", Extent::Name, "reserve memory with `'name 16 buffer def` or `'name 16 array def`"),
    ("allot cells", Extent::Word, "reserve memory with `16 buffer` or `16 array`"),
    (
        "import include require needs use #include",
        Extent::Line,
        "load a file with `\"path\" import`, outside any definition",
    ),
    ("recurse", Extent::Word, "a word calls itself by its name"),
    ("exit return", Extent::Word, "there is no early return: put the rest in a branch of `if`"),
    (
        "pick roll",
        Extent::Word,
        "reach deeper with `perm`, or name the inputs: `: f ( a b c -- d ) a c + ;`",
    ),
    ("{ }", Extent::Word, "code is quoted with `[ ]`, and inputs are named in the signature"),
    ("// /* # #! ;;", Extent::Line, "a comment starts with `\\`, or stands in `( )`"),
];

/// Foreign words that have a plain translation.
const TRANSLATIONS: &[(&str, &str)] = &[
    ("==", "="),
    ("!=", "<>"),
    ("&& &", "and"),
    ("|| |", "or"),
    ("^", "xor"),
    ("~", "invert"),
    ("<<", "lshift"),
    (">>", "rshift"),
    ("%", "mod"),
    ("1+ ++", "1 +"),
    ("1- --", "1 -"),
    ("2*", "1 lshift"),
    ("2/", "1 arshift"),
    ("0<", "0 <"),
    ("0>", "0 >"),
    ("0<>", "0 <>"),
    ("execute", "call"),
    ("type", "s.emit"),
    ("print", "."),
    ("delay sleep", "ms"),
];

/// The habit that explains an undefined word.
pub fn behind(word: &str) -> Option<Habit> {
    let lower = word.to_lowercase();
    let lists = |words: &str| words.split(' ').any(|listed| listed == lower);
    let habit = |extent, advice: &str| Some(Habit { advice: advice.to_owned(), extent });
    if let Some(&(_, extent, advice)) = IDIOMS.iter().find(|(words, ..)| lists(words)) {
        return habit(extent, advice);
    }
    if let Some((_, froth)) = TRANSLATIONS.iter().find(|(words, _)| lists(words)) {
        return habit(Extent::Word, &format!("Froth writes this as `{froth}`"));
    }

    let hex = lower.strip_prefix('$').or(lower.strip_prefix("0x")).filter(|digits| {
        !digits.is_empty() && digits.chars().all(|digit| digit.is_ascii_hexdigit())
    });
    if let Some(digits) = hex {
        habit(Extent::Word, &format!("write hexadecimal as `0x{}`", digits.to_uppercase()))
    } else if word.starts_with("//") || word.starts_with("/*") {
        behind("//")
    } else if word.contains(['\u{201C}', '\u{201D}', '\u{201E}']) {
        habit(Extent::Line, "these are curly quotes; a string needs straight ones: `\"`")
    } else if word.starts_with(['\u{2018}', '\u{2019}', '`', '\u{B4}']) {
        habit(Extent::Word, "this is a curly quote or an accent; a slot needs a straight `'`")
    } else if word.contains(['\u{2013}', '\u{2014}', '\u{2212}']) {
        habit(Extent::Word, "this is a typographic dash; write `-`")
    } else if word.starts_with('(') {
        habit(Extent::Line, "a comment needs a space after `(`")
    } else if word.starts_with(':') {
        habit(Extent::Word, "a definition needs a space after `:`")
    } else if word.ends_with(';') {
        habit(Extent::Word, "put a space before `;`")
    } else if word.contains('.') && word.parse::<f64>().is_ok() {
        habit(Extent::Word, "all numbers are integers: scale fractions, as in `1500` for 1.5")
    } else {
        None
    }
}

/// A word that may exist, used as Forth would use it.
pub fn misuse(word: &Lexeme, starts_expression: bool, next: Option<&Lexeme>) -> Option<Diagnostic> {
    let next = next?;
    let gap = next.span.start - word.span.end;
    let (message, help) = match (word.text, next.token) {
        ("." | "s" | "S", Token::String) if gap == 0 && next.text.starts_with("\" ") => (
            format!("Froth has no `{}\"`", word.text),
            "a string is `\"text\"`, and `\"text\" s.emit` prints it".to_owned(),
        ),
        ("see", Token::Name) if gap == 1 && starts_expression => {
            ("`see` takes a slot from the stack".to_owned(), format!("write `'{} see`", next.text))
        }
        _ => return None,
    };
    Some(Diagnostic::warning(message).with_label(word.span.clone(), "used here").with_help(help))
}
