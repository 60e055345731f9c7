//! Runs one benchmark: its C twin, and the Froth program in each way.

use crate::case::{Case, Set, Shape};
use crate::delay;
use crate::operation::{Operation, TURNS, Timed};
use crate::platform::{Emulator, Platform};
use crate::tsv::Row;
use anyhow::{Context, Result, bail, ensure};
use frothc::bench::{self, Expression, Footprint, Stopwatch, Way};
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
/// The rates of the timers that a program is also timed beside, in Hz.
pub const TIMERS: [u64; 2] = [1, 1000];
/// Beside a timer, a time is the mean of this many runs in a row, since one may miss every tick.
const RUNS_BESIDE_TIMER: u64 = 8;

pub struct Measured<'a> {
    pub case: &'a Case,
    pub gcc: u64,
    pub gcc_bytes: usize,
    pub native: u64,
    pub footprint: Footprint,
    /// A quick run leaves these out.
    pub unfused: Option<u64>,
    pub interpreted: Option<u64>,
    pub beside_timers: [Option<u64>; TIMERS.len()],
    /// The longest that a handler had to wait.
    pub delay: Option<Duration>,
}

impl Measured<'_> {
    /// A line if it kept a handler waiting too long.
    pub fn lateness(&self, platform: &Platform) -> Option<String> {
        let (name, target) = (&self.case.name, platform.target.name);
        let late = self.delay.filter(|&delay| delay > delay::BOUND);
        late.map(|delay| format!("{name} on {target}: a handler waited for {delay:?}"))
    }

    /// What is recorded. gcc's figures are not: they depend on the version that is installed.
    pub fn row(&self) -> Row {
        let cells = [
            ("native", Some(self.native)),
            ("unfused", self.unfused),
            ("interpreted", self.interpreted),
            ("code_bytes", Some(self.footprint.code_bytes as u64)),
            ("table_bytes", Some(self.footprint.table_bytes as u64)),
        ];
        let timers = TIMERS.map(|hz| format!("timer_{hz}_hz"));
        let timers = timers.iter().map(String::as_str).zip(self.beside_timers);
        Row::new(&self.case.name, cells.into_iter().chain(timers))
    }
}

/// A Froth program, the argument of its `bench`, and what that gives.
struct Job<'a> {
    name: &'a str,
    source: Source,
    n: u64,
    result: u64,
}

impl Job<'_> {
    fn call(&self) -> String {
        format!("{} bench", self.n)
    }
}

