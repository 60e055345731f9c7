//! The Froth runtime for the Raspberry Pi Pico, and for the Pico 2 on either kind of core.
//!
//! A binary needs only to link this crate and to invoke `froth_runtime::primitives!`, as `main.rs`
//! does. What differs between the chips is in `family`, and between the cores in `cpu`.
#![no_std]

mod board;
#[allow(dead_code, reason = "some of it is for the compiler")]
#[cfg_attr(feature = "rp2040", path = "../../src/chips/rp2040.rs")]
#[cfg_attr(feature = "rp2350", path = "../../src/chips/rp2350.rs")]
mod chip;
mod clocks;
mod console;
#[cfg_attr(target_arch = "arm", path = "cpu/cortex_m.rs")]
#[cfg_attr(target_arch = "riscv32", path = "cpu/hazard3.rs")]
mod cpu;
mod events;
#[cfg_attr(feature = "rp2040", path = "family/rp2040.rs")]
#[cfg_attr(feature = "rp2350", path = "family/rp2350.rs")]
mod family;
mod flash;
mod gpio;
mod record;
mod rescue;
mod restart;
#[allow(dead_code, reason = "some of it is for the compiler")]
#[path = "../../src/chips/rp_board.rs"]
mod rp_board;
mod time;
mod uart;
mod usb;

use board::Pico;
use cpu::arch;
pub use family::hal;
use froth_runtime::value::Addr;
use hal::pac;

/// The longest expression that can be typed, and the history behind it.
const LINE_BYTES: usize = if cfg!(feature = "small-console") { 5 << 10 } else { 17 << 10 };
const STACK_TOP: Addr = chip::RAM.plus(chip::MACHINE_STACK_BYTES);

arch::link! {
    board: Pico,
    stack: chip::RAM, STACK_TOP,
    image_end: chip::SNAPSHOT_BANKS,
}

/// Runs once, from reset.
#[inline(always)]
fn main() -> ! {
    // SAFETY: this runs once.
    unsafe { start_peripherals() };
    rescue::take_request();
    // SAFETY: this runs once.
    let Some((vm, line)) = (unsafe { arch::boot!(arch, Pico::new, line_bytes: LINE_BYTES) }) else {
        // Only frothc adds a base layer. The UF2 drive is ready for what it builds.
        restart::into_boot_loader();
    };
    loop {
        froth_runtime::repl::run(vm, line);
    }
}

/// # Safety
/// It is called only once.
#[inline(never)]
unsafe fn start_peripherals() {
    // With a record that the HAL refuses, all that can help is other firmware.
    let Some(clocks) = clocks::start() else { restart::into_boot_loader() };
    reset(family::RESET_AT_BOOT);
    time::start();
    uart::start(&clocks.peripheral_clock);
    // SAFETY: the caller answers for it.
    unsafe { usb::start(clocks.usb_clock) };
}

/// The peripherals, for modules that each keep to their own.
fn peripherals() -> pac::Peripherals {
    // SAFETY: registers that the program and a handler both write are atomic aliases, or are
    // written with interrupts off. The type is empty; `steal` would store a flag at each use.
    unsafe { core::mem::zeroed() }
}

/// Takes the peripherals that `mask` selects in `RESETS` through a reset.
fn reset(mask: u32) {
    let resets = peripherals().RESETS;
    // SAFETY: every bit names a peripheral, which its user is about to set up.
    unsafe {
        resets.reset().modify(|r, w| w.bits(r.bits() | mask));
        resets.reset().modify(|r, w| w.bits(r.bits() & !mask));
    }
    while resets.reset_done().read().bits() & mask != mask {}
}
