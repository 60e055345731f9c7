//! What a device holds beside its base layer, read from its memory alone, at either cell width.

use super::stored::{self, Objects, Shape};
use super::{Error, Result};
use froth_runtime::image::{HEADER_CELLS, Header, RAM_OBJECT_CELLS, RamObject};
use froth_runtime::object;
use froth_runtime::slot::{BASE_RECORD_CELLS, Field};
use froth_runtime::value::{Addr, Class, Value, Width};
use frothc_evaluate::evaluator::witness::witness_name;
use frothc_evaluate::program::{Contents, Object, Slot, lives_in_ram};
use rustc_hash::{FxHashMap, FxHashSet};
use std::collections::BTreeMap;
use std::collections::hash_map::Entry;

pub const PAGE_CELLS: usize = 32;
/// No object on any chip is larger.
const LARGEST_OBJECT: usize = 1 << 20;

/// Reads a device's flash and RAM, an aligned page at a time.
pub struct Memory<'a> {
    pub width: Width,
    fetch: Box<dyn FnMut(Addr) -> Result<Vec<usize>> + 'a>,
    pages: FxHashMap<Addr, Vec<usize>>,
}

pub struct Overlay {
    pub width: Width,
    /// The slots as they were built, and as they are.
    pub built: Vec<Slot>,
    pub slots: Vec<Slot>,
    /// What the slots that differ can reach, and what leads to the base layer's buffers and arrays.
    pub objects: Objects,
    /// The first contents of those.
    pub built_data: BTreeMap<Addr, Contents>,
    /// Where the heap begins, and the base layer.
    heap: Addr,
    image: Addr,
}

impl<'a> Memory<'a> {
    pub fn new(width: Width, fetch: impl FnMut(Addr) -> Result<Vec<usize>> + 'a) -> Self {
        Self { width, fetch: Box::new(fetch), pages: FxHashMap::default() }
    }

    fn byte(&mut self, at: Addr) -> Result<u8> {
        let size = self.width.bytes();
        let offset = at.0 % (PAGE_CELLS * size);
        let page = match self.pages.entry(at - offset) {
            Entry::Occupied(entry) => entry.into_mut(),
            Entry::Vacant(entry) => entry.insert((self.fetch)(at - offset)?),
        };
        Ok(page.get(offset / size).ok_or(Error::Damaged)?.to_le_bytes()[offset % size])
    }

    fn bytes(&mut self, at: Addr, count: usize) -> Result<Vec<u8>> {
        (0..count).map(|index| self.byte(at + index)).collect()
    }

    pub fn cell(&mut self, start: Addr, index: usize) -> Result<usize> {
        let size = self.width.bytes();
        Ok(from_bytes(&self.bytes(start + index * size, size)?))
    }

    pub fn cells<const N: usize>(&mut self, start: Addr) -> Result<[usize; N]> {
        let mut cells = [0; N];
        for (index, cell) in cells.iter_mut().enumerate() {
            *cell = self.cell(start, index)?;
        }
        Ok(cells)
    }

    pub fn header(&mut self, image: Addr, field: Header) -> Result<usize> {
        Ok(self.cells::<HEADER_CELLS>(image)?[field as usize])
    }

    /// Where the base layer has the record of a slot.
    pub fn base_record(&mut self, image: Addr, index: usize) -> Result<Addr> {
        Ok(Addr(self.header(image, Header::Slots)?)
            + index * BASE_RECORD_CELLS * self.width.bytes())
    }

    fn slot(&mut self, record: Addr) -> Result<Slot> {
        let cells = self.cells(record)?;
        let name = Addr(cells[Field::Name as usize]);
        let length = self.byte(name)?;
        let name = self.bytes(name + 1, length.into())?;
        Ok(stored::slot(String::from_utf8_lossy(&name).into_owned(), &cells))
    }

