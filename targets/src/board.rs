//! A board: a few lines of TOML that say how it differs from a chip, or from another board.
//!
//! ```
//! use frothc_targets::board::{Board, Wire};
//!
//! let board = Board::parse("lamp", "inherits = 'pico-w' \n led = 7")?;
//! assert_eq!(board.chip().name, "rp2040");
//! assert!(matches!(board.led(), Wire::Pin(pin) if pin.0 == 7));
//! # Ok::<(), frothc_targets::board::BoardError>(())
//! ```

mod boot2;
mod error;
mod flashing;
mod inherit;
mod keys;
mod pll;
mod rp;
#[cfg(test)]
mod tests;
mod value;

pub use error::BoardError;
pub use flashing::Flashing;

use crate::Target;
use crate::chips::rp_board::BoardRecord;
use boot2::Boot2;
use froth_runtime::board::Pin;
use froth_runtime::value::Addr;
use std::io;
use std::path::Path;
use std::sync::LazyLock;

/// The word for a board's LED.
pub const LED_BUILTIN: &str = "LED_BUILTIN";
/// The word for a board's button.
pub const BOOT_BUTTON: &str = "BOOT_BUTTON";

macro_rules! bundle {
    ($($name:literal),*) => { &[$(($name, include_str!(concat!("../boards/", $name, ".toml")))),*] };
}

/// The name and the text of each board that comes with frothc.
const BUNDLED: &[(&str, &str)] = bundle![
    "pico",
    "pico-w",
    "pico2",
    "pico2-w",
    "feather-rp2040",
    "rp2040-zero",
    "xiao-rp2040",
    "uno",
    "nano",
    "mega"
];

/// A chip and what is around it. All its facts have been checked against the chip.
#[derive(Clone, Debug)]
pub struct Board {
    name: String,
    summary: String,
    chip: &'static Target,
    is_chip: bool,
    led: Wire,
    boot_button: Option<Wire>,
    flash_bytes: usize,
    /// Only an RP2040 has one.
    boot2: Option<Boot2>,
    /// Only a Raspberry Pi chip has one. Its snapshot banks are at the chip's own place.
    record: Option<BoardRecord>,
    flashing: Option<Flashing>,
}

/// How an LED or a button is connected.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Wire {
    Pin(Pin),
    /// No pin reaches one. The board may say why.
    Absent(Option<String>),
}

impl Wire {
    pub fn pin(&self) -> Option<Pin> {
        match self {
            Self::Pin(pin) => Some(*pin),
            Self::Absent(_) => None,
        }
    }
}

impl Board {
    /// What a chip's own name stands for. It changes nothing in the chip's runtime.
    pub fn of_chip(chip: &'static Target) -> Self {
        Self {
            name: chip.name.to_owned(),
            summary: chip.summary.to_owned(),
            chip,
            is_chip: true,
            led: Wire::Pin(chip.led),
            boot_button: None,
            flash_bytes: chip.flash_bytes,
            boot2: Boot2::usual_for(chip),
            record: rp::usual_record(chip),
            flashing: Flashing::usual_for(chip),
        }
    }

    /// The boards that come with frothc.
    pub fn bundled() -> &'static [Self] {
        static BOARDS: LazyLock<Vec<Board>> = LazyLock::new(|| {
            let parse =
                |(name, text): &(&str, &str)| Board::parse(name, text).expect("tests read each");
            BUNDLED.iter().map(parse).collect()
        });
        &BOARDS
    }

    /// A chip, or a bundled board.
    pub fn by_name(name: &str) -> Option<Self> {
        let bundled = || Self::bundled().iter().find(|board| board.name == name).cloned();
        Target::by_name(name).map(Self::of_chip).or_else(bundled)
    }

    /// Reads a board that inherits from a chip or a bundled board.
    pub fn parse(name: &str, text: &str) -> Result<Self, BoardError> {
        inherit::from_text(name, text)
    }

    /// Reads a board's file, and the files that it inherits from. `read` gives the text of one.
    pub fn load(
        path: &Path,
        read: impl Fn(&Path) -> io::Result<String>,
    ) -> Result<Self, BoardError> {
        inherit::from_file(path, &read)
    }

    /// Whether a word in `inherits` or `--target` is a path, and not the name of a chip or a board.
    pub fn is_path(word: &Path) -> bool {
        word.extension().is_some() || word.components().count() > 1
    }

    /// The name of a bundled board or of a chip, or that of the board's file.
    pub fn name(&self) -> &str {
        &self.name
    }

    pub fn summary(&self) -> &str {
        &self.summary
    }

    pub fn chip(&self) -> &'static Target {
        self.chip
    }

    /// Whether it was made by [`Self::of_chip`].
    pub fn is_chip(&self) -> bool {
        self.is_chip
    }

    pub fn led(&self) -> &Wire {
        &self.led
    }

    /// `None` if the board does not say.
    pub fn boot_button(&self) -> Option<&Wire> {
        self.boot_button.as_ref()
    }

    /// The words that name its pins.
    pub fn wires(&self) -> impl Iterator<Item = (&'static str, &Wire)> {
        let button = self.boot_button().map(|wire| (BOOT_BUTTON, wire));
        [(LED_BUILTIN, &self.led)].into_iter().chain(button)
    }

    /// Without what an AVR's boot loader takes.
    pub fn flash_bytes(&self) -> usize {
        self.flash_bytes
    }

    /// `None` if frothc cannot flash it.
    pub fn flashing(&self) -> Option<&Flashing> {
        self.flashing.as_ref()
    }

    /// The first 256 bytes of flash, if they differ from those of the chip's runtime.
    pub fn boot2(&self) -> Option<[u8; boot2::BYTES]> {
        self.boot2.filter(|&boot2| Some(boot2) != Boot2::usual_for(self.chip)).map(Boot2::bytes)
    }

    /// The end of the flash that the runtime and the program may take.
    pub fn image_end(&self) -> Addr {
        self.chip.flash_base + self.flash_bytes - rp::snapshot_reserve(self.chip)
    }

    /// Where a Raspberry Pi chip keeps its snapshots, unless the program needs that flash. More
    /// flash does not move them, so firmware for the chip and for its boards finds the same ones.
    pub fn usual_snapshot_banks(&self) -> Option<Addr> {
        Some(Addr(self.record?.snapshot_banks as usize).min(self.image_end()))
    }

    /// The record for the runtime of a Raspberry Pi chip, if it differs from the chip's own.
    pub fn record(&self, snapshot_banks: Addr) -> Option<BoardRecord> {
        let snapshot_banks = snapshot_banks.0 as u32;
        let record = BoardRecord { snapshot_banks, image_end: snapshot_banks, ..self.record? };
        Some(record).filter(|&record| Some(record) != rp::usual_record(self.chip))
    }

    /// Whether its firmware needs another boot loader or record than the chip's runtime has.
    pub fn changes_runtime(&self) -> bool {
        self.boot2().is_some()
            || self.usual_snapshot_banks().and_then(|at| self.record(at)).is_some()
    }

    /// A file that gives this board, and needs no other.
    pub fn to_toml(&self) -> String {
        keys::write(self)
    }
}
