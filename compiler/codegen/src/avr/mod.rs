//! The back end for 8-bit AVR. A cell lives in a pair of registers.
//!
//! | registers | use |
//! |---|---|
//! | r24, r22, r20, r18 | arguments and results; the rest go in the argument cells |
//! | r26 | changed by a call, like those |
//! | r2-r16, r28 | saved by the callee; r28 (Y) points at the frame, if there are spills |
//! | r30 (Z), r0 | scratch, for addresses and constants |
//! | r1 | zero |

mod arithmetic;
mod effects;
mod emit;
mod frame;
mod inst;
mod pins;
mod select;
#[cfg(test)]
mod tests;

use super::ir::{Binary, Function, Op, Operand, Request};
use super::machine::legalize::{self, Use};
use super::machine::{
    self, Backend, Code, Declined, Instruction, Job, PReg, PRegSet, Registers, Unrolling,
};
use super::opt::{Ranges, run};
use super::{Goal, Traits};
use froth_runtime::primitive::Primitive;
use frothc_targets::Target;
use frothc_targets::chips::avr::Chip;
use inst::{Flags, Immediate, Inst, Pair};
use std::ops::Range;

/// The pairs, as the allocator numbers them. It prefers those that a call changes, which all take
/// immediates.
const PAIRS: [u8; 14] = [24, 22, 20, 18, 26, 16, 28, 14, 12, 10, 8, 6, 4, 2];
const ARGUMENTS: [PReg; 4] = [numbered(0), numbered(1), numbered(2), numbered(3)];
const CALLER_SAVED: Range<usize> = 0..5;
const FRAME_POINTER: PReg = numbered(6);
/// How many cells a loop may keep in registers, with some to spare for its arithmetic.
const KEPT: usize = PAIRS.len() - 4;
/// A poll takes four cycles, and each copy saves at least one.
const UNROLLING: Unrolling = Unrolling { length: 56, poll: 2 };
/// A chip with less flash has better uses for it.
const FLASH_TO_UNROLL: u32 = 128 << 10;

pub(super) struct Avr(pub &'static Target, pub &'static Chip);

const fn numbered(number: usize) -> PReg {
    PReg(number as u8)
}

fn registers(numbers: Range<usize>) -> PRegSet {
    numbers.map(numbered).collect()
}

fn pair_of(register: PReg) -> Pair {
    Pair(PAIRS[register.index()])
}

/// The cycles that a constant in a register saves.
fn saving(place: Use, bits: usize) -> u32 {
    let loads = |bytes: &[u8]| bytes.iter().filter(|&&byte| byte != 0).count() as u32;
    let bytes = (bits as u16).to_le_bytes();
    match place {
        Use::Operand(Op::Binary(Binary::Xor), 1) if bits != 0xFFFF => loads(&bytes),
        Use::Operand(Op::Store(_), 0) => loads(&bytes),
        Use::Operand(Op::Binary(_), 0) => u32::from(bits != 0),
        Use::Compared(_) => loads(&bytes[1..]),
        Use::Operand(..) => 0,
    }
}

/// Whether a word with these operands is a few instructions, and no call of the runtime.
pub fn is_direct(chip: &Chip, word: Primitive, args: &[Operand]) -> bool {
    pins::direct(chip, word, args).is_some()
}

/// Code that skips the `bytes` after it, unless `request` is what the runtime was called for.
pub fn skip_unless(request: Request, bytes: usize) -> Vec<u8> {
    let compare = Inst::Immediate(Immediate::Cpi, frame::REQUEST, request.number() as u8);
    let mut code = Code::default();
    Inst::Together(vec![compare, Inst::Branch(Flags::Brne, (bytes / 2) as i8)])
        .encode(0, &mut code);
    code.bytes
}

impl Backend for Avr {
    fn traits(&self) -> Traits {
        Traits { cranelift: false, ..Traits::of(self.0, KEPT) }
    }

    fn compile(&self, mut function: Function, job: Job) -> Result<Code, Declined> {
        let function = &mut function;
        // Without a prompt, RAM is divided differently.
        let chip = &Chip { layout: job.layout, ..*self.1 };
        run(function, |f| legalize::pass_in_cells(f, &job.layout, ARGUMENTS.len()));
        run(function, |f| legalize::expand_selects(f, |_| false));
        // Any offset is added on the way into Z.
        run(function, |f| legalize::fold_addresses(f, |_| 1 << 16, false));
        run(function, legalize::duplicate_returns);
        run(function, legalize::separate_early_return);
        run(function, legalize::share_exits);
        run(function, legalize::schedule);
        run(function, |f| legalize::hoist_constants(f, KEPT, 0, saving));
        run(function, legalize::separate_attention);
        run(function, |f| legalize::place_polls(f, &job.layout));
        let ranges = run(function, Ranges::new);

        let selection = select::select(function, &ranges, chip);
        let allocate = |reserved: Option<PReg>| {
            selection.allocate(&Registers {
                order: (0..PAIRS.len()).map(numbered).filter(|&it| Some(it) != reserved).collect(),
                callee_saved: registers(CALLER_SAVED.end..PAIRS.len()),
                spare: Vec::new(),
            })
        };
        let allocated = Some(allocate(None)).filter(|allocated| allocated.slots == 0);
        let allocated = allocated.unwrap_or_else(|| allocate(Some(FRAME_POINTER)));
        let mut chunks = frame::finish(function, &ranges.cfg, &allocated, chip)?;
        if job.goal == Goal::Speed && self.1.flash_bytes >= FLASH_TO_UNROLL {
            machine::unroll(&mut chunks, function, &ranges.cfg, UNROLLING);
        }
        machine::assemble(chunks, job, &|test, distance, least| {
            Inst::branch(self.1, test, distance, least)
        })
    }
}
