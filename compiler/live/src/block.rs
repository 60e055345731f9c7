//! Lays out a patch, which is one object of the arena.
//!
//! In order: where its manifest is, the quotations that go on with running loops, the list of
//! units, the code, the descriptors, the rebased slots and the manifest.

use super::CELL;
use super::manifest::{Ledger, Manifest};
use super::mirror::Mirror;
use super::remote::Extent;
use super::stored::{self, HEADER_BYTES, Shape};
use froth_runtime::object::Token;
use froth_runtime::patch::{ARENA_CELLS, Arena, LISTED_CELLS, Listed, REBASED_CELLS, Rebased};
use froth_runtime::slot::Flags;
use froth_runtime::value::{Addr, Class, SlotId, Value, Width};
use frothc_codegen::patch::{Patch, Plan};
use frothc_codegen::{Loop, Numbering, Unit};
use frothc_evaluate::program::{Contents, Object, Quote};
use frothc_link::base_layer::Writer;
use std::collections::{BTreeMap, BTreeSet};

/// To the device a patch is a string that nothing refers to. This note tells it from others.
const NOTE: u8 = 1;
const CODE_ALIGNMENT: usize = 8;

pub fn is_patch(shape: Shape) -> bool {
    shape.class == Class::String && shape.note == NOTE
}

/// The cells that hold the extent of a patch's manifest.
pub fn manifest_place(patch: Addr) -> Extent {
    Extent(patch, 2)
}

/// A patch that has no code yet.
pub struct Draft {
    out: Writer,
    /// The quotation that does the rest of each loop.
    pub loops: BTreeMap<Addr, Loop>,
}

pub struct Block {
    pub header: Addr,
    pub bytes: Vec<u8>,
    pub code_bytes: usize,
    pub units: Vec<Unit>,
    pub rebased: BTreeMap<SlotId, Flags>,
    /// The quotations that the interpreter must ask it about.
    pub asked: BTreeSet<Addr>,
    pub manifest: Manifest,
    /// The arena's cells while it is the current patch, but for the first.
    pub arena: [usize; ARENA_CELLS],
}

impl Draft {
    pub fn new(header: Addr) -> Self {
        let mut out = Writer::new(Width::Bits32, header);
        out.bytes(&[0; HEADER_BYTES]);
        out.cells(&vec![0; manifest_place(header).1]);
        Self { out, loops: BTreeMap::new() }
    }

    /// Gives the program a quotation for the rest of each running loop.
    pub fn add_loops(&mut self, mirror: &mut Mirror) {
        for &state in mirror.loops.keys() {
            let (word, program) = (state.word(), &mut mirror.program);
            let slot = program.slot(word.slot());
            if slot.value != word.value() || slot.contract.is_some() {
                continue;
            }
            let literals = state.operands().into_iter().map(Token::Literal);
            let tokens = literals.chain([Token::Call(word.slot())]).collect();
            let object =
                Object { note: 0, contents: Contents::Quote(Quote { tokens, ..Quote::default() }) };
            let quote = self.out.object(&object);
            program.objects.insert(quote, object);
            program.boot_script.push(quote);
            self.loops.insert(quote, state);
        }
    }

