//! After allocation: gives spill slots their homes, and adds prologues and epilogues.

use super::ARGUMENT_REGISTERS;
use super::inst::{Direction, Flags, Inst, LR, Op, Reg, SP, STACK_LIMIT, Saved, Sign};
use super::select::Selected;
use crate::native::ir::{BlockId, Cfg, ENTRY, End, Frequencies, Function, Link, Routine, Trap};
use crate::native::machine::{Allocated, Chunk, Chunks, Declined, Flow, Literal, Location, Step};
use regalloc2::{PReg, SpillSlot};

/// The runtime keeps r8-r10 for its callers, but not r12.
const KEPT_BY_RUNTIME: [Reg; 3] = [Reg(8), Reg(9), Reg(10)];
const SCRATCH: Reg = Reg(12);
const FIRST_SAVED: Reg = Reg(ARGUMENT_REGISTERS as u8);
/// `ldr` and `str` reach 256 cells above `sp`, and a tail call has to reach the saved registers.
const MAX_CELLS: usize = 250;
/// A frame up to this size fits in the margin below the stack limit without a check.
const UNCHECKED_CELLS: usize = 16;

#[derive(Clone, Copy)]
enum Home {
    High(Reg),
    Cell(u8),
}

#[derive(Default)]
struct Frame {
    saved: Saved,
    cells: usize,
    checks_stack: bool,
    /// Whether it may reach Rust or C, which expect `sp` to be a multiple of eight.
    needs_alignment: bool,
}

fn reg(register: PReg) -> Reg {
    Reg(register.hw_enc() as u8)
}

/// `framed` is a block that dominates all that may need the frame. Code that `is_long` jumps by
/// `bl`, so it has to save `lr`.
pub fn finish(
    function: &Function,
    cfg: &Cfg,
    allocated: &Allocated<Selected>,
    framed: Option<BlockId>,
    is_long: bool,
) -> Result<Chunks<Inst>, Declined> {
    let frequencies = Frequencies::new(function, cfg);
    let (homes, cells) = assign_homes(function, allocated, &frequencies)?;
    // A side exit can save `lr` for itself, if nothing else needs a frame.
    let is_exit =
        |id: BlockId| function.blocks[id].cold && matches!(function.blocks[id].end, End::Return(_));
    let frame_of = |include: &dyn Fn(BlockId) -> bool| {
        let mut frame = Frame::default();
        for (id, steps) in allocated.blocks.iter().filter(|(id, _)| include(*id)) {
            steps.iter().for_each(|step| {
                frame.allow_for(step, &homes, cells, function.blocks[*id].end.throws())
            });
        }
        frame.saved.link |= is_long || frame.saved.low != 0;
        frame.align();
        frame
    };
    let needs_none = |start| frame_of(&|id| !cfg.dominates(start, id)).is_empty();
    let start = framed.filter(|&start| needs_none(start)).unwrap_or(ENTRY);
    let (frame, no_frame) = (frame_of(&|_| true), Frame::default());
    let only_exits = !frame.checks_stack && frame_of(&|id| !is_exit(id)).is_empty();

    let mut chunks: Chunks<Inst> =
        function.blocks.keys().map(|_| Chunk::leaving(Vec::new())).collect();
    for &(id, ref steps) in &allocated.blocks {
        let is_framed = if only_exits { is_exit(id) } else { cfg.dominates(start, id) };
        let frame = if is_framed { &frame } else { &no_frame };
        let chunk = &mut chunks[id];
        if only_exits {
            chunk.insts = frame.prologue();
        }
        chunk.runs = frequencies.blocks[id];
        for step in steps {
            match (step, &function.blocks[id].end) {
                (&Step::Move { to, from }, _) => chunk.insts.extend(copy(to, from, &homes)),
                (Step::Op(Selected::Plain(op), registers), _) => {
                    let inst =
                        Inst::new(*op, &registers.iter().map(|&at| reg(at)).collect::<Vec<_>>());
                    chunk.insts.extend(
                        (inst.op != Op::Mov || inst.regs[0] != inst.regs[1]).then_some(inst),
                    );
                }
                (Step::Op(Selected::Jump, _), End::Jump(edge)) => chunk.flow = Flow::Jump(edge.to),
                (&Step::Op(Selected::Branch(flags), _), End::Branch(_, _, [yes, no])) => {
                    chunk.flow = Flow::Branch(flags, [yes.to, no.to], frequencies.first_edge[id]);
                }
                (Step::Op(Selected::Poll, _), End::Branch(_, _, [yes, no])) => {
                    chunk.insts.push(Inst::new(Op::Compare, &[SP, STACK_LIMIT]));
                    chunk.flow = Flow::Branch(Flags::Cc, [yes.to, no.to], 0.0);
                }
                (Step::Op(Selected::Attend(link), registers), _) => chunk.insts.extend([
                    Inst::new(Op::Push(Saved { low: 1, link: true }), &[]),
                    match *link {
                        Some(link) => Inst::new(Op::Literal(Literal::Linked(link)), &[Reg(0)]),
                        None => Inst::new(Op::Mov, &[Reg(0), reg(registers[0])]),
                    },
                    Inst::new(Op::Call(Link::Routine(Routine::Attend)), &[]),
                ]),
                (Step::Op(Selected::Notice(cell), _), _) => chunk.insts.extend([
                    Inst::new(Op::Literal(Literal::Cell(cell.0)), &[Reg(2)]),
                    Inst::new(Op::Notice, &[]),
                ]),
                (Step::Op(Selected::Return, _), _) => frame.leave(&mut chunk.insts),
                (&Step::Op(Selected::TailCall(callee), _), _) => {
                    frame.tail_call(Link::Function(callee), &mut chunk.insts)
                }
                _ => {}
            }
        }
    }
    if !only_exits {
        frame.enter(&mut chunks, start);
    }
    Ok(chunks)
}

