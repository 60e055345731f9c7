//! Runs the real command line.

use std::fs;
use std::io::Seek;
use std::path::Path;
use std::process::{Command, Output};

/// The `frothc` command, which cargo builds beside the folder of the test binary.
pub fn frothc() -> Command {
    let test = std::env::current_exe().unwrap();
    Command::new(test.ancestors().nth(2).unwrap().join("frothc-under-test"))
}

/// Runs `command` to its end with `input` on standard input.
pub fn feed(command: &mut Command, input: &[u8]) -> Output {
    let mut file = tempfile::tempfile().unwrap();
    std::io::Write::write_all(&mut file, input).unwrap();
    file.rewind().unwrap();
    command.stdin(file).output().unwrap()
}

/// Runs `frothc SUBCOMMAND program.froth ARGUMENTS` in `folder`; it must succeed.
fn on_source(
    folder: &Path,
    subcommand: &str,
    source: &str,
    arguments: &[&str],
    input: &str,
) -> String {
    fs::write(folder.join("program.froth"), source).unwrap();
    let mut command = frothc();
    command.current_dir(folder).args([subcommand, "program.froth"]).args(arguments);
    let output = feed(&mut command, input.as_bytes());
    let errors = String::from_utf8_lossy(&output.stderr);
    assert!(output.status.success(), "frothc {subcommand}: {}\n{errors}", output.status);
    String::from_utf8_lossy(&output.stdout).into_owned()
}

/// The firmware that `frothc build` makes of `source`, in the format that `extension` names.
pub fn build(source: &str, target: &str, extension: &str) -> Vec<u8> {
    let folder = tempfile::tempdir().unwrap();
    let output = format!("program.{extension}");
    on_source(folder.path(), "build", source, &["--target", target, "-o", &output], "");
    fs::read(folder.path().join(output)).unwrap()
}

/// The file that `frothc flash` copies to a board that is a drive already.
pub fn flashed_uf2(source: &str, arguments: &[&str]) -> Vec<u8> {
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("INFO_UF2.TXT"), "").unwrap();
    on_source(folder.path(), "flash", source, &[&["--drive", "."], arguments].concat(), "");
    fs::read(folder.path().join("firmware.uf2")).unwrap()
}

/// What `frothc run` prints for `source`, with `input` typed at its prompt.
pub fn run(source: &str, arguments: &[&str], input: &str) -> String {
    on_source(tempfile::tempdir().unwrap().path(), "run", source, arguments, input)
}
