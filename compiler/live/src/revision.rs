//! A version of the file, as it compares with the firmware and with the version before it.
//!
//! The device keeps a stamp of each definition that it has been sent, in a hidden slot. So that
//! record is saved, restored and wiped together with what it describes.

use super::fingerprint::{Fingerprints, hash};
use super::manifest::Stamp;
use super::update::File;
use super::{steps, stored};
use froth_runtime::object::Token;
use froth_runtime::slot::Flags;
use froth_runtime::value::{Addr, Class, SlotId, Value};
use frothc_evaluate::evaluator::assignment::{assignments, literal};
use frothc_evaluate::evaluator::witness::whole_step;
use frothc_evaluate::program::{Contents, Object, Program, Slot, lives_in_ram};
use frothc_syntax::lexer::{self, Token as Lexeme};
use rustc_hash::{FxHashMap, FxHashSet};
use std::collections::{BTreeMap, BTreeSet};

pub const RECORD: &str = " sent";

/// The stamps of definitions, by the stamps of their names.
type Record = BTreeMap<Stamp, Stamp>;

pub struct Revision {
    /// The file and the firmware, each with the words that its boot script defines. The file also
    /// has the record that the device is to keep.
    pub file: Program,
    pub base: Program,
    /// The slots of the file that hold code only as a variable does.
    pub assigned: BTreeSet<SlotId>,
    /// The slot that each buffer and array of the file belongs to. The others share it.
    pub owners: FxHashMap<Addr, SlotId>,
    /// The slots of the file whose definitions differ from its last version.
    pub edited: BTreeSet<SlotId>,
    /// The names to which its boot script gives other data than that of the last version did.
    pub recomputed: BTreeSet<String>,
    /// Whether the device has had all the rest, and only the record is to change.
    pub is_receipt: bool,
    sent: Record,
}

fn key(name: &str) -> Stamp {
    Stamp(hash(name) as u32)
}

/// The names that the top level of `text` gives to something, by where each first does.
pub fn order_of_names(text: &str) -> FxHashMap<String, usize> {
    let (mut order, mut depth, mut previous) = (FxHashMap::default(), 0_usize, Lexeme::Name);
    for lexeme in lexer::lex(text) {
        match (std::mem::replace(&mut previous, lexeme.token), lexeme.token) {
            (_, Lexeme::Open | Lexeme::OpenPattern | Lexeme::OpenContract | Lexeme::Colon) => {
                depth += 1
            }
            (_, Lexeme::Close | Lexeme::Semicolon) => depth = depth.saturating_sub(1),
            (Lexeme::Tick, _) if depth == 0 => {
                _ = order.entry(lexeme.text.to_owned()).or_insert(lexeme.span.start)
            }
            _ => {}
        }
    }
    order
}

/// The program with the words that its boot script defines, and the slots that get any other value.
fn as_booted(program: &Program) -> (Program, BTreeSet<SlotId>) {
    let (mut booted, mut assigned, mut script) =
        (program.clone(), BTreeSet::new(), BTreeSet::new());
    for &step in &program.boot_script {
        let tokens = whole_step(program, step);
        script.insert(step);
        if tokens != program.tokens(step) {
            script.extend(program.tokens(step).iter().map(|piece| piece.as_value().addr()));
        }
        for found in assignments(&tokens).into_iter().filter(|found| found.gives_value(&tokens)) {
            match found.producer().and_then(|at| literal(tokens.get(at), Class::Quote)) {
                Some(word) => {
                    booted.slots[found.slot.index()].value = word;
                    booted.slots[found.slot.index()].flags.0 &= !Flags::BUILTIN.0;
                    assigned.remove(&found.slot);
                }
                None => _ = assigned.insert(found.slot),
            }
        }
    }
    for tokens in
        program.objects.keys().filter(|at| !script.contains(at)).map(|&at| program.tokens(at))
    {
        let given = assignments(tokens).into_iter().filter(|found| found.gives_value(tokens));
        assigned.extend(given.map(|found| found.slot));
    }
    (booted, assigned)
}

