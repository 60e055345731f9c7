//! The flash that each prebuilt runtime takes.

use crate::table::markdown;
use crate::tsv::Row;
use anyhow::Result;
use frothc::firmware::RuntimeElf;
use frothc_targets::{Architecture, Standalone, Target};

/// Each kind of runtime: its column in the record, and its heading.
const KINDS: [(&str, &str); 3] = [
    ("prompt", "with the prompt"),
    ("no_prompt", "interpreter only"),
    ("no_interpreter", "no interpreter"),
];

pub fn sizes() -> Result<Vec<Row>> {
    let row = |target: &Target| {
        let is_avr = matches!(target.architecture, Architecture::Avr(_));
        let files = match target.standalone {
            // An ATmega's last runtime is a library, of which each program links a part.
            Standalone::Runtimes { interpreted, .. } if is_avr => {
                [Some(target.runtime), Some(interpreted), None]
            }
            Standalone::Runtimes { interpreted, compiled } => {
                [Some(target.runtime), Some(interpreted), Some(compiled)]
            }
            Standalone::Bare => [None, None, Some(target.runtime)],
        };
        let mut cells = Vec::new();
        for ((column, _), file) in KINDS.into_iter().zip(files) {
            let runtime = file.map(RuntimeElf::parse).transpose()?;
            cells.push((
                column,
                runtime
                    .map(|it| it.segments().iter().map(|segment| segment.bytes.len() as u64).sum()),
            ));
        }
        Ok(Row::new(target.name, cells))
    };
    Target::all().map(row).collect()
}

pub fn table(rows: &[Row]) -> String {
    let column = |heading: &str, cell: &dyn Fn(&Row) -> String| {
        [heading.to_owned()].into_iter().chain(rows.iter().map(cell)).collect::<Vec<_>>()
    };
    let mut columns = vec![column("bytes of flash", &|row| row.name.clone())];
    columns.extend(KINDS.map(|(kind, heading)| {
        column(heading, &|row| row.cells.get(kind).map(u64::to_string).unwrap_or_default())
    }));
    markdown(&columns)
}
