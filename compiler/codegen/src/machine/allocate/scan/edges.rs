//! What a block begins with, and the moves that make it so on each way in.

use super::{Scan, State};
use crate::machine::allocate::distances::LOOP_EXIT;
use crate::machine::allocate::shuffle::Source;
use crate::machine::allocate::{Location, PRegSet, VReg};

/// Where ways meet, a value stays in its register if this share of them have it in one.
const MOST: f32 = 0.6;

impl Scan<'_> {
    pub(super) fn begin_block(&mut self, number: usize) {
        let block = &self.body.blocks[number];
        (self.block, self.index) = (number, block.insts.start);
        for &(value, distance) in &self.distances.live_in[number] {
            self.next[value] = distance.saturating_add(self.index as u32);
        }
        // A cold block is no reason to save another register.
        self.available = match block.cold {
            true => self.paid_for() | self.earlier.used,
            false => self.registers.order.iter().copied().collect(),
        };
        self.lines.push(Vec::new());
        let ways: Vec<_> =
            block.predecessors.iter().copied().filter(|&from| from < number).collect();
        let runs = |from: &usize| self.body.blocks[*from].runs;
        self.state = match ways.iter().max_by(|a, b| runs(a).total_cmp(&runs(b))) {
            None => State::default(),
            Some(&from) if self.body.blocks[from].successors.len() > 1 => self.after_branch(from),
            Some(&main) => self.after_jumps(main, &ways),
        };
        self.at_start.push(self.state);
        for from in ways.into_iter().filter(|&from| self.body.blocks[from].successors.len() == 1) {
            self.mend(from, number);
        }
    }

    pub(super) fn end_block(&mut self) {
        let (from, block) = (self.block, &self.body.blocks[self.block]);
        self.at_end.push(self.state);
        let &[header] = &block.successors[..] else { return };
        if header > from {
            return;
        }
        self.mend(from, header);
        if self.learnt.kept.get(&header).is_none_or(|&(runs, _)| runs < block.runs) {
            let is_at_hand = |&value: &VReg| {
                let before = self.body.before_edge(from, header, value);
                self.state.find(before).is_some()
                    || before != value && self.webs.of(before) != self.webs.of(value)
            };
            let kept = self.live_in(header).filter(is_at_hand).collect();
            self.learnt.kept.insert(header, (block.runs, kept));
        }
    }

    fn live_in(&self, block: usize) -> impl Iterator<Item = VReg> {
        self.distances.live_in[block].iter().map(|&(value, _)| value)
    }

    fn after_branch(&self, from: usize) -> State {
        let mut state = self.at_end[from];
        for (register, value) in self.at_end[from].values() {
            if self.distances.at_start(self.block, value).is_none() {
                state.free(register);
            }
        }
        state
    }

    fn after_jumps(&mut self, main: usize, ways: &[usize]) -> State {
        let (body, to) = (self.body, self.block);
        let is_header = body.blocks[to].header == Some(to);
        let mut values = match self.earlier.kept.get(&to) {
            Some((_, kept)) => kept.clone(),
            None => self.live_in(to).filter(|&it| self.is_worth_keeping(it, main, ways)).collect(),
        };
        values.sort_by_key(|&value| self.dispensability(value, false));
        values.truncate(self.available.len());
        // A parameter yields its argument's register to that argument, if it lives on.
        values.sort_by_key(|value| body.blocks[to].params.contains(value));

        let (mut state, mut homeless) = (State::default(), Vec::new());
        let found = |value| self.at_end[main].find(body.before_edge(main, to, value));
        for value in values {
            let lost = self.webs.of_web[self.webs.of(value)].clobbered;
            let suits = |&at: &_| !(state.occupied.contains(at) || is_header && lost.contains(at));
            match found(value).filter(suits) {
                Some(register) => state.put(register, value, false),
                None => homeless.push((value, found(value).into_iter().collect::<PRegSet>())),
            }
        }
        for (value, near) in homeless {
            if let Some(register) = self.pick(value, self.available - state.occupied, near) {
                state.put(register, value, false);
            }
        }
        for (register, value) in state.values().collect::<Vec<_>>() {
            let has_stored = |&from: &usize| {
                let at_end = &self.at_end[from];
                from != main && body.blocks[from].cold
                    || at_end.find(value).is_none_or(|at| at_end.stored.contains(at))
            };
            let is_stored =
                ways.iter().all(has_stored) || self.earlier.stored.contains(&(to, value));
            state.put(register, value, is_stored && !body.blocks[to].params.contains(&value));
            self.note_use(register, value);
        }
        state
    }

    fn is_worth_keeping(&self, value: VReg, main: usize, ways: &[usize]) -> bool {
        let (body, to) = (self.body, self.block);
        let found = |from: usize| self.at_end[from].find(body.before_edge(from, to, value));
        let runs = |from: &usize| body.blocks[*from].runs;
        let held: f32 = ways.iter().filter(|&&from| found(from).is_some()).map(runs).sum();
        let is_mostly_held = held >= MOST * ways.iter().map(runs).sum::<f32>();
        if body.blocks[to].header == Some(to) {
            return is_mostly_held || self.distances.at_start(to, value) < Some(LOOP_EXIT);
        }
        let before = body.before_edge(main, to, value);
        match found(main) {
            None => self.webs.of(before) != self.webs.of(value),
            Some(_) if is_mostly_held || before != value => true,
            Some(at) => !body.is_constant(value) && !self.at_end[main].stored.contains(at),
        }
    }

    /// Adds the moves of an edge, before the jump that ends `from`.
    fn mend(&mut self, from: usize, to: usize) {
        let (before, after, block) = (self.at_end[from], self.at_start[to], &self.body.blocks[to]);
        let mut moves = Vec::new();
        let source = |value| self.source(&before, self.body.before_edge(from, to, value));
        moves.extend(after.values().map(|(at, value)| (Location::Register(at), source(value))));
        for (&param, &arg) in block.params.iter().zip(&self.body.blocks[from].jump_args) {
            let is_there = self.slot(arg) == self.slot(param)
                && before.find(arg).is_none_or(|at| before.stored.contains(at));
            if after.find(param).is_none()
                && self.distances.at_start(to, param).is_some()
                && !is_there
            {
                moves.push((self.slot(param), source(param)));
            }
        }
        for (register, value) in before.values() {
            let needs_slot = after.find(value).is_none_or(|at| after.stored.contains(at))
                && self.distances.at_start(to, value).is_some()
                && !block.params.contains(&value)
                && !self.body.is_constant(value);
            if needs_slot && !before.stored.contains(register) {
                moves.push((self.slot(value), Source::At(Location::Register(register))));
                self.note_store(from, value);
            }
        }
        let (lines, jump) = (self.shuffle(moves), self.lines[from].len() - 1);
        self.lines[from].splice(jump..jump, lines);
    }
}
