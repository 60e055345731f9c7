//! The interpreter: one loop, with all of its state on the control stack.
//!
//! Its position is the address of the next token. Null means that the running quotation has
//! ended, and that the top frame says what comes next.

use crate::board::{Action, Board};
use crate::control::{Frame, Marker};
use crate::error::{Error, Reason, Result};
use crate::native::Tried;
use crate::object::Token;
use crate::part::Part;
use crate::primitive::Primitive;
use crate::region::OpenMarks;
use crate::slot::Flags;
use crate::stack::Checkpoint;
use crate::value::{Addr, Class, Kind, Tag, Value};
use crate::vm::Vm;

impl<B: Board> Vm<B> {
    /// Calls `callee` and runs until it has ended.
    pub fn run(&mut self, callee: Value) -> Result {
        if !Self::has(Part::Interpreter) {
            // frothc chose this runtime since each step has a unit, so only the stack can be in its way.
            let ran = matches!(self.try_native(callee.addr())?, Tried::Ran(_));
            return self.require(ran, Reason::Overflow);
        }
        if !self.board.has_stack_room() {
            return Err(Error::DEPTH);
        }
        self.push_marker(Marker::Boundary, [0; 4])?;
        let mut outcome = self.call(callee, Addr::NULL);
        loop {
            if B::FAST && !self.is_tracing() {
                outcome = outcome.and_then(|position| self.run_fast(position));
            }
            let position = match outcome {
                Ok(position) => position,
                Err(error) => {
                    self.unwind(error)?;
                    outcome = self.push_code(error);
                    continue;
                }
            };
            outcome = match position.non_null() {
                Some(at) => self.step(at),
                None => match self.pop_frame() {
                    Frame::Return(at) => Ok(at),
                    Frame::Waiting(Marker::Boundary, _) => return Ok(()),
                    Frame::Waiting(marker, state) => self.resume(marker, state),
                },
            };
        }
    }

    /// Runs `action` as the prompt runs a line: if it fails, the stacks get their values back.
    pub fn guarded(&mut self, action: impl FnOnce(&mut Self) -> Result) -> Result {
        let guard = self.open_guard();
        let outcome = action(self);
        self.close_guard(&guard, outcome)
    }

    #[inline(never)]
    fn open_guard(&mut self) -> (Checkpoint, OpenMarks) {
        self.state.detail = Default::default();
        self.state.interrupts = 0;
        self.state.aborting = false;
        self.state.lowest_top = self.state.heap_top;
        (self.checkpoint(), self.state.marks)
    }

    #[inline(never)]
    fn close_guard(
        &mut self,
        &(checkpoint, ref marks): &(Checkpoint, OpenMarks),
        outcome: Result,
    ) -> Result {
        match outcome {
            Ok(()) => self.commit(checkpoint),
            Err(error) => {
                self.can_catch(error);
                self.roll_back(checkpoint);
                self.state.marks.close_newer_than(marks);
            }
        }
        outcome
    }

    fn step(&mut self, at: Addr) -> Result<Addr> {
        self.state.detail.token = Some(at);
        self.state.detail.word = None;
        self.ask(Action::Step)?;
        self.poll()?;
        if self.is_tracing() {
            self.trace_token(at);
        }
        let next = at + Self::VALUE;
        match self.token_at(at) {
            None => Ok(Addr::NULL),
            Some(Token::Literal(value)) => self.push(value).map(|()| next),
            Some(Token::Call(slot)) => {
                let after = if self.token_at(next).is_some() { next } else { Addr::NULL };
                self.call(Value::slot(slot), after)
            }
        }
    }

    /// Starts a call that is to go on at `after`, and gives the next position.
    pub(crate) fn call(&mut self, mut callee: Value, mut after: Addr) -> Result<Addr> {
        loop {
            match callee.class() {
                Class::Slot => {
                    let slot = callee.slot_id();
                    self.state.detail.word = Some(slot);
                    if after == Addr::NULL
                        && self.attention()
                        && self.value(slot).is(Class::Quote)
                        && !self.has_flag(slot, Flags::BUILTIN)
                    {
                        self.safe_point()?;
                    }
                    callee = self.read_slot(slot)?;
                    if let Some(contract) = self.contract(slot) {
                        self.check_contract(contract)?;
                    }
                    if callee.class().is_data() {
                        return self.push(callee).map(|()| after);
                    }
                }
                Class::Quote => {
                    self.push_return(after)?;
                    if self.is_tracing() {
                        self.trace_entry(callee.addr());
                    }
                    let quote = callee.addr();
                    match if self.is_tracing() { Tried::Unsuited } else { self.try_native(quote)? }
                    {
                        Tried::Unsuited => return Ok(Self::token_address(quote, 0)),
                        Tried::Ran(None) => return Ok(Addr::NULL),
                        Tried::Ran(Some(next)) => (callee, after) = (next, Addr::NULL),
                    }
                }
                Class::Primitive => {
                    let Some(primitive) = Primitive::from_bits(callee.bits) else {
                        return self.execute_foreign(callee.slot_id(), &mut after).map(|()| after);
                    };
                    match self.execute(primitive, &mut after)? {
                        Some(next) => callee = next,
                        None => return Ok(after),
                    }
                }
                _ => return Err(Error::TYPE),
            }
        }
    }

