//! The bundled drivers, events and the examples that use them, against simulated devices.

use froth_runtime::board::Pin;
use frothc::Options;
use frothc::source::Source;
use frothc_targets::Target;
use frothc_tests::pico::{CYCLES_PER_MS, uf2};
use frothc_tests::{Pico, Terminal, cli, repository};
use serde_json::json;
use std::sync::LazyLock;

const IMPORTS: &str = r#""adc" import "servo" import "i2c" import "spi" import "uart" import
    "watchdog" import"#;
static DRIVERS: LazyLock<Vec<u8>> = LazyLock::new(|| uf2(IMPORTS));

fn drivers() -> Pico {
    Pico::at_prompt(&DRIVERS, frothc_tests::Port::Uart)
}

/// Powered on, with nothing run yet.
fn example(name: &str) -> Pico {
    let source = std::fs::read_to_string(repository(&format!("examples/{name}.froth"))).unwrap();
    let mut pico = Pico::flashed(&uf2(&source));
    pico.boot();
    pico
}

fn traffic(pico: &mut Pico) -> String {
    let items = pico.device("takeTraffic", json!({}));
    let words = items.as_array().unwrap().iter().map(|item| item.to_string().replace('"', ""));
    words.collect::<Vec<_>>().join(" ")
}

/// The period of each whole pulse on a pin over the next `ms`, and its high time, in microseconds.
fn pulses(pico: &mut Pico, pin: u8, ms: u64) -> Vec<(u64, u64)> {
    pico.take_gpio();
    pico.run_ms(ms);
    let mut events = pico.take_gpio();
    events.retain(|event| event.pin == Pin(pin));
    let micros = |cycles: u64| (cycles * 1000 + CYCLES_PER_MS / 2) / CYCLES_PER_MS;
    let whole = events.windows(3).filter(|edges| edges[0].high);
    whole.map(|e| (micros(e[2].cycle - e[0].cycle), micros(e[1].cycle - e[0].cycle))).collect()
}

#[track_caller]
fn assert_errors(pico: &mut Pico, name: &str, lines: &[&str]) {
    for line in lines {
        let answer = pico.ask(line);
        assert!(answer.starts_with("error") && answer.contains(name), "{line}: {answer}");
    }
}

#[test]
fn adc_reads_the_channel_of_its_pin() {
    let mut pico = drivers();
    pico.device("adc", json!({"channel": 0, "reading": 1234}));
    pico.device("adc", json!({"channel": 3, "reading": 4095}));
    assert_eq!(pico.ask("26 adc.read 27 adc.read 29 adc.read"), "[1234 0 4095]");
    assert_errors(&mut pico, "ERR.BOUNDS", &["25 adc.read", "30 adc.read"]);
}

#[test]
fn pwm_and_servo_make_their_waveforms() {
    let mut pico = drivers();
    pico.enter("2 2000 pwm.setup 2 51 pwm.write 3 204 pwm.write");
    assert_eq!(pulses(&mut pico, 2, 3).last(), Some(&(500, 100)));
    assert_eq!(pulses(&mut pico, 3, 3).last(), Some(&(500, 400)));
    for (duty, level) in [(0, "0 \n[]"), (255, "1 \n[]")] {
        pico.enter(&format!("2 {duty} pwm.write 2 ms"));
        assert_eq!(pulses(&mut pico, 2, 3), []);
        let last = pico.ask("2 pin.control 4 - @ 9 rshift 1 and .");
        assert_eq!(last, level);
    }
    for (degrees, micros) in [(0, 600), (90, 1500), (180, 2400)] {
        pico.enter(&format!("21 {degrees} servo.write"));
        assert_eq!(pulses(&mut pico, 21, 65).last(), Some(&(20_000, micros)));
    }
    let bad = ["2 256 pwm.write", "30 1 pwm.write", "2 5 pwm.setup", "2 181 servo.write"];
    assert_errors(&mut pico, "ERR.BOUNDS", &bad);
}

