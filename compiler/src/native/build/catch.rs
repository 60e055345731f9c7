//! `catch` and `throw`. The values that a `catch` restores are simply the SSA values from before
//! it, so nothing is saved and nothing is flushed.

use super::classes::{Item, Tagging};
use super::stacks::{Scope, ScopeKind};
use super::words::is_pure;
use super::{Attempt, Builder, Path};
use crate::native::ir::{
    Condition, ENTRY, Edge, End, Function, FunctionId, Op, Operand, Operands, Trap, Var,
};
use crate::native::summary::Stop;
use crate::native::tree::{self, Node, Site};
use cranelift_entity::EntityRef;
use froth_runtime::error::Error;
use froth_runtime::layout::ARGUMENT_CELLS;
use froth_runtime::native::Service;
use froth_runtime::primitive::Primitive;
use froth_runtime::value::{Class, SlotId};

/// A thrown code, and the path that goes on with it.
type Failure = (Operand, Path);

/// Whether a throw can leave `body` by a jump. An interrupt does not know of such a `catch` and
/// passes it, which is the same as arriving just after it if the body is short and has no effect.
fn is_local(body: &[Node]) -> bool {
    let has_effect = |node: &Node| match node {
        Node::Word(word, _) => !is_pure(*word),
        Node::Load(_) | Node::Throw(_) | Node::Contract(..) | Node::If(_) | Node::Catch(..) => {
            false
        }
        _ => !node.is_free(),
    };
    tree::count(body, &has_effect) == 0
}

/// The variables that a path holds, in order.
fn variables(path: &mut Path) -> impl Iterator<Item = &mut Var> {
    path.items_mut().flat_map(|Item { bits, tag }| {
        let bits = if let Operand::Var(var) = bits { Some(var) } else { None };
        bits.into_iter().chain(if let Tagging::Dynamic(var) = tag { Some(var) } else { None })
    })
}

impl Builder<'_> {
    pub(super) fn catch(
        &mut self,
        mut path: Path,
        body: &[Node],
        site: &Site,
        onward: &mut Vec<Path>,
    ) -> Attempt {
        self.hold_for_scope(&mut path, 1, site)?;
        path.data.pop();
        let Some(before) = path.alive() else { return Ok(()) };
        let kind = if is_local(body) {
            ScopeKind::LocalCatch(Vec::new())
        } else {
            ScopeKind::GuardedCatch
        };
        self.scopes.push(Scope { site: site.id, held: before.data.len(), kind });
        let mut failures = Vec::new();
        let successes = if is_local(body) {
            self.sequence(body, vec![before.clone()])?
        } else {
            let (success, failure) = self.guard(before.clone(), body, site)?;
            failures.extend(failure);
            success.into_iter().collect()
        };
        if let Some(Scope { kind: ScopeKind::LocalCatch(throws), .. }) = self.scopes.pop() {
            failures.extend(
                throws.into_iter().map(|(code, block)| (code, Path { block, ..before.clone() })),
            );
        }
        for (code, mut path) in
            successes.into_iter().map(|path| (Operand::ZERO, path)).chain(failures)
        {
            path.data.push(Item::number(code));
            onward.push(path);
        }
        Ok(())
    }

    /// Makes a function of `body`, and runs it under a handler of the runtime.
    fn guard(
        &mut self,
        mut path: Path,
        body: &[Node],
        site: &Site,
    ) -> Attempt<(Option<Path>, Option<Failure>)> {
        let mut inner = Function::new(self.function.width);
        let mut entry = Path { block: inner.new_block(), ..path.clone() };
        inner.blocks[ENTRY].end = End::Jump(Edge::to(entry.block));
        let pass = |var: &mut Var| Operand::from(std::mem::replace(var, inner.add_param(ENTRY)));
        let args: Operands = variables(&mut entry).map(pass).collect();

        let outer = std::mem::replace(&mut self.function, inner);
        let ends = self.sequence(body, vec![entry])?;
        let mut end = self.merge_all(ends)?;
        let mut results = Operands::new();
        if let Some(end) = &mut end {
            results.extend(variables(end).map(|var| Operand::from(*var)));
            self.function.blocks[end.block].end = End::Return(results.clone());
        }
        if args.len().max(results.len()) > ARGUMENT_CELLS {
            return Err(Stop::interpret(site.id));
        }
        let id = FunctionId::new(self.guarded.len());
        self.guarded.push(std::mem::replace(&mut self.function, outer));

        for (index, &arg) in args.iter().enumerate() {
            self.store_argument(&path, index, arg);
        }
        let code = self.compute(&path, Op::Guarded(id), &[]);
        let failure = self.fork(&mut path, Condition::NotEqual, code, Operand::ZERO);
        if let Some(failure) = &failure {
            self.service(failure, Service::Caught, &[code]);
        }
        if let Some(end) = &mut end {
            end.block = path.block;
            for (index, var) in variables(end).enumerate() {
                *var = self.load_argument(&path, index).var().unwrap_or(*var);
            }
        }
        Ok((end, failure.map(|failure| (code, failure))))
    }

    pub(super) fn throw(&mut self, path: &mut Path, word: SlotId) -> Attempt {
        let item = self.pop(path, 1, Primitive::Throw.slot())?[0];
        self.require_class(path, item, Class::Number, Primitive::Throw.slot())?;
        let code = item.bits;
        if let Some(bits) = code.constant() {
            if let Err(error) = Error::check(self.function.width.signed(bits)) {
                self.trap(path, Trap::new(error, word));
            }
        } else if let Some(mut throwing) = self.fork(path, Condition::NotEqual, code, Operand::ZERO)
            && !self.throw_locally(&mut throwing, code)
        {
            let args = [code, Operand::Const(word.index() + 1), Operand::ZERO];
            self.service(&throwing, Service::Throw, &args);
        }
        Ok(())
    }

    pub(super) fn trap(&mut self, path: &mut Path, trap: Trap) {
        if !self.throw_locally(path, trap.operands(self.function.width)[0]) {
            self.end(path, End::Trap(trap));
        }
    }

    fn throw_locally(&mut self, path: &mut Path, code: Operand) -> bool {
        let Some(Scope { kind: ScopeKind::LocalCatch(throws), .. }) = self.scopes.last_mut() else {
            return false;
        };
        if path.block != super::DEAD {
            let known = throws.iter().find(|(other, _)| *other == code).map(|&(_, block)| block);
            let block =
                known.unwrap_or_else(|| throws.push_mut((code, self.function.new_block())).1);
            self.end(path, End::Jump(Edge::to(block)));
        }
        true
    }
}
