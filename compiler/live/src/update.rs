//! One attempt to bring a device up to date.

use super::block::{Block, Draft};
use super::built::Built;
use super::edit::{Applied, Edit, Wants};
use super::manifest::{Ledger, Stamp};
use super::mirror::{Cache, Mirror};
use super::remote::{Extent, Remote, Request};
use super::revision::Revision;
use super::space::Space;
use super::stored::{self, HEADER_BYTES};
use super::survey::ArenaSurvey;
use super::{CELL, Error, Installed, Outcome, Result};
use froth_runtime::object::QuoteField;
use froth_runtime::patch::wire::Order;
use froth_runtime::patch::{ASK_THE_PATCH, Arena, LISTED_CELLS, Listed};
use froth_runtime::slot::{Field, Flags, encode_arity};
use froth_runtime::value::{Addr, Class, Value};
use frothc_codegen::Loop;
use frothc_codegen::patch::Plan;
use frothc_evaluate::program::Program;
use frothc_syntax::diagnostic::Diagnostic;
use rustc_hash::FxHashMap;
use std::collections::BTreeSet;

/// An arena smaller than this would hold no patch.
const LEAST_ARENA: usize = 256;
/// Each round of preparation can show the need for one more: names, then records for variables.
const ROUNDS: usize = 4;

#[derive(Clone, Copy, Debug, thiserror::Error)]
#[error(
    "the patch arena is full: the patch takes {needed} bytes, and {free} of its {size} are free in one piece"
)]
pub struct Shortage {
    pub needed: usize,
    pub free: usize,
    pub size: usize,
}

pub struct Update<'a, 'r> {
    pub remote: &'a mut Remote<'r>,
    pub built: &'a Built,
    pub cache: &'a mut Cache,
    pub arena_bytes: Option<usize>,
    pub built_steps: &'a [Stamp],
    /// The edited program, if there is one.
    pub file: Option<File<'a>>,
    /// What the ledger is to say of the boot script, if that changes.
    pub steps: Option<&'a [Stamp]>,
}

#[derive(Clone, Copy)]
pub struct File<'a> {
    pub program: &'a Program,
    /// Where its text first defines each name.
    pub order: &'a FxHashMap<String, usize>,
    pub holds_back_undefined: bool,
    /// Once its boot script has been dealt with, the names that the steps which ran gave data to.
    pub computed: Option<&'a BTreeSet<String>>,
}

/// What the device had been sent before an update.
#[derive(Default)]
pub struct History {
    pub ledger: Ledger,
    /// The names to which the file's boot script gives other data than it has had.
    pub recomputed: BTreeSet<String>,
}

/// A device that is ready for a patch. The mirror already has the edit.
struct Prepared {
    mirror: Mirror,
    space: Space,
    applied: Applied,
    ledger: Ledger,
    /// Whether a patch is due even if no code changes.
    is_news: bool,
    still_running: Vec<String>,
}

fn arena_of(mirror: &Mirror) -> &ArenaSurvey {
    mirror.survey.arena.as_ref().expect("the arena was reserved first")
}

fn arena_size(arena: &ArenaSurvey) -> usize {
    arena.field(Arena::End).since(arena.start)
}

fn shortage(mirror: &Mirror, space: &Space, needed: usize) -> Shortage {
    let free = space.widest().map_or(0, |gap| gap.end.since(gap.start));
    Shortage { needed, free, size: arena_size(arena_of(mirror)) }
}

