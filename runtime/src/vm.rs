//! The machine and its registers.

use crate::board::{Action, Board, Input};
use crate::console::{LastError, Modes};
use crate::error::{Detail, Error, Reason, Result};
use crate::event::Events;
use crate::fast::FastPath;
use crate::layout::Layout;
use crate::native::Exit;
use crate::part::{Part, Parts};
use crate::region::{MAX_OPEN_MARKS, OpenMarks};
use crate::stack::Stack;
use crate::value::{Addr, Kind, Tag, Value, Width};

/// A Froth machine.
#[repr(C)] // A board may be large, and would put the state beyond short offsets.
pub struct Vm<B> {
    pub state: State,
    pub board: B,
}

/// Everything about a machine that is not in its memory. With a copy of this and a journal of
/// writes, the compiler takes back an evaluation.
#[derive(Clone)]
#[repr(C)] // It begins with the registers that native code reaches, and then the busiest fields.
pub struct State {
    pub(crate) data: Stack,
    pub(crate) aux: Stack,
    /// Objects fill the heap upwards; slot records and names fill it downwards.
    pub(crate) heap_top: Addr,
    /// The heap below this holds something that the program allocated or marked.
    pub(crate) pinned: Addr,
    /// The highest reference into the heap that the callers of running native code hold.
    pub(crate) held: Addr,
    /// See [`Register::Private`](crate::native::Register::Private).
    pub(crate) private: Addr,
    pub(crate) heap_start: Addr,
    pub(crate) heap_end: Addr,
    pub(crate) slot_count: usize,
    pub(crate) image: Addr,
    /// The last slot record made in RAM, which heads the list of them all.
    pub(crate) newest_record: Addr,
    pub(crate) events: Events,
    pub(crate) control_top: Addr,
    /// Where native patches go. Null until the first comes.
    pub(crate) arena: Addr,
    /// Interrupts delivered since the prompt.
    pub(crate) interrupts: u8,
    /// Whether the error on its way passes every `catch`.
    pub(crate) aborting: bool,
    pub next_kind: Kind,
    pub region_strict: bool,
    pub(crate) marks: OpenMarks,
    pub detail: Detail,
    pub(crate) slot_capacity: usize,
    /// Counts the changes that can make an inferred effect wrong.
    pub epoch: usize,
    /// The heap below this came from a snapshot, and is never given back.
    pub(crate) settled: Addr,
    /// The heap below this holds what an aside defined, which `release` leaves alone.
    pub(crate) kept: Addr,
    /// The lowest that the top of the heap has been during this line.
    pub(crate) lowest_top: Addr,
    pub(crate) exit: Exit,
    pub(crate) hooks_running: u8,
    pub console: Console,
    pub(crate) last_error: Option<LastError>,
    pub(crate) open_marks: [Addr; MAX_OPEN_MARKS],
    pub(crate) fast: FastPath,
    /// How many bytes may have become garbage since the heap was last compacted.
    pub(crate) unswept: usize,
    /// The first object that the last `restore` made, while all of them are where it put them.
    pub(crate) restored: Addr,
}

/// The state of the console, which outlives a return to the base layer.
#[derive(Clone, Copy, Default)]
pub struct Console {
    /// How many bytes the last line of output has, up to 255.
    pub column: u8,
    /// After a CR has ended a line, how many unread bytes lie before the LF that may belong to it.
    pub(crate) before_lf: Option<usize>,
    /// Input that `key?` has seen and nothing has taken.
    pub lookahead: Option<Input>,
    /// While an aside is arriving, how many unread bytes lie before the rest of it.
    pub(crate) before_aside: Option<usize>,
    /// How many values belong to a program that an aside has paused, and are not shown.
    pub(crate) hidden_depth: usize,
    /// Whether link frames are accepted.
    pub(crate) linked: bool,
    pub(crate) modes: Modes,
}

