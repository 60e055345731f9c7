//! A source file as people save it, decoded once to UTF-8 with LF line ends.

mod import;
mod library;

use crate::diagnostic::Diagnostic;
use crate::lexer;
use std::fmt;
use std::fs::File;
use std::io::{self, Read};
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::Arc;

/// The largest file that is read.
pub const MAX_BYTES: usize = 16 << 20;
/// How many places with undecodable bytes are reported.
const MAX_FLAWS: usize = 10;

/// The text of one file, or of a program with its imports spliced in.
#[derive(Clone, Debug)]
pub struct Source {
    name: String,
    text: String,
    line_starts: Vec<usize>,
    flaws: Vec<Diagnostic>,
    /// Where the text came from, in order. A single file has none.
    parts: Vec<Part>,
    paths: Vec<PathBuf>,
}

/// A run of text that was taken from a file.
#[derive(Clone, Debug)]
struct Part {
    start: usize,
    file: Arc<Source>,
    span_in_file: Range<usize>,
}

/// A place as an editor shows it. Both count from 1, and columns count characters.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Position {
    pub line: usize,
    pub column: usize,
}

impl fmt::Display for Position {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "{}:{}", self.line, self.column)
    }
}

/// One character of a file.
#[derive(Clone, Copy)]
enum Decoded {
    Valid(char),
    /// The best reading of something that the file's encoding does not allow.
    Guessed(char),
}

impl Source {
    pub fn new(name: &str, text: &str) -> Self {
        Self::from_bytes(name, text.as_bytes())
    }

    /// Reads a program and all that it imports. `target` is the name of the target, which chooses
    /// between the versions of a bundled library. An import that fails is one of the flaws.
    pub fn load(path: &Path, target: &str) -> io::Result<Self> {
        Ok(import::resolve(Self::read(path)?, Some(path), target))
    }

    /// This text with the bundled libraries that it imports.
    pub fn with_libraries(self, target: &str) -> Self {
        import::resolve(self, None, target)
    }

    /// Reads one file, and follows no imports.
    pub fn read(path: &Path) -> io::Result<Self> {
        let mut bytes = Vec::new();
        File::open(path)?.take(MAX_BYTES as u64 + 1).read_to_end(&mut bytes)?;
        if bytes.len() > MAX_BYTES {
            let message = format!("a source file may be at most {} MB", MAX_BYTES >> 20);
            return Err(io::Error::new(io::ErrorKind::FileTooLarge, message));
        }
        Ok(Self::from_bytes(&path.to_string_lossy(), &bytes))
    }

    pub fn from_bytes(name: &str, bytes: &[u8]) -> Self {
        let (text, guesses) = match bytes {
            [0xFF, 0xFE, rest @ ..] => unify_line_ends(utf16(rest, u16::from_le_bytes)),
            [0xFE, 0xFF, rest @ ..] => unify_line_ends(utf16(rest, u16::from_be_bytes)),
            [0xEF, 0xBB, 0xBF, rest @ ..] | rest => unify_line_ends(utf8(rest)),
        };
        let (text, guesses) = unify_spaces(&text, &guesses);
        let flaws = flaws(&text, &guesses);
        let later_lines = text.match_indices('\n').map(|(at, _)| at + 1);
        let line_starts = [0].into_iter().chain(later_lines).collect();
        Self { name: name.to_owned(), text, line_starts, flaws, parts: vec![], paths: vec![] }
    }

    /// What to call the file in messages.
    pub fn name(&self) -> &str {
        &self.name
    }

    pub fn text(&self) -> &str {
        &self.text
    }

    /// The files that [`Self::load`] read or looked for.
    pub fn paths(&self) -> &[PathBuf] {
        &self.paths
    }

    /// The file in which a span of the text starts, and the span in that file's own text.
    pub fn origin(&self, span: &Range<usize>) -> (&Self, Range<usize>) {
        let earlier = self.parts.partition_point(|part| part.start <= span.start);
        let Some(Part { start, file, span_in_file }) = self.parts[..earlier].last() else {
            return (self, self.clamp(span));
        };
        let moved =
            |at: usize| (span_in_file.start + at.saturating_sub(*start)).min(span_in_file.end);
        (file, file.clamp(&(moved(span.start)..moved(span.end))))
    }

