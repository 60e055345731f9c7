//! The host's picture of a running device: the base layer, with the overlay read over it.

use super::block;
use super::built::Built;
use super::manifest::{Ledger, Manifest};
use super::remote::{Extent, Remote};
use super::stored::{self, HEADER_BYTES, Objects, Shape};
use super::survey::Survey;
use super::{CELL, Error, Result};
use froth_runtime::native::UnitId;
use froth_runtime::object::HEADER_CELLS;
use froth_runtime::patch::{Arena, VACANT};
use froth_runtime::slot::{Field, Flags, RECORD_CELLS};
use froth_runtime::value::{Addr, Class, SlotId, Value};
use frothc_codegen::Loop;
use frothc_evaluate::program::{Program, lives_in_ram};
use std::collections::{BTreeMap, BTreeSet};

/// No object on any chip is larger.
const LARGEST_OBJECT: usize = 1 << 20;

/// What need not be read again while no one else patches the device.
#[derive(Default)]
pub struct Cache {
    /// The arena and the patch that it is valid for.
    pub key: [Addr; 2],
    pub objects: Objects,
    pub manifests: BTreeMap<Addr, Manifest>,
    names: BTreeMap<SlotId, String>,
}

pub struct Mirror {
    pub survey: Survey,
    /// Its boot script is the quotations that the stacks and the handlers hold.
    pub program: Program,
    /// Where the records that are in RAM lie.
    pub records: BTreeMap<SlotId, Addr>,
    /// The loops that may be running. One that is known only from a unit in flash names it.
    pub loops: BTreeMap<Loop, Option<UnitId>>,
    /// That of the current patch.
    pub ledger: Option<Ledger>,
    /// The objects of the arena that are not garbage.
    pub pinned: BTreeSet<Addr>,
    /// What was read from the heap, which the program may free and use again at any time.
    pub heap: BTreeMap<Addr, Vec<usize>>,
}

/// Whether what a value refers to exists.
pub fn is_sound(program: &Program, value: Value) -> bool {
    match value.class() {
        Class::Slot | Class::Primitive => value.bits < program.slots.len(),
        class if class.is_object() => {
            program.contents(value.addr()).is_some_and(|contents| contents.class() == class)
        }
        _ => true,
    }
}

/// Reads objects from a device, with all that they hold.
pub struct Loader<'a> {
    survey: &'a Survey,
    pub objects: Objects,
    /// The cells that were read outside the arena, by the address of the header.
    pub heap: BTreeMap<Addr, Vec<usize>>,
}

impl<'a> Loader<'a> {
    pub fn new(survey: &'a Survey, known: Objects) -> Self {
        Self { survey, objects: known, heap: BTreeMap::new() }
    }

    /// What turns out not to be an object is left out.
    pub fn load(
        &mut self,
        remote: &mut Remote,
        roots: impl IntoIterator<Item = Addr>,
    ) -> Result<()> {
        let (mut level, mut seen) = (Vec::from_iter(roots), BTreeSet::new());
        while !level.is_empty() {
            level.retain(|&at| seen.insert(at));
            let missing = level.iter().filter(|at| !self.objects.contains_key(at));
            self.read(remote, missing.copied().collect())?;
            let parts = level.iter().filter_map(|at| self.objects.get(at)).flat_map(stored::parts);
            level = parts.filter(|part| part.class().is_object()).map(Value::addr).collect();
        }
        Ok(())
    }

    fn read(&mut self, remote: &mut Remote, objects: Vec<Addr>) -> Result<()> {
        let arena = self.survey.arena.as_ref();
        let (in_arena, others): (Vec<_>, Vec<_>) =
            objects.into_iter().partition(|&at| arena.is_some_and(|arena| arena.contains(at)));
        let headers =
            Vec::from_iter(others.iter().map(|&at| Extent(at - HEADER_BYTES, HEADER_CELLS)));
        let shapes = remote
            .read(&headers)?
            .into_iter()
            .map(|cells| Shape::from_header([cells[0], cells[1]]));
        let listed = in_arena.into_iter().filter_map(|at| Some((at, *arena?.objects.get(&at)?)));
        let mut found: Vec<_> = others.into_iter().zip(shapes).chain(listed).collect();
        found.retain(|(_, shape)| {
            shape.class.is_object()
                && !block::is_patch(*shape)
                && shape.payload_bytes() < LARGEST_OBJECT
        });

        // Native code knows only the length of a buffer or array.
        let cells =
            |shape: Shape| if lives_in_ram(shape.class) { 0 } else { shape.payload_bytes() / CELL };
        let extents = Vec::from_iter(found.iter().map(|&(at, shape)| Extent(at, cells(shape))));
        for ((at, shape), payload) in found.into_iter().zip(remote.read(&extents)?) {
            self.objects.extend(shape.object(&payload).map(|object| (at, object)));
            if !arena.is_some_and(|arena| arena.contains(at)) {
                self.heap.insert(at - HEADER_BYTES, [&shape.header()[..], &payload].concat());
            }
        }
        Ok(())
    }
}

