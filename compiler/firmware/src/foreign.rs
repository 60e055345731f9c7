//! Reads the table of primitives and hooks that a runtime was built with.

use super::{RuntimeElf, RuntimeElfError};
use froth_runtime::foreign::{EntryType, Signature, abi::symbol};
use froth_runtime::reader::{Lexeme, Lexer};
use froth_runtime::slot::MAX_NAME;
use froth_runtime::value::{Addr, Width};
use frothc_syntax::diagnostic::printable;
use frothc_syntax::names::builtin_names;
use std::collections::HashSet;

/// Far more than any firmware has, and far fewer than there can be slots.
pub const MAX_FOREIGN: usize = 4096;

const POINTER: usize = 4;
const SIGNATURE_OFFSET: usize = 2 * POINTER;
const ENTRY_BYTES: usize = (SIGNATURE_OFFSET + Signature::BYTES).next_multiple_of(POINTER);

/// A primitive that the runtime adds, or a hook that it calls.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ForeignWord {
    pub name: String,
    pub signature: Signature,
    /// What native code calls. For a hook they are empty and null.
    pub symbol: String,
    pub entry: Addr,
}

impl RuntimeElf<'_> {
    /// In the order of their slots.
    pub fn foreign_words(&self) -> Result<Vec<ForeignWord>, RuntimeElfError> {
        let Ok(table) = self.address(symbol::TABLE) else { return Ok(Vec::new()) };
        let (first, count) = (Addr(self.word_at(table)?), self.word_at(table + POINTER)?);
        if count > MAX_FOREIGN {
            return Err(RuntimeElfError::TooManyPrimitives(count));
        }
        let words = (0..count).map(|index| self.foreign_word(first + index * ENTRY_BYTES));
        let words = words.collect::<Result<Vec<_>, _>>()?;
        check_names(&words)?;
        Ok(words)
    }

    fn foreign_word(&self, row: Addr) -> Result<ForeignWord, RuntimeElfError> {
        let damaged = || RuntimeElfError::DamagedTable(row.0);
        let names = self.bytes_from(Addr(self.word_at(row)?));
        let mut names = names.split(|&byte| byte == 0).map(|name| str::from_utf8(name).ok());
        let (name, symbol) =
            names.next().flatten().zip(names.next().flatten()).ok_or_else(damaged)?;
        let signature = self.bytes_from(row + SIGNATURE_OFFSET).first_chunk();
        let signature = signature.copied().and_then(Signature::from_bytes).ok_or_else(damaged)?;
        let entry =
            if signature.role == EntryType::Hook { Addr::NULL } else { self.address(symbol)? };
        if signature.role != EntryType::Hook && self.bytes_from(entry).is_empty() {
            return Err(damaged());
        }
        Ok(ForeignWord { name: name.to_owned(), signature, symbol: symbol.to_owned(), entry })
    }

    fn word_at(&self, at: Addr) -> Result<usize, RuntimeElfError> {
        let bytes = self.bytes_from(at).first_chunk().ok_or(RuntimeElfError::DamagedTable(at.0))?;
        Ok(u32::from_le_bytes(*bytes) as usize)
    }

    /// The flash from `at` to the end of its segment.
    fn bytes_from(&self, at: Addr) -> &[u8] {
        let mut segments = self.segments().iter();
        let holder = segments.find(|segment| (segment.address..segment.end()).contains(&at));
        holder.map_or(&[], |segment| &segment.bytes[at.since(segment.address)..])
    }
}

fn check_names(words: &[ForeignWord]) -> Result<(), RuntimeElfError> {
    let (built_in, mut seen) = (builtin_names(), HashSet::new());
    for ForeignWord { name, .. } in words {
        let first = Lexer::new(name.as_bytes(), Width::Bits32).next();
        let is_word = first.is_some_and(|(lexeme, span)| {
            lexeme == Lexeme::Word && (span.start, span.end) == (0, name.len())
        });
        let flaw = if !is_word || name.len() > MAX_NAME {
            "is not a name that Froth can read"
        } else if built_in.contains(name.as_str()) {
            "is the name of a built-in word"
        } else if !seen.insert(name) {
            "is there twice"
        } else {
            continue;
        };
        return Err(RuntimeElfError::BadName(printable(name), flaw));
    }
    Ok(())
}
