//! What the machine needs from the chip, or the host, that it runs on.

use crate::console::Asides;
use crate::error::{Error, Result};
use crate::fast::Operation;
use crate::foreign::Foreign;
use crate::layout::Layout;
use crate::part::Parts;
use crate::snapshot::storage::{Absent, Storage};
use crate::value::{Addr, SlotId};
use crate::vm::Vm;
use core::ops::Range;

/// The flash and RAM that hold the base layer, the stacks and the heap.
///
/// The machine passes only addresses that lie in its [`Layout`] or its base layer, and aligns
/// those of cells.
pub trait Memory {
    const LAYOUT: Layout;

    fn load(&self, at: Addr) -> usize;
    fn store(&mut self, at: Addr, cell: usize);
    fn load_byte(&self, at: Addr) -> u8;
    fn store_byte(&mut self, at: Addr, byte: u8);
}

/// Something that arrived at the console.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Input {
    Byte(u8),
    /// Some bytes were lost here.
    Lost,
    /// Nothing more will ever arrive.
    Closed,
}

/// How the firmware's previous run ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum LastRun {
    Ordinary,
    /// In a reset, before anyone had reached the console. It may be resetting again and again.
    Unattended,
    /// In a fault of the runtime itself, at this instruction.
    Crashed(Addr),
}

/// What a reset starts.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Restart {
    Firmware,
    BootLoader,
}

/// A GPIO number below [`Board::PINS`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Pin(pub u8);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum PinMode {
    Input,
    Output,
    PullUp,
    PullDown,
}

/// Which changes of a pin's level are events.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Edges {
    pub rising: bool,
    pub falling: bool,
}

impl Edges {
    pub const NONE: Self = Self { rising: false, falling: false };

    /// What `gpio.on` means by 1, 2 and 3.
    pub fn from_number(number: usize) -> Option<Self> {
        (1..=3).contains(&number).then_some(Self { rising: number != 2, falling: number != 1 })
    }
}

/// The size of one access by `@`, `h@` or `c@` and their stores.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Access {
    Byte,
    Half,
    Cell,
}

/// Something the program is about to do, which the compiler may refuse at build time.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Action {
    Step,
    UseDevice,
    ReadSlot(SlotId),
    WriteSlot(SlotId),
    ReadObject(Addr),
    WriteObject(Addr),
}

/// Room on the machine stack for the registers that a callee must preserve.
pub type SavedRegisters = [usize; 12];

pub trait Board: Memory + Sized {
    const NAME: &'static str;
    const PINS: usize;
    /// Whether the console sends each LF as CRLF.
    const CRLF: bool = true;
    /// Whether the interpreter includes its fast path, which costs flash and skips `permit`.
    const FAST: bool = cfg!(feature = "fast-path");
    const OMITTED: Parts = Parts::NONE;

    /// Sends one byte to the console, unchanged.
    fn send(&mut self, byte: u8);
    /// Takes the next console input, without waiting.
    fn receive(&mut self) -> Option<Input>;
    /// Waits for input or an interrupt, but no longer than `micros`. May return early.
    fn idle(&mut self, micros: u32);

    /// A board that has these answers asides while a program runs. It keeps its input in an
    /// [`InputQueue`](crate::console::queue::InputQueue), and passes the next two calls on to it.
    #[inline(always)]
    fn asides(&mut self) -> Option<&mut Asides> {
        None
    }

    fn find_aside(&mut self, _before_lf: &mut Option<usize>) -> Option<usize> {
        None
    }

    /// As `receive`, for the input that follows `skipped` unread bytes.
    fn receive_after(&mut self, _skipped: usize) -> Option<Input> {
        None
    }

    /// Whether a person is at the console, and wants a banner, prompts and an echo.
    fn is_interactive(&self) -> bool {
        true
    }

    /// Whether a terminal has connected since the last call, and so has missed the prompt.
    fn take_attached(&mut self) -> bool {
        false
    }

    /// While `alone` holds, output goes only to the terminal that connected last.
    fn address_newcomer(&mut self, _alone: bool) {}

