//! After allocation: adds prologues, epilogues and spills.
//!
//! A frame holds the spill slots from `sp` upwards, and then the saved registers.

use super::encode::Test;
use super::immediates::constant;
use super::inst::{Alu, Compare, Inst, MOVE, Op, RA, Reach, Reg, S11, SP, T0, ZERO};
use super::registers::{CALLEE_SAVED, named};
use super::select::Selected;
use crate::ir::{Block, Cfg, End, Frequencies, Function, Link, Routine, Trap};
use crate::machine::frame::{Frame, Limits, Needs, StackCheck, runs_native_code};
use crate::machine::{Allocated, Chunk, Chunks, Declined, Flow, Location, Slot, Step};
use cranelift_entity::EntityRef;
use froth_runtime::board::Access;
use froth_runtime::value::Addr;

const STACK_LIMIT: Reg = S11;
const CELL: usize = 4;
/// The runtime, which services call into, expects this of `sp`.
const ALIGNMENT: usize = 16;
/// An interrupt may come before the check of the stack, and needs room below the frame.
const MAX_BYTES: usize = 1024;
const LIMITS: Limits = Limits {
    register_bytes: CELL,
    slot_bytes: CELL,
    most_slots: MAX_BYTES / CELL - CALLEE_SAVED.len() - 1,
    unchecked_bytes: 128,
};

pub fn finish(
    function: &Function,
    cfg: &Cfg,
    allocated: &Allocated<Selected>,
    reach: Reach,
    globals: Addr,
) -> Result<Chunks<Inst>, Declined> {
    let blocks =
        allocated.blocks.iter().map(|(id, steps)| (*id, needs(&function.blocks[*id], steps)));
    let frame = Frame::plan(function, cfg, &LIMITS, allocated.slots, blocks)?;
    let epilogue: Vec<_> = transfer_saved(&frame, Op::Load).chain(move_stack(&frame, 1)).collect();

    let frequencies = Frequencies::new(function, cfg);
    let mut chunks: Chunks<Inst> =
        function.blocks.keys().map(|_| Chunk::leaving(Vec::new())).collect();
    for &(id, ref steps) in &allocated.blocks {
        let leave = |by| {
            let epilogue = epilogue.iter().copied().filter(|_| frame.covers(id));
            epilogue.chain([Inst::new(by, &[ZERO])])
        };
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
                (Selected::Return, _) => insts.extend(leave(Op::Return)),
                (Selected::TailCall(callee), _) => {
                    insts.extend(leave(Op::Call(reach, Link::Function(callee))))
                }
                _ => {}
            }
        }
        insts.retain(|inst| inst.op != MOVE || inst.regs[0] != inst.regs[1]);
    }
    let prologue: Vec<_> =
        move_stack(&frame, -1).into_iter().chain(transfer_saved(&frame, Op::Store)).collect();
    let check = StackCheck {
        is_first: false,
        compare: Vec::new(),
        fails: Test(Compare::Ltu, [SP, STACK_LIMIT]),
        false_alarm: None,
        throw: vec![call(Link::Trap(Trap::DEPTH), reach)],
    };
    frame.enter(&mut chunks, &prologue, &check);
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

fn needs(block: &Block, steps: &[Step<Selected>]) -> Needs<Reg> {
    let if_kept = |register| Some(named(register)).filter(|reg| CALLEE_SAVED.contains(&reg.0));
    let mut needs = Needs::of_operands(steps, if_kept);
    for step in steps {
        match *step {
            Step::Op(Selected::Call(callee), _) => needs.call(block, RA, runs_native_code(callee)),
            Step::Op(Selected::CallRegister, _) => needs.call(block, RA, true),
            _ => {}
        }
    }
    needs
}

fn move_stack(frame: &Frame<Reg>, direction: i32) -> Option<Inst> {
    let bytes = frame.bytes.next_multiple_of(ALIGNMENT) as i32;
    (bytes > 0).then(|| Inst::new(Op::Immediate(Alu::Add, direction * bytes), &[SP, SP]))
}

fn transfer_saved(frame: &Frame<Reg>, op: fn(Access, i32) -> Op) -> impl Iterator<Item = Inst> {
    let places = frame.saved.iter().zip(frame.slots..);
    places.map(move |(&register, cell)| {
        Inst::new(op(Access::Cell, (cell * CELL) as i32), &[register, SP])
    })
}
