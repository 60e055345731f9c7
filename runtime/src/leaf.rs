//! The primitives that are functions of their operands' bits. The interpreter and native code
//! call the same ones, after checking the classes.
#![deny(clippy::wildcard_enum_match_arm)]

use crate::arithmetic;
use crate::board::{Access, Action, Board, Pin, PinMode};
use crate::duration;
use crate::error::{Error, Reason, Result};
use crate::object::Token;
use crate::part::Part;
use crate::primitive::{Command, Constructor, Element, Family, MAX_OPERANDS, Primitive, Query};
use crate::value::{Addr, Class};
use crate::vm::Vm;

impl<B: Board> Vm<B> {
    /// Gives the bits of the result, or anything if there is none.
    #[cfg_attr(feature = "pieces", inline(always))]
    pub(crate) fn leaf(
        &mut self,
        word: Primitive,
        [a, b, c]: [usize; MAX_OPERANDS],
    ) -> Result<usize> {
        let bits = match word.family() {
            Family::Arithmetic(word) => arithmetic::compute(word, Self::WIDTH, a, b)?,
            Family::Element(word) => self.reach_into(word, [a, b, c])?,
            Family::Constructor(word) => self.construct(word, a, b)?.0,
            Family::StringMaker(_) if !Self::has(Part::Strings) => return Err(Error::FEATURE),
            Family::StringMaker(word) => self.make_string(word, a, b)?.0,
            Family::Query(word) => self.query(word, a)?,
            Family::Command(word) => self.act(word, a, b).map(|()| 0)?,
            Family::Control(_)
            | Family::Movement(_)
            | Family::Binding(_)
            | Family::Computation(_)
            | Family::Reclaiming(_)
            | Family::Scheduling(_)
            | Family::Persistence(_)
            | Family::Tool(_) => return Err(Error::UNDEF),
        };
        Ok(Self::WIDTH.wrap(bits))
    }

    #[inline(always)]
    fn reach_into(&mut self, word: Element, [a, b, c]: [usize; MAX_OPERANDS]) -> Result<usize> {
        use Element::*;
        Ok(match word {
            QuoteLength | StringLength | BufferLength | ArrayLength => self.length(Addr(a)),
            StringAt | BufferAt => {
                let at = self.element(Action::ReadObject, Addr(a), b, 1)?;
                self.board.load_byte(at) as usize
            }
            ArrayAt => {
                let at = self.element(Action::ReadObject, Addr(a), b, Self::CELL)?;
                self.board.load(at)
            }
            BufferPut => {
                let at = self.element(Action::WriteObject, Addr(b), c, 1)?;
                self.board.store_byte(at, a as u8);
                0
            }
            ArrayPut => {
                let at = self.element(Action::WriteObject, Addr(b), c, Self::CELL)?;
                self.board.store(at, a);
                0
            }
            StringEqual => Self::WIDTH.flag(self.bytes(Addr(a)).eq(self.bytes(Addr(b)))),
            BufferAddress => self.anchor(Addr(a)),
        })
    }

    #[inline(always)]
    fn construct(&mut self, word: Constructor, a: usize, b: usize) -> Result<Addr> {
        use Constructor::*;
        match word {
            NewBuffer | NewArray => {
                let class = if word == NewBuffer { Class::Buffer } else { Class::Array };
                let object = self.allocate(class, Self::size(a)?, 0)?;
                self.pin_heap();
                Ok(object)
            }
            MakePattern => self.pattern_from(Addr(a)),
            StringPack => self.pack_string(Addr(a), b),
        }
    }

    #[inline(always)]
    fn query(&mut self, word: Query, a: usize) -> Result<usize> {
        use Query::*;
        Ok(match word {
            HoldEvents => Self::WIDTH.flag(self.pause_events(a != 0)),
            Mark if !Self::has(Part::Region) => return Err(Error::FEATURE),
            Mark => self.mark()?.0,
            Free => self.free_bytes(),
            Used => self.used_bytes(),
            Fetch => self.fetch(Addr(a), Access::Cell)?,
            FetchHalf => self.fetch(Addr(a), Access::Half)?,
            FetchByte => self.fetch(Addr(a), Access::Byte)?,
            Key => self.key()? as usize,
            KeyReady => Self::WIDTH.flag(self.is_key_ready()),
            Millis => self.board.millis() as usize,
            Micros => self.board.micros() as usize,
            PinRead => {
                let pin = self.pin(a)?;
                self.board.pin_read(pin) as usize
            }
        })
    }

