//! After allocation: emits each block, and adds prologues and epilogues.

use super::effects::{self, Set};
use super::emit::{Cell, Emitter, Pointer};
use super::inst::{
    Alu, Flags, Immediate, Inst, Memory, Pair, Reg, SPH, SPL, SREG, Test, Transfer, Unary, Y, Z,
};
use super::pair_of;
use super::select::{Address, Narrowed, Selected};
use crate::ir::{Binary, BlockId, Cfg, Frequencies, Function, Link, Trap};
use crate::machine::frame::{Frame, Limits, Needs, StackCheck, runs_native_code};
use crate::machine::{Allocated, Chunk, Chunks, Declined, Flow, Location, Slot, Step};
use cranelift_entity::{EntityRef, SecondaryMap};
use frothc_targets::chips::avr::Chip;

/// r2 to r17, and Y.
const CALLEE_SAVED: Set = 0x3003_FFFC;
/// `ldd` and `std` reach 63 bytes above Y.
const LIMITS: Limits =
    Limits { register_bytes: 1, slot_bytes: 2, most_slots: 31, unchecked_bytes: 12 };
/// Where the runtime takes the number of a request.
pub const REQUEST: Reg = Reg(18);

pub fn finish(
    function: &Function,
    cfg: &Cfg,
    allocated: &Allocated<Narrowed>,
    chip: &Chip,
) -> Result<Chunks<Inst>, Declined> {
    LIMITS.admit(allocated.slots)?;
    let frequencies = Frequencies::new(function, cfg);
    let mut chunks: Chunks<Inst> =
        function.blocks.keys().map(|_| Chunk::leaving(Vec::new())).collect();
    let mut pointers: SecondaryMap<BlockId, Option<Pointer>> = SecondaryMap::new();
    for &(id, ref steps) in &allocated.blocks {
        let pointer = cfg.only_entry(id).and_then(|(from, _)| pointers[from]);
        let mut out = Emitter { chip, insts: Vec::new(), pointer };
        let test = steps.iter().fold(None, |_, step| out.step(step));
        let flow = match (function.blocks[id].end.edges(), test) {
            ([yes, no], Some(test)) => {
                Flow::Branch(test, [yes.to, no.to], frequencies.first_edge[id])
            }
            ([edge], _) => Flow::Jump(edge.to),
            _ => Flow::Leave,
        };
        pointers[id] = out.pointer;
        chunks[id] = Chunk { insts: out.insts, flow, runs: frequencies.blocks[id] };
    }
    effects::remove_unneeded(&mut chunks);

    // Operands do not tell which bytes of a pair are still written, but instructions do.
    let blocks = cfg.order.iter().map(|&id| (id, needs(&chunks[id].insts, allocated.slots)));
    let frame = Frame::plan(function, cfg, &LIMITS, allocated.slots, blocks)?;
    for &id in cfg.order.iter().filter(|&&id| frame.covers(id)) {
        let leaves = |inst: &mut Inst| {
            matches!(
                inst,
                Inst::Ret | Inst::Transfer(Transfer::Jmp | Transfer::Rjmp, Link::Function(_))
            )
        };
        if let Some(last) = chunks[id].insts.pop_if(leaves) {
            chunks[id].insts.extend(epilogue(&frame, chip).into_iter().chain([last]));
        }
    }
    frame.enter(&mut chunks, &prologue(&frame, chip), &stack_check(&frame, chip));
    Ok(chunks)
}

fn slot_bytes(slot: Slot) -> [Memory; 2] {
    [1, 2].map(|byte| Memory::At(Y, 2 * slot.index() as u8 + byte))
}

