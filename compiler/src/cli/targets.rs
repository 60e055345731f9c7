//! `frothc targets`

use super::report::Reporter;
use crate::host;
use crate::output::Format;
use froth_runtime::part::Part;
use frothc_targets::board::Wire;
use frothc_targets::{Board, Target};
use serde_json::{Value, json};

pub fn run(reporter: &Reporter) -> anyhow::Result<()> {
    let chips = Target::all().map(|chip| Row::new(chip.name, chip.summary, Some(chip)));
    let host = Row::new(host::NAME, host::SUMMARY, None);
    let rows: Vec<_> = chips.chain([host]).chain(Board::bundled().iter().map(Row::of)).collect();
    let width = rows.iter().map(|row| row.name.len()).max().unwrap_or(0);
    for Row { name, line, lacks, json } in rows {
        let lacks = lacks.map(|lacks| format!("{:width$}  {lacks}", ""));
        let lines = [format!("{name:width$}  {line}")].into_iter().chain(lacks);
        reporter.result(&Vec::from_iter(lines), &json)?;
    }
    Ok(())
}

struct Row {
    name: &'static str,
    line: String,
    /// A second line.
    lacks: Option<String>,
    json: Value,
}

impl Row {
    fn new(name: &'static str, summary: &str, chip: Option<&Target>) -> Self {
        let bits = chip.map_or(32, |chip| chip.layout.width.bits());
        let format = chip.map_or("", |chip| Format::usual_for(chip).extension());
        let extension = if format.is_empty() { String::new() } else { format!(".{format}") };
        let omitted = chip.into_iter().flat_map(|chip| chip.omitted().iter());
        let omitted: Vec<_> = omitted.map(Part::description).collect();
        let lacks = match chip {
            Some(chip) if !chip.can_have_prompt() => {
                Some("--no-repl only, for static programs".to_owned())
            }
            _ => (!omitted.is_empty()).then(|| format!("without {}", omitted.join("; "))),
        };
        let json = json!({
            "type": "target",
            "name": name,
            "summary": summary,
            "cell_bits": bits,
            "format": format,
            "omitted": omitted,
        });
        Self { name, line: format!("{bits}-bit  {extension:4}  {summary}"), lacks, json }
    }

    /// What a board lacks is said once, under its chip.
    fn of(board: &'static Board) -> Self {
        let chip = board.chip();
        let Self { name, line, mut json, .. } =
            Self::new(board.name(), board.summary(), Some(chip));
        let number = |wire: &Wire| wire.pin().map(|pin| pin.0);
        json["chip"] = chip.name.into();
        json["led"] = number(board.led()).into();
        json["boot_button"] = board.boot_button().and_then(number).into();
        json["flash_bytes"] = board.flash_bytes().into();
        Self { name, line: format!("{line}: a board with the {}", chip.name), lacks: None, json }
    }
}
