//! The address map: memories and our own peripherals first, then those of `rp2040-emu`.

use crate::edges::{self, Edges};
use crate::flash::ERASED;
use crate::gpio::{Gpio, PAD_PULL_UP};
use crate::timer::Timer;
use crate::uart::Uart;
use crate::{CLOCK_HZ, Cycles, cost, rom};
use rp2040_emu::bus::ppb::Ppb;
use rp2040_emu::bus::{IO_BANK0_BASE, SIO_BASE, SSI_BASE, TIMER_BASE, UART0_BASE, WATCHDOG_BASE};
use rp2040_emu::core::{CoreBus, Nvic};

pub const FLASH: u32 = 0x1000_0000;
pub const RAM: u32 = 0x2000_0000;
const LEAST_FLASH_BYTES: usize = 2 << 20;
const RAM_BYTES: usize = 264 << 10;
/// RAM does not power up as zeros.
const RAM_AT_POWER_ON: u8 = 0xA5;

const PINS_INTERRUPT: u32 = 1 << 13;
const UART0_INTERRUPT: u32 = 1 << 20;
const GPIO_IN: u32 = SIO_BASE + 4;
const SSI_STATUS: u32 = SSI_BASE + 0x28;
const SSI_DATA: u32 = SSI_BASE + 0x60;
const WATCHDOG_TRIGGER: u32 = 1 << 31;
const WATCHDOG_SCRATCH: std::ops::Range<u32> = 0x0C..0x2C;
const AIRCR: u32 = 0xE000_ED0C;
const AIRCR_RESET: u32 = 0x05FA_0004;
/// The most time that the other peripherals are told of at once, since they count each cycle.
const LONGEST_TICK: Cycles = 100_000;

/// A write to a register of a peripheral, perhaps through one of its atomic aliases.
#[derive(Clone, Copy)]
pub struct Write {
    pub offset: u32,
    pub value: u32,
    alias: u32,
}

impl Write {
    pub fn new(address: u32, value: u32) -> Self {
        Self { offset: address & 0xFFC, value, alias: address >> 12 & 3 }
    }

    pub fn apply(self, register: &mut u32) {
        *register = match self.alias {
            0 => self.value,
            1 => *register ^ self.value,
            2 => *register | self.value,
            _ => *register & !self.value,
        };
    }
}

pub struct Bus {
    pub now: Cycles,
    /// When an interrupt line may next change.
    pub next_event: Cycles,
    /// What the accesses of this instruction add to its cost.
    pub wait_states: i64,
    pub reset_requested: bool,
    pub flash_changed: bool,
    pub flash: Vec<u8>,
    pub uart: Uart,
    pub gpio: Gpio,
    pub watched: Option<u32>,
    pub watched_reads: Vec<Cycles>,
    ram: Vec<u8>,
    rom: Vec<u8>,
    edges: Edges,
    timer: Timer,
    scratch: [u32; 8],
    chip: rp2040_emu::Bus,
    /// The time that `chip` has reached.
    chip_time: Cycles,
}

impl Bus {
    pub fn new(image: &[u8]) -> Self {
        let mut flash = image.to_vec();
        flash.resize(image.len().next_power_of_two().max(LEAST_FLASH_BYTES), ERASED);
        Self {
            now: 0,
            next_event: 0,
            wait_states: 0,
            reset_requested: false,
            flash_changed: false,
            flash,
            uart: Uart::new(CLOCK_HZ),
            gpio: Gpio::default(),
            watched: None,
            watched_reads: Vec::new(),
            ram: vec![RAM_AT_POWER_ON; RAM_BYTES],
            rom: rom::image(),
            edges: Edges::default(),
            timer: Timer::default(),
            scratch: [0; 8],
            chip: rp2040_emu::Bus::new(),
            chip_time: 0,
        }
    }

    /// Keeps the memories and the watchdog's scratch registers.
    pub fn reset(&mut self) {
        self.chip = rp2040_emu::Bus::new();
        self.timer = Timer::new(self.now);
        self.edges = Edges::default();
        self.uart.reset();
        self.follow_outputs();
        self.update_interrupts();
    }

