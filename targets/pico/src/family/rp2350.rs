//! What the RP2350 does differently from the RP2040.

use crate::peripherals;
use crate::restart::BootLoaderOptions;
use hal::block::{ImageDef, Security};
use hal::pac::{self, Interrupt};

pub use rp235x_hal as hal;

pub const ALARMS: [Interrupt; 2] = [Interrupt::TIMER0_IRQ_1, Interrupt::TIMER0_IRQ_2];
pub const UART0: usize = 0x4007_0000;
/// IO_BANK0, PADS_BANK0, TIMER0 and UART0, as bits of `RESETS`.
pub const RESET_AT_BOOT: u32 = 1 << 6 | 1 << 9 | 1 << 23 | 1 << 26;
/// The number that Raspberry Pi gives to this chip's serial port.
pub const USB_PRODUCT: u16 = 0x0009;
/// As bits of `PSM.WDSEL`.
pub const ALL_BUT_OSCILLATORS: u32 = 0x1FF_FFF3;

/// The boot ROM looks for this in the first 4 KB of flash, and picks the cores that it names.
#[unsafe(link_section = ".start_block")]
#[used]
static IMAGE_DEF: ImageDef =
    ImageDef::exe(if cfg!(target_arch = "arm") { Security::Secure } else { Security::Unspecified });

pub fn timer() -> pac::TIMER0 {
    peripherals().TIMER0
}

pub fn usb_registers() -> pac::USB {
    peripherals().USB
}

pub fn usb_memory() -> pac::USB_DPRAM {
    peripherals().USB_DPRAM
}

/// The number that the boot loader shows as its serial number.
pub fn unique_id() -> u64 {
    let chip = hal::rom_data::sys_info_api::chip_info().ok().flatten();
    chip.map_or(0, |chip| u64::from(chip.wafer_id) << 32 | u64::from(chip.device_id))
}

pub fn into_boot_loader(options: BootLoaderOptions) -> ! {
    const BOOTSEL: u32 = 0x002;
    const NO_RETURN: u32 = 0x100;
    const DELAY_MILLIS: u32 = 10;
    const LED_IS_ACTIVE_LOW: u32 = 0x10;
    const HAS_LED: u32 = 0x20;
    let (led_flags, pin) = options.led.map_or((0, 0), |led| {
        (HAS_LED | if led.active_low { LED_IS_ACTIVE_LOW } else { 0 }, led.pin.0.into())
    });
    let flags = u32::from(options.hidden_interfaces) | led_flags;
    hal::rom_data::reboot(BOOTSEL | NO_RETURN, DELAY_MILLIS, flags, pin);
    crate::restart::into_firmware()
}

#[cfg(target_arch = "arm")]
core::arch::global_asm!(
    r#"
    .section .text.froth_divmod, "ax", %progbits
    .global froth_divmod, froth_divmod_end
    .thumb_func
froth_divmod:
    sdiv r2, r0, r1
    mls r0, r2, r1, r0
    mov r1, r2
    bx lr
froth_divmod_end:
    .size froth_divmod, . - froth_divmod
    "#
);
