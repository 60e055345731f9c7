//! The facts about the board. frothc rewrites them in the image, so every read is volatile.

use crate::chip;
use crate::rp_board::BoardRecord;
use froth_runtime::value::Addr;

#[unsafe(export_name = "froth_board")]
#[used]
static RECORD: BoardRecord = chip::DEFAULT_BOARD;

pub fn read() -> BoardRecord {
    // SAFETY: it is a static, and any bits are valid in it.
    unsafe { (&raw const RECORD).read_volatile() }
}

pub fn snapshot_banks() -> Addr {
    // SAFETY: as in `read`.
    Addr(unsafe { (&raw const RECORD.snapshot_banks).read_volatile() } as usize)
}
