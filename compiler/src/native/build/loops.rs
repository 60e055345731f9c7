//! `while` and `times`. A loop keeps its values in registers unless it needs the real stacks.

use super::classes::{Item, Tagging};
use super::stacks::{MAX_HELD, Scope, ScopeKind};
use super::{Attempt, Builder, Path};
use crate::native::ir::{Binary, Condition, Edge, End, Op, Operand, Trap};
use crate::native::summary::{Obstacle, Stop};
use crate::native::tree::{Node, Site};
use froth_runtime::error::Reason;
use froth_runtime::primitive::Primitive;
use froth_runtime::value::{Class, Tag};

const LOOP_OPERANDS: usize = 2;

/// Where a loop carries a value, by depth from the top.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Place {
    Data(usize),
    Aux(usize),
}

fn places(path: &Path) -> impl Iterator<Item = Place> + use<> {
    (0..path.data.len()).rev().map(Place::Data).chain((0..path.aux.len()).rev().map(Place::Aux))
}

/// The start of each iteration.
struct Head<'a> {
    site: &'a Site,
    word: Primitive,
    path: Path,
    top: Option<Operand>,
}

impl Head<'_> {
    fn leave(&self, path: Path) -> Path {
        Path { unsettled: path.unsettled || self.top.is_some(), ..path }
    }
}

