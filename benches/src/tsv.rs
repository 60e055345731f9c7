//! Tables of numbers, with a name for each row and each column. A cell may be blank.

use anyhow::{Context, Result};
use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::Path;

#[derive(Clone)]
pub struct Row {
    pub name: String,
    pub cells: BTreeMap<String, u64>,
}

impl Row {
    pub fn new<'a>(name: &str, cells: impl IntoIterator<Item = (&'a str, Option<u64>)>) -> Self {
        let cells = cells.into_iter().filter_map(|(column, cell)| Some((column.to_owned(), cell?)));
        Self { name: name.to_owned(), cells: cells.collect() }
    }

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
        let cells = columns.split('\t').zip(cells.split('\t')).filter(|(_, cell)| !cell.is_empty());
        let cells = cells.map(|(column, cell)| Ok((column.to_owned(), cell.parse()?)));
        Ok(Row { name: name.to_owned(), cells: cells.collect::<Result<_>>()? })
    };
    lines.map(row).collect::<Result<_>>().with_context(|| format!("in {}", path.display()))
}

pub fn write(path: &Path, rows: &[Row]) -> Result<()> {
    let columns: BTreeSet<_> = rows.iter().flat_map(|row| row.cells.keys()).collect();
    let line = |name: &str, cell: &dyn Fn(&String) -> String| {
        let cells: Vec<_> = columns.iter().map(|column| cell(column)).collect();
        format!("{name}\t{}\n", cells.join("\t"))
    };
    let lines = rows.iter().map(|row| {
        line(&row.name, &|column| row.cells.get(column).map(u64::to_string).unwrap_or_default())
    });
    Ok(fs::write(path, line("benchmark", &String::clone) + &lines.collect::<String>())?)
}
