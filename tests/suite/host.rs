//! The conformance cases on the host.

use froth_runtime::value::Width;
use frothc::host::{self, Options};
use frothc::source::Source;
use frothc_tests::cases;

pub const INTERPRETED: Options = Options { native: None, region_strict: false };

pub fn answers(width: Width, options: &Options, source: &str, input: &str) -> String {
    let image = host::build_with_width(width, &Source::new("test", source), options).unwrap();
    String::from_utf8(image.converse(input.as_bytes())).unwrap()
}

#[test]
fn cases_pass_when_typed() {
    const SEPARATOR: &str = "--- input ---";
    for width in [Width::Bits32, Width::Bits16] {
        cases::check(width, |case| {
            let typed = format!("{}\"{SEPARATOR}\" s.emit\n{}", case.source, case.input);
            let all = answers(width, &INTERPRETED, "", &typed);
            let (before, after) = all.split_once(&format!("{SEPARATOR}\n[]\n")).unwrap();
            assert!(!before.contains("error"), "{before}");
            after.to_owned()
        });
    }
}

#[test]
fn cases_pass_when_frozen() {
    for width in [Width::Bits32, Width::Bits16] {
        cases::check(width, |case| answers(width, &INTERPRETED, &case.source, &case.input));
    }
}