#[test]
fn writing_a_level_ends_the_pulses() {
    // The import comes after the boot script has used `gpio.write`.
    let source = "25 0 gpio.write \"pwm\" import : stop 2 0 gpio.write ; : put gpio.write ;";
    let mut pico = Pico::compiled(source);
    for (line, high) in [("2 0 gpio.write", false), ("stop", false), ("2 1 put", true)] {
        pico.enter("2 51 pwm.write");
        assert_eq!(pulses(&mut pico, 2, 4).last(), Some(&(1000, 200)));
        pico.enter(line);
        assert_eq!(pulses(&mut pico, 2, 4), []);
        assert_eq!(
            pico.ask("2 pin.control 4 - @ 9 rshift 1 and ."),
            format!("{} \n[]", u8::from(high))
        );
    }
    pico.enter("2 500 pwm.setup 3 ms");
    assert_eq!(pulses(&mut pico, 2, 8), [], "the old duty has not come back");
    assert_errors(&mut pico, "ERR.BOUNDS", &["30 1 gpio.write", "-1 1 put"]);
}

#[test]
fn a_new_frequency_keeps_the_duty_of_both_pins() {
    let mut pico = drivers();
    pico.enter("2 51 pwm.write 3 204 pwm.write 2 4000 pwm.setup 2 ms");
    assert_eq!(
        [2, 3].map(|pin| pulses(&mut pico, pin, 1).pop()),
        [Some((250, 50)), Some((250, 200))]
    );
    pico.enter("300 [ 3 400000 pwm.setup 3 777 pwm.setup ] times 3 500 pwm.setup 4 ms");
    let last = [2, 3].map(|pin| pulses(&mut pico, pin, 5).pop());
    assert_eq!(last, [Some((2000, 400)), Some((2000, 1600))]);
}

#[test]
fn i2c_finds_a_device_that_takes_only_writes() {
    let mut pico = drivers();
    pico.device(
        "i2c",
        json!({"controller": 1, "address": 0x3C, "registers": [], "writeOnly": true}),
    );
    let line = "2 3 100 i2c.init dup 0x3C i2c.probe . dup 0x3D i2c.probe . 0 i2c.probe .";
    assert_eq!(pico.ask(line), "-1 0 0 \n[]");
    assert!(!traffic(&mut pico).contains("write 0 "));
}

#[test]
fn the_second_uart_has_its_pins_before_it_listens() {
    let mut pico = drivers();
    pico.device("watchUartStart", json!({"pin": 9}));
    pico.enter("8 9 9600 uart.init");
    assert_eq!(traffic(&mut pico), "2 true");
}

#[test]
fn i2c_talks_to_a_device_and_never_hangs() {
    let mut pico = drivers();
    let device = |stuck| json!({"controller": 1, "address": 0x68, "registers": [9, 8, 7, 6], "stuck": stuck});
    pico.device("i2c", device(false));
    pico.enter("'bus 2 3 100000 i2c.init def 'dev bus 0x68 400000 i2c.add-device def");
    assert_eq!(pico.ask("bus 0x68 i2c.probe . bus 0x50 i2c.probe ."), "-1 0 \n[]");
    assert_eq!(
        traffic(&mut pico),
        "read 68 at 100: stop read 50 at 100: stop write 50 at 100: stop"
    );
    assert_eq!(pico.ask("42 dev 1 i2c.write-reg dev 1 i2c.read-reg ."), "42 \n[]");
    let expected = "write 68 at 400: 1 42 stop write 68 at 400: 1 read 68 at 400: stop";
    assert_eq!(traffic(&mut pico), expected);

    pico.enter("'b 3 buffer def : show b 0 b@ . b 1 b@ . b 2 b@ . ;");
    assert_eq!(pico.ask("b 3 dev 1 i2c.read-regs show"), "42 7 6 \n[]");
    pico.enter("b 2 dev 2 i2c.write-regs 0 b 0 b! b 2 dev i2c.write");
    assert_eq!(pico.ask("b 3 dev i2c.read show"), "42 42 7 \n[]");

    let absent = ["bus 0x50 400 i2c.add-device 0 i2c.read-reg", "1 dev 200 i2c.write-reg"];
    assert_errors(&mut pico, "ERR.IO", &absent);
    assert_errors(
        &mut pico,
        "ERR.TYPE",
        &["bus 0 i2c.read-reg", "dev 1 i2c.probe", "0 1 i2c.probe"],
    );
    let bad = ["2 5 100 i2c.init", "bus 128 i2c.probe", "b 4 dev i2c.read", "2 3 5 i2c.init"];
    assert_errors(&mut pico, "ERR.BOUNDS", &bad);
    assert_eq!(pico.ask("dev 0 i2c.read-reg . false events.hold ."), "7 0 \n[]");
    pico.device("i2c", device(true));
    assert_errors(&mut pico, "ERR.IO", &["bus 0x68 i2c.probe"]);
}

