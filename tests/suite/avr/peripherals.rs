//! The bundled drivers on the AVRs, against simulated devices.

use frothc::Options;
use frothc_targets::{ATMEGA328P, ATMEGA2560, ATTINY85, Target};
use frothc_tests::Terminal;
use frothc_tests::avr::{Avr, firmware};
use serde_json::json;

/// The pins that differ between the boards.
struct Pins {
    a0: usize,
    /// Two of one 16-bit timer, and one of timer 2. avr8js has no fast PWM on a channel C.
    pwm: [usize; 3],
    i2c: &'static str,
    spi: &'static str,
}

const UNO: Pins = Pins { a0: 14, pwm: [9, 10, 3], i2c: "18 19", spi: "13 11 12" };
const MEGA: Pins = Pins { a0: 54, pwm: [5, 2, 10], i2c: "20 21", spi: "52 51 50" };

/// Each board that has room for a library, at its prompt.
fn boards(library: &str) -> impl Iterator<Item = (Avr, Pins)> {
    let fits = move |name| {
        name == "atmega2560" || (name == "atmega328p" && ["adc", "watchdog"].contains(&library))
    };
    Target::all().filter(move |target| fits(target.name)).map(move |target| {
        let pins = if target.name == "atmega2560" { MEGA } else { UNO };
        (Avr::compiled(target, &format!("\"{library}\" import")), pins)
    })
}

fn traffic(avr: &mut Avr) -> String {
    let items = avr.device("takeTraffic", json!({}));
    let words = items.as_array().unwrap().iter().map(|item| item.to_string().replace('"', ""));
    words.collect::<Vec<_>>().join(" ")
}

/// The period of the last whole pulse on a pin in 45 ms, and its high time, in microseconds.
fn last_pulse(avr: &mut Avr, pin: usize) -> Option<(u64, u64)> {
    avr.edges.clear();
    avr.enter("45 ms");
    last_pulse_so_far(avr, pin)
}

fn last_pulse_so_far(avr: &Avr, pin: usize) -> Option<(u64, u64)> {
    let edges: Vec<_> = avr.edges.iter().filter(|edge| edge.0 == pin).collect();
    let edges = edges.windows(3).rfind(|edges| edges[0].1)?;
    let per_micro = u64::from(avr.chip.clock_hz / 1_000_000);
    let micros_to = |edge: usize| (edges[edge].2 - edges[0].2 + per_micro / 2) / per_micro;
    Some((micros_to(2), micros_to(1)))
}

/// avr8js ends a pulse at the match, one count of up to 4 µs before the chip does.
#[track_caller]
fn assert_pulse(avr: &mut Avr, pin: usize, period: u64, high: u64) {
    let pulse = last_pulse(avr, pin).unwrap();
    assert!(pulse.0 == period && (high - 4..=high).contains(&pulse.1), "{pulse:?}");
}

#[track_caller]
fn assert_error(avr: &mut Avr, line: &str, name: &str) {
    let answer = avr.ask(line);
    assert!(answer.starts_with("error") && answer.contains(name), "{line}: {answer}");
}

#[test]
fn adc_reads_the_channel_of_its_pin() {
    for (mut avr, Pins { a0, .. }) in boards("adc") {
        avr.device("adc", json!({"channel": 3, "volts": 2.5}));
        assert_eq!(avr.ask(&format!("{} adc.read . {a0} adc.read .", a0 + 3)), "512 0 \n[]");
        assert_error(&mut avr, "13 adc.read", "ERR.BOUNDS");
        if a0 == MEGA.a0 {
            avr.device("adc", json!({"channel": 11, "volts": 5}));
            assert_eq!(avr.ask("65 adc.read"), "[1023]");
        }
    }
}

#[test]
fn pwm_and_servo_make_their_waveforms() {
    for (mut avr, Pins { pwm: [first, second, narrow], .. }) in boards("servo") {
        avr.device("guardTimerTops", json!({}));
        avr.enter(&format!("{first} 2000 pwm.setup {first} 64 pwm.write {second} 191 pwm.write"));
        assert_pulse(&mut avr, first, 500, 125);
        assert_pulse(&mut avr, second, 500, 375);
        avr.enter(&format!("{first} 0 pwm.write {narrow} 64 pwm.write"));
        assert_pulse(&mut avr, narrow, 1024, 256);
        assert_eq!(last_pulse(&mut avr, first), None);
        for (degrees, micros) in [(0, 600), (90, 1500), (180, 2400)] {
            avr.enter(&format!("{first} {degrees} servo.write 45 ms"));
            assert_pulse(&mut avr, first, 20_000, micros);
        }
        assert_error(&mut avr, "4 9 pwm.write", "ERR.BOUNDS");
        assert_error(&mut avr, &format!("{narrow} 90 servo.write"), "ERR.BOUNDS");
    }
}

