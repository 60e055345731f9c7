//! The interpreter's fast path: the commonest tokens, when nothing goes wrong.
//!
//! Of itself it never throws and never changes a definition. At anything else it stops, with the token
//! untouched, and leaves that token to the interpreter proper.

use crate::arithmetic;
use crate::board::Board;
use crate::control::{Marker, STATE_CELLS};
use crate::error::Result;
use crate::image::Header;
use crate::object::{Spelling, code};
use crate::primitive::{Arithmetic, Primitive};
use crate::slot::{Field, Flags};
use crate::stdlib::Shortcut;
use crate::value::{Addr, Class, SlotId, Tag, Value};
use crate::vm::Vm;

macro_rules! operations {
    (own: $($own:ident)*; primitives: $($primitive:ident)*; shortcuts: $($shortcut:ident)*;) => {
        /// What the fast path does for a token. Most are named after a word.
        #[derive(Clone, Copy, PartialEq, Eq)]
        pub enum Operation {
            $($own,)* $($primitive,)* $($shortcut,)*
        }

        const PRIMITIVES: &[(Primitive, Operation)] = &[$((Primitive::$primitive, Operation::$primitive),)*];
        const SHORTCUTS: &[(Shortcut, Operation)] = &[$((Shortcut::$shortcut, Operation::$shortcut),)*];
    };
}

operations! {
    own: Literal Pattern End Invoke;
    primitives: Add Subtract Multiply Less Greater LessOrEqual GreaterOrEqual And Or Xor ShiftLeft
        ShiftRight ShiftRightSigned Invert IsZero Equal NotEqual Call ToAux FromAux Set StringAt
        BufferAt BufferPut ArrayAt ArrayPut StringLength DivMod While Times;
    shortcuts: Dup Swap Drop Over Rot UnRot Nip Tuck TwoDup TwoDrop If When;
}

/// The low byte of the tag of an end token, and of a call to `perm`.
pub const END: u8 = code::END;
pub const PERM: u8 = code::FIRST_FIXED + Primitive::Perm as u8;
/// `set` on a slot with any of these has more to do than to store.
pub const UNSETTABLE: Flags = Flags::BUILTIN.with(Flags::KIND).with(Flags::CONSTANT);

/// Where a board's own fast path finds the registers of a [`Vm`], in bytes from its start.
pub mod offsets {
    use crate::stack::Stack;
    use crate::vm::State;
    use core::mem::offset_of;

    pub const TOP: usize = offset_of!(State, data) + offset_of!(Stack, top);
    pub const FLOOR: usize = offset_of!(State, data) + offset_of!(Stack, floor);
    pub const LIMIT: usize = offset_of!(State, data) + offset_of!(Stack, limit);
    pub const AUX_TOP: usize = offset_of!(State, aux) + offset_of!(Stack, top);
    pub const AUX_FLOOR: usize = offset_of!(State, aux) + offset_of!(Stack, floor);
    pub const AUX_LIMIT: usize = offset_of!(State, aux) + offset_of!(Stack, limit);
    pub const CONTROL_TOP: usize = offset_of!(State, control_top);
    pub const ARENA: usize = offset_of!(State, arena);
}

/// What to do for each token code. A word that has been patched is merely invoked.
#[derive(Clone)]
pub(crate) struct FastPath([Operation; CODES]);

const CODES: usize = if cfg!(feature = "fast-path") && !crate::pieces::PIECES { 256 } else { 0 };

impl FastPath {
    pub const fn new() -> Self {
        let mut table = [Operation::Invoke; CODES];
        let mut class = 0;
        while class < CODES && class <= code::END as usize {
            table[class] =
                if class < code::END as usize { Operation::Literal } else { Operation::End };
            class += 1;
        }
        Self(table)
    }

    fn set(&mut self, slot: SlotId, operation: Option<Operation>) {
        self.0[(code::FIRST_FIXED + slot.0 as u8) as usize] =
            operation.unwrap_or(Operation::Invoke);
    }
}

