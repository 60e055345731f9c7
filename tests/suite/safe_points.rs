//! Compiled code lets handlers, asides and patches in, whatever its source mentions.

use frothc::source::Source;
use frothc::{Options, host};
use frothc_targets::{ATMEGA328P, ATMEGA2560, RP2040, RP2350, RP2350_RISCV, Target};
use frothc_tests::avr::Avr;
use frothc_tests::patchable::Patchable;
use frothc_tests::{Emulated, Pico, Terminal, check_all, emulated};

/// The chips that have events, and whose emulators keep the device's own time.
const CHIPS: [&Target; 4] = [&RP2040, &RP2350, &RP2350_RISCV, &ATMEGA2560];

/// Each runs for as long as `mode` is positive, and none waits.
const LOOPS: &str = "
    'mode 1 def 'n 0 def 'hook [ ] def : rehook 'hook set ;
    : step n 1 + 'n set ;
    : tail step mode 0 > [ tail ] when ;
    : ping step mode 0 > [ pong ] when ; : pong ping ;
    : tested [ mode 0 > ] [ step ] while ;
    : counted [ 30000 [ 30000 [ step mode 0= [ 9 throw ] when ] times ] times ] catch drop ;
    : tree dup 0 > mode 0 > and [ 1 - dup tree dup tree ] when drop ; : branching 40 tree ;
    : hooked [ mode 0 > ] [ hook ] while ;
    : states [ idle busy ] ; : go mode 0 > [ states n 1 and q@ call ] when ;
    : idle step go ; : busy step go ;";
const ENDLESS: [&str; 7] = ["tail", "ping", "tested", "counted", "branching", "hooked", "go"];

fn on_each_chip(test: impl Fn(&'static Target) + Sync) {
    check_all(&CHIPS, |target| target.name.to_owned(), |&target| test(target));
}

#[test]
fn a_short_count_is_not_a_short_loop() {
    let source = "'n 0 def : tick n 1 + 'n set ; : tone 30 [ 10000 us ] times ;";
    on_each_chip(|target| {
        let ticks = Emulated::compiled(target, source).ask("20 'tick every tone events.off n");
        assert!(matches!(&ticks[..], "[14]" | "[15]"), "{ticks}");
    });
}

#[test]
fn a_handler_that_was_typed_gets_into_every_kind_of_loop() {
    let line = |word: &str| format!("1 'mode set 5 [ 0 'mode set ] every {word} events.off mode .");
    on_each_chip(|target| {
        let mut chip = Emulated::compiled(target, LOOPS);
        ENDLESS.iter().for_each(|word| assert_eq!(chip.ask(&line(word)), "0 \n[]", "{word}"));
    });
    let image = host::build(&Source::new("test", LOOPS), &host::Options::default()).unwrap();
    let input = ENDLESS.map(|word| line(word) + "\n").concat();
    let answers = String::from_utf8(image.converse(input.as_bytes())).unwrap();
    assert_eq!(answers.lines().filter(|line| line.trim() == "0").count(), ENDLESS.len());
}

#[test]
fn an_aside_is_served_in_every_kind_of_loop() {
    let mut pico = Pico::compiled(LOOPS);
    for word in ENDLESS {
        pico.send(format!("1 'mode set {word} mode .\r").as_bytes());
        pico.run_ms(10);
        pico.take();
        pico.send(b"\x050 'mode set\r");
        assert!(pico.read_to_prompt().ends_with("0 \n[]"), "{word}");
    }
}

#[test]
fn a_native_patch_reaches_a_loop_that_never_waits() {
    for main in [": main step main ;", ": main [ mode 0 > ] [ step ] while ;"] {
        let source = |value| format!("'mode 1 def 'n 0 def : step {value} 'n set ; {main}");
        let mut board = Patchable::boot(&RP2040, &source(1));
        frothc::device::Device::send(&mut board.device, b"\x02999:main\x03").unwrap();
        board.run_ms(5);
        assert_eq!(board.number("n"), 1);
        board.send(&source(2));
        board.run_ms(5);
        assert_eq!(board.number("n"), 2, "{main}");
    }
}

#[test]
fn release_sees_the_references_that_native_code_holds() {
    let source = "
        'm 0 def 'fresh 0 def 'spun 0 def
        : nap 20 ms ;
        : spin 0 'spun set [ spun 0= ] [ ] while ;
        : waits 16 buffer 20 ms 255 swap 0 b! ;
        : calls 16 buffer nap 255 swap 0 b! ;
        : polls 16 buffer spin 255 swap 0 b! ;
        : hides 16 buffer >r spin 255 r> 0 b! ;
        : restores 16 buffer [ drop spin 1 throw ] catch drop 255 swap 0 b! ;";
    on_each_chip(|target| {
        let mut chip = Emulated::compiled(target, source);
        chip.enter(": again events.off m release 16 buffer 'fresh set 1 'spun set ;");
        for word in ["waits", "calls", "polls", "hides", "restores"] {
            let answer = chip.ask(&format!("mark 'm set 5 'again every {word}"));
            assert!(answer.contains("ERR.TYPE"), "{word}: {answer}");
            assert_eq!(chip.ask("fresh 0 b@ . m release"), "0 \n[]", "{word}");
        }
    });
}

#[test]
fn a_promoted_word_cannot_release_itself() {
    let mut board = Patchable::boot(&RP2040, "'m 0 def");
    board.ask(": early 1 ;");
    board.promote().unwrap();
    board.ask("mark 'm set");
    board.ask(": w m release 40 array drop 1 . ;");
    board.promote().unwrap();
    assert!(board.form("w").starts_with("native"));
    let answer = board.ask("w");
    assert!(answer.contains("ERR.REGION"), "{answer}");
}

#[test]
fn an_uno_recurses_through_catch() {
    let source = ": d dup 0 > [ 1 - [ d ] catch throw 1 + ] when ;";
    let interpreted = Options { native: None, ..Options::new(&ATMEGA328P) };
    let interpreted = frothc::compile(&Source::new("test", source), &interpreted).unwrap();
    for firmware in [interpreted.firmware, emulated::firmware(&ATMEGA328P, source)] {
        let mut uno = Avr::new(&firmware);
        uno.read_to_prompt();
        assert_eq!(uno.ask("6 d 7 d"), "[6 7]");
    }
}
