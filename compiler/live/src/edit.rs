//! Works out what a device lacks of an edited program, and puts it in the device's terms.
//!
//! A word is compared with what the device has now. Anything else is compared with the last version
//! of the file, so that a variable keeps its value until its definition changes.

use super::fingerprint::{self, Fingerprints};
use super::mirror::Mirror;
use super::revision::{RECORD, Revision, data_in};
use super::space::Space;
use super::stored::{self, HEADER_BYTES, Objects};
use froth_runtime::object::Token;
use froth_runtime::slot::Flags;
use froth_runtime::value::{Addr, Class, Kind, SlotId, Value, Width};
use frothc_evaluate::program::{Contents, Finding, Object, Program, Quote, Slot, lives_in_ram};
use frothc_link::base_layer::Writer;
use rustc_hash::FxHashMap;
use std::collections::BTreeSet;

/// Which parts of a slot change.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub struct Change {
    pub value: bool,
    pub contract: bool,
    pub arity: bool,
}

/// All slots are the file's, unless they are said to be the device's.
pub struct Edit<'a> {
    file: &'a Program,
    /// The device's slot of the same name, for each that has one.
    twins: Vec<Option<SlotId>>,
    changes: Vec<(SlotId, Change)>,
    /// The device's objects that objects of the file stand for.
    shared: FxHashMap<Addr, Addr>,
}

/// What the device must have before an edit can be put in its terms.
#[derive(Default)]
pub struct Wants<'a> {
    /// Slots, with their records in RAM.
    pub names: BTreeSet<&'a str>,
    pub kinds: Vec<&'a str>,
}

/// An edit in the device's terms. The mirror's program has what the slots are to hold.
#[derive(Default)]
pub struct Applied {
    pub changes: Vec<(SlotId, Change)>,
    pub objects: Objects,
}

impl<'a> Edit<'a> {
    pub fn between(revision: &'a Revision, mirror: &Mirror) -> Self {
        let (file, base, live) = (&revision.file, &revision.base, &mirror.program);
        let [in_file, in_base, in_live] = [file, base, live].map(Fingerprints::new);
        let by_name: FxHashMap<_, _> =
            live.slot_ids().map(|id| (&live.slot(id).name, id)).collect();
        let twins: Vec<_> =
            file.slots.iter().map(|slot| by_name.get(&slot.name).copied()).collect();
        let blank =
            Slot { value: Value::UNBOUND, ..stored::slot(String::new(), &Default::default()) };
        let (mut changes, mut shared) = (Vec::new(), FxHashMap::default());

        for (id, &twin) in file.slot_ids().zip(&twins) {
            let new = file.slot(id);
            if (stored::is_hidden(new) || revision.is_receipt) && new.name != RECORD {
                continue;
            }
            let now = twin.map_or(&blank, |twin| live.slot(twin));
            let built = twin.and_then(|twin| base.slots.get(twin.index())).unwrap_or(&blank);
            let was_sent = revision.was_sent(&new.name);
            let is_builtin = |slot: &Slot| slot.flags.intersects(Flags::BUILTIN);
            let is_mentioned = !is_builtin(new) || !is_builtin(built) || was_sent;

            let (print, contract) = (in_file.of(new.value), in_file.of_contract(new.contract));
            let is_edited = revision.edited.contains(&id);
            let is_word = !new.value.class().is_data() && !revision.assigned.contains(&id);
            let has_its_form = print.form == in_live.of(now.value).form;
            // A contract or an arity that only the device has is not the file's to take away.
            let change = Change {
                value: match new.value.class() {
                    Class::Unbound => false,
                    _ if new.flags.intersects(Flags::KIND) => false,
                    _ if is_word => !has_its_form || is_edited && print.data.is_some(),
                    _ => is_edited || now.value.is(Class::Unbound),
                },
                contract: contract != in_live.of_contract(now.contract)
                    && (contract.is_some() || built.contract.is_some() || was_sent),
                arity: new.arity != now.arity
                    && (new.arity.is_some() || built.arity.is_some() || was_sent),
            };
            if is_mentioned && change != Change::default() {
                changes.push((id, change));
            }

            // What has been edited back is the base layer's again, with its native code.
            let same_contract = contract == in_base.of_contract(built.contract);
            shared.extend(new.contract.zip(built.contract).filter(|_| same_contract));
            let is_kept = !change.value && has_its_form;
            if print.data.is_some() && is_kept {
                // Another slot that holds one of these may have been pointed elsewhere since.
                let pairs = data_in(file, new.value).into_iter().zip(data_in(live, now.value));
                shared.extend(pairs.filter(|(data, _)| revision.owners[data] == id));
            }
            if !new.value.class().is_object() || lives_in_ram(new.value.class()) {
            } else if print.data.is_none() && print == in_base.of(built.value) {
                shared.insert(new.value.addr(), built.value.addr());
            } else if is_kept {
                shared.insert(new.value.addr(), now.value.addr());
            }
        }
        Self { file, twins, changes, shared }
    }

    pub fn is_empty(&self) -> bool {
        self.changes.is_empty()
    }

    /// The values that the changes bring, but for those that the device has.
    pub fn roots(&self) -> impl Iterator<Item = Value> {
        self.changes.iter().flat_map(|&(id, change)| {
            let parts = stored::held_by(self.file.slot(id)).zip([change.value, change.contract]);
            parts.filter_map(|(value, changes)| changes.then_some(value))
        })
    }

