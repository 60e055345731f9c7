//! `flash`, `repl`, `send` and `bench --port`, against an emulated board. Every command is given
//! its port and its drive, so that none looks for real ones.
#![cfg(target_os = "linux")]

mod live;
mod native;
mod rig;

use frothc_tests::device::Rp2040js;
use frothc_tests::usb::OnUsb;
use frothc_tests::{Pico, Port, pico, repository};
use rig::{Rig, in_process};

const MAIN_LOOP: &str = ": beat 1 ; [ true ] [ 20 ms ] while";

#[track_caller]
fn assert_outcome((status, output): (i32, String), expected_status: i32, parts: &[&str]) {
    assert!(
        status == expected_status && parts.iter().all(|part| output.contains(part)),
        "{status}: {output}"
    );
}

#[test]
fn send_patches_compiled_code_over_usb_and_the_repl_sees_it() {
    let mut pico = Pico::flashed(&pico::uf2(": base 1 ; : total base 10 + ;"));
    pico.port = Port::Usb;
    let mut rig = Rig::serial(Box::new(Rp2040js::boot(pico)));
    rig.write("lib/base.froth", "\"math\" import\n: base ( -- n )\n  12 18 gcd ;");
    rig.write("a.froth", "\\ #use \"lib/base.froth\"\n\"#NAK 5 1 no\" s.emit cr total .");
    let outcome = rig.run("send a.froth --port PORT --timeout 30", "");
    assert_outcome(outcome, 0, &["#NAK 5 1 no\n16 \n", "Sent 5 expressions", "gcd base"]);
    assert_outcome(rig.run("repl --port PORT", "total\n"), 0, &["[16]\n"]);
}

#[test]
fn a_refusal_is_shown_on_its_line_and_stops_the_file() {
    let mut rig = Rig::tcp(in_process(MAIN_LOOP));
    rig.write("a.froth", ": a 1 ;\n\n2 dpu\n: b 2 ;");
    let outcome = rig.run("send a.froth --port PORT", "");
    assert_outcome(outcome, 1, &["Interrupted", "ERR.UNDEF", "a.froth:3:3", "did you mean `dup`"]);
    assert_outcome(rig.run("repl --port PORT", "a\nb\n"), 0, &["[1]\nerror 3"]);
}

#[test]
fn definitions_alone_leave_the_program_running() {
    let mut rig = Rig::tcp(in_process(MAIN_LOOP));
    rig.write("a.froth", ": beat 2 ;");
    assert_outcome(rig.run("send a.froth --port PORT", ""), 0, &["defining beat"]);
    assert_outcome(rig.run("repl --port PORT", "beat\n"), 0, &["Interrupted", "[2]"]);
}

#[test]
fn watch_sends_what_changed_and_starts_the_main_loop_again() {
    let program = |n| {
        format!(
            "\"n.froth\" import\n: same 1 ;\n: shown {n} ;\nshown n + . cr [ true ] [ 20 ms ] while"
        )
    };
    let mut rig = Rig::serial(in_process(""));
    rig.write("n.froth", "'n 100 def");
    rig.write("a.froth", &program("1"));
    rig.start("send a.froth --port PORT --watch --timeout 1", "");
    rig.expect(&["101", "left running", "Watching"]);

    rig.received.clear();
    rig.write("a.froth", &program("0x100000000"));
    rig.expect(&["ERR.SYNTAX", "a.froth:3:9", "Watching"]);
    rig.write("a.froth", &program("2"));
    rig.expect(&["102", "defining shown\n", "Watching"]);
    rig.write("n.froth", "'n 200 def");
    rig.expect(&["202", "defining n\n", "Watching"]);
    assert!(!rig.received.contains("same"), "{:?}", rig.received);

    rig.unplug();
    assert_outcome(rig.finish(), 1, &["lost the connection", "unplugged"]);
}

#[test]
fn watch_sends_what_depends_on_a_change_and_everything_after_a_reset() {
    let program = |k| format!("'K {k} def\n'K2 K 2 * def\n: same 1 ;\nK2 same + . cr");
    let mut rig = Rig::tcp(in_process(""));
    rig.write("a.froth", &program(30));
    rig.start("send a.froth --port PORT --watch", "");
    rig.expect(&["61", "Watching"]);
    rig.write("a.froth", &program(40));
    rig.expect(&["81", "defining K K2\n", "Watching"]);
    rig.board = Some(in_process(""));
    rig.expect(&["has been reset", "81", "defining K K2 same\n", "Watching"]);
    rig.write("a.froth", &program(50));
    rig.expect(&["101", "Watching"]);
}

