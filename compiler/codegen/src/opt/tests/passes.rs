//! What each pass is for, shown by what the optimised code does when it runs.

use super::machine::{ARRAYS, BUFFERS, Machine, VARIABLES};
use super::source::Source;
use super::{optimised, program, thumb};
use crate::ir::{Binary, Cfg, Condition, End, Function, Op, Operand, Region};
use crate::{Goal, Traits};
use froth_runtime::board::Access;
use froth_runtime::value::Width;
use frothc_targets::RP2040;

const WIDTH: Width = Width::Bits32;

struct Outcome {
    function: Function,
    trace: Vec<Option<Op>>,
}

fn run_with(traits: Traits, argument: usize, write: impl FnOnce(&mut Source)) -> Outcome {
    let mut source = Source::new(WIDTH);
    write(&mut source);
    let before = source.finish();
    let function = optimised(&before, &program("", &RP2040), &traits, Goal::Speed);
    let [old, new] = [&before, &function]
        .map(|it| Machine::new(WIDTH).run(it, &[argument, 0, 0, 0], |_| false).unwrap());
    assert_eq!(old.events, new.events);
    Outcome { function, trace: new.trace }
}

fn run(argument: usize, write: impl FnOnce(&mut Source)) -> Outcome {
    run_with(thumb(), argument, write)
}

/// Code that may not grow, and so is neither unrolled nor copied.
fn tight() -> Traits {
    Traits { roomy: false, ..thumb() }
}

impl Outcome {
    fn count(&self, is_wanted: impl Fn(Op) -> bool) -> usize {
        self.trace.iter().flatten().filter(|&&op| is_wanted(op)).count()
    }

    fn loads(&self, region: Region) -> usize {
        self.count(|op| matches!(op, Op::Load(place) if place.region == region))
    }

    fn stores(&self, region: Region) -> usize {
        self.count(|op| matches!(op, Op::Store(place) if place.region == region))
    }

    fn arithmetic(&self) -> usize {
        self.count(|op| matches!(op, Op::Binary(_)))
    }

    fn blocks(&self) -> usize {
        self.trace.iter().filter(|op| op.is_none()).count()
    }
}

fn count_in_a_variable(out: &mut Source) {
    out.times(out.local(0), |out| {
        let old = out.load(VARIABLES[0]);
        let new = out.binary(Binary::Multiply, old, out.number(3));
        out.store(VARIABLES[0], new);
    });
}

#[test]
fn a_variable_is_loaded_before_its_loop_and_stored_after_it() {
    let outcome = run(50, count_in_a_variable);
    assert_eq!((outcome.loads(Region::Variable), outcome.stores(Region::Variable)), (1, 1));
}

#[test]
fn no_store_waits_where_an_interrupt_can_come_anywhere() {
    let outcome =
        run_with(Traits { interrupts_anywhere: true, ..tight() }, 50, count_in_a_variable);
    assert_eq!((outcome.loads(Region::Variable), outcome.stores(Region::Variable)), (1, 50));
}

#[test]
fn a_store_that_is_overwritten_goes_unless_a_call_could_see_it() {
    let outcome = run(0, |out| {
        (0..2).for_each(|index| out.store(VARIABLES[0], out.local(index)));
        out.effect(Op::Indirect, &[Operand::ZERO]);
        out.store(VARIABLES[0], out.local(2));
    });
    assert_eq!(outcome.stores(Region::Variable), 2);
}

#[test]
fn a_store_to_one_element_leaves_its_neighbour_known() {
    let outcome = run(0, |out| {
        let array = out.object(ARRAYS[0], Access::Cell, true);
        for index in 1..3 {
            let first = out.at(array, Operand::ZERO);
            out.put(array, out.number(index), first);
        }
    });
    assert_eq!(outcome.loads(Region::Elements), 1);
}

fn sum_of_elements(out: &mut Source) {
    let array = out.object(ARRAYS[0], Access::Cell, false);
    out.each(out.local(0), |out, index| {
        let element = out.at(array, index);
        out.add_to(out.locals[1], element);
    });
}

#[test]
fn a_pointer_replaces_the_index_and_the_counter_that_a_side_exit_needs() {
    let traits = Traits { indexed_addressing: false, ..tight() };
    let [short, long] = [10, 30].map(|count| run_with(traits, count, sum_of_elements));
    assert_eq!(long.arithmetic() - short.arithmetic(), 2 * 20, "{}", long.function);
}