/// The buffers and arrays in a value, in the order of its text.
pub fn data_in(program: &Program, value: Value) -> Vec<Addr> {
    let (mut pending, mut seen, mut data) = (vec![value], FxHashSet::default(), Vec::new());
    while let Some(value) = pending.pop() {
        if lives_in_ram(value.class()) {
            data.push(value.addr());
        } else if value.is(Class::Quote) && seen.insert(value.addr()) {
            pending.extend(program.tokens(value.addr()).iter().rev().map(|token| token.as_value()));
        }
    }
    data
}

/// The stamp of each slot's value, which covers whom it shares with, and the owners of what is shared.
fn stamps(
    program: &Program,
    order: &FxHashMap<String, usize>,
) -> (Vec<Stamp>, FxHashMap<Addr, SlotId>) {
    let prints = Fingerprints::new(program);
    let mut ids: Vec<_> = program.slot_ids().collect();
    ids.sort_by_key(|&id| order.get(&program.slot(id).name).copied().unwrap_or(usize::MAX));
    let (mut stamps, mut places) = (vec![Stamp(0); ids.len()], FxHashMap::default());
    for id in ids {
        let (print, mut sharing) = (prints.of(program.slot(id).value), Vec::new());
        let data = print.data.map_or_else(Vec::new, |_| data_in(program, program.slot(id).value));
        for (place, at) in data.into_iter().enumerate() {
            let (owner, place) = *places.entry(at).or_insert((id, place));
            sharing.push((&program.slot(owner).name, place as u32));
        }
        // The number of a kind depends on how many come before it.
        let is_kind = program.slot(id).flags.intersects(Flags::KIND);
        stamps[id.index()] = Stamp(hash((!is_kind).then_some((print, sharing))) as u32);
    }
    (stamps, places.into_iter().map(|(at, (owner, _))| (at, owner)).collect())
}

/// A program, and what tells its definitions from those of another.
struct Version {
    booted: Program,
    assigned: BTreeSet<SlotId>,
    /// The slots to which the boot script gives data.
    computed: BTreeSet<SlotId>,
    stamps: Vec<Stamp>,
    owners: FxHashMap<Addr, SlotId>,
}

fn has_terms(slot: &Slot) -> bool {
    slot.contract.is_some() || slot.arity.is_some()
}

impl Version {
    fn of(program: &Program, order: &FxHashMap<String, usize>) -> Self {
        let (booted, assigned) = as_booted(program);
        let ((mut stamps, owners), mut computed) = (stamps(&booted, order), BTreeSet::new());
        for step in steps::steps(program).iter().filter(|step| !step.is_main_loop) {
            let inputs: Vec<_> = step.uses.iter().map(|slot| stamps[slot.index()].0).collect();
            for &slot in &step.defines {
                let stamp = &mut stamps[slot.index()];
                *stamp = Stamp(hash((stamp.0, step.stamp.0, &inputs)) as u32);
                computed.insert(slot);
            }
        }
        Self { booted, assigned, computed, stamps, owners }
    }

    fn stamped(&self) -> impl Iterator<Item = (&Slot, Stamp)> {
        self.booted.slots.iter().zip(self.stamps.iter().copied())
    }

    /// A definition needs none if it is the firmware's, or a word, which is compared with the
    /// device's own.
    fn needs_stamp(&self, id: SlotId, built: Option<(&Slot, Stamp)>) -> bool {
        let slot = self.booted.slot(id);
        let terms = |slot: &Slot| (slot.contract.is_some(), slot.arity);
        let is_plain = |slot: &Slot| {
            !slot.value.class().is_data()
                && !slot.flags.intersects(Flags::BUILTIN)
                && !has_terms(slot)
        };
        let is_as_built = built.is_some_and(|(built, stamp)| {
            stamp == self.stamps[id.index()] && terms(built) == terms(slot)
        });
        let is_word = is_plain(slot)
            && built.is_none_or(|(built, _)| is_plain(built))
            && !self.assigned.contains(&id)
            && data_in(&self.booted, slot.value).is_empty();
        !is_as_built && !is_word
    }
}

