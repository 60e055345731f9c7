//! Finds a Rust toolchain that can build `core` for a microcontroller.

use crate::output;
use anyhow::{Context, Result, ensure};
use std::path::{Path, PathBuf};
use std::process::Command;

/// The default compiler, then the distribution's.
const COMPILERS: [&str; 2] = ["rustc", "/usr/bin/rustc"];

pub struct Toolchain {
    sysroot: PathBuf,
}

fn print(rustc: &str, what: &str) -> Option<PathBuf> {
    output(rustc, &["--print", what]).map(PathBuf::from)
}

impl Toolchain {
    pub fn find() -> Result<Self> {
        COMPILERS
            .iter()
            .filter_map(|rustc| print(rustc, "sysroot"))
            .find(|sysroot| sysroot.join("lib/rustlib/src/rust/library/core").exists())
            .map(|sysroot| Self { sysroot })
            .context("no Rust toolchain has the source of `core`; run `cargo xtask setup`")
    }

    fn program(&self, name: &str) -> PathBuf {
        self.sysroot.join("bin").join(name).with_extension(std::env::consts::EXE_EXTENSION)
    }

    pub fn has_clippy(&self) -> bool {
        self.program("cargo-clippy").exists()
    }

    /// The specification of a target, less its demand for a frame pointer.
    pub fn without_frame_pointer(&self, triple: &str) -> Result<String> {
        let printed = Command::new(self.program("rustc"))
            .env("RUSTC_BOOTSTRAP", "1")
            .env_remove("LD_LIBRARY_PATH")
            .args(["-Zunstable-options", "--print=target-spec-json", "--target", triple])
            .output()?;
        ensure!(printed.status.success(), "rustc does not know the target {triple}");
        let lines = str::from_utf8(&printed.stdout)?.split_inclusive('\n');
        Ok(lines.filter(|line| !line.contains("\"frame-pointer\"")).collect())
    }

    /// This toolchain's `cargo SUBCOMMAND`, allowed to use unstable options.
    pub fn cargo(&self, subcommand: &str) -> Command {
        // Cargo would look for clippy in rustup's folder first, which may be another toolchain's.
        let program = if subcommand == "clippy" { "cargo-clippy" } else { "cargo" };
        let mut cargo = Command::new(self.program(program));
        cargo
            .arg(subcommand)
            .env("CARGO", self.program("cargo"))
            .env("RUSTC", self.program("rustc"))
            .env("RUSTC_BOOTSTRAP", "1")
            .env_remove("LD_LIBRARY_PATH")
            .env_remove("RUSTUP_HOME")
            .env_remove("RUSTUP_TOOLCHAIN");
        cargo
    }
}

/// The linker that comes with rustup's toolchains.
pub fn rust_lld() -> Result<PathBuf> {
    let beside = |libraries: PathBuf| {
        let name = Path::new("rust-lld").with_extension(std::env::consts::EXE_EXTENSION);
        libraries.with_file_name("bin").join(name)
    };
    COMPILERS
        .iter()
        .filter_map(|rustc| print(rustc, "target-libdir").map(beside))
        .find(|linker| linker.exists())
        .context("cannot find rust-lld; install Rust with rustup")
}
