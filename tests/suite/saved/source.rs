//! `pull` and `see` give source that makes the same state again.

use frothc_tests::mock::{Chip, Firmware};
use frothc_tests::reflashable::Reflashable;

const PROGRAM: &str = "
    'level 5 def  : level! 'level set ;  'table 3 array def  7 table 0 a!
    'closure 2 buffer 1 q.pack def  : scale 2 * ;  'second kind
    0 us 'limit 100 def 'booted 2 array def 'untouched 1 def";

const TYPED: &str = r#"9 level! 0 table 0 a! -4 table 2 a! 3 closure 1 b! 8 'limit set 6 booted 1 a!
    'bytes 3 buffer def 255 bytes 2 b! 'alias bytes def 'view table def
    'pair 1 array dup 2 q.pack def 11 pair drop 0 a!
    'text "a\0\"b" def 'again text def 'twin "a\0\"b" def
    'metre kind 'length 12 metre tag def 'wire bytes metre tag def
    : half ( d -- e ) d 2 / ; 'half k[metre] sig
    : odd [ 1 ] call ; 'odd 0 1 arity! 2 'later arity!
    'old 'scale get def : scale 3 * ; 'plus '+ get def"#;

const QUESTIONS: &[&str] = &[
    "level . table 0 a@ . table 2 a@ . closure 1 b@ . limit . booted 1 a@ . untouched .",
    "bytes 2 b@ . alias bytes = . view table = . pair = . pair nip 0 a@ .",
    "text s.len . text again = . text twin = .",
    "length half . 'wire see [ 5 half ] catch . 'half see 'odd see",
    ": uses ( a -- b ) a odd + ; 5 uses .",
    "5 old . 5 scale . 1 2 plus .",
];

#[test]
fn what_pull_prints_makes_the_same_state_built_in_or_typed() {
    let mut pico = Reflashable::new(PROGRAM);
    assert_eq!(pico.board.pull(), ["'booted 2 array def"]);
    let pulled = pico.enter(TYPED).board.pull().join("\n");
    assert!(!pulled.contains("untouched") && pulled.contains("2 'later arity!"), "{pulled}");

    let mut built = Reflashable::new(&format!("{PROGRAM}\n{pulled}"));
    let mut typed = Reflashable::new(PROGRAM);
    typed.enter(&pulled);
    for question in QUESTIONS {
        let answer = pico.board.ask(question);
        assert!(!answer.starts_with("error"), "{question}: {answer}");
        assert_eq!(built.board.ask(question), answer, "{question} after {pulled}");
        assert_eq!(typed.board.ask(question), answer, "{question} after {pulled}");
    }
}

#[test]
fn see_shows_contents_and_sharing() {
    Firmware::<32>::new("")
        .boot(&Chip::eeprom(256))
        .enter("'b 3 buffer def 255 b 2 b! 'alias b def 'c 2 array b 2 q.pack def -1 c drop 1 a!")
        .enter(": f ; 2 'f arity!")
        .expect("'b see", "'b 3 buffer def\n255 b 2 b!\n[]")
        .expect("'alias see", "'alias b def\n[]")
        .expect("'c see", "'c 2 array\n-1 over 1 a! b 2 q.pack def\n[]")
        .expect("'f see", ": f ;\n2 'f arity!\n[]");
}
