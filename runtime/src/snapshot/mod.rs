//! `save`, `restore` and `wipe`: the overlay, kept in storage.
//!
//! The overlay is all that differs from the base layer. It streams straight between the heap and
//! a bank, and holds no address, so it can be laid over a rebuilt firmware.

mod bank;
mod decode;
mod encode;
mod forget;
mod format;
mod lodging;
mod reconcile;
pub mod storage;
mod verbatim;

pub use format::Crc;
pub(crate) use format::is_mutable;

use crate::board::Board;
use crate::error::{Detail, Error, Result};
use crate::part::Part;
use crate::primitive::Persistence;
use crate::value::Addr;
use crate::vm::Vm;
use bank::{Bank, HEADER_BYTES};
use storage::Storage;

impl<B: Board> Vm<B> {
    #[inline(always)]
    fn has_storage(&mut self) -> bool {
        self.board.storage().bank_bytes() > 0
    }

    /// Runs `save`, `restore` or `wipe`.
    #[inline(always)]
    pub(crate) fn snapshot_word(&mut self, word: Persistence) -> Result {
        // The slot that it was called through may not outlive it.
        self.state.detail = Detail { word: Some(word.primitive().slot()), ..Detail::default() };
        self.board.storage().hold_watchdog(true);
        let outcome = match word {
            _ if !self.has_storage() => Err(Error::FEATURE),
            Persistence::Save => self.save(),
            _ if !Self::has(Part::Migration) && !self.is_at_top_level() => Err(Error::FEATURE),
            Persistence::Restore => self.restore(),
            Persistence::Wipe => self.wipe(),
        };
        self.board.storage().hold_watchdog(false);
        outcome
    }

    /// Restores the snapshot, if there is one.
    pub fn restore_at_boot(&mut self) -> Result {
        match self.has_storage().then(|| self.restore()) {
            Some(Err(Error::SNAP_NONE)) | None => Ok(()),
            Some(outcome) => outcome,
        }
    }

    #[inline(never)]
    fn save(&mut self) -> Result {
        if !Self::has(Part::Migration) {
            return self.write_snapshot();
        }
        let outcome = self.mark_overlay().and_then(|()| self.write_snapshot());
        self.clear_marks();
        outcome
    }

    fn write_snapshot(&mut self) -> Result {
        let [current, mut bank] = self.banks();
        let room = self.board.storage().bank_bytes() - HEADER_BYTES;
        self.unseal(&bank)?;
        self.clear_block_at(bank.start);
        let crc;
        (bank.length, crc) = if Self::has(Part::Migration) {
            self.write_overlay(bank.body(), room)?
        } else {
            self.write_verbatim(bank.body(), room)?
        };
        bank.generation = if current.is_empty() { 1 } else { current.generation.wrapping_add(1) };
        self.seal(&bank, crc)
    }

    /// Changes nothing unless there is a snapshot that passes its checks, and room for it.
    #[inline(never)]
    fn restore(&mut self) -> Result {
        let [bank, other] = self.banks();
        bank.condition?;
        if !Self::has(Part::Migration) {
            return self.restore_verbatim(&bank);
        }
        if let Err(error) = other.condition
            && !other.is_empty()
            && other.generation.wrapping_add(1) != bank.generation
        {
            self.end_line();
            self.put_text(text!("warning: using the previous snapshot after error "));
            self.put_error(error, &[]);
            self.put(b'\n');
        }
        let in_use = self.heap_in_use();
        // A copy that something holds on to cannot be freed, so it is used again.
        let is_held = |first: &Addr| in_use.is_some_and(|end| *first <= end);
        let earlier = self.state.restored.non_null().filter(is_held);
        let earlier = earlier.and_then(|first| Some(first..self.end_of_copy(&bank, first)?));
        let in_use = in_use.max(earlier.as_ref().map(|copy| copy.end));
        if earlier.is_none() && !self.has_room_for(&bank, in_use)? {
            return Err(Error::SNAP_OVERFLOW);
        }
        self.forget_overlay(in_use);
        let outcome = self.read_overlay(&bank, earlier.map(|copy| copy.start));
        match outcome {
            Ok(()) => self.settle_heap(),
            Err(_) => self.forget_overlay(self.heap_in_use()),
        }
        outcome.map_err(|error| if error == Error::HEAP { Error::SNAP_OVERFLOW } else { error })
    }

    #[inline(never)]
    fn wipe(&mut self) -> Result {
        // The older goes first, or a power cut could bring it back.
        let [current, older] = self.banks();
        self.unseal(&older)?;
        self.unseal(&current)?;
        let storage = self.board.storage();
        let (size, block) = (2 * storage.bank_bytes(), storage.block_bytes());
        drop(storage);
        if let Some(block) = block {
            (0..size / block).for_each(|index| self.clear_block_at(storage::Offset(index * block)));
        }
        self.cancel_events();
        if Self::has(Part::Migration) {
            self.forget_overlay(self.heap_in_use())
        } else {
            self.drop_overlay()
        }
        Ok(())
    }

    /// The line of `info` about the snapshot.
    pub(crate) fn put_snapshot_status(&mut self) {
        if !self.has_storage() {
            return;
        }
        self.put_text(text!("snapshot: "));
        let [Bank { condition, generation, length, .. }, _] = self.banks();
        match condition {
            Ok(()) => {
                let room = self.board.storage().bank_bytes();
                self.put_text(text!("generation "));
                self.put_count(generation.into(), text!(", "));
                self.put_count(HEADER_BYTES + length, text!(" of "));
                self.put_count(room, text!(" bytes"));
            }
            Err(Error::SNAP_NONE) => self.put_text(text!("none")),
            Err(_) => self.put_text(text!("unreadable")),
        }
        self.put(b'\n');
    }
}
