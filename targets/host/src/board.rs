//! The host as a board.

use crate::alarm::Alarm;
use crate::arena::Arena;
use crate::console::{Console, Peer, Signal};
use crate::native::{self, Processor};
use crate::pins::Pins;
use crate::storage::SnapshotFile;
use crate::{IMAGE, NAME, PINS, Program, Session, layout};
use froth_runtime::board::{Access, Board, Edges, Input, LastRun, Memory, Pin, PinMode, Restart};
use froth_runtime::error::{Error, Result};
use froth_runtime::layout::Layout;
use froth_runtime::simulated::{Level, PinState};
use froth_runtime::snapshot::storage::Storage;
use froth_runtime::value::{Addr, Width};
use froth_runtime::vm::Vm;
use std::io;
use std::mem::take;
use std::time::{Duration, Instant};

/// A program can catch one interrupt, and not the next.
const INTERRUPTS_TO_HALT: u8 = 2;

// build.rs has to pass the runtime's features by hand.
const _: () = assert!(HostBoard::<32>::FAST);

pub struct HostBoard<'a, const BITS: u32> {
    pub arena: Arena,
    pub console: Console,
    pub processor: Processor<'a>,
    pins: Pins,
    snapshots: SnapshotFile,
    alarm: Option<Alarm>,
    started: Instant,
    /// Whether the machine found no input when it last looked, and so may be waiting for some.
    wants_input: bool,
    /// The interrupts delivered since the machine was told to halt, and whether it then restarts.
    halting_interrupts: u8,
    restarting: bool,
    has_restarted: bool,
}

impl<'a, const BITS: u32> HostBoard<'a, BITS> {
    const ATTENTION: Addr = Self::LAYOUT.attention();

    pub fn new(program: Program<'a>, console: Console, session: &Session) -> io::Result<Self> {
        let mut arena = Arena::new(Self::LAYOUT.ram_end);
        arena.bytes_mut()[IMAGE.0..][..program.base_layer.len()]
            .copy_from_slice(program.base_layer);
        Ok(Self {
            arena,
            console,
            processor: Processor::new(program.code),
            snapshots: SnapshotFile::open(session.snapshot.as_deref())?,
            pins: Pins::new(session)?,
            alarm: None,
            started: Instant::now(),
            wants_input: false,
            halting_interrupts: 0,
            restarting: false,
            has_restarted: false,
        })
    }

    /// Returns to the state of power-on, if that is why the machine stopped.
    pub fn carry_out_restart(&mut self) -> bool {
        if self.restarting {
            self.has_restarted = true;
            self.pins.reset();
            (self.alarm, self.started, self.halting_interrupts) = (None, Instant::now(), 0);
            self.store(Self::ATTENTION, 0);
            self.console.signals().take(Signal::Halt);
            self.clear_interrupt();
        }
        take(&mut self.restarting)
    }

    pub fn finish(self) -> io::Result<()> {
        if self.console.peer == Peer::Terminal {
            self.console.send(b'\n')?;
        }
        let flushed = self.console.flush().or_else(|cause| match cause.kind() {
            io::ErrorKind::BrokenPipe => Ok(()),
            _ => Err(cause),
        });
        self.pins.finish().and(flushed)
    }

    /// Moves a pending alarm to the attention cell, where native code looks for it.
    fn deliver_alarm(&mut self) {
        if self.console.signals().take(Signal::Alarm) {
            self.arena.store_byte(Self::ATTENTION, 1);
        }
    }

    fn change_pin(&mut self, pin: Pin, change: impl FnOnce(&mut PinState)) {
        // Earlier output must come before the trace.
        if self.pins.trace {
            let _noticed_by_send = self.console.flush();
        }
        if self.pins.change(pin, change) {
            self.arena.store_byte(Self::ATTENTION, 1);
        }
    }

    fn is_halting(&self) -> bool {
        self.console.signals().has(Signal::Halt)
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

/// Only the machine's thread touches the arena, so a pending alarm stands in for the write that a
/// timer's interrupt handler would make to the attention cell.
impl<const BITS: u32> Memory for HostBoard<'_, BITS> {
    const LAYOUT: Layout = layout(if BITS == 16 { Width::Bits16 } else { Width::Bits32 });

    #[inline(always)]
    fn load(&self, at: Addr) -> usize {
        self.arena.load(Self::LAYOUT.width, at)
    }

    #[inline(always)]
    fn store(&mut self, at: Addr, cell: usize) {
        if at == Self::ATTENTION {
            self.console.signals().take(Signal::Alarm);
        }
        self.arena.store(Self::LAYOUT.width, at, cell);
    }

    #[inline(always)]
    fn load_byte(&self, at: Addr) -> u8 {
        let alarm = at == Self::ATTENTION && self.console.signals().has(Signal::Alarm);
        self.arena.load_byte(at) | u8::from(alarm)
    }

    #[inline(always)]
    fn store_byte(&mut self, at: Addr, byte: u8) {
        self.arena.store_byte(at, byte);
    }
}

impl<const BITS: u32> Board for HostBoard<'_, BITS> {
    const NAME: &'static str = NAME;
    const PINS: usize = PINS;
    const CRLF: bool = false;

