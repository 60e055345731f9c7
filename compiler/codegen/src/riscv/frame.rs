//! After allocation: adds prologues, epilogues and spills.
//!
//! A frame holds the spill slots from `sp` upwards, and then the saved registers.

use super::encode::Test;
use super::immediates::constant;
use super::inst::{Alu, Compare, Inst, MOVE, Op, RA, Reach, Reg, S11, SP, T0, ZERO};
use super::registers::{CALLEE_SAVED, named};
use super::select::Selected;
use crate::ir::{BlockId, Cfg, End, Frequencies, Function, Link, Routine, Trap};
use crate::machine::{Allocated, Chunk, Chunks, Declined, Flow, Location, Slot, Step, Wrapping};
use cranelift_entity::{EntityRef, EntitySet};
use froth_runtime::board::Access;
use froth_runtime::value::Addr;
use std::collections::BTreeSet;

const STACK_LIMIT: Reg = S11;
const CELL: usize = 4;
/// The runtime, which services call into, expects this of `sp`.
const ALIGNMENT: usize = 16;
/// An interrupt may come before the check of the stack, and needs room below the frame.
const MAX_BYTES: usize = 1024;
/// A frame up to this size fits in the margin below the stack limit without a check.
const UNCHECKED_BYTES: usize = 128;

#[derive(Default)]
struct Frame {
    saved: BTreeSet<Reg>,
    slots: usize,
    recurses: bool,
}

pub fn finish(
    function: &Function,
    cfg: &Cfg,
    allocated: &Allocated<Selected>,
    reach: Reach,
    globals: Addr,
) -> Result<Chunks<Inst>, Declined> {
    let (mut frame, no_frame, mut needy) = (Frame::default(), Frame::default(), EntitySet::new());
    for &(id, ref steps) in &allocated.blocks {
        let (mut own, throws) = (Frame::default(), function.blocks[id].end.throws());
        for step in steps {
            own.allow_for(step, throws);
            frame.allow_for(step, throws);
        }
        needy.extend((own.bytes() > 0).then_some(id));
    }
    if frame.bytes() > MAX_BYTES {
        return Err(Declined::Frame { needed: frame.bytes() / CELL, most: MAX_BYTES / CELL });
    }
    let wrapping = Wrapping::new(function, cfg, |id| needy.contains(id));

    let frequencies = Frequencies::new(function, cfg);
    let mut chunks: Chunks<Inst> =
        function.blocks.keys().map(|_| Chunk::leaving(Vec::new())).collect();
    for &(id, ref steps) in &allocated.blocks {
        let frame = if wrapping.is_framed(id) { &frame } else { &no_frame };
        let Chunk { insts, flow, runs } = &mut chunks[id];
        *runs = frequencies.blocks[id];
        for step in steps {
            let (op, registers) = match step {
                &Step::Move { to, from } => {
                    insts.push(copy(to, from));
                    continue;
                }
                Step::Op(op, registers) => {
                    (*op, registers.iter().copied().map(named).collect::<Vec<_>>())
                }
            };
            match (op, &function.blocks[id].end) {
                (Selected::Plain(op), _) => insts.push(Inst::new(op, &registers)),
                (Selected::Constant(value), _) => {
                    insts.extend(constant(registers[0], value, globals))
                }
                (Selected::Call(link), _) => insts.push(call(link, reach)),
                (Selected::CallRegister, _) => {
                    insts.push(Inst::new(Op::CallRegister, &registers[..1]))
                }
                (Selected::Attend, _) => insts
                    .push(Inst::new(Op::Call(Reach::Far, Link::Routine(Routine::Attend)), &[T0])),
                (Selected::Jump, End::Jump(edge)) => *flow = Flow::Jump(edge.to),
                (Selected::Branch(compare), End::Branch(_, _, [yes, no])) => {
                    let test = Test(compare, [registers[0], registers[1]]);
                    *flow = Flow::Branch(test, [yes.to, no.to], frequencies.first_edge[id]);
                }
                (Selected::Return, _) => frame.leave(Op::Return, insts),
                (Selected::TailCall(callee), _) => {
                    frame.leave(Op::Call(reach, Link::Function(callee)), insts)
                }
                _ => {}
            }
        }
        insts.retain(|inst| inst.op != MOVE || inst.regs[0] != inst.regs[1]);
    }
    wrapping.starts.iter().for_each(|&start| frame.enter(&mut chunks, start, reach));
    Ok(chunks)
}

