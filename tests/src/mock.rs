//! A board with a make-believe clock, pins and storage, for tests that need thousands of boots.

use froth_runtime::board::{Access, Board, Edges, Input, Memory, Pin, PinMode};
use froth_runtime::error::{Error, Result};
use froth_runtime::event::queue::EdgeQueue;
use froth_runtime::layout::Layout;
use froth_runtime::repl;
use froth_runtime::snapshot::storage::{ERASED, Offset, Storage};
use froth_runtime::value::{Addr, Width};
use froth_runtime::vm::Vm;
use frothc::host;
use frothc::source::Source;
use std::collections::VecDeque;

/// A flash chip or an EEPROM, whose power can be cut.
#[derive(Clone)]
pub struct Chip {
    pub bytes: Vec<u8>,
    block: Option<usize>,
    /// How many bytes have been written or erased.
    pub changes: usize,
    /// The change during which the power fails, and the bits of it that do not happen.
    pub cut: Option<(usize, u8)>,
}

impl Chip {
    pub fn flash(bank_bytes: usize) -> Self {
        Self { block: Some(128), ..Self::eeprom(bank_bytes) }
    }

    pub fn eeprom(bank_bytes: usize) -> Self {
        Self { bytes: vec![ERASED; 2 * bank_bytes], block: None, changes: 0, cut: None }
    }

    fn change(&mut self, at: usize, byte: u8) {
        let missed = match self.cut {
            Some((cut, bits)) if self.changes == cut => bits,
            Some((cut, _)) if self.changes > cut => 0xFF,
            _ => 0,
        };
        self.bytes[at] = self.bytes[at] & missed | byte & !missed;
        self.changes += 1;
    }
}

impl Storage for &mut Chip {
    fn bank_bytes(&self) -> usize {
        self.bytes.len() / 2
    }

    fn block_bytes(&self) -> Option<usize> {
        self.block
    }

    fn erase(&mut self, block: Offset) {
        // Backwards, so that a cut leaves the header over a damaged body.
        (0..self.block.unwrap()).rev().for_each(|index| self.change(block.0 + index, ERASED));
    }

    fn read(&self, at: Offset) -> u8 {
        self.bytes[at.0]
    }

    fn write(&mut self, at: Offset, byte: u8) {
        self.change(at.0, if self.block.is_some() { self.bytes[at.0] & byte } else { byte });
    }
}

pub struct MockBoard<const BITS: u32> {
    memory: Vec<u8>,
    pub chip: Chip,
    output: Vec<u8>,
    /// In microseconds. Reading it makes it tick.
    now: u64,
    alarm: Option<u64>,
    /// When the user presses Ctrl-C.
    interrupt: Option<u64>,
    watched: [Edges; 8],
    /// When a pin will go to a level.
    levels: VecDeque<(u64, Pin, bool)>,
    edges: EdgeQueue<8>,
}

impl<const BITS: u32> MockBoard<BITS> {
    fn pass(&mut self, micros: u64) {
        self.now += micros;
        let mut attention = self.alarm.take_if(|due| *due <= self.now).is_some();
        while let Some((_, pin, high)) = self.levels.pop_front_if(|(at, ..)| *at <= self.now) {
            let edges = self.watched[usize::from(pin.0)];
            if if high { edges.rising } else { edges.falling } {
                self.edges.add(pin);
                attention = true;
            }
        }
        if attention {
            self.store_byte(Self::LAYOUT.attention(), 1);
        }
    }
}

impl<const BITS: u32> Memory for MockBoard<BITS> {
    const LAYOUT: Layout = host::layout(if BITS == 16 { Width::Bits16 } else { Width::Bits32 });

    fn load(&self, at: Addr) -> usize {
        match self.memory[at.0..at.0 + Self::LAYOUT.cell()] {
            [a, b] => u16::from_le_bytes([a, b]).into(),
            [a, b, c, d] => u32::from_le_bytes([a, b, c, d]) as usize,
            _ => unreachable!(),
        }
    }

    fn store(&mut self, at: Addr, cell: usize) {
        assert!(at >= Self::LAYOUT.ram, "a store into the base layer");
        let size = Self::LAYOUT.cell();
        self.memory[at.0..at.0 + size].copy_from_slice(&cell.to_le_bytes()[..size]);
    }

    fn load_byte(&self, at: Addr) -> u8 {
        self.memory[at.0]
    }

    fn store_byte(&mut self, at: Addr, byte: u8) {
        assert!(at >= Self::LAYOUT.ram, "a store into the base layer");
        self.memory[at.0] = byte;
    }
}

impl<const BITS: u32> Board for MockBoard<BITS> {
    const NAME: &'static str = "mock";
    const PINS: usize = 8;
    const CRLF: bool = false;

    fn send(&mut self, byte: u8) {
        self.output.push(byte);
    }

    fn receive(&mut self) -> Option<Input> {
        None
    }

