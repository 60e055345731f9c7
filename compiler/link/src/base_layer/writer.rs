//! Lays down cells and objects as the target stores them.

use froth_runtime::object::{QUOTE_FIELDS, QuoteField, Token};
use froth_runtime::value::{Addr, Value, Width};
use frothc_codegen::Unit;
use frothc_evaluate::program::{Contents, Object, Quote};
use frothc_firmware::Segment;

/// The epoch in which a machine starts. A finding of any other is stale.
pub const EPOCH: usize = 1;

pub struct Writer {
    width: Width,
    pub segment: Segment,
}

impl Writer {
    pub fn new(width: Width, address: Addr) -> Self {
        Self { width, segment: Segment { address, bytes: Vec::new() } }
    }

    pub fn here(&self) -> Addr {
        self.segment.end()
    }

    pub fn align(&mut self, bytes: usize) {
        let end = Addr(self.here().0.next_multiple_of(bytes));
        self.segment.bytes.resize(end.since(self.segment.address), 0);
    }

    pub fn align_to_cell(&mut self) {
        self.align(self.width.bytes());
    }

    pub fn bytes(&mut self, bytes: &[u8]) {
        self.segment.bytes.extend_from_slice(bytes);
    }

    pub fn half(&mut self, half: usize) {
        self.bytes(&(half as u16).to_le_bytes());
    }

    pub fn cell(&mut self, cell: usize) {
        self.bytes(&cell.to_le_bytes()[..self.width.bytes()]);
    }

    pub fn cells(&mut self, cells: &[usize]) {
        cells.iter().for_each(|&cell| self.cell(cell));
    }

    /// Overwrites cell `index` of what was written at `start`.
    pub fn patch(&mut self, start: Addr, index: usize, cell: usize) {
        let size = self.width.bytes();
        let offset = start.since(self.segment.address) + index * size;
        self.segment.bytes[offset..][..size].copy_from_slice(&cell.to_le_bytes()[..size]);
    }

    /// Writes the header and the payload, and gives the address of the payload.
    pub fn object(&mut self, Object { note, contents }: &Object) -> Addr {
        self.cells(&[contents.class() as usize | usize::from(*note) << 8, contents.length()]);
        let payload = self.here();
        match contents {
            Contents::Quote(quote) => self.quote(quote),
            Contents::Pattern(bytes) | Contents::String(bytes) | Contents::Buffer(bytes) => {
                self.bytes(bytes);
            }
            Contents::Contract(kinds) => kinds.iter().for_each(|kind| self.bytes(&[kind.0])),
            Contents::Array(cells) => self.cells(cells),
        }
        self.align_to_cell();
        payload
    }

    /// Writes the descriptor of a unit, and gives its address.
    pub fn descriptor(&mut self, id: usize, unit: &Unit) -> Addr {
        let start = self.here();
        self.cells(&[if unit.is_callable { unit.entry.0 } else { 0 }, unit.stack_entry.0]);
        let lists: [Vec<usize>; 4] = [
            unit.inputs.iter().map(|tag| tag.0).collect(),
            unit.outputs.iter().map(|tag| tag.0).collect(),
            unit.slots.iter().map(|slot| slot.index()).collect(),
            unit.callees.iter().map(|callee| callee.0.into()).collect(),
        ];
        self.half(id);
        lists.iter().for_each(|list| self.half(list.len()));
        lists.iter().flatten().for_each(|&item| self.half(item));
        self.align_to_cell();
        start
    }

    fn quote(&mut self, quote: &Quote) {
        let mut fields = [0; QUOTE_FIELDS];
        fields[QuoteField::Signature as usize] = quote.signature.unwrap_or(Addr::NULL).0;
        fields[QuoteField::Effect as usize] = quote.finding.effect;
        fields[QuoteField::Epoch as usize] = if quote.finding.is_current { EPOCH } else { 0 };
        self.cells(&fields);
        let tokens = quote.tokens.iter().map(|token| token.encode());
        for Value { bits, tag } in tokens.chain([Token::end(quote.tokens.len())]) {
            self.cells(&[bits, tag.0]);
        }
    }
}
