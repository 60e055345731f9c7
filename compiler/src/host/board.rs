//! The host as a board.

use super::console::{Console, Peer};
use super::{NAME, PINS, layout};
use crate::arena::Arena;
use crate::firmware::Segment;
use froth_runtime::board::{Access, Board, Input, Memory, Pin, PinMode};
use froth_runtime::error::{Error, Result};
use froth_runtime::layout::Layout;
use froth_runtime::value::{Addr, Width};
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

pub struct HostBoard<const BITS: u32> {
    arena: Arena,
    pub console: Console,
    /// Whether the machine found no input when it last looked, and so may be waiting for some.
    wants_input: bool,
    started: Instant,
    levels: [bool; PINS],
}

impl<const BITS: u32> HostBoard<BITS> {
    pub fn new(base_layer: &Segment, console: Console) -> Self {
        let mut arena = Arena::new(Self::LAYOUT.ram_end);
        arena.bytes_mut()[base_layer.address.0..base_layer.end().0]
            .copy_from_slice(&base_layer.bytes);
        Self { arena, console, wants_input: false, started: Instant::now(), levels: [false; PINS] }
    }

    /// The bytes of one access, which may not reach outside `memory`.
    fn accessed(at: Addr, size: Access, memory: Addr) -> Result<std::ops::Range<usize>> {
        let bytes = match size {
            Access::Byte => 1,
            Access::Half => 2,
            Access::Cell => Self::LAYOUT.cell(),
        };
        let valid =
            at >= memory && at + bytes <= Self::LAYOUT.ram_end && at.0.is_multiple_of(bytes);
        if valid { Ok(at.0..at.0 + bytes) } else { Err(Error::BOUNDS) }
    }
}

impl<const BITS: u32> Memory for HostBoard<BITS> {
    const LAYOUT: Layout = layout(if BITS == 16 { Width::Bits16 } else { Width::Bits32 });

    #[inline(always)]
    fn load(&self, at: Addr) -> usize {
        self.arena.load(Self::LAYOUT.width, at)
    }

    #[inline(always)]
    fn store(&mut self, at: Addr, cell: usize) {
        self.arena.store(Self::LAYOUT.width, at, cell);
    }

    #[inline(always)]
    fn load_byte(&self, at: Addr) -> u8 {
        self.arena.load_byte(at)
    }

    #[inline(always)]
    fn store_byte(&mut self, at: Addr, byte: u8) {
        self.arena.store_byte(at, byte);
    }
}

impl<const BITS: u32> Board for HostBoard<BITS> {
    const NAME: &'static str = NAME;
    const PINS: usize = PINS;
    const CRLF: bool = false;

    fn send(&mut self, byte: u8) {
        // Nobody is listening any more. End as a program that gets SIGPIPE does.
        if self.console.send(byte).is_err() {
            std::process::exit(0);
        }
    }

    fn receive(&mut self) -> Option<Input> {
        let input = self.console.receive();
        self.wants_input = input.is_none();
        input
    }

    fn idle(&mut self, micros: u32) {
        let _noticed_by_send = self.console.flush();
        let for_input = std::mem::take(&mut self.wants_input);
        self.console.wait(Duration::from_micros(micros.into()), for_input);
    }

    fn is_interactive(&self) -> bool {
        self.console.peer == Peer::Terminal
    }

    fn interrupt_pending(&self) -> bool {
        self.console.interrupt().load(Relaxed)
    }

    fn clear_interrupt(&mut self) {
        self.console.interrupt().store(false, Relaxed);
    }

    fn micros(&mut self) -> u32 {
        self.started.elapsed().as_micros() as u32
    }

    fn millis(&mut self) -> u32 {
        self.started.elapsed().as_millis() as u32
    }

    fn pin_mode(&mut self, pin: Pin, mode: PinMode) -> Result {
        if mode != PinMode::Output {
            self.levels[usize::from(pin.0)] = mode == PinMode::PullUp;
        }
        Ok(())
    }

    fn pin_write(&mut self, pin: Pin, high: bool) {
        self.levels[usize::from(pin.0)] = high;
    }

    fn pin_read(&mut self, pin: Pin) -> bool {
        self.levels[usize::from(pin.0)]
    }

    fn peek(&mut self, at: Addr, size: Access) -> Result<usize> {
        let bytes = &self.arena.bytes()[Self::accessed(at, size, super::IMAGE)?];
        Ok(bytes.iter().rfold(0, |cell, &byte| cell << 8 | usize::from(byte)))
    }

    fn poke(&mut self, at: Addr, size: Access, cell: usize) -> Result {
        let bytes = Self::accessed(at, size, Self::LAYOUT.stacks_end())?;
        let length = bytes.len();
        self.arena.bytes_mut()[bytes].copy_from_slice(&cell.to_le_bytes()[..length]);
        Ok(())
    }
}
