//! The safe boot that `frothc flash --safe-boot` asks for. It takes no timing and no console, so
//! nothing that was saved can get in its way.

use crate::console;
use crate::flash::{self, PAGE};
use froth_runtime::console::ascii::CAN;
use froth_runtime::value::Addr;

/// frothc makes it nonzero in the file that it flashes.
#[unsafe(export_name = "froth_safe_boot")]
#[used]
static REQUEST: u8 = 0;

/// Interrupts this boot if that was asked for, and leaves the flash as if it had not been.
pub fn take_request() {
    let request = &raw const REQUEST;
    // SAFETY: it is a static. The read is volatile because flash may differ from the source.
    if unsafe { request.read_volatile() } != 0 {
        // Programming clears only the bits that are zero here.
        let (mut page, within) = ([0xFF; PAGE], request.addr() % PAGE);
        page[within] = 0;
        flash::write(Addr(request.addr() - within), Some(&page));
        console::arrive(CAN);
    }
}
