//! The serial console of the emulated Pico, on UART and on USB.

use frothc_targets::RP2040;
use frothc_tests::pico::{BARE_UF2, CYCLES_PER_MS, Stop, UsbTerminal, uf2};
use frothc_tests::{Pico, Port, Terminal};

fn on_both_ports(source: &str, test: impl Fn(&mut Pico)) {
    let uf2 = uf2(source);
    Port::BOTH.into_iter().for_each(|port| test(&mut Pico::at_prompt(&uf2, port)));
}

fn assert_interrupted(pico: &mut Pico, key: &[u8]) {
    pico.take();
    pico.send(key);
    let output = pico.read_to_prompt();
    assert_eq!(output.matches("error 11 ERR.INTERRUPT").count(), 1, "{output}");
}

#[test]
fn both_ports_reach_one_console() {
    let mut pico = Pico::bare();
    assert_eq!(pico.ask("20"), "[20]");
    pico.port = Port::Usb;
    pico.run_ms(100);
    let missed = pico.take();
    assert!(
        missed.starts_with("Froth ") && missed.ends_with("free\r\n> 20\r\n[20]\r\n> "),
        "{missed}"
    );
    assert_eq!(pico.ask("1 +"), "[21]");
}

#[test]
fn each_kind_of_line_end_ends_one_line() {
    on_both_ports("", |pico| {
        pico.send(b"1\r2\n3\r\n4\r");
        pico.run_ms(20);
        let answers = "1\n[1]\n> 2\n[1 2]\n> 3\n[1 2 3]\n> 4\n[1 2 3 4]\n> ";
        assert_eq!(pico.take(), answers.replace('\n', "\r\n"));
    });
}

#[test]
fn lines_can_be_edited_and_recalled() {
    on_both_ports("", |pico| {
        assert_eq!(pico.ask("\"a€\x7f\" s.len"), "[1]");
        assert_eq!(pico.ask("13 +\x1b[D\x1b[D\x1b[D2"), "[124]");
        assert_eq!(pico.ask("\x1b[A\x1b[A\x1b[B"), "[247]");
    });
}

#[test]
fn a_late_terminal_alone_gets_a_prompt() {
    let mut pico = Pico::flashed(&BARE_UF2);
    pico.set_usb_terminal(UsbTerminal::Closed);
    pico.reboot();
    assert_eq!(pico.ask("50 [ 12345 . ] times").len(), 50 * 6 + 3, "nothing blocks");
    pico.set_usb_terminal(UsbTerminal::Reading);
    pico.port = Port::Usb;
    assert!(pico.read_to_prompt().starts_with("Froth "));
    pico.port = Port::Uart;
    assert_eq!(pico.take(), "");
}

#[test]
fn a_slow_terminal_loses_nothing() {
    let mut pico = Pico::bare_on(Port::Usb);
    pico.set_usb_terminal(UsbTerminal::Stalled);
    pico.send(b"0 100 [ 1 + dup . ] times\r");
    pico.run_ms(1900);
    pico.set_usb_terminal(UsbTerminal::Reading);
    let numbers: String = (1..=100).map(|number| format!("{number} ")).collect();
    assert!(pico.read_to_prompt().ends_with(&format!("times\n{numbers}\n[100]")));
}

#[test]
fn no_packet_size_stalls_usb() {
    let mut pico = Pico::bare_on(Port::Usb);
    for size in [63, 64, 65, 128] {
        assert_eq!(pico.ask(&format!("{:>1$}", "1 drop", size - 1)), "[]");
    }
}

/// About `bytes` of source, and what it adds to the number on the stack.
fn paste(bytes: usize) -> (String, usize) {
    let lines = bytes / 64;
    ((0..lines).map(|line| format!("{:63}\n", format!("{line} +"))).collect(), (0..lines).sum())
}

fn assert_paste_arrives(pico: &mut Pico, bytes: usize) {
    let (text, sum) = paste(bytes);
    pico.patience *= 4;
    pico.send(format!("0 1800 ms\n{text}negate\n").as_bytes());
    pico.run_until(&["[-", "error"]);
    pico.run_ms(5);
    let output = pico.take();
    assert!(output.ends_with(&format!("[-{sum}]\r\n> ")), "{output}");
}

#[test]
fn a_16_kb_paste_needs_no_pacing() {
    on_both_ports("", |pico| assert_paste_arrives(pico, 16 << 10));
}

#[test]
fn a_longer_paste_is_held_back() {
    on_both_ports("", |pico| {
        pico.obey_flow_control();
        assert_paste_arrives(pico, 19 << 10);
    });
}

#[test]
fn a_line_that_lost_bytes_is_reported_and_not_run() {
    let mut pico = Pico::bare();
    pico.send(b"2000 ms\n");
    // Control characters fill the queue and need no echo.
    pico.send(&[&[0; 17_000][..], b"7 ", &[0; 1000], b"8\n"].concat());
    let output = pico.read_until(&["input was lost\r\n> "]);
    assert!(output.contains('\x13') && output.contains('\x11'), "XOFF and XON: {output:?}");
    assert!(output.contains("error 15 ERR.IO"));
    assert_eq!(pico.ask("1"), "[1]");
}

