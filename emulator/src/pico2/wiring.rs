//! What is wired to the chip, and the registers that answer for it in place of the emulator's.

use super::{CLOCK_HZ, LAP_REGISTER};
use crate::Cycles;
use crate::bus::Write;
use crate::gpio::{Gpio, PAD_PULL_UP};
use crate::uart::Uart;
use rp2350_emu::Bus;

const UART0: u32 = 0x4007_0000;
const PADS: u32 = 0x4003_8004;
const SIO: u32 = 0xD000_0000;
const GPIO_IN: u32 = SIO + 4;
/// A peripheral's registers and their atomic aliases.
const BLOCK: u32 = !0x3FFF;

pub struct Wiring {
    pub now: Cycles,
    pub uart: Uart,
    pub gpio: Gpio,
    pub laps: Vec<Cycles>,
}

impl Wiring {
    pub fn new() -> Self {
        Self { now: 0, uart: Uart::new(CLOCK_HZ), gpio: Gpio::default(), laps: Vec::new() }
    }

    pub fn reset(&mut self, bus: &Bus) {
        self.uart.reset();
        self.follow_outputs(bus);
    }

    /// Whether [`read`](Self::read) and [`write`](Self::write) may do more than the emulator.
    pub fn concerns(address: u32) -> bool {
        matches!(address & BLOCK, UART0 | SIO) || address == LAP_REGISTER
    }

    pub fn read(&mut self, bus: &mut Bus, address: u32) -> u32 {
        match address {
            _ if address & BLOCK == UART0 => return self.uart.read(address & 0xFFF),
            GPIO_IN => {
                let mut pull =
                    |pin: u32| u32::from(bus.read32(PADS + 4 * pin, 0) & PAD_PULL_UP != 0);
                let pulled_up = (0..32).fold(0, |mask, pin| mask | pull(pin) << pin);
                bus.reset_extra_wait_states();
                return self.gpio.levels(pulled_up, bus.sio.gpio_oe);
            }
            LAP_REGISTER => self.laps.push(self.now),
            _ => {}
        }
        bus.read32(address, 0)
    }

    pub fn write(&mut self, bus: &mut Bus, address: u32, value: u32) {
        if address & BLOCK == UART0 {
            return self.uart.write(Write::new(address, value));
        }
        bus.write32(address, value, 0);
        self.follow_outputs(bus);
    }

    fn follow_outputs(&mut self, bus: &Bus) {
        self.gpio.follow_outputs(bus.sio.gpio_out & bus.sio.gpio_oe, self.now);
    }
}
