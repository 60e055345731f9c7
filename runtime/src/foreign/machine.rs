//! How the interpreter calls a primitive of the firmware's, and how that calls back.

use super::{EntryType, FIRST_SLOT, Foreign, Frame, MAX_VALUES, Numbers, Signature};
use crate::board::{Action, Board};
use crate::error::{Detail, Error, Reason, Result};
use crate::stack::Which;
use crate::value::{Addr, Class, SlotId, Value};
use crate::vm::Vm;
use core::marker::PhantomData;
use core::mem::{replace, take};

/// How many hooks can be running at once. Each one takes machine stack.
pub const MAX_HOOK_DEPTH: u8 = 16;

/// The Froth machine, as a primitive sees it.
pub trait Machine {
    /// Writes to the console.
    fn print(&mut self, bytes: &[u8]);

    /// Fails if the user has asked for an interrupt. A primitive that waits should pass that on.
    fn poll(&self) -> Result;

    #[doc(hidden)]
    fn is_bound(&self, slot: SlotId) -> bool;

    /// Replaces the inputs in `cells` with the outputs.
    #[doc(hidden)]
    fn call(&mut self, slot: SlotId, effect: [usize; 2], cells: &mut [usize; MAX_VALUES])
    -> Result;
}

impl core::fmt::Write for dyn Machine + '_ {
    fn write_str(&mut self, text: &str) -> core::fmt::Result {
        self.print(text.as_bytes());
        Ok(())
    }
}

/// A word that the Froth program defines, and may redefine, for primitives to call.
pub struct Hook<Inputs, Outputs> {
    slot: SlotId,
    effect: PhantomData<fn(Inputs) -> Outputs>,
}

impl<Inputs: Numbers, Outputs: Numbers> Hook<Inputs, Outputs> {
    /// Runs the word. Whatever it does, the stacks are afterwards as they were.
    ///
    /// Fails with what the word throws, with ERR.UNDEF if it has no definition, and with ERR.STACK
    /// or ERR.TYPE if it leaves anything but its outputs.
    pub fn call(&self, machine: &mut dyn Machine, inputs: Inputs) -> Result<Outputs> {
        let mut cells = inputs.into_cells();
        machine.call(self.slot, [Inputs::COUNT, Outputs::COUNT], &mut cells)?;
        Outputs::from_cells(&cells)
    }

    pub fn is_defined(&self, machine: &dyn Machine) -> bool {
        machine.is_bound(self.slot)
    }

    /// The hook called `name` in a table that has these names.
    #[doc(hidden)]
    pub const fn among(names: &[&str], name: &str) -> Self {
        let mut index = 0;
        while !is_same(names[index].as_bytes(), name.as_bytes()) {
            index += 1;
        }
        Self { slot: SlotId(FIRST_SLOT.0 + index as u16), effect: PhantomData }
    }

    #[doc(hidden)]
    pub const fn signature(&self) -> Signature {
        let (mut signature, mut inputs) = (Signature::new(EntryType::Hook, Outputs::COUNT), 0);
        while inputs < Inputs::COUNT {
            (signature, inputs) = (signature.taking(Class::Number), inputs + 1);
        }
        signature
    }
}

const fn is_same(a: &[u8], b: &[u8]) -> bool {
    match (a, b) {
        ([x, a @ ..], [y, b @ ..]) => *x == *y && is_same(a, b),
        _ => a.len() == b.len(),
    }
}

/// A machine that has been lent to a primitive.
struct Lent<'a, B> {
    vm: &'a mut Vm<B>,
    /// What the last hook threw, which the machine's detail describes.
    thrown: Option<Error>,
}

impl<B: Board> Machine for Lent<'_, B> {
    fn print(&mut self, bytes: &[u8]) {
        bytes.iter().for_each(|&byte| self.vm.put(byte));
    }

    fn poll(&self) -> Result {
        if self.vm.state.aborting { Err(Error::INTERRUPT) } else { self.vm.poll() }
    }

    fn is_bound(&self, slot: SlotId) -> bool {
        self.vm.is_bound(slot)
    }

    fn call(
        &mut self,
        slot: SlotId,
        effect: [usize; 2],
        cells: &mut [usize; MAX_VALUES],
    ) -> Result {
        self.poll()?;
        let vm = &mut *self.vm;
        let (checkpoint, marks) = (vm.checkpoint(), vm.state.marks);
        vm.state.detail = Detail { word: Some(slot), ..Detail::default() };
        vm.state.hooks_running += 1;
        let outcome = vm.run_hook(slot, effect, cells);
        vm.state.hooks_running -= 1;
        vm.roll_back(checkpoint);
        self.thrown = outcome.err();
        outcome.inspect_err(|_| vm.state.marks.close_newer_than(&marks))
    }
}

