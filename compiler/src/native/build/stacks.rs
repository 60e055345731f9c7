//! The border between values in registers and the real stacks, and the side exits across it.

use super::classes::{Item, Tagging};
use super::{Attempt, Builder, Path, loops};
use crate::native::ir::{
    Binary, BlockId, Condition, End, Link, Op, Operand, Operands, Place, Region, Request,
};
use crate::native::perm::{Perm, Source};
use crate::native::summary::{Obstacle, Stop};
use crate::native::tree::{Frame, Frames, Site, SiteId};
use froth_runtime::layout::ARGUMENT_CELLS;
use froth_runtime::native::Service;
use froth_runtime::primitive::Primitive;
use froth_runtime::value::SlotId;
use smallvec::SmallVec;
use std::collections::BTreeSet;

/// The most values that a loop which uses the real stack keeps in registers besides.
pub const MAX_HELD: usize = 4;

/// A loop or a `catch` that is being built.
pub struct Scope {
    pub site: SiteId,
    /// How many data values were in registers when it began.
    pub held: usize,
    pub kind: ScopeKind,
}

pub enum ScopeKind {
    Loop {
        /// The top of the data stack at its head, if it may change the real stacks.
        top: Option<Operand>,
        /// The runs of a `times` that are left, with the current one.
        runs: Option<Operand>,
    },
    /// A `catch` that a throw leaves by a jump: the code, and the block to go on in.
    LocalCatch(Vec<(Operand, BlockId)>),
    GuardedCatch,
}

#[derive(Clone, Debug, Default)]
pub struct ScopeFacts {
    /// How many data values it must have in registers when it begins.
    pub depth: usize,
    pub in_memory: bool,
    /// The places among its values where the tag changes from one iteration to the next.
    pub mixed: BTreeSet<loops::Place>,
    /// The places that each iteration leaves a number in, whatever was there at first.
    pub numbers: BTreeSet<loops::Place>,
}

impl Scope {
    fn is_in_registers(&self) -> bool {
        !matches!(self.kind, ScopeKind::Loop { top: Some(_), .. })
    }

    fn is_catch(&self) -> bool {
        !matches!(self.kind, ScopeKind::Loop { .. })
    }
}