#[test]
fn a_multiplied_index_is_stepped() {
    let outcome = run_with(tight(), 30, |out| {
        out.each(out.local(0), |out, index| {
            let product = out.binary(Binary::Multiply, index, out.number(13));
            let mixed = out.binary(Binary::Xor, product, out.local(1));
            out.set(out.locals[1], mixed);
        })
    });
    assert!(outcome.count(|op| op == Op::Binary(Binary::Multiply)) <= 1, "{}", outcome.function);
}

#[test]
fn small_loops_share_their_tests_and_polls_among_several_turns() {
    let outcome = run(40, sum_of_elements);
    assert!(outcome.count(|op| op == Op::Poll) <= 10 && outcome.blocks() < 40);
}

#[test]
fn a_check_after_an_effect_is_settled_before_the_loop() {
    let write = |out: &mut Source| {
        let [from, to] = ARRAYS.map(|array| out.object(array, Access::Cell, false));
        out.each(out.local(0), |out, index| {
            out.put(to, index, index);
            let further = out.plus(index, 5);
            out.put(from, further, index);
        });
    };
    let [short, long] = [8, 16].map(|count| run(count, write).blocks());
    assert!(long - short <= 8, "{short} blocks, then {long}");
    assert_eq!(run(17, write).stores(Region::Elements), 32);
}

#[test]
fn a_limit_in_a_variable_is_invariant_despite_safe_points() {
    let outcome = run(0, |out| {
        let (array, index) = (out.object(ARRAYS[0], Access::Cell, true), out.fresh(Operand::ZERO));
        out.repeat_while(
            |out| (Condition::Less, index.into(), out.load(VARIABLES[3])),
            |out| {
                out.put(array, index.into(), out.local(0));
                out.add_to(index, out.number(1));
            },
        );
    });
    assert!(
        outcome.stores(Region::Elements) == 20 && outcome.blocks() < 30,
        "{}",
        outcome.function
    );
}

#[test]
fn turns_that_make_no_call_keep_their_variables_in_registers() {
    let outcome = run_with(Traits { registers: 24, ..thumb() }, 30, |out| {
        out.each(out.local(0), |out, index| {
            let wanted = out.load(VARIABLES[3]);
            out.when(Condition::Equal, index, wanted, |out| out.effect(Op::Indirect, &[index]));
        })
    });
    assert!(outcome.loads(Region::Variable) <= 3, "{}", outcome.function);
}

#[test]
fn a_test_of_the_length_does_for_the_bounds_check_too() {
    let outcome = run(3, |out| {
        let buffer = out.object(BUFFERS[0], Access::Byte, false);
        out.when(Condition::Less, out.local(0), buffer.length, |out| {
            out.put(buffer, out.local(0), Operand::ZERO)
        });
    });
    assert_eq!((outcome.stores(Region::Elements), outcome.blocks()), (1, 3));
}

#[test]
fn a_branch_on_a_constant_from_an_earlier_branch_goes() {
    let outcome = run(1, |out| {
        let state = out.fresh(Operand::ZERO);
        out.when(Condition::Less, out.local(0), out.local(1), |out| out.set(state, out.number(7)));
        out.when(Condition::Equal, state.into(), out.number(7), |out| {
            out.store(VARIABLES[0], Operand::ZERO)
        });
    });
    let branches = outcome.function.blocks.values().filter(|it| matches!(it.end, End::Branch(..)));
    assert_eq!(branches.count(), 1);
}

#[test]
fn a_loop_of_a_few_turns_goes() {
    let outcome = run(0, |out| {
        out.polls = false;
        out.set(out.locals[0], out.number(4));
        sum_of_elements(out);
    });
    assert!(!Cfg::new(&outcome.function).has_loops());
}

#[test]
fn fills_and_copies_go_by_cells_from_any_byte_in_either_direction() {
    for (first, step, copies) in
        [(0, 1, true), (1, 1, false), (3, 1, true), (38, -1, true), (39, -1, false)]
    {
        let outcome = run(37, |out| {
            let [to, from] = BUFFERS.map(|buffer| out.object(buffer, Access::Byte, false));
            let index = out.fresh(out.number(first));
            out.times(out.local(0), |out| {
                let byte = if copies { out.at(from, index.into()) } else { out.local(0) };
                out.put(to, index.into(), byte);
                out.add_to(index, out.number(step));
            });
        });
        assert!(outcome.stores(Region::Elements) <= 16, "{first} {step}\n{}", outcome.function);
    }
}
