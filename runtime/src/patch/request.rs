//! Carries out a host's [`Order`]s. Nothing else runs during a request, and no interrupt ends one.

use super::wire::{self, Cells, Crc, MARK, Order};
use super::{ARENA_CELLS, ASSUMPTIONS, Arena, VACANT};
use crate::board::{Access, Board};
use crate::control::Frame;
use crate::control::Marker::{Times, WhileBody, WhileCondition};
use crate::error::{Error, Result};
use crate::image::Header;
use crate::object::HEADER_CELLS;
use crate::slot::{BASE_RECORD_CELLS, Flags};
use crate::value::{Addr, SlotId, Tag, Value};
use crate::vm::Vm;
use core::ops::Range;

struct Answer<'a, B> {
    vm: &'a mut Vm<B>,
    crc: Crc,
}

impl<B: Board> Vm<B> {
    /// `text` is what follows the [`MARK`]. If it is damaged, none of it is carried out.
    #[inline(never)]
    pub(crate) fn serve_request(&mut self, text: &[u8]) -> Result {
        let mut cells = Cells(text);
        if cells.take() != wire::crc_of(cells.0) {
            return Err(Error::IO);
        }
        self.put(MARK);
        let mut answer = Answer { vm: self, crc: Crc::new() };
        while !cells.0.is_empty() {
            answer.obey(&mut cells)?;
        }
        answer.put(answer.crc.value() as usize);
        Ok(())
    }

    fn reserve_arena(&mut self, bytes: usize) -> Result {
        let overhead = (ARENA_CELLS + HEADER_CELLS) * Self::CELL;
        let (start, end) = (self.state.heap_end - bytes, self.state.heap_end);
        if self.has_arena() || bytes > self.free_bytes() {
            return Err(Error::HEAP);
        }
        self.board.admit_code(start..end)?;
        (self.state.heap_end, self.state.arena) = (start, start);
        for cell in 0..ARENA_CELLS {
            self.board.store(start + cell * Self::CELL, 0);
        }
        self.set_arena(Arena::End, end);
        let header = Value { bits: VACANT as usize, tag: Tag(bytes - overhead) };
        self.store_value(self.arena_objects().start, header);
        Ok(())
    }

    fn settle_patch(&mut self) -> Result {
        for slot in self.slots() {
            if Self::in_ram(self.record(slot)) {
                self.set_flag(slot, Flags::BROKEN, !self.assumption_holds(slot))?;
            }
        }
        self.forget_effects();
        self.revalidate_native();
        self.board.admit_code(self.arena_objects())
    }
}