#[test]
fn i2c_clocks_a_device_that_holds_the_data_line_until_it_lets_go() {
    let mut pico = drivers();
    for (is_free, clocks) in [(false, 9), (true, 0)] {
        pico.drive_gpio(Pin(2), is_free);
        pico.enter("3 1 gpio.write 3 1 gpio.mode");
        pico.take_gpio();
        pico.enter("2 3 i2c.recover");
        let falls = pico.take_gpio().into_iter().filter(|event| event.pin == Pin(3) && !event.high);
        assert_eq!(falls.count(), clocks);
    }
}

#[test]
fn spi_exchanges_bytes() {
    let mut pico = drivers();
    pico.device("spi", json!({"controller": 1}));
    pico.enter("'bus 10 11 12 1000000 spi.init def 'b 2 buffer def 7 b 0 b! 8 b 1 b!");
    assert_eq!(pico.ask("165 bus spi.transfer ."), "0 \n[]");
    assert_eq!(traffic(&mut pico), "165 in 8 bits at 992, CPOL 0 CPHA 0");
    assert_eq!(pico.ask("bus 2 spi.mode b 2 bus spi.exchange b 0 b@ . b 1 b@ ."), "165 7 \n[]");
    assert!(traffic(&mut pico).ends_with("8 in 8 bits at 992, CPOL 1 CPHA 0"));
    assert_errors(&mut pico, "ERR.TYPE", &["1 2 spi.transfer", "bus 1 i2c.probe"]);
    assert_errors(&mut pico, "ERR.BOUNDS", &["10 3 12 1000000 spi.init", "10 11 12 9 spi.init"]);
}

#[test]
fn the_second_uart_sends_and_receives() {
    let mut pico = drivers();
    pico.enter("'port 8 9 9600 uart.init def");
    assert_eq!(pico.device("uart", json!({"bytes": [200]})), 9600);
    traffic(&mut pico);
    assert_eq!(pico.ask("port uart.read . port uart.ready? . \"Hi\" port uart.type"), "200 0 \n[]");
    assert_eq!(traffic(&mut pico), "72 105");
    assert_errors(&mut pico, "ERR.BOUNDS", &["0 1 9600 uart.init"]);
}

#[test]
fn the_watchdog_restarts_the_chip_unless_it_is_fed() {
    let mut pico = drivers();
    assert_eq!(
        pico.ask("50 watchdog.start 5 [ 40 ms watchdog.feed ] times watchdog.fired?"),
        "[0]"
    );
    pico.run_ms(45);
    assert_eq!(pico.status().resets, 0);
    pico.read_to_prompt();
    assert_eq!(pico.status().resets, 1);
    assert_eq!(pico.ask("watchdog.fired? 10 watchdog.start watchdog.stop 30 ms"), "[-1]");

    // This is how the boot ROM starts firmware that it has just flashed.
    pico.send(b"10 watchdog.start 0 WATCHDOG 0x1C + !\r");
    pico.read_to_prompt();
    pico.read_to_prompt();
    assert_eq!((pico.status().resets, pico.ask("watchdog.fired?").as_str()), (2, "[0]"));
}

#[test]
fn the_drivers_build_with_no_warning_for_every_pico() {
    for target in Target::all().filter(|target| target.name.starts_with("rp2")) {
        let source = Source::new("drivers.froth", IMPORTS).with_libraries(target.name);
        let warnings = frothc::compile(&source, &Options::new(target)).unwrap().warnings;
        assert!(warnings.is_empty(), "{target:?}: {warnings:?}");
    }
}

