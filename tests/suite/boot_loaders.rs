//! The makers' own boot code: the RP2350's ROM in rp2350js, and the Arduinos' boot loaders in avr8js.

use frothc_targets::{RP2350, RP2350_RISCV, Target};
use frothc_tests::pico2::Pico2;
use frothc_tests::{Port, Terminal, cli, emulated, node, repository};
use std::io::{BufRead, BufReader, Read};
use std::path::Path;
use std::process::{Command, Stdio};
use std::sync::LazyLock;

/// Where Debian's `arduino-core-avr` has them.
const ARDUINO_BOOT_LOADERS: &str = "/usr/share/arduino/hardware/arduino/avr/bootloaders";

fn boots_and_saves(target: &'static Target) {
    let source = "'n 6 def : autorun n 7 * . ; : spin [ true ] [ ] while ;";
    let mut pico = Pico2::boot(target, &emulated::firmware(target, source).image().bytes);
    let greeting = pico.read_to_prompt();
    assert!(greeting.contains(target.name) && greeting.ends_with("\n42 "), "{greeting}");

    pico.send(b"spin\r");
    pico.read_until(&["\n"]);
    assert!(pico.interrupt().contains("ERR.INTERRUPT"));
    // The third goes over the first, which has to be erased.
    pico.enter("1 'n set save\n2 'n set save\n10 'n set : typed 5 ; save");

    pico.power_cycle();
    pico.port = Port::Uart;
    assert!(pico.read_to_prompt().ends_with("\n70 "));
    assert_eq!(pico.ask("typed"), "[5]");
}

#[test]
fn the_rom_boots_the_pico_2_on_arm() {
    boots_and_saves(&RP2350);
}

#[test]
fn the_rom_boots_the_pico_2_on_riscv() {
    boots_and_saves(&RP2350_RISCV);
}

#[test]
fn avrdude_flashes_through_each_boot_loader() {
    LazyLock::force(&node::CACHE);
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("p.froth"), ": autorun 6 7 * . ;").unwrap();
    for (name, target, boot_loader) in [
        ("atmega328p", "atmega328p", "optiboot/optiboot_atmega328.hex"),
        ("nano", "atmega328p", "atmega/ATmegaBOOT_168_atmega328.hex"),
        ("mega", "atmega2560", "stk500v2/stk500boot_v2_mega2560.hex"),
    ] {
        let mut board = Command::new("node")
            .arg(repository("tests/emulation/avr-boot-loader.mjs"))
            .arg(target)
            .arg(Path::new(ARDUINO_BOOT_LOADERS).join(boot_loader))
            .stdout(Stdio::piped())
            .spawn()
            .unwrap();
        let (mut console, mut said) = (BufReader::new(board.stdout.take().unwrap()), String::new());
        console.read_line(&mut said).unwrap();
        let port: u16 = said.trim().parse().expect("`cargo xtask setup` installs the boot loaders");
        let flashed = cli::frothc()
            .current_dir(&folder)
            .args(["flash", "p.froth", "-t", name, "-p", &format!("tcp://127.0.0.1:{port}")])
            .output()
            .unwrap();
        if !flashed.status.success() {
            board.kill().unwrap();
        }
        console.read_to_string(&mut said).unwrap();
        board.wait().unwrap();
        assert!(flashed.status.success(), "{}", String::from_utf8_lossy(&flashed.stderr));
        assert!(said.contains(&format!(" on {target} ")) && said.contains("\n42 "), "{said}");
    }
}
