//! Builds the firmware crates into `targets/prebuilt`.

use crate::toolchain::{Toolchain, ensure_pinned_avr_tools};
use crate::{cargo, root, run, rustc_wrapper};
use anyhow::{Context, Result, ensure};
use std::ffi::OsString;
use std::fs;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

#[derive(Clone, Copy)]
pub struct Runtime {
    /// The name of the target, and of its files in `targets/prebuilt`.
    name: &'static str,
    /// The feature of `froth-runtime` that makes it one for `--no-repl`, which follows that name.
    variant: Option<&'static str>,
    /// The firmware crate's folder, and the binary that it builds.
    folder: &'static str,
    binary: &'static str,
    triple: &'static str,
    /// Arguments for cargo, such as features.
    options: &'static [&'static str],
    /// Flags for rustc, beyond [`RUSTFLAGS`]. Without a `-Clinker`, rust-lld links.
    rustflags: &'static [&'static str],
}

const WITH_PROMPT: &[Runtime] = &[
    Runtime {
        name: "rp2040",
        variant: None,
        folder: "targets/pico",
        binary: "froth-pico",
        triple: "thumbv6m-none-eabi",
        options: &["--features=rp2040"],
        rustflags: &["-Clink-arg=--icf=all"],
    },
    Runtime {
        name: "rp2350",
        variant: None,
        folder: "targets/pico",
        binary: "froth-pico",
        triple: "thumbv8m.main-none-eabihf",
        options: &["--features=rp2350"],
        // The firmware makes misaligned accesses fault, as they do on the other chips.
        rustflags: &["-Ctarget-feature=+strict-align"],
    },
    Runtime {
        name: "rp2350-riscv",
        variant: None,
        folder: "targets/pico",
        binary: "froth-pico",
        triple: "riscv32imac-unknown-none-elf",
        options: &["--features=rp2350"],
        rustflags: &[],
    },
    Runtime {
        name: "rv32-virt",
        variant: None,
        folder: "targets/rv32-virt",
        binary: "froth-rv32-virt",
        triple: "riscv32imac-unknown-none-elf",
        options: &[],
        rustflags: &[],
    },
    avr("atmega2560", &["--features=atmega2560"], &["-Ctarget-cpu=atmega2560"]),
    avr(
        "atmega328p",
        &["--features=atmega328p"],
        // These passes keep more values alive, which takes more code than working them out again.
        &[
            "-Ctarget-cpu=atmega328p",
            "-Cllvm-args=-disable-machine-licm -enable-pre=false -enable-load-pre=false",
        ],
    ),
];

const AVR: &str = "avr-none";
/// Its runtime is all assembly.
const TINY: &str = "attiny85";

const fn avr(name: &'static str, options: &'static [&str], rustflags: &'static [&str]) -> Runtime {
    Runtime {
        name,
        variant: None,
        folder: "targets/avr",
        binary: "froth-avr",
        triple: AVR,
        options,
        rustflags,
    }
}

/// A panic is one trapping instruction, so no message or path of this machine reaches the image.
const RUSTFLAGS: &[&str] = &["-Zunstable-options", "-Cpanic=immediate-abort"];

pub fn with_prompt() -> impl Iterator<Item = Runtime> {
    WITH_PROMPT.iter().copied()
}

pub fn all() -> impl Iterator<Item = Runtime> {
    let variants = [None, Some("no-prompt"), Some("no-interpreter")];
    let tiny = avr(TINY, &[], &[]);
    with_prompt()
        .flat_map(move |runtime| variants.map(|variant| Runtime { variant, ..runtime }))
        .chain([tiny])
}

/// `name` is a target, or one with its variant, such as `rp2040.no-prompt`.
pub fn by_name(name: &str) -> Result<Runtime> {
    all().find(|runtime| runtime.full_name() == name).with_context(|| format!("no target `{name}`"))
}

fn build_folder() -> PathBuf {
    root().join("target/firmware")
}

impl Runtime {
    fn full_name(&self) -> String {
        self.variant.map_or(self.name.to_owned(), |variant| format!("{}.{variant}", self.name))
    }

    /// Replaces the image in `targets/prebuilt`.
    pub fn rebuild(&self) -> Result<()> {
        write_if_changed(&self.prebuilt(), &self.build()?)
    }

