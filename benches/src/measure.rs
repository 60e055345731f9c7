//! Runs one benchmark: its C twin, and the Froth program in each way.

use crate::case::Case;
use crate::operation::{Operation, TURNS, Timed};
use crate::platform::{Emulator, Platform};
use anyhow::{Context, Result, bail, ensure};
use frothc::bench::{self, Expression, Footprint, Way};
use frothc::device::{Activity, Device};
use frothc::diagnostic::Style;
use frothc::native::Settings;
use frothc::output::Format;
use frothc::source::Source;
use frothc::{Build, Options};
use frothc_tests::repository;
use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::time::Duration;

/// In the device's time.
const PATIENCE: Duration = Duration::from_secs(60);
const C_FLAGS: [&str; 4] = ["-O2", "-fwrapv", "-ffunction-sections", "-fdata-sections"];

pub struct Measured<'a> {
    pub case: &'a Case,
    pub gcc: u64,
    pub gcc_bytes: usize,
    pub native: u64,
    pub footprint: Footprint,
    /// A quick run leaves these out.
    pub unfused: Option<u64>,
    pub interpreted: Option<u64>,
}

/// A Froth program, the argument of its `bench`, and what that gives.
struct Job<'a> {
    name: &'a str,
    source: Source,
    n: u64,
    result: u64,
}

pub struct Bench<'a> {
    pub platform: &'a Platform,
    pub emulator: Emulator,
}

