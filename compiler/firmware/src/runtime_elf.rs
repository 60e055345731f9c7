//! Reads the linked runtime that each target ships with.

use super::foreign::MAX_FOREIGN;
use super::{Segment, Symbol, SymbolKind};
use froth_runtime::value::Addr;
use frothc_syntax::diagnostic::printable;
use object::read::elf::{ElfFile32, FileHeader, ProgramHeader};
use object::{LittleEndian as LE, Object, ObjectSymbol, elf};
use std::collections::BTreeMap;

/// No chip has more flash than this, so a runtime spread wider is damaged.
const MAX_EXTENT: usize = 32 << 20;

#[derive(Debug, thiserror::Error)]
pub enum RuntimeElfError {
    #[error("the runtime is not a 32-bit little-endian ELF file")]
    Malformed(#[from] object::Error),
    #[error("a segment of the runtime lies outside its file")]
    Truncated,
    #[error("the runtime has nothing to load")]
    Empty,
    #[error("the runtime's segments overlap or lie too far apart, at {0:#x}")]
    Misplaced(usize),
    #[error("the runtime has no symbol `{0}`")]
    NoSymbol(String),
    #[error("the runtime's table of primitives is damaged, at {0:#x}")]
    DamagedTable(usize),
    #[error("the runtime has {0} primitives and hooks, and the limit is {MAX_FOREIGN}")]
    TooManyPrimitives(usize),
    #[error("in the runtime's table of primitives, `{0}` {1}")]
    BadName(String, &'static str),
}

#[derive(Clone)]
pub struct RuntimeElf<'a> {
    file: &'a [u8],
    segments: Vec<Segment>,
    symbols: BTreeMap<&'a str, Symbol>,
}

impl<'a> RuntimeElf<'a> {
    pub fn parse(file: &'a [u8]) -> Result<Self, RuntimeElfError> {
        let elf = ElfFile32::<LE>::parse(file)?;
        Ok(Self { file, segments: load_segments(&elf)?, symbols: symbols_by_name(&elf) })
    }

    /// A runtime that frothc has linked from some sections of `file`, which is relocatable.
    #[doc(hidden)]
    pub fn linked(file: &'a [u8], flash: Segment, symbols: BTreeMap<&'a str, Symbol>) -> Self {
        Self { file, segments: vec![flash], symbols }
    }

    /// The ELF file itself.
    pub fn file(&self) -> &'a [u8] {
        self.file
    }

    /// What goes into flash, in address order. Never empty.
    pub fn segments(&self) -> &[Segment] {
        &self.segments
    }

    /// The first byte of flash that the runtime takes.
    pub fn start(&self) -> Addr {
        self.segments[0].address
    }

    /// The first byte of flash after the runtime.
    pub fn end(&self) -> Addr {
        self.segments[self.segments.len() - 1].end()
    }

    pub fn symbol(&self, name: &str) -> Result<&Symbol, RuntimeElfError> {
        self.symbols.get(name).ok_or_else(|| RuntimeElfError::NoSymbol(printable(name)))
    }

    /// Where `name` is. A function's address comes without its Thumb bit.
    pub fn address(&self, name: &str) -> Result<Addr, RuntimeElfError> {
        self.symbol(name).map(|symbol| symbol.address)
    }

    /// The byte at `name` in the [`segments`](Self::segments). The file stays as it is.
    pub(crate) fn byte_mut(&mut self, name: &str) -> Option<&mut u8> {
        let at = self.address(name).ok()?;
        let segment = self.segments.iter_mut().rfind(|segment| segment.address <= at)?;
        segment.bytes.get_mut(at.since(segment.address))
    }

    pub fn symbols(&self) -> impl Iterator<Item = &Symbol> {
        self.symbols.values()
    }
}

fn load_segments(elf: &ElfFile32<LE>) -> Result<Vec<Segment>, RuntimeElfError> {
    let mut headers: Vec<_> = (elf.elf_program_headers().iter())
        .filter(|header| header.p_type(LE) == elf::PT_LOAD && header.p_filesz(LE) > 0)
        .collect();
    headers.sort_by_key(|header| header.p_paddr(LE));
    let start = Addr(headers.first().ok_or(RuntimeElfError::Empty)?.p_paddr(LE) as usize);

    let mut segments: Vec<Segment> = Vec::new();
    for header in headers {
        let bytes = header.data(LE, elf.data()).map_err(|()| RuntimeElfError::Truncated)?;
        let address = Addr(header.p_paddr(LE) as usize);
        let overlaps = segments.last().is_some_and(|last| address < last.end());
        if overlaps || address.since(start).saturating_add(bytes.len()) > MAX_EXTENT {
            return Err(RuntimeElfError::Misplaced(address.0));
        }
        segments.push(Segment { address, bytes: bytes.to_vec() });
    }
    Ok(segments)
}

fn symbols_by_name<'a>(elf: &ElfFile32<'a, LE>) -> BTreeMap<&'a str, Symbol> {
    let thumb_bit = usize::from(elf.elf_header().e_machine(LE) == elf::EM_ARM);
    // Global symbols follow local ones in the table, and so win a clash of names.
    let defined = elf.symbols().filter(|symbol| !symbol.is_undefined());
    defined
        .filter_map(|symbol| {
            let name = symbol.name().ok().filter(|name| !name.is_empty())?;
            let value = symbol.address() as usize;
            let (kind, address) = match symbol.kind() {
                object::SymbolKind::File | object::SymbolKind::Section => return None,
                object::SymbolKind::Text => (SymbolKind::Code, Addr(value & !thumb_bit)),
                _ => (SymbolKind::Data, Addr(value)),
            };
            let size = symbol.size() as usize;
            Some((name, Symbol { name: name.to_owned(), address, size, kind }))
        })
        .collect()
}