    /// Whether the sources give the very bytes that are in `targets/prebuilt`.
    pub fn check(&self) -> Result<()> {
        let name = self.full_name();
        ensure!(
            fs::read(self.prebuilt()).ok() == Some(self.build()?),
            "targets/prebuilt/{name}.elf is not what its sources give: run `cargo xtask runtimes`"
        );
        println!("{name}: identical");
        Ok(())
    }

    fn build(&self) -> Result<Vec<u8>> {
        let built = build_folder().join(self.triple).join("release").join(self.binary);
        if self.triple == AVR {
            ensure_pinned_avr_tools()?;
        }
        if self.name == TINY {
            crate::avr::assemble_tiny(self.name, &built)?;
        } else if self.triple == AVR {
            let assembly = build_folder().join(format!("{}.llvm.s", self.full_name()));
            let emit = format!("--emit=asm={}", assembly.display());
            run(self.cargo("rustc")?.args(["--locked", "--", &emit, "-Clinker=true"]))?;
            match self.variant {
                Some("no-interpreter") => crate::avr::gather_pieces(self.name, &assembly, &built)?,
                _ => crate::avr::link(self.name, &assembly, &built)?,
            }
        } else {
            run(self.cargo("build")?.arg("--locked"))?;
        }
        Ok(fs::read(built)?)
    }

    /// Builds another firmware crate as this runtime is built, and gives the path of its ELF file.
    pub fn build_like(&self, folder: &str, arguments: &[&str]) -> Result<String> {
        let mut cargo = self.cargo("rustc")?;
        cargo.current_dir(folder).arg("--message-format=json-render-diagnostics").args(arguments);
        let output = cargo.stderr(Stdio::inherit()).output()?;
        ensure!(output.status.success(), "cannot build {folder}");
        let executable = str::from_utf8(&output.stdout)?.rsplit_once(r#""executable":""#);
        let path = executable.and_then(|(_, rest)| rest.split('"').next());
        Ok(path.with_context(|| format!("{folder} has no binary"))?.replace(r"\\", r"\"))
    }

    pub fn lint(&self) -> Result<()> {
        self.lint_like(self.folder, &[])
    }

    pub fn lint_like(&self, folder: &str, arguments: &[&str]) -> Result<()> {
        run(cargo().current_dir(folder).args(["fmt", "--all", "--check"]))?;
        run(self.cargo("clippy")?.current_dir(folder).args(arguments).args(["--", "-Dwarnings"]))
    }

    fn cargo(&self, subcommand: &str) -> Result<Command> {
        let toolchain = Toolchain::find()?;
        let linker = format!("-Clinker={}", toolchain.linker()?.display());
        // The AVR crate has features of the same names, which add to these.
        let owner = if self.triple == AVR { "" } else { "froth-runtime/" };
        let mut cargo = toolchain.cargo(subcommand);
        rustc_wrapper::install(&mut cargo)?;
        cargo
            .current_dir(root().join(self.folder))
            .env(
                "CARGO_ENCODED_RUSTFLAGS",
                [RUSTFLAGS, &[&linker], self.rustflags].concat().join("\x1f"),
            )
            .arg("--release")
            .args(self.target_arguments()?)
            .args(self.options)
            .args(self.variant.map(|variant| format!("--features={owner}{variant}")))
            .args([
                "-Zbuild-std=core",
                "-Zbuild-std-features=compiler-builtins-mem,optimize_for_size",
            ])
            .arg("--target-dir")
            .arg(build_folder());
        Ok(cargo)
    }

    /// ARMv6-M has eight usable registers. No flag takes back the one kept for a frame pointer.
    fn target_arguments(&self) -> Result<Vec<OsString>> {
        if !self.triple.starts_with("thumbv6m") {
            return Ok(vec!["--target".into(), self.triple.into()]);
        }
        let path = build_folder().join(self.triple).with_extension("json");
        fs::create_dir_all(build_folder())?;
        write_if_changed(&path, Toolchain::find()?.without_frame_pointer(self.triple)?.as_bytes())?;
        Ok(vec!["-Zjson-target-spec".into(), "--target".into(), path.into()])
    }

    fn prebuilt(&self) -> PathBuf {
        root().join("targets/prebuilt").join(format!("{}.elf", self.full_name()))
    }
}

/// Leaves an unchanged file alone, so that what embeds it is not rebuilt.
fn write_if_changed(path: &Path, bytes: &[u8]) -> Result<()> {
    if fs::read(path).ok().as_deref() != Some(bytes) {
        fs::write(path, bytes).with_context(|| format!("cannot write {}", path.display()))?;
    }
    Ok(())
}
