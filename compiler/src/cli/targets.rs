//! `frothc targets`

use super::report::Reporter;
use crate::output::Format;
use frothc_targets::Target;
use serde_json::json;

pub fn run(reporter: &Reporter) -> anyhow::Result<()> {
    let width = Target::all().map(|target| target.name.len()).max().unwrap_or(0);
    for target in Target::all() {
        let (bits, format) = (target.layout.width.bits(), Format::usual_for(target).extension());
        let line = format!("{:width$}  {bits}-bit  .{format}  {}", target.name, target.summary);
        let json = json!({
            "type": "target",
            "name": target.name,
            "summary": target.summary,
            "cell_bits": bits,
            "format": format,
        });
        reporter.result(&[line], &json)?;
    }
    Ok(())
}
