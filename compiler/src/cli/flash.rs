//! `frothc flash`

use super::Failure;
use super::options::{CodeArgs, ProgramArgs, RouteArgs};
use super::report::Reporter;
use crate::device;
use froth_runtime::part::Part;
use frothc_targets::Architecture;
use frothc_targets::board::Flashing;

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    program: ProgramArgs,
    #[command(flatten)]
    board: RouteArgs,
    #[command(flatten)]
    code: CodeArgs,
    /// Have a Pico skip its snapshot, boot script and `autorun`, at the next boot only
    #[arg(long, conflicts_with = "no_repl")]
    safe_boot: bool,
}

pub fn run(args: &Args, reporter: &Reporter) -> anyhow::Result<()> {
    let (source, board) = args.program.load(reporter)?;
    let mut build = args.code.compile(&source, &board, reporter)?;
    if args.safe_boot {
        let refusal =
            "--safe-boot needs an RP2040 or an RP2350, with a runtime as new as this frothc";
        build.firmware = build.firmware.with_safe_boot().ok_or(Failure::Usage(refusal.into()))?;
    }
    if let Architecture::Avr(chip) = board.chip().architecture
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
    let route = args.board.route();
    if let Some(Flashing::BootLoader { bauds, .. }) = board.flashing()
        && let ([first, _, ..], None) = (&bauds[..], &route.programmer)
    {
        reporter.note(&format!(
            "If the boot loader does not answer at {first} baud, frothc tries its other speeds. \
             That can take a minute"
        ));
    }
    let destination = device::flash_by(board.flashing(), &build.firmware, &route)?;
    Ok(super::build::summarise(&build, &board, &destination, reporter)?)
}
