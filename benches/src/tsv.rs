//! Tables of numbers, with a name for each row and each column.

use anyhow::{Context, Result};
use std::collections::BTreeMap;
use std::fs;
use std::path::Path;

#[derive(Clone)]
pub struct Row {
    pub name: String,
    pub cells: BTreeMap<String, u64>,
}

impl Row {
    pub fn get(&self, column: &str) -> Result<u64> {
        self.cells.get(column).copied().with_context(|| format!("{} has no {column}", self.name))
    }
}

pub fn read(path: &Path) -> Result<Vec<Row>> {
    let text =
        fs::read_to_string(path).with_context(|| format!("cannot read {}", path.display()))?;
    let mut lines = text.lines().filter_map(|line| line.split_once('\t'));
    let (_, columns) = lines.next().unwrap_or_default();
    let row = |(name, cells): (&str, &str)| {
        let cells = columns.split('\t').zip(cells.split('\t'));
        let cells = cells.map(|(column, cell)| Ok((column.to_owned(), cell.parse()?)));
        Ok(Row { name: name.to_owned(), cells: cells.collect::<Result<_>>()? })
    };
    lines.map(row).collect::<Result<_>>().with_context(|| format!("in {}", path.display()))
}

/// The rows must have the same columns.
pub fn write(path: &Path, rows: &[Row]) -> Result<()> {
    let line = |name: &str, cells: Vec<String>| format!("{name}\t{}\n", cells.join("\t"));
    let heading = rows.first().map(|row| line("benchmark", row.cells.keys().cloned().collect()));
    let lines =
        rows.iter().map(|row| line(&row.name, row.cells.values().map(u64::to_string).collect()));
    Ok(fs::write(path, heading.into_iter().chain(lines).collect::<String>())?)
}