fn add_record(program: &mut Program, record: &Record) -> SlotId {
    let cells = record.iter().flat_map(|(key, stamp)| [key.0, stamp.0]);
    let contents = Contents::String(cells.flat_map(u32::to_le_bytes).collect());
    let at = program.objects.keys().next_back().map_or(Addr(1), |&last| last + 1);
    program.objects.insert(at, Object { note: 0, contents });
    let blank = stored::slot(RECORD.to_owned(), &Default::default());
    program.slots.push(Slot { value: Value::object(Class::String, at), ..blank });
    SlotId(program.slots.len() as u16 - 1)
}

fn record_of(device: &Program) -> Option<Record> {
    let value = device.slot(device.find(RECORD)?).value;
    let Contents::String(bytes) =
        device.contents(value.addr()).filter(|_| value.is(Class::String))?
    else {
        return None;
    };
    let stamps: Vec<_> =
        bytes.as_chunks().0.iter().map(|&bytes| Stamp(u32::from_le_bytes(bytes))).collect();
    Some(stamps.as_chunks().0.iter().map(|&[key, stamp]| (key, stamp)).collect())
}

impl Revision {
    pub fn new(file: File, base: &Program, device: &Program) -> Self {
        let File { program, order, computed, .. } = file;
        let (mut file, base) = (Version::of(program, order), Version::of(base, order));
        let built: FxHashMap<_, _> = base.stamped().map(|built| (&built.0.name, built)).collect();
        let sent = record_of(device).unwrap_or_default();
        let last = |name: &str| sent.get(&key(name)).copied();

        // A deleted definition stays on the device, and so does its stamp.
        let names = device.slots.iter().map(|slot| &slot.name);
        let mut record: Record = names.filter_map(|name| Some((key(name), last(name)?))).collect();
        let (mut edited, mut recomputed) = (BTreeSet::new(), BTreeSet::new());
        for (id, (slot, stamp)) in file.booted.slot_ids().zip(file.stamped()) {
            let (name, is_computed) = (&slot.name, file.computed.contains(&id));
            if stored::is_hidden(slot)
                || slot.value.is(Class::Unbound) && !is_computed && !has_terms(slot)
            {
                continue;
            }
            let built = built.get(name).copied();
            if last(name).or(built.map(|built| built.1)) != Some(stamp) {
                edited.insert(id);
                if is_computed && computed.is_none_or(|computed| !computed.contains(name)) {
                    // It has been sent only once its step has run.
                    recomputed.insert(name.clone());
                    continue;
                }
            }
            match file.needs_stamp(id, built) {
                true => record.insert(key(name), stamp),
                false => record.remove(&key(name)),
            };
        }
        drop(built);
        if record != sent {
            edited.insert(add_record(&mut file.booted, &record));
        }
        let Version { booted: file, assigned, owners, .. } = file;
        let (base, is_receipt) = (base.booted, computed.is_some());
        Self { file, base, assigned, owners, edited, recomputed, is_receipt, sent }
    }

    /// Whether the last version gave the slot of this name anything that the firmware does not.
    pub fn was_sent(&self, name: &str) -> bool {
        self.sent.contains_key(&key(name))
    }

    /// A word that `values` call, that neither the file nor the device can define, and that the
    /// device's program does not call already.
    pub fn new_undefined(
        &self,
        values: impl Iterator<Item = Value>,
        device: &Program,
    ) -> Option<&str> {
        let tokens = |program: &'_ Program| -> Vec<Token> {
            program.objects.keys().flat_map(|&quote| program.tokens(quote)).copied().collect()
        };
        let (in_file, on_device) = (tokens(&self.file), tokens(device));
        let is_undefined = |&slot: &SlotId| {
            self.file.slot(slot).value.is(Class::Unbound)
                && !in_file.contains(&Token::Literal(Value::slot(slot)))
                && device.find(&self.file.slot(slot).name).is_none_or(|twin| {
                    device.slot(twin).value.is(Class::Unbound)
                        && !on_device.contains(&Token::Call(twin))
                })
        };
        let mentioned = stored::within(&self.file.objects, values).into_iter();
        let slot = mentioned
            .filter(|value| value.is(Class::Slot))
            .map(Value::slot_id)
            .find(is_undefined)?;
        Some(&self.file.slot(slot).name)
    }
}
