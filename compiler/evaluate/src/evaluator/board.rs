//! The board of the build-time machine: plenty of memory, no devices, and a say in every step.

use super::journal::Journal;
use super::reach::Reach;
use froth_runtime::board::{Access, Action, Board, Input, Located, Memory, Pin, PinMode};
use froth_runtime::error::{Error, Result};
use froth_runtime::foreign::Foreign;
use froth_runtime::layout::Layout;
use froth_runtime::primitive::Primitive;
use froth_runtime::slot::BASE_RECORD_CELLS;
use froth_runtime::value::{Addr, SlotId, Width};
use frothc_firmware::ForeignWord;
use frothc_host::arena::Arena;
use std::collections::{BTreeMap, HashMap};

/// How deep brackets may nest in a source file.
pub const MAX_NESTING: usize = 64;

const NARROW: Layout = Layout {
    width: Width::Bits16,
    ram: Addr(0x40),
    ram_end: Addr(0xFFC0),
    data_depth: 256,
    aux_depth: 64,
    control_cells: 512,
    spare_slots: 1536,
    handlers: 16,
    nesting: MAX_NESTING,
};

const WIDE: Layout = Layout {
    width: Width::Bits32,
    ram: Addr(0x40),
    ram_end: Addr(32 << 20),
    data_depth: 2048,
    aux_depth: 256,
    control_cells: 1024,
    spare_slots: 60_000,
    handlers: 16,
    nesting: MAX_NESTING,
};

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Mode {
    /// What runs becomes part of the base layer.
    Freezing,
    /// The boot script is tried out, only so that the reader knows what it will define.
    Rehearsing,
    /// What runs becomes part of the base layer, whatever the boot script may do.
    Hoisting,
}

pub struct BuildBoard<const BITS: u32> {
    arena: Arena,
    journal: Journal,
    names: HashMap<Box<[u8]>, SlotId>,
    foreign: Vec<Foreign>,
    /// The records of the slots that a rehearsal wrote, as the base layer has them.
    frozen_records: BTreeMap<SlotId, [usize; BASE_RECORD_CELLS]>,
    pub mode: Mode,
    pub boot_script_reach: Reach,
    pub steps_left: usize,
    /// Whether `permit` has refused something.
    pub refused: bool,
    pub used_catch: bool,
    /// What the machine printed, which is only ever the text of an error.
    pub output: Vec<u8>,
}

impl<const BITS: u32> BuildBoard<BITS> {
    pub fn new(foreign: &[ForeignWord]) -> Self {
        let arena = Arena::new(Self::LAYOUT.ram_end);
        Self {
            journal: Journal::new(&arena),
            arena,
            names: HashMap::new(),
            foreign: foreign.iter().map(|word| Foreign::declared(word.signature)).collect(),
            frozen_records: BTreeMap::new(),
            mode: Mode::Freezing,
            boot_script_reach: Reach::default(),
            steps_left: usize::MAX,
            refused: false,
            used_catch: false,
            output: Vec::new(),
        }
    }

    pub fn commit(&mut self) {
        self.journal.commit();
    }

    pub fn roll_back(&mut self) {
        self.journal.roll_back(&mut self.arena);
    }

    fn record_cells(&self, slot: SlotId) -> [Addr; BASE_RECORD_CELLS] {
        let cell = Self::LAYOUT.cell();
        let record = Addr(self.load(Self::LAYOUT.stacks_end() + slot.index() * cell));
        std::array::from_fn(|index| record + index * cell)
    }

    /// Undoes what rehearsals did to slots.
    pub fn forget_rehearsals(&mut self) {
        for (slot, record) in std::mem::take(&mut self.frozen_records) {
            for (at, cell) in self.record_cells(slot).into_iter().zip(record) {
                self.store(at, cell);
            }
        }
    }

    fn allows(&mut self, action: Action) -> bool {
        match (self.mode, action) {
            (_, Action::Step) => {
                self.steps_left = self.steps_left.saturating_sub(1);
                self.steps_left > 0
            }
            (_, Action::UseDevice) | (Mode::Rehearsing, Action::WriteObject(_)) => false,
            (Mode::Rehearsing, Action::WriteSlot(slot)) => {
                let record = self.record_cells(slot).map(|at| self.load(at));
                self.frozen_records.entry(slot).or_insert(record);
                true
            }
            (Mode::Rehearsing | Mode::Hoisting, _) => true,
            (Mode::Freezing, _) => {
                self.used_catch |= action == Action::ReadSlot(Primitive::Catch.slot());
                !self.boot_script_reach.conflicts_with(action)
            }
        }
    }
}

impl<const BITS: u32> Memory for BuildBoard<BITS> {
    const LAYOUT: Layout = if BITS == 16 { NARROW } else { WIDE };

    #[inline(always)]
    fn load(&self, at: Addr) -> usize {
        self.arena.load(Self::LAYOUT.width, at)
    }

    #[inline(always)]
    fn store(&mut self, at: Addr, cell: usize) {
        self.journal.before_write(&self.arena, at);
        self.arena.store(Self::LAYOUT.width, at, cell);
    }

    fn load_byte(&self, at: Addr) -> u8 {
        self.arena.load_byte(at)
    }

    fn store_byte(&mut self, at: Addr, byte: u8) {
        self.journal.before_write(&self.arena, at);
        self.arena.store_byte(at, byte);
    }
}

/// `permit` refuses every word that would reach the devices.
impl<const BITS: u32> Board for BuildBoard<BITS> {
    const NAME: &'static str = "frothc";
    const PINS: usize = 0;
    const CRLF: bool = false;
    const FAST: bool = false;

    fn permit(&mut self, action: Action) -> bool {
        let allowed = self.allows(action);
        self.refused |= !allowed;
        allowed
    }

    fn primitives(&self) -> &[Foreign] {
        &self.foreign
    }

    fn locate_name(&mut self, name: &[u8], next: Option<SlotId>) -> Located {
        if let Some(slot) = next {
            self.names.insert(name.into(), slot);
        }
        self.names.get(name).map_or(Located::Absent, |&slot| Located::At(slot))
    }

    fn send(&mut self, byte: u8) {
        self.output.push(byte);
    }

    fn receive(&mut self) -> Option<Input> {
        Some(Input::Closed)
    }

    fn idle(&mut self, _micros: u32) {}

    fn interrupt_pending(&self) -> bool {
        false
    }

    fn clear_interrupt(&mut self) {}

    fn micros(&mut self) -> u32 {
        0
    }

    fn millis(&mut self) -> u32 {
        0
    }

    fn pin_mode(&mut self, _pin: Pin, _mode: PinMode) -> Result {
        Err(Error::FEATURE)
    }

    fn pin_write(&mut self, _pin: Pin, _high: bool) {}

    fn pin_read(&mut self, _pin: Pin) -> bool {
        false
    }

    fn peek(&mut self, _at: Addr, _size: Access) -> Result<usize> {
        Err(Error::FEATURE)
    }

    fn poke(&mut self, _at: Addr, _size: Access, _cell: usize) -> Result {
        Err(Error::FEATURE)
    }
}
