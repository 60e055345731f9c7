//! A serial NOR flash chip, as a boot ROM writes to it.

use crate::Halt;
use std::time::Duration;

pub const ERASED: u8 = 0xFF;
const SECTOR: usize = 4096;
const PAGE: usize = 256;
/// Typical times of the Winbond chips on both Picos.
const ERASE_SECTOR: Duration = Duration::from_millis(45);
const PROGRAM_PAGE: Duration = Duration::from_micros(400);

/// Returns how long it takes.
pub fn erase(flash: &mut [u8], offset: u32, count: u32) -> Result<Duration, Halt> {
    whole_units(flash, offset, count, SECTOR)?.fill(ERASED);
    Ok(ERASE_SECTOR * (count / SECTOR as u32))
}

/// Returns how long it takes. Programming only clears bits.
pub fn program(
    flash: &mut [u8],
    offset: u32,
    count: u32,
    mut byte_at: impl FnMut(u32) -> u8,
) -> Result<Duration, Halt> {
    for (place, index) in whole_units(flash, offset, count, PAGE)?.iter_mut().zip(0..) {
        *place &= byte_at(index);
    }
    Ok(PROGRAM_PAGE * (count / PAGE as u32))
}

fn whole_units(flash: &mut [u8], offset: u32, count: u32, unit: usize) -> Result<&mut [u8], Halt> {
    let (offset, count) = (offset as usize, count as usize);
    let range = flash.get_mut(offset..offset + count);
    range.filter(|_| (offset | count).is_multiple_of(unit)).ok_or(Halt::BadFlashWrite)
}