impl<B: Board> Vm<B> {
    pub(crate) fn refresh_fast_path(&mut self) {
        if !B::FAST {
            return;
        }
        let intact = |vm: &Self, slot| vm.has_flag(slot, Flags::BUILTIN);
        for &(primitive, operation) in PRIMITIVES {
            let usable = intact(self, primitive.slot());
            self.state.fast.set(primitive.slot(), usable.then_some(operation));
        }
        let [perm, choose, call] =
            [Primitive::Perm, Primitive::Choose, Primitive::Call].map(Primitive::slot);
        let foundations =
            [perm, choose, call, Shortcut::If.slot()].iter().all(|&slot| intact(self, slot));
        for &(shortcut, operation) in SHORTCUTS {
            let usable = foundations && intact(self, shortcut.slot());
            self.state.fast.set(shortcut.slot(), usable.then_some(operation));
        }
        if let Some(pattern) = self.state.fast.0.get_mut(Class::Pattern as usize) {
            *pattern = if foundations { Operation::Pattern } else { Operation::Literal };
        }
        self.board.plan_fast_path(&self.state.fast.0);
    }

    /// Runs from `position` as far as it can, and gives the position that it reached.
    ///
    /// A board's own fast path is entered as native code is, so that it can call units directly
    /// and their throws pass through it. It stops after one that left a side exit's note.
    /// It takes the position, the units' flags if it may call
    /// them, and the end of the control stack. It gives a position, and a quotation that it could
    /// not start or null.
    pub(crate) fn run_fast(&mut self, position: Addr) -> Result<Addr> {
        let Some(code) = self.board.own_fast_path() else {
            return Ok(position.non_null().map_or(position, |token| self.run_portably(token)));
        };
        let flags = if self.board.can_enter_native() { self.header(Header::UnitFlags) } else { 0 };
        self.board.store(Self::argument(0), position.0);
        self.board.store(Self::argument(1), flags);
        self.board.store(Self::argument(2), B::LAYOUT.stacks_end().0);
        let outcome = self.enter(code);
        if self.is_leaving() {
            let callee = self.take_over(outcome)?;
            return callee.map_or(Ok(Addr::NULL), |callee| self.call(callee, Addr::NULL));
        }
        outcome?;
        match self.board.load(Self::argument(1)) {
            0 => Ok(Addr(self.board.load(Self::argument(0)))),
            quote => self.call(Value::new(Class::Quote, quote), Addr::NULL),
        }
    }

    fn code_at(&self, token: Addr) -> u8 {
        self.board.load_byte(token + Self::CELL)
    }

    fn tag_at(&self, value: Addr) -> Tag {
        Tag(self.board.load(value + Self::CELL))
    }

