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
use froth_riscv::{Frame, fault, native};
use froth_runtime::value::Addr;
use froth_runtime::vm::Vm;

/// The longest expression that can be typed, and the history behind it.
const LINE_BYTES: usize = 32 << 10;
/// The longest frame or line that is taken while a program runs.
const ASIDE_BYTES: usize = (4 << 10) + 64;
const STACK_TOP: Addr = chip::RAM.plus(chip::MACHINE_STACK_BYTES);

froth_riscv::link! {
    board: Virt,
    stack: chip::RAM, STACK_TOP,
    image_end: chip::FLASH.plus(chip::FLASH_BYTES),
}

#[unsafe(no_mangle)]
extern "C" fn froth_main() -> ! {
    static mut LINE: [u8; LINE_BYTES] = [0; LINE_BYTES];
    static mut ASIDE: [u8; ASIDE_BYTES] = [0; ASIDE_BYTES];
    let (line, aside) = (&raw mut LINE, &raw mut ASIDE);
    // SAFETY: this runs once, and nothing else can name the buffers.
    let (line, aside) = unsafe { (&mut *line, &mut *aside) };

    protect_flash();
    time::start();
    console::start();
    let Some(vm) = Vm::boot(Virt::new(aside), native::image()) else {
        power::fail("No base layer: build firmware with frothc.\r\n");
    };
    // SAFETY: this runs once.
    let vm = unsafe { install(vm) };
    native::register(vm.native_code());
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