/// The Mega, and the Uno with the interpreter that alone leaves it room for PWM.
fn pwm_boards(source: &str) -> [(Avr, Pins); 2] {
    let mut uno =
        Avr::new(&firmware(source, &Options { native: None, ..Options::new(&ATMEGA328P) }));
    uno.read_to_prompt();
    [(Avr::compiled(&ATMEGA2560, source), MEGA), (uno, UNO)]
}

#[test]
fn writing_a_level_ends_the_pulses() {
    let source = "13 0 gpio.write \"pwm\" import : stop 10 0 gpio.write ;";
    for (mut avr, Pins { pwm: [first, ..], .. }) in pwm_boards(source) {
        let ways = [(first, format!("{first} 1 gpio.write"), true), (10, "stop".into(), false)];
        for (pin, line, high) in ways {
            avr.enter(&format!("{pin} 128 pwm.write"));
            assert!(last_pulse(&mut avr, pin).is_some());
            avr.enter(&line);
            assert_eq!(avr.edges.iter().rfind(|edge| edge.0 == pin).unwrap().1, high);
            assert_eq!(last_pulse(&mut avr, pin), None);
        }
        assert_error(&mut avr, "70 0 gpio.write", "ERR.BOUNDS");
    }
    let source =
        "\"pwm\" import  1 51 pwm.write  4 51 pwm.write  9 ms  1 0 gpio.write  4 1 gpio.write
        0x50 c@ 0x4C c@ or 0x30 and 0= [ 0 1 gpio.mode 0 1 gpio.write ] when 9 ms";
    let mut tiny = without_prompt(&ATTINY85, source);
    tiny.run_micros(20_000);
    assert_eq!(rises(&tiny, 0), [9]);
}

#[test]
fn each_pin_has_the_timer_of_the_data_sheet_and_others_stay_quick() {
    let mega = "2 145 3 146 5 144 6 160 7 161 8 162 9 177 10 176 11 128 12 129 13 130 44 290 45 289 46 288";
    let list = "-1 72 [ dup pwm.output dup [ over . . ] [ drop ] if 1 + ] times drop";
    for ((mut avr, _), outputs) in
        pwm_boards("\"pwm\" import").into_iter().zip([mega, "3 177 9 128 10 129 11 176"])
    {
        assert_eq!(avr.ask(list), format!("{outputs} \n[]"));
    }
    let source = "\"pwm\" import  9 9 pwm.write  4 1 gpio.mode  4 1 gpio.write  4 0 gpio.write";
    let mut uno = without_prompt(&ATMEGA328P, source);
    uno.run_micros(50_000);
    let edges: Vec<_> = uno.edges.iter().filter(|edge| edge.0 == 4).collect();
    assert_eq!(edges[1].2 - edges[0].2, 2);
}

#[test]
fn a_new_frequency_keeps_the_duty_of_each_pin() {
    for (mut avr, Pins { pwm: [first, second, _], .. }) in pwm_boards("\"servo\" import") {
        avr.device("guardTimerTops", json!({}));
        avr.enter(&format!("{first} 64 pwm.write {second} 191 pwm.write"));
        for (hz, period) in [(4000, 250), (32767, 0), (489, 0), (100, 10_000)] {
            avr.enter(&format!("{second} {hz} pwm.setup"));
            if period > 0 {
                assert_pulse(&mut avr, first, period, period.div_ceil(4));
                assert_pulse(&mut avr, second, period, (3 * period).div_ceil(4));
            }
        }
        avr.enter(&format!("{first} 91 servo.write {second} 0 servo.write 45 ms"));
        assert_pulse(&mut avr, first, 20_000, 1508);
    }
}

#[test]
fn i2c_finds_a_device_that_takes_only_writes_and_frees_a_held_line() {
    for (mut avr, Pins { i2c, .. }) in boards("i2c") {
        avr.device("i2c", json!({"address": 0x3C, "registers": [], "writeOnly": true}));
        avr.enter(&format!("'bus {i2c} 100 i2c.init def"));
        avr.device("countClocks", json!({"pin": 21}));
        for (is_free, clocks) in [(false, 9), (true, 0)] {
            avr.drive(20, is_free);
            avr.enter("bus 1 i2c.probe drop");
            assert_eq!(traffic(&mut avr).matches("clock").count(), clocks);
        }
        assert_eq!(avr.ask("bus 0x3C i2c.probe"), "[-1]");
        assert_eq!(traffic(&mut avr), "read 3c at 100: stop write 3c at 100: stop");
    }
}