    #[inline(never)]
    fn run_portably(&mut self, mut position: Addr) -> Addr {
        use Operation::*;
        let (cell, size) = (Self::CELL, Self::VALUE);
        let limit = B::LAYOUT.data_stack() + B::LAYOUT.data_depth * size;
        let floor = self.state.data.floor;
        let mut top = self.state.data.top;

        loop {
            // The address of the deepest of `count` operands.
            macro_rules! operands {
                ($count:expr) => {{
                    let first = top - $count * size;
                    if first < floor {
                        break;
                    }
                    first
                }};
            }
            macro_rules! require {
                ($condition:expr) => {
                    let holds: bool = $condition;
                    if !holds {
                        break;
                    }
                };
            }
            macro_rules! push {
                ($value:expr) => {{
                    require!(top < limit);
                    self.store_value(top, $value);
                    top = top + size;
                }};
            }
            // Each pair copies the operand at the second place to the first.
            macro_rules! shuffle {
                ($inputs:literal -> $outputs:literal: $($to:literal = $from:literal),*) => {{
                    let first = operands!($inputs);
                    if $outputs > $inputs {
                        require!(first + $outputs * size <= limit);
                    }
                    let moves = [$((first + $to * size, self.load_value(first + $from * size))),*];
                    let mut moves = moves.into_iter();
                    $(let _ = $to; if let Some((to, value)) = moves.next() { self.store_value(to, value) })*
                    top = first + $outputs * size;
                }};
            }
            macro_rules! binary {
                ($word:ident) => {
                    binary!(|a, b| arithmetic::compute(Arithmetic::$word, Self::WIDTH, a, b)
                        .unwrap_or(0))
                };
                (|$a:ident, $b:ident| $result:expr) => {{
                    let first = operands!(2);
                    require!(self.tag_at(first).0 | self.tag_at(first + size).0 == 0);
                    let ($a, $b) = (self.board.load(first), self.board.load(first + size));
                    self.board.store(first, $result);
                    top = first + size;
                }};
            }
            macro_rules! unary {
                ($word:ident) => {{
                    let first = operands!(1);
                    require!(self.tag_at(first) == Tag::NUMBER);
                    let result = arithmetic::compute(
                        Arithmetic::$word,
                        Self::WIDTH,
                        self.board.load(first),
                        0,
                    );
                    self.board.store(first, result.unwrap_or(0));
                }};
            }
            // The address of the element named by the object and the index at `at`.
            macro_rules! element {
                ($at:expr, $class:ident, $size:expr) => {{
                    let (object, index) = (self.load_value($at), self.load_value($at + size));
                    require!(object.is(Class::$class) && index.tag == Tag::NUMBER);
                    require!(index.bits < self.length(object.addr()));
                    object.addr() + index.bits * $size
                }};
            }
            macro_rules! fetch_byte {
                ($class:ident) => {{
                    let first = operands!(2);
                    let at = element!(first, $class, 1);
                    self.store_value(first, Value::number(self.board.load_byte(at) as usize));
                    top = first + size;
                }};
            }
            // Calls a quotation, once the stack is down to `rest`.
            macro_rules! enter {
                ($quote:expr, $rest:expr) => {{
                    let quote: Value = $quote;
                    require!(quote.is(Class::Quote) && self.is_plain(quote.addr()));
                    if self.code_at(position + size) != code::END {
                        let frame = self.state.control_top;
                        require!(frame < B::LAYOUT.stacks_end());
                        self.board.store(frame, position.0 + size);
                        self.state.control_top = frame + cell;
                    }
                    top = $rest;
                    position = Self::token_address(quote.addr(), 0);
                    continue;
                }};
            }

            match self.state.fast.0[self.code_at(position) as usize] {
                Literal => push!(self.load_value(position)),
                Pattern => {
                    let pattern = Addr(self.board.load(position));
                    if self.code_at(position + size) != PERM {
                        push!(self.load_value(position));
                    } else if self.note(pattern) >= Spelling::Name(0).note() {
                        // A name is `n pattern perm`, and copies the deepest of n values.
                        let named = operands!(self.board.load(top - size) + 1);
                        self.store_value(top - size, self.load_value(named));
                        position = position + size;
                    } else {
                        let Some(rest) = self.permute_fast(pattern, top) else { break };
                        (top, position) = (rest, position + size);
                    }
                }
                End => {
                    let frame = self.state.control_top - cell;
                    let head = self.board.load(frame);
                    if head > Marker::Boundary as usize {
                        self.state.control_top = frame;
                        position = Addr(head);
                        continue;
                    }
                    let state = frame - STATE_CELLS * cell;
                    let level = Addr(self.board.load(state + 2 * cell));
                    let next = if head == Marker::WhileCondition as usize {
                        require!(top == level + size && self.tag_at(level) == Tag::NUMBER);
                        let body = Addr(self.board.load(state + cell));
                        require!(self.board.load(level) != 0 && self.unit_of(body).is_none());
                        top = level;
                        self.board.store(frame, Marker::WhileBody as usize);
                        body
                    } else {
                        let next = Addr(self.board.load(state));
                        require!(top == level);
                        if head == Marker::WhileBody as usize {
                            require!(self.is_plain(next));
                            self.board.store(frame, Marker::WhileCondition as usize);
                        } else {
                            let left = self.board.load(state + 3 * cell);
                            require!(head == Marker::Times as usize && left != 0);
                            require!(self.tag_at(state).is(Class::Quote) && self.is_plain(next));
                            self.board.store(state + 3 * cell, left - 1);
                        }
                        next
                    };
                    position = Self::token_address(next, 0);
                    continue;
                }
                Invoke => {
                    let record = self.record(SlotId(self.board.load(position) as u16));
                    require!(self.field(record, Field::Contract) == 0);
                    let value = self.load_value(record);
                    if (value.tag.0 as u8) < Class::Unbound as u8 {
                        push!(value)
                    } else {
                        enter!(value, top)
                    }
                }
                Call => {
                    let first = operands!(1);
                    enter!(self.load_value(first), first)
                }
                If => {
                    let first = operands!(3);
                    require!(self.tag_at(first) == Tag::NUMBER);
                    let chosen =
                        if self.board.load(first) != 0 { first + size } else { first + 2 * size };
                    enter!(self.load_value(chosen), first)
                }
                When => {
                    let first = operands!(2);
                    require!(self.tag_at(first) == Tag::NUMBER);
                    if self.board.load(first) != 0 {
                        enter!(self.load_value(first + size), first)
                    }
                    top = first;
                }
                DivMod | While | Times => break,
                Dup => shuffle!(1 -> 2: 1 = 0),
                Swap => shuffle!(2 -> 2: 0 = 1, 1 = 0),
                Over => shuffle!(2 -> 3: 2 = 0),
                Rot => shuffle!(3 -> 3: 0 = 1, 1 = 2, 2 = 0),
                UnRot => shuffle!(3 -> 3: 0 = 2, 1 = 0, 2 = 1),
                Nip => shuffle!(2 -> 1: 0 = 1),
                Tuck => shuffle!(2 -> 3: 0 = 1, 1 = 0, 2 = 1),
                TwoDup => shuffle!(2 -> 4: 2 = 0, 3 = 1),
                Drop => top = operands!(1),
                TwoDrop => top = operands!(2),
                Add => binary!(Add),
                Subtract => binary!(Subtract),
                Multiply => binary!(Multiply),
                Less => binary!(Less),
                Greater => binary!(Greater),
                LessOrEqual => binary!(LessOrEqual),
                GreaterOrEqual => binary!(GreaterOrEqual),
                And => binary!(And),
                Or => binary!(Or),
                Xor => binary!(Xor),
                ShiftLeft => binary!(ShiftLeft),
                ShiftRight => binary!(ShiftRight),
                ShiftRightSigned => binary!(ShiftRightSigned),
                Equal => binary!(|a, b| Self::WIDTH.flag(a == b)),
                NotEqual => binary!(|a, b| Self::WIDTH.flag(a != b)),
                Invert => unary!(Invert),
                IsZero => unary!(IsZero),
                ToAux => {
                    let (first, aux) = (operands!(1), self.state.aux.top);
                    require!(aux < self.state.aux.limit);
                    self.store_value(aux, self.load_value(first));
                    (top, self.state.aux.top) = (first, aux + size);
                }
                FromAux => {
                    let aux = self.state.aux.top - size;
                    require!(aux >= self.state.aux.floor);
                    push!(self.load_value(aux));
                    self.state.aux.top = aux;
                }
                Set => {
                    let first = operands!(2);
                    let (value, slot) = (self.load_value(first), self.load_value(first + size));
                    require!(slot.is(Class::Slot) && value.tag == Tag::NUMBER);
                    let record = self.record(slot.slot_id());
                    require!(Self::in_ram(record) && self.tag_at(record) == Tag::NUMBER);
                    require!(!Flags(self.field(record, Field::Flags)).intersects(UNSETTABLE));
                    self.board.store(record, value.bits);
                    top = first;
                }
                StringLength => {
                    let first = operands!(1);
                    let string = self.load_value(first);
                    require!(string.is(Class::String));
                    self.store_value(first, Value::number(self.length(string.addr())));
                }
                StringAt => fetch_byte!(String),
                BufferAt => fetch_byte!(Buffer),
                ArrayAt => {
                    let first = operands!(2);
                    let at = element!(first, Array, cell);
                    self.store_value(first, Value::number(self.board.load(at)));
                    top = first + size;
                }
                BufferPut => {
                    let first = operands!(3);
                    let at = element!(first + size, Buffer, 1);
                    require!(self.tag_at(first) == Tag::NUMBER);
                    self.board.store_byte(at, self.board.load(first) as u8);
                    top = first;
                }
                ArrayPut => {
                    let first = operands!(3);
                    let at = element!(first + size, Array, cell);
                    require!(self.tag_at(first) == Tag::NUMBER);
                    self.board.store(at, self.board.load(first));
                    top = first;
                }
            }
            position = position + size;
        }
        self.state.data.top = top;
        position
    }

    /// Whether the fast path may enter `quote`. Every loop passes this test, so it polls.
    #[inline(always)]
    fn is_plain(&self, quote: Addr) -> bool {
        self.unit_of(quote).is_none() && !self.board.wants_attention()
    }

    /// Carries out `pattern perm`, and gives the new top of the stack.
    #[inline(never)]
    fn permute_fast(&mut self, pattern: Addr, top: Addr) -> Option<Addr> {
        let (size, stack) = (Self::VALUE, self.state.data);
        let available = (top.since(stack.floor) / size).checked_sub(1)?;
        let above = top - size;
        let (window, length) = (self.load_value(above), self.length(pattern));
        if window.tag != Tag::NUMBER
            || window.bits > available
            || length > stack.limit.since(top) / size
        {
            return None;
        }
        let mut built = top;
        for place in (0..length).rev() {
            let depth = self.byte(pattern, place) as usize;
            if depth >= window.bits {
                return None;
            }
            self.store_value(built, self.load_value(above - (depth + 1) * size));
            built = built + size;
        }
        let (mut from, mut to) = (top, above - window.bits * size);
        while from < built {
            self.store_value(to, self.load_value(from));
            (from, to) = (from + size, to + size);
        }
        Some(to)
    }
}
