//! The results as Markdown tables, aligned so that they also read well in a terminal.

use crate::measure::{Measured, TIMERS};
use crate::platform::Platform;
use std::time::Duration;

/// The columns of `kernels.tsv` that were measured elsewhere, and their headings.
pub const PEERS: [(&str, &str); 4] = [
    ("mecrisp", "Mecrisp"),
    ("zeptoforth", "zeptoforth"),
    ("viper", "MicroPython viper"),
    ("froth_c", "reference Froth"),
];

enum Cell {
    Count(u64),
    /// The last row has the geometric mean of these.
    Ratio(f64),
    Absent,
}

type Columns = Vec<(String, Cell)>;

pub fn geometric_mean(ratios: &[f64]) -> f64 {
    (ratios.iter().map(|ratio| ratio.ln()).sum::<f64>() / ratios.len() as f64).exp()
}

pub fn show_ratio(ratio: f64) -> String {
    format!("{ratio:.*}x", if ratio < 10.0 { 2 } else { usize::from(ratio < 100.0) })
}

fn ratio(above: Option<u64>, below: u64) -> Cell {
    above.map_or(Cell::Absent, |above| Cell::Ratio(above as f64 / below as f64))
}

fn speed(platform: &Platform, one: &Measured) -> Columns {
    let best = one.case.row.get("best_c").ok().filter(|_| platform.is_reference);
    let mut columns = vec![
        (format!("gcc {}", platform.unit), Cell::Count(one.gcc)),
        (format!("frothc {}", platform.unit), Cell::Count(one.native)),
        ("frothc".to_owned(), ratio(Some(one.native), one.gcc)),
        (
            "against the best C".to_owned(),
            best.map_or(Cell::Absent, |best| ratio(Some(one.native), best)),
        ),
        ("unfused".to_owned(), ratio(one.unfused, one.gcc)),
        ("interpreted".to_owned(), ratio(one.interpreted, one.gcc)),
    ];
    let timers = TIMERS.iter().zip(one.beside_timers);
    columns
        .extend(timers.map(|(hz, time)| (format!("with a {hz} Hz timer"), ratio(time, one.gcc))));
    let micros = |delay: Duration| Cell::Count(delay.as_nanos().div_ceil(1000) as u64);
    columns.push(("handler delay, us".to_owned(), one.delay.map_or(Cell::Absent, micros)));
    let peers = PEERS.iter().filter(|_| platform.is_reference);
    columns.extend(
        peers.map(|&(peer, name)| (name.to_owned(), ratio(one.case.row.get(peer).ok(), one.gcc))),
    );
    columns
}

fn size(_: &Platform, one: &Measured) -> Columns {
    let count = |heading: &str, count: usize| (heading.to_owned(), Cell::Count(count as u64));
    vec![
        count("gcc bytes", one.gcc_bytes),
        count("frothc bytes", one.footprint.code_bytes),
        ("frothc".to_owned(), ratio(Some(one.footprint.code_bytes as u64), one.gcc_bytes as u64)),
        count("side tables", one.footprint.table_bytes),
        count("perms written", one.footprint.perms_written),
        count("perms fused", one.footprint.perms_fused),
    ]
}

/// The tables of time and of size, for the results of one set.
pub fn tables(platform: &Platform, set: &str, results: &[Measured]) -> String {
    let kinds = [("Time", speed as fn(&_, &Measured) -> _), ("Code size", size)];
    let tables = kinds.map(|(caption, columns)| {
        let rows: Vec<_> =
            results.iter().map(|one| (&*one.case.name, columns(platform, one))).collect();
        format!("{caption}, with ratios to gcc -O2 (lower is better):\n\n{}\n", table(set, &rows))
    });
    tables.concat()
}

fn table(set: &str, rows: &[(&str, Columns)]) -> String {
    let names = rows.iter().map(|&(name, _)| name);
    let mut columns =
        vec![[set].into_iter().chain(names).chain(["geometric mean"]).map(str::to_owned).collect()];
    for (index, (heading, _)) in rows[0].1.iter().enumerate() {
        let (mut column, mut ratios) = (vec![heading.clone()], Vec::new());
        for (_, cells) in rows {
            column.push(match cells[index].1 {
                Cell::Count(count) => count.to_string(),
                Cell::Ratio(ratio) => {
                    ratios.push(ratio);
                    show_ratio(ratio)
                }
                Cell::Absent => String::new(),
            });
        }
        column.push(if ratios.is_empty() {
            String::new()
        } else {
            show_ratio(geometric_mean(&ratios))
        });
        if column[1..].iter().any(|cell| !cell.is_empty()) {
            columns.push(column);
        }
    }
    markdown(&columns)
}

/// Each column starts with its heading. All but the first are set to the right.
pub fn markdown(columns: &[Vec<String>]) -> String {
    let mut lines = vec!["|".to_owned(); columns[0].len() + 1];
    for (index, column) in columns.iter().enumerate() {
        let width = column.iter().map(String::len).max().unwrap_or(0);
        let align = |cell: &String| {
            if index == 0 { format!("{cell:<width$}") } else { format!("{cell:>width$}") }
        };
        let mut cells: Vec<_> = column.iter().map(align).collect();
        cells.insert(1, format!("{:->width$}", if index == 0 { "" } else { ":" }));
        for (line, cell) in lines.iter_mut().zip(cells) {
            *line += &format!(" {cell} |");
        }
    }
    lines.join("\n") + "\n"
}
