//! The Arduino Mega, in avr8js. The Uno gets the same code, and has no room for every benchmark.

use super::{Emulator, Platform};
use frothc::device::{Avr8js, Device};
use frothc::firmware::{ERASED, RuntimeElf};
use frothc_targets::{ATMEGA2560, chips};
use frothc_tests::{node, repository};
use std::path::Path;
use std::sync::LazyLock;
use std::{fs, io};

pub const PLATFORM: Platform = Platform {
    target: &ATMEGA2560,
    unit: "cycles",
    tool_prefix: "avr-",
    // This gcc has no `noipa`, without which it would run `scan` only once.
    machine_flags: &[
        "-mmcu=atmega2560",
        r#"-Dnoipa=noinline,noclone,optimize("no-ipa-pure-const")"#,
    ],
    link_flags: &["harness/atmega2560.c"],
    is_reference: false,
    // The C twin of the first writes the Pico's registers. Unfused, the second outgrows the data
    // stack. The rest have numbers that do not fit in 16 bits.
    skipped: &[
        "shiftout", "tak", "sha256", "crc32", "matmul", "pipeline", "format", "json", "guarded",
        "ticker",
    ],
    handler_delay: Some(crate::delay::on_avr),
    boot_firmware: |firmware, _| boot(&firmware.image().bytes),
    boot_twin,
};

fn boot_twin(elf: &Path, _: Emulator) -> io::Result<Box<dyn Device>> {
    let mut flash = Vec::new();
    for segment in RuntimeElf::parse(&fs::read(elf)?).map_err(io::Error::other)?.segments() {
        flash.resize(segment.address.0, ERASED);
        flash.extend(&segment.bytes);
    }
    boot(&flash)
}

fn boot(flash: &[u8]) -> io::Result<Box<dyn Device>> {
    LazyLock::force(&node::CACHE);
    let mut board = Avr8js::start(&[&repository("tests/emulation")])?;
    board.boot(&chips::avr::ATMEGA2560, flash, None)?;
    Ok(Box::new(board))
}
