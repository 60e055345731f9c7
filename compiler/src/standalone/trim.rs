//! Cuts a program down to what its boot script and `autorun` can reach.

use crate::program::{self, Contents, Object, Program, Quote, Slot};
use froth_runtime::object::{self, Token};
use froth_runtime::primitive::Primitive;
use froth_runtime::slot::Flags;
use froth_runtime::stdlib::FIXED_SLOTS;
use froth_runtime::value::{Addr, Class, SlotId, Value};
use std::collections::{BTreeMap, BTreeSet};

#[derive(Default)]
pub struct Reach {
    pub slots: BTreeSet<SlotId>,
    pub objects: BTreeSet<Addr>,
}

impl Reach {
    pub fn of(program: &Program, roots: impl IntoIterator<Item = Value>) -> Self {
        let (mut reach, mut pending) = (Self::default(), Vec::from_iter(roots));
        while let Some(value) = pending.pop() {
            if matches!(value.class(), Class::Slot | Class::Primitive) {
                let slot = program.slot(value.slot_id());
                if reach.slots.insert(value.slot_id()) {
                    pending.push(slot.value);
                    pending.extend(
                        slot.contract.map(|contract| Value::object(Class::Contract, contract)),
                    );
                }
            } else if value.class().is_object() && reach.objects.insert(value.addr()) {
                pending.extend(program.tokens(value.addr()).iter().map(|token| token.as_value()));
            }
        }
        reach
    }

    pub fn has(&self, word: Primitive) -> bool {
        self.slots.contains(&word.slot())
    }
}

/// The steps that run at power-on. `autorun` becomes the last of them.
fn steps(program: &Program) -> Vec<Quote> {
    let quote = |&step: &Addr| match program.contents(step) {
        Some(Contents::Quote(quote)) => Some(quote.clone()),
        _ => None,
    };
    let mut steps: Vec<Quote> = program.boot_script.iter().filter_map(quote).collect();
    let autorun = program.find("autorun").map(|slot| vec![Token::Call(slot)]);
    steps.extend(autorun.map(|tokens| Quote { tokens, ..Quote::default() }));
    steps
}

/// The program without what it cannot reach, its objects in flash laid out from `flash`.
/// With `one_step`, its boot script is a single quotation.
pub fn trim(program: &Program, flash: Addr, one_step: bool) -> Program {
    let mut steps = steps(program);
    if one_step && let (Some(first), true) = (steps.first(), steps.len() > 1) {
        let end = steps.iter().filter_map(|step| Some(step.span.clone()?.end)).max();
        let span = first.span.clone().zip(end).map(|(first, end)| first.start..end);
        let tokens = steps.iter().flat_map(|step| step.tokens.clone()).collect();
        steps = vec![Quote { tokens, span, ..Quote::default() }];
    }
    let roots = steps.iter().flat_map(|step| &step.tokens).map(|token| token.as_value());
    let mut reach = Reach::of(program, roots);
    let keeps_signatures = reach.has(Primitive::See);
    let signature = |at: &Addr| match program.contents(*at) {
        Some(Contents::Quote(quote)) => quote.signature.filter(|_| keeps_signatures),
        _ => None,
    };
    let signatures: Vec<Addr> = reach.objects.iter().filter_map(signature).collect();
    reach.objects.extend(signatures);

    // The runtime knows the first slots by number, so those stay, but as empty places.
    let kept = |slot: &SlotId| slot.index() < FIXED_SLOTS || reach.slots.contains(slot);
    let slots: BTreeMap<SlotId, SlotId> =
        program.slot_ids().filter(kept).zip((0..).map(SlotId)).collect();
    let layout = program.layout;
    let (mut flash, mut ram) = (flash, program::directory_end(&layout, slots.len()));
    let mut place = |contents: &Contents| {
        let next = if program::lives_in_ram(contents.class()) { &mut ram } else { &mut flash };
        std::mem::replace(next, *next + contents.size(layout.width))
            + object::HEADER_CELLS * layout.cell()
    };
    let addresses =
        reach.objects.iter().map(|&at| (at, place(&program.objects[&at].contents))).collect();
    let renaming = Renaming { slots, addresses };

    let renamed = |(old, &new): (&Addr, &Addr)| (new, renaming.object(&program.objects[old]));
    let mut objects: BTreeMap<Addr, Object> = renaming.addresses.iter().map(renamed).collect();
    let mut add = |step| {
        let step = renaming.object(&Object { note: 0, contents: Contents::Quote(step) });
        let address = place(&step.contents);
        objects.insert(address, step);
        address
    };
    let boot_script = steps.into_iter().map(&mut add).collect();
    let slot = |id: &SlotId| renaming.slot(program.slot(*id), reach.slots.contains(id));
    Program {
        slots: renaming.slots.keys().map(slot).collect(),
        objects,
        boot_script,
        ..program.clone()
    }
}

struct Renaming {
    slots: BTreeMap<SlotId, SlotId>,
    addresses: BTreeMap<Addr, Addr>,
}

impl Renaming {
    fn value(&self, value: Value) -> Value {
        match value.class() {
            Class::Slot => Value { bits: self.slots[&value.slot_id()].index(), ..value },
            class if class.is_object() => Value { bits: self.addresses[&value.addr()].0, ..value },
            _ => value,
        }
    }

    fn object(&self, object: &Object) -> Object {
        let mut object = object.clone();
        if let Contents::Quote(quote) = &mut object.contents {
            quote.signature = quote.signature.and_then(|text| self.addresses.get(&text).copied());
            for token in &mut quote.tokens {
                *token = match *token {
                    Token::Literal(value) => Token::Literal(self.value(value)),
                    Token::Call(slot) => Token::Call(self.slots[&slot]),
                };
            }
        }
        object
    }

    fn slot(&self, slot: &Slot, is_reached: bool) -> Slot {
        if is_reached {
            let contract = slot.contract.map(|contract| self.addresses[&contract]);
            return Slot { value: self.value(slot.value), contract, ..slot.clone() };
        }
        // The fast path asks whether some words that it does not run are intact.
        let flags = Flags(slot.flags.0 & Flags::BUILTIN.0);
        let value = if slot.value.is(Class::Primitive) { slot.value } else { Value::UNBOUND };
        Slot { name: String::new(), value, contract: None, arity: None, flags }
    }
}
