//! Finds room in the arena, among the objects that are not garbage.

use super::CELL;
use super::remote::cells_of;
use super::stored::{HEADER_BYTES, Shape};
use super::survey::ArenaSurvey;
use froth_runtime::object::HEADER_CELLS;
use froth_runtime::patch::VACANT;
use froth_runtime::value::Addr;
use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;

/// A run of garbage. New objects go at its two ends.
#[derive(Clone)]
struct Gap {
    whole: Range<Addr>,
    free: Range<Addr>,
}

#[derive(Clone)]
pub struct Space {
    gaps: Vec<Gap>,
    /// The cells of each new object, by the address of its header.
    objects: BTreeMap<Addr, Vec<usize>>,
}

impl Gap {
    fn free_bytes(&self) -> usize {
        self.free.end.since(self.free.start)
    }

    /// What is left over needs a header of its own.
    fn fits(&self, bytes: usize) -> bool {
        bytes == self.free_bytes() || bytes + HEADER_BYTES <= self.free_bytes()
    }
}

fn vacant(range: &Range<Addr>) -> (Addr, Vec<usize>) {
    let length = range.end.since(range.start) - HEADER_BYTES;
    (range.start, Shape { class: VACANT, note: 0, length }.header().to_vec())
}

impl Space {
    pub fn new(arena: &ArenaSurvey, pinned: &BTreeSet<Addr>) -> Self {
        let mut gaps: Vec<Range<Addr>> = Vec::new();
        for (&payload, shape) in arena.objects.iter().filter(|(at, _)| !pinned.contains(at)) {
            let object = payload - HEADER_BYTES..payload + shape.payload_bytes();
            match gaps.last_mut().filter(|gap| gap.end == object.start) {
                Some(gap) => gap.end = object.end,
                None => gaps.push(object),
            }
        }
        let gaps = gaps.into_iter().map(|whole| Gap { free: whole.clone(), whole }).collect();
        Self { gaps, objects: BTreeMap::new() }
    }

    pub fn free_bytes(&self) -> usize {
        self.gaps.iter().map(Gap::free_bytes).sum()
    }

    /// Takes room for an object, and gives the address of its header. Quotations last longer than
    /// code, so they gather at the high end.
    pub fn take_high(&mut self, bytes: usize) -> Option<Addr> {
        let gap = self.gaps.iter_mut().rfind(|gap| gap.fits(bytes))?;
        gap.free.end = gap.free.end - bytes;
        Some(gap.free.end)
    }

    /// The best place for an object whose size is not known yet.
    pub fn widest(&self) -> Option<Range<Addr>> {
        self.gaps.iter().max_by_key(|gap| gap.free_bytes()).map(|gap| gap.free.clone())
    }

    /// Takes room at the start of a gap, if there is enough.
    pub fn take_at(&mut self, header: Addr, bytes: usize) -> Option<()> {
        let gap = self.gaps.iter_mut().find(|gap| gap.free.start == header && gap.fits(bytes))?;
        gap.free.start = header + bytes;
        Some(())
    }

    /// Says what goes into room that has been taken.
    pub fn fill(&mut self, header: Addr, bytes: &[u8]) {
        self.objects.insert(header, cells_of(bytes));
    }

    /// The writes that make it so. After each of them, the arena is still a run of whole objects, which
    /// `save` and later surveys rely on: a gap is one vacant object until its first header is written.
    pub fn writes(&self) -> Vec<(Addr, Vec<usize>)> {
        let mut writes = Vec::new();
        for gap in self.gaps.iter().filter(|gap| gap.free != gap.whole) {
            let objects = self.objects.range(gap.whole.clone());
            let mut objects: BTreeMap<_, _> =
                objects.map(|(&at, cells)| (at, cells.clone())).collect();
            objects.extend((gap.free_bytes() > 0).then(|| vacant(&gap.free)));
            let (start, mut first) = objects.pop_first().expect("something was put in the gap");
            writes.push(vacant(&gap.whole));
            writes.push((start + HEADER_CELLS * CELL, first.split_off(HEADER_CELLS)));
            writes.extend(objects);
            writes.push((start, first));
        }
        writes
    }
}
