//! Links a program's object file and the host runtime, with the system's C compiler.

use frothc_host::{STANDALONE_LIBRARY, SYSTEM_LIBRARIES};
use std::path::Path;
use std::process::Command;
use std::{env, fs, io};

/// Leaves out what is unused, and the debugging information of Rust's standard library.
const TRIMMING: &str =
    if cfg!(target_vendor = "apple") { "-Wl,-dead_strip,-S" } else { "-Wl,--gc-sections,-S" };

/// Replaces the file at `output` with an executable, or leaves it as it was.
pub fn link(object: &[u8], output: &Path) -> io::Result<()> {
    let folder = tempfile::tempdir()?;
    fs::write(folder.path().join("program.o"), object)?;
    fs::write(folder.path().join("runtime.a"), STANDALONE_LIBRARY)?;
    let linker = env::var_os("CC").filter(|name| !name.is_empty()).unwrap_or("cc".into());
    let executable = folder.path().join("program.exe");
    let outcome = Command::new(&linker)
        .args(["program.o", "runtime.a"].map(|name| folder.path().join(name)))
        .arg(TRIMMING)
        .args(SYSTEM_LIBRARIES.split_whitespace())
        .arg("-o")
        .arg(&executable)
        .output();
    let linker = linker.display();
    let outcome = outcome.map_err(|cause| {
        let advice = "install a C compiler, or name one in the variable CC";
        io::Error::new(
            cause.kind(),
            format!("cannot run the linker `{linker}` ({cause}); {advice}"),
        )
    })?;
    if !outcome.status.success() {
        let complaint = String::from_utf8_lossy(&outcome.stderr);
        return Err(io::Error::other(format!("`{linker}` failed: {}", complaint.trim_end())));
    }
    crate::output::write_atomically(output, &fs::read(&executable)?)?;
    if fs::metadata(output)?.is_file() {
        fs::set_permissions(output, fs::metadata(executable)?.permissions())?;
    }
    Ok(())
}
