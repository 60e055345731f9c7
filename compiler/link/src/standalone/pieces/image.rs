//! Writes what follows the pieces in flash, as `froth_runtime::pieces` reads it.
//!
//! In order: the header, the objects that are read, the values for `get`, the code that passes
//! each request to its piece, the native code, the lists, and the first contents of RAM.

use super::relocate;
use crate::base_layer::Writer;
use crate::standalone::contents;
use froth_runtime::native::Service;
use froth_runtime::pieces::{END, HEADER_CELLS, Header};
use froth_runtime::primitive::Primitive;
use froth_runtime::value::{Addr, SlotId};
use frothc_codegen::Needs;
use frothc_codegen::ir::Request;
use frothc_evaluate::program::Program;
use frothc_firmware::{Symbol, SymbolKind};
use frothc_targets::symbols;
use std::collections::BTreeMap;

/// Each request is tested for in turn, so those whose timing matters come first.
const URGENT: [Request; 5] = [
    Request::Leaf(Primitive::WaitMicros),
    Request::Leaf(Primitive::Micros),
    Request::Leaf(Primitive::PinRead),
    Request::Leaf(Primitive::PinWrite),
    Request::Service(Service::Attend),
];

pub struct Image<'a> {
    program: &'a Program,
    pub out: Writer,
    pub symbols: Vec<Symbol>,
}

impl<'a> Image<'a> {
    pub fn new(program: &'a Program, start: Addr) -> Self {
        let out = Writer::new(program.layout.width, start);
        let mut image = Self { program, out, symbols: Vec::new() };
        image.data("froth.header", |out| out.cells(&[0; HEADER_CELLS]));
        image
    }

    pub fn set(&mut self, field: Header, cell: usize) {
        self.out.patch(self.out.segment.address, field as usize, cell);
    }

    fn part(&mut self, name: &str, kind: SymbolKind, write: impl FnOnce(&mut Writer)) -> Addr {
        let address = self.out.here();
        write(&mut self.out);
        self.out.align_to_cell();
        let size = self.out.here().since(address);
        self.symbols.extend((size > 0).then(|| Symbol { name: name.into(), address, size, kind }));
        address
    }

    fn data(&mut self, name: &str, write: impl FnOnce(&mut Writer)) -> Addr {
        self.part(name, SymbolKind::Data, write)
    }

    pub fn add_objects(&mut self, needs: &Needs) {
        let objects = contents::readable_objects(self.program, needs).into_iter();
        self.data("froth.objects", |out| objects.for_each(|object| _ = out.object(object)));
    }

    /// Gives the place of the value of each slot that the program reaches.
    pub fn add_values(&mut self) -> BTreeMap<SlotId, Addr> {
        let (program, mut places) = (self.program, BTreeMap::new());
        self.data("froth.values", |out| {
            for id in program.slot_ids().filter(|&id| !program.slot(id).name.is_empty()) {
                places.insert(id, out.here());
                out.cells(&[program.slot(id).value.bits, program.slot(id).value.tag.0]);
            }
        });
        places
    }

    /// Gives the address to which native code brings its requests.
    pub fn add_service(&mut self, mut pieces: Vec<(Request, Addr)>) -> Addr {
        let rank = |request| URGENT.iter().position(|&it| it == request).unwrap_or(URGENT.len());
        pieces.sort_by_key(|&(request, _)| rank(request));
        self.part(symbols::SERVICE, SymbolKind::Code, |out| {
            for (index, &(request, piece)) in pieces.iter().enumerate() {
                let jump = relocate::jump(piece.0 as u16);
                if index + 1 < pieces.len() {
                    out.bytes(&frothc_codegen::avr::skip_unless(request, jump.len()));
                }
                out.bytes(&jump);
            }
        })
    }

    pub fn add_list(&mut self, field: Header, name: &str, cells: impl Iterator<Item = usize>) {
        let list = self.data(name, |out| cells.chain([END]).for_each(|cell| out.cell(cell)));
        self.set(field, list.0);
    }

    pub fn add_names(&mut self, slots: impl Iterator<Item = SlotId>) {
        let (program, mut pairs) = (self.program, Vec::new());
        self.data("froth.text", |out| {
            for slot in slots.filter(|&slot| !program.slot(slot).name.is_empty()) {
                let name = program.slot(slot).name.as_bytes();
                pairs.extend([slot.index(), out.here().0]);
                out.bytes(&[name.len() as u8]);
                out.bytes(name);
            }
        });
        self.add_list(Header::Names, "froth.names", pairs.into_iter());
    }

    pub fn add_first_contents(&mut self, of_ram: Vec<(Addr, Vec<u8>)>) {
        let runs = self.data("froth.data", |out| contents::write_runs(out, of_ram));
        self.set(Header::FirstContents, runs.0);
    }
}
