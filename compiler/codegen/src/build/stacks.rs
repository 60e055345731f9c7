//! The border between values in registers and the real stacks.

use super::classes::{Item, Tagging};
use super::exits::Resume;
use super::{Attempt, Builder, Path, loops};
use crate::ir::{Binary, BlockId, Condition, Op, Operand, Place, Region};
use crate::perm::{Perm, Source};
use crate::summary::{Obstacle, Stop};
use crate::tree::{Frames, Site, SiteId};
use froth_runtime::layout::ARGUMENT_CELLS;
use froth_runtime::layout::Layout;
use froth_runtime::native::{Register, Service, Which};
use froth_runtime::primitive::Primitive;
use froth_runtime::value::SlotId;
use smallvec::SmallVec;
use std::collections::BTreeSet;

/// The most values that a loop which uses the real stack keeps in registers besides.
pub const MAX_HELD: usize = 4;

/// A loop, a `raw` or a `catch` that is being built.
pub struct Scope {
    pub site: SiteId,
    /// How many data values were in registers when it began, and how many are when it ends.
    pub held: usize,
    pub expected: usize,
    /// How many runs of nodes were being built when it began.
    pub nesting: usize,
    pub kind: ScopeKind,
}

pub enum ScopeKind {
    /// Or a `raw`, which likewise checks the depth that its body leaves.
    Loop {
        /// The top of the data stack after its body, if that may change the real stacks.
        top: Option<Operand>,
        /// The runs of a `times` that are left, with the current one.
        runs: Option<Operand>,
        /// What a loop was given, top first.
        operands: SmallVec<[Item; 4]>,
    },
    Catch {
        /// What a throw restores.
        before: Path,
        /// If a throw leaves it by a jump: each code, and the block to go on in.
        throws: Option<Vec<(Operand, BlockId)>>,
    },
    /// A `catch` whose body changes the real stacks, with the top and the floor that each had.
    Checkpoint([Operand; 4]),
}

#[derive(Clone, Debug, Default)]
pub struct ScopeFacts {
    /// How many data values it must have in registers when it begins.
    pub depth: usize,
    pub in_memory: bool,
    /// Whether a turn may change the depth of the auxiliary stack.
    pub spills_aux: bool,
    /// The places among its values where the tag changes from one iteration to the next.
    pub mixed: BTreeSet<loops::Place>,
    /// The places that each iteration leaves a number in, whatever was there at first.
    pub numbers: BTreeSet<loops::Place>,
}

impl Scope {
    fn is_in_registers(&self) -> bool {
        !matches!(self.kind, ScopeKind::Loop { top: Some(_), .. } | ScopeKind::Checkpoint(_))
    }

    pub fn checkpoint(&self) -> Option<[Operand; 4]> {
        if let ScopeKind::Checkpoint(state) = self.kind { Some(state) } else { None }
    }

    pub fn restores(&self) -> Option<&Path> {
        if let ScopeKind::Catch { before, .. } = &self.kind { Some(before) } else { None }
    }
}

/// Where a stack is full.
pub fn limit(layout: &Layout, which: Which) -> Operand {
    let (base, depth) = match which {
        Which::Data => (layout.data_stack(), layout.data_depth),
        Which::Aux => (layout.aux_stack(), layout.aux_depth),
    };
    Operand::Const((base + depth * layout.value()).0)
}

