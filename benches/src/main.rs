//! The benchmark suite. `cargo xtask bench` runs it; docs/performance.md gives the method.

mod build_time;
mod case;
mod chart;
mod delay;
mod measure;
mod operation;
mod patching;
mod platform;
mod record;
mod runtimes;
#[cfg(test)]
mod steps;
mod table;
mod tsv;

use anyhow::{Context, Result, ensure};
use case::{Case, KERNELS, SETS, Set};
use clap::Parser;
use frothc_tests::{on_all_cores, repository};
use measure::{Bench, output};
use operation::Operation;
use platform::{Emulator, Platform};
use std::path::PathBuf;
use std::process::Command;
use tsv::Row;

/// Measures frothc's code against gcc's. A run with no names, --target, --quick or --check also
/// times the compiler.
#[derive(Parser)]
#[command(bin_name = "cargo xtask bench")]
struct Args {
    /// Run only these benchmarks or sets: firmware, styles, operations, kernels, programs,
    /// runtimes, patches, patch-delay, build-time
    names: Vec<String>,
    /// Run only on this target
    #[arg(short, long)]
    target: Option<String>,
    /// Time only native code, on the fastest emulator [default target: the first]
    #[arg(short, long)]
    quick: bool,
    /// Write the figures of these sets to benches/recorded and docs/performance.md
    #[arg(long, conflicts_with = "quick")]
    record: bool,
    /// Fail if a figure is more than 3% above the recorded one
    #[arg(long, conflicts_with_all = ["quick", "record"])]
    check: bool,
    /// Time this frothc, and make no release build
    #[arg(long, value_name = "PATH")]
    frothc: Option<PathBuf>,
}

const RUNTIMES: &str = "runtimes";
const PATCHES: &str = "patches";
const PATCH_DELAY: &str = "patch-delay";
const BUILD_TIME: &str = "build-time";

fn main() -> Result<()> {
    let args = Args::parse();
    let sets = SETS.iter().map(|&set| Ok((set, set.cases()?))).collect::<Result<Vec<_>>>()?;
    let operations = Operation::all()?;
    args.check_names(sets.iter().flat_map(|(_, cases)| cases), &operations)?;

    let mut suite = Suite { args: &args, failures: Vec::new() };
    let emulator = if args.quick { Emulator::Quick } else { Emulator::Reference };
    for platform in args.platforms()? {
        let bench = Bench { platform, emulator };
        for (set, cases) in &sets {
            suite.run_set(&bench, set, cases)?;
        }
        suite.run_operations(&bench, &operations)?;
    }
    suite.run_rest()?;
    ensure!(suite.failures.is_empty(), "the suite failed:\n{}", suite.failures.join("\n"));
    Ok(())
}

impl Args {
    fn check_names<'a>(
        &self,
        cases: impl Iterator<Item = &'a Case>,
        operations: &[Operation],
    ) -> Result<()> {
        let members = cases.map(|case| case.name.clone());
        let members: Vec<_> = members.chain(operations.iter().map(Operation::slug)).collect();
        let others = [operation::SET, RUNTIMES, PATCHES, PATCH_DELAY, BUILD_TIME];
        let sets: Vec<_> = SETS.iter().map(|set| set.name).chain(others).collect();
        for name in self.names.iter().filter(|name| !sets.contains(&name.as_str())) {
            ensure!(members.contains(name), "there is no benchmark `{name}`");
            ensure!(!self.record, "--record needs whole sets, and `{name}` is one benchmark");
        }
        Ok(())
    }

    fn names(&self, name: &str) -> bool {
        self.names.iter().any(|given| given == name)
    }

    fn wants(&self, set: &str, member: &str) -> bool {
        self.names.is_empty() || self.names(set) || self.names(member)
    }

    fn platforms(&self) -> Result<&'static [Platform]> {
        let Some(name) = &self.target else {
            return Ok(if self.quick { &platform::ALL[..1] } else { platform::ALL });
        };
        let found = platform::ALL.iter().find(|platform| platform.target.name == name);
        found.map(std::slice::from_ref).with_context(|| format!("the suite has no target `{name}`"))
    }
}

/// A run. What fails is set aside until the end, so that it hides nothing else.
struct Suite<'a> {
    args: &'a Args,
    failures: Vec<String>,
}

