//! The base layer: what the compiler freezes into flash, and how a machine starts from it.

use crate::board::Board;
use crate::slot::{BASE_RECORD_CELLS, Flags};
use crate::value::Addr;
use crate::vm::Vm;

/// The first cell of a base layer. It changes whenever the layout of one does.
pub const MAGIC: usize = 0xF702;

/// The cells that a base layer begins with, in order.
#[derive(Clone, Copy)]
pub enum Header {
    Magic,
    /// Not zero for FROTH-Region-Strict.
    RegionStrict,
    /// The bounds of the objects in flash, which lie back to back.
    Objects,
    ObjectsEnd,
    /// The slot records, and their number.
    Slots,
    SlotCount,
    /// The next kind that `kind` makes.
    NextKind,
    /// The epoch of the effects that its quotations hold.
    Epoch,
    /// A quotation of quotations: the top-level expressions that need the device.
    BootScript,
    /// The descriptors of native code, and their number.
    Units,
    UnitCount,
    /// The bounds of native code.
    Code,
    CodeEnd,
    /// A RAM address: one byte for each unit, not zero while it is switched off.
    UnitFlags,
    /// The table of [`RamObject`]s, and their number.
    RamObjects,
    RamObjectCount,
    /// A RAM address: where the objects of the base layer end.
    Heap,
    /// Tells this firmware from any other, for a host that wants to patch it.
    BuildId,
}

pub const HEADER_CELLS: usize = Header::BuildId as usize + 1;

/// The cells that describe a buffer or array of the base layer, which lives in RAM.
#[derive(Clone, Copy)]
pub enum RamObject {
    /// Where its header goes.
    Destination,
    /// Its size with the header, in bytes.
    Size,
    /// Its header and first contents in flash. The bytes left out at the end are zero.
    Source,
    SourceSize,
}

pub const RAM_OBJECT_CELLS: usize = 4;

impl<B: Board> Vm<B> {
    /// Starts a machine from the base layer at `image`, if there is one.
    pub fn boot(board: B, image: Addr) -> Option<Self> {
        let mut vm = Self::blank(board);
        (vm.board.load(image) == MAGIC).then(|| {
            vm.start_from(image);
            vm
        })
    }

    /// As [`boot`](Self::boot), in place, for a machine that is still blank.
    pub fn start_from(&mut self, image: Addr) {
        self.state.image = image;
        self.board.store(B::LAYOUT.attention(), 0);
        self.load_base();
    }

    /// A cell of the header. A machine with no base layer reads zeros.
    pub fn header(&self, field: Header) -> usize {
        // Only the compiler has such a machine.
        if cfg!(not(target_os = "none")) && self.state.image == Addr::NULL {
            return 0;
        }
        self.board.load(self.state.image + field as usize * Self::CELL)
    }

    /// Forgets everything but the base layer. Nothing may be running.
    pub fn reset_to_base(&mut self) {
        self.state = self.state.restarted(&B::LAYOUT);
        self.board.store(B::LAYOUT.attention(), 0);
        self.load_base();
    }

    /// Gives the slots and the heap their first state, and leaves the stacks alone.
    pub(crate) fn load_base(&mut self) {
        let slot_count = self.header(Header::SlotCount);
        self.state.slot_count = slot_count;
        self.state.slot_capacity = B::LAYOUT.slot_capacity(slot_count);
        self.state.heap_start = Addr(self.header(Header::Heap));
        self.state.heap_top = self.state.heap_start;
        self.state.heap_end = B::LAYOUT.ram_end;
        self.state.newest_record = Addr::NULL;
        if Self::PATCHES {
            self.state.arena = Addr::NULL;
        }
        self.state.epoch = self.header(Header::Epoch);
        self.state.region_strict = self.header(Header::RegionStrict) != 0;

        let mut record = Addr(self.header(Header::Slots));
        for slot in self.slots() {
            self.set_record(slot, record);
            record = record + BASE_RECORD_CELLS * Self::CELL;
            // Native code knows where these records go. The compiler made sure that they fit.
            if self.has_flag(slot, Flags::VARIABLE) {
                let _ = self.own_record(slot);
            }
        }
        self.load_base_contents();
    }

    /// Does the rest of that, once the slot records are as they were built.
    pub(crate) fn load_base_contents(&mut self) {
        self.state.next_kind.0 = self.header(Header::NextKind) as u8;
        for index in 0..self.header(Header::RamObjectCount) {
            let field = |field| self.ram_object(index, field);
            let (destination, size) = (Addr(field(RamObject::Destination)), field(RamObject::Size));
            let (source, stored) = (Addr(field(RamObject::Source)), field(RamObject::SourceSize));
            for offset in 0..size {
                let byte = if offset < stored { self.byte(source, offset) } else { 0 };
                self.board.store_byte(destination + offset, byte);
            }
        }
        self.revalidate_native();
        self.refresh_fast_path();
    }

    pub fn ram_object(&self, index: usize, field: RamObject) -> usize {
        let cell = index * RAM_OBJECT_CELLS + field as usize;
        self.board.load(Addr(self.header(Header::RamObjects)) + cell * Self::CELL)
    }
}
