//! The Arm cores: where they start, and how interrupts reach their handlers.

use crate::pac::Interrupt;
use crate::time::Alarm;
use crate::uart::{self, Stash};
use crate::{family, restart, usb};
use cortex_m::peripheral::{NVIC, SCB};

pub use froth_arm as arch;

#[cortex_m_rt::entry]
fn reset() -> ! {
    // A misaligned `@` or `!` in native code must fault. The Cortex-M0+ knows no other way.
    // SAFETY: the firmware itself is compiled to make none.
    #[cfg(feature = "rp2350")]
    unsafe {
        const UNALIGN_TRP: u32 = 1 << 3;
        (*SCB::PTR).ccr.modify(|bits| bits | UNALIGN_TRP);
    }
    crate::main()
}

#[panic_handler]
fn panic(_: &core::panic::PanicInfo) -> ! {
    cortex_m::asm::udf()
}

pub fn enable_interrupt(interrupt: Interrupt) {
    // SAFETY: no critical section here relies on masking single interrupts.
    unsafe { NVIC::unmask(interrupt) }
}

arch::handler_with_frame!(HardFault => restart::on_fault);

#[cfg_attr(feature = "rp2040", unsafe(export_name = "TIMER_IRQ_1"))]
#[cfg_attr(feature = "rp2350", unsafe(export_name = "TIMER0_IRQ_1"))]
extern "C" fn wake_alarm() {
    Alarm::Wake.clear();
}

#[cfg_attr(feature = "rp2040", unsafe(export_name = "TIMER_IRQ_2"))]
#[cfg_attr(feature = "rp2350", unsafe(export_name = "TIMER0_IRQ_2"))]
extern "C" fn usb_alarm() {
    USBCTRL_IRQ();
}

#[unsafe(no_mangle)]
#[inline(never)]
extern "C" fn USBCTRL_IRQ() {
    usb::serve();
}

#[unsafe(no_mangle)]
extern "C" fn UART0_IRQ() {
    uart::serve();
}

/// A vector table in RAM. Its first entry, which only a reset would read, holds the [`Stash`].
#[repr(C, align(512))]
struct Vectors([usize; 64]);

#[unsafe(naked)]
#[unsafe(link_section = ".data.stash_input")]
unsafe extern "C" fn stash_input() {
    core::arch::naked_asm!(
        "   ldr r0, =0xE000ED08     @ VTOR
            ldr r0, [r0]
            ldr r0, [r0]
            ldr r1, ={uart}
        1:  ldr r2, [r1, #0x18]     @ UARTFR
            lsrs r2, r2, #5         @ RXFE
            bcs 2f
            ldr r2, [r1]            @ UARTDR
            ldr r3, [r0]
            strh r2, [r3]
            ldr r2, [r0, #4]
            cmp r3, r2
            beq 1b
            adds r3, #2
            str r3, [r0]
            b 1b
        2:  bx lr
            .ltorg",
        uart = const family::UART0,
    )
}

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
    /// The first word of the NVIC's masks has every other interrupt that the firmware enables.
    const OTHERS: u32 = !1u32.unbounded_shl(UART as u32);

    let mut vectors = Vectors([0; 64]);
    vectors.0[0] = stash.expose_provenance();
    vectors.0[16 + UART] = stash_input as *const () as usize;
    // SAFETY: the table outlives its use by the one enabled handler.
    unsafe {
        let (nvic, scb) = (&*NVIC::PTR, &*SCB::PTR);
        let (enabled, flash_vectors) = (nvic.iser[0].read(), scb.vtor.read());
        nvic.icer[0].write(OTHERS);
        cortex_m::asm::dsb();
        scb.vtor.write((&raw const vectors).expose_provenance() as u32);
        cortex_m::asm::dsb();
        operation();
        arch::interrupt::free(|| {
            scb.vtor.write(flash_vectors);
            afterwards();
            nvic.iser[0].write(enabled);
        });
    }
}