#[test]
fn handlers_run_while_compiled_code_loops_and_waits() {
    let mut pico = Pico::compiled(
        "'n 0 def : bump n 1 + 'n set ; : start 1 'bump every ; : limit 5 ;
         : spin [ n limit < ] [ ] while n ;
         : doze 0 'n set 3 [ 10 ms ] times n ;
         : forever [ true ] [ ] while ;",
    );
    assert_eq!(pico.ask("start spin . doze 29 > ."), "5 -1 \n[]");
    let patch = "events.off 0 'n set 3 [ 'limit [ 0 ] def ] every spin . events.off";
    assert_eq!(pico.ask(patch), "0 \n[]");
    pico.send(b"0 'n set start forever\r");
    pico.run_ms(30);
    assert!(pico.interrupt().contains("ERR.INTERRUPT"));
    assert_eq!(pico.ask("n 25 > events.lost"), "[-1 0]");
}

#[test]
fn the_emulator_of_frothc_run_has_events_and_snapshots() {
    let input = "2 1 gpio.mode 2 2 [ . ] gpio.on 3 [ 2 1 gpio.write 2 0 gpio.write ] times 1 ms
        10 [ 7 . ] every 25 ms events.off
        : v 5 ; save : v 6 ; save save : v 7 ; restore v\n";
    assert_eq!(cli::run("", &["--target", "rp2040"], input), "2 2 2 \n[]\n7 7 \n[]\n[6]\n");
}

#[test]
fn the_button_example_counts_a_bouncing_press_once() {
    let mut pico = example("button");
    pico.drive_gpio(Pin(15), true);
    pico.read_to_prompt();
    pico.take_gpio();
    let mut bounce = |levels: &[bool]| {
        for &high in levels {
            pico.drive_gpio(Pin(15), high);
            pico.run_ms(2);
        }
        pico.run_ms(30);
    };
    bounce(&[false, true]);
    for _ in 0..3 {
        bounce(&[false, true, false, true, false]);
        bounce(&[true, false, true]);
    }
    let led = pico.take_gpio().into_iter().filter(|event| event.pin == Pin(25));
    assert_eq!(led.map(|event| event.high).collect::<Vec<_>>(), [true, false, true]);
    assert_eq!(pico.ask("presses events.lost"), "[3 0]");
}

#[test]
fn the_fade_example_brightens_and_dims() {
    let mut pico = example("fade");
    pico.read_to_prompt();
    let pulses = pulses(&mut pico, 25, 2000);
    let widths: Vec<_> =
        pulses.iter().filter(|pulse| pulse.0 == 1000).map(|pulse| pulse.1).collect();
    let (rising, falling) = widths.split_at(1000);
    assert!(rising[..950].is_sorted() && falling[50..].iter().rev().is_sorted(), "{widths:?}");
    assert!(widths[0] < 10 && rising[999] > 900 && *falling.last().unwrap() < 10);
}

#[test]
fn the_logger_example_keeps_its_calibration() {
    let mut pico = example("logger");
    let attach = |pico: &mut Pico, registers: [u8; 2]| {
        pico.device("i2c", json!({"controller": 0, "address": 0x48, "registers": registers}));
    };
    attach(&mut pico, [23, 0x80]);
    pico.read_until(&["1,23.5\r\n"]);
    pico.enter("215 calibrate");
    pico.read_until(&["2,21.5\r\n"]);
    pico.boot();
    pico.read_until(&["handler error 15 ERR.IO"]);
    attach(&mut pico, [0xFE, 0x80]);
    pico.read_until(&["2,-3.5\r\n"]);
}

#[test]
fn the_midi_example_plays_what_it_is_sent() {
    let mut pico = example("midi");
    pico.read_to_prompt();
    let mut period_after = |bytes: &[u8]| {
        assert_eq!(pico.device("uart", json!({"bytes": bytes})), 31250);
        pico.run_ms(6);
        pulses(&mut pico, 16, 8).last().map(|pulse| pulse.0)
    };
    // A4, with a clock byte in the middle; A5 by running status; A4 off; A5 off.
    assert_eq!(period_after(&[0x90, 69, 0xF8, 100]), Some(2273));
    assert_eq!(period_after(&[81, 100]), Some(1136));
    assert_eq!(period_after(&[0xC0, 5, 0xF0, 81, 0, 0xF7, 0x80, 69, 0]), Some(1136));
    assert_eq!(period_after(&[0x91, 81, 0]), None);
}
