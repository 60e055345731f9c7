//! `while`, `times` and `raw`. A loop keeps its values in registers unless it needs the real stacks.

use super::classes::{Item, Tagging};
use super::exits::Resume;
use super::stacks::{MAX_HELD, Scope, ScopeKind};
use super::{Attempt, Builder, Path};
use crate::ir::{Binary, Condition, Edge, End, Op, Operand, Trap};
use crate::summary::{Obstacle, Stop};
use crate::tree::{Node, Site, code_classes, code_operands};
use froth_runtime::error::Reason;
use froth_runtime::native::Which;
use froth_runtime::primitive::Primitive;
use froth_runtime::value::{Class, Tag};
use rustc_hash::FxHashMap;
use smallvec::SmallVec;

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
    /// What it was entered with.
    first: Vec<Operand>,
}

impl Head<'_> {
    /// The parameters that a turn which ends at `end` leaves as they were, and what they hold.
    fn invariants(&self, end: &Path) -> Invariants {
        let turn = self.path.items().zip(end.items()).zip(&self.first);
        turn.filter(|((then, now), _)| then.bits == now.bits)
            .map(|((then, _), &first)| (then.bits, first))
            .collect()
    }

    /// What has merely been carried round keeps its name, and all that is known of it.
    fn leave(&self, mut path: Path, invariants: &Invariants) -> Path {
        path.items_mut()
            .for_each(|item| item.bits = *invariants.get(&item.bits).unwrap_or(&item.bits));
        Path { unsettled: path.unsettled || self.top.is_some(), ..path }
    }
}

type Invariants = FxHashMap<Operand, Operand>;

