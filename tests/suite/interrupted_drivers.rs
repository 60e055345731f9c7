//! Ctrl-C at each point of each call of a driver, after which the next call works.

use frothc::Options;
use frothc::output::Format;
use frothc_targets::{ATMEGA328P, ATMEGA2560, RP2040, Target};
use frothc_tests::avr::{Avr, firmware};
use frothc_tests::{Pico, Port, Terminal};
use serde_json::{Value, json};

struct Driver {
    library: &'static str,
    /// An operation of the board's devices, and its settings.
    wiring: Vec<(&'static str, Value)>,
    setup: &'static str,
    /// Each call, and the later calls that must then print `expected`.
    calls: Vec<(&'static str, &'static str)>,
    expected: &'static str,
}

trait Board: Terminal {
    fn operate(&mut self, name: &str, settings: Value) -> Value;
}

impl Board for Pico {
    fn operate(&mut self, name: &str, settings: Value) -> Value {
        self.device(name, settings)
    }
}

impl Board for Avr {
    fn operate(&mut self, name: &str, settings: Value) -> Value {
        self.device(name, settings)
    }
}

impl Driver {
    /// The later calls follow at once, while the hardware is still busy with the interrupted one.
    fn source(&self, mark: &str) -> String {
        let mut source = format!("\"{}\" import {}\n", self.library, self.setup);
        for (index, (call, later)) in self.calls.iter().enumerate() {
            source += &format!(": later{index} {later} false events.hold . ;\n");
            source +=
                &format!(": t{index} [ 1 {mark} {call} ] catch drop 0 {mark} later{index} ;\n");
        }
        source
    }

    fn check(&self, target: &'static Target, native: bool) {
        let mut options = Options::new(target);
        options.native.take_if(|_| !native);
        let mut board: Box<dyn Board> = if target.name == RP2040.name {
            let uf2 = Format::Uf2.encode(&firmware(&self.source("0x4005800C !"), &options));
            Box::new(Pico::at_prompt(&uf2.unwrap(), Port::Uart))
        } else {
            let mut avr = Avr::new(&firmware(&self.source("0x4B c!"), &options));
            avr.read_to_prompt();
            Box::new(avr)
        };
        for (name, settings) in &self.wiring {
            board.operate(name, settings.clone());
        }
        let shared = if target.name == ATMEGA2560.name { 0xC00 } else { 0x390 };
        let expected = format!("{} 0 \n[]", self.expected);
        for (index, (call, _)) in self.calls.iter().enumerate() {
            for point in 0.. {
                board.operate("interruptAtPoint", json!({"point": point, "shared": shared}));
                let mut answer = board.ask(&format!("t{index}"));
                // Native code may notice the interrupt only after the call.
                if answer.contains("ERR.INTERRUPT") {
                    answer = board.ask(&format!("later{index}"));
                }
                assert_eq!(answer, expected, "{target:?}, native: {native}, `{call}` at {point}");
                if board.operate("wasInterrupted", json!({})) == false {
                    assert!(point > 0, "`{call}` uses no register");
                    break;
                }
            }
        }
    }

