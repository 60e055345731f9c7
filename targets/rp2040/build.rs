//! Hands the linker script to cortex-m-rt, under the name that it expects.

use std::{env, fs, io, path::PathBuf};

const SCRIPT: &str = "../../linker-scripts/rp2040.x";

fn main() -> io::Result<()> {
    let out = PathBuf::from(env::var_os("OUT_DIR").expect("cargo sets OUT_DIR"));
    fs::copy(SCRIPT, out.join("memory.x"))?;
    println!("cargo::rerun-if-changed={SCRIPT}");
    println!("cargo::rustc-link-search={}", out.display());
    println!("cargo::rustc-link-arg=-Tlink.x");
    println!("cargo::rustc-link-arg=--nmagic");
    Ok(())
}
