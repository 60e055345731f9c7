//! `catch` and `throw`. The values that a `catch` restores are simply the SSA values from before
//! it, so nothing is saved and nothing is flushed, unless its body needs the real stacks.

use super::classes::{Item, Tagging};
use super::exits::Resume;
use super::stacks::{Scope, ScopeKind};
use super::{Attempt, Builder, Coding, Path};
use crate::ir::{
    Binary, Condition, ENTRY, Edge, End, Function, FunctionId, Op, Operand, Operands, Trap, Var,
};
use crate::summary::Obstacle;
use crate::tree::{Frame, Node, Site};
use cranelift_entity::EntityRef;
use froth_runtime::control::Marker;
use froth_runtime::error::Error;
use froth_runtime::layout::ARGUMENT_CELLS;
use froth_runtime::native::{Register, Service, Which};
use froth_runtime::primitive::{Effects, Primitive};
use froth_runtime::value::{Class, SlotId};
use std::mem::{replace, take};

/// A thrown code, and the path that goes on with it.
type Failure = (Operand, Path);

const STACKS: [Which; 2] = [Which::Data, Which::Aux];

/// The ways out of a `catch`, each with its code on the stack.
fn with_codes(
    successes: impl IntoIterator<Item = Path>,
    failures: impl IntoIterator<Item = Failure>,
) -> impl Iterator<Item = Path> {
    let ends = successes.into_iter().map(|path| (Operand::ZERO, path)).chain(failures);
    ends.map(|(code, mut path)| {
        path.data.push(Item::number(code));
        path
    })
}

/// The variables that a path holds, in order.
fn variables(path: &mut Path) -> impl Iterator<Item = &mut Var> {
    path.items_mut().flat_map(|Item { bits, tag }| {
        let bits = if let Operand::Var(var) = bits { Some(var) } else { None };
        bits.into_iter().chain(if let Tagging::Dynamic(var) = tag { Some(var) } else { None })
    })
}

