//! Facts about the Raspberry Pi Pico. The firmware crate compiles this same file.

use super::rp_board::{BoardRecord, Pll};
use froth_runtime::layout::Layout;
use froth_runtime::value::Addr;

pub const NAME: &str = "rp2040";
pub const PINS: usize = 30;
pub const CLOCK_HZ: u32 = 125_000_000;

pub const FLASH: Addr = Addr(0x1000_0000);
pub const FLASH_BYTES: usize = 2 << 20;
pub const SNAPSHOT_BANK_BYTES: usize = 128 << 10;
/// The two snapshot banks lie from here to the end of flash.
pub const SNAPSHOT_BANKS: Addr = FLASH.plus(FLASH_BYTES - 2 * SNAPSHOT_BANK_BYTES);

/// What a runtime holds until frothc gives it a board.
pub const DEFAULT_BOARD: BoardRecord =
    BoardRecord::pico(Pll { refdiv: 1, fbdiv: 125, postdiv1: 6, postdiv2: 2 }, SNAPSHOT_BANKS);

/// RAM holds the machine stack, the firmware's own variables, and then all that is Froth's.
pub const RAM: Addr = Addr(0x2000_0000);
pub const RAM_BYTES: usize = 264 << 10;
pub const MACHINE_STACK_BYTES: usize = 62 << 10;
pub const FIRMWARE_RAM_BYTES: usize = 42 << 10;

pub const LAYOUT: Layout =
    Layout::roomy(RAM.plus(MACHINE_STACK_BYTES + FIRMWARE_RAM_BYTES), RAM.plus(RAM_BYTES));

pub const GPIO_IN: Addr = Addr(0xD000_0004);
pub const GPIO_OUT_SET: Addr = Addr(0xD000_0014);
pub const GPIO_OUT_CLEAR: Addr = Addr(0xD000_0018);
/// `TIMERAWL`.
pub const TIMER_LOW: Addr = Addr(0x4005_4028);