    /// With no plan, the patch holds only the ledger. `unit_flags` is the base layer's.
    pub fn finish(
        mut self,
        plan: Option<Plan>,
        mirror: &Mirror,
        ledger: &Ledger,
        unit_flags: Addr,
    ) -> Block {
        let (header, listing) = (self.out.segment.address, self.out.here());
        let most_units = plan.as_ref().map_or(0, |plan| plan.quotes().count());
        self.out.cells(&vec![0; most_units * LISTED_CELLS]);
        self.out.align(CODE_ALIGNMENT);
        let numbering = Numbering { first: listing.since(unit_flags), step: LISTED_CELLS * CELL };
        let Patch { bytes: code, units, rebased } = (plan.filter(|_| most_units > 0))
            .map_or_else(Patch::default, |plan| plan.compile(self.out.here(), numbering));
        let code_end = self.out.here() + code.len();
        self.out.bytes(&code);
        self.out.align_to_cell();

        let mut manifest = Manifest { ledger: ledger.clone(), ..Manifest::default() };
        let (mut uses, mut asked, mut reach) = (BTreeSet::new(), BTreeSet::new(), Addr::NULL);
        for (id, unit) in units.iter().enumerate() {
            let roots = self.relied_on(unit, &rebased, mirror);
            let objects =
                stored::within(&mirror.program.objects, roots.iter().copied()).into_iter();
            let objects = objects.filter(|value| value.class().is_object()).map(Value::addr);
            let highest = objects.filter(|&object| mirror.is_in_heap(object)).max();
            let highest = highest.unwrap_or(mirror.program.layout.stacks_end());
            let state = self.loops.get(&unit.key());

            let mut listed = [0; LISTED_CELLS];
            listed[Listed::Quote as usize] = unit.key().0;
            listed[Listed::Descriptor as usize] = self.out.descriptor(id, unit).0;
            listed[Listed::Reach as usize] = highest.0;
            listed[Listed::LoopFirst as usize..]
                .copy_from_slice(&state.map_or([0; 2], |state| state.0));
            for (index, cell) in listed.into_iter().enumerate() {
                self.out.patch(listing, id * LISTED_CELLS + index, cell);
            }

            reach = reach.max(highest);
            uses.extend(roots.into_iter().map(Value::addr));
            asked.extend(
                state.and_then(|state| state.quotes().next()).into_iter().chain([unit.quote]),
            );
            let end = units.get(id + 1).map_or(code_end, |next| next.entry);
            manifest.loops.extend(unit.loops.iter().map(|&state| (state, unit.entry..end)));
        }

        let rebased_start = self.out.here();
        for &id in rebased.keys() {
            let (slot, mut cells) = (mirror.program.slot(id), [0; REBASED_CELLS]);
            cells[Rebased::Bits as usize] = slot.value.bits;
            cells[Rebased::Tag as usize] = slot.value.tag.0;
            cells[Rebased::Contract as usize] = slot.contract.unwrap_or(Addr::NULL).0;
            cells[Rebased::Slot as usize] = id.index();
            self.out.cells(&cells);
        }

        let arena = mirror.survey.arena.as_ref();
        manifest.uses =
            uses.into_iter().filter(|&at| arena.is_some_and(|arena| arena.contains(at))).collect();
        let (rebased_end, cells, payload) =
            (self.out.here(), manifest.cells(), header + HEADER_BYTES);
        self.out.cells(&cells);
        let shape =
            Shape { class: Class::String, note: NOTE, length: self.out.here().since(payload) };
        for (index, cell) in
            shape.header().into_iter().chain([rebased_end.0, cells.len()]).enumerate()
        {
            self.out.patch(header, index, cell);
        }

        let mut arena = [0; ARENA_CELLS];
        arena[Arena::Patch as usize] = payload.0;
        arena[Arena::Units as usize] = listing.0;
        arena[Arena::UnitsEnd as usize] = (listing + units.len() * LISTED_CELLS * CELL).0;
        arena[Arena::Rebased as usize] = rebased_start.0;
        arena[Arena::RebasedEnd as usize] = rebased_end.0;
        arena[Arena::Reach as usize] = reach.0;
        let (bytes, code_bytes) = (self.out.segment.bytes, code.len());
        Block { header, bytes, code_bytes, units, rebased, asked, manifest, arena }
    }

    /// The objects that a unit's code was made from. Those inside them count too. The ones that the
    /// base layer's own assumptions name are left out: they never go away.
    fn relied_on(
        &self,
        unit: &Unit,
        rebased: &BTreeMap<SlotId, Flags>,
        mirror: &Mirror,
    ) -> Vec<Value> {
        let own = Value::object(Class::Quote, unit.quote);
        let mut values = self.loops.get(&unit.quote).map_or(vec![own], Loop::operands);
        for (slot, flags) in unit.slots.iter().filter_map(|slot| rebased.get_key_value(slot)) {
            let skipped = usize::from(!flags.intersects(Flags::CONSTANT));
            values.extend(stored::held_by(mirror.program.slot(*slot)).skip(skipped));
        }
        values.retain(|value| value.class().is_object());
        values
    }
}
