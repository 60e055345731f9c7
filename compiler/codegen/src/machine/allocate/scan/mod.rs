//! One walk through a function, which gives each value a register as it is needed.

mod edges;
mod insts;

use super::distances::Distances;
use super::shuffle::{Shuffle, Source};
use super::webs::Webs;
use super::{Body, Line, Location, PReg, PRegSet, Registers, Slot, VReg};
use cranelift_entity::{EntityRef, SecondaryMap};
use rustc_hash::{FxHashMap, FxHashSet};

/// What one walk tells the next. Loops go by their headers.
#[derive(Default)]
pub struct Lessons {
    /// What each loop had in registers as it went round, and how often it went round that way.
    kept: FxHashMap<usize, (f32, Vec<VReg>)>,
    /// What it stored, which it had better find stored already.
    stored: FxHashSet<(usize, VReg)>,
    used: PRegSet,
}

pub struct Walk {
    pub lines: Vec<Vec<Line>>,
    /// The cycles that allocation adds to one call.
    pub cost: f32,
}

/// A live value that no register holds is a constant, or is in the slot of its web.
#[derive(Clone, Copy, Default)]
struct State {
    held: [Option<VReg>; PReg::COUNT],
    occupied: PRegSet,
    /// The registers whose values are in their slots too.
    stored: PRegSet,
}

impl State {
    fn values(&self) -> impl Iterator<Item = (PReg, VReg)> {
        self.occupied.iter().filter_map(|register| Some((register, self.held[register.index()]?)))
    }

    fn find(&self, value: VReg) -> Option<PReg> {
        self.occupied.iter().find(|register| self.held[register.index()] == Some(value))
    }

    fn put(&mut self, register: PReg, value: VReg, is_stored: bool) {
        self.held[register.index()] = Some(value);
        self.occupied |= register;
        self.stored = if is_stored { self.stored | register } else { self.stored - register };
    }

    fn free(&mut self, register: PReg) {
        self.held[register.index()] = None;
        (self.occupied, self.stored) = (self.occupied - register, self.stored - register);
    }
}

struct Scan<'a> {
    body: &'a Body,
    distances: &'a Distances,
    webs: &'a Webs,
    registers: &'a Registers,
    earlier: &'a Lessons,
    learnt: Lessons,
    lines: Vec<Vec<Line>>,
    at_start: Vec<State>,
    at_end: Vec<State>,
    /// The block and the instruction that it has reached.
    block: usize,
    index: usize,
    state: State,
    /// Where each live value is next used.
    next: SecondaryMap<VReg, u32>,
    /// The register that each web had last.
    recent: SecondaryMap<VReg, Option<PReg>>,
    /// What this block may use.
    available: PRegSet,
    slots: usize,
}

pub fn walk(
    body: &Body,
    distances: &Distances,
    webs: &Webs,
    registers: &Registers,
    lessons: &mut Lessons,
) -> Walk {
    let mut scan = Scan {
        body,
        distances,
        webs,
        registers,
        earlier: lessons,
        learnt: Lessons { stored: lessons.stored.clone(), ..Lessons::default() },
        lines: Vec::new(),
        at_start: Vec::new(),
        at_end: Vec::new(),
        block: 0,
        index: 0,
        state: State::default(),
        next: SecondaryMap::with_capacity(body.values),
        recent: SecondaryMap::with_capacity(body.values),
        available: PRegSet::NONE,
        slots: body.values,
    };
    for (number, block) in body.blocks.iter().enumerate() {
        scan.begin_block(number);
        block.insts.clone().for_each(|index| scan.inst(index));
        scan.end_block();
    }
    let Scan { lines, learnt, .. } = scan;
    let cycles = |line: &Line| match *line {
        Line::Inst(..) => 0.0,
        Line::Make(value, _) => body.constants[value].map_or(0.0, f32::from),
        Line::Move { to: Location::Register(_), from: Location::Register(_) } => 1.0,
        Line::Move { .. } => 1.5,
    };
    let blocks = body.blocks.iter().zip(&lines);
    let moving: f32 =
        blocks.map(|(it, lines)| it.runs * lines.iter().map(cycles).sum::<f32>()).sum();
    let saving = 2.0 * (learnt.used & registers.callee_saved).len() as f32;
    *lessons = learnt;
    Walk { lines, cost: moving + saving }
}

