//! The firmware for QEMU's RISC-V `virt` machine.

use froth_runtime::value::Width;
use frothc_targets::RV32_VIRT;
use frothc_tests::emulated::firmware;
use frothc_tests::{Emulated, Terminal, cases, cli};
use std::fs;
use std::process::Command;

#[test]
fn cases_pass_when_typed() {
    let bare = firmware(&RV32_VIRT, "");
    cases::check(Width::Bits32, |case| {
        let mut virt = Emulated::at_prompt(&bare);
        virt.enter(&case.source);
        case.answers_at(&mut virt)
    });
}

#[test]
fn cases_pass_when_compiled() {
    cases::check(Width::Bits32, |case| {
        case.answers_at(&mut Emulated::compiled(&RV32_VIRT, &case.source))
    });
}

#[test]
fn a_snapshot_outlives_qemu_in_its_file() {
    let folder = tempfile::tempdir().unwrap();
    let run = |file: &str, line: &str| {
        let mut frothc = cli::frothc();
        frothc.current_dir(&folder).args(["run", "p.froth", "-t", "rv32-virt", "--snapshot", file]);
        let output = cli::feed(&mut frothc, format!("{line}\n").as_bytes());
        String::from_utf8([output.stdout, output.stderr].concat()).unwrap()
    };
    fs::write(folder.path().join("p.froth"), ": f 1 ;  : g f f + ;").unwrap();
    for (line, answer) in [(": f 4 ; save g", "[8]"), ("g", "[8]"), ("wipe", "[]"), ("g", "[2]")] {
        assert_eq!(run("a,b: c", line).trim(), answer);
    }

    fs::write(folder.path().join("notes"), "mine").unwrap();
    assert!(run("notes", "save").contains("not a flash image"));
    assert_eq!(fs::read(folder.path().join("notes")).unwrap(), b"mine");
}

#[test]
fn the_elf_file_runs_in_plain_qemu_until_ctrl_d() {
    let elf = tempfile::NamedTempFile::new().unwrap();
    fs::write(&elf, cli::build(": double 2 * ;", RV32_VIRT.name, "elf")).unwrap();
    let mut qemu = Command::new("timeout");
    qemu.args(
        "30 qemu-system-riscv32 -M virt -bios none -display none -serial stdio -kernel".split(' '),
    );
    let output = cli::feed(qemu.arg(elf.path()), b"21 double\r1 0x80000000 !\r\x04");
    let text = String::from_utf8_lossy(&output.stdout);
    assert!(
        output.status.success() && text.contains("[42]") && text.contains("ERR.BOUNDS"),
        "{text}"
    );
}

#[test]
fn without_qemu_run_says_how_to_get_it() {
    let output =
        cli::feed(cli::frothc().env("PATH", "").args(["run", "--target", "rv32-virt"]), b"");
    assert!(!output.status.success());
    assert!(String::from_utf8_lossy(&output.stderr).contains("apt-get install qemu-system-misc"));
}
