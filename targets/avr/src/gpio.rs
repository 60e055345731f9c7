//! Pins, by the numbers printed on the board.

use crate::CHIP;
use crate::chips::PortBit;
use crate::register::Register;
use froth_runtime::board::{Pin, PinMode};
use froth_runtime::error::{Error, Result};
use froth_runtime::table;

#[inline(never)]
fn locate(pin: Pin) -> PortBit {
    table!(PortBit: CHIP.pins).at(pin.0 as usize)
}

pub fn set_mode(pin: Pin, mode: PinMode) -> Result {
    if mode == PinMode::PullDown {
        return Err(Error::BOUNDS);
    }
    let bit = locate(pin);
    Register(bit.direction()).change(bit.mask, mode == PinMode::Output);
    if mode != PinMode::Output {
        write(pin, mode == PinMode::PullUp);
    }
    Ok(())
}

#[inline(never)]
pub fn write(pin: Pin, high: bool) {
    let bit = locate(pin);
    Register(bit.output()).change(bit.mask, high);
}

pub fn read(pin: Pin) -> bool {
    let bit = locate(pin);
    Register(bit.input()).read() & bit.mask != 0
}
