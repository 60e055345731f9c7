//! What people write out of habit from Forth and other languages, and the Froth way to say it.

use frothc_syntax::diagnostic::Diagnostic;
use frothc_syntax::lexer::{Lexeme, Token};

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
    /// The word, and the index words of Forth's loops.
    Loop,
    /// The rest of the line.
    Line,
    /// All up to `*/`.
    Block,
}

const BRANCHES: &str = "branches are quotations: `flag [ yes ] [ no ] if`, or `flag [ yes ] when`";
const COMMENTS: &str = "a comment starts with `\\`, or stands in `( )`";
const CHARACTERS: &str = "a character is its code: `65`, or `\"A\" 0 s@`";

/// Foreign words, in lower case and separated by spaces, with the advice for each group.
const IDIOMS: &[(&str, Extent, &str)] = &[
    ("else then endif", Extent::Word, BRANCHES),
    (
        "case of endof endcase",
        Extent::Word,
        "nest conditions: `dup 1 = [ one ] [ dup 2 = [ two ] [ other ] if ] if`",
    ),
    (
        "do ?do loop +loop for next leave",
        Extent::Loop,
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
    ("char", Extent::Word, CHARACTERS),
    ("// # #!", Extent::Line, COMMENTS),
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
    } else if word.starts_with("//") {
        habit(Extent::Line, COMMENTS)
    } else if word.starts_with("/*") {
        habit(Extent::Block, COMMENTS)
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
    } else if word.contains('(') {
        habit(Extent::Line, "arguments go before the word, with no brackets: `1 2 f`")
    } else if word.ends_with(',') {
        habit(Extent::Word, "only spaces separate values")
    } else if word.contains('.') && word.parse::<f64>().is_ok() {
        habit(Extent::Word, "all numbers are integers: scale fractions, as in `1500` for 1.5")
    } else {
        None
    }
}

/// Advice for an undefined word that is about to be defined or set, and so lacks its tick.
pub fn missing_tick(word: &Lexeme, following: &[Lexeme]) -> Option<String> {
    let mut soon = following.iter().take(2);
    soon.any(|next| matches!(next.text, "def" | "set"))
        .then(|| format!("to define or set it, name its slot with a tick: `'{}`", word.text))
}

/// A slot whose name is a character in quotes, as in `'A'`.
pub fn character_literal(name: &Lexeme, next: Option<&Lexeme>) -> Option<Diagnostic> {
    let is_used_as_number = next.is_some_and(|next| matches!(next.text, "emit" | "=" | "-" | "+"));
    (name.text.chars().count() == 2 && name.text.ends_with('\'') && is_used_as_number).then(|| {
        let warning = Diagnostic::warning(format!("`'{}` is a slot, not a character", name.text));
        warning.with_label(name.span.clone(), "used here").with_help(CHARACTERS)
    })
}

/// A word that may exist, used as Forth would use it. `is_known` tells whether a name is defined.
pub fn misuse(
    word: &Lexeme,
    starts_expression: bool,
    following: &[Lexeme],
    is_known: impl Fn(&str) -> bool,
) -> Option<Diagnostic> {
    /// How many tokens after an `if` are searched for its `then`.
    const LONGEST_BRANCH: usize = 50;
    let next = following.first()?;
    let gap = next.span.start - word.span.end;
    let has_then = || {
        let mut branch = following.iter().take(LONGEST_BRANCH).map(|next| next.text);
        let is_then = |name: &str| behind(name).is_some_and(|habit| habit.advice == BRANCHES);
        let end = branch.find(|&name| {
            matches!(name, ";" | ":" | "]" | "if") || !is_known(name) && is_then(name)
        });
        end.is_some_and(is_then)
    };
    let (message, help) = match (word.text, next.token) {
        ("." | "s" | "S", Token::String) if gap == 0 && next.text.starts_with("\" ") => (
            format!("Froth has no `{}\"`", word.text),
            "a string is `\"text\"`, and `\"text\" s.emit` prints it".to_owned(),
        ),
        ("see", Token::Name) if gap == 1 && starts_expression => {
            ("`see` takes a slot from the stack".to_owned(), format!("write `'{} see`", next.text))
        }
        ("if" | "IF", _) if has_then() => {
            ("`if` follows its branches".to_owned(), BRANCHES.to_owned())
        }
        _ => return None,
    };
    Some(Diagnostic::warning(message).with_label(word.span.clone(), "used here").with_help(help))
}