    fn check_both_ways(&self, target: &'static Target) {
        [false, true].into_iter().for_each(|native| self.check(target, native));
    }
}

fn each(calls: &[&'static str], later: &'static str) -> Vec<(&'static str, &'static str)> {
    calls.iter().map(|&call| (call, later)).collect()
}

#[test]
fn adc() {
    let driver = |call, later, wiring| Driver {
        library: "adc",
        wiring: vec![("adc", wiring)],
        setup: "",
        calls: vec![(call, later)],
        expected: "512",
    };
    driver("26 adc.read drop", "29 adc.read .", json!({"channel": 3, "reading": 512}))
        .check_both_ways(&RP2040);
    let avr = driver("A0 adc.read drop", "A0 3 + adc.read .", json!({"channel": 3, "volts": 2.5}));
    avr.check_both_ways(&ATMEGA2560);
    avr.check(&ATMEGA328P, true);
}

#[test]
fn pwm() {
    let calls = ["5 2000 pwm.setup", "5 9 pwm.write", "5 0 gpio.write", "5 90 servo.write"];
    let driver = |later, expected| Driver {
        library: "servo",
        wiring: vec![],
        setup: "",
        calls: each(&calls, later),
        expected,
    };
    // The pin's function, whether its timer runs, and its duty in hundredths.
    let later = "5 102 pwm.write  5 pin.function .  5 pwm.slice @ .
        5 pwm.slice 12 + @ 16 rshift 1 + 100 * 5 pwm.counts / .  5 1000 pwm.setup";
    driver(later, "4 1 40").check_both_ways(&RP2040);
    let later = "5 128 pwm.write  0x90 c@ .  0x91 c@ 7 and 0= .
        0x98 h@ 2 + 0x96 h@ 100 / 1 + / 48 - 3 u< .  5 1000 pwm.setup";
    driver(later, "130 0 -1").check_both_ways(&ATMEGA2560);
}

#[test]
fn spi() {
    const LATER: &str = "7 bus spi.transfer drop 8 bus spi.transfer .";
    let calls = ["1 bus spi.transfer drop", "b 2 bus spi.exchange", "bus 0 spi.mode"];
    let driver = |setup| Driver {
        library: "spi",
        wiring: vec![("spi", json!({"controller": 1}))],
        setup,
        calls: [
            each(&calls, LATER),
            vec![("start", "start 7 bus spi.transfer drop 8 bus spi.transfer .")],
        ]
        .concat(),
        expected: "7",
    };
    driver("'b 2 buffer def 'bus 0 def : start 10 11 12 20000 spi.init 'bus set ; start")
        .check_both_ways(&RP2040);
    driver("'b 2 buffer def 'bus 0 def : start SCK MOSI MISO 125 spi.init 'bus set ; start")
        .check_both_ways(&ATMEGA2560);
    let mut uno = driver("'bus 0 spi-bus tag def SCK MOSI MISO 125 spi.init drop");
    uno.calls.truncate(1);
    uno.check(&ATMEGA328P, false);
}

fn i2c_driver(setup: &'static str) -> Driver {
    let calls = [
        "bus 0x50 i2c.probe drop",
        "dev 0 i2c.read-reg drop",
        "5 dev 0 i2c.write-reg",
        "b 2 dev 0 i2c.read-regs",
        "b 1 dev 0 i2c.write-regs",
    ];
    let device = json!({"controller": 1, "address": 0x68, "registers": [0, 0, 7, 6, 0, 0]});
    Driver {
        library: "i2c",
        wiring: vec![("i2c", device)],
        setup,
        calls: [
            each(&calls, "dev 2 i2c.read-reg16 .hex"),
            vec![("start drop", "start drop dev 2 i2c.read-reg16 .hex")],
        ]
        .concat(),
        expected: "0x706",
    }
}

#[test]
fn i2c_on_the_pico() {
    let setup = "'b 2 buffer def : start 2 3 400 i2c.init ;
        'bus start def 'dev bus 0x68 400 i2c.add-device def";
    i2c_driver(setup).check_both_ways(&RP2040);
}

#[test]
fn i2c_on_the_mega() {
    let setup = "'b 2 buffer def : start SDA SCL 400 i2c.init ;
        'bus start def 'dev bus 0x68 400 i2c.add-device def";
    let mut driver = i2c_driver(setup);
    driver.wiring.push(("pullUp", json!({"pin": 20})));
    driver.check_both_ways(&ATMEGA2560);
}

#[test]
fn uart() {
    let calls =
        ["1 port uart.write", "\"ab\" port uart.type", "2 port uart.write port uart.read drop"];
    let driver = |setup| Driver {
        library: "uart",
        wiring: vec![("uartLoop", json!({}))],
        setup,
        calls: [each(&calls, "port echo"), vec![("start drop", "start echo")]].concat(),
        expected: "65",
    };
    macro_rules! setup {
        ($settings:literal) => {
            concat!(
                ": start ",
                $settings,
                " uart.init ; 'port start def
                : echo [ dup uart.ready? ] [ dup uart.read drop ] while
                  65 over uart.write uart.read . ;"
            )
        };
    }
    driver(setup!("8 9 115200")).check_both_ways(&RP2040);
    driver(setup!("18 19 1152")).check_both_ways(&ATMEGA2560);
}

#[test]
fn watchdog() {
    let driver = |later, expected| Driver {
        library: "watchdog",
        wiring: vec![],
        setup: "",
        calls: each(&["4000 watchdog.start", "watchdog.feed", "watchdog.stop"], later),
        expected,
    };
    let later = "8000 watchdog.start WATCHDOG @ 30 rshift . WATCHDOG @ 20 rshift 15 and .";
    driver(later, "1 15").check_both_ways(&RP2040);
    let avr = driver("8000 watchdog.start 2 ms 0x60 c@ .hex watchdog.stop 2 ms", "0x69");
    avr.check_both_ways(&ATMEGA2560);
    avr.check(&ATMEGA328P, true);
}