fn expression(code: &str) -> Result<Expression> {
    code.parse().map_err(anyhow::Error::msg)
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

    /// Compiles the C twins of a set, which `measure` needs.
    pub fn prepare(&self, set: &Set) -> Result<()> {
        fs::create_dir_all(self.folder())?;
        output(self.gcc().arg("-c").arg(set.c()).arg("-o").arg(self.file(set.name, "o"))).map(drop)
    }

    pub fn measure<'a>(&self, case: &'a Case) -> Result<Measured<'a>> {
        let (gcc, gcc_bytes) = self.twin(case).context("the C twin")?;
        let source = Source::load(&case.froth(), self.platform.target.name)?;
        let job = Job { name: &case.name, source, n: case.n, result: case.result };
        let build = self.build(&job, Way::Native)?;
        let native = self.time(&job, &build)?;
        let footprint = bench::footprint(&build, &expression(&job.call())?);

        let has = |shape| self.emulator == Emulator::Reference && case.set.shape == shape;
        let slowly = |way: Way| {
            let time = || self.time(&job, &self.build(&job, way)?).context(way.name());
            has(Shape::Loops).then(time).transpose()
        };
        let (unfused, interpreted) = (slowly(Way::Unfused)?, slowly(Way::Interpreted)?);
        let mut beside_timers = [None; TIMERS.len()];
        if has(Shape::Firmware) && self.platform.is_reference {
            for (time, hz) in beside_timers.iter_mut().zip(TIMERS) {
                let timed = self.time_beside_timer(&job, &build, hz);
                *time = Some(timed.with_context(|| format!("with a {hz} Hz timer"))?);
            }
        }
        let probe = self.platform.handler_delay.filter(|_| self.emulator == Emulator::Reference);
        let cycles = probe.map(|probe| probe(&build, &job.call())).transpose();
        let delay = (cycles.context("the delay of a handler")?)
            .map(|cycles| Duration::from_secs(cycles) / self.platform.target.clock_hz);
        Ok(Measured {
            case,
            gcc,
            gcc_bytes,
            native,
            footprint,
            unfused,
            interpreted,
            beside_timers,
            delay,
        })
    }

    pub fn operation<'a>(&self, operation: &'a Operation) -> Result<Timed<'a>> {
        fs::create_dir_all(self.folder())?;
        let name = &operation.slug();
        let source = Source::new(name, &operation.source).with_libraries(self.platform.target.name);
        let job = Job { name, source, n: TURNS, result: operation.result as u64 };
        Ok(Timed { operation, time: self.time(&job, &self.build(&job, Way::Native)?)? })
    }

    fn build(&self, job: &Job, way: Way) -> Result<Build> {
        let native = way.settings(Settings::default());
        let options = Options { native, ..Options::new(self.platform.target) };
        let build = frothc::compile(&job.source, &options).map_err(|errors| {
            let rendered = errors.iter().map(|error| error.render(&job.source, Style::Plain));
            anyhow::Error::msg(rendered.collect::<String>())
        })?;
        if way == Way::Native {
            self.disassemble_froth(job.name, &build)?;
        }
        Ok(build)
    }

    fn boot(&self, build: &Build) -> Result<Stopwatch> {
        let device = (self.platform.boot_firmware)(&build.firmware, self.emulator)?;
        Ok(Stopwatch::start(device, self.platform.target, PATIENCE)?)
    }

    fn time(&self, job: &Job, build: &Build) -> Result<u64> {
        self.checked_time(job, &mut self.boot(build)?, &job.call())
    }

    fn checked_time(&self, job: &Job, stopwatch: &mut Stopwatch, code: &str) -> Result<u64> {
        let timing = stopwatch.time(&expression(code)?)?;
        let expected =
            format!("[{}]", self.platform.target.layout.width.signed(job.result as usize));
        ensure!(timing.answer == expected, "gave {} in place of {expected}", timing.answer);
        Ok(timing.cycles)
    }

    /// The handler is typed at the prompt, so the compiler cannot see it coming.
    fn time_beside_timer(&self, job: &Job, build: &Build, hz: u64) -> Result<u64> {
        let mut stopwatch = self.boot(build)?;
        let handler = "[ timer.beats 1 + 'timer.beats set ]";
        stopwatch.ask(&format!("'timer.beats 0 def {} {handler} every", 1000 / hz))?;
        let runs = format!("{0} {1} [ {0} drop ] times", job.call(), RUNS_BESIDE_TIMER - 1);
        let cycles = self.checked_time(job, &mut stopwatch, &runs)?;
        let served = stopwatch.ask("drop timer.beats")?;
        let lost = stopwatch.ask("drop events.lost")?;
        ensure!(hz == 1 || served != "[0]", "the handler never ran");
        ensure!(lost == "[0]", "the handler missed its time: `events.lost` gave {lost}");
        Ok(cycles / RUNS_BESIDE_TIMER)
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
        let all = self.file(case.set.name, "o");
        let [alone, elf] = ["gcc.o", "gcc.elf"].map(|suffix| self.file(&case.name, suffix));
        let entry = format!("bench_{}", case.name);
        let keep_entry = format!("-Wl,--gc-sections,--undefined={entry}");
        output(self.gcc().args(["-r", "-nostdlib", &keep_entry]).arg(&all).arg("-o").arg(&alone))?;
        let listing = output(self.tool("objdump").args(["-dr", "--no-show-raw-insn"]).arg(&alone))?;
        fs::write(self.file(&case.name, "gcc.s"), listing)?;

        let defines = [
            format!("-DBENCH={entry}"),
            format!("-DSETUP=setup_{}", case.name),
            format!("-DN={}", case.n),
            format!("-DCELL={}", case.set.cell),
        ];
        let mut link = self.gcc();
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

    fn gcc(&self) -> Command {
        let mut gcc = self.tool("gcc");
        gcc.args(self.platform.machine_flags).args(C_FLAGS);
        gcc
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
