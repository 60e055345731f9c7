//! Keeps the constants of a loop in registers, as far as there are registers to spare.

use crate::ir::{Block, Cfg, Condition, End, Frequencies, Function, Liveness, Op, Operand};
use crate::opt::{self, Aliases};

/// Each loop takes a new liveness analysis, so only this many are done, innermost first.
const MAX_LOOPS: usize = 24;

/// Where a constant stands.
#[derive(Clone, Copy, Debug)]
pub enum Use {
    /// The operand of an instruction, by position.
    Operand(Op, usize),
    Compared(Condition),
}

fn constants(block: &mut Block) -> impl Iterator<Item = (Use, &mut Operand)> {
    let operands = block.insts.iter_mut().filter(|inst| !inst.op.is_call()).flat_map(|inst| {
        let op = inst.op;
        inst.args.iter_mut().enumerate().map(move |(index, arg)| (Use::Operand(op, index), arg))
    });
    let compared = match &mut block.end {
        End::Branch(condition, [_, right], _) => Some((Use::Compared(*condition), right)),
        _ => None,
    };
    operands.chain(compared).filter(|(_, operand)| operand.var().is_none())
}

/// `saving` says how many cycles a register would save a use of a constant. Loops get `registers`
/// for all of their values, or `across_calls` if they call anything.
pub fn hoist_constants(
    function: &mut Function,
    registers: usize,
    across_calls: usize,
    saving: impl Fn(Use, usize) -> u32,
) {
    let cfg = Cfg::new(function);
    let loops = cfg.loops();
    if loops.is_empty() {
        return;
    }
    let runs = Frequencies::new(function, &cfg).blocks;
    for found in loops.iter().take(MAX_LOOPS) {
        let hot: Vec<_> =
            found.blocks.iter().copied().filter(|&id| !function.blocks[id].cold).collect();
        let mut gains: Vec<(usize, f32)> = Vec::new();
        for &id in &hot {
            for (place, &mut operand) in constants(&mut function.blocks[id]) {
                let bits = operand.constant().unwrap_or(0);
                let gain = runs[id] * saving(place, bits) as f32;
                match gains.iter_mut().find(|(other, _)| *other == bits) {
                    Some((_, total)) => *total += gain,
                    None => gains.push((bits, gain)),
                }
            }
        }
        let before = opt::preheader(&cfg, found);
        gains.retain(|&(_, gain)| gain > 2.0 * runs[before]);
        gains.sort_by(|a, b| b.1.total_cmp(&a.1));

        let liveness = Liveness::new(function, &cfg);
        let pressure = hot.iter().map(|&id| liveness.pressure(function, id)).max().unwrap_or(0);
        let calls =
            hot.iter().flat_map(|&id| &function.blocks[id].insts).any(|inst| inst.op.is_call());
        // A constant that an inner loop already holds needs no further register there.
        let is_held = |bits| {
            hot.iter()
                .flat_map(|&id| &function.blocks[id].insts)
                .any(|inst| inst.op == Op::Copy && inst.args[0] == Operand::Const(bits))
        };
        let mut spare = if calls { across_calls } else { registers }.saturating_sub(pressure);
        gains.retain(|&(bits, _)| {
            is_held(bits) || spare.checked_sub(1).inspect(|&left| spare = left).is_some()
        });

        let mut aliases = Aliases::default();
        for (bits, _) in gains {
            let held = function.compute(before, Op::Copy, &[Operand::Const(bits)]);
            for &id in &hot {
                let block = &mut function.blocks[id];
                let copies = block.insts.extract_if(.., |inst| {
                    inst.op == Op::Copy && inst.args[0] == Operand::Const(bits)
                });
                copies.for_each(|copy| aliases.set(copy.results[0], held));
                for (place, operand) in constants(block) {
                    if *operand == Operand::Const(bits) && saving(place, bits) > 0 {
                        *operand = held;
                    }
                }
            }
        }
        function.blocks.values_mut().for_each(|block| aliases.apply(block));
    }
}