impl Builder<'_> {
    pub(super) fn open_scope(
        &mut self,
        site: &Site,
        held: usize,
        expected: usize,
        kind: ScopeKind,
    ) {
        self.scopes.push(Scope { site: site.id, held, expected, nesting: self.nesting, kind });
    }

    pub(super) fn scope_facts(&mut self, site: SiteId) -> &mut ScopeFacts {
        let in_memory = self.facts.is_hopeless;
        let first_guess =
            || ScopeFacts { in_memory, spills_aux: in_memory, ..ScopeFacts::default() };
        self.facts.scopes.entry(site).or_insert_with(first_guess)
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
            self.take(path, Which::Data, missing, Shortage::Throws(word));
        }
        Ok(())
    }

    /// The same for the auxiliary stack.
    pub(super) fn hold_aux(&mut self, path: &mut Path, count: usize, word: SlotId) -> Attempt {
        if let missing @ 1.. = count.saturating_sub(path.aux.len()) {
            self.claim_stacks(Obstacle::AuxiliaryStack)?;
            self.take(path, Which::Aux, missing, Shortage::Throws(word));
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

    /// Gets the top `count` values into registers, or leaves the call to the interpreter, which
    /// does all that comes before the underflow.
    pub(super) fn hold_or_exit(&mut self, path: &mut Path, count: usize, site: &Site) -> Attempt {
        if let Some(missing) = self.missing(path, count)? {
            self.take(path, Which::Data, missing, Shortage::Exits(Resume::at(site)));
        }
        Ok(())
    }

    /// Takes back from the auxiliary stack what was put there for a call, and goes on with what was
    /// known of it. A callee that has changed it is for the interpreter to follow.
    pub(super) fn hold_aux_again(&mut self, path: &mut Path, before: Vec<Item>, frames: &Frames) {
        if before.is_empty() {
            return;
        }
        let resume = Resume::with(frames);
        self.take(path, Which::Aux, before.len(), Shortage::Exits(resume));
        let mut changed = Operand::ZERO;
        for (now, then) in path.aux.clone().into_iter().zip(&before) {
            let tags = [now.tag, then.tag].map(|tag| self.tag_operand(tag));
            for [a, b] in [[now.bits, then.bits], tags] {
                let difference = self.binary(path, Binary::Xor, a, b);
                changed = self.binary(path, Binary::Or, changed, difference);
            }
        }
        self.exit_if(path, Condition::NotEqual, [changed, Operand::ZERO], resume);
        path.aux = before;
    }

    /// How many values must come from the real stack, if they can be taken here.
    fn missing(&mut self, path: &Path, count: usize) -> Attempt<Option<usize>> {
        let missing = count.saturating_sub(path.data.len());
        if missing == 0 {
            return Ok(None);
        }
        if self.facts.obstacle.is_none() {
            let depths = self.facts.inputs.len()..self.facts.inputs.len() + missing;
            self.facts.inputs.extend(depths.map(|depth| self.instance.shape(depth)));
            return Err(Stop::Retry);
        }
        // A loop that uses the real stack is still better off holding what it always needs.
        let is_worth_it = |scope: &&Scope| {
            let is_loop = matches!(scope.kind, ScopeKind::Loop { .. });
            is_loop
                && self.nesting == scope.nesting + 1
                && !path.unsettled
                && scope.held + missing <= MAX_HELD
                && !self.facts.is_hopeless
        };
        let innermost = self.scopes.last().filter(is_worth_it);
        let Some(scope) = self.scopes.iter().find(|scope| scope.is_in_registers()).or(innermost)
        else {
            return Ok(Some(missing));
        };
        self.scope_facts(scope.site).depth = scope.held + missing;
        Err(Stop::Retry)
    }

    /// Moves `count` values from a real stack to beneath those of it that the path holds.
    fn take(&mut self, path: &mut Path, which: Which, count: usize, shortage: Shortage) {
        let (service, word) = match shortage {
            Shortage::Throws(word) => (Service::Take, word.index() + 1),
            Shortage::Exits(_) => (Service::TryTake, 0),
        };
        let ask = |this: &mut Self, path: &mut Path| {
            let first =
                this.service(path, service, &[count, word, which as usize].map(Operand::Const));
            if let Shortage::Exits(resume) = shortage {
                this.exit_if(path, Condition::Equal, [first, Operand::ZERO], resume);
            }
            first
        };
        let first = if self.cx.inlines_runtime() {
            // What lies below the floor has to go to the undo log first.
            let [top, floor] =
                [Register::Top(which), Register::Floor(which)].map(|it| self.register(path, it));
            let first = self.values_past(path, top, -(count as isize));
            let mut logging = self.fork_cold(path, Condition::Below, first, floor);
            logging.iter_mut().for_each(|logging| _ = ask(self, logging));
            self.set_register(path, Register::Top(which), first);
            self.rejoin(path, logging);
            first
        } else {
            ask(self, path)
        };
        let cell = self.function.width.bytes();
        let mut load = |index: usize| {
            self.compute(path, Op::Load(Place::cell(Region::Machine, index * cell)), &[first])
        };
        let item = |at| Item { bits: load(2 * at), tag: Tagging::from(load(2 * at + 1)) };
        let items: Vec<_> = (0..count).map(item).collect();
        path.unsettled |= which == Which::Data;
        path.stack_mut(which).splice(..0, items);
    }

    /// Makes sure that the code here may change the real stacks and go on.
    pub(super) fn claim_stacks(&mut self, obstacle: Obstacle) -> Attempt {
        // Code that keeps off the machine's registers needs the runtime's `catch` to put them back.
        let catch = self.scopes.iter().find(|scope| scope.restores().is_some());
        if let Some(catch) = catch.filter(|_| !self.cx.inlines_runtime()) {
            return Err(Stop::delegate(catch.site));
        }
        let mut outcome =
            self.facts.obstacle.map_or_else(|| Err(self.use_stacks(obstacle)), |_| Ok(()));
        for scope in self.scopes.iter().filter(|scope| scope.is_in_registers()) {
            // It will take what only some turns need when they need it.
            let facts = self.facts.scopes.entry(scope.site).or_default();
            (facts.in_memory, facts.depth) = (true, 0);
            outcome = Err(Stop::Retry);
        }
        outcome
    }

    pub(super) fn flush(&mut self, path: &mut Path) {
        self.spill(path, Which::Data, 0);
        self.spill(path, Which::Aux, 0);
    }

    /// Moves all but the top `kept` values to the real stack.
    pub(super) fn spill(&mut self, path: &mut Path, which: Which, kept: usize) {
        let count = path.stack_mut(which).len() - kept;
        let items: Vec<_> = path.stack_mut(which).drain(..count).collect();
        if items.is_empty() {
            return;
        }
        path.unsettled |= which == Which::Data;
        self.publish(path, &items);
        let first = self.reserve(path, which, count);
        for (index, item) in items.into_iter().enumerate() {
            for (half, cell) in [item.bits, self.tag_operand(item.tag)].into_iter().enumerate() {
                let offset =
                    self.function.width.wrap((2 * index + half) * self.function.width.bytes());
                self.emit(path, Op::Store(Place::cell(Region::Machine, offset)), &[cell, first], 0);
            }
        }
    }

    fn reserve(&mut self, path: &mut Path, which: Which, count: usize) -> Operand {
        let args = [count, 0, which as usize].map(Operand::Const);
        if !self.cx.inlines_runtime() {
            return self.service(path, Service::Reserve, &args);
        }
        let limit = limit(&self.cx.program.layout, which);
        let first = self.register(path, Register::Top(which));
        let top = self.values_past(path, first, count as isize);
        // The runtime says what to throw.
        if let Some(full) = self.fork_cold(path, Condition::Above, top, limit) {
            self.service(&full, Service::Reserve, &args);
        }
        self.set_register(path, Register::Top(which), top);
        first
    }

    /// Where the top of the data stack would be with `extra` more values on it.
    pub(super) fn top_plus(&mut self, path: &Path, extra: isize) -> Operand {
        let top = match self.cx.inlines_runtime() {
            true => self.register(path, Register::Top(Which::Data)),
            false => self.service(path, Service::Reserve, &[Operand::ZERO; 3]),
        };
        self.values_past(path, top, extra)
    }

    fn values_past(&mut self, path: &Path, at: Operand, count: isize) -> Operand {
        let bytes = (count * self.cx.program.layout.value() as isize) as usize;
        self.binary(path, Binary::Add, at, Operand::Const(self.function.width.wrap(bytes)))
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
                    let bits = self.load_argument(path, depth);
                    self.remarks.copy(window[depth].bits, bits);
                    Item { bits, ..window[depth] }
                }
                Source::Literal(value) => Item::of(value),
            };
            path.data.push(item);
        }
        Ok(())
    }
}

/// What happens when a stack has too few values.
#[derive(Clone, Copy)]
enum Shortage<'a> {
    /// The error blames this word.
    Throws(SlotId),
    Exits(Resume<'a>),
}
