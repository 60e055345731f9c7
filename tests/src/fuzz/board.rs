//! A small board that tolerates nothing: a stray access or a hang is a panic. Its user presses
//! Ctrl-C whenever a line has run for a while.

use crate::mock::Chip;
use froth_runtime::board::{Access, Board, Edges, Input, Memory, Pin, PinMode};
use froth_runtime::error::{Error, Result};
use froth_runtime::layout::Layout;
use froth_runtime::snapshot::storage::Storage;
use froth_runtime::value::{Addr, Width};
use frothc::host;
use std::cell::Cell;
use std::collections::VecDeque;

/// How often the machine asks before it finds an interrupt, and before it has taken too long.
const PATIENCE: usize = 3_000;
const HANG: usize = 1_000_000;
/// Two end a line, and a few more may be needed for handlers and `autorun`.
const MOST_INTERRUPTS: usize = 24;
/// What RAM holds at power-on.
const JUNK: u8 = 0xA5;

pub enum Step {
    Give(Input),
    /// Sends nothing more until the frame with this id has been answered.
    AwaitReply(u32),
}

pub struct StrictBoard<const BITS: u32> {
    flash: &'static [u8],
    ram: Vec<u8>,
    pub chip: Chip,
    pub script: VecDeque<Step>,
    pub interactive: bool,
    /// The unfinished line of output.
    line: Vec<u8>,
    /// Both count from the last input.
    polls: Cell<usize>,
    interrupts: usize,
    micros: u32,
    alarm: Option<u32>,
}

impl<const BITS: u32> StrictBoard<BITS> {
    pub fn new(flash: &'static [u8], chip: Chip) -> Self {
        Self {
            flash,
            ram: vec![JUNK; Self::LAYOUT.ram_end.since(Self::LAYOUT.ram)],
            chip,
            script: VecDeque::new(),
            interactive: false,
            line: Vec::new(),
            polls: Cell::new(0),
            interrupts: 0,
            micros: 0,
            alarm: None,
        }
    }

    pub fn renew_patience(&mut self) {
        (self.polls, self.interrupts) = (Cell::new(0), 0);
    }

    fn bytes(&self, at: Addr, size: usize) -> Option<&[u8]> {
        let (start, memory) = match at >= Self::LAYOUT.ram {
            true => (Self::LAYOUT.ram, &self.ram[..]),
            false => (host::IMAGE, self.flash),
        };
        memory.get(at.since(start)..)?.get(..size).filter(|_| at.0.is_multiple_of(size))
    }

    fn read(&self, at: Addr, size: usize) -> usize {
        match self.bytes(at, size) {
            Some(&[a]) => a.into(),
            Some(&[a, b]) => u16::from_le_bytes([a, b]).into(),
            Some(&[a, b, c, d]) => u32::from_le_bytes([a, b, c, d]) as usize,
            _ => panic!("a stray load at {at:x?}"),
        }
    }

    fn write(&mut self, at: Addr, bytes: &[u8]) {
        let is_ram = at >= Self::LAYOUT.ram && self.bytes(at, bytes.len()).is_some();
        assert!(is_ram, "a stray store at {at:x?}");
        self.ram[at.since(Self::LAYOUT.ram)..][..bytes.len()].copy_from_slice(bytes);
    }

    fn pass(&mut self, micros: u32) -> u32 {
        self.micros = self.micros.saturating_add(micros);
        if self.alarm.take_if(|millis| *millis <= self.micros / 1000).is_some() {
            self.store_byte(Self::LAYOUT.attention(), 1);
        }
        self.micros
    }

    fn end_line(&mut self) {
        let line = std::mem::take(&mut self.line);
        let Some(&Step::AwaitReply(id)) = self.script.front() else { return };
        let is_ack = line.starts_with(format!("#ACK {id} [").as_bytes());
        if is_ack || line.starts_with(format!("#NAK {id} ").as_bytes()) {
            assert!(!is_ack || line.ends_with(b"]"), "a reply is cut: {}", line.escape_ascii());
            self.script.pop_front();
        }
    }
}

impl<const BITS: u32> Memory for StrictBoard<BITS> {
    const LAYOUT: Layout = {
        let layout = host::layout(if BITS == 16 { Width::Bits16 } else { Width::Bits32 });
        let directory = layout.directory_bytes(layout.spare_slots);
        Layout { ram_end: layout.stacks_end().plus(directory + 4096 * layout.cell()), ..layout }
    };

    fn load(&self, at: Addr) -> usize {
        self.read(at, Self::LAYOUT.cell())
    }

    fn store(&mut self, at: Addr, cell: usize) {
        self.write(at, &cell.to_le_bytes()[..Self::LAYOUT.cell()]);
    }

    fn load_byte(&self, at: Addr) -> u8 {
        self.read(at, 1) as u8
    }

    fn store_byte(&mut self, at: Addr, byte: u8) {
        self.write(at, &[byte]);
    }
}

impl<const BITS: u32> Board for StrictBoard<BITS> {
    const NAME: &'static str = "strict";
    const PINS: usize = 8;
    const CRLF: bool = false;

    fn send(&mut self, byte: u8) {
        if byte == b'\n' { self.end_line() } else { self.line.push(byte) }
    }

    fn receive(&mut self) -> Option<Input> {
        match self.script.front() {
            _ if self.polls.get() > PATIENCE => None,
            None => Some(Input::Closed),
            Some(Step::AwaitReply(_)) => None,
            Some(&Step::Give(input)) => {
                self.script.pop_front();
                self.renew_patience();
                Some(input)
            }
        }
    }

    fn idle(&mut self, micros: u32) {
        self.pass(micros.min(1000));
    }

    fn is_interactive(&self) -> bool {
        self.interactive
    }

    fn interrupt_pending(&self) -> bool {
        self.polls.update(|polls| polls + 1);
        assert!(self.polls.get() < HANG, "an interrupt is not delivered");
        self.polls.get() > PATIENCE
    }

    fn clear_interrupt(&mut self) {
        (self.polls, self.interrupts) = (Cell::new(0), self.interrupts + 1);
        assert!(self.interrupts <= MOST_INTERRUPTS, "the machine neither reads nor answers");
    }

    fn micros(&mut self) -> u32 {
        self.pass(10)
    }

    fn millis(&mut self) -> u32 {
        self.pass(10) / 1000
    }

    fn pin_mode(&mut self, _: Pin, _: PinMode) -> Result {
        Ok(())
    }

    fn pin_write(&mut self, _: Pin, _: bool) {}

    fn pin_read(&mut self, _: Pin) -> bool {
        false
    }

    fn watch_pin(&mut self, _: Pin, _: Edges) -> Result {
        Ok(())
    }

    fn attend_at(&mut self, millis: u32) -> Result {
        self.alarm = Some(millis);
        self.pass(0);
        Ok(())
    }

    fn storage(&mut self) -> impl Storage {
        &mut self.chip
    }

    fn peek(&mut self, at: Addr, _: Access) -> Result<usize> {
        self.bytes(at, 1).map(|bytes| bytes[0].into()).ok_or(Error::BOUNDS)
    }

    /// `!` is allowed to break the machine, so here it reaches nothing.
    fn poke(&mut self, _: Addr, _: Access, _: usize) -> Result {
        Err(Error::BOUNDS)
    }
}
