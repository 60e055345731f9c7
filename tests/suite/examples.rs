//! The examples never leave native code, from power-on. `ffi.rs` has the one with its own runtime.

use froth_runtime::board::Pin;
use frothc::output::Format;
use frothc_targets::RP2040;
use frothc_tests::emulated::firmware;
use frothc_tests::{Pico, Terminal, check_all, repository};
use serde_json::json;
use std::fs;

fn counting(source: &str) -> Pico {
    let firmware = firmware(&RP2040, source);
    let mut pico = Pico::flashed(&Format::Uf2.encode(&firmware).unwrap());
    pico.count_steps(&firmware.runtime);
    pico.boot();
    pico
}

/// Has an example do all that it can, and shows that it did.
fn exercise(name: &str, pico: &mut Pico) {
    match name {
        "blink" => {
            pico.run_ms(1200);
            let led = pico.take_gpio().into_iter().filter(|event| event.pin == Pin(25));
            assert_eq!(led.filter(|event| event.high).count(), 2);
        }
        "button" => {
            pico.drive_gpio(Pin(15), true);
            pico.read_to_prompt();
            for high in [false, true] {
                pico.drive_gpio(Pin(15), high);
                pico.run_ms(30);
            }
            assert_eq!(pico.ask("presses"), "[1]");
        }
        "fade" => {
            pico.read_to_prompt();
            pico.run_ms(1200);
            assert_eq!(pico.ask("phase 255 >"), "[-1]");
        }
        "logger" => {
            pico.device("i2c", json!({"controller": 0, "address": 0x48, "registers": [23, 0x80]}));
            pico.read_until(&["1,23.5\r\n"]);
            pico.enter("-15 calibrate");
            pico.read_until(&["2,-1.5\r\n"]);
        }
        "midi" => {
            pico.read_to_prompt();
            let bytes = [0xC0, 5, 0xF0, 0xF7, 0x90, 69, 0xF8, 100, 69, 0, 81, 100];
            pico.device("uart", json!({ "bytes": bytes }));
            pico.run_ms(10);
            assert_eq!(pico.ask("sounding"), "[81]");
        }
        _ => panic!("this test does not know how to use {name}"),
    }
}

#[test]
fn no_example_is_interpreted() {
    let files = fs::read_dir(repository("examples")).unwrap().map(|entry| entry.unwrap().path());
    let files: Vec<_> = files.filter(|path| path.is_file()).collect();
    let name = |path: &std::path::PathBuf| path.file_stem().unwrap().display().to_string();
    check_all(&files, name, |path| {
        let mut pico = counting(&fs::read_to_string(path).unwrap());
        exercise(&name(path), &mut pico);
        assert_eq!(pico.steps(), 0, "{}", name(path));
    });
}

#[test]
fn each_step_of_a_typed_word_is_counted() {
    let mut pico = counting("");
    pico.read_to_prompt();
    pico.enter(": sum 1 2 + ;");
    assert_eq!((pico.steps(), pico.ask("sum")), (0, "[3]".to_owned()));
    // The end of a quotation is a step too.
    assert_eq!(pico.steps(), 4);
}
