//! Cycle costs, from the instruction summary of the Cortex-M0+ Technical Reference Manual.

use crate::Cycles;

/// Entering or leaving a handler.
pub const EXCEPTION: Cycles = 15;

/// Cycles that an access to the RP2040's peripherals takes beyond the usual two.
pub const APB_READ: i64 = 2;
pub const APB_WRITE: i64 = 3;
pub const SIO: i64 = -1;

/// The cost of the instruction that starts with `opcode`, on memory with no wait states.
pub fn of_instruction(opcode: u16, branched: bool) -> Cycles {
    let listed = |mask: u16| Cycles::from((opcode & mask).count_ones());
    match opcode >> 8 {
        // BX and BLX; then B.
        0x47 | 0xE0..=0xE7 => 2,
        // Loads and stores.
        0x48..=0x9F => 2,
        // PUSH, whose ninth bit is LR.
        0xB4 | 0xB5 => 1 + listed(0x1FF),
        // POP, LDM and STM; then POP with PC.
        0xBC | 0xC0..=0xCF => 1 + listed(0xFF),
        0xBD => 3 + listed(0xFF),
        // BL, MRS, MSR and the barriers.
        0xF0..=0xF7 => 3,
        // A conditional branch, or a write to PC, refills the pipeline.
        _ => 1 + Cycles::from(branched),
    }
}