impl Mirror {
    pub fn take(remote: &mut Remote, built: &Built, cache: &mut Cache) -> Result<Self> {
        let survey = Survey::take(remote)?;
        if survey.build_id != built.id {
            return Err(Error::WrongFirmware { device: survey.build_id, file: built.id });
        }
        let key = survey.arena.as_ref().map(|arena| [arena.start, arena.field(Arena::Patch)]);
        if key.is_none_or(|key| key != cache.key || key[1] == Addr::NULL) {
            *cache = Cache { key: key.unwrap_or_default(), ..Cache::default() };
        }

        let mut program = built.resident.program.clone();
        let records = read_slots(remote, &survey, &mut program, cache)?;
        let named = program.slots.iter().flat_map(stored::held_by);
        let named: Vec<_> = named.filter(|value| value.class().is_object()).collect();
        let pointed_at = pointed_at(&survey);
        let patches = read_manifests(remote, &pointed_at, cache)?;
        let loops =
            running_loops(&survey, built, patches.iter().map(|patch| &cache.manifests[patch]));

        let mut roots: Vec<_> = named.iter().map(|value| value.addr()).collect();
        roots.extend(survey.held.iter().chain(pointed_at.keys()));
        roots.extend(patches.iter().flat_map(|patch| &cache.manifests[patch].uses));
        roots.extend(loops.keys().flat_map(Loop::quotes));
        let mut known = std::mem::take(&mut program.objects);
        known.extend(cache.objects.clone());
        let mut loader = Loader::new(&survey, known);
        loader.load(remote, roots.iter().copied())?;
        let Loader { objects, heap, .. } = loader;
        program.objects = objects;

        let value_at = |&at: &Addr| Some(Value::object(program.contents(at)?.class(), at));
        let reached = stored::within(&program.objects, roots.iter().filter_map(value_at));
        let reached =
            reached.into_iter().filter(|value| value.class().is_object()).map(Value::addr);
        let in_arena =
            |at: &Addr| survey.arena.as_ref().is_some_and(|arena| arena.objects.contains_key(at));
        let pinned: BTreeSet<_> = reached.filter(in_arena).chain(patches).collect();
        cache.manifests.retain(|patch, _| pinned.contains(patch));
        cache.objects =
            pinned.iter().filter_map(|at| Some((*at, program.objects.get(at)?.clone()))).collect();

        let ledger = cache.manifests.get(&cache.key[1]).map(|manifest| manifest.ledger.clone());
        let mut mirror = Self { survey, program, records, loops, ledger, pinned, heap };
        mirror.keep_what_is_whole(&built.resident.program)?;
        Ok(mirror)
    }

    /// A cell that only looks like a pointer may have led to garbage, which must not be compiled.
    fn keep_what_is_whole(&mut self, base: &Program) -> Result<()> {
        let program = &self.program;
        let is_whole = |roots: &mut dyn Iterator<Item = Value>| {
            stored::within(&program.objects, roots)
                .into_iter()
                .all(|value| is_sound(program, value))
        };
        let named = || program.slots.iter().flat_map(stored::held_by);
        if !is_whole(&mut named()) {
            return Err(Error::Changed);
        }
        self.loops.retain(|state, _| is_whole(&mut state.operands().into_iter()));
        let held = self.survey.held.iter().map(|&at| Value::object(Class::Quote, at));
        let held: Vec<_> = held.filter(|&quote| is_whole(&mut [quote].into_iter())).collect();

        let roots =
            named().chain(held.iter().copied()).chain(self.loops.keys().flat_map(Loop::operands));
        let wanted = stored::within(&program.objects, roots).into_iter();
        let wanted: BTreeSet<_> =
            wanted.filter(|value| value.class().is_object()).map(Value::addr).collect();
        self.program.objects.retain(|at, _| wanted.contains(at) || base.objects.contains_key(at));
        self.program.boot_script = held.into_iter().map(Value::addr).collect();
        self.heap.retain(|&header, _| wanted.contains(&(header + HEADER_BYTES)));
        Ok(())
    }

