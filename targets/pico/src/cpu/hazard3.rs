//! The RISC-V cores: where they start, and how interrupts reach their handlers.

use crate::pac::Interrupt;
use crate::time::Alarm;
use crate::uart::{self, Stash};
use crate::{events, family, restart, usb};
use arch::Frame;
use arch::interrupt::{self, Source};
use core::arch::asm;
use core::sync::atomic::{AtomicU16, Ordering::Relaxed};

pub use froth_riscv as arch;

#[unsafe(no_mangle)]
extern "C" fn froth_main() -> ! {
    Source::External.enable();
    crate::main()
}

#[panic_handler]
fn panic(_: &core::panic::PanicInfo) -> ! {
    // SAFETY: traps, and the handler restarts the chip.
    unsafe { asm!("unimp", options(noreturn)) }
}

/// What each window of `meiea` enables: 16 interrupts to a window.
static ENABLED: [AtomicU16; 4] = [const { AtomicU16::new(0) }; 4];

fn write_window(window: usize, enabled: u16) {
    // SAFETY: no critical section here relies on masking single interrupts.
    unsafe { asm!("csrw 0xBE0, {}", in(reg) usize::from(enabled) << 16 | window) }
}

fn write_all_windows() {
    for (window, enabled) in ENABLED.iter().enumerate() {
        write_window(window, enabled.load(Relaxed));
    }
}

pub fn enable_interrupt(interrupt: Interrupt) {
    let enabled = &ENABLED[interrupt as usize / 16];
    enabled.store(enabled.load(Relaxed) | 1 << (interrupt as usize % 16), Relaxed);
    write_all_windows();
}

/// The enabled interrupt that `meinext` wants served.
fn next_interrupt() -> Option<Interrupt> {
    let next: isize;
    // SAFETY: only reads a register.
    unsafe { asm!("csrr {}, 0xBE4", out(reg) next, options(nomem, nostack)) };
    Interrupt::try_from(u8::try_from(next >> 2).ok()?).ok()
}

#[unsafe(no_mangle)]
extern "C" fn froth_trap(frame: &mut Frame) {
    if Source::current().is_none() {
        return restart::on_fault(frame);
    }
    match next_interrupt() {
        Some(Interrupt::TIMER0_IRQ_1) => Alarm::Wake.clear(),
        Some(Interrupt::TIMER0_IRQ_2 | Interrupt::USBCTRL_IRQ) => usb::serve(),
        Some(Interrupt::TIMER0_IRQ_3) => events::serve_alarm(),
        Some(Interrupt::IO_IRQ_BANK0) => events::serve_pins(),
        Some(Interrupt::UART0_IRQ) => uart::serve(),
        _ => {}
    }
}

// `mscratch` holds the stash.
core::arch::global_asm!(
    r#"
    .section .data.stash_input, "awx", @progbits
    .balign 4
    .global stash_input
stash_input:
    addi sp, sp, -16
    sw a0, 0(sp)
    sw a1, 4(sp)
    sw a2, 8(sp)
    csrr a0, mscratch
1:  li a1, {uart}
    lw a2, 0x18(a1)             # UARTFR
    andi a2, a2, 0x10           # RXFE
    bnez a2, 2f
    lw a2, 0(a1)                # UARTDR
    lw a1, 0(a0)
    sh a2, 0(a1)
    lw a2, 4(a0)
    beq a1, a2, 1b
    addi a1, a1, 2
    sw a1, 0(a0)
    j 1b
2:  lw a0, 0(sp)
    lw a1, 4(sp)
    lw a2, 8(sp)
    addi sp, sp, 16
    mret
    "#,
    uart = const family::UART0,
);

/// Runs `operation` with no handler enabled but one in RAM that fills `stash`, and then
/// `afterwards`, before any other handler.
///
/// # Safety
/// `stash` and its entries stay valid until this returns.
pub unsafe fn stashing_input(
    stash: *mut Stash,
    operation: impl FnOnce(),
    afterwards: impl FnOnce(),
) {
    const UART: usize = Interrupt::UART0_IRQ as usize;

    let flash_vector = interrupt::free(|| {
        (0..ENABLED.len()).for_each(|window| write_window(window, 0));
        write_window(UART / 16, 1 << (UART % 16));
        let vector: usize;
        // SAFETY: the handler serves the one interrupt that is left, and keeps every register.
        unsafe {
            asm!(
                "csrw mscratch, {0}",
                "la {0}, stash_input",
                "csrrw {0}, mtvec, {0}",
                inout(reg) stash.expose_provenance() => vector,
            );
        }
        vector
    });
    operation();
    interrupt::free(|| {
        // SAFETY: puts the firmware's own handler back.
        unsafe { asm!("csrw mtvec, {}", in(reg) flash_vector) };
        afterwards();
        write_all_windows();
    });
}
