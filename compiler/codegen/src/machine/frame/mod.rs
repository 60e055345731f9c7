//! Plans a function's frame: what it holds, which blocks have it, and whether the stack is checked.
//!
//! A back end says what each block [`Needs`], and spells the plan in its own instructions.

mod wrapping;

use super::{Chunk, Chunks, Declined, Flow, Instruction, Location, PReg, Step};
use crate::ir::{Block, BlockId, Cfg, Function, Link, Routine};
use cranelift_entity::EntitySet;
use std::collections::BTreeSet;
use wrapping::Wrapping;

/// What an architecture allows a frame.
pub struct Limits {
    pub register_bytes: usize,
    pub slot_bytes: usize,
    pub most_slots: usize,
    /// A frame up to this size fits in the margin below the stack limit without a check.
    pub unchecked_bytes: usize,
}

/// What some code asks of its function's frame.
pub struct Needs<Reg> {
    /// The registers that it changes and its caller keeps, that of the return address among them.
    pub saved: BTreeSet<Reg>,
    pub spills: bool,
    /// Whether it calls native code, which may call it again.
    pub recurses: bool,
}

pub struct Frame<Reg> {
    pub saved: BTreeSet<Reg>,
    pub slots: usize,
    /// Without padding.
    pub bytes: usize,
    checks_stack: bool,
    wrapping: Wrapping,
}

/// The instructions that throw ERR.DEPTH when the stack is full.
pub struct StackCheck<I: Instruction> {
    /// Whether it comes before the prologue, and so allows for the frame itself.
    pub is_first: bool,
    pub compare: Vec<I>,
    pub fails: I::Test,
    /// Where `fails` also holds for another reason: the test that there is room after all.
    pub false_alarm: Option<I::Test>,
    pub throw: Vec<I>,
}

/// Whether a call of `callee` can lead back to the caller.
pub fn runs_native_code(callee: Link) -> bool {
    matches!(callee, Link::Function(_) | Link::Routine(Routine::Enter))
}

impl Limits {
    pub fn admit(&self, slots: usize) -> Result<(), Declined> {
        if slots > self.most_slots {
            return Err(Declined::Frame { needed: slots, most: self.most_slots });
        }
        Ok(())
    }
}

impl<Reg: Copy + Ord> Needs<Reg> {
    fn none() -> Self {
        Self { saved: BTreeSet::new(), spills: false, recurses: false }
    }

    /// For the operands of `steps`. `if_kept` names a register if callers keep it.
    pub fn of_operands<O>(steps: &[Step<O>], if_kept: impl Fn(PReg) -> Option<Reg>) -> Self {
        let mut needs = Self::none();
        let mut hold = |location| match location {
            Location::Register(register) => needs.saved.extend(if_kept(register)),
            Location::Slot(_) => needs.spills = true,
        };
        for step in steps {
            match step {
                &Step::Move { to, from } => [to, from].into_iter().for_each(&mut hold),
                Step::Op(_, registers) => {
                    registers.iter().copied().map(Location::Register).for_each(&mut hold)
                }
            }
        }
        needs
    }

    /// Allows for a call in `block` that leaves its return address in `link`. A block that throws
    /// may lose that, unless the call recurses: it has to deepen the stack, or it might never end.
    pub fn call(&mut self, block: &Block, link: Reg, recurses: bool) {
        self.recurses |= recurses;
        self.saved.extend((recurses || !block.end.throws()).then_some(link));
    }
}

impl<Reg: Copy + Ord> Frame<Reg> {
    /// `slots` is how many the allocator used. The function's branch edges are split.
    pub fn plan(
        function: &Function,
        cfg: &Cfg,
        limits: &Limits,
        slots: usize,
        blocks: impl Iterator<Item = (BlockId, Needs<Reg>)>,
    ) -> Result<Self, Declined> {
        limits.admit(slots)?;
        let (mut all, mut needy) = (Needs::none(), EntitySet::new());
        for (id, Needs { saved, spills, recurses }) in blocks {
            needy.extend((!saved.is_empty() || spills || recurses).then_some(id));
            all.saved.extend(saved);
            all.spills |= spills;
            all.recurses |= recurses;
        }
        let slots = if all.spills { slots } else { 0 };
        let bytes = all.saved.len() * limits.register_bytes + slots * limits.slot_bytes;
        let checks_stack = all.recurses || bytes > limits.unchecked_bytes;
        let wrapping = Wrapping::new(function, cfg, |id| needy.contains(id));
        Ok(Self { saved: all.saved, slots, bytes, checks_stack, wrapping })
    }

    pub fn checks_stack(&self) -> bool {
        self.checks_stack
    }

    /// Whether `block` runs with the frame in place, and so has to take it down when it leaves.
    pub fn covers(&self, block: BlockId) -> bool {
        self.wrapping.is_framed(block)
    }

    /// Puts `prologue`, and `check` if it is needed, on each way into the blocks that are covered.
    pub fn enter<I: Instruction>(
        &self,
        chunks: &mut Chunks<I>,
        prologue: &[I],
        check: &StackCheck<I>,
    ) {
        let (before, after) = if self.checks_stack && !check.is_first {
            (prologue, &[][..])
        } else {
            (&[][..], prologue)
        };
        for &start in &self.wrapping.starts {
            chunks[start].insts.splice(..0, after.iter().cloned());
            if !self.checks_stack {
                continue;
            }
            let mut failed = chunks.push(Chunk::leaving(check.throw.clone()));
            let body = chunks.push(chunks[start].clone());
            if let Some(test) = check.false_alarm {
                let flow = Flow::Branch(test, [body, failed], 0.5);
                failed = chunks.push(Chunk { insts: Vec::new(), flow, runs: 0.0 });
            }
            chunks[start].insts = [before, &check.compare].concat();
            chunks[start].flow = Flow::Branch(check.fails, [failed, body], 0.0);
        }
    }
}
