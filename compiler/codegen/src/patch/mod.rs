//! Compiles a patch: the native code that a running device lacks.
//!
//! The device's whole program is analysed as for a build. A unit in flash that would come out the
//! same stays in use, and only the others go through the optimiser and the back end.

mod veneer;

use super::analyse::{self, Entry, Module};
use super::habits::Habits;
use super::ir::{Function, FunctionId, Routine};
use super::machine::{Backend, Job};
use super::roles::{Roles, SlotRole};
use super::summary::Context;
use super::{Settings, Unit, opt, place};
use froth_runtime::native::UnitId;
use froth_runtime::patch::ASSUMPTIONS;
use froth_runtime::slot::Flags;
use froth_runtime::value::{Addr, Class, SlotId};
use frothc_evaluate::program::Program;
use frothc_firmware::Segment;
use frothc_targets::Target;
use rustc_hash::FxHashMap;
use std::collections::{BTreeMap, BTreeSet};
use veneer::Veneers;

/// What the firmware on a device holds.
pub struct Resident {
    pub target: &'static Target,
    pub settings: Settings,
    /// The base layer. The flags of its slots say what its units assume.
    pub program: Program,
    pub units: Vec<Unit>,
    pub enter: Addr,
    pub service: Addr,
    pub attend: Addr,
    pub machine: Addr,
    /// The runtime's division, if native code calls it.
    pub divmod: Option<Segment>,
}

/// What a patch is going to hold.
pub struct Plan<'a> {
    resident: &'a Resident,
    program: &'a Program,
    backend: Box<dyn Backend>,
    /// Its entries are those that need new code.
    module: Module,
    /// For each resident unit, the slots that it and all that it calls assume.
    relied_on: Vec<BTreeSet<SlotId>>,
    /// The functions that a resident unit stands in for.
    kept: FxHashMap<FunctionId, UnitId>,
}

#[derive(Default)]
pub struct Patch {
    pub bytes: Vec<u8>,
    /// They have no callees: each lists the slots that its callees assume as its own.
    pub units: Vec<Unit>,
    /// What they assume where the base layer assumes something else, or nothing.
    pub rebased: BTreeMap<SlotId, Flags>,
}

impl Resident {
    pub fn assumption(&self, slot: SlotId) -> Flags {
        let flags = self.program.slots.get(slot.index()).map_or(0, |slot| slot.flags.0);
        Flags(flags & ASSUMPTIONS.0)
    }

    /// The role that the base layer gave a slot, if that still suits it in `program`.
    fn standing_role(&self, program: &Program, id: SlotId) -> Option<SlotRole> {
        let (then, now) = (self.program.slots.get(id.index())?, program.slot(id));
        let is_plain = now.value.class().is_data() || now.value.is(Class::Unbound);
        let roles = [
            (SlotRole::Constant, now.value == then.value),
            (SlotRole::Variable(then.value.tag), now.value.tag == then.value.tag),
            (SlotRole::Mixed, is_plain),
            (SlotRole::Any, true),
        ];
        let (role, suits) =
            roles.into_iter().find(|(role, _)| role.flags() == self.assumption(id))?;
        (suits && now.contract == then.contract).then_some(role)
    }

    /// Variables keep their roles, so that as many units as possible stay on.
    fn roles(&self, program: &Program) -> Vec<SlotRole> {
        let guessed = Roles::guess(program);
        let role = |slot| {
            let standing = self.standing_role(program, slot).filter(|role| role.is_variable());
            standing.unwrap_or(guessed.of(slot))
        };
        program.slot_ids().map(role).collect()
    }

    /// The slots whose records a patch of `program` needs in RAM.
    pub fn variables(&self, program: &Program) -> impl Iterator<Item = SlotId> + use<> {
        let slots = program.slot_ids().zip(self.roles(program));
        slots.filter(|(_, role)| role.is_variable()).map(|(slot, _)| slot)
    }
}

/// For each unit, the slots that it and all that it calls assume.
fn with_callees(units: &[Unit]) -> Vec<BTreeSet<SlotId>> {
    let mut slots: Vec<BTreeSet<_>> =
        units.iter().map(|unit| unit.slots.iter().copied().collect()).collect();
    loop {
        let mut grew = false;
        for (index, unit) in units.iter().enumerate() {
            let theirs = unit.callees.iter().flat_map(|callee| &slots[usize::from(callee.0)]);
            for slot in theirs.copied().collect::<Vec<_>>() {
                grew |= slots[index].insert(slot);
            }
        }
        if !grew {
            return slots;
        }
    }
}

impl<'a> Plan<'a> {
    /// The boot script of `program` stands for the quotations that the interpreter may run although
    /// no word holds them. Some of them do the rest of a loop that is running.
    pub fn new(
        resident: &'a Resident,
        program: &'a Program,
        records: BTreeMap<SlotId, Addr>,
        _loops: &[Addr],
    ) -> Self {
        let backend = super::backend(resident.target);
        let roles = Roles::on_device(program, resident.roles(program), records);
        let cx = Context::new(program, backend.traits(), resident.settings, roles);
        let cx = Context {
            unit_flags: resident.program.objects_end(),
            knows_private_heap: cx.knows_private_heap && Habits::of(&resident.program).releases,
            ..cx
        };
        let module = analyse::analyse_in(cx, None);
        let relied_on = with_callees(&resident.units);
        let mut plan =
            Self { resident, program, backend, module, relied_on, kept: FxHashMap::default() };

        let by_quote: FxHashMap<_, _> = resident
            .units
            .iter()
            .zip(0..)
            .filter(|(unit, _)| !unit.is_variant)
            .map(|(unit, id)| (unit.quote, UnitId(id)))
            .collect();
        for entry in std::mem::take(&mut plan.module.entries) {
            match by_quote.get(&entry.instance.quote).filter(|&&unit| plan.is_same(unit, &entry)) {
                Some(&unit) => _ = plan.kept.insert(entry.functions[0], unit),
                None => plan.module.entries.push(entry),
            }
        }
        plan.module.keep_reachable(Entry::is_plain);
        plan
    }

