//! The Pico's console, facing terminals that stall, echo, or come and go.

use frothc_tests::pico::{BARE_UF2, UsbTerminal, uf2};
use frothc_tests::{Pico, Port, Terminal};

#[test]
fn a_terminal_that_stops_reading_does_not_stop_the_program_and_is_told() {
    let mut pico = Pico::bare_on(Port::Usb);
    for _ in 0..2 {
        pico.set_usb_terminal(UsbTerminal::Stalled);
        pico.send(b"2 1 gpio.mode 100 [ 12345 . ] times 2 1 gpio.write 2 0 gpio.write\r");
        let has_pulsed = |pico: &mut Pico| pico.take_gpio().iter().any(|event| event.high);
        pico.run_ms(1900);
        assert!(!has_pulsed(&mut pico));
        pico.run_ms(300);
        assert!(has_pulsed(&mut pico));
        pico.set_usb_terminal(UsbTerminal::Reading);
        pico.run_ms(5);
        assert!(pico.take().ends_with("\r\n[output was lost: nothing read it]\r\n"));
        assert_eq!(pico.ask("7 ."), "7 \n[]");
    }
}

/// Types back all that comes in 600 ms, as a Unix terminal does: each CR or LF as CRLF.
fn echo(pico: &mut Pico) -> String {
    let mut all = String::new();
    for turn in 0..60 {
        pico.run_ms(10);
        let output = pico.take();
        assert!(turn < 40 || output.is_empty(), "it goes on: {all}");
        pico.send(output.replace('\r', "\n").replace('\n', "\r\n").as_bytes());
        all += &output;
    }
    all
}

#[test]
fn a_terminal_that_echoes_starts_no_endless_round() {
    for port in Port::BOTH {
        let mut pico = Pico::flashed(&BARE_UF2);
        pico.port = port;
        pico.boot();
        let all = echo(&mut pico);
        assert!(all.contains("turn off the terminal's echo") && !all.contains("ERR."), "{all}");
        assert_eq!(pico.ask("1 2 + ."), "3 \n[]");
        for start in ["nonsense\r", "[\r"] {
            pico.send(start.as_bytes());
            echo(&mut pico);
            assert_eq!(pico.ask("1 2 + ."), "3 \n[]");
        }
    }
}

fn reopen(pico: &mut Pico) {
    for terminal in [UsbTerminal::Closed, UsbTerminal::Reading] {
        pico.run_ms(5);
        pico.take();
        pico.set_usb_terminal(terminal);
    }
}

#[test]
fn a_terminal_does_not_inherit_an_unfinished_line() {
    let mut pico = Pico::bare_on(Port::Usb);
    for unfinished in ["1 2 thr", ": long [\r3", "150 ms\r99"] {
        pico.send(unfinished.as_bytes());
        reopen(&mut pico);
        pico.run_ms(300);
        assert!(pico.take().ends_with("\n> "));
        assert_eq!(pico.ask("7 ."), "7 \n[]");
    }
    // A tool types at once.
    pico.send(b"1 2 thr");
    reopen(&mut pico);
    pico.run_ms(1);
    pico.send(b"7 .\r");
    assert!(pico.read_until(&["]\r\n> "]).ends_with("7 \r\n[]\r\n> "));
}

#[test]
fn a_program_does_not_notice_the_next_terminal() {
    let mut pico = Pico::at_prompt(&uf2(": two key . 20 ms key? . key . ;"), Port::Usb);
    pico.send(b"two\ra");
    reopen(&mut pico);
    pico.run_ms(30);
    pico.send(b"b");
    assert_eq!(pico.read_to_prompt(), "0 98 \n[]");
}
