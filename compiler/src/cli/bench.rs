//! `frothc bench`

use super::machine::with_target;
use super::options::{Opt, ProgramArgs, RouteArgs, RuntimeArgs, parse_seconds};
use super::report::{MessageFormat, Reporter};
use crate::Options;
use crate::bench::{self, Expression, Footprint, Profile, Stopwatch, Timing, Way};
use crate::device::{self, Device};
use crate::diagnostic::printable;
use crate::firmware::Firmware;
use crate::native::Settings;
use crate::source::Source;
use anyhow::{Context, ensure};
use frothc_targets::Board;
use serde_json::json;
use std::io;
use std::time::{Duration, Instant};

#[derive(clap::Args)]
#[command(mut_arg("port", |port| port.help("Flash and time the board at this port, and not the emulator")))]
#[command(mut_arg("drive", |drive| drive.requires("port")))]
pub struct Args {
    #[command(flatten)]
    program: ProgramArgs,
    /// What to time, as typed at the prompt: '300 bench'
    #[arg(long, value_name = "EXPRESSION", allow_hyphen_values = true)]
    run: Expression,
    /// Print the results as JSON
    #[arg(long)]
    json: bool,
    /// Show where the cycles of the native run went: by word, interpreter and runtime routine
    #[arg(long, conflicts_with = "port")]
    profile: bool,
    /// What native code is optimised for
    #[arg(long, value_name = "GOAL", default_value = "speed")]
    opt: Opt,
    /// Give up on a run after this much of the device's time
    #[arg(long, value_name = "SECONDS", default_value = "10", value_parser = parse_seconds)]
    timeout: Duration,
    #[command(flatten)]
    runtime: RuntimeArgs,
    #[command(flatten)]
    board: RouteArgs,
}

struct Measurement {
    way: Way,
    timing: Timing,
    footprint: Footprint,
    profile: Option<Profile>,
}

pub fn run(args: &Args, reporter: &Reporter) -> anyhow::Result<()> {
    let json_reporter = Reporter::new(MessageFormat::Json);
    let reporter = if args.json { &json_reporter } else { reporter };
    let (source, board) = args.program.load(reporter)?;
    let [interpreted, unfused, native] = Way::ALL;
    let measure = |way| args.measure(&source, &board, way, reporter);
    let all = [measure(interpreted)?, measure(unfused)?, measure(native)?];
    let agree = all.iter().all(|one| one.timing.answer == all[0].timing.answer);
    let json = with_target(args.json(&all, agree), &board);
    reporter.result(&args.table(&board, &all, agree), &json)?;
    ensure!(agree, "the three runs gave different results");
    Ok(())
}

impl Args {
    fn measure(
        &self,
        source: &Source,
        board: &Board,
        way: Way,
        reporter: &Reporter,
    ) -> anyhow::Result<Measurement> {
        let target = self.runtime.apply(board.chip())?;
        let native = way.settings(Settings { goal: self.opt.goal(), ..Settings::default() });
        let build = crate::compile_for(board, source, &Options { native, ..Options::new(target) });
        let build = reporter.accept(source, build)?;
        if way == Way::ALL[0] {
            reporter.diagnostics(source, &build.warnings);
        }
        let device = self.boot(board, &build.firmware)?;
        let timed = Stopwatch::start(device, target, self.timeout).and_then(|mut stopwatch| {
            if self.profile && way == Way::Native {
                let (timing, profile) = stopwatch.profile(&self.run, &build.firmware)?;
                Ok((timing, Some(profile)))
            } else {
                Ok((stopwatch.time(&self.run)?, None))
            }
        });
        let (timing, profile) = timed.with_context(|| format!("in the {} run", way.name()))?;
        Ok(Measurement { way, timing, footprint: bench::footprint(&build, &self.run), profile })
    }

    fn boot(&self, board: &Board, firmware: &Firmware) -> io::Result<Box<dyn Device>> {
        const RESTART_PATIENCE: Duration = Duration::from_secs(15);
        let Some(port) = &self.board.console.port else { return device::emulate(firmware) };
        device::flash_by(board.flashing(), firmware, &self.board.route())?;
        let start = Instant::now();
        loop {
            match port.open() {
                Err(_) if start.elapsed() < RESTART_PATIENCE => {
                    std::thread::sleep(Duration::from_millis(100))
                }
                opened => return Ok(Box::new(opened?)),
            }
        }
    }

    fn table(&self, board: &Board, all: &[Measurement; 3], agree: bool) -> Vec<String> {
        let [interpreted, _, native] = all;
        let place = match &self.board.console.port {
            Some(port) => format!("timed on {port}"),
            None => "in the emulator".to_owned(),
        };
        let mut lines = vec![
            format!("`{}` on {}, {place}", self.run.as_str(), board.name()),
            format!(
                "{:11} {:>12} {:>9} {:>11} {:>12}",
                "", "cycles", "speed-up", "code bytes", "side tables"
            ),
        ];
        lines.extend(all.iter().map(
            |Measurement { way, timing: Timing { cycles, .. }, footprint, .. }| {
                let speed_up = interpreted.timing.cycles.max(1) as f64 / (*cycles).max(1) as f64;
                let (code, tables) =
                    (footprint.code_bytes + footprint.quotation_bytes, footprint.table_bytes);
                format!("{:11} {cycles:>12} {speed_up:>8.1}x {code:>11} {tables:>12}", way.name())
            },
        ));
        let Footprint { perms_written, perms_fused, .. } = native.footprint;
        lines.push(format!("perms: {perms_written} as written, {perms_fused} after fusion"));
        for one in &all[..if agree { 1 } else { all.len() }] {
            let label = if agree { "all three" } else { one.way.name() };
            lines.extend(
                format!("result of {label}: {}", one.timing.answer).lines().map(str::to_owned),
            );
        }
        lines.extend(native.profile.iter().flat_map(profile_table));
        lines
    }

    fn json(&self, all: &[Measurement; 3], agree: bool) -> serde_json::Value {
        let Footprint { perms_written, perms_fused, .. } = all[2].footprint;
        let mut json = json!({
            "type": "benchmark",
            "port": self.board.console.port.as_ref().map(ToString::to_string),
            "expression": self.run.as_str(),
            "perms": { "written": perms_written, "fused": perms_fused },
            "same_result": agree,
        });
        for Measurement { way, timing, footprint, .. } in all {
            json[way.name()] = json!({
                "cycles": timing.cycles,
                "code_bytes": footprint.code_bytes + footprint.quotation_bytes,
                "table_bytes": footprint.table_bytes,
                "result": timing.answer,
            });
        }
        if let Some(profile) = &all[2].profile {
            let places = profile.ranked().into_iter();
            json["profile"] = places
                .map(|(place, cycles)| json!({ "kind": place.kind(), "name": place.name(), "cycles": cycles }))
                .collect();
        }
        json
    }
}

fn profile_table(profile: &Profile) -> Vec<String> {
    let ranked = profile.ranked();
    let total: u64 = ranked.iter().map(|(_, cycles)| cycles).sum();
    let rows = ranked.iter().map(|&(place, cycles)| {
        let share = 100.0 * cycles as f64 / total as f64;
        let name = printable(place.name().unwrap_or_default());
        format!("{cycles:>12} {share:>5.1}%  {:11} {name}", place.kind()).trim_end().to_owned()
    });
    let heading = format!("{:>12} {:>6}  spent in", "cycles", "share");
    [String::new(), heading].into_iter().chain(rows).collect()
}