impl<B: Board> Vm<B> {
    /// The firmware's primitive that a fresh machine has in `slot`.
    #[inline(always)]
    fn foreign(&self, slot: SlotId) -> Option<&Foreign> {
        let entry = self.board.primitives().get(slot.index().wrapping_sub(FIRST_SLOT.index()));
        entry.filter(|entry| entry.signature.role != EntryType::Hook)
    }

    #[inline(always)]
    pub(crate) fn foreign_signature(&self, slot: SlotId) -> Option<Signature> {
        self.foreign(slot).map(|foreign| foreign.signature)
    }

    /// The slots that the primitive of `slot` may call.
    pub fn hooks_of(&self, slot: SlotId) -> impl Iterator<Item = SlotId> {
        let calls =
            self.foreign(slot).is_some_and(|entry| entry.signature.role == EntryType::Reentrant);
        let entries = self.board.primitives().iter().zip(FIRST_SLOT.0..);
        let hooks =
            entries.filter(move |(entry, _)| calls && entry.signature.role == EntryType::Hook);
        hooks.map(|(_, slot)| SlotId(slot))
    }

    /// Runs the firmware's primitive of `slot`, in a call that is to go on at `after`.
    #[inline(always)]
    pub(crate) fn execute_foreign(&mut self, slot: SlotId, after: &mut Addr) -> Result {
        let foreign = *self.foreign(slot).ok_or(Error::UNDEF)?;
        self.call_foreign(&foreign, after)
    }

    #[inline(never)]
    fn call_foreign(
        &mut self,
        Foreign { entry, signature, .. }: &Foreign,
        after: &mut Addr,
    ) -> Result {
        let first = self.take(Which::Data, signature.operands().len())?;
        let mut cells = [0; MAX_VALUES];
        for (index, (cell, &class)) in cells.iter_mut().zip(signature.operands()).enumerate() {
            let operand = self.load_value(first + index * Self::VALUE);
            *cell = if operand.is(class) { operand.bits } else { return Err(Error::TYPE) };
        }
        self.ask(Action::UseDevice)?;
        let entry = entry.ok_or(Error::FEATURE)?;
        let mut call = |machine: Option<&mut dyn Machine>| {
            let mut frame = Frame { cells, machine: machine.map(|machine| machine as _) };
            // SAFETY: the operands have the classes of its signature, and the board has vouched
            // that their addresses are the processor's.
            let reply = unsafe { entry(cells[0], cells[1], cells[2], &raw mut frame) };
            cells = frame.cells;
            cells[0] = reply as u32 as usize;
            Error::check((reply >> u32::BITS) as i32 as isize)
        };
        if signature.role == EntryType::Reentrant {
            // As a frame, the caller counts as running code.
            self.push_return(take(after))?;
            self.lend(|machine| call(Some(machine)))?;
        } else {
            call(None)?;
        }
        cells.iter().take(signature.outputs()).try_for_each(|&bits| self.push(Value::number(bits)))
    }

    fn lend(&mut self, primitive: impl FnOnce(&mut dyn Machine) -> Result) -> Result {
        // The primitive holds on to its operands, so no hook may free the heap that is in use now.
        let (detail, in_use) = (self.state.detail, self.state.heap_top);
        let settled = replace(&mut self.state.settled, in_use);
        let mut lent = Lent { vm: self, thrown: None };
        let outcome = primitive(&mut lent);
        if outcome.is_ok() || outcome.err() != lent.thrown {
            self.state.detail = detail;
        }
        // A hook that restored a snapshot has settled more.
        if self.state.settled == in_use {
            self.state.settled = settled;
        }
        // A second interrupt passes a primitive, as it does a `catch`.
        if self.state.aborting { Err(Error::INTERRUPT) } else { outcome }
    }

    fn run_hook(
        &mut self,
        slot: SlotId,
        [inputs, outputs]: [usize; 2],
        cells: &mut [usize; MAX_VALUES],
    ) -> Result {
        if self.state.hooks_running > MAX_HOOK_DEPTH {
            return Err(Error::DEPTH);
        }
        let (depth, aux_depth) = (self.depth(), self.aux_depth());
        cells.iter().take(inputs).try_for_each(|&bits| self.push(Value::number(bits)))?;
        self.run(Value::slot(slot))?;
        self.state.detail = Detail { word: Some(slot), ..Detail::default() };
        let as_promised = (self.depth(), self.aux_depth()) == (depth + outputs, aux_depth);
        self.require(as_promised, Reason::RawEffect)?;
        for (index, cell) in cells.iter_mut().enumerate().take(outputs) {
            let result = self.stacked(depth + index);
            *cell = if result.is(Class::Number) { result.bits } else { return Err(Error::TYPE) };
        }
        Ok(())
    }
}
