//! `send --native`, `repl --native`, `promote` and `pull`.

use super::assert_outcome;
use super::rig::{Rig, in_process};
use frothc::device::Avr8js;
use frothc_tests::avr::chip_of;
use frothc_tests::repository;

/// A board that runs `source`, which is in `a.froth` and has been built to `a.elf`.
fn running(source: &str) -> Rig {
    let mut rig = Rig::tcp(in_process(source));
    rig.write("a.froth", source);
    assert_outcome(rig.run("build a.froth -o a.elf", ""), 0, &[]);
    rig
}

#[test]
fn watch_patches_a_program_without_stopping_it() {
    let program = |unit| {
        format!(": unit {unit} ;\n: main 0 [ true ] [ 1 + dup unit * . cr 200 ms ] while ;\nmain")
    };
    let mut rig = running(&program("1"));
    rig.start("send a.froth --native a.elf --port PORT --watch", "");
    rig.expect(&["Nothing to patch", "Watching"]);
    rig.write("a.froth", &program("]"));
    rig.expect(&["ERR.SYNTAX", "Watching"]);
    rig.write("a.froth", &program("1000"));
    let output = rig.expect(&["Patched unit. Compiled unit main and 1 running loop", "000 \n"]);
    assert!(!output.contains("\n1000 "), "it started again: {output}");
    rig.write("a.froth", &program("1000").replace("200", "100"));
    rig.expect(&["`main` is in the middle of a loop", "Patched main"]);
    assert!(!rig.received.contains('\x18'));
}

#[test]
fn typed_words_are_promoted_and_pulled() {
    let mut rig = running(": gain 3 * ; : total gain 1 + ;");
    assert_outcome(rig.run("pull --port PORT", ""), 0, &["no patches"]);
    rig.run("repl --port PORT", ": gain 4 * ;\n");
    assert_outcome(rig.run("promote --native a.elf --port PORT", ""), 0, &["Compiled gain total"]);
    let outcome =
        rig.run("repl --native a.elf --port PORT", ": gain\n5 * ;\n2 total 'total slot-info\n");
    assert_outcome(outcome, 0, &["ok\n\\ Compiled gain total", "total: native (patch)", "[11]"]);
    assert_eq!(rig.run("pull --port PORT", ""), (0, ": gain 5 * ;\n".into()));

    rig.start_in_terminal("repl --native a.elf --port PORT");
    for (keys, shown) in [
        ("", &["> "][..]),
        (": gain 6 * ;\r", &["ok", "Compiled gain total", "> "]),
        ("drop [ true ] [ 1 total . 100 ms ] while\r", &["7 7 7 "]),
        ("\x05", &[">> "]),
        (": gain 8 * ;\r", &["Compiled gain total and 1 running loop", "9 9 "]),
    ] {
        rig.press(keys);
        rig.expect(shown);
    }
}

#[test]
fn the_wrong_file_is_refused_by_name() {
    let mut rig = running(": a 1 ;");
    rig.write("b.froth", ": a 2 ;");
    rig.run("build b.froth -o b.elf", "");
    rig.run("build a.froth -o slow.elf --no-native", "");
    rig.run("build a.froth -o mega.elf --target atmega2560", "");
    for (arguments, status, message) in [
        ("send b.froth --native b.elf", 1, "runs other firmware"),
        ("repl --native b.elf", 1, "runs other firmware"),
        ("send b.froth --native b.froth", 2, "b.froth: it is not an ELF file"),
        ("promote --native slow.elf", 2, "--no-native"),
        ("promote --native none.elf", 2, "cannot read none.elf"),
        ("promote --native mega.elf", 1, "atmega2560 cannot run code from RAM"),
        ("promote", 2, "--native"),
    ] {
        assert_outcome(rig.run(&format!("{arguments} --port PORT"), ""), status, &[message]);
    }
    assert_outcome(rig.run("repl --port PORT", "a\n"), 0, &["[1]"]);
}

