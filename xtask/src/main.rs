//! The project's own chores.

mod avr;
mod install;
mod released;
mod runtimes;
mod rustc_wrapper;
mod setup;
mod toolchain;

use anyhow::{Context, Result, bail, ensure};
use std::path::Path;
use std::process::Command;

/// The crates in `compiler/`, which `frothc` re-exports. Each is named `frothc-LAYER`.
const LAYERS: [&str; 7] = ["syntax", "firmware", "evaluate", "codegen", "link", "device", "live"];
/// The other crates that are published with `frothc`.
const LIBRARIES: [&str; 4] = ["froth-runtime", "frothc-host", "frothc-targets", "frothc-emulator"];

const USAGE: &str = "usage: cargo xtask COMMAND

    test [ARGS]         install what the tests need, then run `cargo test --workspace ARGS`
    golden              rewrite what compiler/codegen/golden expects of each pass and back end
    runtimes [NAME...]  rebuild the runtimes in targets/prebuilt, or those such as rp2040.no-prompt
    runtimes --check    build them all, and compare their bytes with those in targets/prebuilt
    firmware TARGET FOLDER [ARGS]
                        run `cargo rustc ARGS` on a runtime of your own, and print its path
    sysroot             print the folder of the Rust toolchain that builds firmware
    bench [ARGS]        measure against gcc; `cargo xtask bench --help` has the options
    installs            install frothc from git and from its packages, and boot what each builds
    semver              hold the public Rust items to the last release, with cargo-semver-checks
    lint                check formatting and run clippy, on the firmware too
    setup               install what all of these need";

fn main() -> Result<()> {
    if rustc_wrapper::is_active() {
        return rustc_wrapper::run();
    }
    std::env::set_current_dir(root())?;
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    match arguments.iter().map(String::as_str).collect::<Vec<_>>()[..] {
        ["test", ref rest @ ..] => {
            // Some tests build firmware.
            setup::for_tests().and_then(|()| setup::for_runtimes())?;
            run(cargo().args(["test", "--workspace"]).args(rest))
        }
        ["golden"] => {
            run(cargo().env("UPDATE_EXPECT", "1").args(["test", "--workspace", "--lib", "golden"]))
        }
        ["runtimes"] => runtimes::all().try_for_each(|runtime| runtime.rebuild()),
        ["runtimes", "--check"] => runtimes::all().try_for_each(|runtime| runtime.check()),
        ["runtimes", ref names @ ..] => {
            names.iter().try_for_each(|name| runtimes::by_name(name)?.rebuild())
        }
        ["firmware", name, folder, ref rest @ ..] => {
            runtimes::by_name(name)?.build_like(folder, rest).map(|path| println!("{path}"))
        }
        ["sysroot"] => {
            toolchain::Toolchain::find().map(|found| println!("{}", found.sysroot.display()))
        }
        ["bench", ref rest @ ..] => {
            setup::for_benchmarks()?;
            run(cargo().args(["run", "--quiet", "--package", "frothc-benches", "--"]).args(rest))
        }
        ["installs"] => setup::for_tests().and_then(|()| install::check()),
        ["semver"] => released::check(),
        ["lint"] => lint(),
        ["setup"] => setup::for_benchmarks().and_then(|()| setup::for_runtimes()),
        _ => bail!(USAGE),
    }
}

fn lint() -> Result<()> {
    run(cargo().args(["fmt", "--all", "--check"]))?;
    runtimes::by_name("rp2040")?.lint_like("examples/ffi", &[])?;
    runtimes::by_name("rp2040")?.lint_like("targets/pico", &["--example=probe"])?;
    run(cargo().args(["fmt", "--manifest-path", "fuzz/Cargo.toml", "--check"]))?;
    run(cargo().args(["clippy", "--workspace", "--all-targets", "--", "-Dwarnings"]))?;
    runtimes::by_name("atmega328p.no-interpreter")?.lint()?;
    runtimes::with_prompt().try_for_each(|runtime| runtime.lint())
}

fn root() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR")).parent().expect("xtask lies in the workspace")
}

/// The cargo that started this program, without the variables that describe this package: build
/// scripts that watch them would run again.
fn cargo() -> Command {
    let mut cargo = Command::new(std::env::var_os("CARGO").unwrap_or_else(|| "cargo".into()));
    for (name, _) in std::env::vars_os() {
        let text = name.to_string_lossy();
        if text.starts_with("CARGO_PKG_") || text.starts_with("CARGO_MANIFEST_") {
            cargo.env_remove(&name);
        }
    }
    cargo
}

fn run(command: &mut Command) -> Result<()> {
    let program = command.get_program().display().to_string();
    let status = command.status().with_context(|| format!("cannot start {program}"))?;
    let arguments: Vec<_> = command.get_args().map(|word| word.to_string_lossy()).collect();
    ensure!(status.success(), "`{program} {}` failed", arguments.join(" "));
    Ok(())
}

/// What a command prints, if it exists and succeeds.
fn output(program: &str, arguments: &[&str]) -> Option<String> {
    let output = Command::new(program).args(arguments).output().ok()?;
    output.status.success().then(|| String::from_utf8_lossy(&output.stdout).trim().to_owned())
}
