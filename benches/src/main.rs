//! The benchmark suite. `cargo xtask bench` runs it; docs/performance.md gives the method.

mod build_time;
mod case;
mod chart;
mod measure;
mod operation;
mod patching;
mod platform;
mod record;
mod table;
mod tsv;

use anyhow::{Context, Result, ensure};
use case::Case;
use clap::Parser;
use frothc_tests::repository;
use measure::{Bench, output};
use operation::Operation;
use platform::{Emulator, Platform};
use std::path::PathBuf;
use std::process::Command;

/// Measures frothc's code against gcc's. A run with no names, --target, --quick or --check also
/// times the compiler.
#[derive(Parser)]
#[command(bin_name = "cargo xtask bench")]
struct Args {
    /// Run only these benchmarks or sets: firmware, operations, kernels, programs, build-time, patches, patch-delay
    names: Vec<String>,
    /// Run only on this target
    #[arg(short, long)]
    target: Option<String>,
    /// Time only native code, on the fastest emulator [default target: the first]
    #[arg(short, long)]
    quick: bool,
    /// Write the figures to benches/recorded and docs/performance.md
    #[arg(long, conflicts_with = "quick")]
    record: bool,
    /// Fail if a figure is more than 3% above the recorded one
    #[arg(long, conflicts_with_all = ["quick", "record"])]
    check: bool,
    /// Time this frothc, and make no release build
    #[arg(long, value_name = "PATH")]
    frothc: Option<PathBuf>,
}

const BUILD_TIME: &str = "build-time";
const PATCHES: &str = "patches";
const PATCH_DELAY: &str = "patch-delay";

fn main() -> Result<()> {
    let args = Args::parse();
    let all = Case::all()?;
    let is_named = |case: &Case, name: &str| name == case.name || name == case.set;
    let all_operations = Operation::all()?;
    let names_operation =
        |operation: &Operation, name: &str| name == operation::SET || name == operation.slug();
    for name in args
        .names
        .iter()
        .filter(|name| ![BUILD_TIME, PATCHES, PATCH_DELAY].contains(&name.as_str()))
    {
        ensure!(
            all.iter().any(|case| is_named(case, name))
                || all_operations.iter().any(|it| names_operation(it, name)),
            "there is no benchmark `{name}`"
        );
        ensure!(!args.record, "--record needs all the benchmarks of a target");
    }
    let wanted =
        |case: &&Case| args.names.is_empty() || args.names.iter().any(|name| is_named(case, name));
    let cases: Vec<_> = all.iter().filter(wanted).collect();

    let operations: Vec<_> = all_operations
        .iter()
        .filter(|it| {
            args.names.is_empty() || args.names.iter().any(|name| names_operation(it, name))
        })
        .collect();

    let mut failures = Vec::new();
    let mut regressions = Vec::new();
    for platform in args.platforms()?.iter().filter(|_| !cases.is_empty() || !operations.is_empty())
    {
        regressions.extend(run(platform, &cases, &operations, &args, &mut failures)?);
    }
    let is_whole = args.names.is_empty() && args.target.is_none() && !args.quick && !args.check;
    let is_due = |section: &str| is_whole || args.names.iter().any(|name| name == section);
    let show = |section: &str, text: &str| {
        println!("## {section}\n\n{text}");
        if args.record { record::publish(section, text) } else { Ok(()) }
    };
    let frothc = || args.frothc.clone().map_or_else(release_build, Ok);
    let mut misses = Vec::new();
    if is_due(PATCHES) || args.check && args.names.is_empty() {
        let (table, slow) = patching::speed(&all)?;
        show(PATCHES, &table)?;
        misses.extend(slow);
    }
    if is_due(BUILD_TIME) {
        show(BUILD_TIME, &build_time::table(&frothc()?)?)?;
    }
    if is_due(PATCH_DELAY) {
        let (sentence, late) = patching::delay(&frothc()?)?;
        show(PATCH_DELAY, &sentence)?;
        misses.extend(late);
    }
    ensure!(failures.is_empty(), "these failed:\n{}", failures.join("\n"));
    ensure!(misses.is_empty(), "patches are too slow:\n{}", misses.join("\n"));
    ensure!(
        regressions.is_empty(),
        "these grew by more than {}%. If that is meant, run `cargo xtask bench --record`.\n{}",
        record::TOLERANCE_PERCENT,
        regressions.join("\n")
    );
    Ok(())
}

impl Args {
    fn platforms(&self) -> Result<&'static [Platform]> {
        let Some(name) = &self.target else {
            return Ok(if self.quick { &platform::ALL[..1] } else { platform::ALL });
        };
        let found = platform::ALL.iter().find(|platform| platform.target.name == name);
        found.map(std::slice::from_ref).with_context(|| format!("the suite has no target `{name}`"))
    }
}

/// Returns the regressions, if they are to be checked.
fn run(
    platform: &Platform,
    cases: &[&Case],
    operations: &[&Operation],
    args: &Args,
    failures: &mut Vec<String>,
) -> Result<Vec<String>> {
    let bench = Bench {
        platform,
        emulator: if args.quick { Emulator::Quick } else { Emulator::Reference },
    };
    let name = platform.target.name;
    let cases = cases.iter().filter(|case| !platform.skipped.contains(&case.name.as_str()));
    let results =
        cases.map(|case| bench.measure(case).with_context(|| format!("{} on {name}", case.name)));
    let results = successes(results, failures);
    let timed = operations
        .iter()
        .map(|it| bench.operation(it).with_context(|| format!("{} on {name}", it.name)));
    let timed = successes(timed, failures);
    if !args.quick {
        failures.extend(timed.iter().filter_map(|one| one.excess(platform)));
    }
    let turns =
        if timed.is_empty() { String::new() } else { operation::table(platform, &timed) + "\n" };

    let tables = format!(
        "{}{turns}The C compiler is {}.",
        table::tables(platform, &results),
        bench.gcc_version()?
    );
    println!("## {name}\n\n{tables} Both disassemblies are in {}.\n", bench.folder().display());
    if args.record && failures.is_empty() {
        let chart = format!("performance-{name}.svg");
        record::publish(name, &format!("![Time against gcc on {name}]({chart})\n\n{tables}"))?;
        std::fs::write(repository("docs").join(chart), chart::svg(platform, &results))?;
        record::save(platform, &results)?;
    }
    if args.check { record::regressions(platform, &results) } else { Ok(Vec::new()) }
}

/// Sets the errors aside, so that one failure hides nothing else.
fn successes<T>(results: impl Iterator<Item = Result<T>>, failures: &mut Vec<String>) -> Vec<T> {
    results.filter_map(|it| it.map_err(|error| failures.push(format!("{error:#}"))).ok()).collect()
}

fn release_build() -> Result<PathBuf> {
    eprintln!("Making a release build of frothc");
    let folder = repository("target");
    let mut cargo = Command::new(env!("CARGO"));
    output(
        cargo
            .current_dir(repository("compiler"))
            .args(["build", "--release", "--target-dir"])
            .arg(&folder),
    )?;
    Ok(folder.join("release/frothc"))
}
