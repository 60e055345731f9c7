//! How firmware gets onto a board.

use crate::{Architecture, Target};

pub const USUAL_BAUD: u32 = 115_200;

#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Flashing {
    /// A file is copied to the drive that the boot ROM shows.
    Uf2,
    /// avrdude talks to a boot loader on the console's port, at each speed in turn.
    BootLoader { protocol: String, bauds: Vec<u32> },
    /// avrdude drives a programmer, which has this name.
    Programmer(String),
}

impl Flashing {
    pub fn usual_for(chip: &Target) -> Option<Self> {
        let Architecture::Avr(avr) = chip.architecture else {
            return chip.uf2_family.map(|_| Self::Uf2);
        };
        Some(match avr.boot_loader {
            Some(name) => Self::BootLoader { protocol: name.to_owned(), bauds: vec![USUAL_BAUD] },
            None => Self::Programmer("usbasp".to_owned()),
        })
    }
}
