//! Finishes an AVR runtime: shrinks the assembly that LLVM wrote, and links it.

use crate::{root, run};
use anyhow::Result;
use avr_shrink::{Sharing, shrink};
use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

/// Links the assembly at `assembly` into the ELF file `output`.
pub fn link(chip: &str, assembly: &Path, output: &Path) -> Result<()> {
    // The Mega has flash to spare for all that must be quick.
    let sharing = if chip == "atmega2560" { Sharing::ColdCode } else { Sharing::Everywhere };
    let shrunk = shrink_beside(output, assembly, sharing)?;
    let has_events = fs::read_to_string(&shrunk)?.contains("froth_on_edge");
    let mut gcc = gcc(chip, &format!("{chip}.x"), "whole.S", output)?;
    run(gcc.args(has_events.then_some("-DEVENTS")).arg(shrunk))?;
    strip(output)
}

/// Makes a relocatable file of the assembly and of what it needs from libgcc and libc.
pub fn gather_pieces(chip: &str, assembly: &Path, output: &Path) -> Result<()> {
    let shrunk = shrink_beside(output, assembly, Sharing::Nothing)?;
    let mut gcc = gcc(chip, "avr-pieces.x", "pieces.S", output)?;
    run(gcc.args(["-r", "-Wl,--unique"]).arg(shrunk).args(["-lgcc", "-lc"]))?;
    strip(output)
}

pub fn assemble_tiny(chip: &str, output: &Path) -> Result<()> {
    run(&mut gcc(chip, &format!("{chip}.x"), &format!("{chip}.S"), output)?)
}

/// Takes out the names of temporary files, which the linker notes.
fn strip(file: &Path) -> Result<()> {
    run(Command::new("avr-strip").args(["--strip-debug", "--discard-locals"]).arg(file))
}

fn shrink_beside(output: &Path, assembly: &Path, sharing: Sharing) -> Result<PathBuf> {
    let shrunk = output.with_extension("s");
    fs::write(&shrunk, shrink(&fs::read_to_string(assembly)?, sharing)?)?;
    Ok(shrunk)
}

fn gcc(chip: &str, script: &str, source: &str, output: &Path) -> Result<Command> {
    fs::create_dir_all(output.parent().unwrap_or(output))?;
    let mut gcc = Command::new("avr-gcc");
    gcc.current_dir(root().join("linker-scripts"))
        .args([&format!("-mmcu={chip}"), "-nostartfiles", "-T", script])
        .arg(root().join("targets/avr/src").join(source))
        .args(["-Wl,--strip-debug", "-o"])
        .arg(output);
    Ok(gcc)
}
