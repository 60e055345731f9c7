//! `frothc pull`

use super::live;
use super::options::PortArgs;
use super::report::Reporter;
use crate::device::{Dialogue, Link, Port, Shared};
use crate::live::Error;
use serde_json::json;
use std::io;

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    console: PortArgs,
}

pub fn run(args: &Args, reporter: &Reporter) -> anyhow::Result<()> {
    let device = Shared::new(Box::new(Port::or_find(args.console.port.as_ref())?.open()?));
    let mut link = Link::new(device.handle());
    // Standard output is for the source alone.
    let sources = live::linked(&mut link, &mut io::stderr(), crate::live::pull);
    _ = link.disconnect();
    let mut dialogue = Dialogue::new(device.handle());
    let sources = match sources {
        // A Mega has link mode, but takes no requests in it.
        Err(Error::Unsupported) => {
            if dialogue.greet(&mut io::sink())?.prompt().is_none() {
                reporter.note("Interrupting the running program");
            }
            dialogue.interrupt()?;
            crate::live::pull_at_prompt(&mut dialogue)?
        }
        // An Uno has no link mode, and takes the end of a frame for an interrupt.
        Err(Error::Io(error))
            if error.kind() == io::ErrorKind::TimedOut
                && dialogue.greet(&mut io::sink())?.prompt().is_some() =>
        {
            crate::live::pull_at_prompt(&mut dialogue)?
        }
        sources => sources?,
    };
    if sources.is_empty() {
        reporter.note("The device has no patches");
    }
    let lines: Vec<_> =
        sources.iter().flat_map(|source| source.lines()).map(str::to_owned).collect();
    Ok(reporter.result(&lines, &json!({ "type": "pulled", "definitions": sources }))?)
}
