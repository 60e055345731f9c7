//! The EEPROM, as two banks for snapshots.

use crate::CHIP;
use crate::register::Register;
use core::arch::asm;
use froth_runtime::snapshot::storage::{Offset, Storage};

const EECR: Register = Register::at(0x3F);
const EEDR: Register = Register::at(0x40);
const EEARL: Register = Register::at(0x41);
const EEARH: Register = Register::at(0x42);
const READ: u8 = 1 << 0;
const WRITING: u8 = 1 << 1;

pub struct Eeprom;

#[inline(always)]
fn feed_watchdog() {
    // SAFETY: it only restarts the watchdog's count.
    unsafe { asm!("wdr", options(nomem, nostack, preserves_flags)) }
}

#[inline(never)]
fn read(at: Offset) -> u8 {
    feed_watchdog();
    let [low, high] = at.0.to_le_bytes();
    EEARH.write(high);
    EEARL.write(low);
    EECR.write(READ);
    EEDR.read()
}

/// A byte takes 3.4 ms and wears out, so one that is already right is left alone.
#[inline(never)]
fn write(at: Offset, byte: u8) {
    if read(at) != byte {
        EEDR.write(byte);
        // SAFETY: sets EEMPE and then EEPE, which must follow within four cycles.
        crate::register::atomically(|| unsafe { asm!("sbi 0x1F, 2", "sbi 0x1F, 1") });
        while EECR.read() & WRITING != 0 {}
    }
}

impl Storage for Eeprom {
    #[inline(always)]
    fn bank_bytes(&self) -> usize {
        CHIP.eeprom_bytes / 2
    }

    fn read(&self, at: Offset) -> u8 {
        read(at)
    }

    fn write(&mut self, at: Offset, byte: u8) {
        write(at, byte);
    }

    #[inline(always)]
    fn feed_watchdog(&mut self) {
        feed_watchdog();
    }
}
