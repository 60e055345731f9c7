//! The reader's first pass: where an expression ends, and whether it can be read at all.
//! It allocates nothing, so a reader error runs nothing and leaves nothing behind.

use super::lexer::{Lexeme, Lexer};
use super::{built_in_kind, pattern_element, profile_index, profile_name};
use crate::board::Board;
use crate::error::{Reason, Span};
use crate::object::Spelling;
use crate::part::Part;
use crate::vm::Vm;

/// Further into an expression than this, an unknown kind is found only as it is read.
const LONGEST_SEARCH: usize = 1024;

/// What the first pass found out about the first expression in a text.
#[derive(Clone, Copy, Debug, Default)]
pub struct Scan {
    /// Its length, with the end of its last line.
    pub length: usize,
    /// False if the text ended with something still open.
    pub complete: bool,
    pub ends_with_definition: bool,
    /// The first thing wrong with it.
    pub error: Option<(Reason, Span)>,
}

impl Scan {
    #[inline(never)]
    fn fault(&mut self, reason: Reason, span: Span) {
        self.error.get_or_insert((reason, span));
        self.complete &= !matches!(reason, Reason::UnclosedString | Reason::UnclosedComment);
    }
}

/// What is open, innermost last: one bit for each level, set for a `:`.
#[derive(Default)]
struct Nest {
    colons: u64,
    depth: usize,
    outermost: Span,
}

impl Nest {
    fn open(&mut self, colon: bool, span: Span) {
        if self.depth == 0 {
            self.outermost = span;
        }
        self.colons = self.colons << 1 | colon as u64;
        self.depth += 1;
    }

    fn close(&mut self) {
        self.colons >>= 1;
        self.depth -= 1;
    }

    fn in_definition(&self) -> bool {
        self.colons & 1 == 1
    }
}

impl<B: Board> Vm<B> {
    /// Finds the end of the first expression in `text`: the first line end with nothing open.
    /// An error does not end it early, or the rest of a broken definition would run.
    pub fn scan(&mut self, text: &[u8]) -> Scan {
        let mut lexer = Lexer::new(text, Self::WIDTH);
        let mut scan = Scan { complete: true, ..Scan::default() };
        let mut nest = Nest::default();
        while let Some((lexeme, span)) = lexer.next() {
            match lexeme {
                Lexeme::Newline if nest.depth == 0 => break,
                Lexeme::Newline | Lexeme::Comment => continue,
                Lexeme::Number(_) | Lexeme::Word | Lexeme::String => {}
                Lexeme::Bad(reason) => scan.fault(reason, span),
                Lexeme::Tick | Lexeme::Profile => match lexer.clone().next() {
                    Some((Lexeme::Word, _)) if matches!(lexeme, Lexeme::Tick) => {}
                    Some((Lexeme::Word, name))
                        if nest.depth == 0 && self.has_profile(name.of(text)) => {}
                    Some((Lexeme::Word, name)) => scan.fault(Reason::UnknownProfile, name),
                    _ => scan.fault(Reason::MissingName, span),
                },
                Lexeme::Open | Lexeme::Colon | Lexeme::PatternOpen | Lexeme::ContractOpen => {
                    nest.open(matches!(lexeme, Lexeme::Colon), span);
                    let found = match lexeme {
                        _ if nest.depth > B::LAYOUT.nesting => Some((Reason::NestedTooDeep, span)),
                        Lexeme::Colon => {
                            let name = lexer.clone().significant();
                            name.filter(|&(name, _)| !matches!(name, Lexeme::Word))
                                .map(|_| (Reason::MissingName, span))
                        }
                        Lexeme::PatternOpen => pattern_fault(lexer.clone()),
                        Lexeme::ContractOpen if !Self::has(Part::Checked) => {
                            Some((Reason::UnknownProfile, span))
                        }
                        Lexeme::ContractOpen => self.contract_fault(lexer.clone()),
                        _ => None,
                    };
                    found.into_iter().for_each(|(reason, span)| scan.fault(reason, span));
                }
                Lexeme::Close if nest.depth > 0 && !nest.in_definition() => nest.close(),
                Lexeme::Semicolon if nest.colons != 0 => {
                    while !nest.in_definition() {
                        scan.fault(Reason::UnclosedBracket, span);
                        nest.close();
                    }
                    nest.close();
                }
                Lexeme::Close | Lexeme::Semicolon => scan.fault(Reason::StrayCloser, span),
            }
            scan.ends_with_definition = matches!(lexeme, Lexeme::Semicolon);
        }
        if nest.depth > 0 {
            let reason = if nest.in_definition() {
                Reason::UnclosedDefinition
            } else {
                Reason::UnclosedBracket
            };
            scan.fault(reason, nest.outermost);
            scan.complete = false;
        }
        Scan { length: lexer.offset, ..scan }
    }

    pub(crate) fn has_profile(&self, name: &[u8]) -> bool {
        let name = name.strip_prefix(b"FROTH-").unwrap_or(name);
        let mut index = 0;
        while let Some(profile) = profile_name(index) {
            // Bit 5 is all that tells the cases of a letter apart.
            let mut letters = profile;
            if name.iter().all(|byte| letters.next().is_some_and(|letter| letter | 32 == byte | 32))
                && letters.next().is_none()
            {
                return self.offers_profile(index);
            }
            index += 1;
        }
        false
    }

    /// Whether this build has the profile at `index` in [`PROFILES`](super::PROFILES).
    pub(crate) fn offers_profile(&self, index: usize) -> bool {
        (Self::has(Part::Named) || index != const { profile_index("Named") })
            && (Self::has(Part::Checked) || index != const { profile_index("Checked") })
            && (Self::has(Part::Region) || index != const { profile_index("Region") })
            && (self.state.region_strict || index != const { profile_index("Region-Strict") })
    }

    fn contract_fault(&mut self, mut lexer: Lexer) -> Option<(Reason, Span)> {
        loop {
            let (lexeme, span) =
                lexer.significant().filter(|&(lexeme, _)| !matches!(lexeme, Lexeme::Close))?;
            let name = span.of(lexer.text);
            // The expression may make the kind before it gets here, so any mention will do.
            let mut earlier =
                Lexer::new(Span { start: 0, end: span.start }.of(lexer.text), Self::WIDTH);
            let mut mentioned = || {
                span.start > LONGEST_SEARCH
                    || earlier.any(|(_, other)| other.of(lexer.text) == name)
            };
            let built_in = name == b"--" || built_in_kind(name).is_some();
            if !matches!(lexeme, Lexeme::Word)
                || !(built_in || self.find(name).is_some() || mentioned())
            {
                return Some((Reason::UnknownKind, span));
            }
        }
    }
}

fn pattern_fault(mut lexer: Lexer) -> Option<(Reason, Span)> {
    let mut first: Option<Spelling> = None;
    loop {
        let (lexeme, span) =
            lexer.significant().filter(|&(lexeme, _)| !matches!(lexeme, Lexeme::Close))?;
        match pattern_element(lexeme, span.of(lexer.text)) {
            Some((spelling, _)) if *first.get_or_insert(spelling) == spelling => {}
            _ => return Some((Reason::MixedPattern, span)),
        }
    }
}