impl Suite<'_> {
    fn run_set(&mut self, bench: &Bench, set: &Set, cases: &[Case]) -> Result<()> {
        let (platform, target) = (bench.platform, bench.platform.target.name);
        let wanted = cases.iter().filter(|case| self.args.wants(set.name, &case.name));
        let cases: Vec<_> =
            wanted.filter(|case| !platform.skipped.contains(&&*case.name)).collect();
        if cases.is_empty() {
            return Ok(());
        }
        bench.prepare(set)?;
        let results = self.attempt(target, &cases, |case| &case.name, |case| bench.measure(case));
        if results.is_empty() {
            return Ok(());
        }

        self.failures.extend(results.iter().filter_map(|one| one.lateness(platform)));
        let is_whole = results.len() == cases.len();
        let tables = table::tables(platform, set.name, &results);
        let mut text = format!("{tables}The C compiler is {}.\n", bench.gcc_version()?);
        if self.args.record && is_whole && set.name == KERNELS.name {
            let chart = format!("performance-{target}.svg");
            std::fs::write(repository("docs").join(&chart), chart::svg(platform, &results))?;
            text = format!("![Time against gcc on {target}]({chart})\n\n{text}");
        }
        let rows: Vec<_> = results.iter().map(|one| one.row()).collect();
        self.report(&format!("{target} {}", set.name), &text, is_whole)?;
        println!("Both disassemblies are in {}.\n", bench.folder().display());
        self.track(target, &rows)
    }

    fn run_operations(&mut self, bench: &Bench, all: &[Operation]) -> Result<()> {
        let (platform, target) = (bench.platform, bench.platform.target.name);
        let wanted: Vec<_> =
            all.iter().filter(|it| self.args.wants(operation::SET, &it.slug())).collect();
        let results = self.attempt(target, &wanted, |it| &it.name, |it| bench.operation(it));
        if results.is_empty() {
            return Ok(());
        }
        if !self.args.quick {
            self.failures.extend(results.iter().filter_map(|one| one.excess(platform)));
        }
        let (text, is_whole) =
            (operation::table(platform, &results), results.len() == wanted.len());
        self.report(&format!("{target} {}", operation::SET), &text, is_whole)?;
        self.track(target, &results.iter().map(|one| one.row()).collect::<Vec<_>>())
    }

    /// The sections that belong to no one target.
    fn run_rest(&mut self) -> Result<()> {
        let args = self.args;
        let is_broad = args.names.is_empty() && args.target.is_none() && !args.quick;
        let frothc = || args.frothc.clone().map_or_else(release_build, Ok);
        if args.names(RUNTIMES) || is_broad {
            let rows = runtimes::sizes()?;
            self.report(RUNTIMES, &runtimes::table(&rows), true)?;
            self.track(RUNTIMES, &rows)?;
        }
        if args.names(PATCHES) || is_broad {
            let (table, slow) = patching::speed()?;
            self.report(PATCHES, &table, true)?;
            self.failures.extend(slow);
        }
        if args.names(BUILD_TIME) || is_broad && !args.check {
            self.report(BUILD_TIME, &build_time::table(&frothc()?)?, true)?;
        }
        if args.names(PATCH_DELAY) || is_broad && !args.check {
            let (sentence, late) = patching::delay(&frothc()?)?;
            self.report(PATCH_DELAY, &sentence, true)?;
            self.failures.extend(late);
        }
        Ok(())
    }

    /// Emulators count their own time, so they can share the processor.
    fn attempt<'a, T: Sync, R: Send>(
        &mut self,
        target: &str,
        items: &[&'a T],
        name: impl Fn(&T) -> &str,
        measure: impl Fn(&'a T) -> Result<R> + Sync,
    ) -> Vec<R> {
        let mut results = Vec::new();
        for (item, result) in items.iter().zip(on_all_cores(items, |item| measure(item))) {
            match result {
                Ok(result) => results.push(result),
                Err(error) => self.failures.push(format!("{} on {target}: {error:#}", name(item))),
            }
        }
        results
    }

    /// Prints a section. One that lacks a row is not fit for the page.
    fn report(&self, section: &str, text: &str, is_whole: bool) -> Result<()> {
        println!("## {section}\n\n{text}");
        if self.args.record && is_whole { record::publish(section, text) } else { Ok(()) }
    }

    fn track(&mut self, table: &str, rows: &[Row]) -> Result<()> {
        if self.args.check {
            self.failures.extend(record::regressions(table, rows)?);
        }
        if self.args.record { record::save(table, rows) } else { Ok(()) }
    }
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