impl Bench<'_> {
    /// Where the executables and their disassemblies are left.
    pub fn folder(&self) -> PathBuf {
        repository("target/benches").join(self.platform.target.name)
    }

    pub fn gcc_version(&self) -> Result<String> {
        let version = output(self.tool("gcc").arg("-dumpversion"))?;
        Ok(format!("{}gcc {}", self.platform.tool_prefix, version.trim()))
    }

    pub fn measure<'a>(&self, case: &'a Case) -> Result<Measured<'a>> {
        fs::create_dir_all(self.folder())?;
        let (gcc, gcc_bytes) = self.twin(case).context("the C twin")?;
        let source = Source::load(&case.froth(), self.platform.target.name)?;
        let job = Job { name: &case.name, source, n: case.n, result: case.result };
        let froth = |way: Way| self.froth(&job, way).context(way.name());
        let (native, footprint) = froth(Way::Native)?;
        let slowly = |way| {
            (self.emulator == Emulator::Reference && !["firmware", "styles"].contains(&case.set))
                .then(|| Ok::<_, anyhow::Error>(froth(way)?.0))
                .transpose()
        };
        let (unfused, interpreted) = (slowly(Way::Unfused)?, slowly(Way::Interpreted)?);
        Ok(Measured { case, gcc, gcc_bytes, native, footprint, unfused, interpreted })
    }

    pub fn operation<'a>(&self, operation: &'a Operation) -> Result<Timed<'a>> {
        fs::create_dir_all(self.folder())?;
        let name = &operation.slug();
        let file = self.file(name, "froth");
        fs::write(&file, &operation.source)?;
        let source = Source::load(&file, self.platform.target.name)?;
        let job = Job { name, source, n: TURNS, result: operation.result as u64 };
        Ok(Timed { operation, time: self.froth(&job, Way::Native)?.0 })
    }

    fn froth(&self, job: &Job, way: Way) -> Result<(u64, Footprint)> {
        let target = self.platform.target;
        let source = &job.source;
        let options = Options { native: way.settings(Settings::default()), ..Options::new(target) };
        let build = frothc::compile(source, &options).map_err(|errors| {
            anyhow::Error::msg(
                errors.iter().map(|error| error.render(source, Style::Plain)).collect::<String>(),
            )
        })?;
        if way == Way::Native {
            self.disassemble_froth(job.name, &build)?;
        }

        let expression: Expression =
            format!("{} bench", job.n).parse().map_err(anyhow::Error::msg)?;
        let device = (self.platform.boot_firmware)(&build.firmware, self.emulator)?;
        let timing = bench::time(device, target, &expression, PATIENCE)?;
        let expected = format!("[{}]", target.layout.width.signed(job.result as usize));
        ensure!(timing.answer == expected, "gave {} in place of {expected}", timing.answer);
        Ok((timing.cycles, bench::footprint(&build, &expression)))
    }

    fn disassemble_froth(&self, name: &str, build: &Build) -> Result<()> {
        let elf = self.file(name, "froth.elf");
        fs::write(&elf, Format::Elf.encode(&build.firmware)?)?;
        let code = &build.native.code;
        let mut objdump = self.tool("objdump");
        objdump.arg(format!("--start-address={}", code.start.0));
        objdump.arg(format!("--stop-address={}", code.end.0.max(code.start.0 + 1)));
        Ok(fs::write(
            self.file(name, "froth.s"),
            output(objdump.args(["-d", "--no-show-raw-insn"]).arg(elf))?,
        )?)
    }

    /// The time of the twin, and the size of its code without the C library's and libgcc's.
    fn twin(&self, case: &Case) -> Result<(u64, usize)> {
        let gcc = || {
            let mut gcc = self.tool("gcc");
            gcc.args(self.platform.machine_flags).args(C_FLAGS);
            gcc
        };
        let [all, alone, elf] =
            ["all.o", "gcc.o", "gcc.elf"].map(|suffix| self.file(&case.name, suffix));
        let entry = format!("bench_{}", case.name);
        output(gcc().arg("-c").arg(case.c()).arg("-o").arg(&all))?;
        let keep_entry = format!("-Wl,--gc-sections,--undefined={entry}");
        output(gcc().args(["-r", "-nostdlib", &keep_entry]).arg(&all).arg("-o").arg(&alone))?;
        let listing = output(self.tool("objdump").args(["-dr", "--no-show-raw-insn"]).arg(&alone))?;
        fs::write(self.file(&case.name, "gcc.s"), listing)?;

        let defines = [
            format!("-DBENCH={entry}"),
            format!("-DSETUP=setup_{}", case.name),
            format!("-DN={}", case.n),
            format!("-DCELL={}", if case.set == "firmware" { "int32_t" } else { "int" }),
        ];
        let mut link = gcc();
        link.args(defines).args(["harness/main.c", "-Wl,--gc-sections"]).arg(&all);
        output(link.args(self.platform.link_flags).arg("-o").arg(&elf))?;
        let (time, result) = run_twin((self.platform.boot_twin)(&elf, self.emulator)?)?;
        let width = self.platform.target.layout.width;
        ensure!(
            width.signed(result as usize) == width.signed(case.result as usize),
            "gave {result} in place of {}",
            case.result
        );
        Ok((time, self.code_bytes(&alone)?))
    }

    fn code_bytes(&self, object: &Path) -> Result<usize> {
        let symbols = output(self.tool("nm").args(["--print-size", "--radix=d"]).arg(object))?;
        let size = |line: &str| match line.split(' ').collect::<Vec<_>>()[..] {
            [_, size, "t" | "T", _] => size.parse::<usize>().ok(),
            _ => None,
        };
        Ok(symbols.lines().filter_map(size).sum())
    }

    fn file(&self, name: &str, suffix: &str) -> PathBuf {
        self.folder().join(format!("{name}.{suffix}"))
    }

    fn tool(&self, name: &str) -> Command {
        let mut command = Command::new(format!("{}{name}", self.platform.tool_prefix));
        command.current_dir(repository("benches"));
        command
    }
}

/// The time that `harness/main.c` marks, and the result that it prints.
fn run_twin(mut device: Box<dyn Device>) -> Result<(u64, u64)> {
    let mut printed = Vec::new();
    while device.receive(&mut printed)? == Activity::Running && !printed.contains(&b'\n') {
        ensure!(device.elapsed() < PATIENCE, "it did not finish");
    }
    let [first, second, start, end] = device.take_laps()[..] else {
        bail!("it did not mark four laps")
    };
    Ok((end - start - (second - first), String::from_utf8(printed)?.trim().parse()?))
}

/// What a command prints. It must succeed.
pub fn output(command: &mut Command) -> Result<String> {
    let program = command.get_program().display().to_string();
    let output = command
        .output()
        .with_context(|| format!("cannot start {program}; try `cargo xtask setup`"))?;
    ensure!(
        output.status.success(),
        "{program} failed: {}",
        String::from_utf8_lossy(&output.stderr)
    );
    Ok(String::from_utf8_lossy(&output.stdout).into_owned())
}
