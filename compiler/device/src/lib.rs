//! Chips that run firmware, real or emulated, as the host tools reach them.
//!
//! An emulator is one [`Device`] and one line in [`emulate`]. A way of flashing is one function
//! and one line in [`flash_by`].

mod avr8js;
mod avrdude;
mod dialogue;
mod link;
mod pico;
mod pico2;
mod port;
mod qemu;
mod serial;
mod shared;
mod stream;
mod uf2_drive;

pub use avr8js::Avr8js;
pub use dialogue::{Dialogue, Status};
pub use link::{Link, Reply};
pub use pico::Pico;
pub use port::Port;
pub use qemu::Qemu;
pub use shared::Shared;
pub use stream::Stream;

use froth_runtime::value::Addr;
use frothc_firmware::{ERASED, Firmware};
use frothc_targets::Architecture;
use frothc_targets::board::Flashing;
use std::io;
use std::path::PathBuf;
use std::time::Duration;

/// Ctrl-X, which interrupts a program even in the middle of a link frame.
pub const INTERRUPT: u8 = 0x18;

/// A running chip, seen through its console.
pub trait Device {
    fn send(&mut self, bytes: &[u8]) -> io::Result<()>;

    /// Lets a few milliseconds pass, and appends what the console sent in them to `output`.
    fn receive(&mut self, output: &mut Vec<u8>) -> io::Result<Activity>;

    /// How long the chip has run, by its own clock.
    fn elapsed(&self) -> Duration;

    /// Froth code that makes the device note the exact cycle at which it runs. Without any,
    /// benchmarks use `ticks.us`.
    fn lap_code(&self) -> Option<&'static str> {
        None
    }

    /// The cycles at which the lap code ran since the last call.
    fn take_laps(&mut self) -> Vec<u64> {
        Vec::new()
    }

    /// The cycles spent at each address between two laps, since the last call. The first call
    /// starts the count.
    fn take_profile(&mut self) -> io::Result<Vec<(Addr, u64)>> {
        let advice = "a profile needs the emulator of a Pico, a Pico 2 or an AVR";
        Err(unsupported(format!("this device does not count cycles by address: {advice}")))
    }

    /// Froth code that pushes the low 32 bits of a count of cycles. It stands in for `ticks.us`.
    fn cycle_counter(&self) -> Option<&'static str> {
        None
    }
}

/// Whether a [`Device`] has anything to do.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Activity {
    /// Running, for all that can be told from outside.
    Running,
    /// Certain to do nothing until it gets input. Its clock may stand still.
    Waiting,
}

/// Boots firmware in the emulator of its target.
pub fn emulate(firmware: &Firmware) -> io::Result<Box<dyn Device>> {
    match firmware.target.name {
        "rp2040" => Ok(Box::new(Pico::boot(&whole_flash(firmware)))),
        "rp2350" | "rp2350-riscv" => Ok(Box::new(pico2::boot(&whole_flash(firmware))?)),
        "rv32-virt" => Ok(Box::new(Qemu::boot(&firmware.image().bytes, None)?)),
        _ if let Architecture::Avr(chip) = firmware.target.architecture => {
            let mut board = Avr8js::start(&[])?;
            board.boot(chip, &firmware.image().bytes, None)?;
            Ok(Box::new(board))
        }
        name => Err(unsupported(format!("frothc has no emulator for {name}"))),
    }
}

/// The emulators of the Picos take the size of their flash from this.
fn whole_flash(firmware: &Firmware) -> Vec<u8> {
    let mut flash = firmware.image().bytes;
    flash.resize(flash.len().max(firmware.target.flash_bytes), ERASED);
    flash
}

/// How to reach a board. What is missing is searched for.
#[derive(Clone, Debug, Default)]
pub struct Route {
    pub port: Option<Port>,
    /// Where the board's UF2 drive is mounted.
    pub drive: Option<PathBuf>,
    /// What avrdude calls the programmer of an AVR.
    pub programmer: Option<String>,
}

/// Writes firmware to a board, which then runs it. Returns the name of what was written to.
pub fn flash(firmware: &Firmware, route: &Route) -> io::Result<String> {
    flash_by(Flashing::usual_for(firmware.target).as_ref(), firmware, route)
}

/// The same, in the way that [a board](frothc_targets::Board::flashing) asks for.
pub fn flash_by(
    flashing: Option<&Flashing>,
    firmware: &Firmware,
    route: &Route,
) -> io::Result<String> {
    match flashing {
        Some(Flashing::Uf2) => uf2_drive::flash(firmware, route),
        Some(flashing @ (Flashing::BootLoader { .. } | Flashing::Programmer(_))) => {
            avrdude::flash(firmware, flashing, route)
        }
        _ => Err(unsupported(format!(
            "frothc cannot flash {}: build a file, and write it with the chip's own tool",
            firmware.target.name
        ))),
    }
}

fn unsupported(message: String) -> io::Error {
    io::Error::new(io::ErrorKind::Unsupported, message)
}

/// The same kind of error, with what was being done put first.
fn while_doing(what: impl std::fmt::Display, cause: impl Into<io::Error>) -> io::Error {
    let cause = cause.into();
    io::Error::new(cause.kind(), format!("{what}: {cause}"))
}
