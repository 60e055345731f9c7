//! Reads a library of pieces: a relocatable ELF file in which each section is a piece.

use frothc_firmware::{RuntimeElfError, SymbolKind};
use object::{
    Object, ObjectSection, ObjectSymbol, RelocationFlags, RelocationTarget, SectionKind,
    SymbolSection,
};
use std::collections::BTreeMap;

/// The section that refers to the piece for each request, two bytes for each number.
const REQUESTS: &str = ".requests";
/// The section that holds the [`Upgrade`]s, each as three references.
const UPGRADES: &str = ".upgrades";

/// The index of a section.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct PieceId(usize);

/// In the order in which they are laid out.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Content {
    Code,
    /// Constants in flash.
    Table,
    Variable,
}

pub struct Piece {
    pub content: Content,
    pub bytes: Vec<u8>,
    pub references: Vec<Reference>,
}

pub struct Reference {
    pub offset: usize,
    /// An `R_AVR_*` number.
    pub kind: u32,
    pub to: Place,
    pub addend: i64,
}

#[derive(Clone, Copy)]
pub enum Place {
    Within(PieceId, usize),
    Absolute(usize),
    /// A symbol that frothc defines.
    Undefined(&'static str),
}

pub struct Definition {
    pub place: Place,
    pub size: usize,
    pub kind: SymbolKind,
}

/// Firmware that has `reason` gets `better` wherever it would have `plain`.
pub struct Upgrade {
    pub plain: PieceId,
    pub better: PieceId,
    pub reason: PieceId,
}

pub struct Library {
    pub file: &'static [u8],
    pub pieces: BTreeMap<PieceId, Piece>,
    pub symbols: BTreeMap<&'static str, Definition>,
    pub upgrades: Vec<Upgrade>,
    requests: BTreeMap<usize, PieceId>,
}

impl Place {
    fn of(symbol: &object::Symbol<'static, '_>) -> object::Result<Self> {
        let value = symbol.address() as usize;
        Ok(match symbol.section() {
            SymbolSection::Section(section) => Self::Within(PieceId(section.0), value),
            SymbolSection::Absolute => Self::Absolute(value),
            _ => Self::Undefined(symbol.name()?),
        })
    }

    pub fn piece(self) -> Option<PieceId> {
        if let Self::Within(piece, _) = self { Some(piece) } else { None }
    }
}

impl Library {
    pub fn parse(file: &'static [u8]) -> Result<Self, RuntimeElfError> {
        let elf = object::File::parse(file)?;
        let mut pieces = BTreeMap::new();
        for section in elf.sections() {
            let content = match section.kind() {
                SectionKind::Text => Content::Code,
                SectionKind::Data | SectionKind::UninitializedData => Content::Variable,
                _ if section.name()?.starts_with(".progmem") => Content::Table,
                // Rust reads any other constant as it does a variable.
                SectionKind::ReadOnlyData | SectionKind::ReadOnlyString => Content::Variable,
                _ => continue,
            };
            let mut bytes = section.data()?.to_vec();
            bytes.resize(section.size() as usize, 0);
            let piece = Piece { content, bytes, references: references(&elf, &section)? };
            pieces.insert(PieceId(section.index().0), piece);
        }

        let mut symbols = BTreeMap::new();
        for symbol in elf.symbols().filter(|symbol| symbol.is_global() || symbol.size() > 0) {
            let is_code = symbol.kind() == object::SymbolKind::Text;
            let kind = if is_code { SymbolKind::Code } else { SymbolKind::Data };
            let (place, size) = (Place::of(&symbol)?, symbol.size() as usize);
            symbols.insert(symbol.name()?, Definition { place, size, kind });
        }

        let listed = |name: &str| -> Result<BTreeMap<usize, PieceId>, RuntimeElfError> {
            let missing = || RuntimeElfError::NoSymbol(name.to_owned());
            let list = references(&elf, &elf.section_by_name(name).ok_or_else(missing)?)?;
            list.iter().map(|it| Ok((it.offset / 2, it.to.piece().ok_or_else(missing)?))).collect()
        };
        let upgrades = Vec::from_iter(listed(UPGRADES)?.into_values());
        let upgrades = (upgrades.as_chunks().0.iter())
            .map(|&[plain, better, reason]| Upgrade { plain, better, reason })
            .collect();
        Ok(Self { file, pieces, symbols, upgrades, requests: listed(REQUESTS)? })
    }

    pub fn piece(&self, name: &str) -> Result<PieceId, RuntimeElfError> {
        let piece = self.symbols.get(name).and_then(|symbol| symbol.place.piece());
        piece.ok_or_else(|| RuntimeElfError::NoSymbol(name.to_owned()))
    }

    pub fn constant(&self, name: &str) -> Result<usize, RuntimeElfError> {
        match self.symbols.get(name).map(|symbol| symbol.place) {
            Some(Place::Absolute(value)) => Ok(value),
            _ => Err(RuntimeElfError::NoSymbol(name.to_owned())),
        }
    }

    pub fn piece_for(&self, request: usize) -> Result<PieceId, RuntimeElfError> {
        self.requests.get(&request).copied().ok_or(RuntimeElfError::DamagedTable(request))
    }
}

fn references(
    elf: &object::File<'static>,
    section: &object::Section<'static, '_>,
) -> Result<Vec<Reference>, RuntimeElfError> {
    let read = |(offset, relocation): (u64, object::Relocation)| {
        let offset = offset as usize;
        let (RelocationFlags::Elf { r_type: kind }, RelocationTarget::Symbol(symbol)) =
            (relocation.flags(), relocation.target())
        else {
            return Err(RuntimeElfError::Misplaced(offset));
        };
        let to = Place::of(&elf.symbol_by_index(symbol)?)?;
        Ok(Reference { offset, kind, to, addend: relocation.addend() })
    };
    section.relocations().map(read).collect()
}
