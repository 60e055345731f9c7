//! Installs what a fresh machine lacks.

use crate::toolchain::Toolchain;
use crate::{output, run};
use anyhow::{Result, ensure};
use std::process::Command;

/// A command that succeeds when a tool is there, and the Debian package that has the tool.
/// The test harness fetches the emulators themselves.
const TEST_TOOLS: &[(&[&str], &str)] = &[
    (&["node", "--version"], "nodejs"),
    (&["npm", "--version"], "npm"),
    (&["python3", "-m", "pip", "--version"], "python3-pip"),
    (&["arm-none-eabi-objdump", "--version"], "binutils-arm-none-eabi"),
    (&["arm-none-eabi-gcc", "--version"], "gcc-arm-none-eabi"),
    (&["riscv64-unknown-elf-gcc", "--version"], "gcc-riscv64-unknown-elf"),
    (&["avr-gcc", "--version"], "gcc-avr"),
    (&["test", "-e", "/usr/lib/avr/include/avr/io.h"], "avr-libc"),
    (&["which", "simavr"], "simavr"),
    (&["which", "avrdude"], "avrdude"),
    (&["test", "-d", "/usr/share/arduino/hardware/arduino/avr/bootloaders"], "arduino-core-avr"),
    (&["qemu-system-riscv32", "--version"], "qemu-system-misc"),
];

const BENCHMARK_TOOLS: &[(&[&str], &str)] = &[
    (
        &["sh", "-c", "test -f \"$(arm-none-eabi-gcc -print-file-name=libc.a)\""],
        "libnewlib-arm-none-eabi",
    ),
    (&["time", "true"], "time"),
];

pub fn for_tests() -> Result<()> {
    install_missing(TEST_TOOLS)
}

pub fn for_benchmarks() -> Result<()> {
    for_tests().and_then(|()| install_missing(BENCHMARK_TOOLS))
}

fn install_missing(tools: &[(&[&str], &str)]) -> Result<()> {
    let missing = tools.iter().filter(|(probe, _)| output(probe[0], &probe[1..]).is_none());
    install(&missing.map(|&(_, package)| package).collect::<Vec<_>>())
}

/// Gets a toolchain that has the source of `core`: from rustup, or failing that from Debian.
pub fn for_runtimes() -> Result<()> {
    if Toolchain::find().is_ok_and(|toolchain| toolchain.has_clippy())
        || output("rustup", &["component", "add", "rust-src", "clippy"]).is_some()
    {
        return Ok(());
    }
    install(&["rustc-web", "cargo-web", "rust-web-src", "rust-web-clippy"])
}

fn install(packages: &[&str]) -> Result<()> {
    if packages.is_empty() {
        return Ok(());
    }
    ensure!(
        output("apt-get", &["--version"]).is_some()
            && output("id", &["-u"]).as_deref() == Some("0"),
        "tools are missing. On Debian or Ubuntu: sudo apt-get install {}",
        packages.join(" ")
    );
    run(Command::new("apt-get").args(["update", "-qq"]))?;
    run(Command::new("apt-get")
        .env("DEBIAN_FRONTEND", "noninteractive")
        .args(["install", "-qq", "--yes", "--no-install-recommends"])
        .args(packages))
}
