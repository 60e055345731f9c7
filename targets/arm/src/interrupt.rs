//! Keeping interrupt handlers out.

/// Sleeps until an enabled interrupt is pending, even inside [`free`].
pub use cortex_m::asm::wfi as wait;

/// Runs `action` with interrupts off.
#[inline(always)]
pub fn free<R>(action: impl FnOnce() -> R) -> R {
    cortex_m::interrupt::free(|_| action())
}
