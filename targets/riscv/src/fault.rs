//! Accesses to addresses that the program chose, and the faults that they can cause.

use crate::Frame;
use froth_glue::fault::Trap;

pub use froth_glue::fault::recover;

/// Each of them goes through `t0`, which keeps the assembler from compressing it.
const ACCESS_BYTES: usize = 4;

froth_glue::accesses! {
    at: "t0", cell: "t1",
    loads: ["lbu t0, 0(t0)", "lhu t0, 0(t0)", "lw t0, 0(t0)"],
    stores: ["sb t1, 0(t0)", "sh t1, 0(t0)", "sw t1, 0(t0)"],
}

impl Trap for Frame {
    fn pc(&self) -> usize {
        self.pc
    }

    /// The frame does not tell, since traps are not meant to nest.
    fn stopped_program(&self) -> bool {
        true
    }

    fn skip_access(&mut self) {
        self.pc += ACCESS_BYTES;
    }

    fn divert(&mut self, routine: usize, argument: usize) {
        (self.pc, self.a0) = (routine, argument);
    }
}
