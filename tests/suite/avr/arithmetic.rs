//! Native arithmetic against the runtime's own, for the operands that the back end treats apart.

use froth_runtime::arithmetic;
use froth_runtime::primitive::Family;
use froth_runtime::primitive::Primitive::{self, *};
use froth_runtime::value::Width;
use frothc::Options;
use frothc_targets::{ATMEGA2560, ATTINY85};
use frothc_tests::avr::{self, Avr};
use std::fmt::Write;

const VALUES: [u16; 14] =
    [0, 1, 2, 7, 127, 128, 255, 256, 1000, 0x7FFF, 0x8000, 0xA5C3, 0xFF00, 0xFFFF];

/// The arithmetic on two numbers.
fn words() -> impl Iterator<Item = Primitive> {
    let is_one = |word: &Primitive| matches!(word.family(), Family::Arithmetic(_));
    Primitive::ALL.iter().copied().filter(is_one).filter(|word| word.operands().len() == 2)
}

/// Froth that goes from `x y` to a number, and what it must give.
type Check = (String, Box<dyn Fn(u16, u16) -> u16>);

fn apply(word: Primitive, a: u16, b: u16) -> u16 {
    arithmetic::apply(word, Width::Bits16, a.into(), b.into()).unwrap() as u16
}

fn checks(word: Primitive) -> Vec<Check> {
    let (name, floor) = (word.name(), u16::from(matches!(word, Divide | Modulo)));
    let mut checks: Vec<Check> = vec![
        (format!("{floor} or {name}"), Box::new(move |x, y| apply(word, x, y | floor))),
        (
            format!("255 and {floor} or {name}"),
            Box::new(move |x, y| apply(word, x, y & 255 | floor)),
        ),
        (
            format!("255 and {floor} or swap 255 and swap {name}"),
            Box::new(move |x, y| apply(word, x & 255, y & 255 | floor)),
        ),
        (format!("drop dup {floor} or {name}"), Box::new(move |x, _| apply(word, x, x | floor))),
    ];
    let is_shift = matches!(word, ShiftLeft | ShiftRight | ShiftRightSigned);
    let constants = if is_shift {
        (0..16).collect()
    } else {
        [&VALUES[..], &[3, 10, 63, 64, 0xFFC0, 0xFFC1]].concat()
    };
    for c in constants.into_iter().filter(|&c| c >= floor) {
        checks.push((format!("drop {c} {name}"), Box::new(move |x, _| apply(word, x, c))));
        checks.push((
            format!("drop 255 and {c} {name} 255 and"),
            Box::new(move |x, _| apply(word, x & 255, c) & 255),
        ));
        checks.push((
            format!("nip {floor} or {c} swap {name}"),
            Box::new(move |_, y| apply(word, c, y | floor)),
        ));
    }
    checks
}

/// A program that raises pin 2 once for each check that it passes, and pin 3 for any other.
/// With `crowded`, more values are live than there are registers.
fn program(checks: &[Check], crowded: bool) -> String {
    let mut source = format!("'values {} array def : value values swap a@ ;\n", VALUES.len());
    VALUES
        .iter()
        .enumerate()
        .for_each(|(index, value)| writeln!(source, "{value} values {index} a!").unwrap());
    source += ": pulse dup 1 gpio.write 0 gpio.write ; : report = [ 2 pulse ] [ 3 pulse ] if ;\n2 1 gpio.mode 3 1 gpio.mode\n";
    let (before, after) = match crowded {
        true => ("0x4A c@ >r ".repeat(14), "r> + ".repeat(14)),
        false => Default::default(),
    };
    for (code, expected) in checks {
        let pairs =
            (0..VALUES.len()).flat_map(|x| (0..VALUES.len()).map(move |y| (VALUES[x], VALUES[y])));
        let hash =
            pairs.fold(0_u16, |hash, (x, y)| hash.wrapping_mul(3).wrapping_add(expected(x, y)));
        let count = VALUES.len();
        writeln!(
            source,
            "0x32 c@ 0 and 0 {count} [ 0 {count} [ 2dup >r >r value swap value swap {before} {code} {after} swap 3 * + r> r> 1 + ] times drop 1 + ] times drop {hash} report"
        )
        .unwrap();
    }
    source
}

fn run(target: &'static frothc_targets::Target, checks: &[Check], crowded: bool) {
    let options = Options { prompt: false, ..Options::new(target) };
    let mut avr = Avr::new(&avr::firmware(&program(checks, crowded), &options));
    avr.run_micros(5_000_000);
    let passed: Vec<bool> =
        avr.edges.iter().filter(|edge| edge.1).map(|edge| edge.0 == 2).collect();
    assert_eq!(passed.len(), checks.len());
    let failed: Vec<_> = checks
        .iter()
        .zip(passed)
        .filter(|(_, passed)| !passed)
        .map(|(check, _)| &check.0)
        .collect();
    assert!(failed.is_empty(), "{failed:?}");
}

#[test]
fn every_word_with_every_kind_of_operand() {
    for word in words() {
        run(&ATMEGA2560, &checks(word), false);
    }
}

#[test]
fn in_the_lower_registers_and_on_the_stack() {
    for word in words() {
        run(&ATMEGA2560, &checks(word).into_iter().step_by(7).collect::<Vec<_>>(), true);
    }
}

#[test]
fn without_a_multiplier() {
    for word in [Multiply, Divide, Modulo] {
        run(&ATTINY85, &checks(word).into_iter().step_by(4).collect::<Vec<_>>(), false);
    }
    run(&ATTINY85, &[("drop 1 rshift sqrt".into(), Box::new(|x, _| (x >> 1).isqrt()))], false);
}
