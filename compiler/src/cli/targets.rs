//! `frothc targets`

use super::report::Reporter;
use crate::host;
use crate::output::Format;
use frothc_targets::Target;
use serde_json::json;

pub fn run(reporter: &Reporter) -> anyhow::Result<()> {
    let width = Target::all().map(|target| target.name.len()).max().unwrap_or(0);
    let boards = Target::all().map(|target| {
        let format = Format::usual_for(target).extension();
        (target.name, target.layout.width.bits(), format, target.summary)
    });
    for (name, bits, format, summary) in boards.chain([(host::NAME, 32, "", host::SUMMARY)]) {
        let extension = if format.is_empty() { String::new() } else { format!(".{format}") };
        let line = format!("{name:width$}  {bits}-bit  {extension:4}  {summary}");
        let json = json!({
            "type": "target",
            "name": name,
            "summary": summary,
            "cell_bits": bits,
            "format": format,
        });
        reporter.result(&[line], &json)?;
    }
    Ok(())
}
