//! The optimiser against the IR's own meaning.

mod golden;
mod machine;
mod passes;
mod random;
mod source;

use crate::ir::{Function, work};
use crate::testing::program;
use crate::{Goal, Settings, Traits, backend, opt};
use froth_runtime::value::Width;
use frothc_evaluate::program::Program;
use frothc_targets::RP2040;
use machine::Machine;
use random::Dice;

fn thumb() -> Traits {
    backend(&RP2040).traits()
}

fn optimised(function: &Function, program: &Program, traits: &Traits, goal: Goal) -> Function {
    let mut function = function.clone();
    opt::optimise(&mut function, program, traits, goal);
    function
}

#[test]
fn random_functions_keep_their_meaning() {
    let setting = |name| std::env::var(name).ok().and_then(|it| it.parse::<u64>().ok());
    let first = setting("FROTHC_OPT_SEED").unwrap_or(0);
    let (program, mut compared) = (program("", &RP2040), 0);
    let seeds = first..first + setting("FROTHC_OPT_CASES").unwrap_or(200);
    for seed in seeds.clone() {
        let dice = &mut Dice(seed);
        let width = dice.pick(&[Width::Bits16, Width::Bits32, Width::Bits32]);
        let traits = Traits {
            cranelift: width == Width::Bits32 && dice.below(4) == 0,
            registers: dice.pick(&[8, 24]),
            indexed_addressing: dice.below(2) == 0,
            interrupts_anywhere: dice.below(10) == 0,
            ..thumb()
        };
        let goal = if dice.below(10) == 0 { Goal::Size } else { Goal::Speed };
        let before = random::function(dice, width);
        let after = optimised(&before, &program, &traits, goal);
        for _ in 0..8 {
            let args = [(); 4].map(|()| dice.number(width));
            if Machine::new(width).run(&before, &args, |_| false).is_none() {
                break;
            }
            // Unrolling drops polls, so the old code attends just when the new one did.
            let odds = dice.pick(&[2, 10, 1000]);
            let new = Machine::new(width).run(&after, &args, |_| dice.below(odds) == 0);
            let attended = new.as_ref().map_or(&[][..], |new| &new.attended);
            let old = Machine::new(width).run(&before, &args, |clock| attended.contains(&clock));
            if let Some((old, new)) = old.zip(new.as_ref()) {
                assert!(old.events == new.events, "seed {seed} on {args:?}:\n{before}\n{after}");
                compared += 1;
            } else {
                let ends = Machine::new(width).run(&after, &args, |_| false).is_some();
                assert!(ends || new.is_some(), "seed {seed} on {args:?} does not end");
            }
        }
    }
    assert!(compared > 4 * seeds.count());
}

#[test]
fn work_grows_in_step_with_the_size_of_a_word() {
    for part in [
        "0 over [ t over a@ drop 1 + ] times drop ",
        "[ v over < ] [ v t v a! v 1 + 'v set ] while ",
        "dup v < [ 1 ] [ 0 ] if [ v 1 + 'v set ] when ",
    ] {
        let steps = |count: usize| {
            let text = format!("'t 8 array def 'v 0 def : w ( n -- n ) {} ;", part.repeat(count));
            let program = program(&text, &RP2040);
            work::STEPS.set(0);
            let module = crate::optimised(&program, thumb(), Settings::default());
            let largest = module.functions.values().flatten().map(|it| it.insts().count()).max();
            assert!(largest >= Some(count), "the word is native");
            work::STEPS.get()
        };
        let (small, large) = (steps(10), steps(60));
        assert!(large < 8 * small, "{part}: {small} steps, then {large}");
    }
}
