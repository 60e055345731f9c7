//! Installs what a fresh machine lacks.

use crate::toolchain::{RUST, Toolchain, own_folder};
use crate::{output, run};
use anyhow::{Context, Result, ensure};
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

/// Gets the pinned toolchain: from rustup, or failing that from conda-forge, which has the same binaries.
pub fn for_runtimes() -> Result<()> {
    let is_there = || Toolchain::find().is_ok();
    if is_there() {
        return Ok(());
    }
    let rustup = ["toolchain", "install", RUST, "--profile=minimal", "--component=rust-src,clippy"];
    let is_default = output("rustc", &["--version"]).is_some_and(|it| it.contains(RUST));
    if is_default {
        output("rustup", &["component", "add", "rust-src", "clippy"]);
    }
    if !is_there() {
        output("rustup", &[&rustup[..], &["--no-self-update"]].concat());
    }
    if !is_there() && output("micromamba", &["--version"]).is_some() {
        run(Command::new("micromamba")
            .args(["create", "--quiet", "--yes", "--channel=conda-forge", "--prefix"])
            .arg(own_folder())
            .args(["rust", "rust-src"].map(|package| format!("{package}={RUST}"))))?;
    }
    let advice = || format!("firmware needs Rust {RUST}. Run: rustup {}", rustup.join(" "));
    is_there().then_some(()).with_context(advice)
}

fn install(packages: &[&str]) -> Result<()> {
    if packages.is_empty() {
        return Ok(());
    }
    ensure!(
        output("apt-get", &["--version"]).is_some()
            && output("id", &["-u"]).as_deref() == Some("0"),
        "tools are missing, and only root can install them. On Debian or Ubuntu, run this and \
         try again:\n\n    sudo apt-get update && sudo apt-get install --no-install-recommends {}",
        packages.join(" ")
    );
    run(Command::new("apt-get").args(["update", "-qq"]))?;
    run(Command::new("apt-get")
        .env("DEBIAN_FRONTEND", "noninteractive")
        .args(["install", "-qq", "--yes", "--no-install-recommends"])
        .args(packages))
}

#[test]
fn the_manual_lists_each_package() {
    let manual = std::fs::read_to_string(crate::root().join("docs/testing.md")).unwrap();
    let words: Vec<_> = manual.split([' ', '\n', '`']).collect();
    for (_, package) in TEST_TOOLS.iter().chain(BENCHMARK_TOOLS) {
        assert!(words.contains(package), "docs/testing.md lacks {package}");
    }
}
