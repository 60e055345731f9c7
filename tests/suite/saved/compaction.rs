//! The prompt takes dead definitions out of the heap.

use frothc_targets::{ATMEGA328P, ATMEGA2560};
use frothc_tests::Terminal;
use frothc_tests::avr::Avr;
use frothc_tests::mock::{Chip, Firmware};
use frothc_tests::reflashable::Reflashable;

#[test]
fn a_word_can_be_redefined_without_end_on_an_arduino() {
    for (target, rounds) in [(&ATMEGA328P, 20), (&ATMEGA2560, 70)] {
        let mut avr = Avr::compiled(target, "");
        avr.enter(": w ;\n'b 4 buffer def 9 b 3 b!\n'at b b.addr def\n: v \"kept\" ;");
        for round in 0..rounds {
            avr.enter(&format!(": w {round} 1 + [ 2 * ] call 3 - 4 + 5 - ;"));
        }
        assert_eq!(avr.ask("w v b b.addr at = save"), format!("[{} \"kept\" -1]", 2 * rounds - 4));
        avr.power_cycle();
        assert_eq!(avr.ask("w b 3 b@"), format!("[{} 9]", 2 * rounds - 4));
    }
}

#[test]
fn a_large_buffer_can_be_sent_again_and_again_under_a_patch() {
    let mut pico = Reflashable::new(": gain 3 ; : total gain 1 + ;");
    pico.enter("'frame 8000 buffer def\n'log 2 array def : gain log 1 a@ ;")
        .board
        .promote()
        .unwrap();
    for round in 0..40 {
        pico.enter(&format!("'frame 8000 buffer def {round} log 1 a!"));
        assert_eq!(pico.board.number("total"), round + 1);
    }
}

#[test]
fn a_buffer_whose_address_was_taken_never_moves() {
    for (source, typed) in [("", ": address b.addr ;"), (": address b.addr ;", "")] {
        let mut pico = Reflashable::new(source);
        pico.enter(typed).enter("'junk 9000 buffer def\n'at 8 buffer address def 77 at c!");
        pico.enter("'b 8 buffer def 'bt b address def");
        for _ in 0..30 {
            pico.enter("'junk 3000 array def");
        }
        pico.expect("at c@ . b address bt = .", "77 -1");
    }
}

#[test]
fn all_that_is_live_survives_the_move() {
    let mut mock = Firmware::<16>::new("'n 0 def").boot(&Chip::eeprom(1024));
    mock.enter(
        "'junk 4000 buffer def
        : hyp ( a b -- c ) a a * b b * + sqrt ; 'hyp k[number number] sig
        'junk 4000 buffer def
        't 2 array def 5 t 1 a! 'u t \"s\" 2 q.pack def 1 [ 1 'n set ] every
        'list 42 40 [ 9 buffer drop 1 q.pack ] times def",
    );
    for _ in 0..30 {
        mock.enter("'junk 4000 buffer def");
    }
    mock.expect("3 4 hyp u swap t = t 1 a@ 0 'n set 3 ms n", "[5 \"s\" -1 5 1]")
        .expect("'list get 40 [ call ] times", "[42]")
        .expect(
            "'hyp see",
            ": hyp ( a b -- c ) a a * b b * + sqrt ;\n'hyp k[number number] sig\n[]",
        );

    mock.enter("'m mark def\n'inside 9 buffer def");
    for _ in 0..30 {
        mock.enter("'junk 4000 buffer def");
    }
    mock.expect("m release t 1 a@", "[5]").expect_error("inside", "ERR.UNDEF");
}
