//! Links a program's object file and the host runtime, with the system's C compiler.

use frothc_host::{STANDALONE_LIBRARY, SYSTEM_LIBRARIES};
use std::path::Path;
use std::{fmt, fs, io};

const EXECUTABLE: &str = "program.exe";

/// How a compiler wants its arguments.
#[derive(Clone, Copy)]
enum Flavour {
    Gnu,
    Apple,
    Msvc,
}

impl Flavour {
    /// The names for the program's object file and for the runtime.
    fn inputs(self) -> [&'static str; 2] {
        match self {
            Self::Gnu | Self::Apple => ["program.o", "runtime.a"],
            Self::Msvc => ["program.obj", "runtime.lib"],
        }
    }

    /// They leave out what is unused, and the debugging information of Rust's standard library.
    fn arguments(self, folder: &Path, system_libraries: &str) -> Vec<String> {
        let path = |name| folder.join(name).display().to_string();
        let mut arguments = Vec::from(self.inputs().map(path));
        let output = path(EXECUTABLE);
        arguments.extend(match self {
            Self::Gnu => ["-o".into(), output, "-Wl,--gc-sections,-S".into()],
            Self::Apple => ["-o".into(), output, "-Wl,-dead_strip,-S".into()],
            Self::Msvc => [format!("/Fe{output}"), "/link".into(), "/OPT:REF".into()],
        });
        arguments.extend(system_libraries.split_whitespace().map(str::to_owned));
        arguments
    }
}

/// The one that `CC` names, or else the platform's: on Windows, that of Visual Studio.
fn find_compiler(scratch: &Path) -> Result<cc::Tool, cc::Error> {
    let host = target_lexicon::HOST.to_string();
    let mut build = cc::Build::new();
    build.host(&host).target(&host).opt_level(0).debug(false).out_dir(scratch);
    build.no_default_flags(true).cargo_metadata(false).cargo_warnings(false).try_get_compiler()
}

fn no_compiler(kind: io::ErrorKind, what: fmt::Arguments) -> io::Error {
    io::Error::new(kind, format!("{what}; install a C compiler, or name one in the variable CC"))
}

/// Replaces the file at `output` with an executable, or leaves it as it was.
pub fn link(object: &[u8], output: &Path) -> io::Result<()> {
    let scratch = tempfile::tempdir()?;
    let folder = scratch.path();
    let compiler = find_compiler(folder).map_err(|cause| {
        no_compiler(io::ErrorKind::NotFound, format_args!("cannot find a linker ({cause})"))
    })?;
    let flavour = match compiler.is_like_msvc() {
        true => Flavour::Msvc,
        false if cfg!(target_vendor = "apple") => Flavour::Apple,
        false => Flavour::Gnu,
    };
    for (name, bytes) in flavour.inputs().into_iter().zip([object, STANDALONE_LIBRARY]) {
        fs::write(folder.join(name), bytes)?;
    }
    let outcome = compiler.to_command().args(flavour.arguments(folder, SYSTEM_LIBRARIES)).output();
    let linker = compiler.path().display();
    let outcome = outcome.map_err(|cause| {
        no_compiler(cause.kind(), format_args!("cannot run the linker `{linker}` ({cause})"))
    })?;
    if !outcome.status.success() {
        // Microsoft's tools complain on standard output.
        let complaint = [outcome.stdout, outcome.stderr].concat();
        let complaint = String::from_utf8_lossy(&complaint);
        return Err(io::Error::other(format!("`{linker}` failed: {}", complaint.trim_end())));
    }
    let executable = folder.join(EXECUTABLE);
    crate::output::write_atomically(output, &fs::read(&executable)?)?;
    if fs::metadata(output)?.is_file() {
        fs::set_permissions(output, fs::metadata(executable)?.permissions())?;
    }
    Ok(())
}

#[test]
fn each_compiler_gets_its_own_flags() {
    let line = |flavour: Flavour, libraries| flavour.arguments(Path::new(""), libraries).join(" ");
    assert_eq!(
        line(Flavour::Msvc, "kernel32.lib /defaultlib:msvcrt"),
        "program.obj runtime.lib /Feprogram.exe /link /OPT:REF kernel32.lib /defaultlib:msvcrt"
    );
    assert_eq!(
        line(Flavour::Gnu, "-lc"),
        "program.o runtime.a -o program.exe -Wl,--gc-sections,-S -lc"
    );
}
