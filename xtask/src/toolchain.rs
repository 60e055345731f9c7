//! The toolchains that the runtimes are built with. They are pinned, so that anyone gets the same bytes.

use crate::{output, root};
use anyhow::{Context, Result, ensure};
use std::path::{Path, PathBuf};
use std::process::Command;

pub const RUST: &str = "1.95.0";
/// Those of Debian 12, which assemble and link the AVR runtimes.
const AVR_TOOLS: [(&str, &str); 2] = [("avr-gcc", "5.4.0"), ("avr-ld", "2.26.20160125")];

pub struct Toolchain {
    pub sysroot: PathBuf,
}

/// Where `setup` puts the toolchain if rustup cannot.
pub fn own_folder() -> PathBuf {
    root().join("target/toolchain")
}

pub fn ensure_pinned_avr_tools() -> Result<()> {
    for (tool, version) in AVR_TOOLS {
        let found = output(tool, &["--version"]).unwrap_or_default();
        let found = found.lines().next().unwrap_or("none");
        ensure!(
            found.ends_with(version),
            "the AVR runtimes need {tool} {version}, from Debian 12's gcc-avr. Found: {found}"
        );
    }
    Ok(())
}

impl Toolchain {
    /// A copy of Rust [`RUST`] that has all that firmware needs.
    pub fn find() -> Result<Self> {
        let default = output("rustc", &["--print=sysroot"]);
        let named = || output("rustup", &["run", RUST, "rustc", "--print=sysroot"]);
        let sysroots = default.into_iter().chain(std::iter::once_with(named).flatten());
        let mut toolchains =
            sysroots.map(PathBuf::from).chain([own_folder()]).map(|sysroot| Self { sysroot });
        toolchains.find(Self::is_suitable).with_context(|| {
            format!("firmware needs Rust {RUST} with rust-src and clippy; run `cargo xtask setup`")
        })
    }

    fn is_suitable(&self) -> bool {
        let version = self.rustc(&["--version"]).unwrap_or_default();
        version.split(' ').nth(1) == Some(RUST)
            && self.sysroot.join("lib/rustlib/src/rust/library/core").exists()
            && self.program("cargo-clippy").exists()
            && self.linker().is_ok_and(|linker| linker.exists())
    }

    fn rustc(&self, arguments: &[&str]) -> Result<String> {
        let printed = Command::new(self.program("rustc"))
            .env("RUSTC_BOOTSTRAP", "1")
            .env_remove("LD_LIBRARY_PATH")
            .args(arguments)
            .output()?;
        ensure!(printed.status.success(), "`rustc {}` failed", arguments.join(" "));
        Ok(String::from_utf8(printed.stdout)?)
    }

    pub fn linker(&self) -> Result<PathBuf> {
        let libraries = self.rustc(&["--print=target-libdir"])?;
        let folder = Path::new(libraries.trim()).with_file_name("bin");
        Ok(folder.join("rust-lld").with_extension(std::env::consts::EXE_EXTENSION))
    }

    fn program(&self, name: &str) -> PathBuf {
        self.sysroot.join("bin").join(name).with_extension(std::env::consts::EXE_EXTENSION)
    }

    /// The specification of a target, less its demand for a frame pointer.
    pub fn without_frame_pointer(&self, triple: &str) -> Result<String> {
        let printed =
            self.rustc(&["-Zunstable-options", "--print=target-spec-json", "--target", triple])?;
        let lines = printed.split_inclusive('\n');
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
