//! Hostile sizes, files as people save them, and reproducible builds.

use crate::host::{INTERPRETED, answers};
use froth_runtime::value::Width;
use frothc::Options;
use frothc::diagnostic::{Diagnostic, Style};
use frothc::host;
use frothc::source::Source;
use frothc_targets::RP2040;

/// The errors that building `text` for the Pico gives, as they are shown.
fn refusal(text: &str) -> String {
    let source = Source::new("test", text);
    let diagnostics = frothc::compile(&source, &Options::new(&RP2040)).err().unwrap();
    let errors = diagnostics.into_iter().filter(Diagnostic::is_error);
    errors.map(|error| error.render(&source, Style::Plain)).collect()
}

fn firmware(name: &str, bytes: &[u8]) -> Vec<u8> {
    let build = frothc::compile(&Source::from_bytes(name, bytes), &Options::new(&RP2040));
    build.map(|build| build.firmware.image().bytes).unwrap()
}

#[test]
fn runaway_nesting_is_refused() {
    for opener in ["[", ": a ", "[ ] [ ", "( "] {
        let shown = refusal(&opener.repeat(200_000));
        assert!(shown.contains("nested too deep") || shown.contains("missing )"), "{shown}");
    }
    assert!(refusal(&"p[ k[ ".repeat(100_000)).contains("pattern"));
    let nested = |levels| "[".repeat(levels) + &"]".repeat(levels);
    assert!(refusal(&nested(65)).contains("the limit is 64"));
    assert_eq!(answers(Width::Bits32, &INTERPRETED, &nested(64), "\n"), "[<q:1>]\n");
}

#[test]
fn long_rows_of_one_thing_take_linear_time_and_no_stack() {
    assert_eq!(
        answers(Width::Bits32, &INTERPRETED, &"#profile Core ".repeat(30_000), "\n"),
        "[]\n"
    );
    let inputs: String = (0..20_000).map(|index| format!("x{index} ")).collect();
    assert!(refusal(&format!(": f ( {inputs}-- ) {inputs};")).contains("too many values"));
    let contract = format!("{}'a kind k[ {}] drop", "1 drop ".repeat(5_000), "a ".repeat(5_000));
    assert_eq!(answers(Width::Bits32, &INTERPRETED, &contract, "\n"), "[]\n");
}

#[test]
fn patterns_and_names_have_limits() {
    assert!(refusal("p[256]").contains("from 0 to 255"));
    assert!(refusal(&format!(": {} ;", "n".repeat(256))).contains("at most 255 bytes"));
}

#[test]
fn a_chain_of_words_that_each_call_the_last_twice_builds() {
    for (first, use_of_last) in [
        (": w0 1 + ;", ": f ( x -- y ) x w40 ;\n'x 0 w40 def"),
        (": w0 dup call ;", ": f [ ] w40 ;"),
        (": w0 swap ;", ": w0 ;\n: f ( x -- y ) x [ ] w40 drop ;"),
    ] {
        let chain: String = (1..=40).map(|n| format!(": w{n} w{0} w{0} ;\n", n - 1)).collect();
        assert!(!firmware("test", format!("{first}\n{chain}{use_of_last}").as_bytes()).is_empty());
    }
}

#[test]
fn what_runs_past_the_step_budget_runs_at_boot() {
    let text = "'n 0 700000 [ 1 + ] times def\n: f ( x -- y ) x n + ;\n";
    let image = host::build(&Source::new("test", text), &INTERPRETED).unwrap();
    assert_eq!(image.program.boot_script.len(), 1);
    assert_eq!(image.converse(b"1 f\n"), b"[700001]\n");
}

#[test]
fn ten_thousand_definitions_build() {
    let words = (1..=10_000).map(|n| format!(": w{n} ( x -- y ) x 1 + ;\n"));
    let text: String = words.collect();
    assert_eq!(answers(Width::Bits32, &INTERPRETED, &text, "1 w1 w10000\n"), "[3]\n");
}

#[test]
fn a_program_that_does_not_fit_names_its_largest_items() {
    let shown = refusal("'small 10 buffer def 'big 100000 array def 'medium 5000 buffer def");
    assert!(shown.contains("RAM of rp2040"), "{shown}");
    assert!(shown.contains("`big` (400008 bytes), `medium` (5008 bytes)"), "{shown}");
    let shown = refusal(&format!(": essay \"{}\" ;", "x".repeat(2 << 20)));
    assert!(shown.contains("flash of rp2040") && shown.contains("are `essay` ("), "{shown}");
    assert!(refusal("'b 2000000000 buffer def").contains("more memory than rp2040 has"));
}

#[test]
fn every_way_of_saving_a_file_gives_the_same_firmware() {
    let text = "\\ caf\u{E9}\n'n 0 def\n: f ( a b -- c ) a b + n * ;\n\"x\" s.emit\n1 2 f .\n";
    let expected = firmware("a.froth", text.as_bytes());
    let utf16 = |unit: fn(u16) -> [u8; 2]| -> Vec<u8> {
        format!("\u{FEFF}{text}").encode_utf16().flat_map(unit).collect()
    };
    for variant in [
        text.into(),
        format!("\u{FEFF}{text}").into(),
        text.replace('\n', "\r\n").into(),
        text.replace('\n', "\r").into(),
        text.replace(' ', "\t").into(),
        text.replace(' ', "\u{A0}").into(),
        text.trim_end().into(),
        text.chars().map(|latin1| latin1 as u8).collect(),
        utf16(u16::to_le_bytes),
        utf16(u16::to_be_bytes),
    ] {
        assert!(firmware("other folder/\u{E9}.froth", &variant) == expected, "{variant:?}");
    }
}

#[test]
fn an_error_gives_the_limit_that_was_passed() {
    let names: String = (0..5000).map(|n| format!("'v{n} 0 def\n")).collect();
    let kinds: String = (0..240).map(|n| format!("'k{n} kind\n")).collect();
    let inputs: String = (0..253).map(|n| format!("x{n} ")).collect();
    for (typed, limit) in [
        (names.as_str(), "slot table full (the limit is 4"),
        (&kinds, "too many kinds (the limit is 239)"),
        (&("[".repeat(65) + &"]".repeat(65)), "too deep (the limit is 64 levels)"),
        (&format!(": f ( {inputs}-- ) x0 ;"), "frame (the limit is 252 values)"),
        (": f 1 f ; f", "stack overflow (the limit is 2048 values)"),
        (": f f 1 drop ; f", "too deep (the limit is 1024 interpreted calls"),
        (": f 1 >r f ; f", "empty or full (the limit is 256 values)"),
        ("2000000000 buffer", " bytes, with "),
    ] {
        let output = answers(Width::Bits32, &INTERPRETED, "", &format!("{typed}\n"));
        assert!(output.contains(limit), "no {limit:?} in {:?}", output.lines().last());
    }
}

#[test]
fn many_small_things_that_do_not_fit_are_blamed_together() {
    let variable = |n| format!("'v{n} 0 def : set{n} 'v{n} set ;\n");
    let shown = refusal(&(0..3000).map(variable).collect::<String>());
    assert!(shown.contains("are its 3000 variables (") && shown.contains("6000 names"), "{shown}");
}
