//! Device registers, and critical sections.

use core::arch::asm;
use froth_runtime::value::Addr;

/// A byte in the data address space.
#[derive(Clone, Copy)]
pub struct Register(pub Addr);

const SREG: Register = Register::at(0x5F);

impl Register {
    pub const fn at(address: usize) -> Self {
        Self(Addr(address))
    }

    #[inline(always)]
    pub fn read(self) -> u8 {
        // SAFETY: an AVR can read any data address.
        unsafe { (self.0.0 as *const u8).read_volatile() }
    }

    #[inline(always)]
    pub fn write(self, byte: u8) {
        // SAFETY: the firmware names only device registers, and `!` is the programmer's business.
        unsafe { (self.0.0 as *mut u8).write_volatile(byte) }
    }

    /// Not atomic.
    #[inline(always)]
    pub fn change(self, mask: u8, on: bool) {
        self.write(if on { self.read() | mask } else { self.read() & !mask });
    }
}

#[inline(always)]
pub fn enable_interrupts() {
    // SAFETY: no critical section is open.
    unsafe { asm!("sei") }
}

/// Runs `action` with interrupts off.
#[inline(always)]
pub fn atomically<T>(action: impl FnOnce() -> T) -> T {
    let status = SREG.read();
    // SAFETY: only masks interrupts. Like the next one, it is also a barrier to the compiler.
    unsafe { asm!("cli") };
    let result = action();
    // SAFETY: puts the interrupt flag back as it was.
    unsafe { asm!("out 0x3F, {}", in(reg) status) };
    result
}
