//! The symbols of a runtime that frothc links against. On Arm, those of routines have the Thumb bit.

/// The 8-aligned flash address after the runtime, where the base layer goes.
pub const IMAGE: &str = "__froth_image";
/// The end of the flash that the base layer and native code may use.
pub const IMAGE_END: &str = "__froth_image_end";
/// On a Raspberry Pi chip, the [`BoardRecord`](crate::chips::rp_board::BoardRecord) in flash.
pub const BOARD: &str = "froth_board";
/// On a Raspberry Pi chip, a byte in flash. If it is not zero, the firmware clears it and boots safely.
pub const SAFE_BOOT: &str = "froth_safe_boot";
/// `(code) -> error code or 0`: runs native code on the argument cells, under a new handler.
pub const ENTER: &str = "froth_enter";
/// `(error code) -> !`: returns from the innermost [`ENTER`].
pub const UNWIND: &str = "froth_unwind";
/// `(a, b, c, request) -> result`: calls `Vm::service`, and unwinds if that fails.
pub const SERVICE: &str = "froth_service";
/// `(dividend, nonzero divisor) -> (remainder, quotient)`. On Arm it changes only r0-r2 and flags.
pub const DIVMOD: &str = "froth_divmod";
/// The `Vm`, which begins with the registers that native code reads and writes.
pub const MACHINE: &str = "froth_machine";
/// `Service::Attend`, keeping the caller's registers, and clearing the one that safe points test.
/// On Arm the caller pushes r0 and lr, which it pops, and passes the operand in r0. On RISC-V the
/// operand is in t1 and the return address in t0. An AVR has none.
pub const ATTEND: &str = "froth_attend";
/// On an AVR, the argument cells, where Froth's RAM begins. That is lower without a prompt.
pub const ARGUMENTS: &str = "__froth_arguments";
