//! `frothc flash`

use super::options::{CodeArgs, ProgramArgs, RouteArgs};
use super::report::Reporter;
use crate::device;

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
    let destination = device::flash(&build.firmware, &args.board.route())?;
    Ok(super::build::summarise(&build, &destination, reporter)?)
}
