//! The table of handlers: `gpio.on`, `every`, and how a handler is run.
#![deny(clippy::wildcard_enum_match_arm)]

use crate::board::{Board, Edges, Pin};
use crate::error::{Detail, Error, Reason, Result};
use crate::part::Part;
use crate::pieces::PIECES;
use crate::primitive::{MAX_OPERANDS, Scheduling};
use crate::value::{Addr, Class, Value};
use crate::vm::Vm;
use core::num::NonZeroUsize;

/// A place in the table is three values: the handler, which is unbound if the place is free, and
/// two numbers, at these cells. So the table can be searched for references as a stack is.
#[derive(Clone, Copy)]
enum Cell {
    /// In milliseconds. Zero for a pin.
    Period = 2,
    /// The pin, or the time at which it is next due.
    When = 4,
}

pub const HANDLER_CELLS: usize = 6;

/// The most edges handled at one safe point, so that a storm of them cannot stop the program.
const EDGES_IN_A_TURN: usize = 32;
/// The furthest ahead that a board is asked to set its alarm, in milliseconds.
const LONGEST_ALARM: usize = 30_000;
/// A handler that is interrupted after running for this many milliseconds is cancelled.
const RUNAWAY: u32 = 100;

/// An index in the table.
#[derive(Clone, Copy)]
struct Place(u8);

impl<B: Board> Vm<B> {
    fn places(&self) -> impl Iterator<Item = Place> + use<B> {
        (0..self.state.events.places).map(Place)
    }

    fn place_address(Place(index): Place) -> Addr {
        const { assert!(B::LAYOUT.handlers <= u16::BITS as usize) };
        B::LAYOUT.handler_table() + index as usize * HANDLER_CELLS * Self::CELL
    }

    /// Where the handlers lie, which keep objects alive as values on a stack do.
    pub(crate) fn handler_addresses(&self) -> core::ops::Range<Addr> {
        let places = if Self::has(Part::Events) { self.state.events.places } else { 0 };
        B::LAYOUT.handler_table()..Self::place_address(Place(places))
    }

    fn handler(&self, place: Place) -> Value {
        self.load_value(Self::place_address(place))
    }

    fn cell_of(&self, place: Place, cell: Cell) -> usize {
        self.board.load(Self::place_address(place) + cell as usize * Self::CELL)
    }

    fn set_cell_of(&mut self, place: Place, cell: Cell, bits: usize) {
        let at = Self::place_address(place) + cell as usize * Self::CELL;
        self.store_value(at, Value::number(Self::WIDTH.wrap(bits)));
    }

    /// The pin that a place in use watches.
    fn pin_of(&self, place: Place) -> Option<Pin> {
        let watches =
            !self.handler(place).is(Class::Unbound) && self.cell_of(place, Cell::Period) == 0;
        watches.then(|| Pin(self.cell_of(place, Cell::When) as u8))
    }

    #[inline(never)]
    fn place_of_pin(&self, pin: Pin) -> Option<Place> {
        self.places().find(|&place| self.pin_of(place) == Some(pin))
    }

    #[inline(never)]
    fn place_of_timer(&self, handler: Value) -> Option<Place> {
        self.places().find(|&place| {
            self.cell_of(place, Cell::Period) != 0 && self.handler(place).equals(handler)
        })
    }

    #[cfg_attr(feature = "pieces", inline(always))]
    #[cfg_attr(not(feature = "pieces"), inline(never))]
    pub(crate) fn event_word(
        &mut self,
        word: Scheduling,
        operands: [Value; MAX_OPERANDS],
    ) -> Result {
        let [a, b, c] = operands;
        let cancelled = match word {
            Scheduling::OnEdge => {
                let pin = self.pin(a.bits)?;
                let edges = Edges::from_number(b.bits).ok_or(Error::BOUNDS)?;
                let place = self.place_for(self.place_of_pin(pin), c)?;
                self.board.watch_pin(pin, edges)?;
                self.occupy(place, c, 0, pin.0.into());
                return Ok(());
            }
            Scheduling::Every if Self::WIDTH.signed(a.bits) <= 0 => return Err(Error::BOUNDS),
            Scheduling::Every => {
                let place = self.place_for(self.place_of_timer(b), b)?;
                let now = self.board.millis();
                self.board.attend_at(now)?;
                self.occupy(place, b, a.bits, (now as usize).wrapping_add(a.bits));
                return Ok(());
            }
            Scheduling::CancelEdge => {
                let pin = self.pin(a.bits)?;
                self.place_of_pin(pin)
            }
            Scheduling::CancelEvery => self.place_of_timer(a),
            Scheduling::LostEvents => {
                let lost = self.lost_events();
                return self.push(Value::number(lost));
            }
            Scheduling::CancelEvents => {
                self.cancel_events();
                None
            }
        };
        if let Some(place) = cancelled {
            self.cancel(place);
        }
        Ok(())
    }

