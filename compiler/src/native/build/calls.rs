//! Calls to other native code and to the interpreter.

use super::classes::Item;
use super::{Attempt, Builder, DEAD, Path};
use crate::native::ir::{Condition, Edge, End, Link, Op, Operand, Operands};
use crate::native::summary::{Convention, Effect, Obstacle, Stop, Summary, Treatment};
use crate::native::tree::{Frames, Site};
use froth_runtime::native::Service;
use froth_runtime::primitive::Primitive;
use froth_runtime::value::{Addr, Class, Tag};

impl Builder<'_> {
    pub(super) fn call(&mut self, path: &mut Path, quote: Addr, site: &Site) -> Attempt {
        let callee = &self.cx.summaries[&quote];
        let Convention::Registers(effect) = &callee.convention else {
            return Err(Stop::interpret(site.id));
        };
        self.hold_or_exit(path, effect.inputs.len(), site)?;
        self.check_arguments(path, quote, callee, effect, site)?;
        let kept = path.data.len() - effect.inputs.len();
        let args: Operands = path.data.drain(kept..).map(|item| item.bits).collect();

        if callee.recursive && site.after.is_empty() && self.facts.obstacle.is_none() {
            let nothing_left = path.shape() == [0, 0];
            if nothing_left && quote == self.quote && args.len() == self.facts.inputs.len() {
                self.end(path, End::Jump(Edge { to: self.start, args }));
                return Ok(());
            }
            if nothing_left && quote != self.quote {
                effect.outputs.clone().map_or(Ok(()), |tags| self.returns(tags))?;
                self.end(path, End::TailCall(callee.function, args));
                return Ok(());
            }
            self.grows = true;
        }
        let tags = effect.outputs.as_deref().unwrap_or_default();
        let results = self.emit(path, Op::Call(callee.function), &args, tags.len());
        path.data.extend(results.into_iter().zip(tags).map(|(bits, &tag)| Item::tagged(bits, tag)));
        if effect.outputs.is_none() {
            self.end(path, End::Unreachable);
        }
        Ok(())
    }

    fn check_arguments(
        &mut self,
        path: &mut Path,
        quote: Addr,
        callee: &Summary,
        effect: &Effect,
        site: &Site,
    ) -> Attempt {
        for (depth, &declared) in effect.inputs.iter().enumerate() {
            // The facts about this quotation are newer than its summary.
            let own = self.facts.inputs.get(depth).filter(|_| quote == self.quote);
            let wanted = own.map_or(declared, |&tag| tag);
            let tagging = path.data[path.data.len() - 1 - depth].tag;
            wanted.map_or(Ok(()), |tag| self.suggest(tagging, tag))?;
            let wanted = Operand::Const(wanted.unwrap_or(Tag::NUMBER).0);
            let found = self.tag_operand(tagging);
            let can_inline = !callee.recursive && !self.facts.treatments.contains_key(&site.id);
            match found {
                _ if found == wanted => {}
                Operand::Var(_) if self.facts.obstacle.is_some() || !can_inline => {
                    self.exit_if(path, Condition::NotEqual, found, wanted, site)?;
                }
                _ if can_inline => return Err(Stop::Treat(site.id, Treatment::Inline)),
                _ => return Err(Stop::interpret(site.id)),
            }
        }
        Ok(())
    }

    /// The token may redefine anything, so afterwards this code asks whether it is still on.
    pub(super) fn interpret(&mut self, path: &mut Path, site: &Site) -> Attempt {
        let obstacle = Obstacle::Interprets(site.word);
        self.claim_stacks(obstacle)?;
        if let Some(frames) = site.before.as_ref().filter(|_| site.after.is_empty()) {
            // Leaving first makes it a true tail call.
            let leaving = std::mem::replace(path, Path::empty(DEAD));
            return self.exit(leaving, frames, obstacle);
        }
        self.flush(path);
        let unit = self.compute(path, Op::Linked(Link::Unit), &[]);
        let is_off =
            self.service(path, Service::Invoke, &[Operand::Const(site.word.index()), unit]);
        self.exit_if_off(path, is_off, &site.after)?;
        self.hold_again(path, &site.after)
    }

    pub(super) fn wait(&mut self, path: &mut Path, word: Primitive) -> Attempt {
        let signature = word.signature();
        let operand = self.pop(path, signature.operands().len(), word.slot())?.pop();
        operand
            .map_or(Ok(()), |item| self.require_class(path, item, Class::Number, word.slot()))?;
        let args = [operand.map_or(Operand::ZERO, |item| item.bits), Operand::Const(word as usize)];
        let result = self.service(path, Service::Wait, &args);
        path.data.extend((signature.results() == Some(1)).then_some(Item::number(result)));
        Ok(())
    }

    pub(super) fn safe_point(&mut self, path: &mut Path, frames: &Frames) -> Attempt {
        let wanted = self.compute(path, Op::Poll, &[]);
        let Some(mut attending) = self.fork(path, Condition::NotEqual, wanted, Operand::ZERO)
        else {
            return Ok(());
        };
        self.function.blocks[attending.block].cold = true;
        let unit = self.compute(&attending, Op::Linked(Link::Unit), &[]);
        let is_off = self.service(&attending, Service::Attend, &[unit]);
        self.exit_if_off(&mut attending, is_off, frames)?;
        self.function.blocks[attending.block].cold = true;
        self.rejoin(path, Some(attending));
        Ok(())
    }

    fn exit_if_off(&mut self, path: &mut Path, is_off: Operand, frames: &Frames) -> Attempt {
        match self.fork(path, Condition::NotEqual, is_off, Operand::ZERO) {
            Some(leaving) => self.exit(leaving, frames, Obstacle::SafePoint),
            None => Ok(()),
        }
    }
}
