//! `frothc flash`

use super::options::{CodeArgs, ProgramArgs, RouteArgs};
use super::report::Reporter;
use crate::device;
use froth_runtime::part::Part;
use frothc_targets::Architecture;

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    program: ProgramArgs,
    #[command(flatten)]
    board: RouteArgs,
    #[command(flatten)]
    code: CodeArgs,
}

pub fn run(args: &Args, reporter: &Reporter) -> anyhow::Result<()> {
    let build = args.code.compile(&args.program.load()?, args.program.target, reporter)?;
    if let Architecture::Avr(chip) = args.program.target.architecture
        && chip.is_mega
        && chip.omitted.contains(Part::Migration)
    {
        reporter.note(&format!(
            "A snapshot on the {} can be restored only by the firmware that saved it. To keep one, \
             run `frothc pull` before flashing, and add what that prints to the program. \
             Flashing leaves it in the EEPROM, so the old firmware can still read it afterwards",
            chip.name
        ));
    }
    let destination = device::flash(&build.firmware, &args.board.route())?;
    Ok(super::build::summarise(&build, &destination, reporter)?)
}
