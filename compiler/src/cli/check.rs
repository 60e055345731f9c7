//! `frothc check`

use super::options::{CodeArgs, ProgramArgs};
use super::report::Reporter;

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    program: ProgramArgs,
    #[command(flatten)]
    code: CodeArgs,
}

pub fn run(args: &Args, reporter: &Reporter) -> anyhow::Result<()> {
    // Only a whole build can tell whether the program fits.
    args.code.compile(&args.program.load()?, args.program.target, reporter)?;
    Ok(())
}
