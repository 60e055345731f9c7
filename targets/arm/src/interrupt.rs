//! Keeping interrupt handlers out.

use core::arch::asm;

/// Sleeps until an enabled interrupt is pending, even inside [`free`].
pub use cortex_m::asm::wfi as wait;

/// Runs `action` with interrupts off.
#[inline(always)]
pub fn free<R>(action: impl FnOnce() -> R) -> R {
    let mask: u32;
    // SAFETY: the mask is put back as it was. Both blocks are barriers to the compiler.
    unsafe { asm!("mrs {}, PRIMASK", "cpsid i", out(reg) mask, options(nostack, preserves_flags)) };
    let result = action();
    // SAFETY: as above.
    unsafe { asm!("msr PRIMASK, {}", in(reg) mask, options(nostack, preserves_flags)) };
    result
}
