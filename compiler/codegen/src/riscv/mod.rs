//! The back end for RV32IMAC.
//!
//! | registers | use |
//! |---|---|
//! | a0-a7 | arguments and results; the rest go in the argument cells |
//! | t0-t6 | changed by any call |
//! | s0-s10 | saved by the callee |
//! | s11 | the limit of the machine stack |
//! | gp | reaches the end of RAM, where variables are |
//! | tp | not zero while something wants attention |

mod encode;
mod frame;
mod immediates;
mod inst;
mod registers;
mod select;
#[cfg(test)]
mod tests;

use super::ir::{Binary, Cfg, Condition, Function, Op, Operand, Place, Region};
use super::machine::{self, Backend, Code, Declined, Job, Unrolling, legalize};
use super::opt::run;
use super::{Goal, Traits};
use frothc_targets::Target;
use inst::Reach;

/// The offsets of loads and stores that are not negative.
const OFFSETS: usize = 1 << 11;

/// How far `jal` reaches, either way.
const JUMP_REACH: usize = 1 << 20;

/// A poll is one instruction, so this keeps it to about 3%.
const UNROLLING: Unrolling = Unrolling { length: 40, poll: 0 };

pub struct Rv32 {
    target: &'static Target,
    reach: Reach,
}

impl Rv32 {
    pub fn new(target: &'static Target) -> Self {
        Self { target, reach: Reach::Near }
    }
}

impl Backend for Rv32 {
    fn traits(&self) -> Traits {
        Traits::of(self.target, registers::ALL)
    }

    fn reaching_further(&self, code_bytes: usize) -> Option<Box<dyn Backend>> {
        let falls_short = self.reach == Reach::Near && code_bytes >= JUMP_REACH;
        falls_short.then(|| Box::new(Self { reach: Reach::Far, ..*self }) as _)
    }

    fn compile(&self, mut function: Function, job: Job) -> Result<Code, Declined> {
        let (function, globals) = (&mut function, job.layout.globals());
        run(function, |f| legalize::pass_in_cells(f, &job.layout, registers::ARGUMENTS));
        run(function, divert_misaligned);
        run(function, |f| legalize::expand_selects(f, select::is_flag));
        run(function, |f| {
            legalize::test_bits_by_shifting(f, |mask| immediates::is_immediate(mask as i32))
        });
        run(function, |f| legalize::fold_addresses(f, |_| OFFSETS, true));
        run(function, legalize::duplicate_returns);
        run(function, legalize::separate_early_return);
        run(function, legalize::share_exits);
        run(function, legalize::schedule);
        run(function, legalize::separate_attention);
        run(function, |f| legalize::place_polls(f, &job.layout));
        run(function, Function::split_branch_edges);

        let cfg = Cfg::new(function);
        let allocated = select::select(function, &cfg, globals, job).allocate(&registers::all());
        let mut chunks = frame::finish(function, &cfg, &allocated, self.reach, globals)?;
        if job.goal == Goal::Speed {
            machine::unroll(&mut chunks, function, &cfg, UNROLLING);
        }
        machine::assemble(chunks, job, &inst::Inst::branch)
    }
}

/// Sends each misaligned `@` and `!` to address zero, where there is nothing, so that it faults.
/// RISC-V leaves it to each core whether one would, and in QEMU none does.
fn divert_misaligned(function: &mut Function) {
    for id in function.blocks.keys() {
        for mut inst in std::mem::take(&mut function.blocks[id].insts) {
            if let Op::Load(place) | Op::Store(place) = &mut inst.op
                && let Place { region: Region::Device, .. } = place
                && let low_bits @ 1.. = place.bytes(function.width) - 1
                && let Some(address) = inst.args.last_mut()
            {
                let offset = Operand::Const(std::mem::take(&mut place.offset));
                let whole = function.compute(id, Op::Binary(Binary::Add), &[*address, offset]);
                let excess = function.compute(
                    id,
                    Op::Binary(Binary::And),
                    &[whole, Operand::Const(low_bits)],
                );
                *address = function.compute(
                    id,
                    Op::Select(Condition::Equal),
                    &[excess, Operand::ZERO, whole, Operand::ZERO],
                );
            }
            function.blocks[id].insts.push(inst);
        }
    }
}
