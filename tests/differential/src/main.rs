//! Differential testing: random programs must behave alike interpreted and compiled.

mod compare;
mod generate;
mod program;

use clap::Parser;
use compare::{Machine, check};
use std::process::ExitCode;

#[derive(Parser)]
struct Args {
    /// `host`, or a target, which runs in its emulator
    #[arg(value_parser = Machine::by_name)]
    target: Machine,
    /// How many programs to run
    count: u64,
    /// The seed of the first
    #[arg(long, default_value_t = 0)]
    seed: u64,
}

fn main() -> ExitCode {
    let Args { target, count, seed } = Args::parse();
    match check(target, seed..seed + count) {
        Ok(tally) => {
            let compare::Tally { programs, calls, completed } = tally;
            println!(
                "{programs} programs agree; {completed} of their {calls} calls ran to the end"
            );
            ExitCode::SUCCESS
        }
        Err(difference) => {
            println!("{difference}");
            ExitCode::FAILURE
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn agree(target: &str, count: u64) {
        let tally = check(Machine::by_name(target).unwrap(), 0..count)
            .unwrap_or_else(|text| panic!("{text}"));
        assert!(2 * tally.completed > tally.calls, "most calls should get to their end: {tally:?}");
    }

    #[test]
    fn the_host_agrees_with_the_interpreter() {
        agree("host", 24);
    }

    #[test]
    fn thumb_agrees_with_the_interpreter() {
        agree("rp2040", 32);
    }

    #[test]
    fn rv32_agrees_with_the_interpreter() {
        agree("rv32-virt", 16);
    }

    #[test]
    fn avr_agrees_with_the_interpreter() {
        // frothc looks for avr8js in the current folder.
        std::sync::LazyLock::force(&frothc_tests::node::CACHE);
        std::env::set_current_dir(frothc_tests::repository("tests/emulation")).unwrap();
        agree("atmega2560", 4);
    }

    #[test]
    fn shrinking_keeps_only_what_matters() {
        let has_loop = |program: &program::Program| program.source.lines(0).contains("while");
        let small = generate::generate(1, froth_runtime::value::Width::Bits32).shrink(has_loop);
        assert!(has_loop(&small));
        assert_eq!((small.source.0.len(), small.input.0.len()), (1, 0));
    }
}