    fn send(&mut self, byte: u8) {
        if !self.is_halting() && self.console.send(byte).is_err() {
            self.console.doorbell().raise(Signal::Halt);
        }
    }

    fn receive(&mut self) -> Option<Input> {
        let input = if self.is_halting() { Some(Input::Closed) } else { self.console.receive() };
        self.wants_input = input.is_none();
        input
    }

    fn idle(&mut self, micros: u32) {
        let _noticed_by_send = self.console.flush();
        self.pins.flush();
        self.console.wait(Duration::from_micros(micros.into()), take(&mut self.wants_input));
        self.deliver_alarm();
    }

    fn is_interactive(&self) -> bool {
        self.console.peer == Peer::Terminal
    }

    /// A program that restarts again and again must leave a moment in which to stop it.
    fn last_run(&mut self) -> Option<LastRun> {
        self.has_restarted.then_some(LastRun::Ordinary)
    }

    fn restart(&mut self, into: Restart) -> Result {
        if into == Restart::BootLoader {
            return Err(Error::FEATURE);
        }
        self.restarting = true;
        self.console.doorbell().raise(Signal::Halt);
        Err(Error::INTERRUPT)
    }

    #[inline(always)]
    fn interrupt_pending(&self) -> bool {
        self.console.signals().has(Signal::Interrupt)
    }

    fn clear_interrupt(&mut self) {
        if self.is_halting() && self.halting_interrupts < INTERRUPTS_TO_HALT {
            self.halting_interrupts += 1;
        } else {
            self.console.signals().take(Signal::Interrupt);
        }
    }

    fn micros(&mut self) -> u32 {
        self.started.elapsed().as_micros() as u32
    }

    fn millis(&mut self) -> u32 {
        self.started.elapsed().as_millis() as u32
    }

    fn pin_mode(&mut self, pin: Pin, mode: PinMode) -> Result {
        self.change_pin(pin, |state| state.mode = mode);
        Ok(())
    }

    fn pin_write(&mut self, pin: Pin, high: bool) {
        self.change_pin(pin, |state| state.latch = high);
    }

    fn pin_read(&mut self, pin: Pin) -> bool {
        self.pins.simulated.level(pin) == Level::High
    }

    fn watch_pin(&mut self, pin: Pin, edges: Edges) -> Result {
        self.change_pin(pin, |state| state.watched = edges);
        Ok(())
    }

    fn take_edge(&mut self) -> Option<Pin> {
        self.pins.simulated.edges.take()
    }

    fn take_lost_edges(&mut self) -> usize {
        self.pins.simulated.edges.take_lost()
    }

    fn attend_at(&mut self, millis: u32) -> Result {
        let now = self.started.elapsed().as_millis() as u64;
        let ahead = (millis.wrapping_sub(now as u32) as i32).max(0) as u64;
        let alarm = self.alarm.get_or_insert_with(|| Alarm::new(self.console.doorbell()));
        alarm.set(self.started + Duration::from_millis(now + ahead));
        Ok(())
    }

    fn storage(&mut self) -> impl Storage {
        &mut self.snapshots
    }

    fn can_enter_native(&self) -> bool {
        self.processor.has_stack_left()
    }

    fn enter_native(vm: &mut Vm<Self>, code: Addr) -> Result {
        native::enter(vm, code)
    }

    fn peek(&mut self, at: Addr, size: Access) -> Result<usize> {
        let bytes = &self.arena.bytes()[Self::accessed(at, size, IMAGE)?];
        Ok(bytes.iter().rfold(0, |cell, &byte| cell << 8 | usize::from(byte)))
    }

    fn poke(&mut self, at: Addr, size: Access, cell: usize) -> Result {
        let bytes = Self::accessed(at, size, Self::LAYOUT.stacks_end())?;
        let length = bytes.len();
        self.arena.bytes_mut()[bytes].copy_from_slice(&cell.to_le_bytes()[..length]);
        Ok(())
    }
}
