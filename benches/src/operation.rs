//! Single operations, each in a loop of its own, and the most cycles that a turn may take.

use crate::platform::Platform;
use crate::table::markdown;
use crate::tsv::Row;
use anyhow::{Context, Result, bail};
use frothc_tests::repository;
use std::fs;

pub const SET: &str = "operations";
/// The argument of `bench`.
pub const TURNS: u64 = 1000;
const FILE: &str = "benches/operations/operations.tsv";

pub struct Operation {
    pub name: String,
    /// In cycles a turn, on the reference platform.
    ceiling: u64,
    pub result: i64,
    pub source: String,
}

impl Operation {
    pub fn all() -> Result<Vec<Self>> {
        let parse = |line: &str| {
            let [name, ceiling, result, source] = line.split('\t').collect::<Vec<_>>()[..] else {
                bail!("this line lacks its four columns: {line}")
            };
            let (name, source) = (name.to_owned(), source.to_owned());
            Ok(Self { name, ceiling: ceiling.parse()?, result: result.parse()?, source })
        };
        let text = fs::read_to_string(repository(FILE))?;
        text.lines().skip(1).map(parse).collect::<Result<_>>().context(FILE)
    }

    /// The name as it is typed on the command line, and used for files.
    pub fn slug(&self) -> String {
        let words = self.name.split(|c: char| !c.is_alphanumeric());
        words.filter(|word| !word.is_empty()).collect::<Vec<_>>().join("-")
    }
}

pub struct Timed<'a> {
    pub operation: &'a Operation,
    /// Of all the turns.
    pub time: u64,
}

impl Timed<'_> {
    pub fn row(&self) -> Row {
        Row::new(&self.operation.slug(), [("native", Some(self.time))])
    }

    fn per_turn(&self) -> String {
        format!("{:.1}", self.time as f64 / TURNS as f64)
    }

    fn is_over(&self, platform: &Platform) -> bool {
        platform.is_reference && self.time > self.operation.ceiling * TURNS
    }

    /// A line if it is over its ceiling.
    pub fn excess(&self, platform: &Platform) -> Option<String> {
        let Operation { name, ceiling, .. } = self.operation;
        let line = format!("{name}: {} cycles a turn, over its {ceiling}", self.per_turn());
        self.is_over(platform).then_some(line)
    }
}

pub fn table(platform: &Platform, results: &[Timed]) -> String {
    let column = |heading: &str, cell: &dyn Fn(&Timed) -> String| {
        [heading.to_owned()].into_iter().chain(results.iter().map(cell)).collect::<Vec<_>>()
    };
    let mut columns = vec![
        column(SET, &|one| one.operation.name.clone()),
        column(&format!("{} a turn", platform.unit), &|one| one.per_turn()),
    ];
    if platform.is_reference {
        columns.push(column("ceiling", &|one| {
            let warning = if one.is_over(platform) { "OVER " } else { "" };
            format!("{warning}{}", one.operation.ceiling)
        }));
    }
    markdown(&columns)
}