impl Builder<'_> {
    pub(super) fn while_loop(
        &mut self,
        mut path: Path,
        [condition, body]: &[Vec<Node>; 2],
        site: &Site,
        onward: &mut Vec<Path>,
    ) -> Attempt {
        self.prepare(&mut path, site)?;
        path.data.truncate(path.data.len() - LOOP_OPERANDS);
        let Some(path) = path.alive() else { return Ok(()) };
        let (head, _) = self.enter(path, site, Primitive::While, None)?;
        let tested = self.sequence(condition, vec![head.path.clone()])?;
        let tested = self.check_depth(tested, &head, 1, Reason::LoopCondition)?;
        let [again, done] = self.split_on_flag(tested, Primitive::While)?;
        let ends = self.sequence(body, again)?;
        if let Some(mut end) = self.end_of_body(ends, &head)? {
            let edge = self.edge_to_head(&mut end, &head)?;
            self.end(&mut end, End::Jump(edge));
        }
        self.scopes.pop();
        onward.extend(done.into_iter().map(|path| head.leave(path)));
        Ok(())
    }

    pub(super) fn times_loop(
        &mut self,
        mut path: Path,
        body: &[Node],
        site: &Site,
        onward: &mut Vec<Path>,
    ) -> Attempt {
        let word = Primitive::Times;
        self.prepare(&mut path, site)?;
        let count = self.pop(&mut path, LOOP_OPERANDS, word.slot())?[0];
        self.require_class(&mut path, count, Class::Number, word.slot())?;
        let entering = self.fork(&mut path, Condition::Greater, count.bits, Operand::ZERO);
        if let Some(entering) = entering {
            let (head, runs) = self.enter(entering, site, word, Some(count.bits))?;
            let ends = self.sequence(body, vec![head.path.clone()])?;
            if let Some((mut end, runs)) = self.end_of_body(ends, &head)?.zip(runs) {
                let left =
                    self.compute(&end, Op::Binary(Binary::Subtract), &[runs, Operand::Const(1)]);
                if let Some(mut again) =
                    self.fork(&mut end, Condition::NotEqual, left, Operand::ZERO)
                {
                    let mut edge = self.edge_to_head(&mut again, &head)?;
                    edge.args.push(left);
                    self.end(&mut again, End::Jump(edge));
                }
                onward.extend(end.alive().map(|path| head.leave(path)));
            }
            self.scopes.pop();
        }
        onward.extend(path.alive());
        Ok(())
    }

    /// What needs a side exit comes first, while the loop's operands are still on the stack.
    fn prepare(&mut self, path: &mut Path, site: &Site) -> Attempt {
        let facts = self.scope_facts(site.id).clone();
        if facts.in_memory {
            self.claim_stacks(Obstacle::AuxiliaryStack)?;
            self.spill_data(path, path.data.len().min(LOOP_OPERANDS + MAX_HELD));
            return self.hold_for_scope(path, LOOP_OPERANDS, site);
        }
        self.hold_for_scope(path, LOOP_OPERANDS, site)?;
        let carried = path.data.len() - LOOP_OPERANDS;
        for &place in facts.numbers.difference(&facts.mixed) {
            if let Place::Data(depth) = place
                && let Some(index) = carried.checked_sub(depth + 1)
                && let Tagging::Dynamic(tag) = path.data[index].tag
            {
                self.exit_if(
                    path,
                    Condition::NotEqual,
                    tag.into(),
                    Operand::Const(Tag::NUMBER.0),
                    site,
                )?;
                path.data[index].tag = Tagging::Known(Tag::NUMBER);
            }
        }
        Ok(())
    }

    /// Jumps to the head of a new loop. With a `count`, also gives its counter.
    fn enter<'a>(
        &mut self,
        mut path: Path,
        site: &'a Site,
        word: Primitive,
        count: Option<Operand>,
    ) -> Attempt<(Head<'a>, Option<Operand>)> {
        let facts = self.scope_facts(site.id).clone();
        let top = facts.in_memory.then(|| {
            self.spill_aux(&mut path);
            path.unsettled = false;
            self.top_plus(&path, path.data.len() as isize)
        });
        let block = self.function.new_block();
        let (mut head, mut edge) = (Path { block, ..path.clone() }, Edge::to(block));
        for (place, item) in places(&path).zip(head.items_mut()) {
            edge.args.push(item.bits);
            item.bits = self.function.add_param(block).into();
            if facts.mixed.contains(&place) || self.tag_of(item.tag).is_none() {
                edge.args.push(self.tag_operand(item.tag));
                item.tag = Tagging::Dynamic(self.function.add_param(block));
            }
        }
        edge.args.extend(count);
        let runs = count.map(|_| self.function.add_param(block).into());
        self.end(&mut path, End::Jump(edge));
        let kind = ScopeKind::Loop { top, runs };
        self.scopes.push(Scope { site: site.id, held: head.data.len(), kind });
        Ok((Head { site, word, path: head, top }, runs))
    }

    /// Keeps the paths on which the stack has `grown` as the loop demands. The others throw.
    fn check_depth(
        &mut self,
        paths: Vec<Path>,
        head: &Head,
        grown: usize,
        reason: Reason,
    ) -> Attempt<Vec<Path>> {
        let trap = Trap::because(reason, head.word.slot());
        let check = |mut path: Path| {
            match head.top.filter(|_| path.unsettled) {
                Some(top) => {
                    let now = self.top_plus(&path, path.data.len() as isize - grown as isize);
                    self.trap_if(&mut path, Condition::NotEqual, now, top, trap);
                }
                None if path.data.len() != head.path.data.len() + grown => {
                    self.trap(&mut path, trap)
                }
                None => {}
            }
            path.alive()
        };
        Ok(paths.into_iter().filter_map(check).collect())
    }

    fn end_of_body(&mut self, ends: Vec<Path>, head: &Head) -> Attempt<Option<Path>> {
        let ends = self.merge_alike(ends)?;
        let ends = self.check_depth(ends, head, 0, Reason::LoopBody)?;
        self.merge_all(ends)
    }

    fn edge_to_head(&mut self, end: &mut Path, head: &Head) -> Attempt<Edge> {
        if head.top.is_some() {
            let held = head.path.data.len();
            self.hold(end, held, head.word.slot())?;
            self.spill_data(end, held);
            self.spill_aux(end);
        } else if end.shape() != head.path.shape() {
            self.claim_stacks(Obstacle::AuxiliaryStack)?;
        }
        let mut edge = Edge::to(head.path.block);
        for (place, (first, next)) in places(end).zip(head.path.items().zip(end.items())) {
            edge.args.push(next.bits);
            if let Tagging::Dynamic(_) = first.tag {
                self.speculate_number(head, place, next)?;
                edge.args.push(self.tag_operand(next.tag));
            } else if self.unify(first.tag, next.tag)?.is_none() {
                self.scope_facts(head.site.id).mixed.insert(place);
                return Err(Stop::Retry);
            }
        }
        Ok(edge)
    }

    /// One check before the loop can spare it those on a value that it keeps a number.
    fn speculate_number(&mut self, head: &Head, place: Place, next: Item) -> Attempt {
        let can_exit = self.facts.obstacle.is_some()
            && head.top.is_none()
            && head.site.before.is_some()
            && self.scopes.iter().all(|scope| matches!(scope.kind, ScopeKind::Loop { .. }));
        let is_number = self.tag_of(next.tag) == Some(Tag::NUMBER);
        let is_news = can_exit && is_number && self.scope_facts(head.site.id).numbers.insert(place);
        if is_news { Err(Stop::Retry) } else { Ok(()) }
    }
}
