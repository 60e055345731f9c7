//! Objects that native code makes by itself, at the top of the heap.

use super::classes::Item;
use super::{Attempt, Builder, Path};
use crate::ir::{Binary, Condition, Op, Operand, Place, Region, Trap};
use froth_runtime::error::Error;
use froth_runtime::native::Register;
use froth_runtime::object::{HEADER_CELLS, QUOTE_FIELDS, Token};
use froth_runtime::primitive::Primitive;
use froth_runtime::value::{Class, Tag};

/// Heap that has been asked for, and not yet taken.
pub struct Room {
    pub header: Operand,
    pub top: Operand,
    /// There is room unless `top` lies above this.
    pub end: Operand,
}

impl Builder<'_> {
    pub(super) fn ask_for_room(&mut self, path: &Path, bytes: Operand) -> Room {
        let [header, end] =
            [Register::HeapTop, Register::HeapEnd].map(|it| self.register(path, it));
        Room { header, top: self.binary(path, Binary::Add, header, bytes), end }
    }

    /// Takes the room, writes the header, and gives the address of the payload.
    pub(super) fn allocate(
        &mut self,
        path: &Path,
        room: &Room,
        class: Class,
        length: Operand,
    ) -> Operand {
        self.set_register(path, Register::HeapTop, room.top);
        self.set_register(path, Register::Pinned, room.top);
        self.store_cells(path, room.header, [Operand::Const(class as usize), length]);
        let header_bytes = Operand::Const(HEADER_CELLS * self.function.width.bytes());
        self.binary(path, Binary::Add, room.header, header_bytes)
    }

    /// The reference to an object that has been filled. The optimiser must not know where it lies:
    /// what a reference leads to is taken never to change, but a region's memory is used again.
    pub(super) fn seal(&mut self, path: &Path, payload: Operand) -> Operand {
        self.compute(path, Op::Copy, &[payload])
    }

    fn store_cells(&mut self, path: &Path, at: Operand, cells: impl IntoIterator<Item = Operand>) {
        for (offset, cell) in (0..).step_by(self.function.width.bytes()).zip(cells) {
            self.access(path, Place::cell(Region::Machine, offset), at, Some(cell));
        }
    }

    /// `q.pack`, of a count that is known.
    pub(super) fn pack(&mut self, path: &mut Path, count: usize) -> Attempt {
        let word = Primitive::QuotePack.slot();
        let mut cells = vec![Operand::ZERO; QUOTE_FIELDS];
        for item in self.pop(path, count, word)? {
            cells.extend([item.bits, self.tag_operand(item.tag)]);
        }
        let end = Token::end(count);
        cells.extend([end.bits, end.tag.0].map(Operand::Const));

        let bytes = (HEADER_CELLS + cells.len()) * self.function.width.bytes();
        let room = self.ask_for_room(path, Operand::Const(bytes));
        self.trap_if(path, Condition::Above, room.top, room.end, Trap::new(Error::HEAP, word));
        let quote = self.allocate(path, &room, Class::Quote, Operand::Const(count));
        self.store_cells(path, quote, cells);
        let quote = self.seal(path, quote);
        path.data.push(Item::tagged(quote, Tag::of(Class::Quote)));
        Ok(())
    }
}
