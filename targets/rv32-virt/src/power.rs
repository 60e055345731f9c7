//! The SiFive test device, which resets the machine or ends QEMU.

use crate::register::Register;
use crate::{chip, console};

fn request(command: u32) -> ! {
    Register::at(0x10_0000).write(command);
    loop {
        froth_riscv::interrupt::wait();
    }
}

pub fn off() -> ! {
    request(0x5555)
}

pub fn reset() -> ! {
    console::report(chip::RESETTING);
    request(0x7777)
}

/// Ends QEMU with exit status 1.
pub fn fail(message: &str) -> ! {
    message.bytes().for_each(console::send);
    request(1 << 16 | 0x3333)
}