    pub fn is_in_heap(&self, object: Addr) -> bool {
        self.heap.contains_key(&(object - HEADER_BYTES))
    }
}

/// Lays the device's slots over those of the base layer, and gives the records that are in RAM.
fn read_slots(
    remote: &mut Remote,
    survey: &Survey,
    program: &mut Program,
    cache: &mut Cache,
) -> Result<BTreeMap<SlotId, Addr>> {
    let (mut records, mut next) = (BTreeMap::new(), program.layout.ram_end);
    for (id, slot) in program.slot_ids().zip(&mut program.slots) {
        if slot.flags.intersects(Flags::VARIABLE) {
            next = next - RECORD_CELLS * CELL;
            records.insert(id, next);
            // The survey leaves it out if it holds a number.
            slot.value = Value::number(0);
        }
    }

    let new = (program.slots.len()..survey.slot_count).map(|index| SlotId(index as u16));
    let unnamed: Vec<_> = new.clone().filter(|slot| !cache.names.contains_key(slot)).collect();
    let name_at = |slot| survey.records.get(slot).map(|record| Addr(record.field(Field::Name)));
    let addresses: Vec<_> =
        unnamed.iter().map(name_at).collect::<Option<_>>().ok_or(Error::Changed)?;
    cache.names.extend(unnamed.into_iter().zip(remote.names(&addresses)?));
    program
        .slots
        .extend(new.map(|slot| stored::slot(cache.names[&slot].clone(), &Default::default())));

    for (&id, record) in &survey.records {
        let slot = program.slots.get_mut(id.index()).ok_or(Error::Damaged)?;
        *slot = stored::slot(std::mem::take(&mut slot.name), &record.cells);
        records.insert(id, record.address);
    }
    program.next_kind = survey.next_kind;
    Ok(records)
}

/// The objects of the arena that some cell may point into, and the current patch.
fn pointed_at(survey: &Survey) -> BTreeMap<Addr, Shape> {
    let Some(arena) = &survey.arena else { return BTreeMap::new() };
    let pointers = survey.pointers.iter().copied().chain([arena.field(Arena::Patch)]);
    pointers
        .filter_map(|at| arena.object_at(at))
        .filter(|(_, shape)| shape.class != VACANT)
        .collect()
}

/// Gives the patches among `objects`, whose manifests are then in the cache.
fn read_manifests(
    remote: &mut Remote,
    objects: &BTreeMap<Addr, Shape>,
    cache: &mut Cache,
) -> Result<Vec<Addr>> {
    let patches = objects.iter().filter(|(_, shape)| block::is_patch(**shape));
    let patches: Vec<_> = patches.map(|(&patch, _)| patch).collect();
    let unread: Vec<_> =
        patches.iter().filter(|patch| !cache.manifests.contains_key(patch)).collect();
    let places =
        remote.read(&Vec::from_iter(unread.iter().map(|&&patch| block::manifest_place(patch))))?;
    let extents = Vec::from_iter(places.iter().map(|place| Extent(Addr(place[0]), place[1])));
    for (&patch, cells) in unread.into_iter().zip(remote.read(&extents)?) {
        cache.manifests.insert(patch, Manifest::parse(&cells).ok_or(Error::Damaged)?);
    }
    Ok(patches)
}

/// A unit that the machine stack points into may be in any of its loops.
fn running_loops<'a>(
    survey: &Survey,
    built: &Built,
    patches: impl Iterator<Item = &'a Manifest>,
) -> BTreeMap<Loop, Option<UnitId>> {
    let mut loops = BTreeMap::new();
    for id in survey.pointers.iter().filter_map(|&at| built.unit_at(at)) {
        for &state in &built.resident.units[usize::from(id.0)].loops {
            let known = loops.entry(state).or_insert(Some(id));
            known.take_if(|other| *other != id);
        }
    }
    let patched = patches.flat_map(|manifest| &manifest.loops);
    let patched = patched.filter(|(_, code)| survey.pointers.iter().any(|at| code.contains(at)));
    loops.extend(patched.map(|(state, _)| state).chain(&survey.loops).map(|&state| (state, None)));
    loops
}
