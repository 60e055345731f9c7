//! The command line. Each command has a file.

mod bench;
mod build;
mod check;
mod explain;
mod flash;
mod keyboard;
mod live;
mod machine;
mod new;
mod options;
mod piped;
mod promote;
mod pull;
mod repl;
mod report;
mod run;
mod send;
mod targets;
#[cfg(test)]
mod tests;

use clap::{CommandFactory, Parser, Subcommand};
use report::{MessageFormat, Reporter};
use std::io::{self, Write};
use std::process::ExitCode;

/// Compiles Froth to microcontroller firmware that keeps a live prompt.
#[derive(Parser)]
#[command(name = "frothc", version)]
#[command(
    after_help = "Exit status: 0 for success, 1 for an error in the program or on the device, 2 for usage."
)]
struct Cli {
    #[command(subcommand)]
    command: Command,
    /// How to print diagnostics and results
    #[arg(long, global = true, value_name = "FORMAT", default_value = "human")]
    message_format: MessageFormat,
}

#[derive(Subcommand)]
enum Command {
    /// Compile a program to firmware
    Build(build::Args),
    /// Look for errors in a program, and write nothing
    Check(check::Args),
    /// Give a program's console with no hardware: on the host, or in an emulator
    Run(run::Args),
    /// Time an expression interpreted, native without perm fusion, and native
    Bench(bench::Args),
    /// Show each stage of the compilation of a word, and what its native code relies on
    Explain(explain::Args),
    /// Compile a program and write it to a board
    Flash(flash::Args),
    /// Type at a board's prompt, with history and completion
    Repl(repl::Args),
    /// Evaluate a file on a running board
    Send(send::Args),
    /// Compile the words that a running board interprets, and install their code
    Promote(promote::Args),
    /// Print a running board's patches as source
    Pull(pull::Args),
    /// Start a project in a new folder
    New(new::Args),
    /// List the chips and boards that --target takes
    Targets,
    /// Print a completion script for a shell
    Completions { shell: clap_complete::Shell },
}

/// The failures that are more than a message and exit status 1.
#[derive(Debug, thiserror::Error)]
enum Failure {
    #[error("{0}")]
    Usage(String),
    #[error("the diagnostics have been shown")]
    Reported,
}

pub fn main() -> ExitCode {
    keyboard::restore_terminal_on_panic();
    let Cli { command, message_format } = Cli::parse();
    let reporter = Reporter::new(message_format);
    let outcome = match command {
        Command::Build(args) => build::run(&args, &reporter),
        Command::Check(args) => check::run(&args, &reporter),
        Command::Run(args) => run::run(&args, &reporter),
        Command::Bench(args) => bench::run(&args, &reporter),
        Command::Explain(args) => explain::run(&args, &reporter),
        Command::Flash(args) => flash::run(&args, &reporter),
        Command::Repl(args) => repl::run(&args, &reporter),
        Command::Send(args) => send::run(&args, &reporter),
        Command::Promote(args) => promote::run(&args, &reporter),
        Command::Pull(args) => pull::run(&args, &reporter),
        Command::New(args) => new::run(&args, &reporter),
        Command::Targets => targets::run(&reporter),
        Command::Completions { shell } => print_completions(shell),
    };
    let Err(error) = outcome else { return ExitCode::SUCCESS };
    // Whoever read the output has seen enough, as `head` does. Any other pipe's error has a context.
    let is_closed = |error: &io::Error| {
        error.kind() == io::ErrorKind::BrokenPipe && error.raw_os_error().is_some()
    };
    if error.chain().count() == 1 && error.downcast_ref().is_some_and(is_closed) {
        return ExitCode::SUCCESS;
    }
    reporter.failure(&error);
    ExitCode::from(if let Some(Failure::Usage(_)) = error.downcast_ref() { 2 } else { 1 })
}

fn print_completions(shell: clap_complete::Shell) -> anyhow::Result<()> {
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut Cli::command(), "frothc", &mut script);
    Ok(io::stdout().write_all(&script)?)
}
