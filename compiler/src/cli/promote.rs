//! `frothc promote`

use super::live::{self, NativeArgs, Patching};
use super::options::PortArgs;
use super::report::Reporter;
use crate::device::{Link, Port};
use crate::live::FirmwareError;
use crate::source::Source;

#[derive(clap::Args)]
#[command(mut_arg("native", |native| native.required(true)))]
pub struct Args {
    #[command(flatten)]
    firmware: NativeArgs,
    #[command(flatten)]
    console: PortArgs,
}

pub fn run(args: &Args, reporter: &Reporter) -> anyhow::Result<()> {
    let mut patcher = match args.firmware.open()? {
        Patching::Native(patcher) => patcher,
        Patching::SourceOnly(target) => anyhow::bail!(
            "{}: fold the patches into the program, and flash it",
            FirmwareError::NoCodeInRam(target)
        ),
        Patching::NotAsked => unreachable!("--native is required"),
    };
    let mut link = Link::new(Box::new(Port::or_find(args.console.port.as_ref())?.open()?));
    let output = &mut live::program_output(reporter);
    let outcome = live::linked(&mut link, output, |remote| patcher.promote(remote));
    _ = link.disconnect();
    live::report(&outcome?, &Source::new("", ""), reporter)
}
