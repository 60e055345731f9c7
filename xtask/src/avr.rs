//! Finishes an AVR runtime: shrinks the assembly that LLVM wrote, and links it.

use crate::{root, run};
use anyhow::Result;
use avr_shrink::{Sharing, shrink};
use std::fs;
use std::path::Path;
use std::process::Command;

/// Links the assembly at `assembly` into the ELF file `output`.
pub fn link(chip: &str, assembly: &Path, output: &Path) -> Result<()> {
    // The Mega has flash to spare for all that must be quick.
    let sharing = if chip == "atmega2560" { Sharing::ColdCode } else { Sharing::Everywhere };
    let text = shrink(&fs::read_to_string(assembly)?, sharing)?;
    let shrunk = output.with_extension("s");
    let flags: &[_] = if text.contains("froth_on_edge") { &["-DEVENTS"] } else { &[] };
    fs::write(&shrunk, text)?;
    assemble(chip, &["targets/avr/src/start.S".as_ref(), &shrunk], flags, output)
}

pub fn assemble(chip: &str, sources: &[&Path], flags: &[&str], output: &Path) -> Result<()> {
    fs::create_dir_all(output.parent().unwrap_or(output))?;
    run(Command::new("avr-gcc")
        .current_dir(root().join("linker-scripts"))
        .args([&format!("-mmcu={chip}"), "-nostartfiles", "-T", &format!("{chip}.x")])
        .args(flags)
        .args(sources.iter().map(|source| root().join(source)))
        .args(["-Wl,--strip-debug", "-o"])
        .arg(output))
}
