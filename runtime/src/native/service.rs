//! What native code can ask of the runtime, and the registers that it reaches by itself.

use crate::board::Board;
use crate::error::{Detail, Error, Reason, Result};
use crate::event::Events;
use crate::part::Part;
use crate::primitive::{Effects, MAX_OPERANDS, Primitive};
use crate::stack::{Checkpoint, Stack, Which};
use crate::value::{Addr, SlotId, Tag, Value};
use crate::vm::{State, Vm};
use core::mem::offset_of;

/// A request besides running a leaf primitive, which native code asks for by that primitive's
/// number.
///
/// Some take `held`: the highest reference into the heap that the caller has in its registers.
/// After those, and after `Invoke`, `Define` and `Release`, the caller must test the flag of its unit.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[repr(u8)]
pub enum Service {
    /// `(slot)`: `get`. Leaves the value in the argument cells.
    Get = 236,
    /// `(slot, bits, tag)`: `def`.
    Define,
    /// `(code)`: ends a `catch` on the real stacks, whose checkpoint is in the argument cells.
    EndCatch,
    /// `(mark)`: `release`. Gives where the heap now ends, or null if callers or a patch rely on
    /// what it would free. Then it has done nothing, and the interpreter has to.
    Release,
    /// `(code, word + 1, reason + 1)`: throws.
    Throw,
    /// `(count, word + 1, stack)`: pops values, and gives the address of the deepest. Stack 0 is
    /// the data stack, and 1 the auxiliary one.
    Take,
    /// `(count, _, stack)`: as `Take`, but gives null when there are too few.
    TryTake,
    /// `(count, _, stack)`: grows a stack, and gives the address of the first new value.
    Reserve,
    /// `(bits, tag)`: pushes on the auxiliary stack. frothc asks for `Reserve` instead.
    PushAux,
    /// Gives the top of the data stack. frothc reads the [`Register`] instead.
    Top,
    /// `(bits, tag)`: calls a value, as `call` does. The caller holds nothing in registers.
    Invoke,
    /// `(table, count)`: notes a side exit, from the argument cells. See [`Step`](super::Step).
    Exit,
    /// `(record, bits, tag)`: writes a variable, which no interrupt may tear.
    StoreVariable,
    /// `(code)`: takes an error that a native `catch` stopped, or throws it on if none may.
    Caught,
    /// `(held)`: a safe point, for when the attention cell is set. Any slot, buffer or argument
    /// cell may change, and what lies above the data stack.
    Attend,
    /// `(operand, primitive, held)`: runs `ms` or `key` with safe points in it, which they lack
    /// when asked for by their own numbers.
    Wait,
    /// `(word + 1)`: throws if an interrupt is pending. frothc asks for `Attend` instead.
    Poll,
}

const _: () = assert!(
    Primitive::ALL.len() <= Service::FIRST as usize,
    "native code asks for primitives and services by numbers of one series"
);

impl Service {
    /// The one with the lowest number.
    pub const FIRST: Self = Self::Get;

    #[inline(always)]
    pub(crate) fn from_request(request: usize) -> Option<Self> {
        let is_one = (Self::FIRST as usize..=Self::Poll as usize).contains(&request);
        // SAFETY: the services are numbered without gaps.
        is_one.then(|| unsafe { core::mem::transmute::<u8, Self>(request as u8) })
    }
}

/// A part of the machine's state that native code reads and writes where it lies.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Register {
    Top(Which),
    Floor(Which),
    HeapTop,
    HeapEnd,
    /// The heap below this holds something that the program allocated or marked.
    Pinned,
    /// The highest reference into the heap that the callers of the running function hold.
    Held,
    /// A mark above which only the registers of native code refer to anything, or null. That code
    /// sets it, and clears it when it stores a reference. So does any service that may keep one.
    Private,
    /// The flag that `events.hold` was last given.
    Paused,
    /// Not zero if a safe point found events held.
    PutOff,
}

impl Register {
    /// Its place among the pointer-sized fields that a [`Vm`] begins with.
    pub const fn index(self) -> usize {
        const fn stack(which: Which) -> usize {
            match which {
                Which::Data => offset_of!(State, data),
                Which::Aux => offset_of!(State, aux),
            }
        }
        let offset = match self {
            Self::Top(which) => stack(which) + offset_of!(Stack, top),
            Self::Floor(which) => stack(which) + offset_of!(Stack, floor),
            Self::HeapTop => offset_of!(State, heap_top),
            Self::HeapEnd => offset_of!(State, heap_end),
            Self::Pinned => offset_of!(State, pinned),
            Self::Held => offset_of!(State, held),
            Self::Private => offset_of!(State, private),
            Self::Paused => offset_of!(State, events) + offset_of!(Events, paused),
            Self::PutOff => offset_of!(State, events) + offset_of!(Events, put_off),
        };
        offset / size_of::<usize>()
    }
}

/// Whether a request is for a primitive that makes an object, and keeps no reference to it.
#[inline(always)]
fn only_allocates(request: usize) -> bool {
    Primitive::from_bits(request).is_some_and(|word| word.has_constant(Effects::ALLOCATES))
}

fn blamed(number: usize) -> Option<SlotId> {
    number.checked_sub(1).map(|slot| SlotId(slot as u16))
}