impl Scan<'_> {
    fn slot(&self, value: VReg) -> Location {
        Location::Slot(Slot::new(self.webs.of(value).index()))
    }

    /// The nearest place to get `value` from.
    fn source(&self, state: &State, value: VReg) -> Source {
        match state.find(value) {
            Some(register) => Source::At(Location::Register(register)),
            None if self.body.is_constant(value) => Source::Constant(value),
            None => Source::At(self.slot(value)),
        }
    }

    /// The registers that cost the function nothing more to use.
    fn paid_for(&self) -> PRegSet {
        let all: PRegSet = self.registers.order.iter().copied().collect();
        (all - self.registers.callee_saved) | self.learnt.used
    }

    fn shuffle(&mut self, moves: Vec<(Location, Source)>) -> Vec<Line> {
        let usable = self.paid_for();
        let new_slot = &mut || {
            self.slots += 1;
            Slot::new(self.slots - 1)
        };
        Shuffle { moves, usable, new_slot }.into_lines()
    }

    fn note_store(&mut self, block: usize, value: VReg) {
        if !self.body.blocks[block].cold {
            self.learnt.stored.extend(self.body.loops_around(block).map(|header| (header, value)));
        }
    }

    fn note_use(&mut self, register: PReg, value: VReg) {
        self.learnt.used |= register;
        if !self.body.blocks[self.block].cold {
            self.recent[self.webs.of(value)] = Some(register);
        }
    }

    /// How well a value could do without its register: the wait for its next use, over the cost
    /// of getting it back. What a loop does not change is stored before that loop.
    fn dispensability(&self, value: VReg, is_stored: bool) -> u64 {
        let header = self.body.blocks[self.block].header;
        let is_invariant = header.is_some_and(|header| self.webs.born[value] < header);
        let half_cycles = match self.body.constants[value] {
            Some(cycles) => 2 * u64::from(cycles),
            None if is_stored || is_invariant => 3,
            None => 7,
        };
        (u64::from(self.next[value].saturating_sub(self.index as u32)) + 2) * 84 / half_cycles
    }

    /// The best of these free registers for `value`. Other things being equal, one of those `near`.
    fn pick(&self, value: VReg, free: PRegSet, near: PRegSet) -> Option<PReg> {
        let web = self.webs.of(value);
        let (own, shared) = (self.webs.of_value[value], self.webs.of_web[web]);
        let in_loop = self.body.blocks[self.block].header.and_then(|at| self.at_start.get(at));
        let (paid_for, last) = (self.paid_for(), self.webs.last_mention[value]);
        let cost = |&register: &PReg| {
            let round_the_loop = in_loop.and_then(|state| state.held[register.index()]);
            let is_in_the_way = |other| {
                self.webs.of(other) != web
                    && self.webs.next_mention(other, self.index).is_none_or(|at| at < last)
            };
            let reasons = [
                (own.clobbered.contains(register), 16),
                (shared.clobbered.contains(register), 6),
                (round_the_loop.is_some_and(is_in_the_way), 6),
                (!paid_for.contains(register), if in_loop.is_some() { 3 } else { 7 }),
                (near.contains(register), -1),
                (shared.fixed == Some(register), -3),
                (own.fixed == Some(register), -6),
                (self.recent[web] == Some(register), -5),
                (round_the_loop.is_some_and(|other| self.webs.of(other) == web), -12),
            ];
            reasons.iter().filter(|reason| reason.0).map(|reason| reason.1).sum::<i32>()
        };
        self.registers.order.iter().copied().filter(|&it| free.contains(it)).min_by_key(cost)
    }
}