/// The base layer lies between native code and the runtime, and may be of any size.
fn call(link: Link, reach: Reach) -> Inst {
    let reach = if matches!(link, Link::Routine(_)) { Reach::Far } else { reach };
    Inst::new(Op::Call(reach, link), &[RA])
}

fn copy(to: Location, from: Location) -> Inst {
    let offset = |slot: Slot| (slot.index() * CELL) as i32;
    match (to, from) {
        (Location::Register(to), Location::Register(from)) => {
            Inst::new(MOVE, &[named(to), named(from)])
        }
        (Location::Register(to), Location::Slot(from)) => {
            Inst::new(Op::Load(Access::Cell, offset(from)), &[named(to), SP])
        }
        (Location::Slot(to), Location::Register(from)) => {
            Inst::new(Op::Store(Access::Cell, offset(to)), &[named(from), SP])
        }
        (Location::Slot(_), Location::Slot(_)) => unreachable!("a move has a register on one side"),
    }
}

impl Frame {
    fn bytes(&self) -> usize {
        ((self.slots + self.saved.len()) * CELL).next_multiple_of(ALIGNMENT)
    }

    fn hold(&mut self, location: Location) {
        match location {
            Location::Register(register) => {
                self.saved.extend(Some(named(register)).filter(|reg| CALLEE_SAVED.contains(&reg.0)))
            }
            Location::Slot(slot) => self.slots = self.slots.max(slot.index() + 1),
        }
    }

    /// A call in a block that throws may lose `ra`, which nothing will need.
    fn allow_for(&mut self, step: &Step<Selected>, throws: bool) {
        match step {
            &Step::Move { to, from } => {
                [to, from].into_iter().for_each(|location| self.hold(location))
            }
            Step::Op(op, registers) => {
                registers.iter().for_each(|&register| self.hold(Location::Register(register)));
                if let Selected::Call(_) | Selected::CallRegister = op {
                    // Even a call that never returns has to deepen the stack, or it could recurse
                    // for ever.
                    let recurses = matches!(
                        op,
                        Selected::Call(Link::Function(_) | Link::Routine(Routine::Enter))
                            | Selected::CallRegister
                    );
                    self.recurses |= recurses;
                    self.saved.extend((recurses || !throws).then_some(RA));
                }
            }
        }
    }

    fn move_stack(&self, direction: i32) -> Option<Inst> {
        let bytes = self.bytes() as i32;
        (bytes > 0).then(|| Inst::new(Op::Immediate(Alu::Add, direction * bytes), &[SP, SP]))
    }

    fn transfer_saved(&self, op: fn(Access, i32) -> Op) -> impl Iterator<Item = Inst> {
        let places = self.saved.iter().zip(self.slots..);
        places.map(move |(&register, cell)| {
            Inst::new(op(Access::Cell, (cell * CELL) as i32), &[register, SP])
        })
    }

    fn checks_stack(&self) -> bool {
        self.recurses || self.bytes() > UNCHECKED_BYTES
    }

    fn prologue(&self) -> Vec<Inst> {
        self.move_stack(-1).into_iter().chain(self.transfer_saved(Op::Store)).collect()
    }

    fn enter(&self, chunks: &mut Chunks<Inst>, start: BlockId, reach: Reach) {
        let insts = self.prologue();
        if !self.checks_stack() {
            chunks[start].insts.splice(..0, insts);
            return;
        }
        let overflow = chunks.push(Chunk::leaving(vec![call(Link::Trap(Trap::DEPTH), reach)]));
        let body = chunks.push(chunks[start].clone());
        let check = Flow::Branch(Test(Compare::Ltu, [SP, STACK_LIMIT]), [overflow, body], 0.0);
        (chunks[start].insts, chunks[start].flow) = (insts, check);
    }

    fn leave(&self, by: Op, insts: &mut Vec<Inst>) {
        insts.extend(self.transfer_saved(Op::Load).chain(self.move_stack(1)));
        insts.push(Inst::new(by, &[ZERO]));
    }
}