impl Update<'_, '_> {
    pub fn run(mut self) -> Result<(Outcome, History)> {
        let (mut recomputed, mut untouched) = (BTreeSet::new(), Outcome::default());
        let Some(mut prepared) = self.prepare(&mut recomputed, &mut untouched.diagnostics)? else {
            return Ok((untouched, History { ledger: self.first_ledger(), recomputed }));
        };
        let Some(mut block) = self.compile(&mut prepared)? else {
            return Ok((Outcome::default(), History { ledger: prepared.ledger, recomputed }));
        };
        let Prepared { mirror, mut space, applied, ledger, is_news, still_running } = prepared;

        let mut lack = None;
        while space.take_at(block.header, block.bytes.len()).is_none() {
            // New definitions are worth having without code. Old code is worth more than none.
            if let Some(lack) = lack.replace(shortage(&mirror, &space, block.bytes.len())) {
                return Err(Error::Full(lack));
            } else if !is_news {
                return Err(Error::Full(shortage(&mirror, &space, block.bytes.len())));
            }
            block = Draft::new(block.header).finish(None, &mirror, &ledger, self.built.unit_flags);
        }
        space.fill(block.header, &block.bytes);
        self.remote.upload(arena_of(&mirror).start, &space.writes())?;
        self.remote.ask(&self.switch(&mirror, &applied, &block))?;

        let patch = block.header + HEADER_BYTES;
        self.cache.key[1] = patch;
        self.cache.objects.extend(applied.objects);
        self.cache.manifests.insert(patch, block.manifest.clone());
        let slots = applied.changes.iter().map(|&(slot, _)| mirror.program.slot(slot));
        let names = slots.filter(|slot| !stored::is_hidden(slot)).map(|slot| slot.name.clone());
        let outcome = Outcome {
            defined: names.collect(),
            still_running,
            installed: lack.is_none().then(|| installed(&mirror, &space, &block)),
            shortage: lack,
            ..Outcome::default()
        };
        Ok((outcome, History { ledger, recomputed }))
    }

    fn first_ledger(&self) -> Ledger {
        Ledger { steps: self.built_steps.to_vec() }
    }

    /// Gets the device an arena, and the names and records that the patch will refer to. None of that
    /// changes what a program does. Gives nothing if the device is as it was built, and is to stay so,
    /// or if there are `objections` to the edit.
    fn prepare(
        &mut self,
        recomputed: &mut BTreeSet<String>,
        objections: &mut Vec<Diagnostic>,
    ) -> Result<Option<Prepared>> {
        let resident = &self.built.resident;
        for _ in 0..ROUNDS {
            let mut mirror = Mirror::take(self.remote, self.built, self.cache)?;
            let old = mirror.ledger.clone().unwrap_or_else(|| self.first_ledger());
            let revision =
                self.file.map(|file| Revision::new(file, &resident.program, &mirror.program));
            let edit = revision.as_ref().map(|revision| Edit::between(revision, &mirror));
            if let (Some(revision), Some(edit), Some(file)) = (&revision, &edit, self.file) {
                recomputed.clone_from(&revision.recomputed);
                if file.holds_back_undefined
                    && let Some(name) = revision.new_undefined(edit.roots(), &mirror.program)
                {
                    objections.push(Diagnostic::error(format!(
                        "the changes call `{name}`, which is not defined, so they are held back"
                    )));
                    return Ok(None);
                }
            }
            let wants = edit.as_ref().map_or_else(Wants::default, |edit| edit.wants(&mirror));
            let Some(arena) = &mirror.survey.arena else {
                if edit.is_none_or(|edit| edit.is_empty())
                    && self.steps.is_none()
                    && !interprets(&mirror)
                {
                    return Ok(None);
                }
                self.reserve(&mirror)?;
                self.provide(&wants)?;
                continue;
            };
            if self.provide(&wants)? {
                continue;
            }

            let (mut space, mut ledger) = (Space::new(arena, &mirror.pinned), old.clone());
            let (mut applied, looping) = (Applied::default(), words_in_loops(&mirror));
            if let Some(edit) = &edit {
                let before = space.clone();
                applied = (edit.apply(&mut mirror, &mut space))
                    .map_err(|needed| Error::Full(shortage(&mirror, &before, needed)))?;
            }
            if let Some(steps) = self.steps {
                ledger.steps = steps.to_vec();
            }

            let homeless = resident
                .variables(&mirror.program)
                .filter(|slot| !mirror.records.contains_key(slot));
            let names = homeless.map(|slot| mirror.program.slot(slot).name.as_str()).collect();
            if !self.provide(&Wants { names, kinds: Vec::new() })? {
                let changed = applied.changes.iter().filter(|(_, change)| change.value);
                let names = changed.map(|&(slot, _)| mirror.program.slot(slot).name.clone());
                let still_running = names.filter(|name| looping.contains(name)).collect();
                let is_news = !applied.changes.is_empty() || ledger != old;
                return Ok(Some(Prepared {
                    mirror,
                    space,
                    applied,
                    ledger,
                    is_news,
                    still_running,
                }));
            }
        }
        Err(Error::Changed)
    }