impl<B: Board> Answer<'_, B> {
    const CELL: usize = Vm::<B>::CELL;

    fn obey(&mut self, cells: &mut Cells) -> Result {
        let order = Order::from_cell(cells.take()).ok_or(Error::FEATURE)?;
        let vm = &mut *self.vm;
        match order {
            Order::Survey => self.survey(),
            Order::Retire => vm.retire_patch(),
            Order::Settle => vm.settle_patch()?,
            Order::Reserve => vm.reserve_arena(cells.take())?,
            Order::Expect if cells.take() != vm.state.arena.0 => return Err(Error::REGION),
            Order::Expect => {}
            Order::Intern => {
                let length = cells.take();
                let name;
                (name, cells.0) = cells.0.split_at_checked(length).ok_or(Error::BOUNDS)?;
                let slot = vm.intern(name)?;
                vm.own_record(slot)?;
            }
            Order::Read | Order::Check | Order::Write => self.access(order, cells)?,
            _ => {
                let index = cells.take();
                if index >= vm.state.slot_count {
                    return Err(Error::BOUNDS);
                }
                Self::obey_for_slot(vm, order, SlotId(index as u16), cells)?;
            }
        }
        Ok(())
    }

    fn obey_for_slot(vm: &mut Vm<B>, order: Order, slot: SlotId, cells: &mut Cells) -> Result {
        match order {
            Order::See => vm.see(slot),
            Order::Define => vm.define(slot, Value { bits: cells.take(), tag: Tag(cells.take()) }),
            Order::Contract => vm.set_contract(slot, Addr(cells.take())),
            Order::Assume => {
                vm.set_flag(slot, ASSUMPTIONS, false)?;
                vm.set_flag(slot, Flags(cells.take()), true)
            }
            _ => vm.own_record(slot).map(drop),
        }
    }

    fn access(&mut self, order: Order, cells: &mut Cells) -> Result {
        let (mut at, mut crc) = (Addr(cells.take()), Crc::new());
        for _ in 0..cells.take() {
            let cell = self.vm.board.peek(at, Access::Cell)?;
            match order {
                Order::Read => self.put(cell),
                Order::Write => self.vm.board.poke(at, Access::Cell, cells.take())?,
                _ => (0..Self::CELL).for_each(|index| crc.add(self.vm.byte(at, index))),
            }
            at = at + Self::CELL;
        }
        if order == Order::Check && cells.take() != crc.value() as usize {
            return Err(Error::REGION);
        }
        Ok(())
    }

    #[inline(never)]
    fn put(&mut self, cell: usize) {
        wire::encode(cell, |byte| {
            self.crc.add(byte);
            self.vm.put(byte);
        });
    }

    #[inline(never)]
    fn put_cells(&mut self, start: Addr, count: usize) {
        (0..count).for_each(|index| self.put(self.vm.cell(start, index)));
    }

    #[inline(never)]
    fn survey(&mut self) {
        self.put(self.vm.state.image.0);
        self.put(self.vm.header(Header::BuildId));
        self.put(self.vm.state.arena.0);
        self.put(self.vm.free_bytes());
        self.put(self.vm.state.slot_count);
        self.put(self.vm.state.next_kind.0.into());

        for slot in self.vm.slots() {
            let record = self.vm.record(slot);
            let standing = Flags::VARIABLE.with(Flags::BROKEN).with(Flags::REBASED);
            let is_routine = self.vm.flags(slot).0 & standing.0 == Flags::VARIABLE.0
                && self.vm.load_value(record).tag == Tag::NUMBER;
            if Vm::<B>::in_ram(record) && !is_routine {
                self.put(record.0);
                self.put(slot.index());
                self.put_cells(record, BASE_RECORD_CELLS);
            }
        }
        self.put(0);

        for at in self.vm.value_addresses() {
            let value = self.vm.load_value(at);
            if value.class().is_object() {
                self.put(value.bits);
            }
        }
        self.put(0);

        let mut registers = Default::default();
        let machine_stack = self.vm.board.machine_stack(&mut registers);
        self.put_pointers(machine_stack);
        let mut top = self.vm.state.control_top;
        self.put_pointers(B::LAYOUT.control_stack()..top);
        self.put_pointers(self.vm.state.heap_start..self.vm.state.heap_top);
        self.put(0);

        while top > B::LAYOUT.control_stack() {
            let frame;
            (frame, top) = self.vm.frame_below(top);
            if let Frame::Waiting(WhileCondition | WhileBody | Times, [first, second, ..]) = frame {
                self.put(second);
                self.put(first);
            }
        }
        self.put(0);

        if self.vm.has_arena() {
            self.put_cells(self.vm.state.arena, ARENA_CELLS);
        }
        let Range { start: mut header, end } = self.vm.arena_objects();
        while header < end {
            self.put_cells(header, HEADER_CELLS);
            header = self.vm.next_header(header);
        }
    }

    /// Native code keeps references where nothing tells them from numbers, so any cell may be one.
    #[inline(never)]
    fn put_pointers(&mut self, Range { start: mut at, end }: Range<Addr>) {
        let (code, arena) = (self.vm.native_code(), self.vm.arena_objects());
        while at < end {
            let cell = Addr(self.vm.board.load(at));
            if code.contains(&cell) || arena.contains(&cell) {
                self.put(cell.0);
            }
            at = at + Self::CELL;
        }
    }
}