impl Emitter<'_> {
    fn calling(&self) -> Transfer {
        if self.chip.is_mega { Transfer::Call } else { Transfer::Rcall }
    }

    fn jump(&mut self, to: Link) {
        self.push(Inst::Transfer(
            if self.chip.is_mega { Transfer::Jmp } else { Transfer::Rjmp },
            to,
        ));
    }

    /// Gives the test of a branch.
    fn step(&mut self, step: &Step<Narrowed>) -> Option<Test> {
        let (op, cells): (Selected, Vec<Cell>) = match *step {
            Step::Op((op, narrow), ref registers) => {
                let cell =
                    |(index, &at)| Cell::new(pair_of(at), u32::from(narrow) >> index & 1 == 1);
                (op, registers.iter().enumerate().map(cell).collect())
            }
            Step::Move { to, from } => {
                self.relocate(to, from);
                return None;
            }
        };
        let to = cells.first().map_or(Z, |cell| cell.pair);
        let base = |address| {
            matches!(address, Address::Relative { .. }).then(|| cells[cells.len() - 1].pair)
        };
        match op {
            Selected::Constant(bits) => self.constant(to, bits),
            Selected::Linked(link) => {
                let upper = if to.low().takes_immediates() { to } else { Z };
                self.push(Inst::Linked(upper, link));
                self.copy(to, upper);
            }
            Selected::Copy => self.copy(to, cells[1].pair),
            Selected::Binary(op) => self.binary(op, to, cells[2]),
            Selected::WithConstant(op, constant) => self.with_constant(op, to, constant),
            Selected::Negate => self.negate(to),
            Selected::NegateIfNegative => self.negate_if_negative(to, cells[2]),
            Selected::Multiply => self.multiply(to, cells[1], cells[2]),
            Selected::MultiplyBy(factor) => self.multiply_by(to, cells[1], factor),
            Selected::MultiplyHigh(factor) => {
                self.multiply_high(to, cells[1].pair, factor, cells[2].pair)
            }
            Selected::Load(space, access, address) => {
                self.load(space, access, to, address, base(address))
            }
            Selected::Store(access, address) => {
                let has_value = cells.len() > usize::from(base(address).is_some());
                self.store(access, has_value.then(|| cells[0]), address, base(address));
            }
            Selected::Pin(op) => self.pin(op, to, cells.get(1).copied()),
            Selected::Call(callee, request) => {
                request
                    .into_iter()
                    .for_each(|number| self.immediate(Immediate::Ldi, REQUEST, number));
                self.push(Inst::Transfer(self.calling(), callee));
            }
            Selected::CallRegister => {
                self.copy(Z, to);
                self.with_constant(Binary::ShiftRight, Z, 1);
                self.push(Inst::Icall);
            }
            Selected::Attend => self.push(Inst::Attend(to, self.calling())),
            Selected::Branch(comparison) => return Some(self.compare(comparison, &cells)),
            Selected::Return => self.push(Inst::Ret),
            Selected::TailCall(callee) => self.jump(Link::Function(callee)),
            Selected::Throw(trap) => self.jump(trap),
            Selected::Entry | Selected::Jump | Selected::Stop => {}
        }
        None
    }

    fn relocate(&mut self, to: Location, from: Location) {
        let halves = |register| [pair_of(register).low(), pair_of(register).high()].into_iter();
        match (to, from) {
            (Location::Register(to), Location::Register(from)) => {
                self.copy(pair_of(to), pair_of(from))
            }
            (Location::Register(to), Location::Slot(slot)) => {
                halves(to)
                    .zip(slot_bytes(slot))
                    .for_each(|(to, from)| self.push(Inst::Load(to, from)));
            }
            (Location::Slot(slot), Location::Register(from)) => {
                halves(from)
                    .zip(slot_bytes(slot))
                    .for_each(|(from, to)| self.push(Inst::Store(to, from)));
            }
            (Location::Slot(_), Location::Slot(_)) => {
                unreachable!("a move has a register on one side")
            }
        }
    }

    fn set_stack_pointer(&mut self, to: Pair) {
        self.push(Inst::Together(vec![
            Inst::Load(Reg(0), Memory::Port(SREG)),
            Inst::Cli,
            Inst::Store(Memory::Port(SPH), to.high()),
            Inst::Store(Memory::Port(SPL), to.low()),
            Inst::Store(Memory::Port(SREG), Reg(0)),
        ]));
    }

    fn get_stack_pointer(&mut self, to: Pair) {
        self.push(Inst::Load(to.low(), Memory::Port(SPL)));
        self.push(Inst::Load(to.high(), Memory::Port(SPH)));
    }
}

fn needs(insts: &[Inst], slots: usize) -> Needs<Reg> {
    let reaches_y = |inst: &Inst| {
        matches!(inst, Inst::Load(_, Memory::At(Y, _)) | Inst::Store(Memory::At(Y, _), _))
    };
    let spills = slots > 0 && insts.iter().any(reaches_y);
    let first = if spills { effects::pair(Y) } else { 0 };
    let written =
        insts.iter().fold(first, |set, inst| set | effects::of(inst).may_write) & CALLEE_SAVED;
    let saved = (0..32).filter(|number| written >> number & 1 == 1).map(Reg).collect();
    let recurses = insts.iter().any(|inst| match *inst {
        Inst::Transfer(Transfer::Call | Transfer::Rcall, callee) => runs_native_code(callee),
        _ => matches!(inst, Inst::Icall),
    });
    Needs { saved, spills, recurses }
}

fn slots_bytes(frame: &Frame<Reg>) -> u16 {
    (frame.slots * LIMITS.slot_bytes) as u16
}

fn prologue(frame: &Frame<Reg>, chip: &Chip) -> Vec<Inst> {
    let mut out = Emitter { chip, insts: Vec::new(), pointer: None };
    frame.saved.iter().for_each(|&register| out.push(Inst::Unary(Unary::Push, register)));
    if frame.slots > 0 {
        out.get_stack_pointer(Y);
        out.add_constant(Y, slots_bytes(frame).wrapping_neg());
        out.set_stack_pointer(Y);
    }
    out.insts
}

/// It comes before anything is pushed, and allows for the frame if that is large.
fn stack_check(frame: &Frame<Reg>, chip: &Chip) -> StackCheck<Inst> {
    let mut out = Emitter { chip, insts: Vec::new(), pointer: None };
    let beyond_margin = frame.bytes.saturating_sub(LIMITS.unchecked_bytes);
    match ((chip.stack_limit.0 + beyond_margin) as u16).to_le_bytes() {
        [0, high] => {
            out.push(Inst::Load(Z.high(), Memory::Port(SPH)));
            out.immediate(Immediate::Cpi, Z.high(), high);
        }
        [low, high] => {
            out.get_stack_pointer(Z);
            out.immediate(Immediate::Cpi, Z.low(), low);
            out.immediate(Immediate::Ldi, Z.low(), high);
            out.alu(Alu::Cpc, Z.high(), Z.low());
        }
    }
    let compare = std::mem::take(&mut out.insts);
    out.jump(Link::Trap(Trap::DEPTH));
    let fails = Test::Flags(Flags::Brcs);
    StackCheck { is_first: true, compare, fails, false_alarm: None, throw: out.insts }
}

fn epilogue(frame: &Frame<Reg>, chip: &Chip) -> Vec<Inst> {
    let mut out = Emitter { chip, insts: Vec::new(), pointer: None };
    if frame.slots > 0 {
        out.add_constant(Y, slots_bytes(frame));
        out.set_stack_pointer(Y);
    }
    frame.saved.iter().rev().for_each(|&register| out.push(Inst::Unary(Unary::Pop, register)));
    out.insts
}
