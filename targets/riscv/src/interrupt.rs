//! Machine-mode interrupts. Handlers do not nest.

use core::arch::asm;

/// The standard causes of an interrupt, by their number in `mcause` and `mie`.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Source {
    Timer = 7,
    External = 11,
}

/// `mstatus.MIE`.
const ENABLED: usize = 1 << 3;

impl Source {
    /// What caused the trap being handled. `None` is a fault.
    pub fn current() -> Option<Self> {
        const INTERRUPT: usize = 1 << 31;
        let cause: usize;
        // SAFETY: only reads a register.
        unsafe { asm!("csrr {}, mcause", out(reg) cause, options(nomem, nostack)) };
        [Self::Timer, Self::External].into_iter().find(|&it| cause == INTERRUPT | it as usize)
    }

    /// Lets this source interrupt from now on. Not for use inside [`free`].
    pub fn enable(self) {
        // SAFETY: all that a handler shares is atomic or `Shared`.
        unsafe {
            asm!("csrs mie, {}", "csrsi mstatus, {}", in(reg) 1 << self as usize, const ENABLED)
        }
    }
}

/// Runs `action` with interrupts off.
#[inline(always)]
pub fn free<R>(action: impl FnOnce() -> R) -> R {
    let status: usize;
    // SAFETY: turning interrupts off endangers nothing.
    unsafe { asm!("csrrci {}, mstatus, {}", out(reg) status, const ENABLED, options(nostack)) };
    let result = action();
    // SAFETY: they go back on only if they were on.
    unsafe { asm!("csrs mstatus, {}", in(reg) status & ENABLED, options(nostack)) };
    result
}

/// Sleeps until an enabled source is pending, even inside [`free`].
pub fn wait() {
    // SAFETY: changes nothing.
    unsafe { asm!("wfi", options(nostack)) }
}
