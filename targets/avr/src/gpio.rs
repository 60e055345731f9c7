//! Pins, by the numbers printed on the board.

use crate::CHIP;
use crate::register::Register;
use froth_runtime::board::{Pin, PinMode};
use froth_runtime::error::{Error, Result};
use froth_runtime::table;
use froth_runtime::value::Addr;

/// The ports lie from here up, and the Mega's others from 0x100 up, so a low byte tells them apart.
const FIRST_PORT: u8 = 0x20;

/// The low byte of each pin's `PINx`, and then the mask of each. Single bytes are far quicker to
/// fetch from flash than a structure.
const PINS: [u8; 2 * CHIP.pins.len()] = {
    let (mut bytes, mut pin) = ([0; _], 0);
    while pin < CHIP.pins.len() {
        bytes[pin] = CHIP.pins[pin].input().0 as u8;
        bytes[CHIP.pins.len() + pin] = CHIP.pins[pin].mask;
        pin += 1;
    }
    bytes
};

/// `PINx`, which `DDRx` and `PORTx` follow, and the pin's mask.
#[inline(never)]
fn locate(pin: u8) -> (Addr, u8) {
    let (table, pin) = (table!(u8: &PINS), usize::from(pin));
    let (mask, low) = (table.at(CHIP.pins.len() + pin), table.at(pin));
    (Addr(usize::from_le_bytes([low, u8::from(crate::IS_2560 && low < FIRST_PORT)])), mask)
}

pub fn set_mode(pin: Pin, mode: PinMode) -> Result {
    if mode == PinMode::PullDown {
        return Err(Error::BOUNDS);
    }
    let (input, mask) = locate(pin.0);
    Register(input + 1).change(mask, mode == PinMode::Output);
    if mode != PinMode::Output {
        write(pin, mode == PinMode::PullUp);
    }
    Ok(())
}

#[inline(always)]
pub fn write(pin: Pin, high: bool) {
    froth_pin_write(pin.0, high.into());
}

#[inline(always)]
pub fn read(pin: Pin) -> bool {
    froth_pin_read(pin.0) != 0
}

// `whole.S` calls these two for native code.

#[unsafe(no_mangle)]
#[inline(never)]
extern "C" fn froth_pin_write(pin: u8, level: usize) {
    let (input, mask) = locate(pin);
    Register(input + 2).change(mask, level != 0);
}

#[unsafe(no_mangle)]
#[inline(never)]
extern "C" fn froth_pin_read(pin: u8) -> usize {
    let (input, mask) = locate(pin);
    (Register(input).read() & mask != 0).into()
}
