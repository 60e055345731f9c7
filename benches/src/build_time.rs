//! How the time and memory of a release build of frothc grow with the size of a program.

use crate::measure::output;
use crate::table::{markdown, show_ratio};
use anyhow::{Result, bail};
use frothc_tests::repository;
use std::fs;
use std::path::Path;
use std::process::Command;
use std::time::Instant;

const SIZES: [usize; 2] = [1_000, 10_000];
/// Each figure is the least of this many builds.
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

const HEADINGS: [&str; 4] = ["lines", "wall-clock ms", "processor ms", "peak MB"];

/// Builds `source` once, and returns a figure for each of the [`HEADINGS`].
fn build(frothc: &Path, source: &Path, lines: usize) -> Result<[f64; 4]> {
    let report = source.with_extension("usage");
    let mut time = Command::new("time");
    time.args(["-f", "%U %S %M", "-o"]).args([&report, frothc]).arg("build").arg(source);
    let start = Instant::now();
    output(time.arg("-o").arg(source.with_extension("uf2")))?;
    let wall = start.elapsed().as_secs_f64();
    let usage: Result<Vec<f64>, _> =
        fs::read_to_string(report)?.split_whitespace().map(str::parse).collect();
    let [user, system, kilobytes] = usage?[..] else { bail!("`time` is not GNU time") };
    Ok([lines as f64, wall * 1e3, (user + system) * 1e3, kilobytes / 1024.0])
}

pub fn processor() -> Option<String> {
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
        let mut least = [f64::INFINITY; HEADINGS.len()];
        for _ in 0..RUNS {
            let figures = build(frothc, &source, lines)?;
            least = std::array::from_fn(|index| least[index].min(figures[index]));
        }
        results.push(least);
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
    let columns: Vec<_> = HEADINGS.into_iter().enumerate().map(column).collect();
    let machine = processor().unwrap_or_else(|| std::env::consts::ARCH.to_owned());
    let load = fs::read_to_string("/proc/loadavg").unwrap_or_default();
    let load = load
        .split_once(' ')
        .map(|(load, _)| format!(" at a load average of {load}"))
        .unwrap_or_default();
    Ok(format!("From source to UF2, on {machine}{load}:\n\n{}", markdown(&columns)))
}