    fn idle(&mut self, micros: u32) {
        self.pass(micros.min(100).into());
    }

    fn interrupt_pending(&self) -> bool {
        self.interrupt.is_some_and(|at| at <= self.now)
    }

    fn clear_interrupt(&mut self) {
        self.interrupt = None;
    }

    fn micros(&mut self) -> u32 {
        self.pass(1);
        self.now as u32
    }

    fn millis(&mut self) -> u32 {
        self.pass(1);
        (self.now / 1000) as u32
    }

    fn pin_mode(&mut self, _: Pin, _: PinMode) -> Result {
        Ok(())
    }

    fn pin_write(&mut self, _: Pin, _: bool) {}

    fn pin_read(&mut self, _: Pin) -> bool {
        false
    }

    fn watch_pin(&mut self, pin: Pin, edges: Edges) -> Result {
        self.watched[usize::from(pin.0)] = edges;
        Ok(())
    }

    fn take_edge(&mut self) -> Option<Pin> {
        self.edges.take()
    }

    fn take_lost_edges(&mut self) -> usize {
        self.edges.take_lost()
    }

    fn attend_at(&mut self, millis: u32) -> Result {
        self.alarm = Some(u64::from(millis) * 1000);
        self.pass(0);
        Ok(())
    }

    fn storage(&mut self) -> impl Storage {
        &mut self.chip
    }

    fn peek(&mut self, at: Addr, _: Access) -> Result<usize> {
        self.memory.get(at.0).map(|&byte| byte.into()).ok_or(Error::BOUNDS)
    }

    fn poke(&mut self, _: Addr, _: Access, _: usize) -> Result {
        Err(Error::BOUNDS)
    }
}

/// A base layer for the mock, with no native code.
pub struct Firmware<const BITS: u32>(host::Image);

impl<const BITS: u32> Firmware<BITS> {
    pub fn new(source: &str) -> Self {
        let options = host::Options { native: None, ..Default::default() };
        let width = MockBoard::<BITS>::LAYOUT.width;
        Self(host::build_with_width(width, &Source::new("test", source), &options).unwrap())
    }

    /// Starts it and restores the snapshot. Runs neither the boot script nor `autorun`.
    pub fn boot(&self, chip: &Chip) -> Mock<BITS> {
        let (mut memory, base) = (vec![0; MockBoard::<BITS>::LAYOUT.ram_end.0], &self.0.base_layer);
        memory[base.address.0..base.end().0].copy_from_slice(&base.bytes);
        let board = MockBoard {
            memory,
            chip: Chip { changes: 0, cut: None, ..chip.clone() },
            output: Vec::new(),
            now: 0,
            alarm: None,
            interrupt: None,
            watched: [Edges::NONE; 8],
            levels: VecDeque::new(),
            edges: EdgeQueue::new(),
        };
        let mut vm = Vm::boot(board, host::IMAGE).unwrap();
        if let Err(error) = vm.guarded(Vm::restore_at_boot) {
            vm.put_error(error, &[]);
            vm.end_line();
        }
        let mut mock = Mock { vm, said_at_boot: String::new() };
        mock.said_at_boot = mock.take();
        mock
    }
}

pub struct Mock<const BITS: u32> {
    pub vm: Vm<MockBoard<BITS>>,
    pub said_at_boot: String,
}

impl<const BITS: u32> Mock<BITS> {
    fn take(&mut self) -> String {
        String::from_utf8_lossy(&std::mem::take(&mut self.vm.board.output)).trim_end().to_owned()
    }

    pub fn chip(&self) -> &Chip {
        &self.vm.board.chip
    }

    /// Gives the answer to one expression, and empties the stack.
    pub fn ask(&mut self, expression: &str) -> String {
        repl::answer(&mut self.vm, expression.as_bytes());
        while self.vm.pop().is_ok() {}
        self.take()
    }

    /// Types each line. None may fail.
    pub fn enter(&mut self, source: &str) -> &mut Self {
        for line in source.lines() {
            let answer = self.ask(line);
            assert!(!answer.contains("error"), "{line}\n{answer}");
        }
        self
    }

    #[track_caller]
    pub fn expect(&mut self, expression: &str, answer: &str) -> &mut Self {
        assert_eq!(self.ask(expression), answer, "{expression}");
        self
    }

    #[track_caller]
    pub fn expect_error(&mut self, expression: &str, name: &str) -> &mut Self {
        let answer = self.ask(expression);
        assert!(answer.starts_with("error ") && answer.contains(name), "{expression}: {answer}");
        self
    }

    /// Has a pin go to a level, this many microseconds from now. Calls come in order of time.
    pub fn drive(&mut self, after: u64, pin: u8, high: bool) {
        let board = &mut self.vm.board;
        board.levels.push_back((board.now + after, Pin(pin), high));
    }

    pub fn interrupt_after(&mut self, micros: u64) {
        self.vm.board.interrupt = Some(self.vm.board.now + micros);
    }
}
