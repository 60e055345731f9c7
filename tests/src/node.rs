//! Emulators that run under Node.js, and their installation.

use crate::repository;
use serde_json::Value;
use std::fs::{self, File};
use std::io::{BufRead, BufReader, Write};
use std::path::{Path, PathBuf};
use std::process::{Child, ChildStdout, Command, Stdio};
use std::sync::LazyLock;

fn folder() -> PathBuf {
    repository("tests/emulation")
}

fn run(command: &mut Command) {
    let succeeded = command.current_dir(folder()).status().is_ok_and(|status| status.success());
    assert!(succeeded, "{command:?} failed; `cargo xtask setup` installs what it needs");
}

/// The folder of cached downloads. Reaching it installs the npm packages and the boot ROM.
pub static CACHE: LazyLock<PathBuf> = LazyLock::new(|| {
    let cache = repository("target/emulation");
    fs::create_dir_all(&cache).unwrap();
    let lock = File::create(cache.join("lock")).unwrap();
    lock.lock().unwrap();

    let (wanted, installed) =
        (folder().join("package.json"), folder().join("node_modules/.wanted"));
    if fs::read(&wanted).ok() != fs::read(&installed).ok() {
        run(Command::new("npm").args(["install", "--silent", "--no-audit", "--no-fund"]));
        fs::copy(wanted, installed).unwrap();
    }
    if !cache.join(RP2040_BOOT_ROM).exists() {
        run(Command::new("python3").arg("get-bootrom").arg(cache.join(RP2040_BOOT_ROM)));
    }
    cache
});

pub const RP2040_BOOT_ROM: &str = "rp2040-boot-rom.bin";

/// A script in `tests/emulation` that answers each line of JSON with `{"Ok": …}` or `{"Err": …}`.
/// It ends when its input does.
pub struct Server {
    process: Child,
    replies: BufReader<ChildStdout>,
}

impl Server {
    pub fn start(script: &str, arguments: &[&Path]) -> Self {
        LazyLock::force(&CACHE);
        let mut process = Command::new("node")
            .arg(folder().join(script))
            .args(arguments)
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .spawn()
            .expect("cannot start node; `cargo xtask setup` installs it");
        Self { replies: BufReader::new(process.stdout.take().unwrap()), process }
    }

    pub fn call(&mut self, request: &Value) -> Result<Value, String> {
        let input = self.process.stdin.as_mut().unwrap();
        input.write_all(format!("{request}\n").as_bytes()).unwrap();
        let mut reply = String::new();
        self.replies.read_line(&mut reply).unwrap();
        let mut reply: Value = serde_json::from_str(&reply).expect("the emulator ended");
        match reply["Err"].as_str() {
            Some(error) => Err(error.to_owned()),
            None => Ok(reply["Ok"].take()),
        }
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        // Waiting closes its input first.
        _ = self.process.wait();
    }
}
