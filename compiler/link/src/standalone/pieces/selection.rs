//! Finds the pieces that some roots lead to, and links them.

use super::library::{Content, Library, PieceId, Place};
use super::relocate;
use froth_runtime::value::Addr;
use frothc_firmware::{RuntimeElf, RuntimeElfError, Segment, Symbol};
use std::collections::{BTreeMap, BTreeSet};

/// Where RAM is, in the symbols of an AVR's ELF file.
const DATA_SPACE: usize = 0x80_0000;

pub struct Selection<'a> {
    library: &'a Library,
    /// In the order of their addresses.
    pieces: Vec<PieceId>,
    replacements: BTreeMap<PieceId, PieceId>,
}

pub struct Runtime {
    pub elf: RuntimeElf<'static>,
    /// What its variables hold at first, and where.
    pub variables: Vec<(Addr, Vec<u8>)>,
    /// A piece that was replaced has the address of its replacement.
    pub addresses: BTreeMap<PieceId, Addr>,
}

impl<'a> Selection<'a> {
    /// `first` goes at address zero.
    pub fn new(library: &'a Library, first: PieceId, roots: &[PieceId]) -> Self {
        let mut replacements = BTreeMap::new();
        loop {
            let (mut reached, mut pending) = (BTreeSet::new(), [&[first], roots].concat());
            while let Some(id) = pending.pop() {
                let id = replacements.get(&id).copied().unwrap_or(id);
                if let Some(piece) = library.pieces.get(&id).filter(|_| reached.insert(id)) {
                    pending.extend(piece.references.iter().filter_map(|it| it.to.piece()));
                }
            }
            let before = replacements.len();
            let due = library.upgrades.iter().filter(|upgrade| reached.contains(&upgrade.reason));
            replacements.extend(due.map(|upgrade| (upgrade.plain, upgrade.better)));
            if replacements.len() == before {
                let mut pieces = Vec::from_iter(reached);
                pieces.sort_by_key(|id| (*id != first, library.pieces[id].content));
                return Self { library, pieces, replacements };
            }
        }
    }

    pub fn has(&self, piece: PieceId) -> bool {
        self.pieces.contains(&piece)
    }

    fn bytes_in(&self, is_ram: bool) -> usize {
        let pieces = self.pieces.iter().map(|id| &self.library.pieces[id]);
        let pieces = pieces.filter(|piece| (piece.content == Content::Variable) == is_ram);
        pieces.map(|piece| piece.bytes.len()).sum::<usize>().next_multiple_of(2)
    }

    pub fn flash_bytes(&self) -> usize {
        self.bytes_in(false)
    }

    pub fn ram_bytes(&self) -> usize {
        self.bytes_in(true)
    }

    /// Puts its variables at `ram`. `defined` gives the symbols that the library leaves to frothc.
    pub fn link(&self, ram: Addr, defined: &[(&str, Addr)]) -> Result<Runtime, RuntimeElfError> {
        let mut addresses = BTreeMap::new();
        let (mut next_in_flash, mut next_in_ram) = (Addr::NULL, ram);
        for &id in &self.pieces {
            let piece = &self.library.pieces[&id];
            let is_ram = piece.content == Content::Variable;
            let next = if is_ram { &mut next_in_ram } else { &mut next_in_flash };
            addresses.insert(id, std::mem::replace(next, *next + piece.bytes.len()));
        }
        for (&plain, better) in &self.replacements {
            addresses.extend(addresses.get(better).copied().map(|address| (plain, address)));
        }
        let locate = |place| match place {
            Place::Within(piece, offset) => {
                addresses.get(&piece).map(|&at| at + offset).ok_or(RuntimeElfError::Truncated)
            }
            Place::Absolute(value) => Ok(Addr(value)),
            Place::Undefined(name) => (defined.iter().find(|(known, _)| *known == name))
                .map(|&(_, address)| address)
                .ok_or_else(|| RuntimeElfError::NoSymbol(name.to_owned())),
        };

        let (mut flash, mut variables) = (Vec::new(), Vec::new());
        for id in &self.pieces {
            let piece = &self.library.pieces[id];
            let mut bytes = piece.bytes.clone();
            for reference in &piece.references {
                let at = addresses[id] + reference.offset;
                let to = locate(reference.to)?.0 as i64 + reference.addend;
                (bytes.get_mut(reference.offset..))
                    .and_then(|bytes| relocate::apply(reference.kind, bytes, at.0 as i64, to))
                    .ok_or(RuntimeElfError::Misplaced(at.0))?;
            }
            match piece.content {
                Content::Variable => variables.push((addresses[id], bytes)),
                Content::Code | Content::Table => flash.extend(bytes),
            }
        }
        flash.resize(self.flash_bytes(), 0);

        let mut symbols = BTreeMap::new();
        for (&name, symbol) in &self.library.symbols {
            let space = match symbol.place.piece() {
                Some(id) if !self.has(id) => continue,
                Some(id) if self.library.pieces[&id].content == Content::Variable => DATA_SPACE,
                _ => 0,
            };
            let (address, size, kind) = (locate(symbol.place)? + space, symbol.size, symbol.kind);
            symbols.insert(name, Symbol { name: name.to_owned(), address, size, kind });
        }
        let flash = Segment { address: Addr::NULL, bytes: flash };
        let elf = RuntimeElf::linked(self.library.file, flash, symbols);
        Ok(Runtime { elf, variables, addresses })
    }
}
