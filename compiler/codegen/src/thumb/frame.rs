//! After allocation: gives spill slots their homes, and adds prologues and epilogues.

use super::inst::{
    Data, Direction, Flags, Inst, LR, Op, Reg, SP, STACK_LIMIT, Saved, Second, Sign, Test,
};
use super::select::Selected;
use super::{ARGUMENT_REGISTERS, Isa, LOW_REGISTERS, SCRATCH, runs_native_code};
use crate::ir::{Block, Cfg, ENTRY, Frequencies, Function, Link, Routine, Trap};
use crate::machine::frame::{Frame, Limits, Needs, StackCheck};
use crate::machine::{Allocated, Chunk, Chunks, Declined, Flow, Location, PReg, Step};
use cranelift_entity::EntityRef;
use froth_runtime::board::Access;

const LAST_ARGUMENT: Reg = Reg(ARGUMENT_REGISTERS as u8 - 1);
const FIRST_SAVED: Reg = Reg(ARGUMENT_REGISTERS as u8);
/// `ldr` and `str` reach 256 cells above `sp`, and a tail call has to reach the saved registers.
const LIMITS: Limits =
    Limits { register_bytes: 4, slot_bytes: 4, most_slots: 250, unchecked_bytes: 84 };

/// A frame as `push` and `sub sp` make it.
#[derive(Default)]
struct Pushed {
    saved: Saved,
    cells: usize,
}

fn reg(register: PReg) -> Reg {
    Reg(register.0)
}

/// Code that `is_long` jumps by `bl`, so it has to save `lr`.
pub fn finish(
    function: &Function,
    cfg: &Cfg,
    allocated: &Allocated<Selected>,
    isa: Isa,
    is_long: bool,
) -> Result<Chunks<Inst>, Declined> {
    let frequencies = Frequencies::new(function, cfg);
    let blocks = || allocated.blocks.iter().map(|(id, steps)| (*id, &function.blocks[*id], steps));
    let all_needs = blocks().map(|(id, block, steps)| (id, needs(block, steps, isa, is_long)));
    let plan = Frame::plan(function, cfg, &LIMITS, allocated.slots, all_needs)?;
    let (mut frame, no_frame) = (Pushed::of(&plan), Pushed::default());
    // Rust and C expect `sp` to be a multiple of eight. A cold call sees to that itself.
    let calls_rust =
        |step: &Step<_>| matches!(*step, Step::Op(Selected::Plain(op), _) if may_reach_rust(op));
    if plan.checks_stack()
        || !plan.covers(ENTRY)
        || blocks().any(|(_, block, steps)| !block.is_cold() && steps.iter().any(calls_rust))
    {
        frame.align();
    }
    let is_misaligned = frame.is_odd();

    let mut chunks: Chunks<Inst> =
        function.blocks.keys().map(|_| Chunk::leaving(Vec::new())).collect();
    for &(id, ref steps) in &allocated.blocks {
        let frame = if plan.covers(id) { &frame } else { &no_frame };
        let chunk = &mut chunks[id];
        chunk.runs = frequencies.blocks[id];
        for step in steps {
            let (op, registers) = match *step {
                Step::Move { to, from } => {
                    chunk.insts.push(copy(to, from));
                    continue;
                }
                Step::Op(op, ref registers) => (op, registers.iter().copied().map(reg)),
            };
            let (registers, insts): (Vec<_>, _) = (registers.collect(), &mut chunk.insts);
            match (op, function.blocks[id].end.edges()) {
                (Selected::Plain(Op::Mov), _) if registers[0] == registers[1] => {}
                (Selected::Plain(op), _) if is_misaligned && may_reach_rust(op) => {
                    let pad = |sign| Inst::new(Op::MoveStack(sign, 1), &[]);
                    insts.extend([pad(Sign::Sub), Inst::new(op, &registers)]);
                    insts.extend((!matches!(op, Op::Call(Link::Trap(_)))).then(|| pad(Sign::Add)));
                }
                (Selected::Plain(Op::Data(Data::Add, Second::Register)), _)
                    if isa == Isa::Basic
                        && let Some(&spare) = registers.iter().find(|it| !it.is_low()) =>
                {
                    insts.push(Inst::new(Op::Accumulate, &[registers[0], spare]))
                }
                (Selected::Plain(op), _) => insts.push(Inst::new(op, &registers)),
                (Selected::Stepping(op), _) => {
                    insts.push(Inst::new(op, &[registers[2], registers[0]]))
                }
                (Selected::Constant(bits), _) => insts.extend(isa.constant(registers[0], bits)),
                (Selected::Jump, [edge]) => chunk.flow = Flow::Jump(edge.to),
                (Selected::Branch(flags), [yes, no]) => {
                    let test =
                        registers.first().map_or(Test::Flags(flags), |&it| Test::Zero(it, flags));
                    chunk.flow = Flow::Branch(test, [yes.to, no.to], frequencies.first_edge[id]);
                }
                (Selected::Poll, [yes, no]) => {
                    insts.push(check_of_stack());
                    chunk.flow = Flow::Branch(Test::Flags(Flags::Cc), [yes.to, no.to], 0.0);
                }
                (Selected::Attend(held), _) => {
                    insts.push(Inst::new(Op::Push(Saved { low: 1, link: true }), &[]));
                    match held {
                        Some(bits) => insts.extend(isa.constant(Reg(0), bits)),
                        None => insts.push(Inst::new(Op::Mov, &[Reg(0), registers[0]])),
                    }
                    insts.push(Inst::new(Op::Call(Link::Routine(Routine::Attend)), &[]));
                }
                (Selected::Notice(cell), _) => {
                    insts.extend(isa.constant(Reg(2), cell.0 as u32));
                    insts.push(Inst::new(Op::Notice, &[]));
                }
                (Selected::Return, _) => frame.leave(insts),
                (Selected::TailCall(callee, arguments), _) => {
                    frame.tail_call(Link::Function(callee), arguments, isa, insts)
                }
                _ => {}
            }
        }
    }
    let check = StackCheck {
        is_first: false,
        compare: vec![check_of_stack()],
        fails: Test::Flags(Flags::Cc),
        // The comparison overflows just when there is room, and only the flag made it fail.
        false_alarm: Some(Test::Flags(Flags::Vs)),
        throw: vec![Inst::new(Op::Call(Link::Trap(Trap::DEPTH)), &[])],
    };
    plan.enter(&mut chunks, &frame.prologue(), &check);
    Ok(chunks)
}

