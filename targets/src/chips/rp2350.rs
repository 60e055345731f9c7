//! Facts about the Raspberry Pi Pico 2. The firmware crate compiles this same file.

use super::rp_board::{BoardRecord, Pll};
use froth_runtime::layout::Layout;
use froth_runtime::value::Addr;

pub const ARM_NAME: &str = "rp2350";
pub const RISCV_NAME: &str = "rp2350-riscv";
/// The name of the target that this is being compiled for.
#[cfg(target_os = "none")]
pub const NAME: &str = if cfg!(target_arch = "arm") { ARM_NAME } else { RISCV_NAME };
pub const PINS: usize = 30;
pub const CLOCK_HZ: u32 = 150_000_000;

pub const FLASH: Addr = Addr(0x1000_0000);
pub const FLASH_BYTES: usize = 4 << 20;
pub const SNAPSHOT_BANK_BYTES: usize = 384 << 10;
/// The two snapshot banks lie from here on. The last 64 KB of flash stay free, since picotool's
/// UF2 files write there to work around erratum RP2350-E10.
pub const SNAPSHOT_BANKS: Addr = FLASH.plus(FLASH_BYTES - (64 << 10) - 2 * SNAPSHOT_BANK_BYTES);

/// What a runtime holds until frothc gives it a board.
pub const DEFAULT_BOARD: BoardRecord =
    BoardRecord::pico(Pll { refdiv: 1, fbdiv: 125, postdiv1: 5, postdiv2: 2 }, SNAPSHOT_BANKS);

/// RAM holds the machine stack, the firmware's own variables, and then all that is Froth's.
pub const RAM: Addr = Addr(0x2000_0000);
pub const RAM_BYTES: usize = 520 << 10;
pub const MACHINE_STACK_BYTES: usize = 94 << 10;
pub const FIRMWARE_RAM_BYTES: usize = 42 << 10;

pub const LAYOUT: Layout =
    Layout::roomy(RAM.plus(MACHINE_STACK_BYTES + FIRMWARE_RAM_BYTES), RAM.plus(RAM_BYTES));

pub const GPIO_IN: Addr = Addr(0xD000_0004);
pub const GPIO_OUT_SET: Addr = Addr(0xD000_0018);
pub const GPIO_OUT_CLEAR: Addr = Addr(0xD000_0020);
/// `TIMERAWL` of `TIMER0`.
pub const TIMER_LOW: Addr = Addr(0x400B_0028);