    /// Errors for failed imports, and for bytes that could not be decoded and that matter. A source
    /// with any must not be compiled.
    pub fn flaws(&self) -> &[Diagnostic] {
        &self.flaws
    }

    /// Where the byte `at` is in its file.
    pub fn position(&self, at: usize) -> Position {
        let (file, Range { start: at, .. }) = self.origin(&(at..at));
        let line = file.line_starts.partition_point(|&start| start <= at);
        Position { line, column: 1 + file.text[file.line_starts[line - 1]..at].chars().count() }
    }

    /// The line that holds the byte `at`.
    pub fn line_at(&self, at: usize) -> &str {
        let (file, _) = self.origin(&(at..at));
        let start = file.line_starts[self.position(at).line - 1];
        file.text[start..].lines().next().unwrap_or_default()
    }

    /// The nearest span that is whole characters of the text.
    pub fn clamp(&self, span: &Range<usize>) -> Range<usize> {
        let start = self.text.floor_char_boundary(span.start);
        start..self.text.ceil_char_boundary(span.end.max(start))
    }
}

/// Bytes that are not UTF-8 are read as Latin-1.
fn utf8(bytes: &[u8]) -> impl Iterator<Item = Decoded> {
    bytes.utf8_chunks().flat_map(|chunk| {
        let latin1 = chunk.invalid().iter().map(|&byte| Decoded::Guessed(byte.into()));
        chunk.valid().chars().map(Decoded::Valid).chain(latin1)
    })
}

fn utf16(bytes: &[u8], unit: fn([u8; 2]) -> u16) -> impl Iterator<Item = Decoded> {
    const UNKNOWN: Decoded = Decoded::Guessed(char::REPLACEMENT_CHARACTER);
    let (pairs, odd_byte) = bytes.as_chunks();
    char::decode_utf16(pairs.iter().copied().map(unit))
        .map(|decoded| decoded.map_or(UNKNOWN, Decoded::Valid))
        .chain(odd_byte.iter().map(|_| UNKNOWN))
}

/// Returns the text, and where in it the guessed characters are.
fn unify_line_ends(characters: impl Iterator<Item = Decoded>) -> (String, Vec<usize>) {
    let (mut text, mut guesses) = (String::new(), Vec::new());
    let mut previous = '\0';
    for decoded in characters {
        let (Decoded::Valid(character) | Decoded::Guessed(character)) = decoded;
        if let Decoded::Guessed(_) = decoded {
            guesses.push(text.len());
        }
        match (previous, character) {
            ('\r', '\n') => {}
            (_, '\r') => text.push('\n'),
            _ => text.push(character),
        }
        previous = character;
    }
    (text, guesses)
}

/// Turns no-break and other Unicode spaces into plain ones, except in strings.
fn unify_spaces(text: &str, guesses: &[usize]) -> (String, Vec<usize>) {
    let is_exotic = |c: char| c > '\u{9F}' && (c.is_whitespace() || c == '\u{FEFF}');
    if !text.contains(is_exotic) {
        return (text.to_owned(), guesses.to_vec());
    }
    // Strings are found as if the spaces were plain already, with every byte still in its place.
    let mut blanked = String::with_capacity(text.len());
    for character in text.chars() {
        match is_exotic(character) {
            true => blanked.extend(std::iter::repeat_n(' ', character.len_utf8())),
            false => blanked.push(character),
        }
    }
    let mut strings = lexer::lex(&blanked).filter(|lexeme| lexeme.token.is_string()).peekable();

    let (mut unified, mut moved_guesses) = (String::with_capacity(text.len()), Vec::new());
    for (at, character) in text.char_indices() {
        while strings.next_if(|string| string.span.end <= at).is_some() {}
        if is_exotic(character) && !strings.peek().is_some_and(|string| string.span.contains(&at)) {
            unified.push(' ');
            continue;
        }
        if guesses.binary_search(&at).is_ok() {
            moved_guesses.push(unified.len());
        }
        unified.push(character);
    }
    (unified, moved_guesses)
}

