//! What the RP2040 does differently from the RP2350.

#[path = "rp2040_flash_id.rs"]
mod flash_id;

use crate::peripherals;
use crate::restart::BootLoaderOptions;
use hal::pac::{self, Interrupt};

pub use flash_id::unique_id;
pub use rp2040_hal as hal;

pub const ALARMS: [Interrupt; 2] = [Interrupt::TIMER_IRQ_1, Interrupt::TIMER_IRQ_2];
pub const UART0: usize = 0x4003_4000;
/// IO_BANK0, PADS_BANK0, TIMER and UART0, as bits of `RESETS`.
pub const RESET_AT_BOOT: u32 = 1 << 5 | 1 << 8 | 1 << 21 | 1 << 22;
/// The number that Raspberry Pi gives to this chip's serial port.
pub const USB_PRODUCT: u16 = 0x000A;
/// As bits of `PSM.WDSEL`.
pub const ALL_BUT_OSCILLATORS: u32 = 0x1_FFFC;

#[unsafe(link_section = ".boot2")]
#[unsafe(no_mangle)]
static BOOT2: [u8; 256] = rp2040_boot2::BOOT_LOADER_W25Q080;

pub fn timer() -> pac::TIMER {
    peripherals().TIMER
}

pub fn usb_registers() -> pac::USBCTRL_REGS {
    peripherals().USBCTRL_REGS
}

pub fn usb_memory() -> pac::USBCTRL_DPRAM {
    peripherals().USBCTRL_DPRAM
}

pub fn into_boot_loader(options: BootLoaderOptions) -> ! {
    let leds = options.led.map_or(0, |led| 1 << led.pin.0);
    hal::rom_data::reset_to_usb_boot(leds, options.hidden_interfaces.into())
}

core::arch::global_asm!(
    r#"
    @ Nothing else uses the divider, so no handler has to save it.
    .section .text.froth_divmod, "ax", %progbits
    .global froth_divmod, froth_divmod_end
    .thumb_func
froth_divmod:
    movs r2, #0xD0
    lsls r2, r2, #24        @ SIO
    str r0, [r2, #0x68]     @ DIV_SDIVIDEND
    str r1, [r2, #0x6C]     @ DIV_SDIVISOR
    b 1f                    @ The result takes eight cycles.
1:  b 1f
1:  b 1f
1:  b 1f
1:  ldr r0, [r2, #0x74]     @ DIV_REMAINDER
    ldr r1, [r2, #0x70]     @ DIV_QUOTIENT
    bx lr
froth_divmod_end:
    .size froth_divmod, . - froth_divmod
    "#
);