    fn check_contract(&mut self, contract: Addr) -> Result {
        let count = self.length(contract);
        self.require(count <= self.depth(), Reason::Underflow)?;
        for index in 0..count {
            let wanted = Kind(self.byte(contract, index));
            let found = self.stacked(self.depth() - count + index).tag.kind();
            self.require(wanted == Kind::ANY || wanted == found, Reason::Contract)?;
        }
        Ok(())
    }

    /// Carries on with the word that left `marker`, whose frame has been popped.
    fn resume(&mut self, marker: Marker, state: [usize; 4]) -> Result<Addr> {
        let [first, second, top, count] = state;
        let grown = self.state.data.top.since(Addr(top));
        let mut expect = |word: Primitive, holds, reason| {
            self.state.detail.word = Some(word.slot());
            self.require(holds, reason)?;
            self.poll()
        };
        let (marker, state, callee) = match marker {
            Marker::WhileCondition => {
                expect(Primitive::While, grown == Self::VALUE, Reason::LoopCondition)?;
                match self.pop()? {
                    flag if !flag.is(Class::Number) => return Err(Error::TYPE),
                    flag if flag.bits == 0 => return Ok(Addr::NULL),
                    _ => (Marker::WhileBody, state, Value::new(Class::Quote, second)),
                }
            }
            Marker::WhileBody => {
                expect(Primitive::While, grown == 0, Reason::LoopBody)?;
                (Marker::WhileCondition, state, Value::new(Class::Quote, first))
            }
            Marker::Times => {
                expect(Primitive::Times, grown == 0, Reason::LoopBody)?;
                if count == 0 {
                    return Ok(Addr::NULL);
                }
                let body = Value { bits: first, tag: Tag(second) };
                (marker, [first, second, top, count - 1], body)
            }
            Marker::Raw => {
                return expect(Primitive::Raw, grown == 0, Reason::RawEffect).map(|()| Addr::NULL);
            }
            Marker::Catch => {
                self.commit(Checkpoint(state));
                return self.push(Value::number(0)).map(|()| Addr::NULL);
            }
            Marker::Boundary => return Ok(Addr::NULL),
        };
        self.ask(Action::Step)?;
        self.push_marker(marker, state)?;
        self.safe_point()?;
        let Some(rest) = self.patched_loop(marker, [first, second]) else {
            return self.call(callee, Addr::NULL);
        };
        self.pop_frame();
        if marker == Marker::Times {
            self.push(Value::number(count))?;
        }
        self.call(Value::object(Class::Quote, rest), Addr::NULL)
    }

    #[inline(never)]
    pub(crate) fn start_catch(&mut self) -> Result {
        let checkpoint = self.checkpoint();
        self.push_marker(Marker::Catch, checkpoint.0).inspect_err(|_| self.commit(checkpoint))
    }

    /// Pops frames up to a `catch` that takes `error`. With none, passes the error on.
    fn unwind(&mut self, error: Error) -> Result {
        let catchable = self.can_catch(error);
        loop {
            match self.pop_frame() {
                Frame::Waiting(Marker::Boundary, _) => return Err(error),
                Frame::Waiting(Marker::Catch, state) => {
                    self.roll_back(Checkpoint(state));
                    if catchable {
                        self.state.detail = Default::default();
                        return Ok(());
                    }
                }
                _ => {}
            }
        }
    }

    fn push_code(&mut self, error: Error) -> Result<Addr> {
        self.push(Value::number(Self::WIDTH.wrap(error.code() as usize))).map(|()| Addr::NULL)
    }

    /// Counts an interrupt as delivered. Only the first since the prompt can be caught.
    pub(crate) fn can_catch(&mut self, error: Error) -> bool {
        self.record_error(error);
        if error == Error::INTERRUPT && self.board.interrupt_pending() {
            self.board.clear_interrupt();
            self.pause_events(false);
            self.forget_input();
            self.state.interrupts = self.state.interrupts.saturating_add(1);
            self.state.aborting |= self.state.interrupts > 1;
        }
        !self.state.aborting
    }
}
