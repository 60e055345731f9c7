//! Calls of other native code: in registers, on the stacks, and of whatever a value turns out to be.

use super::classes::{Item, Tagging};
use super::exits::Resume;
use super::{Attempt, Builder, DISPATCHER, Path};
use crate::ir::{Condition, Edge, End, Op, Operand, Operands, Trap};
use crate::summary::{Effect, Instance, Obstacle, Recursion, Shape, Stop, Summary, Treatment};
use crate::tree::Site;
use froth_runtime::error::Error;
use froth_runtime::native::Service;
use froth_runtime::value::{Class, Tag};

impl Builder<'_> {
    pub(super) fn call(&mut self, path: &mut Path, instance: &Instance, site: &Site) -> Attempt {
        let callee = &self.cx.summaries[instance];
        self.calls_group |= callee.recursion == Recursion::Open;
        match callee.promise.convention.effect() {
            Some(effect) => self.call_in_registers(path, instance, effect, site),
            None => self.call_on_stacks(path, instance, site),
        }
    }

    fn call_in_registers(
        &mut self,
        path: &mut Path,
        instance: &Instance,
        effect: &Effect,
        site: &Site,
    ) -> Attempt {
        let (callee, is_own) = (&self.cx.summaries[instance], instance == self.instance);
        self.hold_or_exit(path, effect.inputs.len(), site)?;
        let shapes = self.check_arguments(path, instance, effect, site)?;
        let is_recursive = callee.recursion == Recursion::Open;
        if is_recursive && site.after.is_empty() && self.facts.obstacle.is_none() {
            let nothing_left = path.shape() == [shapes.len(), 0];
            if nothing_left
                && (!is_own || shapes.len() == self.facts.inputs.len())
                && self.returns_as(effect, is_own)?
            {
                self.safe_point(path, Resume::at(site));
                let args = self.pass(&path.data, &shapes);
                self.exits |= callee.promise.exits;
                let jump = Edge { to: self.start, args: args.clone() };
                self.end(
                    path,
                    if is_own { End::Jump(jump) } else { End::TailCall(callee.function, args) },
                );
                return Ok(());
            }
            self.grows = true;
        }
        let operands = path.data.split_off(path.data.len() - shapes.len());
        let (args, outputs) =
            (self.pass(&operands, &shapes), effect.outputs.as_deref().unwrap_or_default());
        let held = callee.promise.exits.then(|| self.announce_references(path, false)).flatten();
        let cells = self.emit(
            path,
            Op::Call(callee.function),
            &args,
            outputs.iter().map(|it| it.cells()).sum(),
        );
        let results = self.receive(cells, outputs);
        path.data.extend(results);
        self.withdraw_references(path, held);
        let resume = Resume::returning(outputs.len(), site);
        match (&effect.outputs, callee.promise.exits) {
            (None, true) => self.exit(path, resume),
            (None, false) => self.end(path, End::Unreachable),
            _ => self.after_call(path, callee, is_own, resume),
        }
        Ok(())
    }

    /// Recursion can take as long as a loop. An exit asks for attention, and a unit is off just when
    /// it is off, so after a call of itself the safe point is test enough.
    fn after_call(&mut self, path: &mut Path, callee: &Summary, is_own: bool, resume: Resume) {
        if callee.promise.exits && !(is_own && self.cx.traits.safe_points) {
            self.exit_if_told(path, resume);
        }
        if callee.recursion == Recursion::Open {
            self.safe_point(path, resume);
        }
    }

    /// The cells that carry values of these shapes.
    pub(super) fn pass(&self, items: &[Item], shapes: &[Shape]) -> Operands {
        let cells = |(item, shape): (&Item, &Shape)| {
            [item.bits, self.tag_operand(item.tag)].into_iter().take(shape.cells())
        };
        items.iter().zip(shapes).flat_map(cells).collect()
    }

    fn receive(&mut self, cells: Operands, shapes: &[Shape]) -> Vec<Item> {
        let mut cells = cells.into_iter();
        let mut next = || cells.next().unwrap_or(Operand::ZERO);
        let item = |shape: &Shape| Item {
            bits: next(),
            tag: shape.tag().map_or_else(|| Tagging::from(next()), Tagging::Known),
        };
        shapes.iter().map(item).collect()
    }

    /// Gives the shapes that the callee takes, deepest first, if the values on the stack have them.
    /// If not, it takes another instance.
    fn check_arguments(
        &mut self,
        path: &Path,
        instance: &Instance,
        effect: &Effect,
        site: &Site,
    ) -> Attempt<Vec<Shape>> {
        let (mut shapes, mut needed, mut fits) = (Vec::new(), Vec::new(), true);
        for (depth, &declared) in effect.inputs.iter().enumerate() {
            // The facts about this quotation are newer than its summary.
            let own = self.facts.inputs.get(depth).filter(|_| instance == self.instance);
            let wanted = own.map_or(declared, |&shape| shape);
            let tagging = path.data[path.data.len() - 1 - depth].tag;
            wanted.and_then(Shape::tag).map_or(Ok(()), |tag| self.suggest(tagging, tag))?;
            let (wanted, found) = (wanted.unwrap_or(Shape::NUMBER), self.shape_of(tagging));
            let before = instance.shape(depth);
            let is_met = wanted.or(found) == wanted;
            needed.push(if is_met {
                before
            } else {
                Some(before.map_or(found, |it| it.or(found)))
            });
            fits &= is_met;
            shapes.push(wanted);
        }
        shapes.reverse();
        if fits { Ok(shapes) } else { Err(Stop::Treat(site.id, Treatment::Reshape(needed))) }
    }

    fn call_on_stacks(&mut self, path: &mut Path, instance: &Instance, site: &Site) -> Attempt {
        let (callee, is_own) = (&self.cx.summaries[instance], instance == self.instance);
        self.claim_stacks(Obstacle::Calls(site.word))?;
        if site.after.is_empty() {
            self.flush(path);
            if callee.recursion == Recursion::Open {
                self.safe_point(path, Resume::at(site));
            }
            self.exits |= callee.promise.exits;
            let jump = End::Jump(Edge::to(self.start));
            self.end(
                path,
                if is_own { jump } else { End::TailCall(callee.function, Operands::new()) },
            );
            return Ok(());
        }
        self.on_stacks(path, site, |this, path| {
            let next = this.emit(path, Op::Call(callee.function), &[], 2);
            let more = this.fork(path, Condition::NotEqual, next[1], Operand::Const(Tag::NUMBER.0));
            more.iter().for_each(|more| this.dispatch(more, &next));
            this.rejoin(path, more);
            this.exit_if_told(path, Resume::with(&site.after));
            if callee.recursion == Recursion::Open {
                this.safe_point(path, Resume::with(&site.after));
            }
        })
    }

    /// `call`, of any value. In tail position, the value is returned for the caller to call.
    pub(super) fn invoke(&mut self, path: &mut Path, site: &Site) -> Attempt {
        self.claim_stacks(Obstacle::Calls(site.word))?;
        self.hold(path, 1, site.word)?;
        let callee = path.data[path.data.len() - 1];
        let class = self.class_operand(path, callee);
        self.is_indirect |= class != Operand::Const(Class::Primitive as usize);
        let cells = self.pass(&[callee], &[Shape::Any]);
        if !site.after.is_empty() {
            path.data.pop();
            return self.on_stacks(path, site, |this, path| {
                this.dispatch(path, &cells);
                this.exit_if_told(path, Resume::with(&site.after));
            });
        }
        let number = Operand::Const(Class::Number as usize);
        self.trap_if(path, Condition::Equal, class, number, Trap::new(Error::TYPE, site.word));
        self.safe_point(path, Resume::calling_top(site));
        path.data.pop();
        self.flush(path);
        self.end(path, End::Return(cells));
        Ok(())
    }

    fn dispatch(&mut self, path: &Path, callee: &[Operand]) {
        let op = match self.cx.inlines_runtime() {
            true => Op::Call(DISPATCHER),
            false => Op::Service(Service::Invoke.into()),
        };
        self.emit(path, op, callee, 0);
    }

    /// Makes a call that finds all values on the real stacks.
    fn on_stacks(
        &mut self,
        path: &mut Path,
        site: &Site,
        call: impl FnOnce(&mut Self, &mut Path),
    ) -> Attempt {
        self.hold_aux(path, site.kept_aux, site.word)?;
        let kept = path.aux[path.aux.len() - site.kept_aux..].to_vec();
        self.flush(path);
        call(self, path);
        self.hold_aux_again(path, kept, &site.after);
        path.unsettled = true;
        Ok(())
    }
}
