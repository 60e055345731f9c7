//! `save` and `restore` under a running program, short of room, and across a rebuild.

use frothc_targets::{ATMEGA328P, ATMEGA2560};
use frothc_tests::avr::Avr;
use frothc_tests::mock::{Chip, Firmware};
use frothc_tests::reflashable::Reflashable;
use frothc_tests::{Pico, Terminal};

#[test]
fn restoring_again_and_again_takes_no_more_heap() {
    let mut pico = Reflashable::new(
        "'least 0 def  : reload [ restore ] catch drop ;  : note free 'least set ;
        : main [ reload 1 us ] times note ;
        : holding b swap [ reload ] times note 0 b@ . ;
        : handled 5 'reload every 5 * ms 'reload every.off note ;",
    );
    pico.enter("'b 2000 buffer def 9 b 0 b! : kept \"text\" ; save");
    for word in ["main", "holding", "handled"] {
        let [few, many] = [3, 30]
            .map(|turns| pico.enter(&format!("restore\n{turns} {word}")).board.number("least"));
        assert_eq!(few, many, "{word}");
        pico.expect("b 0 b@ . kept s.emit", "9 text");
    }
}

#[test]
fn a_restore_with_no_room_changes_nothing() {
    let mut mock = Firmware::<16>::new("").boot(&Chip::eeprom(1024));
    mock.enter("'big 20000 buffer def 'v 1 def save\n'big 0 def\n'big 20001 buffer def 'v 2 def")
        .expect("big [ restore ] catch v big b.len", "[<b:20001> 23 2 20001]")
        .expect("restore v big b.len", "[1 20000]");
}

#[test]
fn arrays_that_no_slot_holds_get_their_own_contents_back() {
    let holder =
        |name: &str, count| format!("'{name} {}{count} q.pack def\n", "2 array ".repeat(count));
    let old = holder("a", 1) + &holder("b", 2);
    let mut mock = Firmware::<32>::new(&old).boot(&Chip::flash(1024));
    let chip = mock.enter("1 a 0 a! 2 b drop 0 a! 3 b nip 0 a! 'last b nip def save").chip();

    let mut mock = Firmware::<32>::new(&(holder("ahead", 1) + &old)).boot(chip);
    assert_eq!(mock.said_at_boot, "");
    mock.expect("ahead 0 a@ a 0 a@ b 0 a@ swap 0 a@ last b nip =", "[0 1 3 2 -1]");

    let mut mock = Firmware::<32>::new(&(holder("a", 2) + &holder("b", 2))).boot(chip);
    assert_eq!(mock.said_at_boot, "warning: dropped the saved contents of a buffer or array in a");
    mock.expect("a 0 a@ swap 0 a@ b 0 a@ swap 0 a@", "[0 0 3 2]");
}

#[test]
fn the_watchdog_of_a_pico_waits_for_a_save_and_then_goes_on() {
    let source = "\"watchdog\" import  'b 20000 buffer def
        200 watchdog.start 20 'watchdog.feed every 'made 2 buffer def";
    let mut pico = Pico::compiled(source);
    pico.enter("7 b 19999 b! save\nrestore");
    assert_eq!(pico.status().resets, 0);
    pico.reboot();
    assert_eq!(pico.ask("b 19999 b@ 'watchdog.feed every.off"), "[7]");
    pico.run_ms(250);
    assert_eq!(pico.status().resets, 1);
}

#[test]
fn the_watchdog_of_an_arduino_waits_for_a_save() {
    for target in [&ATMEGA328P, &ATMEGA2560] {
        let mut avr = Avr::compiled(target, "\"watchdog\" import");
        let answer = avr.ask("'b 100 buffer def 7 b 99 b! 60 watchdog.start save watchdog.stop");
        assert_eq!(answer, "[]", "{target:?}");
        avr.power_cycle();
        assert_eq!(avr.ask("b 99 b@"), "[7]", "{target:?}");
    }
}
