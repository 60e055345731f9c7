//! The boot script runs after the snapshot is restored, and does not overwrite it.

use froth_runtime::value::Width;
use frothc::host::{self, Options, Session};
use frothc::source::Source;
use frothc_targets::{ATMEGA328P, ATMEGA2560};
use frothc_tests::avr::Avr;
use frothc_tests::{Terminal, check_all};

/// Boots each program in turn with one snapshot file, types at it, and gives what the last printed.
fn boots(width: Width, sessions: &[(&str, &str)]) -> String {
    let folder = tempfile::tempdir().unwrap();
    let session = Session { snapshot: Some(folder.path().join("banks")), ..Session::default() };
    let mut answer = String::new();
    for (source, typed) in sessions {
        assert!(!answer.contains("error"), "{answer}");
        let image =
            host::build_with_width(width, &Source::new("test", source), &Options::default());
        let printed = image.unwrap().converse_in(&session, format!("{typed}\n").as_bytes());
        answer = String::from_utf8(printed.unwrap()).unwrap();
    }
    answer.trim().to_owned()
}

#[test]
fn what_was_changed_and_saved_outlives_its_definition() {
    let cases = [
        ("5 1 gpio.mode 'limit 100 def", "7 'limit set", "limit", "[7]"),
        ("0 us 100 'limit set", "7 'limit set", "limit", "[7]"),
        ("0 us 'a 1 def 'b a 1 + def", "7 'a set", "a b", "[7 8]"),
        ("'a 1 def\n0 us 'a 2 def\n0 us 'a 3 def", "7 'a set", "a", "[7]"),
        ("'a 1 def\n0 us 'a 2 def", "1 'a set", "a", "[1]"),
        ("'a ticks.ms 0 * def", "7 'a set", "a", "[7]"),
        ("ticks.ms 0 < [ 'a 1 def ] [ 'a 2 def ] if", "7 'a set", "a", "[7]"),
        (": variable 0 def ;\n0 us 'a variable", "7 'a set", "a", "[7]"),
        ("1000 'tick every\n: tick 1 ;", ": tick 2 ;", "tick", "[2]"),
        ("0 us : f 1 ; : g f ;", ": f 2 ;", "g", "[2]"),
        ("0 us 's \"old\" def", "'s \"new\" def", "s", "[\"new\"]"),
        ("0 us 't 2 array def 'u t def", "7 t 1 a!", "u 1 a@ t u =", "[7 -1]"),
        ("0 us 't 2 array def", "'u t def", "t u =", "[-1]"),
        ("0 us 't 2 array def 5 t 0 a! 6 t 1 a!", "7 t 1 a!", "t 0 a@ t 1 a@", "[5 7]"),
        ("0 us 't 2 buffer def\n5 t 0 b!\n6 t 1 b!", "7 t 1 b!", "t 0 b@ t 1 b@", "[5 7]"),
        ("0 us 'pin kind", "'a kind : f ; 'f k[pin] sig", "3 pin tag f a pin =", "[3 0]"),
        ("0 us 'pin kind 'p 3 pin tag def : f ; 'f k[pin] sig", "4 pin tag 'p set", "p f", "[4]"),
        (": make kind ;\n0 us 'pin make", ": f ; 'f k[pin] sig", "3 pin tag f", "[3]"),
        (": f ;\n0 us 'f k[number] sig", "'f k[string] sig", "\"s\" f", "[\"s\"]"),
    ];
    check_all(
        &cases,
        |case| case.0.to_owned(),
        |&(source, typed, question, answer)| {
            let saving = (source, &*format!("{typed} save"));
            for width in [Width::Bits16, Width::Bits32] {
                assert_eq!(boots(width, &[saving, (source, question)]), answer);
            }
            let twice = [saving, (source, "save"), (source, question)];
            assert_eq!(boots(Width::Bits16, &twice), answer);
        },
    );
}

#[test]
fn what_was_saved_as_the_script_left_it_is_computed_afresh() {
    let cases = [
        (
            "'boots 0 def\n0 us boots 1 + 'boots set",
            "'boots 0 def\n0 us boots 1 + 'boots set",
            "boots",
            "[2]",
        ),
        ("0 us 'a 1 def", "0 us 'a 2 def", "a", "[2]"),
        ("0 us 'a 1 def", "'a 2 def", "a", "[2]"),
        ("'k 1 def\n0 us 'a k def", "'k 2 def\n0 us 'a k def", "a", "[2]"),
        ("0 us : f 1 ;", "0 us : f 2 ;", "f", "[2]"),
        ("0 us : f 1 ;", ": f 2 ;", "f", "[2]"),
        ("0 us 't 2 array def", "0 us 't 3 array def", "t a.len", "[3]"),
        ("0 us 't 2 array def\n5 t 0 a!", "0 us 't 2 array def\n6 t 0 a!", "t 0 a@", "[6]"),
    ];
    for (old, new, question, answer) in cases {
        assert_eq!(boots(Width::Bits16, &[(old, "save"), (new, question)]), answer, "{old}");
    }
}

#[test]
fn a_change_outlives_the_move_of_its_definition_into_the_script_or_out() {
    let (early, late) = ("'a 1 def", "0 us 'a 1 def");
    for (old, new) in [(early, late), (late, early)] {
        assert_eq!(boots(Width::Bits16, &[(old, "7 'a set save"), (new, "a")]), "[7]");
    }
    let hidden = boots(Width::Bits16, &[("0 us : f 1 ;", ": f 7 ; save"), ("0 us : f 2 ;", "f")]);
    assert_eq!(hidden, "warning: the snapshot hides this firmware's new f\n[7]");

    let folded = [(late, "7 'a set save"), ("0 us 'a 7 def", "save"), ("0 us 'a 9 def", "a")];
    assert_eq!(boots(Width::Bits16, &folded), "[9]");
}

#[test]
fn the_witnesses_of_the_script_are_not_shown() {
    let words = boots(Width::Bits16, &[("0 us 'limit 1 def", "words")]);
    assert_eq!(words.matches("limit").count(), 1, "{words}");
}

#[test]
fn an_arduino_keeps_a_saved_value_and_computes_the_rest_afresh() {
    for target in [&ATMEGA328P, &ATMEGA2560] {
        let mut avr = Avr::compiled(target, "13 1 gpio.mode 'limit 100 def 'half limit 2 / def");
        avr.enter("8 'limit set save");
        for _ in 0..2 {
            assert!(!avr.power_cycle().contains("error"));
            assert_eq!(avr.ask("limit half save"), "[8 4]", "{target:?}");
        }
    }
}
