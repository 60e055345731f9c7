//! What a static program needs beside its code, so that an AVR can leave out all else.

use super::Plan;
use crate::ir::{End, Op, Operand, Region, Request, Routine};
use crate::{avr, place};
use froth_runtime::native::Service;
use froth_runtime::value::{Addr, Class, Kind, SlotId};
use frothc_targets::Architecture;
use std::collections::BTreeSet;

#[derive(Default)]
pub struct Needs {
    pub requests: Vec<Request>,
    pub routines: Vec<Routine>,
    /// Whether it, or the runtime on its behalf, may read an object in flash.
    pub reads_objects: bool,
    /// No quotation after this one is among those objects.
    pub last_inspected: Addr,
    /// The words that an error may be blamed on.
    pub blamed: BTreeSet<SlotId>,
    /// How many slots have a record in RAM.
    pub variables: usize,
}

fn add<T: PartialEq>(list: &mut Vec<T>, item: T) {
    if !list.contains(&item) {
        list.push(item);
    }
}

impl Plan<'_> {
    /// `None` if the back end declines a word, which only an interpreter could then run.
    pub fn needs(&mut self) -> Option<Needs> {
        // Only the back end knows which functions check the stack, and which divisions are calls.
        let draft = self.place(Addr::NULL, &|_| Ok(Addr::NULL)).ok()?;
        if self.dynamic().is_some() {
            return None;
        }
        let mut needs =
            Needs { variables: self.module.roles.variables().count(), ..Needs::default() };
        draft.runtime_calls.iter().for_each(|&(_, routine)| add(&mut needs.routines, routine));
        if draft.symbols.iter().any(|symbol| symbol.name.starts_with(place::THROWER)) {
            needs.requests.push(Service::Throw.into());
        }
        let inspected = self.module.entries.iter().map(|entry| entry.last_inspected);
        needs.last_inspected = inspected.max().unwrap_or_default();
        let ids = self.module.entries.iter().flat_map(|entry| &entry.functions);
        for function in ids.flat_map(|&id| &self.module.functions[id]) {
            for block in function.blocks.values() {
                if let End::Trap(trap) = block.end {
                    needs.blamed.extend(trap.word);
                }
            }
            for inst in function.insts() {
                match (inst.op, self.target.architecture) {
                    (Op::Service(Request::Leaf(word)), Architecture::Avr(chip))
                        if avr::is_direct(chip, word, &inst.args) => {}
                    (Op::Service(request), _) => self.note(request, &inst.args, &mut needs),
                    (Op::Load(place), _) => {
                        needs.reads_objects |=
                            matches!(place.region, Region::Fixed | Region::Length)
                    }
                    _ => {}
                }
            }
        }
        Some(needs)
    }

    fn note(&self, request: Request, args: &[Operand], needs: &mut Needs) {
        add(&mut needs.requests, request);
        match (request, args) {
            (Request::Leaf(word), _) => {
                let in_flash = [Class::String, Class::Quote].map(Kind::of_class);
                let signature = word.signature();
                needs.reads_objects |= signature.operands().iter().any(|it| in_flash.contains(it));
                needs.blamed.insert(word.slot());
            }
            (Request::Service(Service::Throw), &[_, Operand::Const(word), _]) => {
                needs.blamed.extend(word.checked_sub(1).map(|slot| SlotId(slot as u16)))
            }
            (Request::Service(Service::Throw | Service::Get), _) => {
                needs.blamed.extend(self.program.slot_ids())
            }
            (Request::Service(_), _) => {}
        }
    }
}
