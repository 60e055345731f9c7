//! The AVR boards.

use crate::chips::avr::{self, Chip};
use crate::{Architecture, Standalone, Target};
use froth_runtime::board::Pin;
use froth_runtime::value::Addr;

const fn target(
    chip: &'static Chip,
    summary: &'static str,
    led: Pin,
    runtime: &'static [u8],
    standalone: Standalone,
) -> Target {
    Target {
        name: chip.name,
        summary,
        architecture: Architecture::Avr(chip),
        layout: chip.layout,
        uf2_family: None,
        flash_base: Addr::NULL,
        flash_bytes: chip.flash_bytes as usize,
        led,
        pins: chip.pins.len(),
        clock_hz: chip.clock_hz,
        gpio: None,
        runtime,
        standalone,
    }
}

pub static ATMEGA2560: Target = target(
    &avr::ATMEGA2560,
    "Arduino Mega",
    Pin(13),
    include_bytes!("../prebuilt/atmega2560.elf"),
    standalone!("atmega2560"),
);

pub static ATMEGA328P: Target = target(
    &avr::ATMEGA328P,
    "Arduino Uno and Nano",
    Pin(13),
    include_bytes!("../prebuilt/atmega328p.elf"),
    standalone!("atmega328p"),
);

pub static ATTINY85: Target = target(
    &avr::ATTINY85,
    "ATtiny85",
    Pin(1),
    include_bytes!("../prebuilt/attiny85.elf"),
    Standalone::Bare,
);
