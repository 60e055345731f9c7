//! QEMU's RISC-V `virt` machine, which counts instructions retired.

use super::{Emulator, Platform};
use frothc::device::{self, Activity, Device, Qemu};
use frothc::firmware::RuntimeElf;
use frothc_targets::RV32_VIRT;
use std::path::Path;
use std::time::Duration;
use std::{fs, io};

pub const PLATFORM: Platform = Platform {
    target: &RV32_VIRT,
    unit: "instructions",
    tool_prefix: "riscv64-unknown-elf-",
    machine_flags: &["-march=rv32imac", "-mabi=ilp32", "-Iharness/include"],
    link_flags: &[
        "harness/rv32-virt.c",
        "harness/string.c",
        "-Tharness/rv32-virt.x",
        "-nostdlib",
        "-lgcc",
    ],
    is_reference: false,
    // The machine has no GPIO.
    skipped: &["shiftout"],
    handler_delay: None,
    boot_firmware: |firmware, _| device::emulate(firmware),
    boot_twin,
};

fn boot_twin(elf: &Path, _: Emulator) -> io::Result<Box<dyn Device>> {
    let mut image = Vec::new();
    for segment in RuntimeElf::parse(&fs::read(elf)?).map_err(io::Error::other)?.segments() {
        image.resize(segment.address.since(RV32_VIRT.flash_base), 0);
        image.extend(&segment.bytes);
    }
    Ok(Box::new(Twin { qemu: Qemu::boot(&image, None)?, line: Vec::new(), laps: Vec::new() }))
}

/// Takes the laps out of the line that `harness/rv32-virt.c` prints.
struct Twin {
    qemu: Qemu,
    line: Vec<u8>,
    laps: Vec<u64>,
}

impl Device for Twin {
    fn send(&mut self, bytes: &[u8]) -> io::Result<()> {
        self.qemu.send(bytes)
    }

    fn receive(&mut self, output: &mut Vec<u8>) -> io::Result<Activity> {
        let activity = self.qemu.receive(&mut self.line)?;
        if let Some((result, laps)) = String::from_utf8_lossy(&self.line)
            .strip_suffix('\n')
            .and_then(|line| line.split_once(' '))
        {
            output.extend(result.bytes().chain([b'\n']));
            self.laps = laps.split(' ').flat_map(|lap| u64::from_str_radix(lap, 16)).collect();
        }
        Ok(activity)
    }

    fn elapsed(&self) -> Duration {
        self.qemu.elapsed()
    }

    fn take_laps(&mut self) -> Vec<u64> {
        std::mem::take(&mut self.laps)
    }
}
