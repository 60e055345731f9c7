//! Writes a frozen program and its native code as the base layer that the runtime boots from.
//!
//! In order: the header, the objects, the first contents of buffers and arrays, the names, the slot
//! records, the native code and the descriptors of its units.

mod fit;
mod writer;

pub(crate) use fit::{Space, check as check_fit};
use froth_runtime::image::{HEADER_CELLS, Header, MAGIC, RAM_OBJECT_CELLS, RamObject};
use froth_runtime::object::{self, QuoteField, Token};
use froth_runtime::patch::ASK_THE_PATCH;
use froth_runtime::patch::wire::crc_of;
use froth_runtime::slot::{BASE_RECORD_CELLS, Field, Flags, RECORD_CELLS, encode_arity};
use froth_runtime::value::{Addr, Class, Value, Width};
use frothc_codegen::{NativeCode, Unit};
use frothc_evaluate::Platform;
use frothc_evaluate::program::{self, Contents, Object, Program, Quote};
use frothc_firmware::{Segment, Symbol, SymbolKind, Usage};
use frothc_syntax::diagnostic::Diagnostic;
use writer::EPOCH;

pub use writer::Writer;

const CODE_ALIGNMENT: usize = 8;

pub struct BaseLayer {
    pub segment: Segment,
    pub symbols: Vec<Symbol>,
    pub flash: Usage,
    pub ram: Usage,
}

impl BaseLayer {
    /// Gives it a build id, which stands for it and for the `runtime` that it goes with.
    pub fn identify(&mut self, width: Width, runtime: &[Segment]) {
        let parts = runtime.iter().chain([&self.segment]).map(|segment| &segment.bytes[..]);
        let id = crc_of(&parts.collect::<Vec<_>>().concat());
        let cell = &mut self.segment.bytes[Header::BuildId as usize * width.bytes()..];
        cell[..width.bytes()].copy_from_slice(&id.to_le_bytes()[..width.bytes()]);
    }
}

/// A base layer that lacks only its native code.
pub struct Linker<'a> {
    program: &'a Program,
    platform: &'a Platform,
    out: Writer,
    symbols: Vec<Symbol>,
    records: Addr,
}

impl<'a> Linker<'a> {
    /// Writes all that comes before the native code, if it fits.
    pub fn new(program: &'a Program, platform: &'a Platform) -> Result<Self, Diagnostic> {
        let mut linker = Self {
            program,
            platform,
            out: Writer::new(program.layout.width, platform.image.start),
            symbols: Vec::new(),
            records: Addr::NULL,
        };
        linker.section("froth.header", Self::header);
        linker.section("froth.objects", Self::flash_objects);
        linker.section("froth.data", Self::ram_objects);
        linker.section("froth.slots", Self::slots);
        linker.out.align(CODE_ALIGNMENT);
        linker.usage(program.objects_end(), &NativeCode::default())?;
        Ok(linker)
    }

    /// Where the native code goes.
    pub fn origin(&self) -> Addr {
        self.out.here()
    }

    pub fn finish(mut self, native: &NativeCode) -> Result<BaseLayer, Diagnostic> {
        self.out.bytes(&native.bytes);
        self.out.align_to_cell();
        self.symbols.extend(native.symbols.iter().cloned());
        self.set(Header::Code, native.code.start.0);
        self.set(Header::CodeEnd, native.code.end.0);
        self.set(Header::Units, self.out.here().0);
        self.set(Header::UnitCount, native.units.len());
        // A loop that has left its unit must come to the interpreter proper, to find that of a patch.
        let loops = native.units.iter().flat_map(|unit| &unit.loops);
        for quote in loops.filter_map(|state| state.quotes().next()) {
            self.out.patch(quote, QuoteField::Unit as usize, ASK_THE_PATCH);
        }
        self.section("froth.units", |linker| {
            native.units.iter().enumerate().for_each(|(id, unit)| linker.descriptor(id, unit));
        });
        for (&slot, &assumed) in &native.assumptions {
            let cell = slot.index() * BASE_RECORD_CELLS + Field::Flags as usize;
            self.out.patch(self.records, cell, self.program.slot(slot).flags.with(assumed).0);
        }

        let (cell, unit_flags) = (self.program.layout.cell(), self.program.objects_end());
        let heap = unit_flags + native.units.len().next_multiple_of(cell);
        self.set(Header::UnitFlags, unit_flags.0);
        self.set(Header::Heap, heap.0);
        let variables =
            native.assumptions.values().filter(|flags| flags.intersects(Flags::VARIABLE));
        let (flash, ram) = self.usage(heap + variables.count() * RECORD_CELLS * cell, native)?;
        Ok(BaseLayer { segment: self.out.segment, symbols: self.symbols, flash, ram })
    }

