//! The machine as a library of pieces, from which frothc links only what a program reaches.
//!
//! Such firmware has no stacks of values, no table of slots and no quotations to run. In place of
//! a base layer it has a [`Header`] and a few lists, which may lie anywhere in flash. Each piece
//! is [`Vm::answer`] for one request, so it does just what the whole machine would.

use crate::board::{Board, Pin};
use crate::error::{Detail, Error, Result};
use crate::native::Service;
use crate::primitive::{Family, MAX_OPERANDS, Primitive, Scheduling};
use crate::rom;
use crate::value::{Addr, Class, SlotId, Value};
use crate::vm::Vm;

/// Whether this crate is being built as pieces.
pub(crate) const PIECES: bool = cfg!(feature = "pieces");

/// The cells that the program begins with, in order.
#[derive(Clone, Copy)]
pub enum Header {
    /// What start-up code copies to RAM: runs of a length byte, an address and that many bytes, up
    /// to a length of zero.
    FirstContents,
    /// A list of the addresses of the code that runs at boot.
    Steps,
    /// A list of pairs: a slot that an error may blame, and where its length and name are.
    Names,
    /// A list of pairs: a slot that `get` may be given, and where its value is.
    Values,
    /// A list of pairs: the bits of an event handler, and the address of its code.
    Handlers,
    /// The bounds of the heap.
    Heap,
    HeapEnd,
    /// Not zero for FROTH-Region-Strict.
    RegionStrict,
}

pub const HEADER_CELLS: usize = Header::RegionStrict as usize + 1;

/// Only chips with 16-bit cells are linked from pieces.
const CELL: usize = 2;

/// The cell that ends a list.
pub const END: usize = 0xFFFF;

/// A header that frothc wrote.
#[derive(Clone, Copy)]
pub struct Image(Addr);

impl Image {
    /// # Safety
    /// frothc linked this firmware, and put the header at `at`.
    pub const unsafe fn new(at: Addr) -> Self {
        Self(at)
    }

    /// A byte of the header or of something that it leads to.
    #[inline(always)]
    fn byte(self, at: Addr) -> u8 {
        // SAFETY: frothc wrote all that the header leads to, and callers stop at its end.
        unsafe { rom::read(at.0 as *const u8) }
    }

    #[inline(never)]
    fn cell(self, start: Addr, index: usize) -> usize {
        let at = start + CELL * index;
        u16::from_le_bytes([self.byte(at), self.byte(at + 1)]).into()
    }

    fn field(self, field: Header) -> usize {
        self.cell(self.0, field as usize)
    }

    pub fn steps(self) -> impl Iterator<Item = Addr> {
        let list = Addr(self.field(Header::Steps));
        (0..).map(move |index| self.cell(list, index)).take_while(|&code| code != END).map(Addr)
    }

    fn look_up(self, list: Header, key: usize) -> Option<Addr> {
        let mut pair = Addr(self.field(list));
        loop {
            match self.cell(pair, 0) {
                END => return None,
                found if found == key => return Some(Addr(self.cell(pair, 1))),
                _ => pair = pair + 2 * CELL,
            }
        }
    }
}

impl<B: Board> Vm<B> {
    /// Readies a blank machine for its pieces.
    pub fn start_pieces(&mut self, image: Image) {
        self.state.image = image.0;
        self.state.heap_start = Addr(image.field(Header::Heap));
        self.state.heap_top = self.state.heap_start;
        self.state.heap_end = Addr(image.field(Header::HeapEnd));
        self.state.region_strict = image.field(Header::RegionStrict) != 0;
    }

    /// Only [`start_pieces`](Self::start_pieces) sets the address, in a machine of pieces.
    fn linked_image(&self) -> Image {
        Image(self.state.image)
    }

    /// Runs a step of the boot script, and prints an error that nothing caught.
    pub fn run_step(&mut self, code: Addr) {
        let marks = self.state.marks;
        if let Err(error) = self.enter(code) {
            self.state.marks.close_newer_than(&marks);
            self.report(error, &[]);
            self.state.detail = Detail::default();
        }
    }

    /// Takes input that a program which has ended will never read.
    pub fn drop_input(&mut self) {
        _ = self.take_input();
    }

    /// As [`service`](Self::service), for a `request` that is a constant: all other code falls away.
    /// Here `ms` and `key` are safe points, and the words of events are requests too.
    #[inline(always)]
    pub fn answer(&mut self, request: usize, operands: [usize; MAX_OPERANDS]) -> Result<usize> {
        let [a, b, c] = operands;
        match Service::from_request(request) {
            Some(Service::Attend) => return self.safe_point().map(|()| 0),
            Some(service) => return self.rare_service(service, a, b, c),
            None => {}
        }
        let word = Primitive::from_bits(request).ok_or(Error::UNDEF)?;
        // No slot has the number of a quotation's address, so the bits alone tell handlers apart.
        let value = |bits| Value::new(Class::Quote, bits);
        let outcome = match word.family() {
            Family::Scheduling(Scheduling::LostEvents) => Ok(self.lost_events()),
            Family::Scheduling(word) => {
                self.event_word(word, [value(a), value(b), value(c)]).map(|()| 0)
            }
            _ => self.leaf(word, operands),
        };
        // A piece that cannot fail has no need of this, nor perhaps of the machine at all.
        if outcome.is_err() {
            self.state.detail.word = Some(word.slot());
        }
        outcome
    }

    /// frothc has made sure that it takes just the pin, if there is one, and leaves nothing.
    pub(crate) fn enter_handler(&mut self, handler: Value, pin: Option<Pin>) -> Result {
        if !self.board.has_stack_room() {
            return Err(Error::DEPTH);
        }
        let code = self.linked_image().look_up(Header::Handlers, handler.bits);
        self.board.store(Self::argument(0), pin.map_or(0, |pin| pin.0.into()));
        self.enter(code.ok_or(Error::UNDEF)?)
    }

    /// A record of which there is only the value.
    pub(crate) fn linked_record(&self, slot: SlotId) -> Addr {
        self.linked_image().look_up(Header::Values, slot.index()).unwrap_or_default()
    }

    pub(crate) fn put_linked_name(&mut self, slot: SlotId) {
        let image = self.linked_image();
        let Some(name) = image.look_up(Header::Names, slot.index()) else { return };
        for index in 0..image.byte(name) {
            self.put(image.byte(name + 1 + index.into()));
        }
    }
}
