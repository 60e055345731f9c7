//! What only the RV32 back end does, held to the interpreter on the same machine.

use frothc::Options;
use frothc::source::Source;
use frothc_targets::RP2350_RISCV;
use frothc_tests::{Emulated, Terminal};

const NUMBERS: &str =
    "0 1 -1 2 6 7 -7 -8 99 -100 2046 2047 2048 -2048 -2049 65536 0x7FFFFFFF 0x80000000";

/// Each body is `( a b -- n )`, and gets every pair of [`NUMBERS`].
fn assert_agree(bodies: &[String]) {
    let fill: String = NUMBERS
        .split(' ')
        .zip(0..)
        .map(|(number, at)| format!("{number} numbers {at} a! "))
        .collect();
    let mut source = format!(
        "'count {} def  'numbers count array def
         {fill}
         : number ( i -- n ) numbers i count mod a@ ;
         'body [ ] def
         : step ( hash i -- hash' i' ) i number  i count / number  [ body ] 2 1 raw  hash 31 * +  i 1 + ;
         : hash ( q -- n ) 'body set  0 0 count count * [ step ] times drop ;\n",
        NUMBERS.split(' ').count()
    );
    source.extend(bodies.iter().enumerate().map(|(index, body)| format!(": w{index} {body} ;\n")));
    let source = Source::new("test", &source);
    let [native, interpreted] = [Some(Default::default()), None].map(|native| {
        frothc::compile(&source, &Options { native, ..Options::new(&RP2350_RISCV) }).unwrap()
    });
    let mut chips = [&native, &interpreted].map(|build| Emulated::at_prompt(&build.firmware));
    for (index, body) in bodies.iter().enumerate() {
        assert!(native.native.units.iter().any(|unit| unit.name == format!("w{index}")), "{body}");
        let [ours, expected] =
            chips.each_mut().map(|chip| chip.ask(&format!("'w{index} get hash .")));
        assert!(ours == expected && ours.ends_with("[]"), "{body}: {ours} {expected}");
    }
}

fn combine(first: &[&str], second: &[&str]) -> Vec<String> {
    first.iter().flat_map(|a| second.iter().map(move |b| format!("{a} {b}"))).collect()
}

#[test]
fn comparisons_give_their_flags_and_take_their_branches() {
    let operands = ["", "drop 0", "drop 1", "drop -1", "drop 2047", "drop -2048"];
    let tests = combine(&operands, &["=", "<>", "<", ">", "<=", ">=", "u<", "swap u<"]);
    // One word holds four uses.
    let uses = |test: &String| {
        let each = ["", "[ 1 ] [ 0 ] if", "[ 4 ] [ 5 ] if", "[ 100 ] [ 17 ] if"];
        each.map(|then| format!("2dup {test} {then} -rot ")).concat() + "2drop 3 * + 5 * + 7 * +"
    };
    assert_agree(&tests.iter().map(uses).collect::<Vec<_>>());
}

#[test]
fn constants_divide_and_mask() {
    let divisors =
        ["2", "3", "7", "10", "4096", "-1", "-5", "0x40000000", "0x7FFFFFFF", "0x80000000"];
    let mut bodies = combine(&divisors, &["/ +", "mod +", "/mod 5 * + +"]);
    bodies.extend(combine(&["1 or"], &["/", "mod", "/mod 5 * +"]));
    bodies.extend(combine(
        &["2047", "2048", "-2049", "0x3FFF", "0xFFFF0000", "0x7FFFF800"],
        &["and +", "+ xor", "swap - or"],
    ));
    assert_agree(&bodies);
}
