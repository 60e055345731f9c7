//! After allocation: gives spill slots their homes, and adds prologues and epilogues.

use super::inst::{
    Data, Direction, Flags, Inst, LR, Op, Reg, SP, STACK_LIMIT, Saved, Second, Sign, Test,
};
use super::select::Selected;
use super::{ARGUMENT_REGISTERS, Isa, LOW_REGISTERS, SCRATCH, runs_native_code};
use crate::ir::{Block, BlockId, Cfg, ENTRY, Frequencies, Function, Link, Routine, Trap};
use crate::machine::{Allocated, Chunk, Chunks, Declined, Flow, Location, PReg, Step, Wrapping};
use cranelift_entity::{EntityRef, EntitySet};
use froth_runtime::board::Access;

const LAST_ARGUMENT: Reg = Reg(ARGUMENT_REGISTERS as u8 - 1);
const FIRST_SAVED: Reg = Reg(ARGUMENT_REGISTERS as u8);
/// `ldr` and `str` reach 256 cells above `sp`, and a tail call has to reach the saved registers.
const MAX_CELLS: usize = 250;
/// A frame up to this size fits in the margin below the stack limit without a check.
const UNCHECKED_CELLS: usize = 16;

#[derive(Default)]
struct Frame {
    saved: Saved,
    cells: usize,
    checks_stack: bool,
    /// Rust and C expect `sp` to be a multiple of eight. A cold call sees to that itself.
    needs_alignment: bool,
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
    let cells = allocated.slots;
    if cells > MAX_CELLS {
        return Err(Declined::Frame { needed: cells, most: MAX_CELLS });
    }
    let (mut frame, no_frame, mut needy) = (Frame::default(), Frame::default(), EntitySet::new());
    for &(id, ref steps) in &allocated.blocks {
        let mut own = Frame::default();
        for step in steps {
            own.allow_for(step, cells, isa, &function.blocks[id]);
            frame.allow_for(step, cells, isa, &function.blocks[id]);
        }
        needy.extend((is_long || !own.is_empty()).then_some(id));
    }
    let wrapping = Wrapping::new(function, cfg, |id| needy.contains(id));
    frame.saved.link |= is_long || frame.saved.low != 0;
    if frame.needs_alignment || frame.checks_stack || !wrapping.is_framed(ENTRY) {
        frame.align();
    }
    let is_misaligned = frame.is_odd();

    let mut chunks: Chunks<Inst> =
        function.blocks.keys().map(|_| Chunk::leaving(Vec::new())).collect();
    for &(id, ref steps) in &allocated.blocks {
        let frame = if wrapping.is_framed(id) { &frame } else { &no_frame };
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
    wrapping.starts.iter().for_each(|&start| frame.enter(&mut chunks, start));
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

impl Frame {
    fn is_empty(&self) -> bool {
        self.saved == Saved::default() && self.cells == 0
    }

    fn save(&mut self, register: Reg) {
        self.saved.link |= register == LR;
        if (FIRST_SAVED.0..LOW_REGISTERS as u8).contains(&register.0) {
            self.saved.low |= 1 << register.0;
        }
    }

    /// A call in a block that throws may lose `lr`, which nothing will need.
    fn allow_for(&mut self, step: &Step<Selected>, cells: usize, isa: Isa, block: &Block) {
        if let Step::Move { to: Location::Slot(_), .. }
        | Step::Move { from: Location::Slot(_), .. } = step
        {
            self.cells = cells;
            self.checks_stack |= cells > UNCHECKED_CELLS;
        }
        match step {
            Step::Move { to: Location::Register(to), .. } => self.save(reg(*to)),
            Step::Move { .. } => {}
            Step::Op(op, registers) => {
                registers.iter().for_each(|&register| self.save(reg(register)));
                match op {
                    &Selected::Plain(call @ (Op::Call(_) | Op::CallRegister)) => {
                        let recurses = runs_native_code(call);
                        self.checks_stack |= recurses;
                        self.needs_alignment |= may_reach_rust(call) && !block.is_cold();
                        // Even a call that never returns has to deepen the stack, or it could
                        // recurse for ever.
                        self.saved.link |= recurses || !block.end.throws();
                    }
                    Selected::TailCall(_, ARGUMENT_REGISTERS) if isa == Isa::Basic => {
                        self.save(FIRST_SAVED)
                    }
                    _ => {}
                }
            }
        }
    }

    fn is_odd(&self) -> bool {
        (self.saved.low.count_ones() as usize + usize::from(self.saved.link) + self.cells) % 2 == 1
    }

    fn align(&mut self) {
        if self.is_odd() {
            let spare = (FIRST_SAVED.0..8).find(|number| self.saved.low >> number & 1 == 0);
            match spare.filter(|_| self.cells == 0) {
                Some(number) => self.save(Reg(number)),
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

    fn enter(&self, chunks: &mut Chunks<Inst>, start: BlockId) {
        let mut insts = self.prologue();
        if !self.checks_stack {
            chunks[start].insts.splice(..0, insts);
            return;
        }
        insts.push(check_of_stack());
        let overflow =
            chunks.push(Chunk::leaving(vec![Inst::new(Op::Call(Link::Trap(Trap::DEPTH)), &[])]));
        let body = chunks.push(chunks[start].clone());
        // The comparison overflows just when there is room, and only the flag made it fail.
        let flow = Flow::Branch(Test::Flags(Flags::Vs), [body, overflow], 0.5);
        let failed = chunks.push(Chunk { insts: Vec::new(), flow, runs: 0.0 });
        (chunks[start].insts, chunks[start].flow) =
            (insts, Flow::Branch(Test::Flags(Flags::Cc), [failed, body], 0.0));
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
