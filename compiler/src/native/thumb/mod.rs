//! The back end for ARMv6-M, which every Cortex-M runs.
//!
//! | registers | use |
//! |---|---|
//! | r0-r3 | arguments and results; the rest go in the argument cells |
//! | r4-r7 | saved by the callee |
//! | r8-r10, r12 | stand in for the busiest spill slots; a call of native code changes them |
//! | r11 | the limit of the machine stack, with its top bit set while something wants attention |

mod frame;
mod immediates;
mod inst;
mod select;
#[cfg(test)]
mod tests;

use super::ir::{Cfg, Function, Op};
use super::machine::{self, Backend, Code, Declined, Job, Unrolling, legalize};
use super::opt::run;
use super::{Goal, Traits};
use frothc_targets::Target;
use regalloc2::{MachineEnv, PReg, PRegSet, RegClass};

const ARGUMENT_REGISTERS: usize = 4;
/// The division routine changes this many, from r0.
const DIVIDER_REGISTERS: usize = 3;
const LOW_REGISTERS: usize = 8;
/// A load or store has five bits for its offset, in units of its size.
const OFFSETS: usize = 32;
/// In longer code, a jump may be out of the reach of `b` and need `bl`.
const JUMP_REACH: usize = 2040;
/// Each copy saves a taken branch, so three pay for the poll.
const UNROLLING: Unrolling = Unrolling { length: 48, poll: 1 };

pub struct Thumb(pub &'static Target);

fn low(number: usize) -> PReg {
    PReg::new(number, RegClass::Int)
}

fn registers(numbers: std::ops::Range<usize>) -> PRegSet {
    numbers.map(low).collect()
}

impl Backend for Thumb {
    fn traits(&self) -> Traits {
        Traits::of(self.0, LOW_REGISTERS)
    }

    fn compile(&self, mut function: Function, job: Job) -> Result<Code, Declined> {
        let function = &mut function;
        run(function, |f| legalize::pass_in_cells(f, &job.layout, ARGUMENT_REGISTERS));
        run(function, |f| legalize::expand_selects(f, |_| false));
        run(function, |f| legalize::test_bits_by_shifting(f, |_| false));
        run(function, |f| legalize::fold_addresses(f, |size| OFFSETS * size, true));
        run(function, legalize::duplicate_returns);
        let framed = run(function, legalize::separate_early_return);
        run(function, legalize::schedule);
        let callee_saved = LOW_REGISTERS - ARGUMENT_REGISTERS;
        let divides = function.insts().any(|inst| inst.op == Op::DivMod);
        let usable = LOW_REGISTERS - if divides { DIVIDER_REGISTERS - 1 } else { 0 };
        run(function, |f| legalize::hoist_constants(f, usable, callee_saved, immediates::saving));
        run(function, legalize::separate_attention);
        run(function, legalize::link_where_cold);
        run(function, |f| legalize::place_polls(f, &job.layout));
        run(function, Function::split_branch_edges);

        let cfg = Cfg::new(function);
        let none = PRegSet::empty();
        let allocated = select::select(function, &cfg, job).allocate(&MachineEnv {
            preferred_regs_by_class: [registers(0..ARGUMENT_REGISTERS), none, none],
            non_preferred_regs_by_class: [registers(ARGUMENT_REGISTERS..LOW_REGISTERS), none, none],
            scratch_by_class: [None; 3],
            fixed_stack_slots: Vec::new(),
        });
        let allocated = allocated.ok_or(Declined::Registers)?;
        let assemble = |is_long| {
            let mut chunks = frame::finish(function, &cfg, &allocated, framed, is_long)?;
            if job.goal == Goal::Speed {
                machine::unroll(&mut chunks, function, &cfg, UNROLLING);
            }
            machine::assemble(chunks, job)
        };
        let code = assemble(false)?;
        if code.bytes.len() <= JUMP_REACH { Ok(code) } else { assemble(true) }
    }
}