#[test]
fn a_slow_dead_or_missing_board_gets_a_clear_message() {
    let mut rig = Rig::serial(in_process(""));
    rig.write("a.froth", "[ true ] [ 20 ms ] while\n: late ;");
    rig.write("stx.froth", "\"\x02\"");
    assert_outcome(
        rig.run("send a.froth --port PORT --timeout 0.2", ""),
        1,
        &["no answer in 200ms", "a.froth:1:1"],
    );
    assert_outcome(
        rig.run("send stx.froth --port PORT", ""),
        1,
        &["control character", "stx.froth:1:2"],
    );
    rig.board = None;
    assert_outcome(rig.run("send a.froth --port PORT", ""), 1, &["does not answer"]);
    rig.unplug();
    assert_outcome(rig.run("repl --port PORT", ""), 1, &["cannot open", "no-such-port"]);
}

#[test]
fn flash_restarts_the_board_as_a_drive_and_copies_the_firmware() {
    let mut rig = Rig::serial(in_process(MAIN_LOOP));
    rig.write("a.froth", ": beat 2 ;");
    assert_outcome(rig.run("flash a.froth --port PORT --drive drive", ""), 0, &["Wrote drive"]);
    assert_outcome(rig.run("repl --port PORT", "beat\n"), 0, &["[2]"]);

    rig.write("other/INFO_UF2.TXT", "Board-ID: RP2350\n");
    assert_outcome(rig.run("flash a.froth --port PORT --drive other", ""), 1, &["--target rp2350"]);
}

#[test]
fn the_tools_drive_the_firmware_of_the_first_release() {
    let released =
        std::fs::read(repository("tests/fixtures/released/rp2040-firmware.bin")).unwrap();
    let mut pico = Pico::flashed(&pico::BARE_UF2);
    pico.set_flash(&released);
    pico.port = Port::Usb;
    pico.reboot();
    // The search for a port goes by these. It has no serial number.
    let device = pico.descriptor(1, 0);
    assert_eq!((pico.ids(), &*pico.string(device[15]), device[16]), ((0x2E8A, 0x000A), "Froth", 0));

    let mut rig = Rig::serial(Box::new(Rp2040js::boot(pico)));
    rig.write("a.froth", ": scale gain * 1 + ;");
    assert_outcome(rig.run("send a.froth --port PORT --timeout 30", ""), 0, &["defining scale"]);
    assert_outcome(rig.run("repl --port PORT", "2 scale\n"), 0, &["[7]"]);

    let mut rig = Rig::serial(Box::new(frothc::device::Pico::boot(&released)));
    rig.write("a.froth", ": beat 2 ;");
    assert_outcome(rig.run("flash a.froth --port PORT --drive drive", ""), 0, &["Wrote drive"]);
    assert_outcome(rig.run("repl --port PORT", "beat\n"), 0, &["[2]"]);
}

#[test]
fn bench_times_a_board_by_its_own_clock() {
    let mut rig = Rig::serial(in_process(""));
    rig.write("a.froth", ": nap 8 ms 7 ;");
    let (status, output) = rig.run("bench a.froth --run nap --port PORT --drive drive --json", "");
    assert_eq!(status, 0, "{output}");
    let report: serde_json::Value = serde_json::from_str(&output).unwrap();
    for way in ["interpreted", "unfused", "native"].map(|way| &report[way]) {
        assert!(
            way["result"] == "[7]" && way["cycles"].as_u64().unwrap().abs_diff(1_000_000) < 10_000,
            "{report}"
        );
    }
}

#[test]
fn the_repl_completes_remembers_and_interrupts() {
    let mut rig = Rig::serial(in_process(&format!(": xylophone 42 ; {MAIN_LOOP}")));
    rig.start_in_terminal("repl --port PORT");
    rig.expect(&["a program may be running"]);
    rig.press("\x03");
    rig.expect(&["error 11", "> "]);
    for (keys, shown) in [
        ("xylo\t\r", &["[42]", "> "][..]),
        ("\x1B[A\r", &["[42 42]", "> "]),
        (": zither\r", &[".. "]),
        ("\"zz\" s.emit cr key ;\r", &["ok", "> "]),
        ("zit\t\r", &["zz\r"]),
        ("A", &["[42 42 65]", "> "]),
        ("zit\t\r", &["zz\r"]),
        ("\x03", &["error 11", "> "]),
    ] {
        rig.press(keys);
        rig.expect(shown);
    }
    rig.press("\x04");
    assert_eq!(rig.finish().0, 0);
}

#[test]
fn run_in_a_terminal_is_the_firmwares_own_console() {
    let mut rig = Rig::serial(in_process(""));
    rig.write("a.froth", &format!("\"up\" s.emit {MAIN_LOOP}"));
    rig.start_in_terminal("run a.froth --target rp2040");
    rig.expect(&["Froth ", "up"]);
    rig.press("\x03");
    rig.expect(&["error 11", "> "]);
    rig.press("beat\r");
    rig.expect(&["beat", "[1]", "> "]);
    rig.press("\x04");
    assert_eq!(rig.finish().0, 0);
}