    pub fn wants(&self, mirror: &Mirror) -> Wants<'a> {
        let file = self.file;
        let values = stored::within(&file.objects, self.roots()).into_iter();
        let mentioned = values.filter(|value| value.is(Class::Slot)).map(Value::slot_id);
        let defined = self.changes.iter().map(|change| change.0);
        let unknown = mentioned.chain(defined).filter(|slot| self.twins[slot.index()].is_none());
        let is_in_flash = |slot: &SlotId| {
            self.twins[slot.index()].is_some_and(|twin| !mirror.records.contains_key(&twin))
        };
        let declared =
            self.changes.iter().filter(|(_, change)| change.arity).map(|change| change.0);

        let made: BTreeSet<_> = fingerprint::kinds(&mirror.program).map(|(_, name)| name).collect();
        Wants {
            names: unknown
                .chain(declared.filter(is_in_flash))
                .map(|slot| file.slot(slot).name.as_str())
                .collect(),
            kinds: fingerprint::kinds(file)
                .map(|(_, name)| name)
                .filter(|name| !made.contains(name))
                .collect(),
        }
    }

    fn twin(&self, slot: SlotId) -> SlotId {
        self.twins[slot.index()].expect("the device has the names that were wanted")
    }

    /// Gives the new objects room in the arena, and makes the changes in the mirror. Without room,
    /// gives how many bytes they take.
    pub fn apply(&self, mirror: &mut Mirror, space: &mut Space) -> Result<Applied, usize> {
        let (file, mut places) = (self.file, FxHashMap::default());
        let (mut pending, mut copies) = (Vec::from_iter(self.roots()), Vec::new());
        while let Some(value) = pending.pop() {
            if !value.class().is_object() || places.contains_key(&value.addr()) {
                continue;
            }
            // `release` cannot find a reference that the arena holds, so the heap's objects are copied.
            // Only a buffer has an identity that is worth more.
            let is_usable = |&&twin: &&Addr| {
                !mirror.is_in_heap(twin) || lives_in_ram(value.class()) && !self.is_embedded(value)
            };
            let twin = self.shared.get(&value.addr()).filter(is_usable);
            places.insert(value.addr(), twin.copied().unwrap_or_default());
            if twin.is_none() {
                copies.push(value.addr());
                pending.extend(stored::parts(&file.objects[&value.addr()]));
            }
        }
        let size = |object: &Addr| file.objects[object].contents.size(Width::Bits32);
        for object in &copies {
            let header = space
                .take_high(size(object))
                .ok_or_else(|| copies.iter().map(size).sum::<usize>())?;
            places.insert(*object, header + HEADER_BYTES);
        }

        let on_device: FxHashMap<_, _> =
            fingerprint::kinds(&mirror.program).map(|(kind, name)| (name, kind)).collect();
        let kinds =
            fingerprint::kinds(file).filter_map(|(kind, name)| Some((kind, *on_device.get(name)?)));
        let terms = Terms { edit: self, places, kinds: kinds.collect() };
        let mut applied = Applied::default();
        for at in copies {
            let (object, payload) = (terms.object(&file.objects[&at]), terms.places[&at]);
            let mut out = Writer::new(Width::Bits32, payload - HEADER_BYTES);
            out.object(&object);
            space.fill(out.segment.address, &out.segment.bytes);
            applied.objects.insert(payload, object);
        }
        mirror.program.objects.extend(applied.objects.clone());
        for &(id, change) in &self.changes {
            let (new, slot) = (file.slot(id), &mut mirror.program.slots[self.twin(id).index()]);
            if change.value {
                slot.value = terms.value(new.value);
                slot.flags.0 &= !Flags::KIND.0;
            }
            if change.contract {
                slot.contract = new.contract.map(|contract| terms.places[&contract]);
            }
            if change.value || change.contract {
                slot.flags.0 &= !Flags::BUILTIN.0;
            }
            if change.arity {
                slot.arity = new.arity;
            }
            applied.changes.push((self.twin(id), change));
        }
        Ok(applied)
    }

    fn is_embedded(&self, object: Value) -> bool {
        let quotes = self.roots().filter(|root| root.is(Class::Quote));
        quotes.flat_map(|quote| data_in(self.file, quote)).any(|data| data == object.addr())
    }
}

/// From the file's addresses, slots and kinds to the device's.
struct Terms<'a> {
    edit: &'a Edit<'a>,
    places: FxHashMap<Addr, Addr>,
    kinds: FxHashMap<Kind, Kind>,
}

impl Terms<'_> {
    fn kind(&self, kind: Kind) -> Kind {
        self.kinds.get(&kind).copied().unwrap_or(kind)
    }

    fn value(&self, value: Value) -> Value {
        let bits = match value.class() {
            Class::Slot => self.edit.twin(value.slot_id()).index(),
            class if class.is_object() => self.places[&value.addr()].0,
            _ => value.bits,
        };
        let kind = Some(value.tag.kind()).filter(|kind| kind.is_user());
        Value { bits, tag: kind.map_or(value.tag, |kind| value.tag.with_kind(self.kind(kind))) }
    }

    fn object(&self, object: &Object) -> Object {
        let token = |&token: &Token| match token {
            Token::Literal(value) => Token::Literal(self.value(value)),
            Token::Call(slot) => Token::Call(self.edit.twin(slot)),
        };
        let contents = match &object.contents {
            Contents::Quote(quote) => Contents::Quote(Quote {
                tokens: quote.tokens.iter().map(token).collect(),
                signature: quote.signature.map(|text| self.places[&text]),
                span: None,
                finding: Finding { is_current: false, ..quote.finding },
            }),
            Contents::Contract(kinds) => {
                Contents::Contract(kinds.iter().map(|&kind| self.kind(kind)).collect())
            }
            other => other.clone(),
        };
        Object { note: object.note, contents }
    }
}
