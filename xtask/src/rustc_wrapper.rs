//! Stands between cargo and rustc, so that firmware does not depend on where it was built.
//!
//! Cargo derives `-C metadata` from the path of a crate outside the workspace. That goes into the
//! name of each symbol, and so into the order of the code. A crate's name and version do as well.

use anyhow::{Context, Result};
use std::env;
use std::ffi::OsString;
use std::process::Command;

const ACTIVE: &str = "XTASK_WRAPS_RUSTC";

pub fn install(cargo: &mut Command) -> Result<()> {
    cargo.env("RUSTC_WRAPPER", env::current_exe()?).env(ACTIVE, "1");
    Ok(())
}

/// Whether cargo started this program in place of rustc.
pub fn is_active() -> bool {
    env::var_os(ACTIVE).is_some()
}

pub fn run() -> Result<()> {
    let mut arguments = env::args_os().skip(1);
    let rustc = arguments.next().context("cargo names the compiler first")?;
    let [name, version] =
        ["CARGO_PKG_NAME", "CARGO_PKG_VERSION"].map(|it| env::var(it).unwrap_or_default());
    let steady = |argument: OsString| match argument.as_encoded_bytes().starts_with(b"metadata=") {
        true => format!("metadata={name}-{version}").into(),
        false => argument,
    };
    let status = Command::new(rustc).args(arguments.map(steady)).status()?;
    std::process::exit(status.code().unwrap_or(1))
}