#[test]
fn interrupts_stop_every_kind_of_waiting() {
    let source = ": spin [ true ] [ ] while ; : tail tail ; : nap 100000 ms ; : listen key ;
                  : talk [ true ] [ 42 emit ] while ;";
    on_both_ports(source, |pico| {
        for line in ["spin", "tail", "nap", "listen", "talk", "[ true ] [ ] while", ": t t ; t"] {
            for key in [b"\x03", b"\x18"] {
                pico.send(format!("{line}\r").as_bytes());
                pico.run_ms(4);
                assert_interrupted(pico, key);
            }
        }
        assert_eq!(pico.ask(": unfinished"), "");
        assert_interrupted(pico, b"\x03");
        assert_eq!(pico.ask("1"), "[1]");
    });
}

#[test]
fn an_interrupt_passes_a_full_queue_and_discards_it() {
    on_both_ports("", |pico| {
        pico.send(b"100000 ms\r");
        assert_interrupted(pico, &[&b"1 ".repeat(9000)[..], b"\r\x03"].concat());
        assert_eq!(pico.ask("2"), "[2]");
    });
}

#[test]
fn only_the_first_interrupt_can_be_caught() {
    on_both_ports(": stubborn [ true ] [ [ 100000 ms ] catch . ] while ;", |pico| {
        pico.send(b"stubborn\r");
        pico.run_ms(5);
        pico.send(b"\x03");
        pico.read_until(&["11 "]);
        assert_interrupted(pico, b"\x03");
    });
}

#[test]
fn a_hard_fault_is_one_error_that_names_the_word() {
    on_both_ports(": probe @ ; : wild 0x30000000 @ ;", |pico| {
        pico.deliver_hard_faults();
        for (line, word) in [("1 @", "@"), ("0x30000000 @", "@"), ("0 2 !", "!"), ("1 probe", "@")]
        {
            let answer = pico.ask(line);
            assert!(
                answer.starts_with("error 5 ERR.BOUNDS: no memory at this address"),
                "{answer}"
            );
            assert!(answer.contains(word) && answer.lines().count() == 1, "{answer}");
        }
        let answer = pico.ask("wild");
        assert!(answer.starts_with("error 5 ERR.BOUNDS") && answer.ends_with("wild"), "{answer}");
        assert_eq!(pico.ask("[ 1 probe ] catch"), "[5]");
        assert_eq!(pico.status().resets, 0);
    });
}

#[test]
fn a_fault_in_the_runtime_restarts_to_a_prompt() {
    let mut pico = Pico::compiled(": autorun 42 . ; 'victim 0 def");
    pico.deliver_hard_faults();
    // Overwrites the start of the slot directory, which holds the record of `call`.
    let answer = pico.ask(&format!("1 {} ! call", RP2040.layout.stacks_end().0));
    assert!(answer.contains("restarted after a hard fault at 0x1000"), "{answer}");
    assert!(!answer.contains("42 "), "{answer}");
    assert!(pico.ask("dangerous-reset").ends_with("free\n42 "));
}

#[test]
fn dangerous_reset_forgets_what_was_not_saved() {
    on_both_ports("", |pico| {
        pico.send(b": gone ; dangerous-reset\r");
        assert!(pico.read_to_prompt().contains("Froth "));
        assert_eq!(pico.status().resets, 1);
        assert!(pico.ask("gone").starts_with("error 3 "));
    });
}

fn assert_in_boot_loader(pico: &mut Pico) {
    const ROM_END: usize = 0x4000;
    pico.run_ms(30);
    let status = pico.status();
    assert!(status.resets == 1 && status.pc.0 < ROM_END, "{status:x?}");
}

#[test]
fn bootsel_and_the_1200_baud_touch_start_the_uf2_drive() {
    on_both_ports("", |pico| {
        pico.send(b"bootsel\r");
        assert_in_boot_loader(pico);
    });
    let mut pico = Pico::bare_on(Port::Usb);
    pico.send(b"[ true ] [ ] while\r");
    pico.run_ms(3);
    pico.set_usb_baud(1200);
    assert_in_boot_loader(&mut pico);
}

#[test]
fn a_program_that_loops_at_boot_can_be_interrupted_or_skipped() {
    for source in
        [": autorun 42 . [ true ] [ ] while ;", "42 . [ true ] [ ] while : autorun 43 . ;"]
    {
        let mut pico = Pico::flashed(&uf2(source));
        for port in Port::BOTH {
            pico.port = port;
            pico.boot();
            pico.read_until(&["42 "]);
            assert_interrupted(&mut pico, b"\x03");
            assert_eq!(pico.ask("1"), "[1]");

            pico.boot();
            pico.run_ms(50);
            let output = pico.interrupt();
            assert!(
                output.ends_with("safe boot: skipped the snapshot, boot script and autorun"),
                "{output}"
            );
        }
    }
}

#[test]
fn a_reset_loop_leaves_time_to_connect() {
    let mut pico = Pico::flashed(&uf2(": autorun dangerous-reset ;"));
    pico.port = Port::Usb;
    pico.set_usb_terminal(UsbTerminal::Closed);
    pico.boot();
    assert_eq!(pico.run(1800 * CYCLES_PER_MS), Stop::Limit);
    pico.set_usb_terminal(UsbTerminal::Reading);
    pico.run_ms(5);
    assert!(pico.interrupt().contains("safe boot"));
    assert_eq!(pico.status().resets, 1);
}

#[test]
fn the_rest_of_a_definition_that_is_too_long_does_not_run() {
    let mut pico = Pico::bare_on(Port::Usb);
    let padding = " ".repeat(6000);
    for line in [": long [", &padding, &padding, &padding, "42 . ]", "43 ."] {
        assert_eq!(pico.ask(line), "");
    }
    assert_eq!(pico.ask(";"), "error 12 ERR.HEAP: the expression is too long");
    assert_eq!(pico.ask("1"), "[1]");
}