impl Console {
    const fn new() -> Self {
        Self {
            column: 0,
            before_lf: None,
            lookahead: None,
            before_aside: None,
            hidden_depth: 0,
            linked: false,
            modes: Modes::new(),
        }
    }
}

impl State {
    const fn new(layout: &Layout) -> Self {
        let heap_start = layout.stacks_end().plus(layout.spare_slots * layout.cell());
        Self {
            data: Stack::new(layout.data_stack(), layout.data_depth * layout.value()),
            aux: Stack::new(layout.aux_stack(), layout.aux_depth * layout.value()),
            control_top: layout.control_stack(),
            heap_start,
            heap_top: heap_start,
            heap_end: layout.ram_end,
            newest_record: Addr::NULL,
            slot_count: 0,
            slot_capacity: layout.spare_slots,
            image: Addr::NULL,
            arena: Addr::NULL,
            epoch: 0,
            next_kind: Kind::FIRST_USER,
            region_strict: false,
            marks: OpenMarks::new(),
            open_marks: [Addr::NULL; _],
            pinned: Addr::NULL,
            held: Addr::NULL,
            private: Addr::NULL,
            exit: Exit::new(),
            settled: Addr::NULL,
            kept: Addr::NULL,
            lowest_top: layout.ram_end,
            events: Events::new(),
            interrupts: 0,
            aborting: false,
            hooks_running: 0,
            detail: Detail::new(),
            console: Console::new(),
            last_error: None,
            fast: FastPath::new(),
            unswept: 0,
            restored: Addr::NULL,
        }
    }

    pub(crate) fn restarted(&self, layout: &Layout) -> Self {
        Self { image: self.image, console: self.console, ..Self::new(layout) }
    }
}

impl<B: Board> Vm<B> {
    pub const WIDTH: Width = B::LAYOUT.width;
    pub const CELL: usize = B::LAYOUT.cell();
    pub const VALUE: usize = B::LAYOUT.value();

    /// Whether this firmware has `part`. The code behind a false answer is not linked.
    #[inline(always)]
    pub const fn has(part: Part) -> bool {
        !B::OMITTED.contains(part) && !Parts::NOT_BUILT.contains(part)
    }

    /// A machine with no base layer and no words.
    pub const fn blank(board: B) -> Self {
        Self { state: State::new(&B::LAYOUT), board }
    }

    pub fn load_value(&self, at: Addr) -> Value {
        Value { bits: self.board.load(at), tag: Tag(self.board.load(at + Self::CELL)) }
    }

    pub fn store_value(&mut self, at: Addr, value: Value) {
        self.board.store(at, value.bits);
        self.board.store(at + Self::CELL, value.tag.0);
    }

    pub fn store_bytes(&mut self, at: Addr, bytes: &[u8]) {
        for (offset, &byte) in bytes.iter().enumerate() {
            self.board.store_byte(at + offset, byte);
        }
    }

    /// Whether `at` can be written: the base layer cannot.
    pub fn in_ram(at: Addr) -> bool {
        (B::LAYOUT.ram..B::LAYOUT.ram_end).contains(&at)
    }

    /// Notes why the machine fails, and gives the code to throw.
    #[inline(never)]
    pub fn fail(&mut self, reason: Reason) -> Error {
        self.state.detail.reason = Some(reason);
        reason.error()
    }

    /// Fails with `reason` unless `condition` holds.
    pub fn require(&mut self, condition: bool, reason: Reason) -> Result {
        if condition { Ok(()) } else { Err(self.fail(reason)) }
    }

    pub(crate) fn ask(&mut self, action: Action) -> Result {
        if self.board.permit(action) {
            return Ok(());
        }
        self.state.aborting = true;
        Err(Error::FEATURE)
    }

    /// Throws if the user has asked for an interrupt.
    pub fn poll(&self) -> Result {
        if self.board.interrupt_pending() { Err(Error::INTERRUPT) } else { Ok(()) }
    }
}
