//! Differential testing: random programs must behave alike interpreted and compiled.

mod compare;
mod generate;
mod machine;
mod program;
mod shrink;

use clap::Parser;
use compare::{Tally, Trial, static_trials, trials};
use machine::Machine;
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
    /// Build without a prompt, and run only the programs that need no interpreter
    #[arg(long = "static")]
    only_static: bool,
    /// Name the seeds that differ and go on, in place of shrinking the first
    #[arg(long)]
    list: bool,
    /// Print the programs and the interpreter's answers, and build nothing
    #[arg(long, conflicts_with = "list")]
    show: bool,
}

fn main() -> ExitCode {
    let Args { target, count, seed, only_static, list, show } = Args::parse();
    let trials: Box<dyn Iterator<Item = Trial>> = match only_static {
        true => Box::new(static_trials(target, seed..seed + count)),
        false => Box::new(trials(target, seed..seed + count)),
    };
    if show {
        trials.for_each(|trial| println!("{}", trial.preview()));
        return ExitCode::SUCCESS;
    }
    let (mut tally, mut differences) = (Tally::default(), 0);
    for trial in trials.flat_map(|trial| trial.check(&mut tally)) {
        differences += 1;
        println!("{}", trial.summary());
        if !list {
            println!("{}", trial.shrunk().describe());
            break;
        }
    }
    let Tally { agreed, set_aside, not_static, calls, completed } = tally;
    println!("{agreed} programs agree, {differences} differ, and {set_aside} were set aside");
    if only_static {
        println!("{not_static} more needed the interpreter");
    }
    println!("{completed} of {calls} calls ran to their end");
    if differences == 0 { ExitCode::SUCCESS } else { ExitCode::FAILURE }
}

#[cfg(test)]
mod tests {
    use super::*;
    use froth_runtime::value::Width;

    fn agree(target: &str, count: u64) {
        let (mut tally, machine) = (Tally::default(), Machine::by_name(target).unwrap());
        if let Some(trial) = trials(machine, 0..count).find_map(|it| it.check(&mut tally).pop()) {
            panic!("{}", trial.describe());
        }
        assert!(20 * tally.set_aside < tally.agreed, "few programs should be set aside: {tally:?}");
        assert!(2 * tally.completed > tally.calls, "most calls should get to their end: {tally:?}");
    }

    #[test]
    fn the_host_agrees_with_the_interpreter() {
        agree("host", 56);
    }

    #[test]
    fn thumb_agrees_with_the_interpreter() {
        agree("rp2040", 56);
    }

    #[test]
    fn rv32_agrees_with_the_interpreter() {
        agree("rv32-virt", 112);
    }

    #[test]
    fn avr_agrees_with_the_interpreter() {
        agree("atmega2560", 56);
    }

    #[test]
    fn avr_pieces_agree_with_the_interpreter() {
        for target in ["atmega328p", "atmega2560"] {
            let (mut tally, machine) = (Tally::default(), Machine::by_name(target).unwrap());
            let mut trials = static_trials(machine, 0..28);
            if let Some(trial) = trials.find_map(|it| it.check(&mut tally).pop()) {
                panic!("{}", trial.describe());
            }
            assert!(tally.agreed >= 8, "many programs should be static: {tally:?}");
        }
    }

    #[test]
    fn running_out_of_a_stack_is_told_from_other_errors() {
        let runs_out = |line: &str| {
            let script = machine::Script::typed(line);
            Machine::by_name("host")
                .unwrap()
                .run(None, &script.showing_caught_errors())
                .unwrap()
                .ran_out_of_room()
        };
        assert!([": f f 1 ; f\n", ": f 1 f ; f\n", ": f 1 >r f ; f\n"].into_iter().all(runs_out));
        assert!(runs_out(": f 1 >r f ; [ f ] catch\n"));
        assert!(!["drop\n", "r>\n", ">r\n", "[ r> ] catch\n"].into_iter().any(runs_out));
    }

    #[test]
    fn an_endless_program_is_stopped() {
        let input = "[ true ] [ [ [ true ] [ ] while ] catch drop ] while\n";
        let script = machine::Script::typed(input);
        assert!(Machine::by_name("host").unwrap().run(None, &script).unwrap().is_endless());
    }

    #[test]
    fn shrinking_keeps_only_what_matters() {
        let has_loop = |program: &program::Program| program.source.lines(0).contains("while");
        let mut programs =
            (0..).map(|seed| generate::generate(seed, Width::Bits32, generate::Means::Interpreter));
        let small = programs.find(has_loop).unwrap().shrink(has_loop);
        assert!(has_loop(&small));
        assert_eq!((small.source.0.len(), small.input.0.len()), (1, 0));
    }
}