#[test]
fn an_avr_gets_source() {
    let firmware = frothc_tests::emulated::firmware(
        frothc_targets::Target::by_name("atmega2560").unwrap(),
        ": a 1 ;",
    );
    let mut board = Avr8js::start(&[&repository("tests/emulation")]).unwrap();
    board.boot(chip_of(firmware.target), &firmware.image().bytes, None).unwrap();
    let mut rig = Rig::tcp(Box::new(board));
    rig.write("a.froth", ": a 2 ;\na .");
    rig.run("build a.froth -o a.elf --target atmega2560", "");
    let outcome = rig.run("send a.froth --native a.elf --port PORT", "");
    assert_outcome(outcome, 0, &["atmega2560 cannot run code from RAM: sending source", "2 \n"]);
}

#[test]
fn watch_holds_back_a_typo_and_starts_a_stopped_loop_again() {
    let program = |step| format!(": step {step} ;\n: main [ true ] [ 200 ms step ] while ;\nmain");
    let mut rig = running(&program("1 . cr"));
    rig.start("send a.froth --native a.elf --port PORT --watch", "");
    rig.expect(&["Nothing to patch", "Watching"]);
    rig.write("a.froth", &program("100 mss"));
    rig.expect(&["`mss`, which is not defined", "held back", "Watching", "1 \n"]);
    rig.write("a.froth", &program("1 0 / drop"));
    rig.expect(&["ERR.DIVZERO", "The program has stopped"]);
    rig.write("a.froth", &program("22 . cr"));
    rig.expect(&["Starting the program again", "22 \n", "22 \n"]);
}

#[test]
fn pull_reads_an_arduino_at_its_prompt() {
    for name in ["atmega328p", "atmega2560"] {
        let target = frothc_targets::Target::by_name(name).unwrap();
        let firmware = frothc_tests::emulated::firmware(target, ": a 1 ;");
        let mut board = Avr8js::start(&[&repository("tests/emulation")]).unwrap();
        board.boot(chip_of(target), &firmware.image().bytes, None).unwrap();
        let mut rig = Rig::tcp(Box::new(board));
        rig.run("repl --port PORT", ": a 2 ;\n");
        assert_eq!(rig.run("pull --port PORT", ""), (0, ": a 2 ;\n".into()), "{name}");
    }
}

#[test]
fn a_patch_knows_the_board_from_the_firmware_alone() {
    let (board, source) = ("inherits = 'feather-rp2040'\nled = false", ": a BOOT_BUTTON 1 + ;");
    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join("b.toml");
    std::fs::write(&file, board).unwrap();
    let image = frothc_tests::cli::build(source, file.to_str().unwrap(), "bin");
    let mut rig = Rig::tcp(Box::new(frothc::device::Pico::boot(&image)));
    rig.write("a.froth", source);
    rig.write("b.toml", board);
    assert_outcome(rig.run("build a.froth -o a.elf -t b.toml", ""), 0, &["for b.toml"]);
    rig.write("b.toml", "gone");

    let send = "send a.froth --native a.elf --port PORT";
    assert_outcome(rig.run(send, ""), 0, &["Nothing to patch"]);
    rig.write("a.froth", ": a BOOT_BUTTON 10 * ;\na .");
    assert_outcome(rig.run(send, ""), 0, &["40 ", "Patched a", "Compiled a"]);
    rig.write("a.froth", ": a LED_BUILTIN ;");
    assert_outcome(rig.run(send, ""), 1, &["b.toml has no `LED_BUILTIN`"]);
    rig.run("repl --port PORT", ": a BOOT_BUTTON ;\n");
    assert_outcome(rig.run("promote --native a.elf --port PORT", ""), 0, &["Compiled a"]);
    assert_eq!(rig.run("pull --port PORT", ""), (0, ": a BOOT_BUTTON ;\n".into()));
    rig.write("c.froth", "BOOT_BUTTON 3 * .");
    assert_outcome(rig.run("send c.froth -t feather-rp2040 --port PORT", ""), 0, &["12 "]);
}