#[test]
fn i2c_talks_to_a_device_and_never_hangs() {
    let device = |stuck| json!({"address": 0x68, "registers": [9, 8, 7, 6], "stuck": stuck});
    for (mut avr, Pins { i2c, .. }) in boards("i2c") {
        avr.device("i2c", device(false));
        avr.enter(&format!("'bus {i2c} 100 i2c.init def\n'dev bus 0x68 400 i2c.add-device def"));
        assert_eq!(avr.ask("bus 0x68 i2c.probe . bus 0x50 i2c.probe ."), "-1 0 \n[]");
        assert_eq!(
            traffic(&mut avr),
            "read 68 at 100: stop read 50 at 100: stop write 50 at 100: stop"
        );
        assert_eq!(avr.ask("42 dev 1 i2c.write-reg dev 1 i2c.read-reg ."), "42 \n[]");
        let expected = "write 68 at 400: 1 42 stop write 68 at 400: 1 read 68 at 400: stop";
        assert_eq!(traffic(&mut avr), expected);
        let line = "'b 2 buffer def b 2 dev 2 i2c.read-regs b 0 b@ . b 1 b@ .";
        assert_eq!(avr.ask(line), "7 6 \n[]");
        assert_error(&mut avr, "1 dev 200 i2c.write-reg", "ERR.IO");
        assert_error(&mut avr, "bus 0 i2c.read-reg", "ERR.TYPE");
        avr.device("i2c", device(true));
        assert_error(&mut avr, "bus 0x68 i2c.probe", "ERR.IO");
    }
}

#[test]
fn spi_exchanges_bytes() {
    for (mut avr, Pins { spi, .. }) in boards("spi") {
        avr.device("spi", json!({}));
        for (wanted, khz) in [(9000, 8000), (4000, 4000), (1999, 1000), (250, 250), (125, 125)] {
            avr.enter(&format!("'bus {spi} {wanted} spi.init def 165 bus spi.transfer drop"));
            assert_eq!(traffic(&mut avr), format!("165 at {khz}, CPOL 0 CPHA 0"));
        }
        assert_eq!(avr.ask("bus 2 spi.mode 7 bus spi.transfer"), "[165]");
        assert_eq!(traffic(&mut avr), "7 at 125, CPOL 1 CPHA 0");
    }
}

#[test]
fn the_megas_other_usarts_send_and_receive() {
    let mut avr = Avr::compiled(Target::by_name("atmega2560").unwrap(), "\"uart\" import");
    let ports = [(1, "18 19 31250", 31250), (2, "16 17 9600", 9615), (3, "14 15 1152", 117_647)];
    for (number, settings, baud) in ports {
        avr.enter(&format!("'port {settings} uart.init def"));
        assert_eq!(avr.device("uart", json!({"number": number, "byte": 200})), baud);
        let line = "port uart.read . port uart.ready? . \"Hi\" port uart.type 5 ms";
        assert_eq!(avr.ask(line), "200 0 \n[]");
        assert_eq!(traffic(&mut avr), "72 105");
    }
}

#[test]
fn the_mega_runs_handlers_for_timers_and_edges() {
    let source = "'n 0 def : bump n 1 + 'n set ; : until [ dup n > ] [ ] while drop ;
        : start 10 'bump every ;";
    let mut avr = Avr::compiled(Target::by_name("atmega2560").unwrap(), source);
    assert_eq!(avr.ask("start 105 ms n . 13 until n . events.off"), "10 13 \n[]");
    assert_eq!(avr.ask("0 'n set 600 'bump every 1300 ms n . events.off"), "2 \n[]");
    avr.enter("0 'n set 50 'bump every");
    avr.run_micros(500_000);
    assert_eq!(avr.ask("n 9 > . events.off events.lost ."), "-1 0 \n[]");

    avr.enter("21 1 [ . ] gpio.on 18 2 [ . ] gpio.on 3 3 [ . ] gpio.on");
    for (high, pin) in [true, false].into_iter().flat_map(|high| [21, 18, 3].map(|pin| (high, pin)))
    {
        avr.drive(pin, high);
        avr.run_micros(20_000);
    }
    assert_eq!(avr.take_output().trim_start(), "21 3 18 3 ");
    assert_error(&mut avr, "4 1 [ drop ] gpio.on", "ERR.BOUNDS");
}

#[test]
fn the_watchdog_restarts_the_chip_unless_it_is_fed() {
    for (mut avr, _) in boards("watchdog") {
        let fed = "50 watchdog.start 5 [ 55 ms watchdog.feed ] times watchdog.fired?";
        assert_eq!(avr.ask(fed), "[0]");
        let last_fed = avr.cycles;
        avr.read_until(&["Froth "]);
        let millis = (avr.cycles - last_fed) / 16_000;
        assert!((45..170).contains(&millis), "{millis}");
        avr.run_micros(50_000);
        avr.take_output();
        assert_eq!(avr.ask("watchdog.fired? 10 watchdog.start 5 ms watchdog.stop 99 ms"), "[-1]");
        assert_error(&mut avr, "8193 watchdog.start", "ERR.BOUNDS");
        assert_eq!(
            avr.ask("16 watchdog.prescaler 17 watchdog.prescaler 8192 watchdog.prescaler"),
            "[-1 0 1 33]"
        );
        avr.power_cycle();
        assert_eq!(avr.ask("watchdog.fired?"), "[0]");
    }
}

