//! The recorded figures: `benches/recorded/TARGET.tsv`, and the sections of the manual's page.

use crate::measure::Measured;
use crate::platform::Platform;
use crate::tsv::{self, Row};
use anyhow::{Context, Result};
use frothc_tests::repository;
use std::fs;
use std::path::PathBuf;

/// How much a figure may grow before the check fails.
pub const TOLERANCE_PERCENT: u64 = 3;
const PAGE: &str = "docs/performance.md";

fn path(platform: &Platform) -> PathBuf {
    repository("benches/recorded").join(platform.target.name).with_extension("tsv")
}

/// gcc's figures are left out: they depend on the version that is installed.
fn row(one: &Measured) -> Row {
    let cells = [
        ("native", Some(one.native)),
        ("unfused", one.unfused),
        ("interpreted", one.interpreted),
        ("code_bytes", Some(one.footprint.code_bytes as u64)),
        ("table_bytes", Some(one.footprint.table_bytes as u64)),
    ];
    let cells = cells.into_iter().filter_map(|(column, cell)| Some((column.to_owned(), cell?)));
    Row { name: one.case.name.clone(), cells: cells.collect() }
}

pub fn save(platform: &Platform, results: &[Measured]) -> Result<()> {
    fs::create_dir_all(repository("benches/recorded"))?;
    tsv::write(&path(platform), &results.iter().map(row).collect::<Vec<_>>())
}

/// A line for each figure that has grown past the tolerance.
pub fn regressions(platform: &Platform, results: &[Measured]) -> Result<Vec<String>> {
    let recorded = tsv::read(&path(platform))?;
    let mut lines = Vec::new();
    for Row { name, cells } in results.iter().map(row) {
        let old = recorded.iter().find(|row| row.name == name);
        let old = old.with_context(|| format!("{name} has no recorded figures"))?;
        for (column, now) in cells {
            let before = old.get(&column)?;
            if now * 100 > before * (100 + TOLERANCE_PERCENT) {
                lines.push(format!("{} {name} {column}: {before} -> {now}", platform.target.name));
            }
        }
    }
    Ok(lines)
}

/// Replaces what the page has between the two comments that name a section.
pub fn publish(section: &str, text: &str) -> Result<()> {
    let page = fs::read_to_string(repository(PAGE))?;
    let (start, end) = (format!("<!-- generated: {section} -->"), "<!-- end -->");
    let parts =
        page.split_once(&start).and_then(|(before, rest)| Some((before, rest.split_once(end)?.1)));
    let (before, after) = parts.with_context(|| format!("{PAGE} lacks {start} and {end}"))?;
    Ok(fs::write(repository(PAGE), format!("{before}{start}\n{}\n{end}{after}", text.trim_end()))?)
}
