//! The interpreter's fast path in Arm assembly, held to the portable interpreter.

use crate::host;
use froth_runtime::value::Width;
use frothc_targets::RP2040;
use frothc_tests::{Pico, Terminal};

const DEFINITIONS: &str = "'v 0 def 'fuel 0 def 'bytes 3 buffer def 'cells 3 array def 'unit kind
: named ( a b -- c ) b a - a * ; : id ; 'id k[number] sig : more fuel 1 - dup 'fuel set 0 > ;
";

/// Phrases of which a program is made, between bars. `_` stands for a few more.
const PHRASES: &str = "0|1|2|-1|33|0x80000000|\"abc\"|'v|7 unit tag|[ 5 ]|v|+|-|*|/mod|/|mod|u.|<|>|<=|>=|=|<>|\
    and|or|xor|lshift|rshift|arshift|invert|0=|dup|swap|drop|over|rot|-rot|nip|tuck|2dup|2drop|2swap|\
    >r|r>|>r _ r>|'v set|named|id|call|if|when|times|s.len|s@|\"abc\" s.len|\"abc\" swap s@|\
    bytes swap b@|bytes 2 b!|bytes 2 b@|bytes swap b!|cells swap a@|cells 1 a!|cells 1 a@|bytes 0 a@|\
    3 p[c a a] perm|1 p[b] perm|p[a] perm|p[a]|[ _ ] call|[ _ ] [ _ ] if|[ _ ] when|[ _ ] catch|\
    [ _ ] dip|2 [ _ ] times|0 [ _ ] times|2 'id times|[ more ] [ _ ] while|[ _ more ] [ ] while";

fn phrases(seed: &mut u32, count: u32) -> String {
    let all: Vec<_> = PHRASES.split('|').collect();
    let phrase = |_| {
        *seed = seed.wrapping_mul(1_664_525).wrapping_add(1_013_904_223);
        let mut text = all[(*seed >> 16) as usize % all.len()].to_owned();
        while text.contains('_') {
            let count = *seed >> 30;
            text = text.replacen('_', &phrases(seed, count), 1);
            *seed = seed.wrapping_add(1 << 30);
        }
        text + " "
    };
    (0..count).map(phrase).collect()
}

#[test]
fn random_programs_agree_with_the_host() {
    let mut seed = 1;
    let mut line = |index: usize| {
        let operands = ["", "2 1", "9 -4 2 0 1", "-7 3 5 2"][index % 4];
        let body = phrases(&mut seed, 1 + index as u32 % 5);
        format!("[ 3 'fuel set {operands} {body}v .s 99 throw ] catch .\n")
    };
    let lines: Vec<_> = (0..700).map(&mut line).collect();
    let options = frothc::host::Options { native: None, region_strict: false };
    let expected = host::answers(Width::Bits32, &options, DEFINITIONS, &lines.concat());
    assert!(expected.matches("99 \n").count() > lines.len() / 4, "too few programs ran to the end");

    let mut pico = Pico::bare();
    pico.enter(DEFINITIONS);
    for (line, expected) in lines.iter().zip(expected.split_terminator("\n[]\n")) {
        assert_eq!(pico.ask(line.trim_end()), format!("{expected}\n[]"), "{line}");
    }
}

#[test]
fn no_operation_passes_the_end_of_a_stack() {
    let mut pico = Pico::bare();
    pico.enter(": fill dup 0 > [ 1 - dup fill ] when ; 'v 0 def");
    let full = format!("{} fill 0 0 0", RP2040.layout.data_depth - 4);
    assert_eq!(pico.ask(&format!("[ {full} throw 99 throw ] catch .")), "99 \n[]");
    for overflow in
        ["0", "v", "dup", "over", "tuck", "drop 2dup", ">r 0 r>", "2drop 1 p[a a a a a] perm"]
    {
        assert_eq!(
            pico.ask(&format!("[ {full} {overflow} 2drop 99 throw ] catch .")),
            "1 \n[]",
            "{overflow}"
        );
    }
    for (body, code) in [("r 0", 14), ("1 [ r ] times", 14), ("[ r ] [ ] while", 14), ("0 >r r", 2)]
    {
        assert_eq!(
            pico.ask(&format!(": r {body} ; [ r ] catch .")),
            format!("{code} \n[]"),
            "{body}"
        );
    }
}
