//! Native code as a cache: when it may run, how it is entered, and what it can ask for.
//!
//! The native code of one quotation is a *unit*. It lists the slots whose contents it assumed and
//! the units that it calls, and is switched off while any of those is not as it was compiled.

use crate::board::Board;
use crate::control::Marker;
use crate::error::{Detail, Error, Reason, Result};
use crate::image::Header;
use crate::object::QuoteField;
use crate::patch::ASK_THE_PATCH;
use crate::primitive::{MAX_OPERANDS, Primitive};
use crate::slot::{Field, Flags};
use crate::stack::Which;
use crate::value::{Addr, Class, SlotId, Tag, Value};
use crate::vm::Vm;
use core::ops::Range;

/// The position of a unit in the base layer's list.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct UnitId(pub u16);

/// A unit's descriptor is the address of its code, then these 16-bit little-endian fields, then
/// four 16-bit lists with those lengths, padded to a whole cell.
#[derive(Clone, Copy)]
pub enum Descriptor {
    Id,
    /// The tags that it takes in the argument cells. With no inputs and no outputs, it may work on
    /// the stacks itself.
    Inputs,
    /// The tags that it leaves in the argument cells.
    Outputs,
    /// The slots that it assumes.
    Slots,
    /// The units that it calls.
    Callees,
}

pub const DESCRIPTOR_FIELDS: usize = Descriptor::Callees as usize + 1;

/// What native code can ask of the runtime, besides running a leaf primitive, which it asks for
/// by that primitive's number.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[repr(u8)]
pub enum Service {
    /// `(code, word + 1, reason + 1)`: throws.
    Throw = 240,
    /// `(count, word + 1)`: pops values from the data stack, and gives the address of the deepest.
    Take,
    /// `(count)`: as `Take`, but gives null when there are too few.
    TryTake,
    /// `(count)`: grows the data stack, and gives the address of the first new value.
    Reserve,
    /// `(bits, tag)`: pushes on the auxiliary stack.
    PushAux,
    /// Gives the top of the data stack.
    Top,
    /// `(slot, unit)`: calls a slot in the interpreter, and gives whether `unit` is now off.
    Invoke,
    /// `(table)`: pushes the frames with which the interpreter takes over from the caller.
    ///
    /// The table is cells: the number of frames, then each one, outermost first. A frame is the
    /// address of a token, or a [`Marker`] and the first half of its state. The second halves are
    /// in the argument cells.
    Exit,
    /// `(record, bits, tag)`: writes a variable, which no interrupt may tear.
    StoreVariable,
    /// `(code)`: takes an error that a native `catch` stopped, or throws it on if none may.
    Caught,
    /// `(unit)`: a safe point, for when the attention cell is set. Gives whether `unit` is now off.
    /// Any slot, buffer or argument cell may change, and what lies above the data stack.
    Attend,
    /// `(operand, primitive)`: runs `ms` or `key` with safe points in it, which they lack when asked
    /// for by their own numbers. If it has attended, the attention cell is left set.
    Wait,
    /// `(word + 1)`: throws if an interrupt is pending. Only a call of a foreign primitive asks.
    Poll,
}

impl Service {
    fn from_request(request: usize) -> Option<Self> {
        use Service::*;
        let all = table!(Service: &[
            Throw, Take, TryTake, Reserve, PushAux, Top, Invoke, Exit, StoreVariable, Caught, Attend,
            Wait, Poll
        ]);
        all.get(request.wrapping_sub(Throw as usize))
    }
}

impl<B: Board> Vm<B> {
    /// The addresses at which an interrupt may throw at once.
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

    /// Where a unit's code is entered.
    pub fn unit_code(&self, unit: Addr) -> Addr {
        Addr(self.board.load(unit))
    }

