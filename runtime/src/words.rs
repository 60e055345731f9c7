//! The primitives that work on the stacks, the slots and the flow of control.
#![deny(clippy::wildcard_enum_match_arm)]

use crate::arithmetic::divide;
use crate::board::{Action, Board, Restart};
use crate::control::Marker;
use crate::error::{Error, Reason, Result};
use crate::object::Token;
use crate::part::Part;
use crate::primitive::{
    Binding, Computation, Control, Effects, Family, Leaves, MAX_OPERANDS, Movement, Primitive,
    Reclaiming, Tool,
};
use crate::stack::Which;
use crate::value::{Addr, Class, Kind, Value};
use crate::vm::Vm;
use core::mem::take;

impl<B: Board> Vm<B> {
    /// Runs a primitive, and gives what it wants called next, if anything. One that waits for that
    /// call to end takes `after` onto the control stack, beneath its own frame.
    pub(crate) fn execute(&mut self, word: Primitive, after: &mut Addr) -> Result<Option<Value>> {
        let signature = word.signature();
        let [a, b, c] = self.pop_operands(signature.operands())?;
        if signature.needs_device() {
            self.ask(Action::UseDevice)?;
        }
        match word.family() {
            Family::Arithmetic(_)
            | Family::Element(_)
            | Family::Constructor(_)
            | Family::StringMaker(_)
            | Family::Query(_)
            | Family::Command(_) => {
                if word.has_constant(Effects::WAITS) {
                    // A handler may free heap, and must see that the caller is running.
                    self.push_return(take(after))?;
                }
                let bits = self.leaf(word, [a.bits, b.bits, c.bits])?;
                if let Leaves::One(class) = signature.leaves {
                    self.push(Value::new(class, bits))?;
                }
            }
            Family::Control(word) => return self.direct(word, [a, b, c], after),
            Family::Movement(word) => self.move_values(word, [a, b, c])?,
            Family::Binding(word) => self.use_slot(word, a, b)?,
            Family::Computation(word) => self.compute(word, a, b)?,
            Family::Reclaiming(_) if !Self::has(Part::Region) => return Err(Error::FEATURE),
            Family::Reclaiming(Reclaiming::Release) => {
                // As a frame, the caller counts as running code.
                self.push_return(take(after))?;
                self.release(Addr(a.bits))?;
            }
            Family::Scheduling(_) if !Self::has(Part::Events) => return Err(Error::FEATURE),
            Family::Scheduling(word) => self.event_word(word, [a, b, c])?,
            Family::Persistence(word) => {
                self.push_return(take(after))?;
                self.snapshot_word(word)?;
            }
            Family::Tool(word) => self.use_tool(word, a)?,
        }
        Ok(None)
    }

    #[inline(always)]
    fn direct(
        &mut self,
        word: Control,
        [a, b, c]: [Value; MAX_OPERANDS],
        after: &mut Addr,
    ) -> Result<Option<Value>> {
        use Control::*;
        let top = self.state.data.top;
        let (marker, state, callee) = match word {
            Call => return Ok(Some(a)),
            While => (Marker::WhileCondition, [a.bits, b.bits, top.0, 0], a),
            Times if !b.class().is_callable() => return Err(Error::TYPE),
            Times if Self::WIDTH.signed(a.bits) <= 0 => return Ok(None),
            Times => (Marker::Times, [b.bits, b.tag.0, top.0, a.bits - 1], b),
            Raw => {
                let (inputs, outputs) = (Self::count(b)?, Self::count(c)?);
                self.require(inputs <= self.depth(), Reason::Underflow)?;
                let promised = top - inputs * Self::VALUE
                    + outputs.min(B::LAYOUT.data_depth + 1) * Self::VALUE;
                (Marker::Raw, [0, 0, promised.0, 0], a)
            }
            Catch => {
                self.push_return(take(after))?;
                return self.start_catch().map(|()| Some(a));
            }
            Throw => return Error::check(Self::WIDTH.signed(a.bits)).map(|()| None),
        };
        self.push_return(take(after))?;
        self.push_marker(marker, state)?;
        Ok(Some(callee))
    }

    #[inline(never)]
    fn pop_operands(&mut self, classes: &[Kind]) -> Result<[Value; MAX_OPERANDS]> {
        let mut at = self.take(Which::Data, classes.len())?;
        let mut operands = [Value::number(0); MAX_OPERANDS];
        for (operand, &class) in operands.iter_mut().zip(classes) {
            *operand = self.load_value(at);
            if class != Kind::ANY && class != Kind::of_class(operand.class()) {
                return Err(Error::TYPE);
            }
            at = at + Self::VALUE;
        }
        Ok(operands)
    }

    #[inline(always)]
    fn move_values(&mut self, word: Movement, [a, b, c]: [Value; MAX_OPERANDS]) -> Result {
        use Movement::*;
        let result = match word {
            Choose if a.bits != 0 => b,
            Choose => c,
            Perm => return self.permute(Self::count(a)?, b.addr()),
            ToAux => return self.push_on(Which::Aux, a),
            FromAux => self.pop_from(Which::Aux)?,
            CopyAux => {
                let value = self.pop_from(Which::Aux)?;
                self.push_on(Which::Aux, value)?;
                value
            }
        };
        self.push(result)
    }

