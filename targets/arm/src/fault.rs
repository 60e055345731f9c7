//! Accesses to addresses that the program chose, and the hard faults that they can cause.

use crate::Frame;
use froth_glue::fault::Trap;

pub use froth_glue::fault::recover;

/// Each of them is one 16-bit instruction.
const ACCESS_BYTES: usize = 2;

froth_glue::accesses! {
    at: "r0", cell: "r1",
    loads: ["ldrb r0, [r0]", "ldrh r0, [r0]", "ldr r0, [r0]"],
    stores: ["strb r1, [r0]", "strh r1, [r0]", "str r1, [r0]"],
}

impl Trap for Frame {
    fn pc(&self) -> usize {
        self.pc
    }

    fn stopped_program(&self) -> bool {
        const EXCEPTION_NUMBER: usize = 0x1FF;
        self.psr & EXCEPTION_NUMBER == 0
    }

    fn skip_access(&mut self) {
        self.pc += ACCESS_BYTES;
    }

    /// It also forgets any half-done instruction.
    fn divert(&mut self, routine: usize, argument: usize) {
        const THUMB: usize = 1 << 24;
        const STACK_WAS_PADDED: usize = 1 << 9;
        (self.pc, self.r0) = (routine & !1, argument);
        self.psr = self.psr & STACK_WAS_PADDED | THUMB;
    }
}
