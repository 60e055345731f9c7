//! Frames and lines that are answered while a program runs.

use frothc_targets::RP2040;
use frothc_tests::pico::{CYCLES_PER_MS, uf2};
use frothc_tests::{Pico, Port, Terminal};

const PROGRAM: &str = "
    : delay 20 ms ;
    : led LED_BUILTIN swap gpio.write ;
    : blink LED_BUILTIN 1 gpio.mode [ true ] [ 1 led delay 0 led delay ] while ;
    : in-region [ true ] [ mark 0 led delay 1 led delay release ] while ;
    'limit 0 def
    : spin [ true ] [ limit throw ] while ;
    : sum 0 3 [ key + ] times ;
    : poll 0 [ dup 300 < ] [ key? [ key + ] [ 1 ms ] if ] while ;
";

/// Runs `test` on each port once `line` has been running for a while.
fn while_running(line: &str, test: impl Fn(&mut Pico)) {
    let uf2 = uf2(PROGRAM);
    for mut pico in Port::BOTH.map(|port| Pico::at_prompt(&uf2, port)) {
        pico.send(format!("{line}\r").as_bytes());
        pico.run_ms(102);
        pico.take();
        test(&mut pico);
    }
}

/// Types an expression after Ctrl-E, and gives all the output.
fn aside(pico: &mut Pico, typed: &str) -> String {
    pico.send(format!("\x05{typed}\r\n").as_bytes());
    pico.run_ms(15);
    pico.take().replace("\r\n", "\n")
}

fn half_period(pico: &mut Pico) -> u64 {
    pico.run_ms(25);
    pico.take_gpio();
    pico.run_ms(50);
    let edges: Vec<_> =
        pico.take_gpio().into_iter().filter(|edge| edge.pin == RP2040.led).collect();
    (edges[1].cycle - edges[0].cycle + CYCLES_PER_MS / 2) / CYCLES_PER_MS
}

#[test]
fn a_blink_changes_its_period_by_both_routes() {
    for line in ["7 blink", "LED_BUILTIN 1 gpio.mode 7 in-region"] {
        while_running(line, |pico| {
            assert_eq!(half_period(pico), 20);
            assert_eq!(aside(pico, ": delay\r5 ms ;"), ">> : delay\n.. 5 ms ;\nok\n");
            assert_eq!(half_period(pico), 5);
            pico.link();
            assert_eq!(pico.frame(1, ": delay 9 ms ; 1 2"), "#ACK 1 [1 2]");
            assert!(pico.frame(2, "nonsense").starts_with("#NAK 2 3 "));
            assert_eq!(half_period(pico), 9);
            assert!(pico.interrupt().contains("error 11 "));
            assert_eq!(pico.ask("'delay see"), ": delay 9 ms ;\n[]");
        });
    }
}

#[test]
fn loops_that_never_wait_take_asides_and_keep_their_stacks() {
    for line in ["7 'spin get catch", "7 [ limit 0= ] [ ] while limit"] {
        while_running(line, |pico| {
            assert!(aside(pico, "drop 1 2 3").ends_with("[2 3]\n"));
            assert_eq!(aside(pico, "42 'limit set"), ">> 42 'limit set\n[]\n[7 42]\n> ", "{line}");
        });
    }
}

#[test]
fn a_program_that_reads_keys_keeps_them() {
    for line in ["sum", "poll"] {
        while_running(line, |pico| {
            pico.send(b"d");
            assert_eq!(aside(pico, "1 2 +"), ">> 1 2 +\n[3]\n");
            pico.link();
            pico.send(b"e\x021:4\x03f");
            assert_eq!(pico.read_to_prompt(), "\n#ACK 1 [4]\n[303]");
        });
    }
}

#[test]
fn input_that_the_program_does_not_read_waits_for_the_prompt() {
    while_running("300 ms", |pico| {
        pico.send(b"1 ");
        assert_eq!(aside(pico, "5"), ">> 5\n[5]\n");
        pico.send(b"2 +\r");
        pico.read_until(&["[3]"]);
    });
}

#[test]
fn an_interrupt_stops_the_aside_first() {
    while_running("blink", |pico| {
        aside(pico, "100000 ms");
        pico.send(b"\x03");
        pico.read_until(&["ERR.INTERRUPT"]);
        assert_eq!(half_period(pico), 20);
        pico.send(b"\x05half a line");
        pico.run_ms(5);
        pico.interrupt();
        assert_eq!(pico.ask("1"), "[1]");
    });
}

#[test]
fn input_sent_all_at_once_is_answered_in_order() {
    let mut pico = Pico::bare_on(Port::Usb);
    pico.link();
    pico.send(b"3 30 ms 4\r");
    assert_eq!(pico.frame(1, "+"), "#ACK 1 [7]");
}