impl Builder<'_> {
    /// Whether every throw in `body` is in sight, and so can leave it by a jump.
    ///
    /// An interrupt that comes at any instruction does not know of such a `catch` and passes it,
    /// which is the same as arriving just after it only if the body is short and has no effect.
    fn is_local(&self, body: &[Node]) -> bool {
        let may_act = !self.cx.traits.interrupts_anywhere;
        body.iter().all(|node| {
            let is_in_sight = match node {
                // These fault, if they fail.
                Node::Word(word, _) if word.has(Effects::ADDRESSES) => false,
                Node::Word(word, _) => {
                    Coding::of(self.cx, *word).is_open_coded()
                        && (may_act || word.is_pure() && !word.has(Effects::SCANS))
                }
                Node::Catch(..) if may_act => return true,
                Node::Store(to, _) => {
                    may_act && to.slot.is_some_and(|slot| self.cx.roles.of(slot).is_variable())
                }
                Node::While(..) | Node::Times(..) | Node::Pack(_) => may_act,
                Node::Push(_)
                | Node::Discard(_)
                | Node::Perm(_)
                | Node::Suits(_)
                | Node::IsData
                | Node::LoopOperand(_)
                | Node::Element(_)
                | Node::Throw(_) => true,
                Node::Load(_) | Node::Expect(..) | Node::Contract(..) | Node::Exit(_) => true,
                Node::If(_) | Node::Switch(..) | Node::Catch(..) | Node::Raw(..) => true,
                Node::Foreign(..) | Node::Call(..) | Node::Invoke(_) | Node::Wait(..) => false,
                Node::Release(_) | Node::SafePoint(_) => false,
            };
            is_in_sight && node.children().iter().all(|part| self.is_local(part))
        })
    }

    pub(super) fn catch(
        &mut self,
        mut path: Path,
        body: &[Node],
        site: &Site,
        onward: &mut Vec<Path>,
    ) -> Attempt {
        if self.scope_facts(site.id).in_memory && self.cx.inlines_runtime() {
            return self.catch_on_stacks(path, body, site, onward);
        }
        self.hold_for_scope(&mut path, 1, site)?;
        let Some(start) = path.alive() else { return Ok(()) };
        let mut before = start.clone();
        before.data.pop();
        let (held, is_local) = (before.data.len(), self.is_local(body));
        let kind = ScopeKind::Catch { before: before.clone(), throws: is_local.then(Vec::new) };
        self.open_scope(site, held, held, kind);
        let (successes, failures) = if is_local {
            let successes = self.sequence(body, vec![start])?;
            let throws = match self.scopes.pop() {
                Some(Scope { kind: ScopeKind::Catch { throws: Some(throws), .. }, .. }) => throws,
                _ => Vec::new(),
            };
            let failure = |(code, block)| (code, Path { block, ..before.clone() });
            (successes, throws.into_iter().map(failure).collect())
        } else {
            let (success, failure) = self.guard(start, body, site)?;
            (Vec::from_iter(success), Vec::from_iter(failure))
        };
        onward.extend(with_codes(successes, failures));
        Ok(())
    }

    /// Takes a checkpoint as the interpreter does, so that the undo log keeps what the body takes.
    fn catch_on_stacks(
        &mut self,
        mut path: Path,
        body: &[Node],
        site: &Site,
        onward: &mut Vec<Path>,
    ) -> Attempt {
        self.claim_stacks(Obstacle::Calls(site.word))?;
        self.hold(&mut path, 1, site.word)?;
        self.spill(&mut path, Which::Data, 1);
        self.spill(&mut path, Which::Aux, 0);
        let Some(path) = path.alive() else { return Ok(()) };
        let [data @ [top, floor], aux @ [aux_top, aux_floor]] = STACKS.map(|which| {
            let state @ [top, _] =
                [Register::Top(which), Register::Floor(which)].map(|it| self.register(&path, it));
            self.set_register(&path, Register::Floor(which), top);
            state
        });
        let checkpoint = [top, floor, aux_top, aux_floor];
        let kind = ScopeKind::Checkpoint(checkpoint);
        self.open_scope(site, 0, 0, kind);
        let (mut success, failure) = self.guard(path, body, site)?;
        if let Some(path) = &mut success {
            let mut logged = Operand::ZERO;
            for (which, [top, _]) in STACKS.into_iter().zip([data, aux]) {
                let floor = self.register(path, Register::Floor(which));
                let lowered = self.binary(path, Binary::Xor, floor, top);
                logged = self.binary(path, Binary::Or, logged, lowered);
            }
            let committing = self.fork(path, Condition::NotEqual, logged, Operand::ZERO);
            committing.iter().for_each(|path| self.end_catch(path, checkpoint, Operand::ZERO));
            self.set_register(path, Register::Floor(Which::Data), floor);
            self.set_register(path, Register::Floor(Which::Aux), aux_floor);
            self.rejoin(path, committing);
        }
        let ends = with_codes(success, failure);
        onward.extend(ends.map(|path| Path { unsettled: true, ..path }));
        Ok(())
    }

    fn end_catch(&mut self, path: &Path, checkpoint: [Operand; 4], code: Operand) {
        (0..).zip(checkpoint).for_each(|(index, cell)| self.store_argument(path, index, cell));
        self.service(path, Service::EndCatch, &[code]);
    }

    /// Makes a function of `body`, and runs it under a handler of the runtime. Ends the scope.
    fn guard(
        &mut self,
        mut path: Path,
        body: &[Node],
        site: &Site,
    ) -> Attempt<(Option<Path>, Option<Failure>)> {
        let mut inner = Function::new(self.function.width);
        let mut entry = Path { block: inner.new_block(), ..path.clone() };
        inner.blocks[ENTRY].end = End::Jump(Edge::to(entry.block));
        let args: Vec<_> =
            variables(&mut entry).map(|var| replace(var, inner.add_param(ENTRY))).collect();
        let params = inner.blocks[ENTRY].params.clone();
        // The callee is the body's alone.
        path.data.pop();

        let outer =
            (replace(&mut self.function, inner), take(&mut self.remarks), take(&mut self.exits));
        let outer_depth = replace(&mut self.guard_depth, self.scopes.len());
        let mut ends = self.sequence(body, vec![entry])?;
        let checkpoint = self.scopes.last().and_then(Scope::checkpoint);
        if checkpoint.is_some() {
            ends.iter_mut().for_each(|end| self.flush(end));
        }
        let mut end = self.merge_all(ends)?;
        // What comes back as it went in is still in the outer function's hands.
        let mut results = Operands::new();
        if let Some(end) = &mut end {
            results.extend(
                variables(end).filter(|var| !params.contains(var)).map(|var| Operand::from(*var)),
            );
            self.function.blocks[end.block].end = End::Return(results.clone());
        }
        if args.len().max(results.len()) > ARGUMENT_CELLS {
            self.claim_stacks(Obstacle::TooManyValues)?;
        }
        let (id, exits) = (FunctionId::new(self.guarded.len()), self.exits);
        self.guarded.push(replace(&mut self.function, outer.0));
        (self.remarks, self.exits, self.guard_depth) = (outer.1, outer.2, outer_depth);

        let held = exits.then(|| self.announce_references(&path, true)).flatten();
        args.iter()
            .enumerate()
            .for_each(|(index, &arg)| self.store_argument(&path, index, arg.into()));
        let code = self.compute(&path, Op::Guarded(id), &[]);
        self.withdraw_references(&path, held);
        let mut failure = self.fork(&mut path, Condition::NotEqual, code, Operand::ZERO);
        if exits {
            // The body has noted its own values.
            let mut emptied = Path::empty(path.block);
            self.exit_if_told(
                &mut emptied,
                Resume::with(&site.after.with(Frame::Waiting(Marker::Catch, None))),
            );
            path.block = emptied.block;
        }
        self.scopes.pop();
        let failure = failure.take().map(|mut failure| {
            checkpoint.inspect(|&checkpoint| self.end_catch(&failure, checkpoint, code));
            self.service(&failure, Service::Caught, &[code]);
            if exits {
                failure.data.push(Item::number(code));
                self.exit_if_told(&mut failure, Resume::with(&site.after));
                failure.data.pop();
            }
            (self.known_nonzero(&failure, code), failure)
        });
        if let Some(end) = &mut end {
            let mut indices = 0..;
            end.block = path.block;
            for var in variables(end) {
                let unchanged = params.iter().position(|param| param == var).map(|at| args[at]);
                let mut loaded = || self.load_argument(&path, indices.next()?).var();
                *var = unchanged.or_else(&mut loaded).unwrap_or(*var);
            }
        }
        Ok((end, failure))
    }

    /// A name for a thrown code by which later tests know that it is not zero. Without that, they
    /// would go on with the depth of a failure, and ask for values that no caller has.
    fn known_nonzero(&mut self, path: &Path, code: Operand) -> Operand {
        let copy = self.compute(path, Op::Copy, &[code]);
        self.remarks.nonzero.extend(copy.var());
        copy
    }

    pub(super) fn throw(&mut self, path: &mut Path, word: SlotId) -> Attempt {
        let item = self.pop(path, 1, Primitive::Throw.slot())?[0];
        self.require_class(path, item, Class::Number, Primitive::Throw.slot())?;
        let code = item.bits;
        if let Some(bits) = code.constant() {
            if let Err(error) = Error::check(self.function.width.signed(bits)) {
                self.trap(path, Trap::new(error, word));
            }
        } else if let Some(mut throwing) =
            self.fork_cold(path, Condition::NotEqual, code, Operand::ZERO)
        {
            let code = self.known_nonzero(&throwing, code);
            if !self.throw_locally(&mut throwing, code) {
                let args = [code, Operand::Const(word.index() + 1), Operand::ZERO];
                self.service(&throwing, Service::Throw, &args);
            }
        }
        Ok(())
    }

    pub(super) fn trap(&mut self, path: &mut Path, trap: Trap) {
        if !self.throw_locally(path, trap.operands(self.function.width)[0]) {
            self.end(path, End::Trap(trap));
        }
    }

    fn throw_locally(&mut self, path: &mut Path, code: Operand) -> bool {
        let innermost = self.scopes.iter_mut().rfind(|scope| scope.restores().is_some());
        let Some(Scope { kind: ScopeKind::Catch { throws: Some(throws), .. }, .. }) = innermost
        else {
            return false;
        };
        if !path.is_dead() {
            let known = throws.iter().find(|(other, _)| *other == code).map(|&(_, block)| block);
            let block =
                known.unwrap_or_else(|| throws.push_mut((code, self.function.new_block())).1);
            self.end(path, End::Jump(Edge::to(block)));
        }
        true
    }
}
