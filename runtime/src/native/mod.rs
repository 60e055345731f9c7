//! Native code as a cache: when it may run, and how it is entered.
//!
//! The native code of one quotation is a *unit*. It lists the slots whose contents it assumed and
//! the units that it calls, and is switched off while any of those is not as it was compiled.

mod exit;
mod service;

pub use crate::stack::Which;
pub(crate) use exit::Exit;
pub use exit::{LEAVING, Step};
pub use service::{Register, Service};

use crate::board::Board;
use crate::error::Result;
use crate::image::Header;
use crate::object::QuoteField;
use crate::part::Part;
use crate::patch::ASK_THE_PATCH;
use crate::slot::{Field, Flags};
use crate::value::{Addr, Class, SlotId, Tag, Value};
use crate::vm::Vm;
use core::ops::Range;

/// The position of a unit in the base layer's list.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct UnitId(pub u16);

/// The cells that a unit's descriptor begins with: the addresses of its code. Either may be null.
#[derive(Clone, Copy)]
pub enum Entrance {
    /// Takes its inputs from the argument cells, and leaves its outputs there.
    Registers,
    /// Works on the stacks. It gives a value that is to be called next, or a number if it is done.
    Stacks,
}

pub const ENTRANCES: usize = Entrance::Stacks as usize + 1;

/// What came of trying a quotation's native code.
pub(crate) enum Tried {
    Unsuited,
    /// It ran, or left frames on the control stack. This is to be called next, if anything.
    Ran(Option<Value>),
}

/// After its [`Entrance`]s a descriptor has these 16-bit little-endian fields, then four 16-bit
/// lists with those lengths, padded to a whole cell.
#[derive(Clone, Copy)]
pub enum Descriptor {
    Id,
    /// The tags that it takes in the argument cells.
    Inputs,
    /// The tags that it leaves in the argument cells.
    Outputs,
    /// The slots that it assumes.
    Slots,
    /// The units that it calls.
    Callees,
}

pub const DESCRIPTOR_FIELDS: usize = Descriptor::Callees as usize + 1;

impl<B: Board> Vm<B> {
    /// The addresses at which a fault may throw at once.
    pub fn native_code(&self) -> Range<Addr> {
        Addr(self.header(Header::Code))..Addr(self.header(Header::CodeEnd))
    }

    /// Whether a quotation may have a unit.
    pub fn unit_of(&self, quote: Addr) -> Option<Addr> {
        Addr(self.quote_field(quote, QuoteField::Unit)).non_null()
    }

    /// The descriptor of a quotation's unit. That of a patch comes before the base layer's.
    #[inline(never)]
    pub fn current_unit(&self, quote: Addr) -> Option<Addr> {
        let built = self.unit_of(quote)?;
        self.patched_unit(quote).or((built.0 > ASK_THE_PATCH).then_some(built))
    }

    /// Where a unit's code is entered with its inputs in the argument cells.
    pub fn unit_code(&self, unit: Addr) -> Addr {
        self.entrance(unit, Entrance::Registers)
    }

    fn entrance(&self, unit: Addr, entrance: Entrance) -> Addr {
        Addr(self.board.load(unit + entrance as usize * Self::CELL))
    }

    fn unit_half(&self, unit: Addr, index: usize) -> u16 {
        let at = unit + ENTRANCES * Self::CELL + 2 * index;
        u16::from_le_bytes([self.byte(at, 0), self.byte(at, 1)])
    }

    fn unit_field(&self, unit: Addr, field: Descriptor) -> usize {
        self.unit_half(unit, field as usize) as usize
    }

    /// The indices of the halves in one of a descriptor's lists.
    fn unit_list(&self, unit: Addr, list: Descriptor) -> Range<usize> {
        let before = Descriptor::Inputs as usize..list as usize;
        let start =
            before.fold(DESCRIPTOR_FIELDS, |sum, field| sum + self.unit_half(unit, field) as usize);
        start..start + self.unit_field(unit, list)
    }

    fn unit_flag(&self, unit: UnitId) -> Addr {
        Addr(self.header(Header::UnitFlags)) + unit.0 as usize
    }

    fn is_off(&self, unit: UnitId) -> bool {
        self.board.load_byte(self.unit_flag(unit)) != 0
    }

    pub fn is_switched_off(&self, unit: Addr) -> bool {
        let id = self.unit_half(unit, Descriptor::Id as usize);
        if Self::is_patched(unit) {
            return self.board.load_byte(self.patched_unit_flag(id.into())) != 0;
        }
        self.is_off(UnitId(id))
    }

    pub(crate) fn units_on(&self) -> usize {
        (0..self.header(Header::UnitCount)).filter(|&id| !self.is_off(UnitId(id as u16))).count()
    }

    /// A slot that is not as this unit itself assumed.
    pub fn broken_assumption(&self, unit: Addr) -> Option<SlotId> {
        let mut slots = self
            .unit_list(unit, Descriptor::Slots)
            .map(|index| SlotId(self.unit_half(unit, index)));
        let is_built_in = Self::PATCHES && !Self::in_ram(unit);
        let broken = if is_built_in { Flags::BROKEN.with(Flags::REBASED) } else { Flags::BROKEN };
        slots.find(|&slot| self.has_flag(slot, broken))
    }

