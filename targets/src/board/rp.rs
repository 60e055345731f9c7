//! What the boards of the Raspberry Pi chips start from.

use crate::chips::rp_board::BoardRecord;
use crate::chips::{rp2040, rp2350};
use crate::{Target, Uf2Family};

/// As much as the chips map into their address space.
pub const MOST_FLASH: usize = 16 << 20;

pub fn usual_record(chip: &Target) -> Option<BoardRecord> {
    match chip.uf2_family? {
        Uf2Family::RP2040 => Some(rp2040::DEFAULT_BOARD),
        Uf2Family::RP2350_ARM | Uf2Family::RP2350_RISCV => Some(rp2350::DEFAULT_BOARD),
        _ => None,
    }
}

/// The bytes from the snapshot banks to the end of flash. Other chips keep snapshots elsewhere.
pub fn snapshot_reserve(chip: &Target) -> usize {
    let end = chip.flash_base + chip.flash_bytes;
    usual_record(chip).map_or(0, |record| end.0 - record.snapshot_banks as usize)
}