fn flaws(text: &str, guesses: &[usize]) -> Vec<Diagnostic> {
    if let Some(at) = text.find('\0') {
        let error = Diagnostic::error("the file is not text, or is UTF-16 with no byte-order mark");
        return vec![error.with_label(at..at + 1, "a NUL byte").with_help("save it as UTF-8")];
    }
    if let Some(at) = colour_code(text) {
        let error = Diagnostic::error("the file holds a terminal's colour codes");
        let help = "copy the text again without them, or remove them";
        return vec![error.with_label(at..at + 2, "an escape sequence").with_help(help)];
    }
    if guesses.is_empty() {
        return Vec::new();
    }
    let flaw = |lexeme: lexer::Lexeme| {
        let &at = guesses.get(guesses.partition_point(|&at| at < lexeme.span.start))?;
        let place = match lexeme.token {
            _ if at >= lexeme.span.end => return None,
            token if token.is_comment() => return None,
            token if token.is_string() => "string",
            _ => "name",
        };
        let error = Diagnostic::error(format!("this {place} holds bytes that are not UTF-8"))
            .with_label(at..text.ceil_char_boundary(at + 1), "perhaps Latin-1 or Windows-1252");
        Some(error.with_help("save the file as UTF-8"))
    };
    lexer::lex(text).filter_map(flaw).take(MAX_FLAWS).collect()
}

/// Where the first is that would be read as code. Its `[` would open a quotation.
fn colour_code(text: &str) -> Option<usize> {
    const START: &str = "\x1B[";
    let code = text.contains(START).then(|| lexer::lex(text))?;
    code.filter(|lexeme| !lexeme.token.is_string() && !lexeme.token.is_comment())
        .filter_map(|lexeme| lexeme.span.end.checked_sub(1))
        .find(|&last| text.as_bytes()[last..].starts_with(START.as_bytes()))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn decoded(bytes: &[u8]) -> String {
        let source = Source::from_bytes("test", bytes);
        assert_eq!(source.flaws(), []);
        source.text
    }

    #[test]
    fn every_way_of_saving_gives_the_same_text() {
        let text = "1 2 \\ é\n( é ) +\n";
        let units = || "\u{FEFF}1 2 \\ é\r\n( é ) +\r\n".encode_utf16();
        assert_eq!(decoded(format!("\u{FEFF}{text}").as_bytes()), text);
        assert_eq!(decoded(&units().flat_map(u16::to_le_bytes).collect::<Vec<_>>()), text);
        assert_eq!(decoded(&units().flat_map(u16::to_be_bytes).collect::<Vec<_>>()), text);
        assert_eq!(decoded(b"1\xA02 \\ \xE9\r( \xE9 )\xA0+\r"), text);
    }

    #[test]
    fn a_no_break_space_stays_only_in_a_string() {
        assert_eq!(decoded("1\u{A0}\"a\u{A0}b\"\u{3000}2".as_bytes()), "1 \"a\u{A0}b\" 2");
    }

    #[test]
    fn colour_codes_are_named_unless_in_a_string_or_a_comment() {
        let source = Source::from_bytes("test", b": sq\x1B[0m dup * ;");
        assert!(source.flaws()[0].message.contains("colour codes"));
        assert_eq!(source.flaws()[0].span(), Some(4..6));
        assert_eq!(Source::from_bytes("test", b"\"\x1B[1m\" ( \x1B[0m )").flaws(), []);
    }

    #[test]
    fn undecodable_bytes_outside_comments_are_errors() {
        let source = Source::from_bytes("test", b"\xA0\"caf\xE9\"\nna\xEFve");
        let found: Vec<_> = source.flaws().iter().map(|f| (&f.message[..11], f.span())).collect();
        assert_eq!(found, [("this string", Some(5..7)), ("this name h", Some(11..13))]);
        assert!(Source::from_bytes("test", b"1\0 \0").flaws()[0].message.contains("UTF-16"));
    }
}
