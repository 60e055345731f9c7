//! The recorded figures: the tables in `benches/recorded`, and the sections of the manual's page.

use crate::tsv::{self, Row};
use anyhow::{Context, Result};
use frothc_tests::repository;
use std::fs;
use std::path::PathBuf;

/// How much a figure may grow before the check fails.
const TOLERANCE_PERCENT: u64 = 3;
const PAGE: &str = "docs/performance.md";

fn path(table: &str) -> PathBuf {
    repository("benches/recorded").join(table).with_extension("tsv")
}

fn recorded(table: &str) -> Result<Vec<Row>> {
    if path(table).exists() { tsv::read(&path(table)) } else { Ok(Vec::new()) }
}

/// Replaces these rows of a table, and keeps its others.
pub fn save(table: &str, rows: &[Row]) -> Result<()> {
    let mut all = recorded(table)?;
    for row in rows {
        match all.iter_mut().find(|old| old.name == row.name) {
            Some(old) => *old = row.clone(),
            None => all.push(row.clone()),
        }
    }
    tsv::write(&path(table), &all)
}

/// A line for each figure that has grown past the tolerance, or was never recorded.
pub fn regressions(table: &str, rows: &[Row]) -> Result<Vec<String>> {
    let (recorded, mut lines) = (recorded(table)?, Vec::new());
    for Row { name, cells } in rows {
        let old = recorded.iter().find(|row| row.name == *name);
        for (column, now) in cells {
            let change = match old.and_then(|old| old.cells.get(column)) {
                Some(before) if now * 100 <= before * (100 + TOLERANCE_PERCENT) => continue,
                Some(before) => {
                    format!("grew by more than {TOLERANCE_PERCENT}%, from {before} to {now}")
                }
                None => "has no recorded figure".to_owned(),
            };
            lines.push(format!("{table} {name} {column} {change}"));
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
