//! Copies what the slots and the boot script can reach out of the build-time machine, and gives
//! each object its address on the target.

use super::Evaluator;
use super::witness::witness_name;
use crate::program::{self, Contents, Finding, Object, Program, Quote, Slot};
use froth_runtime::boot_script::DEFINING;
use froth_runtime::image;
use froth_runtime::object::{self, QuoteField, Token};
use froth_runtime::slot::Flags;
use froth_runtime::value::{Addr, Class, Kind, SlotId, Value};
use std::collections::{BTreeMap, BTreeSet};

/// From the addresses of the build-time machine to those of the target.
struct Relocation(BTreeMap<Addr, Addr>);

impl Relocation {
    fn address(&self, object: Addr) -> Addr {
        self.0[&object]
    }

    fn value(&self, value: Value) -> Value {
        match value.class().is_object() {
            true => Value { bits: self.address(value.addr()).0, ..value },
            false => value,
        }
    }

    fn token(&self, token: Token) -> Token {
        match token {
            Token::Literal(value) => Token::Literal(self.value(value)),
            call => call,
        }
    }
}

impl<const BITS: u32> Evaluator<'_, BITS> {
    pub(super) fn freeze(&self) -> Program {
        let layout = self.platform.layout;
        let mut flash = self.platform.image.start + image::HEADER_CELLS * layout.cell();
        let mut witnessed = BTreeSet::new();
        let cuts: Vec<_> =
            self.boot_script.iter().map(|step| self.cut(&step.tokens, &mut witnessed)).collect();
        let witnessed: BTreeSet<_> =
            cuts.iter().flatten().flat_map(|piece| &piece.defines).collect();
        let witnesses: BTreeMap<_, _> = (witnessed.into_iter().zip(self.vm.slots().len()..))
            .map(|(&slot, index)| (slot, SlotId(index as u16)))
            .collect();
        let mut ram = program::directory_end(&layout, self.vm.slots().len() + witnesses.len());
        let mut place = |class, length| {
            let next = if program::lives_in_ram(class) { &mut ram } else { &mut flash };
            let payload = *next + object::HEADER_CELLS * layout.cell();
            *next = *next + program::object_size(layout.width, class, length);
            payload
        };

        let reachable = self.reachable();
        let placed = reachable.iter().map(|(&at, &class)| (at, place(class, self.vm.length(at))));
        let relocation = Relocation(placed.collect());
        let mut objects: BTreeMap<_, _> = (reachable.iter())
            .map(|(&at, &class)| (relocation.address(at), self.object(at, class, &relocation)))
            .collect();

        let mut boot_script = Vec::new();
        for (step, pieces) in self.boot_script.iter().zip(cuts) {
            let mut add = |note, tokens: Vec<_>| {
                let address = place(Class::Quote, tokens.len());
                let quote = Quote { tokens, span: step.span.clone(), ..Quote::default() };
                objects.insert(address, Object { note, contents: Contents::Quote(quote) });
                address
            };
            let tokens: Vec<_> = step.tokens.iter().map(|&token| relocation.token(token)).collect();
            let mut parts = Vec::new();
            for piece in pieces {
                parts.extend(
                    piece.defines.iter().flat_map(|slot| [*slot, witnesses[slot]].map(Value::slot)),
                );
                parts.push(Value::object(Class::Quote, add(0, tokens[piece.tokens].to_vec())));
            }
            boot_script.push(match parts.is_empty() {
                true => add(0, tokens),
                false => add(DEFINING, parts.into_iter().map(Token::Literal).collect()),
            });
        }
        let witness = |&slot: &SlotId| {
            let slot = self.slot(slot, &relocation);
            Slot { name: witness_name(&slot.name), flags: Flags::default(), ..slot }
        };
        Program {
            layout,
            slots: (self.vm.slots().map(|slot| self.slot(slot, &relocation)))
                .chain(witnesses.keys().map(witness))
                .collect(),
            objects,
            boot_script,
            foreign: self.platform.foreign.clone(),
            next_kind: self.frozen_next_kind.unwrap_or(self.vm.state.next_kind),
            region_strict: self.vm.state.region_strict,
        }
    }

    fn reachable(&self) -> BTreeMap<Addr, Class> {
        let vm = &self.vm;
        let contracts = vm.slots().filter_map(|slot| vm.contract(slot));
        let mut pending: Vec<_> = (vm.slots().map(|slot| vm.value(slot)))
            .chain(contracts.map(|contract| Value::object(Class::Contract, contract)))
            .chain(self.boot_script.iter().flat_map(|step| &step.tokens).map(|t| t.as_value()))
            .collect();
        let mut found = BTreeMap::new();
        while let Some(value) = pending.pop() {
            let (at, class) = (value.addr(), value.class());
            if class.is_object() && found.insert(at, class).is_none() && class == Class::Quote {
                pending.extend(vm.tokens(at).map(Token::as_value));
                pending.extend(self.signature(at).map(|text| Value::object(Class::String, text)));
            }
        }
        found
    }

    fn signature(&self, quote: Addr) -> Option<Addr> {
        Addr(self.vm.quote_field(quote, QuoteField::Signature)).non_null()
    }

    fn object(&self, at: Addr, class: Class, relocation: &Relocation) -> Object {
        let vm = &self.vm;
        let contents = match class {
            Class::Quote => Contents::Quote(Quote {
                tokens: vm.tokens(at).map(|token| relocation.token(token)).collect(),
                signature: self.signature(at).map(|text| relocation.address(text)),
                span: self.origin_of(at),
                finding: Finding {
                    effect: vm.quote_field(at, QuoteField::Effect),
                    is_current: vm.quote_field(at, QuoteField::Epoch) == vm.state.epoch,
                },
            }),
            Class::Pattern => Contents::Pattern(vm.bytes(at).collect()),
            Class::Contract => Contents::Contract(vm.bytes(at).map(Kind).collect()),
            Class::Buffer => Contents::Buffer(vm.bytes(at).collect()),
            Class::Array => {
                use froth_runtime::board::Memory;
                let cell = |index| vm.board.load(at + index * self.platform.layout.cell());
                Contents::Array((0..vm.length(at)).map(cell).collect())
            }
            _ => Contents::String(vm.bytes(at).collect()),
        };
        Object { note: vm.note(at), contents }
    }

    fn slot(&self, slot: SlotId, relocation: &Relocation) -> Slot {
        Slot {
            name: self.name(slot),
            value: relocation.value(self.vm.value(slot)),
            contract: self.vm.contract(slot).map(|contract| relocation.address(contract)),
            arity: self.vm.arity(slot),
            flags: self.vm.flags(slot),
        }
    }

    pub(super) fn name(&self, slot: SlotId) -> String {
        String::from_utf8_lossy(&self.vm.name(slot).collect::<Vec<_>>()).into_owned()
    }
}
