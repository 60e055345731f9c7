//! A linked program: the prebuilt runtime, and the base layer that follows it in flash.

pub mod custom;
mod foreign;
pub mod output;
mod runtime_elf;
#[doc(hidden)]
pub mod tailor;

pub use foreign::ForeignWord;
pub use runtime_elf::{RuntimeElf, RuntimeElfError};

use froth_runtime::value::Addr;
use frothc_targets::{Target, symbols};
use std::ops::Range;

/// Everything that an output file or an emulator needs.
#[derive(Clone)]
pub struct Firmware {
    pub target: &'static Target,
    pub runtime: RuntimeElf<'static>,
    /// The base layer, native code included.
    pub program: Segment,
    /// What is where in `program`.
    pub symbols: Vec<Symbol>,
    /// Data inside `Code` symbols, which a disassembler must not decode.
    pub literal_pools: Vec<Range<Addr>>,
    /// Each place in `program` that calls the runtime or holds its machine's address, and the symbol.
    pub runtime_calls: Vec<(Addr, String)>,
    /// Flash taken by the runtime and the program, out of what they may take.
    pub flash: Usage,
    /// RAM taken at boot. The rest is heap.
    pub ram: Usage,
    /// What a native patch must know beyond the base layer. Only an ELF file holds it.
    pub notes: String,
}

/// Bytes, and the address in flash of the first.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Segment {
    pub address: Addr,
    pub bytes: Vec<u8>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Symbol {
    pub name: String,
    /// The first byte: no Thumb bit.
    pub address: Addr,
    pub size: usize,
    pub kind: SymbolKind,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SymbolKind {
    Code,
    Data,
}

/// How much of a memory is taken, in bytes.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Usage {
    pub used: usize,
    pub capacity: usize,
}

/// The address of a base layer is a multiple of this.
pub const IMAGE_ALIGNMENT: usize = 8;

/// What flash holds where nothing was written.
pub const ERASED: u8 = 0xFF;

impl Segment {
    pub fn end(&self) -> Addr {
        self.address + self.bytes.len()
    }
}

impl Symbol {
    pub fn range(&self) -> Range<Addr> {
        self.address..self.address + self.size
    }
}

impl Firmware {
    /// The same, with an [`image`](Self::image) that boots safely the first time, if its runtime
    /// takes such a request.
    pub fn with_safe_boot(mut self) -> Option<Self> {
        *self.runtime.byte_mut(symbols::SAFE_BOOT)? = ERASED;
        Some(self)
    }

    /// The flash contents from the lowest address to the highest, with gaps left erased.
    pub fn image(&self) -> Segment {
        let segments = || self.runtime.segments().iter().chain([&self.program]);
        let address = segments().map(|segment| segment.address).min().unwrap_or_default();
        let end = segments().map(Segment::end).max().unwrap_or_default();
        let mut bytes = vec![ERASED; end.since(address)];
        for segment in segments() {
            bytes[segment.address.since(address)..][..segment.bytes.len()]
                .copy_from_slice(&segment.bytes);
        }
        Segment { address, bytes }
    }
}