    fn reserve(&mut self, mirror: &Mirror) -> Result<()> {
        let free = mirror.survey.free_bytes;
        let bytes = self.arena_bytes.unwrap_or(free / 3).max(LEAST_ARENA) / CELL * CELL;
        if bytes > free {
            let refusal =
                format!("its heap has {free} bytes free, too few for a patch arena of {bytes}");
            return Err(Error::Refused(refusal));
        }
        self.remote.ask(&Request::of(Order::Reserve, &[bytes])).map(drop)
    }

    /// Gives whether anything was wanted.
    fn provide(&mut self, Wants { names, kinds }: &Wants) -> Result<bool> {
        const NAMES_IN_A_FRAME: usize = 12;
        for names in Vec::from_iter(names).chunks(NAMES_IN_A_FRAME) {
            let mut request = Request::default();
            names.iter().for_each(|name| request.intern(name));
            self.remote.ask(&request)?;
        }
        for name in kinds {
            if let Some(refusal) = self.remote.evaluate(&format!("'{name} kind"))? {
                return Err(Error::Refused(refusal));
            }
        }
        Ok(!names.is_empty() || !kinds.is_empty())
    }

    /// Gives nothing if the current patch will do.
    fn compile(&mut self, prepared: &mut Prepared) -> Result<Option<Block>> {
        let Prepared { mirror, space, ledger, is_news, .. } = prepared;
        // With no gap at all, the block is laid out only to find its size.
        let mut draft =
            Draft::new(space.widest().map_or(arena_of(mirror).field(Arena::End), |gap| gap.start));
        draft.add_loops(mirror);
        let loops: Vec<_> = draft.loops.keys().copied().collect();
        let mut plan =
            Plan::new(&self.built.resident, &mirror.program, mirror.records.clone(), &loops);
        for (&quote, state) in &draft.loops {
            if mirror.loops[state].is_some_and(|unit| plan.leaves_on(unit)) {
                plan.omit(quote);
            }
        }
        if !*is_news {
            let (quotes, loops) = self.switched_on(arena_of(mirror))?;
            let is_on = |quote| {
                draft
                    .loops
                    .get(&quote)
                    .map_or(quotes.contains(&quote), |state| loops.contains(state))
            };
            if plan.quotes().all(is_on) {
                return Ok(None);
            }
        }
        Ok(Some(draft.finish(Some(plan), mirror, ledger, self.built.unit_flags)))
    }

    /// The quotations and the loops for which the current patch has units that are on.
    fn switched_on(&mut self, arena: &ArenaSurvey) -> Result<(BTreeSet<Addr>, BTreeSet<Loop>)> {
        let start = arena.field(Arena::Units);
        let cells =
            self.remote.read(&[Extent(start, arena.field(Arena::UnitsEnd).since(start) / CELL)])?;
        let units =
            cells[0].chunks_exact(LISTED_CELLS).filter(|unit| unit[Listed::Off as usize] == 0);
        let keys = |unit: &[usize]| {
            let state = [Listed::LoopFirst, Listed::LoopSecond].map(|field| unit[field as usize]);
            (Addr(unit[Listed::Quote as usize]), Loop(state))
        };
        Ok(units.map(keys).unzip())
    }

