//! `send --native` leaves the board like the file, and the data that the file has not changed.

use frothc_tests::reflashable::Reflashable;

#[test]
fn the_same_file_after_a_reboot_keeps_what_was_saved() {
    let file = "'t 3 array def : f t 1 a@ ; 'n 1 def\n0 us 'late 2 array def";
    let mut pico = Reflashable::new("");
    pico.board.send(file);
    pico.enter("7 t 1 a! 8 'n set 9 late 0 a! save").reboot();
    pico.board.send(file);
    pico.expect("f . n . late 0 a@ .", "7 8 9");
    pico.board.send(&file.replace("3 array", "4 array"));
    pico.expect("f . n . late 0 a@ .", "0 8 9");
}

#[test]
fn a_change_of_sharing_is_a_change() {
    let (apart, shared) = ("'a 4 buffer def 'b 4 buffer def", "'a 4 buffer def 'b a def");
    let mut pico = Reflashable::new(apart);
    pico.enter("7 a 0 b!");
    assert_eq!(pico.board.send(shared).defined, ["b"]);
    pico.expect("a b = . b 0 b@ .", "-1 7");
    assert_eq!(pico.board.send(apart).defined, ["b"]);
    pico.expect("a b = . a 0 b@ . b 0 b@ .", "0 7 0");
}

#[test]
fn the_file_wins_over_a_typed_handler() {
    for file in [
        "'n 0 def : tick 1 ;\n: start 9999 'tick every 0 'n set ;",
        "'n 0 def : tick 1 ;\n9999 'tick every 0 'n set",
        "9999 'tick every 0 'n set\n: tick 1 ;",
    ] {
        let mut pico = Reflashable::new(file);
        pico.enter(": tick 2 ;").board.send(file);
        assert_eq!(pico.board.number("tick"), 1, "{file}");
    }
}

#[test]
fn a_definition_of_the_boot_script_follows_the_file() {
    let file =
        |pin, k| format!("'k {k} def\n{pin} 1 gpio.mode\n0 us 'twice k 2 * def\n0 us 'n {k} def");
    let mut pico = Reflashable::new(&file(5, 3));
    pico.board.send(&file(5, 4));
    pico.expect("twice . n . save", "8 4").reboot();
    pico.board.send(&file(5, 3));
    pico.expect("twice . n .", "6 3");

    // What an error kept from running is still due.
    assert!(pico.board.try_send(&file(99, 5)).unwrap().diagnostics[0].is_error());
    pico.board.send(&file(6, 5));
    pico.expect("twice . n .", "10 5");
}

#[test]
fn a_call_of_an_undefined_word_can_be_held_back() {
    let mut pico = Reflashable::new(": nap 1 ms ; : soon later ;");
    pico.board.patcher.holds_back_undefined = true;
    let outcome = pico.board.try_send(": nap 1 mss ; : soon later ;").unwrap();
    assert!(outcome.defined.is_empty() && outcome.diagnostics[0].message.contains("`mss`"));
    pico.enter("nap").board.send(": nap 2 ms ; : soon 1 later ;");
}
