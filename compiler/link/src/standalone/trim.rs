//! Cuts a program down to what its boot script and `autorun` can reach.

use froth_runtime::object::{self, Token};
use froth_runtime::primitive::Primitive;
use froth_runtime::slot::Flags;
use froth_runtime::stdlib::FIXED_SLOTS;
use froth_runtime::value::{Addr, Class, SlotId, Value};
use frothc_evaluate::evaluator::assignment::{assignments, assigns_blindly};
use frothc_evaluate::evaluator::witness::whole_step;
use frothc_evaluate::program::{self, Contents, Object, Program, Quote, Slot};
use std::cmp::Reverse;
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

    pub fn of_boot_script(program: &Program) -> Self {
        Self::of(program, program.boot_script.iter().map(|&step| Value::object(Class::Quote, step)))
    }

    pub fn has(&self, word: Primitive) -> bool {
        self.slots.contains(&word.slot())
    }
}

/// The program with `autorun` as the last step of its boot script, if it may be defined by then.
pub fn with_autorun(program: &Program) -> Program {
    use Primitive::*;
    let mut program = program.clone();
    let Some(autorun) = program.find("autorun") else { return program };
    let is_bound = !program.slot(autorun).value.is(Class::Unbound);
    let name = Token::Literal(Value::slot(autorun));
    let reach = Reach::of_boot_script(&program);
    let defines = |&quote: &Addr| {
        assignments(program.tokens(quote)).iter().any(|found| found.slot == autorun)
    };
    let is_named = |&quote: &Addr| program.tokens(quote).contains(&name);
    let may_be_bound = reach.objects.iter().any(defines)
        || reach.has(Save)
        || reach.objects.iter().any(is_named)
            && reach.objects.iter().any(|&quote| assigns_blindly(program.tokens(quote)));
    let mut add = |tokens: &[Token]| {
        let quote = Quote { tokens: tokens.to_vec(), ..Quote::default() };
        // The address only has to be new, since every object is placed again.
        let at = program.objects.keys().next_back().map_or(Addr(1), |&last| last + 1);
        program.objects.insert(at, Object { note: 0, contents: Contents::Quote(quote) });
        at
    };
    let step = if is_bound {
        add(&[Token::Call(autorun)])
    } else if may_be_bound {
        // `[ 'autorun get 0 = 0 and throw ] catch [ ] 'autorun choose call`, in primitives alone.
        let (call, zero) =
            (|word: Primitive| Token::Call(word.slot()), Token::Literal(Value::number(0)));
        let probe = add(&[name, call(Get), zero, call(Equal), zero, call(And), call(Throw)]);
        let [probe, nothing] =
            [probe, add(&[])].map(|at| Token::Literal(Value::object(Class::Quote, at)));
        add(&[probe, call(Catch), nothing, name, call(Choose), call(Call)])
    } else {
        return program;
    };
    program.boot_script.push(step);
    program
}

/// The steps that run at power-on, and their notes. Witnesses serve only a program that saves.
fn steps(program: &Program, one_step: bool) -> Vec<(u8, Quote)> {
    let has_witnesses = !one_step && Reach::of_boot_script(program).has(Primitive::Save);
    let step = |at: &Addr| match &program.objects[at] {
        Object { note, contents: Contents::Quote(quote) } if has_witnesses => {
            Some((*note, quote.clone()))
        }
        Object { contents: Contents::Quote(quote), .. } => {
            Some((0, Quote { tokens: whole_step(program, *at), ..quote.clone() }))
        }
        _ => None,
    };
    let steps: Vec<_> = program.boot_script.iter().filter_map(step).collect();
    let ([(_, first), _, ..], true) = (&steps[..], one_step) else { return steps };
    let end = steps.iter().filter_map(|(_, step)| Some(step.span.clone()?.end)).max();
    let span = first.span.clone().zip(end).map(|(first, end)| first.start..end);
    let tokens = steps.iter().flat_map(|(_, step)| step.tokens.clone()).collect();
    vec![(0, Quote { tokens, span, ..Quote::default() })]
}

/// The program without what it cannot reach, its objects in flash laid out from `flash`.
/// With `one_step`, its boot script is a single quotation.
pub fn trim(program: &Program, flash: Addr, one_step: bool) -> Program {
    let program = &with_autorun(program);
    let steps = steps(program, one_step);
    let roots = steps.iter().flat_map(|(_, step)| &step.tokens).map(|token| token.as_value());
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
    let mut ram = program::directory_end(&layout, slots.len());
    let contents = |at: &Addr| &program.objects[at].contents;
    let in_ram = reach.objects.iter().map(contents).filter(|it| program::lives_in_ram(it.class()));
    let ram_top = ram + in_ram.map(|it| it.size(layout.width)).sum::<usize>();
    // Buffers that overflow an AVR's RAM must keep addresses of their own, for the error to name them.
    let mut flash = if flash >= layout.ram_end { flash.max(ram_top) } else { flash };
    let mut place = |contents: &Contents| {
        let next = if program::lives_in_ram(contents.class()) { &mut ram } else { &mut flash };
        std::mem::replace(next, *next + contents.size(layout.width))
            + object::HEADER_CELLS * layout.cell()
    };
    // Native code may have no use for anything after the strings and the tables, the longest first.
    let mut order = Vec::from_iter(&reach.objects);
    let is_literal = |token: &Token| matches!(token, Token::Literal(_));
    order.sort_by_key(|at| match contents(at) {
        Contents::String(_) => Reverse(usize::MAX),
        Contents::Quote(quote) if quote.tokens.iter().all(is_literal) => {
            Reverse(quote.tokens.len())
        }
        _ => Reverse(0),
    });
    let addresses = order.into_iter().map(|at| (*at, place(contents(at)))).collect();
    let renaming = Renaming { slots, addresses };

    let renamed = |(old, &new): (&Addr, &Addr)| (new, renaming.object(&program.objects[old]));
    let mut objects: BTreeMap<Addr, Object> = renaming.addresses.iter().map(renamed).collect();
    let mut add = |(note, step)| {
        let step = renaming.object(&Object { note, contents: Contents::Quote(step) });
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
