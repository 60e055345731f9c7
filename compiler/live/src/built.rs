//! The firmware that a device runs, read back from its ELF file.
//!
//! The base layer holds the program. A section that is not loaded holds the rest of what a patch
//! must agree with, as JSON.

use super::CELL;
use super::remote::cells_of;
use super::stored::{self, HEADER_BYTES, Objects, Shape};
use froth_runtime::image::{HEADER_CELLS, Header, RAM_OBJECT_CELLS, RamObject};
use froth_runtime::native::UnitId;
use froth_runtime::object::Token;
use froth_runtime::slot::{BASE_RECORD_CELLS, Field};
use froth_runtime::value::{Addr, Kind, Width};
use frothc_codegen::patch::Resident;
use frothc_codegen::{Goal, Settings, Unit};
use frothc_evaluate::program::Program;
use frothc_firmware::output::NOTES_SECTION;
use frothc_firmware::{RuntimeElf, Segment, custom};
use frothc_link::notes::{board, compiler_id, unit};
use frothc_targets::{Board, Target, symbols};
use object::{Object, ObjectSection};
use std::ops::Range;

#[derive(Debug, thiserror::Error)]
pub enum FirmwareError {
    #[error("it is not an ELF file from `frothc build`")]
    Foreign,
    #[error("another version of frothc built it: build and flash it again")]
    OtherCompiler,
    #[error("it was built with --no-native")]
    NotNative,
    #[error("{} cannot run code from RAM", .0.name)]
    NoCodeInRam(&'static Target),
}

pub struct Built {
    pub resident: Resident,
    pub id: usize,
    pub code: Range<Addr>,
    /// The flag of the first unit. Those of a patch are numbered by their distance from it.
    pub unit_flags: Addr,
}

impl Built {
    pub fn parse(file: &[u8]) -> Result<Self, FirmwareError> {
        Self::parse_with_board(file).map(|(built, _)| built)
    }

    /// Also gives the board that it was built for.
    pub(crate) fn parse_with_board(file: &[u8]) -> Result<(Self, Board), FirmwareError> {
        use FirmwareError::*;
        let elf = object::File::parse(file).or(Err(Foreign))?;
        let notes = elf.section_by_name(NOTES_SECTION).and_then(|section| section.data().ok());
        let mut notes: serde_json::Map<_, _> =
            serde_json::from_slice(notes.ok_or(Foreign)?).or(Err(Foreign))?;
        let mut note = |name| notes.remove(name).unwrap_or_default();
        let target = note("target").as_str().and_then(Target::by_name).ok_or(OtherCompiler)?;
        if target.layout.width != Width::Bits32 {
            return Err(NoCodeInRam(target));
        }
        if note("compiler") != compiler_id(target) {
            return Err(OtherCompiler);
        }
        let settings: Option<_> = serde_json::from_value(note("settings")).or(Err(Foreign))?;
        let (for_size, fuse) = settings.ok_or(NotNative)?;
        let settings = Settings { goal: if for_size { Goal::Size } else { Goal::Speed }, fuse };
        let units: Vec<_> = serde_json::from_value(note("units")).or(Err(Foreign))?;
        let board = match note("board") {
            serde_json::Value::Null => Board::of_chip(target),
            note => board(&note).ok_or(OtherCompiler)?,
        };
        let flash = Flash(RuntimeElf::parse(file).or(Err(Foreign))?);
        // Source is evaluated for this target, and must find the primitives that the runtime adds.
        let is_stock = flash.0.foreign_words().or(Err(Foreign))?.is_empty();
        let target = if is_stock { target } else { custom::lasting(target, file.to_vec()) };
        let built = flash.built(target, settings, units.into_iter().map(unit).collect());
        Ok((built.ok_or(Foreign)?, board))
    }

    /// The unit whose code `at` lies in.
    pub fn unit_at(&self, at: Addr) -> Option<UnitId> {
        let after = self.resident.units.partition_point(|unit| unit.entry <= at);
        after.checked_sub(1).filter(|_| self.code.contains(&at)).map(|id| UnitId(id as u16))
    }
}

struct Flash<'a>(RuntimeElf<'a>);