    /// Asked once, at boot. A board that answers gets a moment in which to ask for a safe boot.
    fn last_run(&mut self) -> Option<LastRun> {
        None
    }

    /// Resets the chip, and returns only if it cannot.
    fn restart(&mut self, _into: Restart) -> Result {
        Err(Error::FEATURE)
    }

    /// Whether the user asked for an interrupt that has not been delivered yet.
    fn interrupt_pending(&self) -> bool;
    fn clear_interrupt(&mut self);

    /// Time since boot. Both wrap.
    fn micros(&mut self) -> u32;
    fn millis(&mut self) -> u32;

    fn pin_mode(&mut self, pin: Pin, mode: PinMode) -> Result;
    fn pin_write(&mut self, pin: Pin, high: bool);
    fn pin_read(&mut self, pin: Pin) -> bool;

    /// Whether an interrupt is pending or the attention cell is set. An interrupt handler that sets
    /// that cell, by writing 1 to its first byte, must also end the current or the next `idle`.
    #[inline(always)]
    fn wants_attention(&self) -> bool {
        self.interrupt_pending() || self.load_byte(Self::LAYOUT.attention()) != 0
    }

    /// From now on, each of these edges is queued and sets the attention cell.
    fn watch_pin(&mut self, _pin: Pin, _edges: Edges) -> Result {
        Err(Error::FEATURE)
    }

    fn take_edge(&mut self) -> Option<Pin> {
        None
    }

    /// How many edges found the queue full since the last call.
    fn take_lost_edges(&mut self) -> usize {
        0
    }

    /// Sets the attention cell once [`millis`](Self::millis) has reached a time that is at most
    /// 30 s ahead, and may have just passed. Each call replaces the one before.
    fn attend_at(&mut self, _millis: u32) -> Result {
        Err(Error::FEATURE)
    }

    /// Where snapshots are kept.
    fn storage(&mut self) -> impl Storage {
        Absent
    }

    /// One volatile read at an address that the program chose.
    fn peek(&mut self, at: Addr, size: Access) -> Result<usize>;
    /// One volatile write at an address that the program chose.
    fn poke(&mut self, at: Addr, size: Access, cell: usize) -> Result;

    /// Whether the runtime may recurse once more. Where [`Layout::nesting`] is limit enough, always.
    fn has_stack_room(&self) -> bool {
        true
    }
    /// Says what the fast path is to do, from now on, for each low byte of a token's tag.
    fn plan_fast_path(&mut self, _operations: &[Operation]) {}

    /// Code that takes the place of the portable [`fast`](crate::fast) path.
    #[inline(always)]
    fn own_fast_path(&self) -> Option<Addr> {
        None
    }

    /// The primitives and hooks that this firmware adds: see [`foreign`](crate::foreign).
    #[inline(always)]
    fn primitives(&self) -> &[Foreign] {
        &[]
    }

    /// Whether native code can run, and has stack enough left to.
    fn can_enter_native(&self) -> bool {
        false
    }

    /// Runs the native function at `code` on the argument cells, and catches what it throws.
    /// It calls back through [`Vm::service`].
    fn enter_native(_vm: &mut Vm<Self>, _code: Addr) -> Result {
        Err(Error::FEATURE)
    }

    /// Lets native code in this part of RAM run as it now stands.
    fn admit_code(&mut self, _arena: Range<Addr>) -> Result {
        Err(Error::FEATURE)
    }

    /// The memory that holds all that the callers keep, from `registers` to the top of the stack.
    fn machine_stack(&self, _registers: &mut SavedRegisters) -> Range<Addr> {
        Addr::NULL..Addr::NULL
    }

    /// Refusing ends the evaluation: no `catch` stops it.
    fn permit(&mut self, _action: Action) -> bool {
        true
    }

    /// A board with an index of names answers here, and spares the machine its linear search.
    /// `next` is the slot that a new name will get. The machine checks the answer.
    fn locate_name(&mut self, _name: &[u8], _next: Option<SlotId>) -> Located {
        Located::NoIndex
    }
}

/// The answer of [`Board::locate_name`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Located {
    NoIndex,
    At(SlotId),
    Absent,
}
