//! The words that programs for the reference interpreter use.

use crate::host::{INTERPRETED, answers};
use froth_runtime::value::Width;
use frothc_targets::ATMEGA328P;
use frothc_tests::avr::Avr;
use frothc_tests::{Pico, Terminal};
use serde_json::json;

#[test]
fn numbers_are_spelt_in_binary() {
    for width in [Width::Bits16, Width::Bits32] {
        let numbers = (0..40).chain([255, 256, 0x5A0F, -1, -2]);
        let typed: String = numbers.clone().map(|n| format!("{n} n>bins s.emit\n")).collect();
        let spelt = numbers.map(|n: isize| format!("{:#b}\n[]\n", width.wrap(n as usize)));
        assert_eq!(answers(width, &INTERPRETED, "", &typed), spelt.collect::<String>());
    }
}

#[test]
fn memory_words_take_an_offset_and_the_snapshot_is_wiped() {
    let mut pico = Pico::compiled("'b 8 buffer def : put b b.addr 4 !32 ;");
    assert_eq!(pico.ask("0x12345678 put b b.addr 4 @32 .hex b 4 b@ .hex"), "0x12345678 0x78 \n[]");
    pico.enter(": kept ; save snapshot-wipe");
    pico.reboot();
    assert!(pico.ask("kept").contains("ERR.UNDEF"));
}

#[test]
fn the_uno_has_them_only_by_import() {
    assert!(Avr::compiled(&ATMEGA328P, "").ask("5 n>bins").contains("ERR.UNDEF"));
    let mut uno = Avr::compiled(&ATMEGA328P, "\"reference\" import");
    assert_eq!(uno.ask("5 n>bins s.emit"), "0b101\n[]");
    assert!(uno.ask("0x100 0 @32").contains("ERR.FEATURE"));
}

#[test]
fn i2c_moves_single_bytes_and_gives_back_its_pins() {
    let mut pico = Pico::compiled("\"i2c\" import");
    pico.device("i2c", json!({"controller": 1, "address": 9, "registers": [1, 0x12, 0x34]}));
    pico.enter("'bus 2 3 100 i2c.init def 'dev bus 9 100 i2c.add-device def");
    let line = "dev 1 i2c.read-reg16 .hex dev 2 i2c.write-byte dev i2c.read-byte .hex";
    assert_eq!(pico.ask(line), "0x1234 0x34 \n[]");
    for line in ["2 dev i2c.write-byte", "bus i2c.rm-device", "dev i2c.del-bus"] {
        assert!(pico.ask(line).contains("ERR.TYPE"), "{line}");
    }
    pico.enter("4 5 100 i2c.init drop dev i2c.rm-device bus i2c.del-bus");
    assert_eq!(pico.ask("2 4 [ dup pin.function . 1 + ] times drop"), "5 5 3 3 \n[]");
}

#[test]
fn a_program_keeps_its_own_words_of_those_names() {
    let source = ": @32 ( a -- b ) 1 + ; : i2c.read-byte 2 ; 25 1 gpio.mode
        \"i2c\" import : i2c.write-byte ( a b -- c ) + ; 'n>bins 9 def
        : all 0 @32 i2c.read-byte 1 2 i2c.write-byte n>bins ;";
    assert_eq!(Pico::compiled(source).ask("all"), "[1 2 3 9]");
}
