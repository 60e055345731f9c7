//! The back end for Cortex-M: ARMv6-M, which all of them run, or Thumb-2.
//!
//! | registers | use |
//! |---|---|
//! | r0-r3 | arguments and results; the rest go in the argument cells |
//! | r4-r7 | saved by the callee |
//! | r8-r10, r12, lr | a call of native code changes them. On ARMv6-M they stand in for spill slots |
//! | r11 | the limit of the machine stack, with its top bit set while something wants attention |

mod encode;
mod flags;
mod frame;
mod immediates;
mod inst;
mod predicate;
mod select;
#[cfg(test)]
mod tests;

use super::ir::{Cfg, Function, Link, Routine};
use super::machine::{
    self, Backend, Code, Declined, Job, Literal, PReg, PRegSet, Registers, Unrolling, legalize,
};
use super::opt::run;
use super::{Goal, Traits};
use frothc_targets::Target;

const ARGUMENT_REGISTERS: usize = 4;
/// The division routine changes this many, from r0.
const DIVIDER_REGISTERS: usize = 3;
const LOW_REGISTERS: usize = 8;
/// What a loop needs beyond the values of its IR.
const TEMPORARIES: usize = 1;
const SCRATCH: PReg = PReg(12);
const LINK: PReg = PReg(14);
const SPARE: [PReg; 5] = [SCRATCH, PReg(8), PReg(9), PReg(10), LINK];
/// A 16-bit load or store has five bits for its offset, in units of its size.
const OFFSETS: usize = 32;
const WIDE_OFFSETS: usize = 1 << 12;
/// In longer code, a jump may be out of the reach of `b` and need `bl`.
const JUMP_REACH: usize = 2040;
/// Each copy saves a taken branch, so three pay for the poll.
const UNROLLING: Unrolling = Unrolling { length: 48, poll: 1 };

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Isa {
    /// ARMv6-M.
    Basic,
    /// That of the Cortex-M33: ARMv8-M Mainline, with the DSP extension.
    Thumb2,
}

pub struct Thumb(pub &'static Target, pub Isa);

impl Isa {
    /// `lr` is no use to code that `is_long`, which jumps by `bl`.
    fn registers(self, is_long: bool) -> Registers {
        let mut order: Vec<_> = (0..LOW_REGISTERS).map(low).collect();
        let mut spare = SPARE[..SPARE.len() - usize::from(is_long)].to_vec();
        if self == Self::Thumb2 {
            order.append(&mut spare);
        }
        let callee_saved = registers(ARGUMENT_REGISTERS..LOW_REGISTERS) | LINK;
        Registers { order, callee_saved, spare }
    }

    /// How many bytes the offset of an access of `size` bytes spans.
    fn offsets(self, size: usize) -> usize {
        if self == Self::Thumb2 { WIDE_OFFSETS } else { OFFSETS * size }
    }

    /// The instruction that gets the value of `link`.
    fn linked(self, link: Link) -> inst::Op {
        match self {
            Self::Basic => inst::Op::Literal(Literal::Linked(link)),
            Self::Thumb2 => inst::Op::SetLinked(link),
        }
    }
}

fn low(number: usize) -> PReg {
    PReg(number as u8)
}

fn registers(numbers: std::ops::Range<usize>) -> PRegSet {
    numbers.map(low).collect()
}

/// What a call changes.
fn changed_by(call: inst::Op) -> PRegSet {
    let by_c = registers(0..ARGUMENT_REGISTERS) | SCRATCH | LINK;
    match call {
        inst::Op::Call(Link::Routine(Routine::DivMod)) => registers(0..DIVIDER_REGISTERS) | LINK,
        _ if runs_native_code(call) => by_c | PRegSet::from_iter(SPARE),
        _ => by_c,
    }
}

fn runs_native_code(call: inst::Op) -> bool {
    match call {
        inst::Op::Call(callee) => machine::frame::runs_native_code(callee),
        _ => call == inst::Op::CallRegister,
    }
}

impl Backend for Thumb {
    fn traits(&self) -> Traits {
        Traits::of(self.0, self.1.registers(false).order.len())
    }

    fn compile(&self, mut function: Function, job: Job) -> Result<Code, Declined> {
        let (function, isa) = (&mut function, self.1);
        run(function, |f| legalize::pass_in_cells(f, &job.layout, ARGUMENT_REGISTERS));
        run(function, |f| legalize::expand_selects(f, |_| false));
        run(function, |f| legalize::test_bits_by_shifting(f, |_| false));
        run(function, |f| legalize::fold_addresses(f, |size| isa.offsets(size), true));
        run(function, legalize::duplicate_returns);
        run(function, legalize::separate_early_return);
        run(function, legalize::share_exits);
        run(function, legalize::schedule);
        if isa == Isa::Basic && job.goal == Goal::Speed {
            let all = LOW_REGISTERS + SPARE.len();
            run(function, |f| {
                legalize::hoist_constants(f, all - TEMPORARIES, 0, immediates::saving)
            });
        }
        run(function, legalize::separate_attention);
        run(function, |f| legalize::place_polls(f, &job.layout));
        run(function, Function::split_branch_edges);

        let cfg = Cfg::new(function);
        let selection = select::select(function, &cfg, isa, job);
        let assemble = |is_long: bool| {
            let allocated = selection.allocate(&isa.registers(is_long));
            let mut chunks = frame::finish(function, &cfg, &allocated, isa, is_long)?;
            if job.goal == Goal::Speed {
                machine::unroll(&mut chunks, function, &cfg, UNROLLING);
            }
            match isa {
                Isa::Basic => {
                    debug_assert!(
                        chunks.values().flat_map(|it| &it.insts).all(inst::Inst::is_basic)
                    )
                }
                Isa::Thumb2 => predicate::predicate(&mut chunks),
            }
            machine::assemble(chunks, job, &|test, distance, least| {
                isa.branch(test, distance, least)
            })
        };
        let code = assemble(false)?;
        if isa == Isa::Thumb2 || code.bytes.len() <= JUMP_REACH { Ok(code) } else { assemble(true) }
    }
}