    /// Where `handler` can go: in place of an earlier one, or else anywhere free.
    #[inline(never)]
    fn place_for(&mut self, earlier: Option<Place>, handler: Value) -> Result<Place> {
        if !handler.class().is_callable() {
            return Err(Error::TYPE);
        }
        let free = self.places().find(|&place| self.handler(place).is(Class::Unbound));
        let place = earlier.or(free).unwrap_or(Place(self.state.events.places));
        self.require((place.0 as usize) < B::LAYOUT.handlers, Reason::HandlersFull).map(|()| place)
    }

    #[inline(never)]
    fn occupy(&mut self, place: Place, handler: Value, period: usize, when: usize) {
        self.store_value(Self::place_address(place), handler);
        self.set_cell_of(place, Cell::Period, period);
        self.set_cell_of(place, Cell::When, when);
        self.state.events.places = self.state.events.places.max(place.0 + 1);
        self.state.events.failing &= !(1 << place.0);
    }

    #[inline(never)]
    fn cancel(&mut self, place: Place) {
        if let Some(pin) = self.pin_of(place) {
            let _always_possible = self.board.watch_pin(pin, Edges::NONE);
        }
        self.occupy(place, Value::UNBOUND, 0, 0);
    }

    pub(crate) fn cancel_events(&mut self) {
        if Self::has(Part::Events) {
            self.places().for_each(|place| self.cancel(place));
        }
    }

    /// `events.lost`.
    #[inline(always)]
    pub(crate) fn lost_events(&mut self) -> usize {
        let edges = self.board.take_lost_edges();
        self.count_lost(edges);
        self.state.events.lost
    }

    fn count_lost(&mut self, count: usize) {
        self.state.events.lost = Self::WIDTH.wrap(self.state.events.lost.wrapping_add(count));
    }

    /// Runs the handler of each queued edge, then each timer that is due, once.
    pub(super) fn run_handlers(&mut self) -> Result {
        let mut edges = 0;
        while edges < EDGES_IN_A_TURN
            && let Some(pin) = self.board.take_edge()
        {
            edges += 1;
            if let Some(place) = self.place_of_pin(pin) {
                self.run_handler(place)?;
            }
        }
        for place in self.places() {
            if let Some(period) = NonZeroUsize::new(self.cell_of(place, Cell::Period)) {
                let (now, due) = (self.board.millis() as usize, self.cell_of(place, Cell::When));
                if let Ok(late) = usize::try_from(Self::WIDTH.signed(now.wrapping_sub(due))) {
                    self.count_lost(late / period);
                    let next = now.wrapping_add(period.get() - late % period);
                    self.set_cell_of(place, Cell::When, next);
                    self.run_handler(place)?;
                }
            }
        }
        self.set_alarm();
        if edges == EDGES_IN_A_TURN {
            self.put_off_attention();
        }
        Ok(())
    }

    fn set_alarm(&mut self) {
        if self.places().any(|place| self.cell_of(place, Cell::Period) != 0) {
            let now = self.board.millis();
            let ahead = self.places().fold(LONGEST_ALARM, |ahead, place| {
                let due = self.cell_of(place, Cell::When).wrapping_sub(now as usize);
                let timer = self.cell_of(place, Cell::Period) != 0;
                if timer { ahead.min(Self::WIDTH.signed(due).max(0) as usize) } else { ahead }
            });
            let _possible_before = self.board.attend_at(now.wrapping_add(ahead as u32));
        }
    }

    /// Whatever the handler does, the stacks are afterwards as they were.
    #[inline(never)]
    fn run_handler(&mut self, place: Place) -> Result {
        let (started, interrupts) = (self.board.millis(), self.state.interrupts);
        let (checkpoint, marks) = (self.checkpoint(), self.state.marks);
        self.state.detail = Detail::default();
        self.state.aborting = false;
        let outcome = self.call_handler(place);
        if !PIECES {
            self.roll_back(checkpoint);
        }

        let bit = 1 << place.0;
        let reported = self.state.events.failing & bit != 0;
        self.state.events.failing &= !bit;
        let Err(error) = outcome else { return Ok(()) };
        self.state.marks.close_newer_than(&marks);
        if self.state.interrupts != interrupts && error == Error::INTERRUPT {
            if self.board.millis().wrapping_sub(started) >= RUNAWAY {
                self.cancel(place);
                self.end_line();
                self.put_text(text!("handler cancelled\n"));
            }
            // The next safe point does what is left.
            self.put_off_attention();
            return outcome;
        }
        self.state.events.failing |= bit;
        if !reported {
            self.end_line();
            self.put_text(text!("handler error "));
            self.put_error(error, &[]);
            self.put(b'\n');
        }
        Ok(())
    }

    fn call_handler(&mut self, place: Place) -> Result {
        if PIECES {
            return self.enter_handler(self.handler(place), self.pin_of(place));
        }
        let (handler, tops) = (self.handler(place), (self.state.data.top, self.state.aux.top));
        if let Some(pin) = self.pin_of(place) {
            self.push(Value::number(pin.0.into()))?;
        }
        self.run(handler)?;
        let word = handler.is(Class::Slot).then(|| handler.slot_id());
        self.state.detail = Detail { word, ..Detail::default() };
        self.require(tops == (self.state.data.top, self.state.aux.top), Reason::HandlerEffect)
    }
}
