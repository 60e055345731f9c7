//! The Raspberry Pi Pico, in rp2040js or in the in-process emulator.

use super::{Emulator, Platform};
use frothc::device::{self, Device};
use frothc::firmware::{ERASED, RuntimeElf, Segment};
use frothc::output::uf2;
use frothc_targets::RP2040;
use frothc_tests::Pico;
use frothc_tests::device::Rp2040js;
use std::path::Path;
use std::{fs, io};

const BOOT_LOADER_BYTES: usize = 256;

pub const PLATFORM: Platform = Platform {
    target: &RP2040,
    unit: "cycles",
    tool_prefix: "arm-none-eabi-",
    machine_flags: &["-mcpu=cortex-m0plus", "-mthumb"],
    link_flags: &["harness/rp2040.c", "-Tharness/rp2040.x", "-nostartfiles", "-Wl,--nmagic"],
    is_reference: true,
    skipped: &[],
    handler_delay: Some(crate::delay::on_pico),
    boot_firmware: |firmware, emulator| boot(&firmware.image(), emulator),
    boot_twin,
};

fn boot_twin(elf: &Path, emulator: Emulator) -> io::Result<Box<dyn Device>> {
    let runtime = RuntimeElf::parse(RP2040.runtime).map_err(io::Error::other)?;
    let mut flash = runtime.segments()[0].bytes[..BOOT_LOADER_BYTES].to_vec();
    for segment in RuntimeElf::parse(&fs::read(elf)?).map_err(io::Error::other)?.segments() {
        flash.resize(segment.address.since(RP2040.flash_base), ERASED);
        flash.extend(&segment.bytes);
    }
    boot(&Segment { address: RP2040.flash_base, bytes: flash }, emulator)
}

fn boot(flash: &Segment, emulator: Emulator) -> io::Result<Box<dyn Device>> {
    let family = RP2040.uf2_family.ok_or(io::ErrorKind::Unsupported)?;
    Ok(match emulator {
        Emulator::Reference => Box::new(Rp2040js::boot(Pico::flashed(&uf2::encode(flash, family)))),
        Emulator::Quick => Box::new(device::Pico::boot(&flash.bytes)),
    })
}