    pub(crate) fn assumption_holds(&self, slot: SlotId) -> bool {
        let flags = self.flags(slot);
        let watched = flags.intersects(Flags::CONSTANT.with(Flags::VARIABLE));
        let is_rebased = Self::PATCHES && flags.intersects(Flags::REBASED);
        let assumed = if is_rebased { self.rebased_record(slot) } else { self.base_record(slot) };
        let Some(base) = assumed.filter(|_| watched) else { return true };
        let (now, then) = (self.value(slot), self.load_value(base));
        let same_contract =
            self.field(self.record(slot), Field::Contract) == self.field(base, Field::Contract);
        same_contract
            && if flags.intersects(Flags::CONSTANT) {
                now == then
            } else if flags.intersects(Flags::FIXED_TAG) {
                now.tag == then.tag
            } else {
                now.class().is_data()
                    || now.is(Class::Unbound)
                    || flags.intersects(Flags::ANY_CLASS)
            }
    }

    /// Native code gives a variable new code with a plain store, so what inference has found
    /// through one may be out of date.
    pub(crate) fn allow_for_native_stores(&mut self) {
        let mut record = self.state.newest_record;
        while Self::has(Part::Named) && record != Addr::NULL {
            let flags = Flags(self.field(record, Field::Flags));
            let holds_code = self.load_value(record).class() > Class::Unbound;
            if flags.intersects(Flags::ANY_CLASS) || flags.intersects(Flags::VARIABLE) && holds_code
            {
                return self.forget_effects();
            }
            record = Addr(self.field(record, Field::Older));
        }
    }

    /// Works out afresh which units are off, so that undoing a patch switches them on again.
    /// Callees are listed before their callers, so only recursion takes more than two rounds.
    pub(crate) fn revalidate_native(&mut self) {
        if Self::PATCHES {
            self.revalidate_patch(self.state.heap_top);
        }
        let mut first_round = true;
        loop {
            let mut settled = !first_round;
            let mut unit = Addr(self.header(Header::Units));
            for id in (0..self.header(Header::UnitCount)).map(|id| UnitId(id as u16)) {
                let callees = self.unit_list(unit, Descriptor::Callees);
                if first_round {
                    let off = self.broken_assumption(unit).is_some();
                    self.board.store_byte(self.unit_flag(id), off as u8);
                } else if !self.is_off(id)
                    && callees.clone().any(|index| self.is_off(UnitId(self.unit_half(unit, index))))
                {
                    self.board.store_byte(self.unit_flag(id), 1);
                    settled = false;
                }
                unit =
                    unit + ENTRANCES * Self::CELL + (2 * callees.end).next_multiple_of(Self::CELL);
            }
            if settled {
                return;
            }
            first_round = false;
        }
    }

    /// Runs a quotation's native code, if it is on and one of its entrances suits the stack.
    pub(crate) fn try_native(&mut self, quote: Addr) -> Result<Tried> {
        let unit = self.current_unit(quote).filter(|&unit| !self.is_switched_off(unit));
        let Some(unit) = unit.filter(|_| self.board.can_enter_native()) else {
            return Ok(Tried::Unsuited);
        };
        let (inputs, outputs) =
            (self.unit_field(unit, Descriptor::Inputs), self.unit_field(unit, Descriptor::Outputs));
        let in_registers = self.load_arguments(unit, inputs, outputs);
        let entrance = if in_registers { Entrance::Registers } else { Entrance::Stacks };
        let Some(code) = self.entrance(unit, entrance).non_null() else {
            return Ok(Tried::Unsuited);
        };
        self.poll()?;
        if in_registers {
            self.take(Which::Data, inputs)?;
        }
        let frames = self.state.control_top;
        if Self::is_patched(unit) {
            // As a frame, what the code was made from counts as running, and cannot be released.
            self.push_return(self.reach_of_patched(self.unit_field(unit, Descriptor::Id)))?;
        }
        let outcome = self.enter(code);
        if Self::PATCHES {
            self.state.control_top = frames;
        }
        if Self::has(Part::Interpreter) && self.is_leaving() {
            return self.take_over(outcome).map(Tried::Ran);
        }
        outcome?;
        if !in_registers {
            let next = self.load_value(Self::argument(0));
            return Ok(Tried::Ran((next.tag != Tag::NUMBER).then_some(next)));
        }
        for index in 0..outputs {
            let bits = self.board.load(Self::argument(index));
            self.push(Value { bits, tag: self.unit_tag(unit, inputs + index) })?;
        }
        Ok(Tried::Ran(None))
    }

    #[inline(always)]
    pub(crate) fn enter(&mut self, code: Addr) -> Result {
        self.state.detail.token = None;
        let outcome = B::enter_native(self, code);
        if Self::has(Part::Region) {
            self.state.held = Addr::NULL;
        }
        outcome
    }

    fn unit_tag(&self, unit: Addr, index: usize) -> Tag {
        Tag(self.unit_half(unit, DESCRIPTOR_FIELDS + index).into())
    }

    /// Copies a unit's inputs to the argument cells, and says whether it can work in registers.
    fn load_arguments(&mut self, unit: Addr, inputs: usize, outputs: usize) -> bool {
        let Some(kept) = self.depth().checked_sub(inputs) else { return false };
        self.unit_code(unit) != Addr::NULL
            && kept + outputs <= B::LAYOUT.data_depth
            && (0..inputs).all(|index| {
                let value = self.stacked(kept + index);
                self.board.store(Self::argument(index), value.bits);
                value.tag == self.unit_tag(unit, index)
            })
    }

    pub(crate) fn argument(index: usize) -> Addr {
        B::LAYOUT.arguments() + index * Self::CELL
    }
}
