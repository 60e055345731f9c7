//! Builds the firmware crates into `targets/prebuilt`, each with a checksum of its sources.

use crate::toolchain::{Toolchain, rust_lld};
use crate::{cargo, root, run};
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
    /// The files and folders that it is built from, beyond its own and [`COMMON_SOURCES`].
    sources: &'static [&'static str],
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
        sources: &[
            "targets/glue",
            "targets/arm",
            "targets/src/chips/rp2040.rs",
            "linker-scripts/rp2040.x",
        ],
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
        sources: &[
            "targets/glue",
            "targets/arm",
            "targets/src/chips/rp2350.rs",
            "linker-scripts/rp2350.x",
        ],
    },
    Runtime {
        name: "rp2350-riscv",
        variant: None,
        folder: "targets/pico",
        binary: "froth-pico",
        triple: "riscv32imac-unknown-none-elf",
        options: &["--features=rp2350"],
        rustflags: &[],
        sources: &[
            "targets/glue",
            "targets/riscv",
            "targets/src/chips/rp2350.rs",
            "linker-scripts/riscv.x",
            "linker-scripts/rp2350-riscv.x",
        ],
    },
    Runtime {
        name: "rv32-virt",
        variant: None,
        folder: "targets/rv32-virt",
        binary: "froth-rv32-virt",
        triple: "riscv32imac-unknown-none-elf",
        options: &[],
        rustflags: &[],
        sources: &[
            "targets/glue",
            "targets/riscv",
            "targets/src/chips/rv32_virt.rs",
            "linker-scripts/riscv.x",
            "linker-scripts/rv32-virt.x",
        ],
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
    let sources = &[
        "targets/src/chips/avr.rs",
        "linker-scripts/avr.x",
        "linker-scripts/atmega2560.x",
        "linker-scripts/atmega328p.x",
        "linker-scripts/attiny85.x",
        "xtask/src/avr",
    ];
    Runtime {
        name,
        variant: None,
        folder: "targets/avr",
        binary: "froth-avr",
        triple: AVR,
        options,
        rustflags,
        sources,
    }
}

const COMMON_SOURCES: &[&str] = &["runtime/Cargo.toml", "runtime/src"];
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
    /// Rebuilds the image unless it was built from the present sources.
    pub fn refresh(&self) -> Result<()> {
        if self.is_current()? { Ok(()) } else { self.rebuild() }
    }

    fn full_name(&self) -> String {
        self.variant.map_or(self.name.to_owned(), |variant| format!("{}.{variant}", self.name))
    }

    fn is_current(&self) -> Result<bool> {
        let (Ok(recorded), Ok(image)) =
            (fs::read_to_string(self.prebuilt("sum")), fs::read(self.prebuilt("elf")))
        else {
            return Ok(false);
        };
        Ok(recorded.trim() == record(self.sources_checksum()?, &image).trim())
    }

    pub fn rebuild(&self) -> Result<()> {
        let built = build_folder().join(self.triple).join("release").join(self.binary);
        if self.name == TINY {
            crate::avr::assemble(self.name, &["targets/avr/src/attiny85.S".as_ref()], &[], &built)?;
        } else if self.triple == AVR {
            let assembly = build_folder().join(format!("{}.llvm.s", self.full_name()));
            let emit = format!("--emit=asm={}", assembly.display());
            run(self.cargo("rustc")?.args(["--", &emit, "-Clinker=true"]))?;
            crate::avr::link(self.name, &assembly, &built)?;
        } else {
            run(&mut self.cargo("build")?)?;
        }
        let image = fs::read(built)?;
        write_if_changed(&self.prebuilt("elf"), &image)?;
        write_if_changed(&self.prebuilt("sum"), record(self.sources_checksum()?, &image).as_bytes())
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
        let linker = format!("-Clinker={}", rust_lld()?.display());
        // The AVR crate has features of the same names, which add to these.
        let owner = if self.triple == AVR { "" } else { "froth-runtime/" };
        let mut cargo = Toolchain::find()?.cargo(subcommand);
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

    fn prebuilt(&self, extension: &str) -> PathBuf {
        root().join("targets/prebuilt").join(format!("{}.{extension}", self.full_name()))
    }

    fn sources_checksum(&self) -> Result<u32> {
        let mut hasher = crc32fast::Hasher::new();
        hasher.update([RUSTFLAGS, self.rustflags, self.options].concat().concat().as_bytes());
        for source in [COMMON_SOURCES, &[self.folder], self.sources].concat() {
            hash_tree(&root().join(source), &mut hasher)?;
        }
        Ok(hasher.finalize())
    }
}

/// The contents of a `.sum` file. It covers the image too, so that the two cannot drift apart.
fn record(sources: u32, image: &[u8]) -> String {
    format!("sources {sources:08x} image {:08x}\n", crc32fast::hash(image))
}

fn hash_tree(path: &Path, hasher: &mut crc32fast::Hasher) -> Result<()> {
    let name = path.file_name().unwrap_or_default().to_string_lossy();
    if name == "target" || name.starts_with('.') {
        return Ok(());
    }
    hasher.update(name.as_bytes());
    if path.is_dir() {
        let entries = fs::read_dir(path)?.map(|entry| Ok(entry?.path()));
        let mut children = entries.collect::<Result<Vec<_>>>()?;
        children.sort();
        return children.iter().try_for_each(|child| hash_tree(child, hasher));
    }
    let mut bytes = fs::read(path).with_context(|| format!("cannot read {}", path.display()))?;
    // A checkout on Windows may have other line endings.
    bytes.retain(|&byte| byte != b'\r');
    hasher.update(&bytes);
    Ok(())
}

/// Leaves an unchanged file alone, so that what embeds it is not rebuilt.
fn write_if_changed(path: &Path, bytes: &[u8]) -> Result<()> {
    if fs::read(path).ok().as_deref() != Some(bytes) {
        fs::write(path, bytes).with_context(|| format!("cannot write {}", path.display()))?;
    }
    Ok(())
}

#[test]
fn prebuilt_runtimes_match_their_sources() {
    for runtime in all() {
        assert!(
            runtime.is_current().unwrap(),
            "run `cargo xtask runtimes {}`",
            runtime.full_name()
        );
    }
}
