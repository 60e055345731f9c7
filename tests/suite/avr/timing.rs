//! Long waits in 16-bit cells, and short ones in native code.

use frothc::Options;
use frothc_targets::{ATMEGA328P, ATMEGA2560, ATTINY85, Target};
use frothc_tests::Terminal;
use frothc_tests::avr::{Avr, firmware};

/// The length of each pulse on pin 2 so far, in cycles.
fn pulses(avr: &mut Avr) -> Vec<u64> {
    let edges: Vec<_> = avr.edges.drain(..).filter(|edge| edge.0 == 2).collect();
    edges.chunks_exact(2).map(|pulse| pulse[1].2 - pulse[0].2).collect()
}

fn pulse(wait: &str) -> String {
    format!("2 1 gpio.write {wait} 2 0 gpio.write ")
}

/// The pulses that a program makes within `seconds` of power-on.
fn pulses_of(target: &'static Target, prompt: bool, source: &str, seconds: f64) -> Vec<u64> {
    let mut avr = Avr::new(&firmware(source, &Options { prompt, ..Options::new(target) }));
    avr.run_micros((seconds * 1e6) as u64);
    pulses(&mut avr)
}

#[test]
fn a_long_time_is_waited_and_an_overdue_one_is_not() {
    let waits = [("61440 us", 61), ("61441 us", 0), ("-1 ms", 0), ("-4095 ms", 0), ("0 us", 0)];
    let millis = |cycles: Vec<u64>, target: &Target| -> Vec<u64> {
        cycles.iter().map(|cycles| cycles * 1000 / u64::from(target.clock_hz)).collect()
    };
    let body: String = waits.iter().map(|(wait, _)| pulse(wait)).collect();
    for target in [&ATMEGA328P, &ATMEGA2560, &ATTINY85] {
        let source = format!(": run {body} ; 2 1 gpio.mode run");
        let compiled = pulses_of(target, target.can_have_prompt(), &source, 0.2);
        assert_eq!(millis(compiled, target), waits.map(|wait| wait.1), "{target:?}");
    }
    let mut uno = Avr::compiled(&ATMEGA328P, "2 1 gpio.mode");
    for (wait, _) in waits {
        uno.enter(&format!("[ {} ] call", pulse(wait)));
    }
    assert_eq!(millis(pulses(&mut uno), &ATMEGA328P), waits.map(|wait| wait.1));
}

#[test]
fn a_minute_is_a_minute() {
    // With no prescaler, each clock runs 64 times as fast, which spares the emulator.
    for (target, prescaler) in [(&ATMEGA328P, 0x45), (&ATTINY85, 0x53)] {
        let source = format!("1 {prescaler} c! 2 1 gpio.mode {}", pulse("60000 ms"));
        let cycles = pulses_of(target, target.can_have_prompt(), &source, 1.1);
        let millis = cycles[0] * 64_000 / u64::from(target.clock_hz);
        assert!((59_999..60_030).contains(&millis), "{target:?}: {millis}");
    }
}

#[test]
fn the_clock_of_microseconds_keeps_time_and_is_quick_to_read() {
    let source = ": lap 0 0x4B c! ticks.us 0 0x4B c! ;
        : steady ticks.us 3000 [ ticks.us tuck swap - 40 u< 0= throw ] times drop ;";
    for target in [&ATMEGA328P, &ATMEGA2560] {
        let mut avr = Avr::compiled(target, source);
        let answer = avr.ask("lap 300 ms lap swap - u. steady");
        let measured: u64 = answer.strip_suffix(" \n[]").unwrap().parse().unwrap();
        assert!(measured.abs_diff((avr.laps[2] - avr.laps[0]) / 16 % 65_536) <= 8, "{measured}");
        assert!(avr.laps[1] - avr.laps[0] < 6 * 16, "{:?}", avr.laps);
    }
}

#[test]
fn compiled_microseconds_are_exact() {
    const TIMES: [u64; 5] = [1, 2, 10, 80, 300];
    // Each starts just after the clock's interrupt, which would add 2 µs.
    let sync = "ticks.ms [ dup ticks.ms = ] [ ] while drop";
    let constant: String =
        TIMES.iter().map(|n| format!("sync {}", pulse(&format!("{n} us")))).collect();
    let variable: String = TIMES.iter().map(|n| format!("{n} 0x4B c@ + one ")).collect();
    let source = format!(
        ": sync {sync} ; : one sync {} ; : run {constant} {variable} ; 2 1 gpio.mode run",
        pulse("us")
    );
    for (target, prompt) in
        [&ATMEGA328P, &ATMEGA2560].into_iter().flat_map(|it| [(it, true), (it, false)])
    {
        let cycles = pulses_of(target, prompt, &source, 0.1);
        let wanted = TIMES.iter().chain(&TIMES).map(|micros| 16 * micros);
        assert_eq!(cycles.len(), 2 * TIMES.len());
        let is_close = cycles.iter().zip(wanted).all(|(got, n)| (n..=n + 16).contains(got));
        assert!(is_close, "{target:?}: {cycles:?}");
    }
}

#[test]
fn a_pin_that_is_not_a_constant_is_quick_and_still_checked() {
    let source = ": read 0 0x4B c! gpio.read 0 0x4B c! ; : write 0 0x4B c! gpio.write 0 0x4B c! ;";
    for (target, pin) in [(&ATMEGA328P, 19), (&ATMEGA2560, 49), (&ATMEGA2560, 69)] {
        let mut avr = Avr::compiled(target, source);
        let line = format!("{pin} 1 gpio.mode {pin} 256 write {pin} read {pin} 0 write {pin} read");
        assert_eq!(avr.ask(&line), "[1 0]");
        assert_eq!(avr.edges.iter().map(|edge| edge.0).collect::<Vec<_>>(), [pin; 2]);
        assert!(avr.laps.chunks(2).all(|lap| lap[1] - lap[0] <= 10 * 16), "{:?}", avr.laps);
        for line in ["70 read", "256 1 write"] {
            assert!(avr.ask(line).contains("ERR.BOUNDS"), "{line}");
        }
    }
}

#[test]
fn a_compiled_wait_can_be_interrupted() {
    for target in [&ATMEGA328P, &ATMEGA2560] {
        let mut avr =
            Avr::compiled(target, &format!("2 1 gpio.mode : long {} ;", pulse("60000 us")));
        avr.send(b"long\r");
        avr.run_micros(15_000);
        assert!(avr.interrupt().contains("ERR.INTERRUPT"));
        assert_eq!(avr.edges.len(), 1);
    }
}

/// A DHT22 sends each bit as 50 µs low, and then 26 µs high for a zero or 70 µs for a one.
#[test]
fn the_uno_reads_a_dht22_on_a_pin_that_is_not_a_constant() {
    let source = "'pin 0 def : use 'pin set ;
        : until [ dup pin gpio.read <> ] [ ] while drop ;
        : bit 1 until ticks.us 0 until ticks.us swap - 48 > 1 and ;
        : bits 0 16 [ 2 * bit + ] times ;";
    let mut uno = Avr::compiled(&ATMEGA328P, source);
    uno.send(b"4 use bits .hex\r");
    uno.run_micros(20_000);
    for bit in (0..16).rev().map(|place| 0x5A3C >> place & 1) {
        for (high, micros) in [(true, 26 + 44 * bit), (false, 50)] {
            uno.drive(4, high);
            uno.run_micros(micros);
        }
    }
    assert!(uno.read_to_prompt().ends_with("0x5A3C \n[]"));
}
