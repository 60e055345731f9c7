//! Hashes of values by what they spell, so that those of different programs can be compared.

use super::manifest::Stamp;
use super::stored;
use froth_runtime::object::Token;
use froth_runtime::slot::Flags;
use froth_runtime::value::{Addr, Class, Kind, Value};
use frothc_evaluate::program::{Contents, Program};
use rustc_hash::FxHashMap;
use std::collections::hash_map::Entry;
use std::hash::{Hash, Hasher};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Fingerprint {
    /// All but the contents of buffers and arrays.
    pub form: u64,
    /// Those contents, if it holds any.
    pub data: Option<u64>,
}

pub struct Fingerprints<'a> {
    program: &'a Program,
    kinds: FxHashMap<Kind, &'a str>,
    objects: FxHashMap<Addr, Fingerprint>,
}

/// FNV-1a. Stamps are saved on devices, and the standard library's hash may change.
struct Fnv(u64);

impl Hasher for Fnv {
    fn write(&mut self, bytes: &[u8]) {
        for &byte in bytes {
            self.0 = (self.0 ^ u64::from(byte)).wrapping_mul(0x100_0000_01B3);
        }
    }

    fn finish(&self) -> u64 {
        self.0 ^ self.0 >> 32
    }
}

pub fn hash(value: impl Hash) -> u64 {
    let mut hasher = Fnv(0xCBF2_9CE4_8422_2325);
    value.hash(&mut hasher);
    hasher.finish()
}

/// The names of the kinds that `kind` has made.
pub fn kinds(program: &Program) -> impl Iterator<Item = (Kind, &str)> {
    let slots = program.slots.iter().filter(|slot| slot.flags.intersects(Flags::KIND));
    slots.map(|slot| (Kind(slot.value.bits as u8), slot.name.as_str()))
}

impl Fingerprint {
    pub fn stamp(self) -> Stamp {
        Stamp(hash(self) as u32)
    }
}

impl<'a> Fingerprints<'a> {
    pub fn new(program: &'a Program) -> Self {
        let mut prints =
            Self { program, kinds: kinds(program).collect(), objects: FxHashMap::default() };
        // Quotations nest too deep for recursion. Each object is visited before and after its parts.
        let mut pending: Vec<_> = program.objects.keys().map(|&object| (object, false)).collect();
        while let Some((at, parts_are_done)) = pending.pop() {
            if parts_are_done {
                let print = prints.compute(at);
                prints.objects.insert(at, print);
            } else if let Entry::Vacant(entry) = prints.objects.entry(at) {
                entry.insert(Fingerprint::default());
                pending.push((at, true));
                let parts =
                    stored::parts(&program.objects[&at]).filter(|part| part.class().is_object());
                pending.extend(parts.map(|part| (part.addr(), false)));
            }
        }
        prints
    }

    pub fn of(&self, value: Value) -> Fingerprint {
        let plain = |form| Fingerprint { form, data: None };
        let print = match value.class() {
            Class::Slot => plain(hash(&self.program.slot(value.slot_id()).name)),
            class if class.is_object() => self.objects[&value.addr()],
            _ => plain(value.bits as u64),
        };
        Fingerprint {
            form: hash((value.class(), self.kind(value.tag.kind()), print.form)),
            ..print
        }
    }

    pub fn of_contract(&self, contract: Option<Addr>) -> Option<Fingerprint> {
        contract.map(|contract| self.objects[&contract])
    }

    fn kind(&self, kind: Kind) -> Result<&str, Kind> {
        self.kinds.get(&kind).copied().ok_or(kind)
    }

    fn compute(&self, at: Addr) -> Fingerprint {
        let object = &self.program.objects[&at];
        let (form, data) = match &object.contents {
            Contents::Quote(quote) => {
                let calls: Vec<_> =
                    quote.tokens.iter().map(|token| matches!(token, Token::Call(_))).collect();
                let parts = stored::parts(object).map(|part| self.of(part));
                let (forms, data): (Vec<_>, Vec<_>) =
                    parts.map(|part| (part.form, part.data)).unzip();
                (hash((calls, forms)), data.iter().any(Option::is_some).then(|| hash(&data)))
            }
            Contents::Pattern(bytes) | Contents::String(bytes) => (hash(bytes), None),
            Contents::Contract(kinds) => {
                (hash(Vec::from_iter(kinds.iter().map(|&kind| self.kind(kind)))), None)
            }
            Contents::Buffer(bytes) => (hash(bytes.len()), Some(hash(bytes))),
            Contents::Array(cells) => (hash(cells.len()), Some(hash(cells))),
        };
        Fingerprint { form: hash((object.note, form)), data }
    }
}
