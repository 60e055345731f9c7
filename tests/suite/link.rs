//! Link mode.

use frothc_tests::pico::UsbTerminal;
use frothc_tests::{Pico, Port, Terminal};

/// The exact bytes in reply to `bytes`, up to the end of an `#ACK` or `#NAK`.
fn exchange(pico: &mut Pico, bytes: &str) -> String {
    pico.send(bytes.as_bytes());
    pico.run_until(&["#ACK", "#NAK"]);
    pico.run_ms(20);
    pico.take()
}

fn linked(port: Port) -> Pico {
    let mut pico = Pico::bare_on(port);
    pico.link();
    assert_eq!(pico.frame(0, ""), "#ACK 0 []");
    pico
}

#[test]
fn each_frame_gets_exactly_one_line() {
    for mut pico in Port::BOTH.map(linked) {
        for (sent, reply) in [
            ("\x021:3 4 +\x03", "#ACK 1 [7]\n"),
            ("\x022:: sq \\ squares\r dup * ;\r\nsq\x03", "#ACK 2 [49]\n"),
            ("\x023:1 . \"a\\n\"\x03", "1 \r\n#ACK 3 [49 \"a\\n\"]\n"),
            ("\x024:sq\x03", "#NAK 4 4 ERR.TYPE: wrong class or kind of value at * in sq\n"),
            ("\x025:2drop 42 throw\x03", "#NAK 5 42 thrown\n"),
            ("\x026:1 . [ 2\x03", "#NAK 6 13 ERR.SYNTAX: missing ] at [\n"),
            ("\x027:lost \x028:drop\x03", "#ACK 8 [49]\n"),
            ("\x0298765432109876543210:\x03", "#ACK 98765432109876543210 [49]\n"),
            ("\x02drop\x03", "#NAK 0 13 ERR.SYNTAX: a frame starts with a number and a colon\n"),
        ] {
            assert_eq!(exchange(&mut pico, sent), reply);
        }
    }
}

#[test]
fn typing_goes_on_around_frames() {
    for mut pico in Port::BOTH.map(linked) {
        assert_eq!(exchange(&mut pico, "1 [ 2\r3\x021:10\x03"), "> 1 [ 2\r\n.. 3\r\n#ACK 1 [10]\n");
        pico.send(b"4 ]\r");
        assert_eq!(pico.read_to_prompt(), ".. 34 ]\n[10 1 <q:2>]");
        assert_eq!(pico.frame(2, "call"), "#ACK 2 [10 1 2 34]");
    }
}

#[test]
fn can_interrupts_a_frame() {
    for mut pico in Port::BOTH.map(linked) {
        pico.send(b"\x021:5 [ true ] [ ] while\x03");
        pico.run_ms(5);
        assert!(exchange(&mut pico, "\x18").starts_with("#NAK 1 11 ERR.INTERRUPT"));
        pico.send(b"\x022:half a fr\x18");
        pico.read_to_prompt();
        assert_eq!(pico.frame(3, ""), "#ACK 3 []");
    }
}

#[test]
fn a_frame_that_does_not_fit_is_refused_whole() {
    let mut pico = linked(Port::Usb);
    assert!(pico.frame(1, &"1 drop ".repeat(2600)).starts_with("#NAK 1 12 ERR.HEAP"));
    assert_eq!(pico.frame(2, "2"), "#ACK 2 [2]");
}

fn assert_unlinked(pico: &mut Pico) {
    pico.send(b"\x029:9\x03");
    assert!(pico.read_to_prompt().contains("error 15 ERR.IO: a frame came before FROTH-LINK"));
    assert_eq!(pico.ask(""), "[]");
}

#[test]
fn unlinking_brings_the_prompt_back() {
    for mut pico in Port::BOTH.map(linked) {
        pico.send(b"\x02FROTH-UNLINK\x03");
        assert_eq!(pico.read_until(&["> "]), "> ");
        assert_unlinked(&mut pico);
    }
}

#[test]
fn closing_the_usb_port_unlinks_even_in_mid_frame() {
    let mut pico = linked(Port::Usb);
    pico.send(b"\x021:1 2");
    for terminal in [UsbTerminal::Closed, UsbTerminal::Reading] {
        pico.run_ms(5);
        pico.set_usb_terminal(terminal);
    }
    pico.read_to_prompt();
    assert_unlinked(&mut pico);
}
