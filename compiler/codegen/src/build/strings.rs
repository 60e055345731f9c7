//! The string words that take less time to do than to call.

use super::classes::Item;
use super::{Builder, Path};
use crate::ir::{Binary, Condition, Edge, End, Op, Operand, Place, Region, Request};
use froth_runtime::board::Access;
use froth_runtime::object::HEADER_CELLS;
use froth_runtime::primitive::Primitive;
use froth_runtime::value::{Addr, Class};
use frothc_evaluate::program::Contents;

/// Longer strings are made by the runtime.
const SHORT: usize = 64;

/// Bytes to be copied.
struct Span {
    region: Region,
    start: Operand,
    length: Operand,
    /// Longer ones are left to the runtime.
    most: usize,
}

impl Builder<'_> {
    pub(super) fn concatenate(&mut self, path: &mut Path, a: Item, b: Item) -> Operand {
        let spans = [a, b].map(|string| Span {
            region: Region::Fixed,
            start: string.bits,
            length: self.length(path, string),
            most: SHORT,
        });
        self.string_of(path, &spans, Primitive::Concatenate, [a.bits, b.bits])
    }

    pub(super) fn pack_string(
        &mut self,
        path: &mut Path,
        start: Operand,
        length: Operand,
    ) -> Operand {
        let span = self.raw_span(start, length);
        self.string_of(path, &[span], Primitive::StringPack, [start, length])
    }

    /// A new string of `spans`. Where that takes more than the usual, the runtime runs `word`.
    fn string_of(
        &mut self,
        path: &mut Path,
        spans: &[Span],
        word: Primitive,
        args: [Operand; 2],
    ) -> Operand {
        let mut declined = Vec::new();
        let string = self.new_string(path, spans, &mut declined);
        let Some(mut declined) = self.meet(declined) else { return string };
        let made = self.compute(&declined, Op::Service(Request::Leaf(word)), &args);
        let done = self.join([path.block, declined.block]);
        for (way, string) in [(&mut *path, string), (&mut declined, made)] {
            self.end(way, End::Jump(Edge { to: done, args: [string][..].into() }));
        }
        path.block = done;
        self.function.add_param(done).into()
    }

    /// A load from anywhere has to wait for every store, but one from a known buffer does not.
    fn raw_span(&self, start: Operand, length: Operand) -> Span {
        let (region, most) =
            match start.constant().and_then(|at| self.cx.program.contents(Addr(at))) {
                Some(Contents::Buffer(bytes)) => (Region::Elements, bytes.len().min(SHORT)),
                _ => (Region::Device, SHORT),
            };
        Span { region, start, length, most }
    }

    /// One path for several that hold the same values.
    fn meet(&mut self, ways: Vec<Path>) -> Option<Path> {
        ways.into_iter().reduce(|mut all, way| {
            self.rejoin(&mut all, Some(way));
            all
        })
    }

    fn new_string(&mut self, path: &mut Path, spans: &[Span], declined: &mut Vec<Path>) -> Operand {
        use Operand::Const;
        let (layout, width) = (self.cx.program.layout, self.function.width);
        let (cell, header_bytes) = (layout.cell(), HEADER_CELLS * layout.cell());
        let mut length = Operand::ZERO;
        for span in spans {
            declined.extend(self.fork_cold(path, Condition::Above, span.length, Const(span.most)));
            length = self.binary(path, Binary::Add, length, span.length);
            if span.region == Region::Device {
                // Only the machine's own memory needs no guard against faults.
                let offset = self.binary(path, Binary::Subtract, span.start, Const(layout.ram.0));
                let last = Const(layout.ram_end.since(layout.ram) - SHORT);
                declined.extend(self.fork_cold(path, Condition::Above, offset, last));
            }
        }
        let size = self.binary(path, Binary::Add, length, Const(header_bytes + cell - 1));
        let size = self.binary(path, Binary::And, size, Const(width.wrap(!(cell - 1))));
        let room = self.ask_for_room(path, size);
        declined.extend(self.fork_cold(path, Condition::Above, room.top, room.end));
        // The padding goes first: an empty string has none, and its length lies there.
        let last_cell = Place::cell(Region::Machine, width.wrap(cell.wrapping_neg()));
        self.access(path, last_cell, room.top, Some(Operand::ZERO));
        let string = self.allocate(path, &room, Class::String, length);
        spans.iter().fold(string, |to, span| {
            self.copy_bytes(path, to, span);
            self.binary(path, Binary::Add, to, span.length)
        });
        self.seal(path, string)
    }

    /// From the last to the first, so that one register is both index and count.
    fn copy_bytes(&mut self, path: &mut Path, to: Operand, span: &Span) {
        let Some(mut before) = self.fork(path, Condition::NotEqual, span.length, Operand::ZERO)
        else {
            return;
        };
        let head = self.join([before.block]);
        let with = |left| Edge { to: head, args: [left][..].into() };
        self.end(&mut before, End::Jump(with(span.length)));
        let mut turn = Path { block: head, ..before };
        let left = self.function.add_param(head).into();
        let index = self.binary(&turn, Binary::Subtract, left, Operand::Const(1));
        let [from, to] =
            [span.start, to].map(|start| self.binary(&turn, Binary::Add, start, index));
        let byte_in = |region| Place { region, access: Access::Byte, offset: 0 };
        let byte = self.access(&turn, byte_in(span.region), from, None);
        self.access(&turn, byte_in(Region::Machine), to, Some(byte));
        if let Some(mut again) = self.fork(&mut turn, Condition::NotEqual, index, Operand::ZERO) {
            self.end(&mut again, End::Jump(with(index)));
        }
        self.rejoin(path, Some(turn));
    }

    /// `s.=`, a cell at a time: a string is padded with zeros.
    pub(super) fn same_bytes(&mut self, path: &mut Path, a: Item, b: Item) -> Operand {
        if path.is_dead() {
            return Operand::ZERO;
        }
        let width = self.function.width;
        let [length, other_length] = [a, b].map(|string| self.length(path, string));
        let [head, body, next, done] = [(); 4].map(|()| self.join([path.block]));
        let [offset, flag] =
            [head, done].map(|block| Operand::from(self.function.add_param(block)));
        let with = |to, cell| Edge { to, args: [cell][..].into() };
        let [same, differ] =
            [true, false].map(|is_same| with(done, Operand::Const(width.flag(is_same))));
        let cells = [a, b].map(|string| {
            let address =
                self.function.compute(body, Op::Binary(Binary::Add), &[string.bits, offset]);
            self.function.compute(body, Op::Load(Place::cell(Region::Fixed, 0)), &[address])
        });
        let onward = self.function.compute(
            next,
            Op::Binary(Binary::Add),
            &[offset, Operand::Const(width.bytes())],
        );
        self.end(
            path,
            End::Branch(
                Condition::Equal,
                [length, other_length],
                [with(head, Operand::ZERO), differ.clone()],
            ),
        );
        let blocks = &mut self.function.blocks;
        blocks[head].end = End::Branch(Condition::Below, [offset, length], [Edge::to(body), same]);
        blocks[body].end = End::Branch(Condition::Equal, cells, [Edge::to(next), differ]);
        blocks[next].end = End::Jump(with(head, onward));
        path.block = done;
        flag
    }
}