fn without_prompt(target: &'static Target, source: &str) -> Avr {
    Avr::new(&firmware(source, &Options { prompt: false, ..Options::new(target) }))
}

/// When a pin went high, in milliseconds.
fn rises(avr: &Avr, pin: usize) -> Vec<u64> {
    let rising = avr.edges.iter().filter(|edge| edge.0 == pin && edge.1);
    rising.map(|edge| edge.2 * 1000 / u64::from(avr.chip.clock_hz)).collect()
}

#[test]
fn the_attiny85_reads_its_adc() {
    let source = "\"adc\" import
        : show adc.read 100 / [ 0 1 gpio.write 0 0 gpio.write ] times 10 ms ;
        0 1 gpio.mode  2 4 [ dup show 1 + ] times drop";
    let mut tiny = without_prompt(&ATTINY85, source);
    for (channel, volts) in [(1, 0.5), (3, 1.0), (2, 1.5), (0, 2.0)] {
        tiny.device("adc", json!({"channel": channel, "volts": volts}));
    }
    tiny.run_micros(50_000);
    let pulses = rises(&tiny, 0);
    let bursts: Vec<_> = pulses.chunk_by(|a, b| b - a < 5).map(<[_]>::len).collect();
    assert_eq!(bursts, [1, 2, 3, 4]);
}

/// avr8js counts this timer up and then down, so a period takes twice as long as on the chip.
#[test]
fn the_attiny85_makes_pwm() {
    let source = "\"pwm\" import  1 2000 pwm.setup  1 51 pwm.write  4 204 pwm.write  20 ms";
    let mut tiny = without_prompt(&ATTINY85, source);
    tiny.run_micros(10_000);
    assert_eq!(
        [1, 4].map(|pin| last_pulse_so_far(&tiny, pin)),
        [Some((996, 200)), Some((996, 800))]
    );
}

#[test]
fn the_attiny85_is_restarted_by_its_watchdog() {
    let source = "\"watchdog\" import
        : flash dup 1 gpio.mode dup 1 gpio.write 0 gpio.write ;
        : run watchdog.fired? [ 1 flash 100 ms 2 flash ] [
            30 watchdog.start 4 [ 25 ms watchdog.feed ] times 0 flash 100 ms
        ] if ;
        run";
    let mut tiny = without_prompt(&ATTINY85, source);
    (0..3).for_each(|_| tiny.run_micros(200_000));
    assert_eq!([0, 1, 2].map(|pin| rises(&tiny, pin)), [[100], [132], [232]]);
}

#[test]
fn with_no_prompt_the_uno_runs_handlers_for_timers_and_edges() {
    let source = "'n 0 def : bump n 1 + 'n set ; : until [ dup n > ] [ ] while drop ;
        2 1 [ . ] gpio.on  3 2 [ . cr ] gpio.on  10 'bump every  5 until ticks.ms . cr";
    let mut uno = without_prompt(&ATMEGA328P, source);
    let millis: u32 = uno.read_until(&["\n"]).trim().parse().unwrap();
    assert!((50..60).contains(&millis), "{millis}");
    for (pin, high) in [(2, true), (3, true), (2, false), (3, false)] {
        uno.drive(pin, high);
        uno.run_micros(5000);
    }
    assert_eq!(uno.take_output(), "2 3 \r\n");
}

#[test]
fn with_no_prompt_the_uno_has_room_for_the_other_drivers() {
    let uno = |library: &str, body: &str| {
        without_prompt(&ATMEGA328P, &format!("\"{library}\" import : autorun {body} cr ;"))
    };
    let mut avr = uno("servo", "9 90 servo.write 3 64 pwm.write 65 ms");
    avr.read_until(&["\n"]);
    assert!(matches!(last_pulse_so_far(&avr, 9), Some((20_000, 1496..=1500))));
    assert!(matches!(last_pulse_so_far(&avr, 3), Some((1024, 252..=256))));

    let mut avr = uno("i2c", "18 19 100 i2c.init 0x48 100 i2c.add-device 1 i2c.read-reg .");
    avr.device("i2c", json!({"address": 0x48, "registers": [0, 42]}));
    assert_eq!(avr.read_until(&["\n"]), "42 \r\n");

    let mut avr = uno("spi", "13 11 12 1000 spi.init 7 over spi.transfer swap spi.transfer .");
    avr.device("spi", json!({}));
    assert_eq!(avr.read_until(&["\n"]), "7 \r\n");
}