    #[inline(always)]
    fn use_slot(&mut self, word: Binding, a: Value, b: Value) -> Result {
        use Binding::*;
        match word {
            Def if a.is(Class::Slot) => self.define(a.slot_id(), b),
            Def | Set if b.is(Class::Slot) => self.define(b.slot_id(), a),
            Def | Set => Err(Error::TYPE),
            Get => self.read_slot(a.slot_id()).and_then(|value| self.push(value)),
            Arity => self.pop_and_declare_arity(),
            Sig => self.set_contract(a.slot_id(), b.addr()),
            NewKind if !Self::has(Part::Checked) => Err(Error::FEATURE),
            NewKind => self.define_kind(a.slot_id()),
        }
    }

    #[inline(always)]
    fn compute(&mut self, word: Computation, a: Value, b: Value) -> Result {
        use Computation::*;
        let result = match word {
            Equal | NotEqual => Value::number(Self::WIDTH.flag(a.equals(b) == (word == Equal))),
            DivMod => {
                let (remainder, quotient) = divide(Self::WIDTH, a.bits, b.bits)?;
                self.push(Value::number(remainder))?;
                Value::number(quotient)
            }
            SetKind => self.with_kind(a, b.bits).ok_or(Error::TYPE)?,
            QuoteAt if b.bits >= self.length(a.addr()) => return Err(Error::BOUNDS),
            QuoteAt => self.token(a.addr(), b.bits).ok_or(Error::BOUNDS)?.as_value(),
            QuotePack => self.pack(Self::count(a)?)?,
        };
        self.push(result)
    }

    #[cfg_attr(not(target_arch = "avr"), inline(never))]
    fn use_tool(&mut self, word: Tool, a: Value) -> Result {
        use Tool::*;
        match word {
            See => return self.see(a.slot_id()),
            PrintStack => self.print_stack_line(),
            LastError if !Self::has(Part::Trace) => return Err(Error::FEATURE),
            LastError => self.print_last_error(),
            Reset => return self.board.restart(Restart::Firmware),
            BootLoader => return self.board.restart(Restart::BootLoader),
            Words => self.list_words(),
            Info | SlotInfo if !Self::has(Part::Reports) => return Err(Error::FEATURE),
            Info => self.print_info(),
            SlotInfo => self.print_slot_info(a.slot_id()),
        }
        Ok(())
    }

    /// A number that is not negative.
    fn count(value: Value) -> Result<usize> {
        let valid = value.is(Class::Number) && Self::WIDTH.signed(value.bits) >= 0;
        if valid { Ok(value.bits) } else { Err(Error::TYPE) }
    }

    /// What `tag` makes of `value`. The number of its own class takes a kind off again.
    pub fn with_kind(&self, value: Value, kind: usize) -> Option<Value> {
        let kind = Kind(u8::try_from(kind).ok()?);
        if kind == Kind::of_class(value.class()) {
            return Some(Value::new(value.class(), value.bits));
        }
        let made = kind.is_user() && kind.0 < self.state.next_kind.0;
        made.then(|| Value { tag: value.tag.with_kind(kind), ..value })
    }

    fn permute(&mut self, window: usize, pattern: Addr) -> Result {
        let inside = self.bytes(pattern).all(|index| (index as usize) < window);
        self.require(inside, Reason::OutsideWindow)?;
        let length = self.length(pattern);
        // The results are built above the window, then moved down over it.
        let first = self.take(Which::Data, window)?;
        self.reserve(Which::Data, window + length)?;
        let above = first + window * Self::VALUE;
        for place in 0..length {
            let depth = self.byte(pattern, length - 1 - place) as usize;
            let value = self.load_value(above - (depth + 1) * Self::VALUE);
            self.store_value(above + place * Self::VALUE, value);
        }
        for place in 0..length {
            let value = self.load_value(above + place * Self::VALUE);
            self.store_value(first + place * Self::VALUE, value);
        }
        self.state.data.top = first + length * Self::VALUE;
        Ok(())
    }

    fn pack(&mut self, count: usize) -> Result<Value> {
        let first = self.take(Which::Data, count)?;
        let quote = self.allocate_in_region(Class::Quote, count)?;
        for index in 0..count {
            let value = self.load_value(first + index * Self::VALUE);
            self.set_token(quote, index, Token::Literal(value));
        }
        Ok(Value::object(Class::Quote, quote))
    }

    /// `( slot in out -- )`, or `( in slot -- )`, which leaves the outputs to inference.
    fn pop_and_declare_arity(&mut self) -> Result {
        let (top, inputs) = (self.pop()?, self.pop()?);
        let (slot, outputs) =
            if top.is(Class::Slot) { (top, None) } else { (self.pop()?, Some(top)) };
        if !slot.is(Class::Slot) {
            return Err(Error::TYPE);
        }
        let outputs = outputs.map(Self::count).transpose()?;
        self.declare_arity(slot.slot_id(), Self::count(inputs)?, outputs)
    }
}
