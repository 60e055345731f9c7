//! `frothc check`

use super::options::{CodeArgs, Machine, MachineArgs};
use super::report::Reporter;

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    program: MachineArgs,
    #[command(flatten)]
    code: CodeArgs,
}

pub fn run(args: &Args, reporter: &Reporter) -> anyhow::Result<()> {
    // Only a whole build can tell whether the program fits.
    let source = args.program.load()?;
    match args.program.target {
        Machine::Host => args.code.compile_for_host(&source, reporter).map(drop),
        Machine::Board(target) => args.code.compile(&source, target, reporter).map(drop),
    }
}
