//! Compiles this crate a second time, as a static library with a `main`. frothc carries that
//! library, and links it with a program's object file to make an executable.

use std::path::{Path, PathBuf};
use std::process::Command;
use std::{env, fs};

fn main() {
    println!("cargo::rustc-check-cfg=cfg(standalone)");
    println!("cargo::rerun-if-changed=src");
    let out = PathBuf::from(env::var_os("OUT_DIR").expect("cargo sets OUT_DIR"));
    let library = out.join("standalone.a");
    let runtime_source = Path::new(froth_runtime::SOURCE_FOLDER).join("lib.rs");

    run(rustc("froth_runtime", &runtime_source, &out)
        .args(["--crate-type=rlib", r#"--cfg=feature="fast-path""#]));
    let mut system_libraries = std::ffi::OsString::from("--print=native-static-libs=");
    system_libraries.push(out.join("system-libraries"));
    run(rustc("froth_host", Path::new("src/lib.rs"), &out)
        .args(["--crate-type=staticlib", "--cfg=standalone", "--extern=froth_runtime"])
        .args(is_release().then_some("-Clto"))
        .arg("-L")
        .arg(&out)
        .arg(system_libraries)
        .arg("-o")
        .arg(&library));
    if is_release() {
        strip(&library);
    }
}

/// Four fifths of the library is the debugging information and bitcode of Rust's own. It works
/// with them too, so a toolchain that has no `rust-objcopy` only makes a larger frothc.
fn strip(library: &Path) -> Option<()> {
    let sysroot = Command::new(variable("RUSTC")).arg("--print=sysroot").output().ok()?.stdout;
    let libraries = Path::new(str::from_utf8(&sysroot).ok()?.trim()).join("lib");
    let objcopy = libraries.join("rustlib").join(variable("HOST")).join("bin/rust-objcopy");
    let stripped = library.with_extension("stripped");
    let outcome = Command::new(objcopy)
        .envs(["LD_LIBRARY_PATH", "DYLD_FALLBACK_LIBRARY_PATH"].map(|name| (name, &libraries)))
        .args(["--strip-debug", "--remove-section=.llvmbc"])
        .args([library, &stripped])
        .output();
    outcome.ok().filter(|it| it.status.success()).and_then(|_| fs::rename(stripped, library).ok())
}

fn variable(name: &str) -> String {
    env::var(name).expect("cargo sets it")
}

fn is_release() -> bool {
    env::var("PROFILE").is_ok_and(|profile| profile == "release")
}

fn rustc(name: &str, source: &Path, out: &Path) -> Command {
    let level = if is_release() { "-Copt-level=3" } else { "-Copt-level=0" };
    let mut remap = std::ffi::OsString::from("--remap-path-prefix=");
    remap.push(froth_runtime::SOURCE_FOLDER);
    remap.push("=runtime");
    let mut command = Command::new(variable("RUSTC"));
    command
        .args(["--edition=2024", "--cap-lints=allow", "-Cpanic=abort", "-Cdebug-assertions=no"])
        .args([level, "--crate-name", name, "--target", &variable("TARGET")])
        .arg(remap)
        .arg("--out-dir")
        .args([out, source]);
    command
}

fn run(command: &mut Command) {
    let status = command.status().expect("rustc runs");
    assert!(status.success(), "{command:?} failed");
}
