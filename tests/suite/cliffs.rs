//! Dynamic constructs stay native, and a word that cannot is reported.

use frothc::source::Source;
use frothc::{Build, Options, host};
use frothc_targets::{ATMEGA328P, ATMEGA2560, RP2040, RP2350, RP2350_RISCV, Target};
use frothc_tests::{Emulated, Pico, Terminal, check_all};

/// `unknown` and `some-turn` hide from the compiler which quotation they were given.
const PRELUDE: &str = r#"
    'hook [ ] def : rehook 'hook set ; : unknown rehook 1 ms 'hook get ;
    'turn [ ] def : some-turn 'turn set 1 ms 'turn get ;
    'kept "" def 'bytes 80 buffer def
    : fill 0 80 [ dup 26 mod 97 + over bytes swap b! 1 + ] times drop ;
    : text ( n -- s ) fill bytes b.addr n s.pack ;
    'at 0 def 'first [ 1 + ] def : refirst 'first set ;
    : twice ( x q -- y ) x q 1 1 raw q 1 1 raw ;
    : operate dup 43 = [ drop + ] [ dup 42 = [ drop * ] [ 48 - ] if ] if ;
    : calculate "34+2*5+" at s@ operate at 1 + dup 'at set 7 < [ calculate ] when ;
    : rate 5 ; : tune 'rate swap def ;
    : down dup 0 > [ dup 1 - down ] when ;"#;

/// Each is the body of a word, and what that word prints.
const CASES: &[(&str, &str)] = &[
    ("0 5 [ 3 + ] some-turn times .", "15"),
    ("1 [ dup 50 < ] some-turn [ 2 * ] some-turn while .", "64"),
    ("1 2 [ + 7 throw ] unknown catch . . .", "7 2 1"),
    ("1 2 [ + ] unknown catch . .", "0 3"),
    ("1 2 [ [ drop drop 9 ] unknown catch drop 4 throw ] unknown catch . . .", "4 2 1"),
    ("5 >r [ r> drop 6 >r 2 throw ] unknown catch . r> .", "2 5"),
    ("0 3 [ 0 'at set calculate + ] times .", "57"),
    ("1 3 [ [ drop ] 1 q.pack 0 q@ call 8 1 q.pack call ] times .", "8"),
    ("5 'first get 1 q.pack 0 q@ twice .", "7"),
    ("rate 3 [ dup tune 1 ms rate + ] times .", "40"),
    ("3 down + + + .", "6"),
    ("0 text s.len . 3 text s.emit 80 text s.len .", "0 abc80"),
    ("3 text 2 text s.concat dup s.emit \"abcab\" s.= .", "abcab-1"),
    ("64 text 65 text s.concat dup s.len . 128 s@ .", "129 109"),
    ("4 text 4 text s.= . 4 text 5 text s.= . 3 text \"abd\" s.= .", "-1 0 0"),
    ("7 \"ab\" 2 q.pack dup 0 q@ . dup q.len . 1 q@ s.emit", "7 2 ab"),
    ("0 9 [ mark over 3 + 1 q.pack 0 q@ swap release nip ] times .", "27"),
    ("1 2 3 2 q.pack call . . . 0 q.pack call", "3 2 1"),
    ("mark 3 text 1 q.pack call swap release [ s.len ] catch . drop", "4"),
    ("mark 1000 [ mark 60 text drop release ] times mark = .", "-1"),
    ("mark 3 text swap release [ s.len ] catch . drop", "4"),
    ("0 9 [ mark 3 text 'kept set kept s.len swap release + ] times .", "27"),
    ("mark 3 text 'kept set release [ kept s.len ] catch 0= .", "0"),
];

fn source() -> String {
    let words = CASES.iter().enumerate().map(|(n, (body, _))| format!("\n: case{n} {body} cr ;"));
    PRELUDE.to_owned() + &words.collect::<String>()
}

fn check_cases(mut ask: impl FnMut(&str) -> String) {
    for (n, (body, printed)) in CASES.iter().enumerate() {
        let answer = ask(&format!("case{n}"));
        assert_eq!(answer.lines().next().map(str::trim_end), Some(*printed), "{body}");
    }
}

#[test]
fn dynamic_code_strings_and_regions_give_the_same_everywhere() {
    let chips = [&RP2040, &RP2350, &RP2350_RISCV, &ATMEGA2560];
    let check = |&target: &&'static Target| {
        let mut chip = Emulated::compiled(target, &source());
        check_cases(|line| chip.ask(line));
    };
    check_all(&chips, |target| target.name.to_owned(), check);
    let source = Source::new("test", &source()).with_libraries("host");
    for native in [host::Options::default().native, None] {
        let image = host::build(&source, &host::Options { native, ..Default::default() }).unwrap();
        check_cases(|line| String::from_utf8(image.converse(line.as_bytes())).unwrap());
    }
}

#[test]
fn none_of_them_is_interpreted() {
    let build = build(&RP2040, &source());
    let mut pico = Pico::compiled(&source());
    pico.count_steps(&build.firmware.runtime);
    for (n, (body, _)) in CASES.iter().enumerate() {
        pico.ask(&format!("case{n}"));
        assert_eq!(pico.steps(), 0, "{body}");
    }
}

#[test]
fn a_compiled_loop_cannot_release_its_own_body() {
    let source = "'m 0 def : repeatedly times ;";
    let mut pico = Pico::compiled(source);
    pico.enter("mark 'm set");
    let answer = pico.ask("3 [ m release 40 array drop ] repeatedly");
    assert!(answer.contains("ERR.REGION"), "{answer}");
}

fn build(target: &'static Target, source: &str) -> Build {
    let source = Source::new("program.froth", source).with_libraries(target.name);
    frothc::compile(&source, &Options::new(target)).unwrap()
}

/// Words that are small as quotations and large as AVR code, and what each gives for 5.
fn shifting_words(count: usize) -> (String, String) {
    let word = |n| format!(": w{n} {};\n", "dup 5 lshift xor dup 3 rshift xor ".repeat(4));
    let round = |x: u16, _| (x ^ x << 5) ^ (x ^ x << 5) >> 3;
    ((0..count).map(word).collect(), format!("[{}]", (0..4).fold(5, round) as i16))
}

#[test]
fn each_word_that_the_flash_has_no_room_for_is_reported() {
    for (target, count) in [(&ATMEGA328P, 11), (&ATMEGA2560, 170)] {
        let (source, answer) = shifting_words(count);
        let build = build(target, &source);
        let mut chip = Emulated::at_prompt(&build.firmware);
        let mut interpreted = 0;
        for name in (0..count).map(|n| format!("w{n}")) {
            let is_native = build.native.units.iter().any(|unit| unit.name == name);
            let message = format!("`{name}` is left to the interpreter");
            let warning = build.warnings.iter().find(|it| it.message.starts_with(&message));
            assert_eq!(warning.is_none(), is_native, "{name}");
            assert!(
                warning.is_none_or(|it| it.labels[0].message.contains("the flash has no room"))
            );
            interpreted += usize::from(!is_native);
            if target.name == ATMEGA2560.name {
                let info = chip.ask(&format!("'{name} slot-info"));
                assert_eq!(info.contains("native"), is_native, "{info}");
            }
            assert_eq!(chip.ask(&format!("5 {name}")), answer);
            chip.enter("drop");
        }
        assert!((1..count).contains(&interpreted), "{interpreted} on {}", target.name);
    }
}
