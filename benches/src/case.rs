//! The benchmarks, as listed in the table of each set.

use crate::tsv::{self, Row};
use anyhow::Result;
use frothc_tests::repository;
use std::path::PathBuf;

/// Each is a folder in `benches/` that holds `SET.tsv`, `SET.c` and the Froth files.
pub const SETS: [&str; 4] = ["firmware", "styles", "kernels", "programs"];

pub struct Case {
    pub set: &'static str,
    pub name: String,
    /// The argument of `bench`.
    pub n: u64,
    /// What it gives, as an unsigned cell.
    pub result: u64,
    /// The whole row, with the cycles of the peers.
    pub row: Row,
}

impl Case {
    pub fn all() -> Result<Vec<Self>> {
        let mut cases = Vec::new();
        for set in SETS {
            for row in tsv::read(&repository(&format!("benches/{set}/{set}.tsv")))? {
                let (name, n, result) = (row.name.clone(), row.get("n")?, row.get("result")?);
                cases.push(Self { set, name, n, result, row });
            }
        }
        Ok(cases)
    }

    pub fn froth(&self) -> PathBuf {
        repository(&format!("benches/{}/{}.froth", self.set, self.name))
    }

    pub fn c(&self) -> PathBuf {
        repository(&format!("benches/{0}/{0}.c", self.set))
    }
}
