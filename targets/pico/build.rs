//! Gives the chip's linker script the name `froth.x`, for every binary that links this crate.

use std::{env, fs, io, path::PathBuf};

const SCRIPTS: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../../linker-scripts");

fn main() -> io::Result<()> {
    let out = PathBuf::from(env::var_os("OUT_DIR").expect("cargo sets OUT_DIR"));
    if env::var("CARGO_CFG_TARGET_ARCH").is_ok_and(|arch| arch == "riscv32") {
        fs::write(out.join("froth.x"), "INCLUDE rp2350-riscv.x\n")?;
    } else {
        // cortex-m-rt's own script includes ours under this name.
        let chip = if cfg!(feature = "rp2040") { "rp2040" } else { "rp2350" };
        fs::copy(format!("{SCRIPTS}/{chip}.x"), out.join("memory.x"))?;
        fs::write(out.join("froth.x"), "INCLUDE link.x\n")?;
    }
    println!("cargo::rerun-if-changed={SCRIPTS}");
    println!("cargo::rustc-link-search={SCRIPTS}");
    println!("cargo::rustc-link-search={}", out.display());
    println!("cargo::rustc-link-arg=-Tfroth.x");
    println!("cargo::rustc-link-arg=--nmagic");
    Ok(())
}
