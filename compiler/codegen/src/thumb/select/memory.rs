//! Loads and stores, with the arithmetic on their addresses that they can do themselves.

use super::{Selected, Selector};
use crate::ir::Operand::{self, Const};
use crate::ir::{Binary, Block, BlockId, Cfg, Function, Inst, Op, Place, Region, Var};
use crate::machine::Operand as Register;
use crate::thumb::inst::{Direction, Op as Thumb, Second, Shift};
use cranelift_entity::{EntitySet, SecondaryMap};
use froth_runtime::board::Access;
use rustc_hash::FxHashMap;

/// The address of an access that has no offset.
fn bare_address(inst: &Inst) -> Option<(Var, Place)> {
    let (Op::Load(place) | Op::Store(place)) = inst.op else { return None };
    Some((inst.args.last()?.var().filter(|_| place.offset == 0)?, place))
}

/// A sum from outside a loop stays there, since its terms would take two registers.
pub fn indexed_sums(
    function: &Function,
    cfg: &Cfg,
    homes: &SecondaryMap<Var, Option<BlockId>>,
    mut other_uses: SecondaryMap<Var, u32>,
) -> EntitySet<Var> {
    let depths = cfg.loop_depths();
    for &id in &cfg.order {
        for (address, _) in function.blocks[id].insts.iter().filter_map(bare_address) {
            let is_near = homes[address].is_some_and(|home| depths[home] >= depths[id]);
            other_uses[address] -= u32::from(is_near);
        }
    }
    let sums = function.insts().filter(|inst| inst.op == Op::Binary(Binary::Add));
    let mut indexed = EntitySet::new();
    indexed.extend(sums.map(|sum| sum.results[0]).filter(|&sum| other_uses[sum] == 0));
    indexed
}

impl Selector<'_> {
    /// Which way an access goes, where, and the operand for what it moves.
    fn transfer(&mut self, inst: &Inst) -> (Direction, Place, Register) {
        match inst.op {
            Op::Load(place) => (Direction::Load, place, Register::Write(inst.results[0].into())),
            Op::Store(place) => {
                (Direction::Store, place, Register::Read(self.in_register(inst.args[0])))
            }
            _ => unreachable!("{inst:?} is no access"),
        }
    }

    pub(super) fn access(&mut self, inst: &Inst) {
        let (way, place, value) = self.transfer(inst);
        let address = inst.args[inst.args.len() - 1];
        let is_indexed = address.var().is_some_and(|var| self.indexed.contains(var));
        let Some((a, b)) = self.made_by(address, Binary::Add).filter(|_| is_indexed) else {
            return self.push(
                Thumb::Memory(way, place.access, place.offset as i16),
                value,
                &[address],
            );
        };
        let addend = b.constant().map(|bits| bits as i32);
        if let Some(by @ -255..0) = addend.filter(|_| self.is_wide()) {
            self.absorb(address);
            return self.push(Thumb::Memory(way, place.access, by as i16), value, &[a]);
        }
        // An addition takes this much itself, and needs no register for it.
        if matches!(addend, Some(-7..8)) && !self.can_keep_constant() {
            return self.push(Thumb::Memory(way, place.access, 0), value, &[address]);
        }
        let scaled = [(a, b), (b, a)].into_iter().find_map(|(base, index)| {
            let (Second::Shifted(Shift::Lsl, count @ ..4), unscaled) = self.as_second(index)?
            else {
                return None;
            };
            Some((base, index, unscaled, count))
        });
        let (base, index, unscaled, count) = scaled.unwrap_or((a, b, b, 0));
        self.push(Thumb::MemoryIndexed(way, place.access, count), value, &[base, unscaled]);
        self.absorb(address);
        if count > 0 {
            self.absorb(index);
        }
    }

    /// For each access that is the last use of a pointer before it is stepped, by its index: the
    /// new pointer and the step.
    pub(super) fn steps(&self, block: &Block) -> FxHashMap<usize, (Var, i16)> {
        let (mut steps, mut last_uses) =
            (FxHashMap::default(), FxHashMap::<Operand, usize>::default());
        for (index, inst) in block.insts.iter().enumerate() {
            if let (Op::Binary(Binary::Add), &[old, Const(by)]) = (inst.op, &inst.args[..])
                && !self.indexed.contains(inst.results[0])
                && let Some(&user) = last_uses.get(&old)
                && self.can_step(&block.insts[user], old, by as i32)
            {
                steps.insert(user, (inst.results[0], by as i16));
            }
            last_uses.extend(inst.args.iter().map(|&arg| (arg, index)));
        }
        steps
    }

    /// ARMv6-M does it with `ldm` or `stm`, which an interrupt may repeat, so never to a device.
    fn can_step(&self, access: &Inst, pointer: Operand, by: i32) -> bool {
        bare_address(access).is_some_and(|(address, place)| {
            let fits = match self.is_wide() {
                true => by != 0 && by.unsigned_abs() < 0x100,
                false => (place.access, by) == (Access::Cell, 4),
            };
            let stores_itself = access.args[..] == [pointer; 2];
            fits && pointer == address.into() && !stores_itself && place.region != Region::Device
        })
    }

    pub(super) fn access_and_step(&mut self, inst: &Inst, stepped: Var, by: i16) {
        let (way, place, value) = self.transfer(inst);
        let pointer = Register::Read(self.in_register(inst.args[inst.args.len() - 1]));
        let op = Selected::Stepping(Thumb::MemoryStepping(way, place.access, by));
        self.out.push(op, &[Register::Update(stepped.into()), pointer, value]);
    }
}