fn may_reach_rust(op: Op) -> bool {
    matches!(op, Op::Call(_) | Op::CallRegister) && op != Op::Call(Link::Routine(Routine::DivMod))
}

/// It is the test of a safe point too.
fn check_of_stack() -> Inst {
    Inst::new(Op::Compare(Second::Register), &[SP, STACK_LIMIT])
}

fn on_stack(direction: Direction, register: Reg, cell: usize) -> Inst {
    Inst::new(Op::Memory(direction, Access::Cell, 4 * cell as i16), &[register, SP])
}

fn copy(to: Location, from: Location) -> Inst {
    match (to, from) {
        (Location::Register(to), Location::Register(from)) => {
            Inst::new(Op::Mov, &[reg(to), reg(from)])
        }
        (Location::Register(to), Location::Slot(from)) => {
            on_stack(Direction::Load, reg(to), from.index())
        }
        (Location::Slot(to), Location::Register(from)) => {
            on_stack(Direction::Store, reg(from), to.index())
        }
        (Location::Slot(_), Location::Slot(_)) => unreachable!("a move has a register on one side"),
    }
}

fn needs(block: &Block, steps: &[Step<Selected>], isa: Isa, is_long: bool) -> Needs<Reg> {
    let is_kept = |&it: &Reg| it == LR || (FIRST_SAVED.0..LOW_REGISTERS as u8).contains(&it.0);
    let mut needs = Needs::of_operands(steps, |register| Some(reg(register)).filter(is_kept));
    for step in steps {
        match *step {
            Step::Op(Selected::Plain(call @ (Op::Call(_) | Op::CallRegister)), _) => {
                needs.call(block, LR, runs_native_code(call))
            }
            Step::Op(Selected::TailCall(_, ARGUMENT_REGISTERS), _) if isa == Isa::Basic => {
                needs.saved.insert(FIRST_SAVED);
            }
            _ => {}
        }
    }
    needs.saved.extend(is_long.then_some(LR));
    needs
}