impl Builder<'_> {
    pub(super) fn service(&mut self, path: &Path, service: Service, args: &[Operand]) -> Operand {
        self.emit(path, Op::Service(Request::Service(service)), args, 1)[0]
    }

    pub(super) fn scope_facts(&mut self, site: SiteId) -> &mut ScopeFacts {
        self.facts.scopes.entry(site).or_default()
    }

    /// Pops `count` values, deepest first. `word` is to blame for an underflow.
    pub(super) fn pop(
        &mut self,
        path: &mut Path,
        count: usize,
        word: SlotId,
    ) -> Attempt<SmallVec<[Item; 4]>> {
        self.hold(path, count, word)?;
        Ok(path.data.drain(path.data.len() - count..).collect())
    }

    /// Gets the top `count` values into registers.
    pub(super) fn hold(&mut self, path: &mut Path, count: usize, word: SlotId) -> Attempt {
        if let Some(missing) = self.missing(path, count)? {
            let args = [missing, word.index() + 1].map(Operand::Const);
            let first = self.service(path, Service::Take, &args);
            self.load_taken(path, first, missing);
        }
        Ok(())
    }

    /// Gets into registers what a loop or a `catch` may touch. Perhaps it will not touch them, so
    /// too few is no error: the interpreter takes over.
    pub(super) fn hold_for_scope(
        &mut self,
        path: &mut Path,
        operands: usize,
        site: &Site,
    ) -> Attempt {
        self.hold(path, operands, site.word)?;
        let count = operands + self.scope_facts(site.id).depth;
        self.hold_or_exit(path, count, site)
    }

    /// Gets the top `count` values into registers, or leaves the token to the interpreter, which
    /// does all that comes before the underflow.
    pub(super) fn hold_or_exit(&mut self, path: &mut Path, count: usize, site: &Site) -> Attempt {
        if let Some(missing) = self.missing(path, count)? {
            let first = self.service(path, Service::TryTake, &[Operand::Const(missing)]);
            self.exit_if(path, Condition::Equal, first, Operand::ZERO, site)?;
            self.load_taken(path, first, missing);
        }
        Ok(())
    }

    /// After the interpreter has run a token of a loop, gets back as many values as its head holds,
    /// so that the ways which did not need the interpreter can leave theirs in registers.
    pub(super) fn hold_again(&mut self, path: &mut Path, frames: &Frames) -> Attempt {
        path.unsettled = true;
        if let Some(count @ 1..) = self.scopes.last().map(|scope| scope.held) {
            let first = self.service(path, Service::TryTake, &[Operand::Const(count)]);
            if let Some(leaving) = self.fork(path, Condition::Equal, first, Operand::ZERO) {
                self.exit(leaving, frames, Obstacle::VaryingDepth)?;
            }
            self.load_taken(path, first, count);
        }
        Ok(())
    }

    /// How many values must come from the real stack, if they can be taken here.
    fn missing(&mut self, path: &Path, count: usize) -> Attempt<Option<usize>> {
        let missing = count.saturating_sub(path.data.len());
        if missing == 0 {
            return Ok(None);
        }
        if self.facts.obstacle.is_none() {
            self.facts.inputs.resize(self.facts.inputs.len() + missing, None);
            let too_many = self.facts.inputs.len() > ARGUMENT_CELLS;
            return Err(if too_many {
                self.use_stacks(Obstacle::TooManyValues)
            } else {
                Stop::Retry
            });
        }
        // A loop that uses the real stack is still better off holding what it always needs.
        let innermost =
            self.scopes.last().filter(|scope| !path.unsettled && scope.held + missing <= MAX_HELD);
        let Some(scope) = self.scopes.iter().find(|scope| scope.is_in_registers()).or(innermost)
        else {
            return Ok(Some(missing));
        };
        self.scope_facts(scope.site).depth = scope.held + missing;
        Err(Stop::Retry)
    }

    fn load_taken(&mut self, path: &mut Path, first: Operand, count: usize) {
        let cell = self.function.width.bytes();
        let mut load = |index: usize| {
            self.compute(path, Op::Load(Place::cell(Region::Machine, index * cell)), &[first])
        };
        let item = |at| Item { bits: load(2 * at), tag: Tagging::from(load(2 * at + 1)) };
        let items: Vec<_> = (0..count).map(item).collect();
        path.data.splice(..0, items);
        path.unsettled = true;
    }

    /// Makes sure that the interpreter could take over here.
    fn claim_exit(&mut self, obstacle: Obstacle) -> Attempt {
        if let Some(catch) = self.scopes.iter().find(|scope| scope.is_catch()) {
            return Err(Stop::interpret(catch.site));
        }
        if self.facts.obstacle.is_none() { Err(self.use_stacks(obstacle)) } else { Ok(()) }
    }

    /// Makes sure that the code here may change the real stacks and go on.
    pub(super) fn claim_stacks(&mut self, obstacle: Obstacle) -> Attempt {
        self.claim_exit(obstacle)?;
        let mut outcome = Ok(());
        for scope in self.scopes.iter().filter(|scope| scope.is_in_registers()) {
            self.facts.scopes.entry(scope.site).or_default().in_memory = true;
            outcome = Err(Stop::Retry);
        }
        outcome
    }

    pub(super) fn flush(&mut self, path: &mut Path) {
        self.spill_data(path, 0);
        self.spill_aux(path);
    }

    /// Moves all but the top `kept` values to the real data stack.
    pub(super) fn spill_data(&mut self, path: &mut Path, kept: usize) {
        let items: Vec<_> = path.data.drain(..path.data.len() - kept).collect();
        if items.is_empty() {
            return;
        }
        path.unsettled = true;
        let first = self.service(path, Service::Reserve, &[Operand::Const(items.len())]);
        for (index, item) in items.into_iter().enumerate() {
            for (half, cell) in [item.bits, self.tag_operand(item.tag)].into_iter().enumerate() {
                let offset =
                    self.function.width.wrap((2 * index + half) * self.function.width.bytes());
                self.emit(path, Op::Store(Place::cell(Region::Machine, offset)), &[cell, first], 0);
            }
        }
    }

    pub(super) fn spill_aux(&mut self, path: &mut Path) {
        for item in std::mem::take(&mut path.aux) {
            self.service(path, Service::PushAux, &[item.bits, self.tag_operand(item.tag)]);
        }
    }

    /// Where the top of the data stack would be with `extra` more values on it.
    pub(super) fn top_plus(&mut self, path: &Path, extra: isize) -> Operand {
        let top = self.service(path, Service::Top, &[]);
        let bytes =
            self.function.width.wrap((extra * self.cx.program.layout.value() as isize) as _);
        self.compute(path, Op::Binary(Binary::Add), &[top, Operand::Const(bytes)])
    }

    pub(super) fn store_argument(&mut self, path: &Path, index: usize, cell: Operand) {
        let (place, cells) = self.argument(index);
        self.emit(path, Op::Store(place), &[cell, cells], 0);
    }

    pub(super) fn load_argument(&mut self, path: &Path, index: usize) -> Operand {
        let (place, cells) = self.argument(index);
        self.compute(path, Op::Load(place), &[cells])
    }

    fn argument(&self, index: usize) -> (Place, Operand) {
        let layout = self.cx.program.layout;
        (Place::cell(Region::Machine, index * layout.cell()), Operand::Const(layout.arguments().0))
    }

    /// Leaves the token at `site`, and all that follows, to the interpreter if the condition holds.
    pub(super) fn exit_if(
        &mut self,
        path: &mut Path,
        when: Condition,
        a: Operand,
        b: Operand,
        site: &Site,
    ) -> Attempt {
        let frames = site.before.as_ref().ok_or(Stop::interpret(site.id))?;
        match self.fork(path, when, a, b) {
            Some(leaving) => self.exit(leaving, frames, Obstacle::VaryingClass),
            None => Ok(()),
        }
    }

    /// Writes out the stacks, and returns to an interpreter that goes on with `frames`.
    pub(super) fn exit(&mut self, mut path: Path, frames: &Frames, why: Obstacle) -> Attempt {
        self.claim_exit(why)?;
        if 2 * self.scopes.len() > ARGUMENT_CELLS {
            return Err(Stop::TooLarge);
        }
        self.function.blocks[path.block].cold = true;
        let held = path.data.len() as isize;
        self.flush(&mut path);
        for index in 0..self.scopes.len() {
            let scope = &self.scopes[index];
            let ScopeKind::Loop { top, runs } = scope.kind else { continue };
            let since = scope.held as isize - held;
            let top = top.unwrap_or_else(|| self.top_plus(&path, since));
            let runs = [runs.unwrap_or(Operand::Const(1)), Operand::Const(1)];
            let still_to_start = self.compute(&path, Op::Binary(Binary::Subtract), &runs);
            self.store_argument(&path, 2 * index, top);
            self.store_argument(&path, 2 * index + 1, still_to_start);
        }
        let frames = frames.outermost_first();
        let mut table = vec![frames.len()];
        for frame in frames {
            match frame {
                Frame::Token(token) => table.push(token.0),
                Frame::Waiting(marker, [a, b]) => table.extend([marker as usize, a, b]),
            }
        }
        let table = Link::Table(self.function.tables.push(table));
        let table = self.compute(&path, Op::Linked(table), &[]);
        self.service(&path, Service::Exit, &[table]);
        self.end(&mut path, End::Return(Operands::new()));
        Ok(())
    }

    pub(super) fn permute(&mut self, path: &mut Path, perm: &Perm) -> Attempt {
        self.hold(path, perm.window, Primitive::Perm.slot())?;
        if self.cx.settings.fuse || perm.window > ARGUMENT_CELLS {
            perm.apply(&mut path.data, Item::of);
            return Ok(());
        }
        // Unfused, the window goes to memory and each result comes back from there.
        let window: Vec<_> = path.data.drain(path.data.len() - perm.window..).rev().collect();
        for (depth, item) in window.iter().enumerate() {
            self.store_argument(path, depth, item.bits);
        }
        for &source in &perm.results {
            let item = match source {
                Source::Input(depth) => {
                    Item { bits: self.load_argument(path, depth), ..window[depth] }
                }
                Source::Literal(value) => Item::of(value),
            };
            path.data.push(item);
        }
        Ok(())
    }
}