    fn usage(&self, ram_top: Addr, native: &NativeCode) -> Result<(Usage, Usage), Diagnostic> {
        let Platform { name, layout, image, runtime_bytes, .. } = self.platform;
        let flash = Usage {
            used: runtime_bytes + self.out.segment.bytes.len(),
            capacity: runtime_bytes + image.end.since(image.start),
        };
        let ram =
            Usage { used: ram_top.since(layout.ram), capacity: layout.ram_end.since(layout.ram) };
        fit::check(Space::Ram, ram, name, self.program, native)?;
        fit::check(Space::Flash, flash, name, self.program, native)?;
        Ok((flash, ram))
    }

    fn section(&mut self, name: &str, write: impl FnOnce(&mut Self)) {
        let address = self.out.here();
        write(self);
        let size = self.out.here().since(address);
        if size > 0 {
            self.symbols.push(Symbol { name: name.into(), address, size, kind: SymbolKind::Data });
        }
    }

    fn set(&mut self, field: Header, cell: usize) {
        self.out.patch(self.platform.image.start, field as usize, cell);
    }

    fn header(&mut self) {
        self.out.cells(&[0; HEADER_CELLS]);
        self.set(Header::Magic, MAGIC);
        self.set(Header::RegionStrict, self.program.region_strict.into());
        self.set(Header::NextKind, self.program.next_kind.0.into());
        self.set(Header::Epoch, EPOCH);
    }

    fn flash_objects(&mut self) {
        let program = self.program;
        self.set(Header::Objects, self.out.here().0);
        for object in program.objects.values() {
            if !program::lives_in_ram(object.contents.class()) {
                self.out.object(object);
            }
        }
        if !program.boot_script.is_empty() {
            let literal = |&quote| Token::Literal(Value::object(Class::Quote, quote));
            let tokens = program.boot_script.iter().map(literal).collect();
            let contents = Contents::Quote(Quote { tokens, ..Quote::default() });
            let script = self.out.object(&Object { note: 0, contents });
            self.set(Header::BootScript, script.0);
        }
        self.set(Header::ObjectsEnd, self.out.here().0);
    }

    fn ram_objects(&mut self) {
        let layout = self.program.layout;
        let mut table = Vec::new();
        for (&payload, Object { contents, .. }) in &self.program.objects {
            if program::lives_in_ram(contents.class()) {
                let header = payload - object::HEADER_CELLS * layout.cell();
                let initial = initial_bytes(self.program, payload);
                let mut entry = [0; RAM_OBJECT_CELLS];
                entry[RamObject::Destination as usize] = header.0;
                entry[RamObject::Size as usize] = contents.size(layout.width);
                entry[RamObject::Source as usize] = self.out.here().0;
                entry[RamObject::SourceSize as usize] = initial.len();
                table.push(entry);
                self.out.bytes(&initial);
            }
        }
        self.out.align_to_cell();
        self.set(Header::RamObjects, self.out.here().0);
        self.set(Header::RamObjectCount, table.len());
        self.out.cells(table.as_flattened());
    }

    fn slots(&mut self) {
        let mut records = Vec::new();
        for slot in &self.program.slots {
            let mut record = [0; BASE_RECORD_CELLS];
            record[Field::Bits as usize] = slot.value.bits;
            record[Field::Tag as usize] = slot.value.tag.0;
            record[Field::Contract as usize] = slot.contract.unwrap_or(Addr::NULL).0;
            record[Field::Name as usize] = self.out.here().0;
            record[Field::Flags as usize] = slot.flags.0;
            record[Field::Arity as usize] =
                slot.arity.map_or(0, |(inputs, outputs)| encode_arity(inputs, outputs));
            records.push(record);
            self.out.bytes(&[slot.name.len() as u8]);
            self.out.bytes(slot.name.as_bytes());
        }
        self.out.align_to_cell();
        self.records = self.out.here();
        self.set(Header::Slots, self.records.0);
        self.set(Header::SlotCount, records.len());
        self.out.cells(records.as_flattened());
    }

    fn descriptor(&mut self, id: usize, unit: &Unit) {
        let descriptor = self.out.descriptor(id, unit);
        if !unit.is_variant {
            self.out.patch(unit.quote, QuoteField::Unit as usize, descriptor.0);
        }
    }
}

/// A buffer or array with its header, less the zeros at its end.
pub(crate) fn initial_bytes(program: &Program, object: Addr) -> Vec<u8> {
    let mut out = Writer::new(program.layout.width, Addr::NULL);
    out.object(&program.objects[&object]);
    let mut bytes = out.segment.bytes;
    bytes.truncate(bytes.iter().rposition(|&byte| byte != 0).map_or(0, |last| last + 1));
    bytes
}
