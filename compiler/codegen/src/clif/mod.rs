//! A round trip through Cranelift's target-neutral optimiser.
//!
//! Cranelift has no volatile accesses and knows nothing of interrupts, and it would turn a division
//! into a multiplication that a Cortex-M0+ lacks. So it sees arithmetic and control flow as they
//! are, and everything else as a call.

mod lift;
mod lower;
mod translation;

pub use translation::{Translation, block_args};

use super::ir::{Cfg, End, Frequencies, Function, Op};
use cranelift_codegen::control::ControlPlane;
use cranelift_codegen::isa::{self, OwnedTargetIsa};
use cranelift_codegen::settings::{self, Configurable};
use cranelift_codegen::{Context, ir};
use std::sync::LazyLock;

/// What a call in the CLIF stands for.
#[derive(Clone, Debug, PartialEq, Eq)]
enum Opaque {
    Inst(Op),
    /// With no operands of its own: they are those of the call.
    End(End),
}

/// The optimiser takes only its flags from this, so any back end that was built in will do.
static ISA: LazyLock<Option<OwnedTargetIsa>> = LazyLock::new(|| {
    let mut flags = settings::builder();
    flags.set("opt_level", "speed").ok()?;
    flags.set("enable_verifier", "false").ok()?;
    flags.set("enable_alias_analysis", "false").ok()?;
    let any = cranelift_native::builder_with_options(false).ok();
    any.or_else(|| isa::lookup_by_name("pulley32").ok())?.finish(settings::Flags::new(flags)).ok()
});

fn run(function: &Function) -> Option<(ir::Function, Vec<Opaque>)> {
    let (clif, opaque) = lower::lower(function);
    let mut context = Context::for_function(clif);
    context.optimize(ISA.as_deref()?, &mut ControlPlane::default()).ok()?;
    Some((context.func, opaque))
}

/// `None` if there is nothing to gain, or if the result holds an operation that the IR lacks.
pub fn optimise(function: &Function) -> Option<Function> {
    function.insts().filter(|inst| inst.op.is_pure()).nth(1)?;
    let (clif, opaque) = run(function)?;
    let mut lifted = lift::lift(&clif, &opaque)?;
    lifted.tables = function.tables.clone();
    Some(lifted)
}

/// The optimised CLIF of a function, as text.
pub fn show(function: &Function) -> Option<String> {
    Some(run(function)?.0.display().to_string())
}

/// Cranelift's costs are those of large processors, so its result is not always the better one.
pub fn cost(function: &Function) -> f32 {
    let cfg = Cfg::new(function);
    let runs = Frequencies::new(function, &cfg).blocks;
    let weight = |op| if matches!(op, Op::Select(_)) { 3.0 } else { 1.0 };
    let block =
        |&id| runs[id] * function.blocks[id].insts.iter().map(|inst| weight(inst.op)).sum::<f32>();
    cfg.order.iter().map(block).sum()
}

const CONDITIONS: [(super::ir::Condition, ir::condcodes::IntCC); 10] = {
    use super::ir::Condition::*;
    use ir::condcodes::IntCC;
    [
        (Equal, IntCC::Equal),
        (NotEqual, IntCC::NotEqual),
        (Less, IntCC::SignedLessThan),
        (GreaterOrEqual, IntCC::SignedGreaterThanOrEqual),
        (Greater, IntCC::SignedGreaterThan),
        (LessOrEqual, IntCC::SignedLessThanOrEqual),
        (Below, IntCC::UnsignedLessThan),
        (AboveOrEqual, IntCC::UnsignedGreaterThanOrEqual),
        (Above, IntCC::UnsignedGreaterThan),
        (BelowOrEqual, IntCC::UnsignedLessThanOrEqual),
    ]
};

const BINARIES: [(super::ir::Binary, ir::Opcode); 9] = {
    use super::ir::Binary::*;
    use ir::Opcode;
    [
        (Add, Opcode::Iadd),
        (Subtract, Opcode::Isub),
        (Multiply, Opcode::Imul),
        (And, Opcode::Band),
        (Or, Opcode::Bor),
        (Xor, Opcode::Bxor),
        (ShiftLeft, Opcode::Ishl),
        (ShiftRight, Opcode::Ushr),
        (ShiftRightSigned, Opcode::Sshr),
    ]
};