    #[cfg_attr(feature = "pieces", inline(always))]
    #[cfg_attr(not(feature = "pieces"), inline(never))]
    fn act(&mut self, word: Command, a: usize, b: usize) -> Result {
        use Command as C;
        match word {
            C::Store => self.put_at(Addr(b), Access::Cell, a)?,
            C::StoreHalf => self.put_at(Addr(b), Access::Half, a)?,
            C::StoreByte => self.put_at(Addr(b), Access::Byte, a)?,
            C::Emit => self.put(a as u8),
            C::StringEmit => self.put_object(Addr(a)),
            C::WaitMillis => self.wait(a, 1000).and_then(|()| self.safe_point())?,
            C::WaitMicros => self.wait(a, 1)?,
            C::PinMode => {
                use PinMode::{Input, Output, PullDown, PullUp};
                let modes = table!(PinMode: &[Input, Output, PullUp, PullDown]);
                let pin = self.pin(a)?;
                let mode = modes.get(b).ok_or_else(|| self.fail(Reason::NoSuchPin))?;
                self.board.pin_mode(pin, mode)?;
            }
            C::PinWrite => {
                let pin = self.pin(a)?;
                self.board.pin_write(pin, b != 0);
            }
            C::Print => {
                self.put_signed(Self::WIDTH.signed(a));
                self.put(b' ');
            }
            C::PrintUnsigned => {
                self.put_unsigned(a);
                self.put(b' ');
            }
            C::PrintHex => {
                self.put_hex(a);
                self.put(b' ');
            }
        }
        // Native code that spends its time here is seldom where an interrupt can stop it.
        self.poll()
    }

    #[inline(never)]
    pub(crate) fn fetch(&mut self, at: Addr, size: Access) -> Result<usize> {
        self.board.peek(at, size).inspect_err(|_| _ = self.fail(Reason::BadAddress))
    }

    #[inline(never)]
    fn put_at(&mut self, at: Addr, size: Access, cell: usize) -> Result {
        self.board.poke(at, size, cell).inspect_err(|_| _ = self.fail(Reason::BadAddress))
    }

    pub(crate) fn size(bits: usize) -> Result<usize> {
        if Self::WIDTH.signed(bits) < 0 { Err(Error::BOUNDS) } else { Ok(bits) }
    }

    fn element(
        &mut self,
        action: fn(Addr) -> Action,
        object: Addr,
        index: usize,
        size: usize,
    ) -> Result<Addr> {
        self.ask(action(object))?;
        if index < self.length(object) { Ok(object + index * size) } else { Err(Error::BOUNDS) }
    }

    pub(crate) fn pin(&mut self, number: usize) -> Result<Pin> {
        self.require(number < B::PINS, Reason::NoSuchPin).map(|()| Pin(number as u8))
    }

    fn pattern_from(&mut self, quote: Addr) -> Result<Addr> {
        let index = |token| match token {
            Token::Literal(value) if value.is(Class::Number) => u8::try_from(value.bits).ok(),
            Token::Literal(_) | Token::Call(_) => None,
        };
        let valid = self.tokens(quote).all(|token| index(token).is_some());
        self.require(valid, Reason::MixedPattern)?;
        let pattern = self.allocate_in_region(Class::Pattern, self.length(quote))?;
        for place in 0..self.length(quote) {
            let depth = self.token(quote, place).and_then(index).unwrap_or(0);
            self.board.store_byte(pattern + place, depth);
        }
        Ok(pattern)
    }

    /// Waits for `count` times `unit` microseconds, in spans that a 32-bit clock can measure.
    #[inline(never)]
    pub(crate) fn wait(&mut self, count: usize, unit: u16) -> Result {
        let longest_span = (1_u32 << 20).try_into().unwrap_or(usize::MAX);
        let mut left = duration::of(Self::WIDTH, count);
        let mut start = self.board.micros();
        loop {
            let units = left.min(longest_span);
            let span = units as u32 * u32::from(unit);
            loop {
                self.poll()?;
                match span.checked_sub(self.board.micros().wrapping_sub(start)) {
                    Some(0) | None => break,
                    // `us` is for timing that a handler would spoil.
                    Some(remaining) if unit == 1 => self.board.idle(remaining),
                    Some(remaining) => self.pause(remaining)?,
                }
            }
            start = start.wrapping_add(span);
            left -= units;
            if left == 0 {
                return Ok(());
            }
        }
    }
}
