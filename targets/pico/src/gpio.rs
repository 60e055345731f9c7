//! Pins by number, which the HAL's pin types cannot give.

use crate::pac::io_bank0::gpio::gpio_ctrl::FUNCSEL_A as Function;
use crate::peripherals;
use froth_runtime::board::{Pin, PinMode};

fn mask(pin: Pin) -> u32 {
    1 << pin.0
}

fn connect(pin: Pin, function: Function, mode: PinMode) {
    let (p, index) = (peripherals(), usize::from(pin.0));
    p.IO_BANK0.gpio(index).gpio_ctrl().write(|w| w.funcsel().variant(function));
    p.PADS_BANK0.gpio(index).write(|w| {
        // The pad keeps its old state until its isolation ends.
        #[cfg(feature = "rp2350")]
        w.iso().clear_bit();
        w.ie().set_bit().pue().bit(mode == PinMode::PullUp).pde().bit(mode == PinMode::PullDown)
    });
}

/// The pull-up keeps an unconnected input idle.
pub fn give_to_uart(pin: Pin) {
    connect(pin, Function::UART, PinMode::PullUp);
}

pub fn set_mode(pin: Pin, mode: PinMode) {
    let sio = peripherals().SIO;
    // SAFETY: these registers take any mask of pins.
    unsafe {
        match mode {
            PinMode::Output => sio.gpio_oe_set().write(|w| w.bits(mask(pin))),
            _ => sio.gpio_oe_clr().write(|w| w.bits(mask(pin))),
        };
    }
    connect(pin, Function::SIO, mode);
}

pub fn write(pin: Pin, high: bool) {
    let sio = peripherals().SIO;
    // SAFETY: these registers take any mask of pins.
    unsafe {
        match high {
            true => sio.gpio_out_set().write(|w| w.bits(mask(pin))),
            false => sio.gpio_out_clr().write(|w| w.bits(mask(pin))),
        };
    }
}

pub fn read(pin: Pin) -> bool {
    peripherals().SIO.gpio_in().read().bits() & mask(pin) != 0
}
