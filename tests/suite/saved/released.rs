//! Snapshots that the first release saved, after typing the fixtures' lines at `program.froth`.

use frothc::device::{self, Avr8js, Device, Dialogue, Qemu};
use frothc::host::{self, Session};
use frothc::source::Source;
use frothc_targets::chips::{rp2040, rp2350, rv32_virt};
use frothc_targets::{ATMEGA328P, ATMEGA2560, RP2040, RP2350, RP2350_RISCV, RV32_VIRT, Target};
use frothc_tests::avr::{Avr, chip_of};
use frothc_tests::emulated::firmware;
use frothc_tests::{Emulated, Terminal, check_all, repository};
use std::fs;
use std::io::{self, Write};
use std::time::Duration;

const ERASED: u8 = 0xFF;

const STATE: &[(&str, &str)] = &[
    ("2 scale . gain . count . limit .", "-17 -9 2 7"),
    ("text s.len . text again = . message greeting = .", "3 -1 -1"),
    ("bytes 2 b@ . alias bytes = .", "255 -1"),
    ("table 0 a@ . table 3 a@ . closure 1 b@ .", "0 11 5"),
    ("'scale see", ": scale gain * 1 + ;\n'scale 1 1 arity!"),
];
/// The Uno has neither frames nor kinds at its prompt.
const CHECKED_STATE: &[(&str, &str)] = &[
    ("3 4 hypot . 'hypot see", "5 \n: hypot ( x y -- d ) x x * y y * + sqrt ;"),
    ("wire light wire bytes = . [ bytes light ] catch .", "-1 4"),
];

fn fixture(name: &str) -> Vec<u8> {
    fs::read(repository(&format!("tests/fixtures/released/{name}"))).unwrap()
}

fn text(name: &str) -> String {
    String::from_utf8(fixture(name)).unwrap()
}

fn padded(mut bytes: Vec<u8>, length: usize) -> Vec<u8> {
    bytes.resize(length, ERASED);
    bytes
}

#[track_caller]
fn check(state: &[&[(&str, &str)]], mut ask: impl FnMut(&str) -> String) {
    for (question, printed) in state.concat() {
        assert_eq!(ask(question).trim_end().trim_end_matches("[]").trim_end(), printed);
    }
}

fn avr(target: &Target, flash: &[u8], bank: Vec<u8>) -> Box<dyn Device> {
    let mut board = Avr8js::start(&[&repository("tests/emulation")]).unwrap();
    let eeprom = padded(bank, chip_of(target).eeprom_bytes);
    board.boot(chip_of(target), flash, Some(&eeprom)).unwrap();
    Box::new(board)
}

#[test]
fn each_chip_restores_its_snapshot_whole() {
    let targets = [&RP2040, &RP2350, &RP2350_RISCV, &RV32_VIRT, &ATMEGA2560];
    check_all(
        &targets,
        |target| target.name.to_owned(),
        |&target| {
            let image = firmware(target, &text("program.froth")).image().bytes;
            let bank = fixture(&format!("{}.bank", target.name));
            let with_bank = |offset| [padded(image.clone(), offset), bank.clone()].concat();
            let mut pflash = tempfile::NamedTempFile::new().unwrap();
            let device: Box<dyn Device> = match target.name {
                "rp2040" => Box::new(device::Pico::boot(&with_bank(
                    rp2040::SNAPSHOT_BANKS.since(rp2040::FLASH),
                ))),
                "atmega2560" => avr(target, &image, bank),
                "rv32-virt" => {
                    pflash.write_all(&padded(bank, rv32_virt::PFLASH_BYTES)).unwrap();
                    Box::new(Qemu::boot(&image, Some(pflash.path())).unwrap())
                }
                _ => {
                    let flash = with_bank(rp2350::SNAPSHOT_BANKS.since(rp2350::FLASH));
                    Box::new(frothc_emulator::pico2::Pico2::new(&flash).unwrap())
                }
            };
            let mut board = Emulated::new(device);
            let greeting = board.read_to_prompt();
            assert!(greeting.ends_with("bytes free"), "{greeting}");
            check(&[STATE, CHECKED_STATE], |question| board.ask(question));
        },
    );
}

#[test]
fn the_host_restores_its_snapshot_whole() {
    let mut file = tempfile::NamedTempFile::new().unwrap();
    file.write_all(&fixture("host.banks")).unwrap();
    let session = Session { snapshot: Some(file.path().into()), ..Session::default() };
    let source = Source::new("program.froth", &text("program.froth"));
    let image = host::build(&source, &host::Options::default()).unwrap();
    check(&[STATE, CHECKED_STATE], |question| {
        let printed = image.converse_in(&session, format!("{question}\n").as_bytes());
        String::from_utf8(printed.unwrap()).unwrap()
    });
}

fn pull(device: Box<dyn Device>) -> String {
    let mut dialogue = Dialogue::new(device);
    dialogue.wait(Duration::from_secs(5), &mut io::sink()).unwrap();
    // The first release's boot script has overwritten what was saved.
    dialogue.ask("restore", Duration::from_secs(5)).unwrap();
    frothc::live::pull_at_prompt(&mut dialogue).unwrap().join("\n")
}

/// It is a copy of RAM, which only the firmware that saved it can read.
#[test]
fn the_snapshot_of_an_uno_is_rescued_as_source() {
    let (flash, bank) = (fixture("atmega328p-firmware.bin"), fixture("atmega328p.bank"));
    let pulled = pull(avr(&ATMEGA328P, &flash, bank));
    let mut uno = Avr::compiled(&ATMEGA328P, &(text("program.froth") + &pulled));
    check(&[STATE], |question| uno.ask(question));
}

#[test]
fn so_is_that_of_todays_arduinos() {
    for target in [&ATMEGA328P, &ATMEGA2560] {
        let program = text("program.froth");
        let mut board = Avr::compiled(target, &program);
        board.enter(&(text("typed.froth") + "save"));
        let pulled = pull(avr(target, &firmware(target, &program).image().bytes, board.eeprom()));
        let mut rebuilt = Avr::compiled(target, &(program + &pulled));
        check(&[STATE], |question| rebuilt.ask(question));
    }
}