impl<B: Board> Vm<B> {
    /// Answers a call from native code. On an error, the board unwinds to `enter_native`.
    #[inline(always)]
    pub fn service(&mut self, request: usize, operands: [usize; MAX_OPERANDS]) -> Result<usize> {
        const PACK: usize = Primitive::StringPack as usize;
        const DECIMAL: usize = Primitive::DecimalString as usize;
        const CONCATENATE: usize = Primitive::Concatenate as usize;
        let [a, b, c] = operands;
        // The strings of a report or a protocol come one after another.
        let string = match request {
            PACK if B::FAST => self.pack_string(Addr(a), b),
            DECIMAL if B::FAST => self.decimal_string(a),
            CONCATENATE if B::FAST => self.concatenate(Addr(a), Addr(b)),
            _ => return self.any_service(request, a, b, c),
        };
        string
            .map(|string| string.0)
            .inspect_err(|_| self.state.detail.word = Some(SlotId(request as u16)))
    }

    #[cfg_attr(feature = "fast-path", inline(never))]
    #[cfg_attr(not(feature = "fast-path"), inline(always))]
    fn any_service(&mut self, request: usize, a: usize, b: usize, c: usize) -> Result<usize> {
        let outcome = match Service::from_request(request) {
            Some(service) => self.rare_service(service, a, b, c),
            None => self.leaf_for_native(request, [a, b, c]),
        };
        if Self::has(Part::Region) && self.state.private != Addr::NULL && !only_allocates(request) {
            self.state.private = Addr::NULL;
        }
        outcome
    }

    #[inline(always)]
    fn leaf_for_native(&mut self, word: usize, operands: [usize; MAX_OPERANDS]) -> Result<usize> {
        let word = Primitive::from_bits(word).ok_or(Error::UNDEF)?;
        self.state.detail.word = Some(word.slot());
        if word.has_constant(Effects::WAITS) {
            self.holding_events(|vm| vm.leaf(word, operands))
        } else {
            self.leaf(word, operands)
        }
    }

    #[cfg_attr(feature = "pieces", inline(always))]
    #[cfg_attr(all(feature = "fast-path", not(feature = "pieces")), inline(never))]
    pub(crate) fn rare_service(
        &mut self,
        service: Service,
        a: usize,
        b: usize,
        c: usize,
    ) -> Result<usize> {
        let which = if c == 0 { Which::Data } else { Which::Aux };
        match service {
            Service::Throw => {
                let reason = Reason::from_index(c.wrapping_sub(1));
                self.state.detail = Detail { reason, word: blamed(b), ..Detail::default() };
                Error::check(Self::WIDTH.signed(a))?;
            }
            Service::Caught => {
                if let Err(error) = Error::check(Self::WIDTH.signed(a))
                    && !self.can_catch(error)
                {
                    return Err(error);
                }
                self.state.detail = Detail::default();
                self.forget_notes();
            }
            Service::StoreVariable if !Self::has(Part::Events) => {
                self.store_value(Addr(a), Value { bits: b, tag: Tag(c) })
            }
            Service::Release if Self::has(Part::Region) => return self.release_for_native(Addr(a)),
            Service::Get => {
                let value = self.read_slot(SlotId(a as u16))?;
                self.store_value(Self::argument(0), value);
            }
            _ if !Self::has(Part::Interpreter) => return Err(Error::FEATURE),
            Service::Take | Service::TryTake => {
                self.state.detail.word = blamed(b);
                if service == Service::Take || a <= self.depth_of(which) {
                    return Ok(self.take(which, a)?.0);
                }
            }
            Service::Reserve => return Ok(self.reserve(which, a)?.0),
            Service::Invoke => {
                self.run(Value { bits: a, tag: Tag(b) })?;
                self.state.detail.token = None;
            }
            Service::Exit => self.add_note(Addr(a), b)?,
            Service::Define => self.define(SlotId(a as u16), Value { bits: b, tag: Tag(c) })?,
            _ if !Self::has(Part::Events) => return Err(Error::FEATURE),
            Service::EndCatch => {
                let checkpoint =
                    Checkpoint([0, 1, 2, 3].map(|at| self.board.load(Self::argument(at))));
                if a == 0 { self.commit(checkpoint) } else { self.roll_back(checkpoint) }
            }
            Service::Attend if self.is_leaving() => {}
            Service::Attend => {
                self.suspended(a, Self::safe_point)?;
                self.poll()?;
            }
            Service::Wait => {
                let word = Primitive::from_bits(b).ok_or(Error::UNDEF)?;
                self.state.detail.word = Some(word.slot());
                return self.suspended(c, |vm| vm.leaf(word, [a, 0, 0]));
            }
            Service::PushAux => self.push_on(Which::Aux, Value { bits: a, tag: Tag(b) })?,
            Service::Top => return Ok(self.state.data.top.0),
            Service::Poll => self.poll().inspect_err(|_| self.state.detail.word = blamed(a))?,
            Service::StoreVariable | Service::Release => return Err(Error::FEATURE),
        }
        Ok(0)
    }

    #[inline(always)]
    fn release_for_native(&mut self, mark: Addr) -> Result<usize> {
        if mark < self.state.held || Self::PATCHES && self.has_arena() && mark < self.patch_reach()
        {
            return Ok(0);
        }
        self.state.detail.word = Some(Primitive::Release.slot());
        self.release(mark).map(|()| self.state.heap_top.0)
    }
}
