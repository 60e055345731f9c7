//! Finds registers for the operands of one instruction.

use super::{Scan, State};
use crate::machine::allocate::distances::LOOP_EXIT;
use crate::machine::allocate::shuffle::Source;
use crate::machine::allocate::{Line, Location, Operand, PReg, PRegSet, VReg};
use smallvec::SmallVec;

/// An operand, and where its value is next used.
type Need = (Operand, Option<u32>);
type Chosen = SmallVec<[PReg; 3]>;

impl Scan<'_> {
    pub(super) fn inst(&mut self, index: usize) {
        self.index = index;
        let inst = &self.body.insts[index];
        let next_uses = self.distances.next_uses[index].iter().copied();
        let mut needs: SmallVec<[Need; 3]> = inst.operands.iter().copied().zip(next_uses).collect();
        for &(operand, next_use) in &needs {
            if let Some(value) = operand.read().or(operand.written()) {
                self.next[value] = next_use.unwrap_or(u32::MAX);
            }
        }
        let fixed: PRegSet = inst.operands.iter().filter_map(|operand| operand.fixed()).collect();
        let chosen = match inst.clobbers | fixed {
            PRegSet::NONE => self.choose_registers(&mut needs),
            lost => self.clear_for_call(&needs, lost),
        };
        for (&(operand, next_use), &register) in needs.iter().zip(&chosen) {
            let Some(value) = operand.written() else { continue };
            self.note_use(register, value);
            match next_use {
                Some(_) => self.state.put(register, value, false),
                None => self.state.free(register),
            }
        }
        self.emit(Line::Inst(index, chosen));
    }

    fn emit(&mut self, line: Line) {
        self.lines[self.block].push(line);
    }

    fn is_dead(&self, value: VReg) -> bool {
        self.next[value] == u32::MAX
    }

    fn needs_storing(&self, register: PReg, value: VReg) -> bool {
        !self.state.stored.contains(register)
            && !self.body.is_constant(value)
            && !self.is_dead(value)
    }

    fn evict(&mut self, register: PReg) {
        let held = self.state.held[register.index()];
        if let Some(value) = held.filter(|&value| self.needs_storing(register, value)) {
            self.emit(Line::Move { to: self.slot(value), from: Location::Register(register) });
            self.note_store(self.block, value);
        }
        self.state.free(register);
    }

    fn most_dispensable(&self, spared: PRegSet) -> Option<(PReg, VReg)> {
        let others = self.state.values().filter(|&(register, _)| !spared.contains(register));
        others.max_by_key(|&(at, value)| self.dispensability(value, self.state.stored.contains(at)))
    }

    /// A register for `value`, which may still hold what has to be evicted from it.
    fn find_room(&self, value: VReg, spared: PRegSet, near: PRegSet) -> PReg {
        let free = self.pick(value, self.available - self.state.occupied - spared, near);
        if let Some(register) = free
            && (self.paid_for().contains(register) || self.body.blocks[self.block].header.is_some())
        {
            return register;
        }
        // Outside a loop, a constant is not worth another saved register.
        let lost = self.webs.of_value[value].clobbered;
        let is_better = |&(at, victim): &(PReg, VReg)| {
            free.is_none() || self.body.is_constant(victim) && !lost.contains(at)
        };
        let victim = self.most_dispensable(spared).filter(is_better).map(|(register, _)| register);
        victim.or(free).expect("no instruction needs every register")
    }

    fn choose_registers(&mut self, needs: &mut [Need]) -> Chosen {
        if let [(Operand::UpdateEither(result), _), (a, _), (b, _)] = *needs
            && let (Some(a), Some(b)) = (a.read(), b.read())
            && self.prefers_second(result, [a, b])
        {
            needs.swap(1, 2);
        }
        let read = || needs.iter().filter_map(|(operand, _)| operand.read());
        let mut inputs: PRegSet = read().filter_map(|value| self.state.find(value)).collect();
        for value in read() {
            if self.state.find(value).is_none() {
                inputs |= self.reload(value, needs, inputs);
            }
        }
        let place = |&(operand, _): &Need| match operand {
            Operand::Reserved(register) => register,
            _ => operand.read().and_then(|value| self.state.find(value)).unwrap_or(PReg(0)),
        };
        let mut chosen: Chosen = needs.iter().map(place).collect();
        let dying = read().filter(|&value| self.is_dead(value));
        let dying: PRegSet = dying.filter_map(|value| self.state.find(value)).collect();

        let mut outputs = PRegSet::NONE;
        for (at, &(operand, _)) in needs.iter().enumerate() {
            chosen[at] = match operand {
                Operand::WriteEarly(value) => {
                    self.find_room(value, inputs | outputs, PRegSet::NONE)
                }
                Operand::Write(value) => {
                    dying.iter().for_each(|register| self.state.free(register));
                    self.find_room(value, outputs, dying)
                }
                Operand::Update(value) | Operand::UpdateEither(value) => {
                    chosen[1] = self.make_updatable(value, chosen[1], inputs);
                    chosen[1]
                }
                _ => continue,
            };
            self.evict(chosen[at]);
            outputs |= chosen[at];
        }
        dying.iter().for_each(|register| self.state.free(register));
        chosen
    }

    /// Brings back a value that the instruction reads.
    fn reload(&mut self, value: VReg, needs: &[Need], inputs: PRegSet) -> PReg {
        let owner = match *needs {
            [(Operand::Update(result) | Operand::UpdateEither(result), _), (first, _), ..]
                if first.read() == Some(value) && self.is_expendable(value) =>
            {
                result
            }
            _ => value,
        };
        let register = self.find_room(owner, inputs, PRegSet::NONE);
        self.evict(register);
        self.emit(match self.body.is_constant(value) {
            true => Line::Make(value, register),
            false => Line::Move { to: Location::Register(register), from: self.slot(value) },
        });
        self.state.put(register, value, true);
        self.note_use(register, value);
        register
    }

    /// Whether to overwrite a value costs no more than to copy it first.
    fn is_expendable(&self, value: VReg) -> bool {
        self.is_dead(value) || self.body.constants[value] == Some(1)
    }

    /// Of two sources that both end here, the result takes the register that suits it better.
    fn prefers_second(&self, result: VReg, sources: [VReg; 2]) -> bool {
        let [first, second] = sources.map(|value| self.loss_in_place(result, value));
        match sources.map(|value| self.state.find(value).filter(|_| self.is_dead(value))) {
            [Some(a), Some(b)] => {
                let near = if second < first { b } else { a };
                self.pick(result, PRegSet::from(a) | b, near.into()) != Some(a)
            }
            _ => second < first,
        }
    }

    /// Ranks the operands of which one is to be overwritten by `result`.
    fn loss_in_place(&self, result: VReg, value: VReg) -> u8 {
        let is_apart = self.webs.of(value) != self.webs.of(result);
        match self.state.find(value) {
            _ if self.is_dead(value) => u8::from(is_apart) + u8::from(self.body.is_constant(value)),
            None if self.is_expendable(value) => 3,
            None => 4,
            Some(_) => 5 + u8::from(self.body.is_constant(value)),
        }
    }

    /// A register that holds what `register` does, and that `result` may overwrite.
    fn make_updatable(&mut self, result: VReg, register: PReg, inputs: PRegSet) -> PReg {
        let Some(old) = self.state.held[register.index()] else { return register };
        if self.is_expendable(old) {
            return register;
        }
        let other = self.find_room(result, inputs - register, PRegSet::NONE);
        if other == register {
            return register;
        }
        self.evict(other);
        self.emit(Line::Move { to: Location::Register(other), from: Location::Register(register) });
        let both = PRegSet::from(other) | register;
        if self.pick(result, both, other.into()) == Some(other)
            || self.webs.of_value[old].clobbered.contains(other)
        {
            return other;
        }
        self.state.put(other, old, self.state.stored.contains(register));
        self.state.free(register);
        self.note_use(other, old);
        register
    }

    /// Puts the arguments in place, and what is needed later out of the `lost` registers.
    fn clear_for_call(&mut self, needs: &[Need], lost: PRegSet) -> Chosen {
        let (before, mut after) = (self.state, State::default());
        let mut moves = Vec::new();
        for &(operand, _) in needs {
            if let Operand::ReadFrom(value, register) = operand {
                moves.push((Location::Register(register), self.source(&before, value)));
            }
        }
        let mut living: Vec<_> = before.values().filter(|&(_, it)| !self.is_dead(it)).collect();
        living.retain(|&(at, value)| !(self.body.is_constant(value) && lost.contains(at)));
        // What is safe stays so, unless it is a constant or is not needed soon.
        living.sort_by_key(|&(at, value)| {
            let is_soon = self.next[value] < self.index as u32 + LOOP_EXIT;
            let is_stored = before.stored.contains(at);
            let is_minor = self.body.is_constant(value) || !is_soon;
            (is_minor, lost.contains(at), self.dispensability(value, is_stored))
        });
        let safe = (self.available | before.occupied) - lost;
        let mut spilled = living.split_off(living.len().min(safe.len()));
        living.sort_by_key(|&(at, _)| lost.contains(at));
        for (at, value) in living {
            let is_stored = before.stored.contains(at);
            let to = match lost.contains(at) {
                true if is_stored => None,
                true => self.pick(value, safe - after.occupied, PRegSet::NONE),
                false => Some(at),
            };
            let Some(to) = to else {
                spilled.push((at, value));
                continue;
            };
            moves.push((Location::Register(to), Source::At(Location::Register(at))));
            after.put(to, value, is_stored);
            self.note_use(to, value);
        }
        for (at, value) in spilled {
            if self.needs_storing(at, value) {
                moves.push((self.slot(value), Source::At(Location::Register(at))));
                self.note_store(self.block, value);
            }
        }
        self.shuffle(moves).into_iter().for_each(|line| self.emit(line));
        self.state = after;
        needs.iter().filter_map(|(operand, _)| operand.fixed()).collect()
    }
}