    /// The object whose header is at `header`, of which only `stored` bytes may be there.
    fn object(&mut self, header: Addr, stored: usize) -> Result<Object> {
        let (size, head) = (self.width.bytes(), object::HEADER_CELLS * self.width.bytes());
        let mut bytes = self.bytes(header, head.min(stored))?;
        bytes.resize(head, 0);
        let shape = Shape::from_header([from_bytes(&bytes[..size]), from_bytes(&bytes[size..])]);
        let payload = object::payload_size(self.width, shape.class, shape.length);
        let payload = payload.filter(|&bytes| bytes < LARGEST_OBJECT).ok_or(Error::Changed)?;
        let mut bytes = self.bytes(header + head, payload.min(stored.saturating_sub(head)))?;
        bytes.resize(payload, 0);
        // A shape unpacks bytes from 32-bit cells.
        let unit =
            if matches!(shape.class, Class::Quote | Class::Array) { size } else { super::CELL };
        shape.object(&Vec::from_iter(bytes.chunks(unit).map(from_bytes))).ok_or(Error::Changed)
    }

    fn load(&mut self, objects: &mut Objects, roots: impl Iterator<Item = Value>) -> Result<()> {
        let mut pending = Vec::from_iter(roots);
        while let Some(value) = pending.pop() {
            if value.class().is_object() && !objects.contains_key(&value.addr()) {
                let header = value.addr() - object::HEADER_CELLS * self.width.bytes();
                let object = self.object(header, usize::MAX)?;
                if object.contents.class() != value.class() {
                    return Err(Error::Changed);
                }
                pending.extend(stored::parts(&object));
                objects.insert(value.addr(), object);
            }
        }
        Ok(())
    }
}

fn from_bytes(bytes: &[u8]) -> usize {
    bytes.iter().rfold(0, |cell, &byte| cell << 8 | usize::from(byte))
}

impl Overlay {
    /// `records` has the present record of each slot.
    pub fn read(memory: &mut Memory, image: Addr, records: &[Addr]) -> Result<Self> {
        let (width, mut built) = (memory.width, Vec::new());
        for index in 0..memory.header(image, Header::SlotCount)? {
            let record = memory.base_record(image, index)?;
            built.push(memory.slot(record)?);
        }
        let slots: Vec<_> = records.iter().map(|&at| memory.slot(at)).collect::<Result<_>>()?;

        let (mut objects, mut built_data) = (Objects::new(), BTreeMap::new());
        let table = Addr(memory.header(image, Header::RamObjects)?);
        for index in 0..memory.header(image, Header::RamObjectCount)? {
            let entry: [_; RAM_OBJECT_CELLS] =
                memory.cells(table + index * RAM_OBJECT_CELLS * width.bytes())?;
            let field = |field: RamObject| entry[field as usize];
            let first =
                memory.object(Addr(field(RamObject::Source)), field(RamObject::SourceSize))?;
            let at = Addr(field(RamObject::Destination)) + object::HEADER_CELLS * width.bytes();
            memory.load(&mut objects, [Value::object(first.contents.class(), at)].into_iter())?;
            built_data.insert(at, first.contents);
        }

        let is_held = |at: &Addr| {
            slots.iter().any(|slot| lives_in_ram(slot.value.class()) && slot.value.addr() == *at)
        };
        let has_lodgers = !built_data.keys().all(is_held);
        let names: FxHashSet<_> = slots.iter().map(|slot| &slot.name).collect();
        // What the boot script defines may differ from that though it is as it was built.
        let differs = |index: usize, slot: &Slot| {
            names.contains(&witness_name(&slot.name))
                || built
                    .get(index)
                    .is_none_or(|then| (then.value, then.contract) != (slot.value, slot.contract))
        };
        let wanted =
            slots.iter().enumerate().filter(|&(index, slot)| has_lodgers || differs(index, slot));
        memory.load(&mut objects, wanted.flat_map(|(_, slot)| stored::held_by(slot)))?;

        let mut values =
            slots.iter().map(|slot| slot.value).chain(objects.values().flat_map(stored::parts));
        if values.any(|value| {
            matches!(value.class(), Class::Slot | Class::Primitive) && value.bits >= slots.len()
        }) {
            return Err(Error::Changed);
        }
        drop(values);
        let heap = Addr(memory.header(image, Header::Heap)?);
        Ok(Self { width, built, slots, objects, built_data, heap, image })
    }

    /// Whether it is an object that was made on the device.
    pub fn is_made(&self, value: Value) -> bool {
        // Flash lies below RAM, or else above it.
        let end = if self.image > self.heap { self.image } else { Addr(usize::MAX) };
        value.class().is_object() && (self.heap..end).contains(&value.addr())
    }
}
