//! Accesses to addresses that the program chose, which may fault.

use core::sync::atomic::{AtomicBool, Ordering::Relaxed};
use froth_runtime::board::Access;
use froth_runtime::error::{Error, Result};
use froth_runtime::value::Addr;

static PROBING: AtomicBool = AtomicBool::new(false);

/// Runs `access`, a single load or store. If it faults, the handler skips it and calls [`end`].
pub fn probe(at: Addr, size: Access, access: impl FnOnce()) -> Result {
    let alignment = match size {
        Access::Byte => 1,
        Access::Half => 2,
        Access::Cell => 4,
    };
    if at.0 & (alignment - 1) != 0 {
        return Err(Error::BOUNDS);
    }
    PROBING.store(true, Relaxed);
    access();
    if end() { Ok(()) } else { Err(Error::BOUNDS) }
}

/// Ends the probe in progress, and says whether there was one.
pub fn end() -> bool {
    let probing = PROBING.load(Relaxed);
    PROBING.store(false, Relaxed);
    probing
}
