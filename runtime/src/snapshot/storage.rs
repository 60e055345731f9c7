//! The memory that keeps snapshots while the power is off.

use crate::error::{Error, Result};

/// What an erased byte reads as.
pub const ERASED: u8 = 0xFF;

/// A position in storage, counted from the start of the first bank.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Offset(pub usize);

impl Offset {
    pub const fn plus(self, bytes: usize) -> Self {
        Self(self.0 + bytes)
    }
}

/// Two banks of equal size, one after the other.
///
/// The machine makes a save atomic, given only that a power cut damages no byte but those being
/// written or erased. It reads back what it wrote, so a device need not report failures.
pub trait Storage {
    /// The size of one bank. Zero leaves snapshots out of the firmware.
    fn bank_bytes(&self) -> usize;

    /// The size of what [`erase`](Self::erase) clears, a power of two that divides a bank. An
    /// EEPROM or a file, where any byte can be rewritten, has none.
    fn block_bytes(&self) -> Option<usize> {
        None
    }

    fn erase(&mut self, _block: Offset) {}

    /// Need not see a write that has not been flushed.
    fn read(&self, at: Offset) -> u8;

    /// Where there are blocks, this only ever clears bits.
    fn write(&mut self, at: Offset, byte: u8);

    /// Returns once every write so far would survive a power cut.
    fn flush(&mut self) -> Result {
        Ok(())
    }

    /// Called with true as `save`, `restore` or `wipe` begins, and with false at its end. The
    /// program cannot feed a watchdog meanwhile, so this pauses one that can be paused.
    fn hold_watchdog(&mut self, _held: bool) {}

    /// Called often while a snapshot is being made, for a watchdog that cannot be paused.
    fn feed_watchdog(&mut self) {}
}

/// The storage of a board that has none.
pub struct Absent;

impl Storage for Absent {
    #[inline(always)]
    fn bank_bytes(&self) -> usize {
        0
    }

    fn read(&self, _: Offset) -> u8 {
        ERASED
    }

    fn write(&mut self, _: Offset, _: u8) {}

    fn flush(&mut self) -> Result {
        Err(Error::FEATURE)
    }
}

/// A flash chip that is programmed `PAGE` aligned bytes at a time.
pub trait Flash<const PAGE: usize> {
    const BANK_BYTES: usize;
    const BLOCK_BYTES: usize;

    fn read(&self, at: Offset) -> u8;
    fn erase(&mut self, block: Offset);
    fn program(&mut self, page: Offset, bytes: &[u8; PAGE]);
    /// As [`Storage::hold_watchdog`].
    fn hold_watchdog(&mut self, _held: bool) {}
}

/// Gathers writes into the pages of a [`Flash`]. A mutable reference to it is a [`Storage`].
pub struct Paged<F, const PAGE: usize> {
    flash: F,
    open: Option<Offset>,
    bytes: [u8; PAGE],
}

impl<F: Flash<PAGE>, const PAGE: usize> Paged<F, PAGE> {
    pub const fn new(flash: F) -> Self {
        Self { flash, open: None, bytes: [0; PAGE] }
    }

    #[inline(never)]
    fn close(&mut self) {
        if let Some(page) = self.open.take() {
            self.flash.program(page, &self.bytes);
        }
    }
}

impl<F: Flash<PAGE>, const PAGE: usize> Storage for &mut Paged<F, PAGE> {
    fn bank_bytes(&self) -> usize {
        F::BANK_BYTES
    }

    fn block_bytes(&self) -> Option<usize> {
        Some(F::BLOCK_BYTES)
    }

    fn erase(&mut self, block: Offset) {
        self.close();
        self.flash.erase(block);
    }

    fn read(&self, at: Offset) -> u8 {
        self.flash.read(at)
    }

    #[inline(never)]
    fn write(&mut self, at: Offset, byte: u8) {
        let page = Offset(at.0 - at.0 % PAGE);
        if self.open != Some(page) {
            self.close();
            self.open = Some(page);
            for (index, place) in self.bytes.iter_mut().enumerate() {
                *place = self.flash.read(page.plus(index));
            }
        }
        self.bytes[at.0 % PAGE] = byte;
    }

    fn flush(&mut self) -> Result {
        self.close();
        Ok(())
    }

    fn hold_watchdog(&mut self, held: bool) {
        self.flash.hold_watchdog(held);
    }
}