impl Flash<'_> {
    fn bytes(&self, at: Addr, count: usize) -> Option<&[u8]> {
        let segment = self.0.segments().iter().rfind(|segment| segment.address <= at)?;
        segment.bytes.get(at.since(segment.address)..)?.get(..count)
    }

    fn cells<const N: usize>(&self, at: Addr) -> Option<[usize; N]> {
        cells_of(self.bytes(at, N * CELL)?).try_into().ok()
    }

    fn built(
        &self,
        target: &'static Target,
        settings: Settings,
        units: Vec<Unit>,
    ) -> Option<Built> {
        let image = self.0.address(symbols::IMAGE).ok()?;
        let cells: [_; HEADER_CELLS] = self.cells(image)?;
        let header = |field: Header| cells[field as usize];

        let mut objects =
            self.constants(Addr(header(Header::Objects))..Addr(header(Header::ObjectsEnd)))?;
        for index in 0..header(Header::RamObjectCount) {
            let entry: [_; RAM_OBJECT_CELLS] =
                self.cells(Addr(header(Header::RamObjects)) + index * RAM_OBJECT_CELLS * CELL)?;
            let field = |field: RamObject| entry[field as usize];
            let source = Addr(field(RamObject::Source));
            let mut bytes = self.bytes(source, field(RamObject::SourceSize))?.to_vec();
            bytes.resize(bytes.len().next_multiple_of(CELL).max(HEADER_BYTES), 0);
            let cells = cells_of(&bytes);
            let (&first, payload) = cells.split_first_chunk()?;
            let shape = Some(Shape::from_header(first)).filter(|shape| {
                shape.payload_bytes() < target.layout.ram_end.since(target.layout.ram)
            })?;
            objects
                .insert(Addr(field(RamObject::Destination)) + HEADER_BYTES, shape.object(payload)?);
        }
        let slot = |index: usize| {
            let record =
                self.cells(Addr(header(Header::Slots)) + index * BASE_RECORD_CELLS * CELL)?;
            let name = Addr(record[Field::Name as usize]);
            let name = self.bytes(name + 1, self.bytes(name, 1)?[0].into())?;
            Some(stored::slot(String::from_utf8_lossy(name).into_owned(), &record))
        };
        let mut program = Program {
            layout: target.layout,
            slots: (0..header(Header::SlotCount)).map(slot).collect::<Option<_>>()?,
            objects,
            boot_script: Vec::new(),
            foreign: self.0.foreign_words().ok()?,
            next_kind: Kind(header(Header::NextKind) as u8),
            region_strict: header(Header::RegionStrict) != 0,
        };
        let steps = program.tokens(Addr(header(Header::BootScript))).iter();
        program.boot_script = steps.map(|&step| Token::as_value(step).addr()).collect();

        let contents = program.objects.values().flat_map(stored::parts);
        let mut values = program.slots.iter().flat_map(stored::held_by).chain(contents);
        let is_whole = values.all(|value| super::mirror::is_sound(&program, value))
            && units
                .iter()
                .flat_map(|unit| &unit.slots)
                .all(|slot| slot.index() < program.slots.len())
            && units
                .iter()
                .flat_map(|unit| &unit.callees)
                .all(|id| usize::from(id.0) < units.len());
        drop(values);

        let divmod = self.0.symbol(symbols::DIVMOD).ok().and_then(|symbol| {
            let bytes = self.bytes(symbol.address, symbol.size)?.to_vec();
            Some(Segment { address: symbol.address, bytes })
        });
        let enter = self.0.address(symbols::ENTER).ok()?;
        let service = self.0.address(symbols::SERVICE).ok()?;
        let attend = self.0.address(symbols::ATTEND).ok()?;
        let machine = self.0.address(symbols::MACHINE).ok()?;
        is_whole.then(|| Built {
            resident: Resident {
                target,
                settings,
                program,
                units,
                enter,
                service,
                attend,
                machine,
                divmod,
            },
            id: header(Header::BuildId),
            code: Addr(header(Header::Code))..Addr(header(Header::CodeEnd)),
            unit_flags: Addr(header(Header::UnitFlags)),
        })
    }

    fn constants(&self, Range { start: mut header, end }: Range<Addr>) -> Option<Objects> {
        let mut objects = Objects::new();
        while header < end {
            let (shape, payload) = (Shape::from_header(self.cells(header)?), header + HEADER_BYTES);
            let cells = cells_of(self.bytes(payload, shape.payload_bytes())?);
            objects.insert(payload, shape.object(&cells)?);
            header = payload + shape.payload_bytes();
        }
        Some(objects)
    }
}
