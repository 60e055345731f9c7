//! The RP2040 has no number of its own, so it goes by that of its flash chip.
//!
//! The crate rp2040-flash reads it too, but would link a second, older HAL.

use crate::arch::interrupt;
use crate::flash::Routines;

/// The command, four dummy bytes, and then the number with its top byte first.
const EXCHANGE_BYTES: usize = 1 + 4 + 8;
const READ_UNIQUE_ID: u8 = 0x4B;

pub fn unique_id() -> u64 {
    let mut bytes = [0; EXCHANGE_BYTES];
    bytes[0] = READ_UNIQUE_ID;
    // SAFETY: interrupts are off, and the other core and DMA have not been started.
    Routines::with(|routines| interrupt::free(|| unsafe { exchange(routines, &mut bytes) }));
    let [_, _, _, _, _, number @ ..] = bytes;
    u64::from_be_bytes(number)
}

/// Sends `bytes` to the flash chip, and puts its answers in their place.
///
/// # Safety
/// Nothing reads flash until this returns.
#[inline(never)]
#[unsafe(link_section = ".data.exchange_with_flash")]
unsafe fn exchange(routines: &Routines, bytes: *mut [u8; EXCHANGE_BYTES]) {
    const SSI: usize = 0x1800_0000;
    /// `GPIO_QSPI_SS_CTRL`, and values that drive the pin. Flushing the cache lets go of it again.
    const CHIP_SELECT: usize = 0x4001_800C;
    const LOW: u32 = 2 << 8;
    const HIGH: u32 = 3 << 8;
    // SAFETY: the ROM leaves the SSI exchanging single bytes. This is assembly so that no build
    // of it calls into flash.
    unsafe {
        (routines.connect)();
        (routines.leave_xip)();
        core::arch::asm!(
            "   str {scratch}, [{select}]
            1:  ldrb {scratch}, [{at}]
                str {scratch}, [{ssi}, #0x60]   @ DR0
            2:  ldr {scratch}, [{ssi}, #0x28]   @ SR
                lsrs {scratch}, {scratch}, #4   @ RFNE
                bcc 2b
                ldr {scratch}, [{ssi}, #0x60]
                strb {scratch}, [{at}]
                adds {at}, #1
                subs {left}, #1
                bne 1b
                str {high}, [{select}]",
            scratch = inout(reg) LOW => _,
            at = inout(reg) bytes => _,
            left = inout(reg) EXCHANGE_BYTES => _,
            select = in(reg) CHIP_SELECT,
            ssi = in(reg) SSI,
            high = in(reg) HIGH,
            options(nostack),
        );
        (routines.flush_cache)();
        (routines.enter_xip)();
    }
}