    fn is_rebased(&self, slot: SlotId) -> bool {
        self.resident.standing_role(self.program, slot) != Some(self.module.roles.of(slot))
    }

    /// Whether a resident unit is certain to be on under the patch.
    pub fn leaves_on(&self, unit: UnitId) -> bool {
        !self.relied_on[usize::from(unit.0)].iter().any(|&slot| self.is_rebased(slot))
    }

    fn is_same(&self, id: UnitId, entry: &Entry) -> bool {
        let unit = &self.resident.units[usize::from(id.0)];
        entry.is_plain()
            && self.leaves_on(id)
            && unit.slots.iter().eq(&entry.assumed)
            && unit.fingerprint == entry.fingerprint
    }

    /// The [keys](Unit::key) of the units that it is going to have.
    pub fn quotes(&self) -> impl Iterator<Item = Addr> {
        self.module
            .entries
            .iter()
            .map(|entry| Unit::key_of(entry.instance.quote, !entry.is_plain()))
    }

    /// Does without the code of a quotation that no native code calls.
    pub fn omit(&mut self, quote: Addr) {
        self.module.keep_reachable(|entry| entry.is_plain() && entry.instance.quote != quote);
    }

    /// Makes the code, to run at the 8-aligned address `origin`. It tells the runtime which unit is
    /// running by the number that `numbering` gives.
    pub fn compile(mut self, origin: Addr, numbering: place::Numbering) -> Patch {
        let (resident, traits) = (self.resident, self.backend.traits());
        for function in self.module.functions.values_mut().flatten() {
            opt::optimise(function, self.program, &traits, resident.settings.goal);
        }
        self.assume_what_resident_callees_do();

        let mut veneers = Veneers::new(resident.target.architecture, origin);
        let [enter, service, attend] =
            [resident.enter, resident.service, resident.attend].map(|at| veneers.reach_routine(at));
        let divmod = resident.divmod.as_ref().map_or(Addr::NULL, |code| veneers.copy(code));
        let insts = self.module.functions.values().flatten().flat_map(Function::insts);
        let called: BTreeSet<_> = insts.filter_map(|inst| inst.op.foreign_word()).collect();
        let foreign: BTreeMap<_, _> = (called.into_iter())
            .filter_map(|slot| {
                Some((slot, veneers.reach_routine(self.program.foreign_word(slot)?.entry)))
            })
            .collect();
        let callees: BTreeSet<_> =
            self.module.functions.values().flatten().flat_map(Function::callees).collect();
        for (callee, id) in callees.iter().filter_map(|callee| self.kept.get_key_value(callee)) {
            let unit = &resident.units[usize::from(id.0)];
            self.module.resident.insert(
                *callee,
                veneers.reach(
                    unit.entry,
                    if unit.is_callable { unit.inputs.len() } else { usize::MAX },
                ),
            );
        }
        self.module.numbering = numbering;

        let mut bytes = veneers.finish();
        let job = Job { layout: self.program.layout, goal: resident.settings.goal, list: false };
        let routine = |routine| {
            Ok(match routine {
                Routine::Enter => enter,
                Routine::Service => service,
                Routine::DivMod => divmod,
                Routine::Attend => attend,
                Routine::Machine => resident.machine,
                Routine::Foreign(slot) => foreign[&slot],
            })
        };
        let code =
            place::place(&mut self.module, &*self.backend, job, origin + bytes.len(), &routine)
                .expect("every routine has an address");
        bytes.extend(code.bytes);
        let units = flatten(code.units);
        let assumed = units.iter().flat_map(|unit| &unit.slots).copied();
        let rebased = assumed.filter(|&slot| self.is_rebased(slot));
        let rebased = rebased.map(|slot| (slot, self.module.roles.of(slot).flags())).collect();
        Patch { bytes, units, rebased }
    }

    fn assume_what_resident_callees_do(&mut self) {
        for index in 0..self.module.entries.len() {
            let callees = self.module.callees(&self.module.entries[index]);
            let kept = callees.filter_map(|callee| self.kept.get(&callee));
            let slots: Vec<_> = kept.flat_map(|id| &self.relied_on[usize::from(id.0)]).collect();
            self.module.entries[index].assumed.extend(slots);
        }
    }
}

/// Adds to the slots of each unit those of all that it calls.
fn flatten(units: Vec<Unit>) -> Vec<Unit> {
    let slots = with_callees(&units);
    let flat = |(unit, slots)| Unit { slots: Vec::from_iter(slots), callees: Vec::new(), ..unit };
    units.into_iter().zip(slots).map(flat).collect()
}

impl Unit {
    /// What the runtime lists a unit of a patch under. That of a variant is no quotation.
    pub fn key(&self) -> Addr {
        Self::key_of(self.quote, self.is_variant)
    }

    fn key_of(quote: Addr, is_variant: bool) -> Addr {
        quote + usize::from(is_variant)
    }
}
