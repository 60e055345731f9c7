//! `frothc targets`

use super::report::Reporter;
use crate::host;
use crate::output::Format;
use froth_runtime::part::Part;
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
        let target = Target::by_name(name);
        let omitted = target.into_iter().flat_map(|target| target.omitted().iter());
        let omitted: Vec<_> = omitted.map(Part::description).collect();
        let lacks = match target {
            Some(target) if !target.can_have_prompt() => {
                Some("--no-repl only, for static programs".to_owned())
            }
            _ => (!omitted.is_empty()).then(|| format!("without {}", omitted.join("; "))),
        };
        let lacks = lacks.map(|lacks| format!("{:width$}  {lacks}", ""));
        let json = json!({
            "type": "target",
            "name": name,
            "summary": summary,
            "cell_bits": bits,
            "format": format,
            "omitted": omitted,
        });
        reporter.result(&Vec::from_iter([line].into_iter().chain(lacks)), &json)?;
    }
    Ok(())
}
