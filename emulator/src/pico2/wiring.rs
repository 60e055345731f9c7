//! What is wired to the chip, and the registers that answer for it in place of the emulator's.

use super::{CLOCK_HZ, LAP_REGISTER};
use crate::Cycles;
use crate::bus::Write;
use crate::edges::{self, Edges};
use crate::gpio::{Gpio, PAD_PULL_UP};
use crate::uart::Uart;
use rp2350_emu::Bus;

const UART0: u32 = 0x4007_0000;
const IO_BANK0: u32 = 0x4002_8000;
const PADS: u32 = 0x4003_8000;
const SIO: u32 = 0xD000_0000;
const GPIO_IN: u32 = SIO + 4;
/// A peripheral's registers and their atomic aliases.
const BLOCK: u32 = !0x3FFF;
const PINS_INTERRUPT: u32 = 21;
const UART0_INTERRUPT: u32 = 33;

/// Where the RP2040 has the register of edge interrupts that is at `address` here.
fn edge_register(address: u32) -> Option<u32> {
    let groups = [(0x230, edges::INTR), (0x248, edges::PROC0_INTE), (0x278, edges::PROC0_INTS)];
    groups.into_iter().filter(|_| address & BLOCK == IO_BANK0).find_map(|(here, there)| {
        (address & 0xFFF)
            .checked_sub(here)
            .filter(|&offset| offset < 16)
            .map(|offset| there + offset)
    })
}

pub struct Wiring {
    pub now: Cycles,
    pub uart: Uart,
    pub gpio: Gpio,
    pub laps: Vec<Cycles>,
    edges: Edges,
    pulled_up: u32,
}

impl Wiring {
    pub fn new() -> Self {
        let (uart, gpio, edges) = (Uart::new(CLOCK_HZ), Gpio::default(), Edges::default());
        Self { now: 0, uart, gpio, laps: Vec::new(), edges, pulled_up: 0 }
    }

    pub fn reset(&mut self, bus: &Bus) {
        self.uart.reset();
        (self.edges, self.pulled_up) = (Edges::default(), 0);
        self.follow_pins(bus);
    }

    /// The interrupt lines that are high, one bit each.
    pub fn lines(&self) -> u64 {
        u64::from(self.uart.interrupts() != 0) << UART0_INTERRUPT
            | u64::from(self.edges.interrupts()) << PINS_INTERRUPT
    }

    /// Whether [`read`](Self::read) and [`write`](Self::write) may do more than the emulator.
    pub fn concerns(address: u32) -> bool {
        matches!(address & BLOCK, IO_BANK0 | PADS | UART0 | SIO) || address == LAP_REGISTER
    }

    pub fn read(&mut self, bus: &mut Bus, address: u32) -> u32 {
        match (address, edge_register(address)) {
            (_, Some(register)) => return self.edges.read(register),
            _ if address & BLOCK == UART0 => return self.uart.read(address & 0xFFF),
            (GPIO_IN, _) => return self.gpio.levels(self.pulled_up, bus.sio.gpio_oe),
            (LAP_REGISTER, _) => self.laps.push(self.now),
            _ => {}
        }
        bus.read32(address, 0)
    }

    pub fn write(&mut self, bus: &mut Bus, address: u32, value: u32) {
        match edge_register(address) {
            Some(register) => self.edges.write(Write::new(address & !0xFFF | register, value)),
            None if address & BLOCK == UART0 => self.uart.write(Write::new(address, value)),
            None => bus.write32(address, value, 0),
        }
        if address & BLOCK == PADS {
            let mut pull =
                |pin: u32| u32::from(bus.read32(PADS + 4 + 4 * pin, 0) & PAD_PULL_UP != 0);
            self.pulled_up = (0..32).fold(0, |mask, pin| mask | pull(pin) << pin);
            bus.reset_extra_wait_states();
        }
        if matches!(address & BLOCK, PADS | SIO) {
            self.follow_pins(bus);
        }
    }

    pub fn follow_pins(&mut self, bus: &Bus) {
        self.gpio.follow_outputs(bus.sio.gpio_out & bus.sio.gpio_oe, self.now);
        self.edges.follow(self.gpio.levels(self.pulled_up, bus.sio.gpio_oe));
    }
}