fn slot_of(step: &Step<Selected>) -> Option<SpillSlot> {
    match *step {
        Step::Move { to: Location::Slot(slot), .. }
        | Step::Move { from: Location::Slot(slot), .. } => Some(slot),
        _ => None,
    }
}

/// The busiest slots live in high registers, where no call would lose them.
fn assign_homes(
    function: &Function,
    allocated: &Allocated<Selected>,
    frequencies: &Frequencies,
) -> Result<(Vec<Home>, usize), Declined> {
    let mut traffic: Vec<_> =
        (0..allocated.slots).map(|slot| (0.0, SpillSlot::new(slot))).collect();
    for (id, steps) in &allocated.blocks {
        steps
            .iter()
            .filter_map(slot_of)
            .for_each(|slot| traffic[slot.index()].0 += frequencies.blocks[*id]);
    }
    traffic.sort_by(|a: &(f32, _), b| b.0.total_cmp(&a.0));
    let across_native = allocated.slots_live_across(function, runs_native_code);
    let across_runtime = allocated.slots_live_across(function, runs_other_code);

    let (mut kept, mut scratch, mut cells) = (KEPT_BY_RUNTIME.into_iter(), Some(SCRATCH), 0);
    let mut homes = vec![Home::Cell(0); allocated.slots];
    for (_, slot) in traffic {
        let high = scratch.take_if(|_| !across_runtime.contains(&slot));
        let high = high.or_else(|| (!across_native.contains(&slot)).then(|| kept.next())?);
        homes[slot.index()] = high.map_or(Home::Cell(cells as u8), Home::High);
        cells += usize::from(high.is_none());
    }
    if cells > MAX_CELLS {
        return Err(Declined::Frame { needed: cells, most: MAX_CELLS });
    }
    Ok((homes, cells))
}

fn runs_native_code(op: &Selected) -> bool {
    use {Link::*, Op::*};
    matches!(op, Selected::Plain(Call(Function(_) | Routine(self::Routine::Enter)) | CallRegister))
}

/// Whether it calls anything that keeps to the C convention, or less.
fn runs_other_code(op: &Selected) -> bool {
    match *op {
        Selected::Plain(Op::Call(link)) => link != Link::Routine(Routine::DivMod),
        _ => runs_native_code(op),
    }
}

fn copy(to: Location, from: Location, homes: &[Home]) -> Option<Inst> {
    let home = |location| match location {
        Location::Register(register) => Home::High(reg(register)),
        Location::Slot(slot) => homes[slot.index()],
    };
    match (home(to), home(from)) {
        (Home::High(to), Home::High(from)) => (to != from).then(|| Inst::new(Op::Mov, &[to, from])),
        (Home::High(to), Home::Cell(from)) => {
            Some(Inst::new(Op::Stack(Direction::Load, from), &[to]))
        }
        (Home::Cell(to), Home::High(from)) => {
            Some(Inst::new(Op::Stack(Direction::Store, to), &[from]))
        }
        (Home::Cell(_), Home::Cell(_)) => unreachable!("a move has a register on one side"),
    }
}

