//! The benchmarks, as listed in the table of each set.

use crate::tsv::{self, Row};
use anyhow::Result;
use frothc_tests::repository;
use std::path::PathBuf;

/// A folder in `benches/` that holds `SET.tsv`, `SET.c` and the Froth files.
pub struct Set {
    pub name: &'static str,
    pub shape: Shape,
    /// The C type that its twins take and give.
    pub cell: &'static str,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Shape {
    /// Whole programs, which are also timed beside a timer.
    Firmware,
    /// Small loops, which are also timed unfused and interpreted.
    Loops,
}

pub static KERNELS: Set = Set { name: "kernels", shape: Shape::Loops, cell: "int" };
pub static SETS: [&Set; 4] = [
    &Set { name: "firmware", shape: Shape::Firmware, cell: "int32_t" },
    &Set { name: "styles", shape: Shape::Firmware, cell: "int" },
    &KERNELS,
    &Set { name: "programs", shape: Shape::Loops, cell: "int" },
];

impl Set {
    pub fn c(&self) -> PathBuf {
        self.file(self.name, "c")
    }

    fn file(&self, name: &str, extension: &str) -> PathBuf {
        repository("benches").join(self.name).join(name).with_extension(extension)
    }

    pub fn cases(&'static self) -> Result<Vec<Case>> {
        let case = |row: Row| {
            let (name, n, result) = (row.name.clone(), row.get("n")?, row.get("result")?);
            Ok(Case { set: self, name, n, result, row })
        };
        tsv::read(&self.file(self.name, "tsv"))?.into_iter().map(case).collect()
    }
}

pub struct Case {
    pub set: &'static Set,
    pub name: String,
    /// The argument of `bench`.
    pub n: u64,
    /// What it gives, as an unsigned cell.
    pub result: u64,
    /// The whole row, with the cycles of the peers.
    pub row: Row,
}

impl Case {
    pub fn froth(&self) -> PathBuf {
        self.set.file(&self.name, "froth")
    }
}