    /// Lets time pass until `end` or the next event.
    pub fn skip_to(&mut self, end: Cycles) {
        self.now = self.now.max(end.min(self.next_event));
    }

    /// Brings the peripherals up to date, and makes the interrupts that they ask for pending.
    pub fn update_interrupts(&mut self) {
        self.next_event = self.timer.advance(self.now).min(self.uart.advance(self.now));
        let uart = if self.uart.interrupts() == 0 { 0 } else { UART0_INTERRUPT };
        if self.edges.is_watching() {
            self.edges.follow(self.levels());
        }
        let pins = if self.edges.interrupts() { PINS_INTERRUPT } else { 0 };
        let being_served = (self.chip.ppb[0].active >> 16) as u32;
        self.chip.nvics[0].pending |= (self.timer.interrupts() | uart | pins) & !being_served;
    }

    /// The first halfword of an instruction, read without side effects.
    pub fn opcode(&self, address: u32) -> u16 {
        self.memory(address).map_or(0, u16::from_le_bytes)
    }

    #[inline]
    fn memory<const N: usize>(&self, address: u32) -> Option<[u8; N]> {
        let (memory, offset) = match address >> 24 {
            0x00 => (&self.rom, address as usize),
            // Four aliases that differ in caching. The chip repeats within each.
            0x10..=0x13 => (&self.flash, address as usize & self.flash.len().wrapping_sub(1)),
            0x20 => (&self.ram, (address - RAM) as usize),
            _ => return None,
        };
        memory.get(offset..)?.first_chunk().copied()
    }

    #[inline]
    fn write<const N: usize>(&mut self, address: u32, bytes: [u8; N]) {
        let offset = address.wrapping_sub(RAM) as usize;
        match self.ram.get_mut(offset..).and_then(<[u8]>::first_chunk_mut) {
            Some(place) => *place = bytes,
            None => self.write_device(address, &bytes),
        }
    }

    fn follow_outputs(&mut self) {
        self.gpio.follow_outputs(self.chip.sio.gpio_out & self.chip.sio.gpio_oe, self.now);
    }

    fn pulled_up(&self) -> u32 {
        let pads = self.chip.pads_bank0.pads.iter();
        pads.rfold(0, |mask, pad| mask << 1 | u32::from(pad & PAD_PULL_UP != 0))
    }

    fn read_device(&mut self, address: u32) -> u32 {
        if self.watched == Some(address) {
            self.watched_reads.push(self.now);
        }
        self.charge(address, cost::APB_READ);
        let (aligned, offset) = (address & !3, address & 0xFFC);
        let word = match (address & !0x3FFF, aligned) {
            (TIMER_BASE, _) => self.timer.read(offset, self.now),
            (UART0_BASE, _) => self.uart.read(offset),
            (WATCHDOG_BASE, _) if WATCHDOG_SCRATCH.contains(&offset) => *self.scratch(offset),
            (IO_BANK0_BASE, _) if edges::REGISTERS.contains(&offset) => self.edges.read(offset),
            (_, GPIO_IN) => self.levels(),
            // What lets a copy of the second-stage boot loader finish: the FIFOs are ready, and
            // the flash is idle and in quad mode.
            (_, SSI_STATUS) => 0b1110,
            (_, SSI_DATA) => 0b10,
            _ => self.chip_at(address).read32(aligned),
        };
        word >> (address % 4 * 8)
    }

