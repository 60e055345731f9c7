//! The Froth runtime for QEMU's RISC-V `virt` machine.
#![no_std]
#![no_main]

mod board;
#[allow(dead_code, reason = "some of it is for the compiler")]
#[path = "../../src/chips/rv32_virt.rs"]
mod chip;
mod console;
mod pflash;
mod power;
mod register;
mod time;

use board::Virt;
use froth_riscv::interrupt::Source;
use froth_riscv::{Frame, fault};
use froth_runtime::value::Addr;

/// The longest expression that can be typed, and the history behind it.
const LINE_BYTES: usize = 32 << 10;
const STACK_TOP: Addr = chip::RAM.plus(chip::MACHINE_STACK_BYTES);

froth_riscv::link! {
    board: Virt,
    stack: chip::RAM, STACK_TOP,
    image_end: chip::FLASH.plus(chip::FLASH_BYTES),
}

#[unsafe(no_mangle)]
extern "C" fn froth_main() -> ! {
    protect_flash();
    time::start();
    console::start();
    // SAFETY: this runs once.
    let booted = unsafe { froth_riscv::boot!(froth_riscv, Virt::new, line_bytes: LINE_BYTES) };
    let Some((vm, line)) = booted else {
        power::fail("No base layer: build firmware with frothc.\r\n");
    };
    froth_runtime::repl::run(vm, line);
    power::off()
}

/// Makes a write to the firmware fault. So does an overflow of the stack, which lies above it.
fn protect_flash() {
    const LOCKED_ALIGNED_READ_EXECUTE: usize = 0x80 | 0x18 | 0b101;
    let region = (chip::FLASH.0 + chip::FLASH_BYTES / 2 - 1) >> 2;
    // SAFETY: the firmware never writes there.
    unsafe {
        core::arch::asm!(
            "csrw pmpaddr0, {}",
            "csrw pmpcfg0, {}",
            in(reg) region,
            in(reg) LOCKED_ALIGNED_READ_EXECUTE,
        );
    }
}

#[unsafe(no_mangle)]
extern "C" fn froth_trap(frame: &mut Frame) {
    match Source::current() {
        Some(Source::External) => console::serve(),
        Some(Source::Timer) => time::serve(),
        None if fault::recover(frame) => {}
        None => power::fail("\r\nThe runtime crashed.\r\n"),
    }
}

#[panic_handler]
fn panic(_: &core::panic::PanicInfo) -> ! {
    power::fail("\r\nThe runtime crashed.\r\n")
}
