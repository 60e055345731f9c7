//! Safe points, and the side exits by which the interpreter takes over from running code.
//!
//! [`Step`] describes the table of an exit, and how each caller leaves in its turn.

use super::classes::Item;
use super::stacks::{Scope, ScopeKind};
use super::{Builder, Path};
use crate::Loop;
use crate::ir::{Binary, Condition, End, Link, Op, Operand, Operands, Place, Region};
use crate::tree::{Frame, Frames, Site};
use froth_runtime::board::Access;
use froth_runtime::control::Marker;
use froth_runtime::layout::ARGUMENT_CELLS;
use froth_runtime::native::{Register, Service, Step};
use froth_runtime::value::{SlotId, Tag, Value};

/// How the interpreter goes on.
#[derive(Clone, Copy)]
pub struct Resume<'a> {
    frames: &'a Frames,
    first: First,
    /// The word that is being called.
    word: Option<SlotId>,
}

#[derive(Clone, Copy)]
enum First {
    Nothing,
    Call(Value),
    CallTop,
    /// This many values on top are the results of a call, unless the callee has left as well.
    Results(usize),
}

impl<'a> Resume<'a> {
    pub fn with(frames: &'a Frames) -> Self {
        Self { frames, first: First::Nothing, word: None }
    }

    /// By making the call, whose operands are still on the stack.
    pub fn at(site: &'a Site) -> Self {
        Self { frames: &site.after, first: First::Call(site.callee), word: Some(site.word) }
    }

    pub fn calling_top(site: &'a Site) -> Self {
        Self { frames: &site.after, first: First::CallTop, word: Some(site.word) }
    }

    pub fn returning(results: usize, site: &'a Site) -> Self {
        Self { frames: &site.after, first: First::Results(results), word: Some(site.word) }
    }
}

/// A table, and the cells that it leaves to be noted at run time.
#[derive(Default)]
struct Note {
    table: Vec<usize>,
    cells: Vec<Operand>,
}

impl Note {
    fn add(&mut self, step: Step, operands: &[Operand]) {
        let noted =
            operands.iter().rfold(0, |mask, it| mask << 1 | usize::from(it.var().is_some()));
        self.table.push(step as usize | noted << 8);
        self.table.extend(operands.iter().filter_map(|it| it.constant()));
        self.cells.extend(operands.iter().filter(|it| it.var().is_some()));
    }
}