    fn write_device(&mut self, address: u32, bytes: &[u8]) {
        self.charge(address, cost::APB_WRITE);
        // A narrow write to a register is repeated across it.
        let value = u32::from_le_bytes(std::array::from_fn(|lane| bytes[lane % bytes.len()]));
        let write = Write::new(address, value);
        match (address & !0x3FFF, bytes.len()) {
            (TIMER_BASE, _) => self.timer.write(write, self.now),
            (UART0_BASE, _) => self.uart.write(write),
            (IO_BANK0_BASE, _) if edges::REGISTERS.contains(&write.offset) => {
                self.edges.follow(self.levels());
                self.edges.write(write);
            }
            (WATCHDOG_BASE, _) if write.offset == 0 && value & WATCHDOG_TRIGGER != 0 => {
                self.reset_requested = write.alias != 3;
            }
            (WATCHDOG_BASE, _) if WATCHDOG_SCRATCH.contains(&write.offset) => {
                write.apply(self.scratch(write.offset))
            }
            _ if (address, value) == (AIRCR, AIRCR_RESET) => self.reset_requested = true,
            (_, 1) => self.chip_at(address).write8(address, value as u8),
            (_, 2) => self.chip_at(address).write16(address, value as u16),
            _ => self.chip_at(address).write32(address, value),
        }
        self.follow_outputs();
        self.next_event = 0;
    }

    fn levels(&self) -> u32 {
        self.gpio.levels(self.pulled_up(), self.chip.sio.gpio_oe)
    }

    fn scratch(&mut self, offset: u32) -> &mut u32 {
        &mut self.scratch[(offset - WATCHDOG_SCRATCH.start) as usize / 4]
    }

    fn charge(&mut self, address: u32, apb: i64) {
        match address >> 28 {
            0x4 => self.wait_states += apb,
            0xD => self.wait_states += cost::SIO,
            _ => {}
        }
    }

    /// The other peripherals. Those that keep time catch up before `address` is used.
    fn chip_at(&mut self, address: u32) -> &mut rp2040_emu::Bus {
        if address < SIO_BASE {
            let elapsed = self.now - std::mem::replace(&mut self.chip_time, self.now);
            self.chip.advance_lazy_scheduled(elapsed);
            self.chip.tick_peripherals(elapsed.min(LONGEST_TICK) as u32);
        }
        &mut self.chip
    }
}

impl CoreBus for Bus {
    fn read8(&mut self, address: u32) -> u8 {
        self.memory(address).map_or_else(|| self.read_device(address) as u8, u8::from_le_bytes)
    }

    fn read16(&mut self, address: u32) -> u16 {
        self.memory(address).map_or_else(|| self.read_device(address) as u16, u16::from_le_bytes)
    }

    fn read32(&mut self, address: u32) -> u32 {
        self.memory(address).map_or_else(|| self.read_device(address), u32::from_le_bytes)
    }

    fn write8(&mut self, address: u32, value: u8) {
        self.write(address, value.to_le_bytes());
    }

    fn write16(&mut self, address: u32, value: u16) {
        self.write(address, value.to_le_bytes());
    }

    fn write32(&mut self, address: u32, value: u32) {
        self.write(address, value.to_le_bytes());
    }

    fn set_active_pc(&mut self, _: u32) {}

    fn bus_fault(&self) -> bool {
        self.chip.bus_fault()
    }

    fn bus_fault_addr(&self) -> u32 {
        self.chip.bus_fault_addr()
    }

    fn clear_bus_fault(&mut self) {
        self.chip.clear_bus_fault();
    }

    fn ppb(&self, _: usize) -> &Ppb {
        &self.chip.ppb[0]
    }

    fn ppb_mut(&mut self, _: usize) -> &mut Ppb {
        &mut self.chip.ppb[0]
    }

    fn nvic(&self, _: usize) -> &Nvic {
        &self.chip.nvics[0]
    }

    fn nvic_mut(&mut self, _: usize) -> &mut Nvic {
        &mut self.chip.nvics[0]
    }

    fn active_core(&self) -> usize {
        0
    }

    // WFE may return at any time, so here it never waits.
    fn event_flag(&self, _: usize) -> bool {
        true
    }

    fn consume_event_flag(&mut self, _: usize) -> bool {
        true
    }

    fn set_wfe_waiting(&mut self, _: usize, _: bool) {}

    fn signal_sev(&mut self) {}
}