    /// The request that makes the patch current. All that can fail in it comes before any change.
    fn switch(&self, mirror: &Mirror, applied: &Applied, block: &Block) -> Request {
        let (arena, program) = (arena_of(mirror), &mirror.program);
        let patch_cell = arena.start + Arena::Patch as usize * CELL;
        let mut request = Request::of(Order::Expect, &[arena.start.0]);
        request.check(patch_cell, &[arena.field(Arena::Patch).0]);
        mirror.heap.iter().for_each(|(&header, cells)| request.check(header, cells));
        let touched = applied.changes.iter().map(|(slot, _)| slot).chain(block.rebased.keys());
        for slot in touched.filter(|slot| !mirror.records.contains_key(slot)) {
            request.add(Order::Own, &[slot.index()]);
        }

        request.add(Order::Retire, &[]);
        for &(id, change) in &applied.changes {
            let slot = program.slot(id);
            if change.value {
                request.add(Order::Define, &[id.index(), slot.value.bits, slot.value.tag.0]);
            }
            if change.contract {
                request.add(Order::Contract, &[id.index(), slot.contract.unwrap_or(Addr::NULL).0]);
            }
            if change.arity {
                let arity = slot.arity.map_or(0, |(inputs, outputs)| encode_arity(inputs, outputs));
                request.write(mirror.records[&id] + Field::Arity as usize * CELL, &[arity]);
            }
        }
        for id in program.slot_ids() {
            let now = program.slot(id).flags;
            let flags = match block.rebased.get(&id) {
                Some(flags) => flags.with(Flags::REBASED),
                None if now.intersects(Flags::REBASED) => self.built.resident.assumption(id),
                None => continue,
            };
            request.add(Order::Assume, &[id.index(), flags.0]);
        }
        for &quote in block.asked.range(program.layout.ram..program.layout.ram_end) {
            request.write(quote + QuoteField::Unit as usize * CELL, &[ASK_THE_PATCH]);
        }
        request.write(patch_cell, &block.arena[Arena::Patch as usize..]);
        request.add(Order::Settle, &[]);
        request
    }
}

/// Whether anything on a device that has no patch may be slower than it could be.
fn interprets(mirror: &Mirror) -> bool {
    let mut slots = mirror.survey.records.keys().map(|&slot| mirror.program.slot(slot));
    !mirror.heap.is_empty() || slots.any(|slot| slot.flags.intersects(Flags::BROKEN))
}

/// The words that have a running loop in their own definitions.
fn words_in_loops(mirror: &Mirror) -> BTreeSet<String> {
    let bodies: BTreeSet<_> = mirror.loops.keys().flat_map(Loop::quotes).collect();
    let is_body = |value: &Value| value.is(Class::Quote) && bodies.contains(&value.addr());
    let slots = mirror.program.slots.iter().filter(|_| !bodies.is_empty());
    let looping = slots
        .filter(|slot| stored::within(&mirror.program.objects, [slot.value]).iter().any(is_body));
    looping.map(|slot| slot.name.clone()).collect()
}

fn installed(mirror: &Mirror, space: &Space, block: &Block) -> Installed {
    let quotes: BTreeSet<_> =
        block.units.iter().filter(|unit| !unit.is_variant).map(|unit| unit.quote).collect();
    let slots = mirror.program.slots.iter().filter(|slot| !stored::is_hidden(slot));
    let words =
        slots.filter(|slot| slot.value.is(Class::Quote) && quotes.contains(&slot.value.addr()));
    let arena_bytes = arena_size(arena_of(mirror));
    Installed {
        words: words.map(|slot| slot.name.clone()).collect(),
        loops: quotes.range(block.header..block.header + block.bytes.len()).count(),
        code_bytes: block.code_bytes,
        arena_used: arena_bytes - space.free_bytes(),
        arena_bytes,
    }
}