impl Frame {
    fn is_empty(&self) -> bool {
        self.saved == Saved::default() && self.cells == 0
    }

    fn save(&mut self, register: Reg) {
        if register.0 >= FIRST_SAVED.0 {
            self.saved.low |= 1 << register.0;
        }
    }

    /// A call in a block that throws may lose `lr`, which nothing will need.
    fn allow_for(&mut self, step: &Step<Selected>, homes: &[Home], cells: usize, throws: bool) {
        if slot_of(step).is_some_and(|slot| matches!(homes[slot.index()], Home::Cell(_))) {
            self.cells = cells;
            self.checks_stack |= cells > UNCHECKED_CELLS;
        }
        match step {
            Step::Move { to: Location::Register(to), .. } => self.save(reg(*to)),
            Step::Move { .. } => {}
            Step::Op(op, registers) => {
                registers.iter().for_each(|&register| self.save(reg(register)));
                match op {
                    Selected::Plain(Op::Call(_) | Op::CallRegister) => {
                        let recurses = runs_native_code(op);
                        self.checks_stack |= recurses;
                        self.needs_alignment |= runs_other_code(op);
                        // Even a call that never returns has to deepen the stack, or it could
                        // recurse for ever.
                        self.saved.link |= recurses || !throws;
                    }
                    Selected::TailCall(_) => self.save(FIRST_SAVED),
                    _ => {}
                }
            }
        }
    }

    fn align(&mut self) {
        let cells =
            self.saved.low.count_ones() as usize + usize::from(self.saved.link) + self.cells;
        if (self.needs_alignment || self.checks_stack) && cells % 2 == 1 {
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
        push.into_iter().chain(self.move_stack(Sign::Subs)).collect()
    }

    fn enter(&self, chunks: &mut Chunks<Inst>, start: BlockId) {
        let mut insts = self.prologue();
        if !self.checks_stack {
            chunks[start].insts.splice(..0, insts);
            return;
        }
        insts.push(Inst::new(Op::Compare, &[SP, STACK_LIMIT]));
        let overflow =
            chunks.push(Chunk::leaving(vec![Inst::new(Op::Call(Link::Trap(Trap::DEPTH)), &[])]));
        let body = chunks.push(chunks[start].clone());
        // The comparison overflows just when there is room, and only the flag made it fail.
        let flow = Flow::Branch(Flags::Vs, [body, overflow], 0.5);
        let failed = chunks.push(Chunk { insts: Vec::new(), flow, runs: 0.0 });
        (chunks[start].insts, chunks[start].flow) =
            (insts, Flow::Branch(Flags::Cc, [failed, body], 0.0));
    }

    fn leave(&self, insts: &mut Vec<Inst>) {
        insts.extend(self.move_stack(Sign::Adds));
        insts.push(if self.saved.link {
            Inst::new(Op::Pop(self.saved), &[])
        } else {
            Inst::new(Op::Exchange, &[LR])
        });
    }

    /// The arguments may fill r0-r3, so a saved register carries `lr` and the address.
    fn tail_call(&self, callee: Link, insts: &mut Vec<Inst>) {
        let return_address = self.cells as u8 + self.saved.low.count_ones() as u8;
        insts.extend([
            Inst::new(Op::Stack(Direction::Load, return_address), &[FIRST_SAVED]),
            Inst::new(Op::Mov, &[LR, FIRST_SAVED]),
            Inst::new(Op::Literal(Literal::Linked(callee)), &[FIRST_SAVED]),
            Inst::new(Op::Mov, &[SCRATCH, FIRST_SAVED]),
        ]);
        insts.extend(self.move_stack(Sign::Adds));
        insts.extend([
            Inst::new(Op::Pop(Saved { link: false, ..self.saved }), &[]),
            Inst::new(Op::MoveStack(Sign::Adds, 1), &[]),
            Inst::new(Op::Exchange, &[SCRATCH]),
        ]);
    }
}
