//! The interrupts that the edges of pins raise on core 0.

use crate::bus::Write;
use std::ops::Range;

/// Each is four registers of IO_BANK0, with four bits for each pin.
pub const INTR: u32 = 0xF0;
pub const PROC0_INTE: u32 = 0x100;
pub const PROC0_INTS: u32 = 0x120;
pub const REGISTERS: Range<u32> = INTR..PROC0_INTS + 0x10;

const FALLING: u32 = 0b0100;
const RISING: u32 = 0b1000;

#[derive(Default)]
pub struct Edges {
    levels: u32,
    seen: [u32; 4],
    enabled: [u32; 4],
}

impl Edges {
    pub fn is_watching(&self) -> bool {
        self.enabled != [0; 4]
    }

    pub fn follow(&mut self, levels: u32) {
        let changed = levels ^ std::mem::replace(&mut self.levels, levels);
        for pin in (0..32).filter(|pin| changed >> pin & 1 == 1) {
            let edge = if levels >> pin & 1 == 1 { RISING } else { FALLING };
            self.seen[pin / 8] |= edge << (pin % 8 * 4);
        }
    }

    pub fn interrupts(&self) -> bool {
        self.seen.iter().zip(self.enabled).any(|(seen, enabled)| seen & enabled != 0)
    }

    pub fn read(&self, offset: u32) -> u32 {
        let index = offset as usize / 4 % 4;
        match offset & !0xF {
            INTR => self.seen[index],
            PROC0_INTE => self.enabled[index],
            PROC0_INTS => self.seen[index] & self.enabled[index],
            _ => 0,
        }
    }

    pub fn write(&mut self, write: Write) {
        let index = write.offset as usize / 4 % 4;
        match write.offset & !0xF {
            INTR => self.seen[index] &= !write.value,
            PROC0_INTE => write.apply(&mut self.enabled[index]),
            _ => {}
        }
    }
}
