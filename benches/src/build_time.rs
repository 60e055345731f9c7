//! How the time and memory of a release build of frothc grow with the size of a program.

use crate::measure::output;
use crate::table::{markdown, show_ratio};
use anyhow::{Context, Result};
use frothc_tests::repository;
use std::fs;
use std::path::Path;
use std::process::Command;
use std::time::{Duration, Instant};

const SIZES: [usize; 2] = [1_000, 10_000];
/// The fastest of this many builds counts.
const RUNS: usize = 5;

/// `#` stands for the number of the block, and `^` for that of an earlier one.
const BLOCK: &str = "\
'level# # def
: scale# ( x y -- z )
  x y * 3 rshift  y + ;
: limit# ( n -- n' )
  dup # > [ 1 rshift ] [ 1 + ] if ;
: step# ( n -- n' )
  [ dup 9 > ]
  [ limit# 7 - ] while
  level# scale#
  dup 'level# set  step^ ;
";

fn program(lines: usize) -> String {
    let block = |n: usize| BLOCK.replace('#', &n.to_string()).replace('^', &(n / 2).to_string());
    ": step0 ;\n".to_owned() + &(1..=lines / BLOCK.lines().count()).map(block).collect::<String>()
}

/// The time of one build, and its peak memory in kilobytes.
fn build(frothc: &Path, source: &Path) -> Result<(Duration, u64)> {
    let report = source.with_extension("memory");
    let mut time = Command::new("time");
    time.args(["-f", "%M", "-o"]).args([&report, frothc]).arg("build").arg(source);
    let start = Instant::now();
    output(time.arg("-o").arg(source.with_extension("uf2")))?;
    Ok((start.elapsed(), fs::read_to_string(report)?.trim().parse()?))
}

fn processor() -> Option<String> {
    let info = fs::read_to_string("/proc/cpuinfo").ok()?;
    let line = info.lines().find(|line| line.starts_with("model name"))?;
    Some(line.split_once(": ")?.1.to_owned())
}

/// `frothc` is a release build.
pub fn table(frothc: &Path) -> Result<String> {
    let folder = repository("target/benches");
    fs::create_dir_all(&folder)?;
    let mut results = Vec::new();
    for lines in SIZES {
        let source = folder.join(format!("lines-{lines}.froth"));
        fs::write(&source, program(lines))?;
        let runs = (0..RUNS).map(|_| build(frothc, &source)).collect::<Result<Vec<_>>>()?;
        let (time, kilobytes) = runs.into_iter().min().context("no runs")?;
        results.push([lines as f64, time.as_secs_f64() * 1e3, kilobytes as f64 / 1024.0]);
    }
    let column = |(index, heading): (usize, &str)| {
        let (small, large) = (results[0][index], results[1][index]);
        vec![
            heading.to_owned(),
            format!("{small:.0}"),
            format!("{large:.0}"),
            show_ratio(large / small),
        ]
    };
    let columns: Vec<_> =
        ["lines", "milliseconds", "peak MB"].into_iter().enumerate().map(column).collect();
    let machine = processor().unwrap_or_else(|| std::env::consts::ARCH.to_owned());
    Ok(format!("From source to UF2, on {machine}:\n\n{}", markdown(&columns)))
}
