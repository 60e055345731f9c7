//! What a device says about itself, as of one instant.

use super::remote::{Remote, Request};
use super::{CELL, Error, Result, stored};
use froth_runtime::patch::wire::Order;
use froth_runtime::patch::{ARENA_CELLS, Arena};
use froth_runtime::slot::{BASE_RECORD_CELLS, Field};
use froth_runtime::value::{Addr, Kind, SlotId};
use frothc_codegen::Loop;
use std::collections::BTreeMap;
use stored::Shape;

pub struct Survey {
    pub image: Addr,
    pub build_id: usize,
    pub free_bytes: usize,
    pub slot_count: usize,
    pub next_kind: Kind,
    /// Every record in RAM, except those of the base layer's variables that hold numbers.
    pub records: BTreeMap<SlotId, Record>,
    /// The objects on the stacks and in the table of handlers.
    pub held: Vec<Addr>,
    /// Cells that may be references into native code or the arena.
    pub pointers: Vec<Addr>,
    /// The loops that the interpreter is in.
    pub loops: Vec<Loop>,
    pub arena: Option<ArenaSurvey>,
}

pub struct Record {
    pub address: Addr,
    pub cells: [usize; BASE_RECORD_CELLS],
}

pub struct ArenaSurvey {
    pub start: Addr,
    cells: [usize; ARENA_CELLS],
    /// By the address of the payload. They fill the arena.
    pub objects: BTreeMap<Addr, Shape>,
}

impl Record {
    pub fn field(&self, field: Field) -> usize {
        self.cells[field as usize]
    }
}

impl ArenaSurvey {
    pub fn field(&self, field: Arena) -> Addr {
        Addr(self.cells[field as usize])
    }

    pub fn contains(&self, at: Addr) -> bool {
        (self.start..=self.field(Arena::End)).contains(&at)
    }

    /// The object that `at` points into. Optimised code may point at its length, or at its end.
    pub fn object_at(&self, at: Addr) -> Option<(Addr, Shape)> {
        let (&payload, &shape) = self.objects.range(..=at + CELL).next_back()?;
        (at <= payload + shape.payload_bytes()).then_some((payload, shape))
    }
}

/// Reads cells from the front of an answer.
pub struct Reader<'a>(pub &'a [usize]);

impl Reader<'_> {
    pub fn take<const N: usize>(&mut self) -> Option<[usize; N]> {
        let (first, rest) = self.0.split_first_chunk()?;
        self.0 = rest;
        Some(*first)
    }

    /// Items up to a zero. `item` gets the first cell of each.
    fn until_zero<T, C: FromIterator<T>>(
        &mut self,
        mut item: impl FnMut(&mut Self, usize) -> Option<T>,
    ) -> Option<C> {
        let next = || match self.take() {
            Some([0]) => None,
            first => Some(first.and_then(|[first]| item(self, first))),
        };
        std::iter::from_fn(next).collect()
    }

    /// A count, and so many items.
    pub fn counted<T, C: FromIterator<T>>(
        &mut self,
        mut item: impl FnMut(&mut Self) -> Option<T>,
    ) -> Option<C> {
        let [count] = self.take()?;
        (0..count).map(|_| item(self)).collect()
    }
}

impl Survey {
    pub fn take(remote: &mut Remote) -> Result<Self> {
        let answer = remote.ask(&Request::of(Order::Survey, &[]))?;
        Self::parse(&mut Reader(&answer)).ok_or(Error::Unsupported)
    }

    fn parse(cells: &mut Reader) -> Option<Self> {
        let [image, build_id, arena, free_bytes, slot_count, next_kind] = cells.take()?;
        let record = |cells: &mut Reader, address| {
            let [slot] = cells.take()?;
            Some((SlotId(slot as u16), Record { address: Addr(address), cells: cells.take()? }))
        };
        Some(Self {
            image: Addr(image),
            build_id,
            free_bytes,
            slot_count,
            next_kind: Kind(next_kind as u8),
            records: cells.until_zero(record)?,
            held: cells.until_zero(|_, cell| Some(Addr(cell)))?,
            pointers: cells.until_zero(|_, cell| Some(Addr(cell)))?,
            loops: cells.until_zero(|cells, second| Some(Loop([cells.take::<1>()?[0], second])))?,
            arena: match Addr(arena).non_null() {
                Some(start) => Some(Self::parse_arena(start, cells)?),
                None => None,
            },
        })
    }

    fn parse_arena(start: Addr, cells: &mut Reader) -> Option<ArenaSurvey> {
        let mut arena = ArenaSurvey { start, cells: cells.take()?, objects: BTreeMap::new() };
        let mut header = start + ARENA_CELLS * CELL;
        while let Some(shape) = cells.take().map(Shape::from_header) {
            arena.objects.insert(header + stored::HEADER_BYTES, shape);
            header = header + stored::HEADER_BYTES + shape.payload_bytes();
        }
        (header == arena.field(Arena::End)).then_some(arena)
    }
}
