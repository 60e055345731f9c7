//! Links with the chip's script.

use std::{env, fs, io, path::PathBuf};

const SCRIPTS: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../../linker-scripts");

fn main() -> io::Result<()> {
    println!("cargo::rerun-if-changed={SCRIPTS}");
    println!("cargo::rustc-link-arg=--nmagic");
    if env::var("CARGO_CFG_TARGET_ARCH").is_ok_and(|arch| arch == "riscv32") {
        println!("cargo::rustc-link-search={SCRIPTS}");
        println!("cargo::rustc-link-arg=-Trp2350-riscv.x");
        return Ok(());
    }
    // cortex-m-rt's own script includes ours under this name.
    let chip = if cfg!(feature = "rp2040") { "rp2040" } else { "rp2350" };
    let out = PathBuf::from(env::var_os("OUT_DIR").expect("cargo sets OUT_DIR"));
    fs::copy(format!("{SCRIPTS}/{chip}.x"), out.join("memory.x"))?;
    println!("cargo::rustc-link-search={}", out.display());
    println!("cargo::rustc-link-arg=-Tlink.x");
    Ok(())
}
