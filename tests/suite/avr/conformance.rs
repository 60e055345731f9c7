//! Every conformance case, typed and compiled.

use froth_runtime::value::Width;
use frothc_targets::{ATMEGA328P, ATMEGA2560, Target};
use frothc_tests::avr::Avr;
use frothc_tests::cases::{self, Case};
use frothc_tests::{Terminal, check_all};

/// The cases that need a profile or a word which the Uno lacks, even once their source is compiled.
const BEYOND_THE_UNO: &[&str] = &[
    "user kinds tell handles apart",
    "regions",
    "numbers become strings",
    "strings are joined and copied",
    "a region gives made strings back",
    "the pad gathers bytes without allocating",
    "finally tidies up either way",
    "with rebinds a slot for a while",
    "u8emit sends UTF-8",
    "a frame typed at the prompt",
    "a frame checks its output count",
    "a frame cannot eat its inputs",
    "a signature that fits neither reading",
    "a rejected definition leaves the old one",
    "names are not captured",
    "an unknown effect is refused",
    "raw promises an effect and checks it",
    "branches that disagree have no effect",
    "a contract attached later reaches inlined calls",
];

/// Those whose source it cannot read, besides.
const ONLY_COMPILED_ON_THE_UNO: &[&str] = &[
    "contracts are checked on entry",
    "names bind in order",
    "several outputs, and inputs left unused",
    "a body that ignores its inputs is a frame",
    "names shadow words",
    "frames see through control flow",
    "frames see through a user's combinator",
    "a recursive frame",
    "frames carry any class",
    "a patch under a named frame",
];

fn typed(target: &'static Target, case: &Case) -> String {
    let mut avr = Avr::compiled(target, "");
    avr.enter(&case.source);
    case.answers_at(&mut avr)
}

fn compiled(target: &'static Target, case: &Case) -> String {
    case.answers_at(&mut Avr::compiled(target, &case.source))
}

fn check_on_the_uno(left_out: &[&str], answers: fn(&'static Target, &Case) -> String) {
    let mut cases = cases::all(Width::Bits16);
    let count = cases.len();
    cases.retain(|case| !left_out.contains(&case.name.as_str()));
    assert_eq!(cases.len() + left_out.len(), count);
    check_all(
        &cases,
        |case| case.name.clone(),
        |case| case.assert_answers(&answers(&ATMEGA328P, case)),
    );
}

#[test]
fn typed_on_the_mega() {
    cases::check(Width::Bits16, |case| typed(&ATMEGA2560, case));
}

#[test]
fn compiled_on_the_mega() {
    cases::check(Width::Bits16, |case| compiled(&ATMEGA2560, case));
}

#[test]
fn typed_on_the_uno() {
    check_on_the_uno(&[BEYOND_THE_UNO, ONLY_COMPILED_ON_THE_UNO].concat(), typed);
}

#[test]
fn compiled_on_the_uno() {
    check_on_the_uno(BEYOND_THE_UNO, compiled);
}
