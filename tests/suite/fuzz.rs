//! The fuzzers' bodies, on their seeds and on a fixed series of small changes to those.

use froth_runtime::object::{FRAME, Spelling};
use frothc_tests::check_all;
use frothc_tests::fuzz::{TARGETS, seeds::Mutator};
use frothc_tests::mock::{Chip, Firmware, Mock};

/// `FROTH_FUZZ_SCALE` multiplies the number of inputs.
fn run(name: &str, inputs: usize) {
    let scale = std::env::var("FROTH_FUZZ_SCALE").map_or(1, |scale| scale.parse().unwrap());
    let target = TARGETS.iter().find(|target| target.name == name).unwrap();
    let (seeds, mut mutator) = ((target.seeds)(), Mutator::new(1));
    let inputs: Vec<_> = (0..inputs * scale).map(|_| mutator.spoil(&seeds)).collect();
    check_all(&inputs, |input| input.escape_ascii().to_string(), |input| (target.run)(input));
}

#[test]
fn lexer() {
    run("lexer", 300);
}

#[test]
fn interpreter() {
    run("interpreter", 150);
}

#[test]
fn console() {
    run("console", 200);
}

#[test]
fn link() {
    run("link", 200);
}

#[test]
fn snapshot() {
    run("snapshot", 200);
}

#[test]
fn runtime_elf() {
    run("runtime_elf", 30);
}

#[test]
fn compile() {
    run("compile", 40);
}

#[test]
fn an_error_is_reported_at_once_among_quotations_that_share_their_parts() {
    let wide = format!("'a [ ] 6 [ {}200 q.pack ] times def", "dup ".repeat(199));
    let mut mock = Firmware::<32>::new("").boot(&Chip::flash(256));
    mock.enter(": f [ 1 0 / ] call ;").enter(&wide).expect_error("f", "at / in f");
}

/// Saves `source`, gives each object of one of these shapes that note, and mends the CRC.
fn boot_with_notes(source: &str, notes: &[(u8, u8)]) -> Mock<32> {
    let firmware = Firmware::<32>::new("");
    let mut chip = firmware.boot(&Chip::flash(256)).enter(source).enter("save").chip().clone();
    for &(shape, note) in notes {
        let body = &mut chip.bytes[14..];
        body[body.windows(2).position(|bytes| bytes == [shape, 0]).unwrap() + 1] = note;
    }
    let covered = [&chip.bytes[14..][..chip.bytes[6].into()], &chip.bytes[..10]].concat();
    chip.bytes[10..14].copy_from_slice(&crc32fast::hash(&covered).to_le_bytes());
    firmware.boot(&chip)
}

const QUOTE_OF_TWO: u8 = 0x22;
const PATTERN_AS_NAME: (u8, u8) = (0x41, Spelling::Name(0).note());

#[test]
fn a_saved_frame_that_is_cut_short_can_be_shown() {
    let source = ": f ( x -- x y z ) 1 p[0] ;\n'g [ 7 ] def";
    boot_with_notes(source, &[(QUOTE_OF_TWO, FRAME), PATTERN_AS_NAME])
        .expect("'f see", ": f ( x -- x y z ) x ;\n[]");
}

#[test]
fn a_saved_name_that_reaches_outside_any_frame_is_refused() {
    for source in [": f -9 p[0] perm ;", ": f dup p[0] perm ;"] {
        assert!(boot_with_notes(source, &[PATTERN_AS_NAME]).said_at_boot.contains("SNAP.FORMAT"));
    }
    // A program may take the pattern of a name out of a frame, and keep it.
    boot_with_notes(": f ( x -- y ) x ;\n'g 'f get 1 q@ 'perm 2 q.pack def", &[])
        .expect("5 f g", "[5 <p:2> <s:perm>]");
}