impl Pushed {
    /// Whatever is pushed, `lr` goes with it, so that one `pop` returns.
    fn of(frame: &Frame<Reg>) -> Self {
        let low = frame.saved.iter().filter(|it| it.is_low()).fold(0, |set, it| set | 1 << it.0);
        Self { saved: Saved { low, link: !frame.saved.is_empty() }, cells: frame.slots }
    }

    fn is_odd(&self) -> bool {
        (self.saved.low.count_ones() as usize + usize::from(self.saved.link) + self.cells) % 2 == 1
    }

    fn align(&mut self) {
        if self.is_odd() {
            let spare = (FIRST_SAVED.0..8).find(|number| self.saved.low >> number & 1 == 0);
            match spare.filter(|_| self.cells == 0) {
                Some(number) => self.saved.low |= 1 << number,
                None => self.cells += 1,
            }
        }
    }

    fn move_stack(&self, sign: Sign) -> impl Iterator<Item = Inst> {
        const MOST: usize = 127;
        let steps = (0..self.cells).step_by(MOST).map(|done| MOST.min(self.cells - done));
        steps.map(move |cells| Inst::new(Op::MoveStack(sign, cells as u8), &[]))
    }

    fn prologue(&self) -> Vec<Inst> {
        let push = self.saved.link.then(|| Inst::new(Op::Push(self.saved), &[]));
        push.into_iter().chain(self.move_stack(Sign::Sub)).collect()
    }

    fn leave(&self, insts: &mut Vec<Inst>) {
        insts.extend(self.move_stack(Sign::Add));
        insts.push(if self.saved.link {
            Inst::new(Op::Pop(self.saved), &[])
        } else {
            Inst::new(Op::Exchange, &[LR])
        });
    }

    fn tail_call(&self, callee: Link, arguments: usize, isa: Isa, insts: &mut Vec<Inst>) {
        let pop = |low| (low != 0).then(|| Inst::new(Op::Pop(Saved { low, link: false }), &[]));
        let address = |to| Inst::new(isa.linked(callee), &[to]);
        if isa == Isa::Basic && arguments == ARGUMENT_REGISTERS {
            // No low register is free, so a saved one carries `lr` and the address.
            let return_address = self.cells + self.saved.low.count_ones() as usize;
            insts.extend([
                on_stack(Direction::Load, FIRST_SAVED, return_address),
                Inst::new(Op::Mov, &[LR, FIRST_SAVED]),
                address(FIRST_SAVED),
                Inst::new(Op::Mov, &[reg(SCRATCH), FIRST_SAVED]),
            ]);
            insts.extend(self.move_stack(Sign::Add).chain(pop(self.saved.low)));
            insts.push(Inst::new(Op::MoveStack(Sign::Add, 1), &[]));
            return insts.push(Inst::new(Op::Exchange, &[reg(SCRATCH)]));
        }
        insts.extend(self.move_stack(Sign::Add).chain(pop(self.saved.low)));
        if isa == Isa::Thumb2 {
            let restore = Op::MemoryStepping(Direction::Load, Access::Cell, 4);
            insts.extend(self.saved.link.then(|| Inst::new(restore, &[LR, SP])));
            return insts.push(Inst::new(Op::TailCall(callee), &[]));
        }
        if self.saved.link {
            insts.extend(pop(1 << LAST_ARGUMENT.0));
            insts.push(Inst::new(Op::Mov, &[LR, LAST_ARGUMENT]));
        }
        insts.extend([address(LAST_ARGUMENT), Inst::new(Op::Exchange, &[LAST_ARGUMENT])]);
    }
}
