//! What a cell means to `ms`, `us` and `every`.

use crate::value::Width;

/// Most of a 16-bit cell's negative numbers are long times, since a minute is 60000. The last
/// few stay negative: they are what is left of a deadline that has just passed.
pub const fn longest(width: Width) -> usize {
    match width {
        Width::Bits16 => 0xF000,
        Width::Bits32 => i32::MAX as usize,
    }
}

/// How many units of time to wait.
pub const fn of(width: Width, bits: usize) -> usize {
    if bits <= longest(width) { bits } else { 0 }
}
