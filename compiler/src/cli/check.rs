//! `frothc check`

use super::machine::Machine;
use super::options::{CodeArgs, MachineArgs};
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
    let (source, machine) = args.program.load(reporter)?;
    match machine {
        Machine::Host => args.code.compile_for_host(&source, reporter).map(drop),
        Machine::Board(board) => args.code.compile(&source, &board, reporter).map(drop),
    }
}
