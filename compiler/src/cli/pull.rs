//! `frothc pull`

use super::live;
use super::options::PortArgs;
use super::report::Reporter;
use crate::device::{Link, Port};
use serde_json::json;
use std::io;

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    console: PortArgs,
}

pub fn run(args: &Args, reporter: &Reporter) -> anyhow::Result<()> {
    let mut link = Link::new(Box::new(Port::or_find(args.console.port.as_ref())?.open()?));
    // Standard output is for the source alone.
    let sources = live::linked(&mut link, &mut io::stderr(), crate::live::pull);
    _ = link.disconnect();
    let sources = sources?;
    if sources.is_empty() {
        reporter.note("The device has no patches");
    }
    let lines: Vec<_> =
        sources.iter().flat_map(|source| source.lines()).map(str::to_owned).collect();
    Ok(reporter.result(&lines, &json!({ "type": "pulled", "definitions": sources }))?)
}