impl Builder<'_> {
    pub(super) fn while_loop(
        &mut self,
        mut path: Path,
        [condition, body]: &[Vec<Node>; 2],
        site: &Site,
        onward: &mut Vec<Path>,
    ) -> Attempt {
        self.prepare(&mut path, site)?;
        let Some(path) = path.alive() else { return Ok(()) };
        let (head, _) = self.enter(path, site, Primitive::While, None)?;
        let tested = self.sequence(condition, vec![head.path.clone()])?;
        let tested =
            self.check_depth(tested, &head, head.path.data.len() + 1, Reason::LoopCondition)?;
        let [again, done] = self.split_on_flag(tested, Primitive::While)?;
        let ends = self.sequence(body, again)?;
        let mut invariants = Invariants::default();
        if let Some(mut end) = self.end_of_body(ends, &head)? {
            let edge = self.edge_to_head(&mut end, &head)?;
            invariants = head.invariants(&end);
            self.end(&mut end, End::Jump(edge));
        }
        self.scopes.pop();
        onward.extend(done.into_iter().map(|path| head.leave(path, &invariants)));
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
        let count = path.data[path.data.len() - LOOP_OPERANDS];
        self.require_class(&mut path, count, Class::Number, word.slot())?;
        let entering = self.fork(&mut path, Condition::Greater, count.bits, Operand::ZERO);
        if let Some(entering) = entering {
            let (head, runs) = self.enter(entering, site, word, Some(count.bits))?;
            let ends = self.sequence(body, vec![head.path.clone()])?;
            if let Some((mut end, runs)) = self.end_of_body(ends, &head)?.zip(runs) {
                let left =
                    self.compute(&end, Op::Binary(Binary::Subtract), &[runs, Operand::Const(1)]);
                let mut invariants = Invariants::default();
                if let Some(mut again) =
                    self.fork(&mut end, Condition::NotEqual, left, Operand::ZERO)
                {
                    let mut edge = self.edge_to_head(&mut again, &head)?;
                    invariants = head.invariants(&again);
                    edge.args.push(left);
                    self.end(&mut again, End::Jump(edge));
                }
                onward.extend(end.alive().map(|path| head.leave(path, &invariants)));
            }
            self.scopes.pop();
        }
        path.data.truncate(path.data.len() - LOOP_OPERANDS);
        onward.extend(path.alive());
        Ok(())
    }

    pub(super) fn loop_operand(&self, path: &mut Path, depth: usize) {
        if let Some(Scope { kind: ScopeKind::Loop { operands, .. }, .. }) = self.scopes.last() {
            path.data.push(operands[depth]);
        }
    }

    /// Goes on along one path with a true flag, and along a cold one with a false flag.
    pub(super) fn suits(
        &mut self,
        mut path: Path,
        word: Primitive,
        onward: &mut Vec<Path>,
    ) -> Attempt {
        self.hold(&mut path, code_operands(word), word.slot())?;
        let (layout, mut unsuited) = (self.cx.program.layout, Vec::new());
        let in_ram = Operand::Const(layout.ram_end.since(layout.ram));
        for depth in 0..code_operands(word) {
            let code = path.data[path.data.len() - 1 - depth];
            let class = self.class_operand(&path, code);
            let mut suited = Vec::new();
            for &wanted in code_classes(word) {
                let wanted = Operand::Const(wanted as usize);
                suited.extend(self.fork(&mut path, Condition::Equal, class, wanted));
            }
            self.mark_cold(&path);
            unsuited.extend(path.clone().alive());
            path.block = super::DEAD;
            path = self.merge_all(suited)?.unwrap_or(path);
            let offset =
                self.binary(&path, Binary::Subtract, code.bits, Operand::Const(layout.ram.0));
            unsuited.extend(self.fork_cold(&mut path, Condition::Below, offset, in_ram));
        }
        for (path, flag) in [(path.alive(), 1), (self.merge_all(unsuited)?, 0)] {
            onward.extend(path.map(|mut path| {
                path.data.push(Item::number(Operand::Const(flag)));
                path
            }));
        }
        Ok(())
    }

    pub(super) fn raw(
        &mut self,
        mut path: Path,
        body: &[Node],
        [inputs, outputs]: [usize; 2],
        site: &Site,
        onward: &mut Vec<Path>,
    ) -> Attempt {
        const OPERANDS: usize = 3;
        let (word, in_memory) = (Primitive::Raw, self.scope_facts(site.id).in_memory);
        if in_memory {
            self.claim_stacks(Obstacle::VaryingDepth)?;
        }
        self.hold(&mut path, OPERANDS + inputs, word.slot())?;
        // The callee stays, as the first value of the scope.
        self.hold_for_scope(&mut path, OPERANDS - 1, site)?;
        path.data.truncate(path.data.len() - (OPERANDS - 1));
        let Some(mut path) = path.alive() else { return Ok(()) };
        let (held, was_unsettled) = (path.data.len(), std::mem::take(&mut path.unsettled));
        let expected = held - 1 - inputs + outputs;
        let top = in_memory.then(|| self.top_plus(&path, expected as isize));
        self.open_scope(
            site,
            held,
            expected,
            ScopeKind::Loop { top, runs: None, operands: SmallVec::new() },
        );
        let ends = self.sequence(body, vec![path.clone()])?;
        let head = Head { site, word, path, top, first: Vec::new() };
        let ends = self.check_depth(ends, &head, expected, Reason::RawEffect)?;
        self.scopes.pop();
        onward.extend(
            ends.into_iter().map(|end| Path { unsettled: end.unsettled || was_unsettled, ..end }),
        );
        Ok(())
    }

    /// What needs a side exit comes first, while the loop's operands are still on the stack.
    fn prepare(&mut self, path: &mut Path, site: &Site) -> Attempt {
        let facts = self.scope_facts(site.id).clone();
        if facts.in_memory {
            self.claim_stacks(Obstacle::AuxiliaryStack)?;
            self.spill(path, Which::Data, path.data.len().min(LOOP_OPERANDS + MAX_HELD));
            return self.hold_for_scope(path, LOOP_OPERANDS, site);
        }
        self.hold_for_scope(path, LOOP_OPERANDS, site)?;
        let carried = path.data.len() - LOOP_OPERANDS;
        for &place in facts.numbers.difference(&facts.mixed) {
            if let Place::Data(depth) = place
                && let Some(index) = carried.checked_sub(depth + 1)
                && let Tagging::Dynamic(tag) = path.data[index].tag
            {
                let tags = [tag.into(), Operand::Const(Tag::NUMBER.0)];
                self.exit_if(path, Condition::NotEqual, tags, Resume::at(site));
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
        let operands = path.data.drain(path.data.len() - LOOP_OPERANDS..).rev().collect();
        let facts = self.scope_facts(site.id).clone();
        let top = facts.in_memory.then(|| {
            if facts.spills_aux {
                self.spill(&mut path, Which::Aux, 0);
            }
            path.unsettled = false;
            self.top_plus(&path, path.data.len() as isize)
        });
        let block = self.function.new_block();
        let (mut head, mut edge) = (Path { block, ..path.clone() }, Edge::to(block));
        for (place, item) in places(&path).zip(head.items_mut()) {
            edge.args.push(item.bits);
            item.bits = self.function.add_param(block).into();
            let is_mixed = facts.mixed.contains(&place) || self.facts.is_hopeless;
            if is_mixed || self.tag_of(item.tag).is_none() {
                let (first, tag) = (item.tag, self.function.add_param(block));
                edge.args.push(self.tag_operand(first));
                item.tag = Tagging::Dynamic(tag);
                self.note_choice(item.tag, [first].into_iter());
            }
        }
        edge.args.extend(count);
        let runs = count.map(|_| self.function.add_param(block).into());
        self.end(&mut path, End::Jump(edge));
        let kind = ScopeKind::Loop { top, runs, operands };
        self.open_scope(site, head.data.len(), head.data.len(), kind);
        let first = path.items().map(|item| item.bits).collect();
        Ok((Head { site, word, path: head, top, first }, runs))
    }

    /// Keeps the paths on which the stack is as deep as holding `count` values would make it. The
    /// others throw.
    fn check_depth(
        &mut self,
        paths: Vec<Path>,
        head: &Head,
        count: usize,
        reason: Reason,
    ) -> Attempt<Vec<Path>> {
        let trap = Trap::because(reason, head.word.slot());
        let check = |mut path: Path| {
            match head.top.filter(|_| path.unsettled) {
                Some(top) => {
                    let expected = self.scopes.last().map_or(0, |scope| scope.expected);
                    let extra = (path.data.len() + expected) as isize - count as isize;
                    let now = self.top_plus(&path, extra);
                    self.trap_if(&mut path, Condition::NotEqual, now, top, trap);
                }
                None if path.data.len() != count => self.trap(&mut path, trap),
                None => {}
            }
            path.alive()
        };
        Ok(paths.into_iter().filter_map(check).collect())
    }

    fn end_of_body(&mut self, ends: Vec<Path>, head: &Head) -> Attempt<Option<Path>> {
        let ends = self.merge_alike(ends)?;
        let held = head.path.data.len();
        let mut ends = self.check_depth(ends, head, held, Reason::LoopBody)?;
        // The ways that have used the real stack catch up with those that have not.
        for end in ends.iter_mut().filter(|_| head.top.is_some()) {
            self.hold(end, held, head.word.slot())?;
        }
        self.merge_all(ends)
    }

    fn edge_to_head(&mut self, end: &mut Path, head: &Head) -> Attempt<Edge> {
        if head.top.is_some() {
            let held = head.path.data.len();
            self.hold(end, held, head.word.slot())?;
            self.spill(end, Which::Data, held);
            if self.scope_facts(head.site.id).spills_aux {
                self.spill(end, Which::Aux, 0);
            }
        }
        if end.shape() != head.path.shape() {
            self.scope_facts(head.site.id).spills_aux = true;
            self.claim_stacks(Obstacle::AuxiliaryStack)?;
            return Err(Stop::Retry);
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
        let can_exit =
            self.facts.obstacle.is_some() && head.top.is_none() && self.cx.traits.guesses_classes;
        let is_number = self.tag_of(next.tag) == Some(Tag::NUMBER);
        let is_news = can_exit && is_number && self.scope_facts(head.site.id).numbers.insert(place);
        if is_news { Err(Stop::Retry) } else { Ok(()) }
    }
}