impl Builder<'_> {
    /// Lets events and patches in, if any are waiting.
    pub(super) fn safe_point(&mut self, path: &mut Path, resume: Resume) {
        if !self.cx.traits.safe_points || self.has_just_attended(path) {
            return;
        }
        let wanted = self.compute(path, Op::Poll, &[]);
        let Some(mut attending) = self.fork_cold(path, Condition::NotEqual, wanted, Operand::ZERO)
        else {
            return;
        };
        // A callee that has left gave no results, and the runtime then looks at none.
        let held = self.held_while_waiting(&attending);
        self.emit(&attending, Op::Service(Service::Attend.into()), &[held], 0);
        self.exit_after_handlers(&mut attending, resume);
        self.mark_cold(&attending);
        self.rejoin(path, Some(attending));
        self.remarks.attended.insert(path.block);
    }

    /// Whether only a little arithmetic has been done since the last safe point.
    fn has_just_attended(&self, path: &Path) -> bool {
        const LITTLE: usize = 8;
        let since = &self.function.blocks[path.block].insts;
        self.remarks.attended.contains(&path.block)
            && since.len() <= LITTLE
            && since.iter().all(|inst| inst.op.is_pure())
    }

    /// A handler that is interpreted may have switched this unit off.
    pub(super) fn exit_after_handlers(&mut self, path: &mut Path, resume: Resume) {
        if !self.cx.traits.native_events {
            self.exit_if_told(path, resume);
        }
    }

    /// Leaves if this unit has been switched off, or if a callee has left.
    pub(super) fn exit_if_told(&mut self, path: &mut Path, resume: Resume) {
        let flag = self.compute(path, Op::Linked(Link::Unit), &[]);
        let byte = Place { region: Region::Machine, access: Access::Byte, offset: 0 };
        let flag = self.compute(path, Op::Load(byte), &[flag]);
        self.exit_if(path, Condition::NotEqual, [flag, Operand::ZERO], resume);
    }

    pub(super) fn exit_if(
        &mut self,
        path: &mut Path,
        when: Condition,
        [a, b]: [Operand; 2],
        resume: Resume,
    ) {
        if let Some(mut leaving) = self.fork(path, when, a, b) {
            self.exit(&mut leaving, resume);
        }
    }

    /// Notes all that the path holds, and returns.
    pub(super) fn exit(&mut self, path: &mut Path, Resume { frames, first, word }: Resume) {
        if path.is_dead() {
            return;
        }
        (self.exits, self.first_exit) = (true, self.first_exit.or(word));
        self.mark_cold(path);
        let mut note = Note::default();
        self.note_frames(path, frames, &mut note);
        let (kept, callee) = match first {
            First::Nothing => (path.data.len(), None),
            First::Call(value) => (path.data.len(), Some(Item::of(value))),
            First::CallTop => (path.data.len() - 1, path.data.pop()),
            First::Results(count) => (path.data.len() - count, None),
        };
        self.note_items(&mut note, Step::Aux, &path.aux);
        self.note_items(&mut note, Step::Data, &path.data[..kept]);
        if kept < path.data.len() {
            note.add(Step::Returned, &[]);
            self.note_items(&mut note, Step::Data, &path.data[kept..]);
        }
        self.note_items(&mut note, Step::Call, callee.as_slice());
        note.add(Step::End, &[]);

        let Note { table, cells } = note;
        let table = self.function.tables.push([cells.len()].into_iter().chain(table).collect());
        // The pile grows downwards, so the end of a long note goes first.
        for start in (0..cells.len().max(1)).step_by(ARGUMENT_CELLS).rev() {
            let part = &cells[start..cells.len().min(start + ARGUMENT_CELLS)];
            part.iter()
                .enumerate()
                .for_each(|(index, &cell)| self.store_argument(path, index, cell));
            let table = match start {
                0 => self.compute(path, Op::Linked(Link::Table(table)), &[]),
                _ => Operand::ZERO,
            };
            self.emit(
                path,
                Op::Service(Service::Exit.into()),
                &[table, Operand::Const(part.len())],
                0,
            );
        }
        let is_own = self.facts.obstacle.is_some() && self.guard_depth == 0;
        self.end(path, End::Return(if is_own { Self::done() } else { Operands::new() }));
    }

    fn note_items(&self, note: &mut Note, step: Step, items: &[Item]) {
        items.iter().for_each(|item| note.add(step, &[item.bits, self.tag_operand(item.tag)]));
    }

    /// In the body of a guarded `catch`, the frames up to its own are for the outer function.
    fn note_frames(&mut self, path: &Path, frames: &Frames, note: &mut Note) {
        let mut scope = 0;
        for frame in frames.outermost_first() {
            let is_own = scope >= self.guard_depth;
            match frame {
                Frame::Token(token) if is_own => note.add(Step::Return, &[Operand::Const(token.0)]),
                Frame::Waiting(marker, code) if is_own => {
                    self.loops.extend(code.filter(|_| self.function.width.bytes() == 4));
                    self.note_scope(path, scope, marker, code, note)
                }
                _ => {}
            }
            scope += usize::from(matches!(frame, Frame::Waiting(..)));
        }
    }

    fn note_scope(
        &mut self,
        path: &Path,
        index: usize,
        marker: Marker,
        code: Option<Loop>,
        note: &mut Note,
    ) {
        let (top, runs, operands) = match &self.scopes[index].kind {
            ScopeKind::Loop { top, runs, operands } => (*top, *runs, operands),
            &ScopeKind::Checkpoint([top, floor, aux_top, aux_floor]) => {
                let marker = Operand::Const(marker as usize);
                return note.add(Step::Frame, &[marker, top, floor, aux_top, aux_floor]);
            }
            ScopeKind::Catch { before, .. } => {
                self.note_items(note, Step::Data, &before.data);
                self.note_items(note, Step::Aux, &before.aux);
                return note.add(Step::Catch, &before.shape().map(Operand::Const));
            }
        };
        let [first, second] = match (code, marker, &operands[..]) {
            (Some(Loop(state)), ..) => state.map(Operand::Const),
            (_, Marker::Times, [body, _]) => [body.bits, self.tag_operand(body.tag)],
            (_, _, [body, test]) => [test.bits, body.bits],
            _ => [Operand::ZERO; 2],
        };
        let held = Operand::Const(self.scopes[index].expected * self.cx.program.layout.value());
        let still_to_start = runs.map_or(Operand::ZERO, |runs| {
            self.binary(path, Binary::Subtract, runs, Operand::Const(1))
        });
        let marker = Operand::Const(marker as usize);
        let step = if top.is_some() { Step::Frame } else { Step::RelativeFrame };
        note.add(step, &[marker, first, second, top.unwrap_or(held), still_to_start]);
    }

    /// The highest reference into the heap that this function holds, as a service is told it.
    pub(super) fn held_while_waiting(&mut self, path: &Path) -> Operand {
        match self.cx.tracks_references() {
            true => self.highest_reference(path),
            false => Operand::Const(self.function.width.flag(true)),
        }
    }

    fn highest_reference(&mut self, path: &Path) -> Operand {
        let restorable = self.scopes[self.guard_depth..].iter().filter_map(Scope::restores);
        let mut items: Vec<_> = path.items().chain(restorable.flat_map(Path::items)).collect();
        items.retain(|&item| self.may_be_in_heap(item));
        items.sort_by_key(|item| item.bits);
        items.dedup();
        let ram_end = Operand::Const(self.cx.program.layout.ram_end.0);
        items.into_iter().fold(Operand::ZERO, |highest, item| {
            let (tag, number) = (self.tag_operand(item.tag), Operand::Const(Tag::NUMBER.0));
            let bits = self.select(path, Condition::Equal, [tag, number, Operand::ZERO, item.bits]);
            // Flash may lie above the heap.
            let bits = self.select(path, Condition::Above, [bits, ram_end, Operand::ZERO, bits]);
            self.higher(path, highest, bits)
        })
    }

    fn higher(&mut self, path: &Path, a: Operand, b: Operand) -> Operand {
        if a == Operand::ZERO { b } else { self.select(path, Condition::Above, [a, b, a, b]) }
    }

    pub(super) fn may_be_in_heap(&self, item: Item) -> bool {
        item.bits.var().is_some() && self.tag_of(item.tag).is_none_or(|tag| tag.class().is_object())
    }

    /// Before a call that may let other code run, tells the runtime of the references that will
    /// outlast it. Gives what to put back afterwards. A `catch` does so even if it holds none,
    /// for the sake of callees that throw.
    pub(super) fn announce_references(&mut self, path: &Path, is_catch: bool) -> Option<Operand> {
        let highest = self.cx.tracks_references().then(|| self.highest_reference(path))?;
        let before =
            (is_catch || highest != Operand::ZERO).then(|| self.register(path, Register::Held))?;
        if highest != Operand::ZERO {
            let held = self.higher(path, before, highest);
            self.set_register(path, Register::Held, held);
        }
        Some(before)
    }

    pub(super) fn withdraw_references(&mut self, path: &Path, before: Option<Operand>) {
        before.into_iter().for_each(|before| self.set_register(path, Register::Held, before));
    }
}