    fn unit_half(&self, unit: Addr, index: usize) -> u16 {
        let at = unit + Self::CELL + 2 * index;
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

    /// For running code, whose unit's number is how far its flag lies from the base layer's first.
    fn has_been_switched_off(&self, number: usize) -> usize {
        self.board.load_byte(self.unit_flag(UnitId(0)) + number).into()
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
                now.class().is_data() || now.is(Class::Unbound)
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
                unit = unit + Self::CELL + (2 * callees.end).next_multiple_of(Self::CELL);
            }
            if settled {
                return;
            }
            first_round = false;
        }
    }

    /// Runs a quotation's native code if it is on and the stack suits it, and says whether it did.
    pub(crate) fn try_native(&mut self, quote: Addr) -> Result<bool> {
        let Some(unit) = self.current_unit(quote) else { return Ok(false) };
        let (inputs, outputs) =
            (self.unit_field(unit, Descriptor::Inputs), self.unit_field(unit, Descriptor::Outputs));
        let Some(kept) = self.depth().checked_sub(inputs) else { return Ok(false) };
        if self.is_switched_off(unit)
            || !self.board.can_enter_native()
            || kept + outputs > B::LAYOUT.data_depth
        {
            return Ok(false);
        }
        let tag = |vm: &Self, index| Tag(vm.unit_half(unit, DESCRIPTOR_FIELDS + index) as usize);
        for index in 0..inputs {
            let value = self.stacked(kept + index);
            if value.tag != tag(self, index) {
                return Ok(false);
            }
            self.board.store(Self::argument(index), value.bits);
        }
        self.poll()?;
        self.take(Which::Data, inputs)?;
        self.state.detail.token = None;
        B::enter_native(self, self.unit_code(unit))?;
        for index in 0..outputs {
            let bits = self.board.load(Self::argument(index));
            self.push(Value { bits, tag: tag(self, inputs + index) })?;
        }
        Ok(true)
    }

    pub(crate) fn argument(index: usize) -> Addr {
        B::LAYOUT.arguments() + index * Self::CELL
    }

    /// Answers a call from native code. On an error, the board unwinds to `enter_native`.
    pub fn service(&mut self, request: usize, operands: [usize; MAX_OPERANDS]) -> Result<usize> {
        let [a, b, c] = operands;
        let word = |number: usize| number.checked_sub(1).map(|slot| SlotId(slot as u16));
        let Some(service) = Service::from_request(request) else {
            let primitive = Primitive::from_bits(request).ok_or(Error::UNDEF)?;
            self.state.detail.word = Some(primitive.slot());
            if matches!(primitive, Primitive::WaitMillis | Primitive::Key) {
                return self.holding_events(|vm| vm.leaf(primitive, operands));
            }
            return self.leaf(primitive, operands);
        };
        match service {
            Service::Throw => {
                let reason = Reason::from_index(c.wrapping_sub(1));
                self.state.detail = Detail { reason, word: word(b), ..Detail::default() };
                Error::check(Self::WIDTH.signed(a))?;
            }
            Service::Take => {
                self.state.detail.word = word(b);
                return Ok(self.take(Which::Data, a)?.0);
            }
            Service::TryTake if a > self.depth() => {}
            Service::TryTake => return Ok(self.take(Which::Data, a)?.0),
            Service::Reserve => return Ok(self.reserve(Which::Data, a)?.0),
            Service::PushAux => self.push_on(Which::Aux, Value { bits: a, tag: Tag(b) })?,
            Service::Top => return Ok(self.state.data.top.0),
            Service::Invoke => {
                self.run(Value::new(Class::Slot, a))?;
                self.state.detail.token = None;
                self.poll()?;
                return Ok(self.has_been_switched_off(b));
            }
            Service::Exit => self.push_exit_frames(Addr(a))?,
            Service::StoreVariable => self.store_value(Addr(a), Value { bits: b, tag: Tag(c) }),
            Service::Attend => {
                self.safe_point()?;
                return Ok(self.has_been_switched_off(a));
            }
            Service::Wait => {
                let primitive = Primitive::from_bits(b).ok_or(Error::UNDEF)?;
                self.state.detail.word = Some(primitive.slot());
                return self.wait_for_native(|vm| vm.leaf(primitive, operands));
            }
            Service::Poll if self.board.primitives().is_empty() => {}
            Service::Poll => {
                self.state.detail.word = word(a);
                self.poll()?;
            }
            Service::Caught => {
                if let Err(error) = Error::check(Self::WIDTH.signed(a))
                    && !self.can_catch(error)
                {
                    return Err(error);
                }
                self.state.detail = Detail::default();
            }
        }
        Ok(0)
    }

    fn push_exit_frames(&mut self, table: Addr) -> Result {
        let cell = |vm: &Self, start: Addr, index: usize| vm.board.load(start + index * Self::CELL);
        let (mut frame, mut live) = (table + Self::CELL, Self::argument(0));
        for _ in 0..cell(self, table, 0) {
            let head = cell(self, frame, 0);
            if let Some(marker) = Marker::from_cell(head) {
                let state = [
                    cell(self, frame, 1),
                    cell(self, frame, 2),
                    cell(self, live, 0),
                    cell(self, live, 1),
                ];
                self.push_marker(marker, state)?;
                (frame, live) = (frame + 2 * Self::CELL, live + 2 * Self::CELL);
            } else {
                self.push_return(Addr(head))?;
            }
            frame = frame + Self::CELL;
        }
        Ok(())
    }
}
