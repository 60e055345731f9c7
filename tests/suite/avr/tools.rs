//! The command line on AVR targets, blink on all three chips, and a second emulator.

use frothc::Options;
use frothc_targets::{ATMEGA328P, ATMEGA2560, ATTINY85};
use frothc_tests::avr::{self, Avr};
use frothc_tests::{cli, node, repository};
use std::fs;
use std::process::{Command, Output};
use std::sync::LazyLock;

fn blink() -> String {
    fs::read_to_string(repository("examples/blink.froth")).unwrap()
}

fn errors(output: &Output) -> String {
    String::from_utf8_lossy(&output.stderr).into_owned()
}

/// What `frothc build` says about a program that it must refuse.
fn refusal(source: &str, target: &str) -> String {
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("p.froth"), source).unwrap();
    let output = cli::frothc()
        .current_dir(&folder)
        .args(["build", "p.froth", "-t", target])
        .output()
        .unwrap();
    assert!(!output.status.success() && !folder.path().join("p.hex").exists());
    errors(&output)
}

#[test]
fn blink_keeps_time_on_every_chip() {
    for target in [&ATMEGA2560, &ATMEGA328P, &ATTINY85] {
        let mut avr = Avr::new(&avr::firmware(&blink(), &Options::new(target)));
        avr.run_micros(1_700_000);
        let levels: Vec<_> = avr.edges.iter().map(|&(pin, high, _)| (pin, high)).collect();
        assert_eq!(
            levels,
            [true, false, true, false].map(|high| (target.led.0.into(), high)),
            "{target:?}"
        );
        for pair in avr.edges.windows(2) {
            let micros = (pair[1].2 - pair[0].2) / u64::from(target.clock_hz / 1_000_000);
            assert!((499_990..500_500).contains(&micros), "{target:?}: {micros} µs");
        }
    }
}

#[test]
fn blink_takes_at_most_512_bytes_of_the_attiny85() {
    let size = cli::build(&blink(), "attiny85", "bin").len();
    assert!(size <= 512, "{size}");
}

#[test]
fn the_attiny85_has_variables_tables_strings_catch_and_time() {
    let source = "
        'count 40 def  'table 3 array def  7 table 2 a!  'anything 0 def
        : check ( flag -- ) [ 2 ] [ 3 ] if dup 1 gpio.mode dup 1 gpio.write 0 gpio.write ;
        : zero 0x32 c@ 0x33 c@ and ;
        : risky ( n -- n ) dup 2 = [ 42 throw ] when dup [ 1 - risky 1 + ] when ;
        : deep ( n -- n ) dup [ dup 1 + deep xor ] when ;
        count zero + 2 + 'count set  count 42 = check
        table zero 2 + a@ 7 = check
        \"abc\" zero 1 + s@ 98 = check
        [ table zero 3 + a@ drop ] catch 5 = check
        [ zero 3 + risky drop ] catch 42 = check
        [ zero 6 + 1 gpio.write ] catch 5 = check
        zero 4 + 2 gpio.mode  0x38 c@ 16 and 0= not check
        zero gpio.read 1 = check
        ticks.ms 20 ms ticks.ms swap - 20 - 2 u< check
        ticks.us 3000 us ticks.us swap - 3000 - 100 u< check
        [ zero 1 + deep drop ] catch 14 = check
        zero 1 + deep drop  true check";
    let mut tiny = Avr::new(&avr::firmware(source, &Options::new(&ATTINY85)));
    tiny.drive(0, true);
    tiny.run_micros(100_000);
    let raised: Vec<_> = tiny.edges.iter().filter(|edge| edge.1).map(|edge| edge.0).collect();
    assert_eq!(raised, [2; 11]);
    assert!(tiny.waiting);
}

#[test]
fn what_a_chip_cannot_do_is_an_error_at_the_token() {
    let dynamic = refusal(": pick\n  [ 1 ms ] 0x37 c@ q@ call ;\npick\n", "attiny85");
    assert!(
        dynamic.contains("needs the interpreter") && dynamic.contains("p.froth:2:23"),
        "{dynamic}"
    );
    let console = refusal(": greet\n  1 ms cr ;\ngreet\n", "attiny85");
    assert!(console.contains("has no `emit`") && console.contains("p.froth:2:8"), "{console}");
    let literal = refusal(": big\n  1 70000 + ;\n", "atmega328p");
    assert!(literal.contains("does not fit") && literal.contains("p.froth:2:5"), "{literal}");
    assert!(refusal("'b 900 buffer def", "atmega328p").contains("does not fit in the RAM"));
    let large = refusal("\"pwm\" import \"i2c\" import", "atmega328p");
    assert!(
        large.contains("does not fit in the flash") && large.contains("the largest items"),
        "{large}"
    );
}

#[test]
fn targets_lists_what_is_left_out() {
    let list = String::from_utf8(cli::frothc().arg("targets").output().unwrap().stdout).unwrap();
    let after = |name: &str| list.split_once(name).unwrap().1.lines().nth(1).unwrap().to_owned();
    assert!(after("atmega328p").contains("without FROTH-Named"), "{list}");
    assert!(after("attiny85").contains("--no-repl only"), "{list}");
    assert!(!after("atmega2560").contains("without"), "{list}");
}

#[test]
fn run_emulates_the_uno() {
    LazyLock::force(&node::CACHE);
    let mut frothc = cli::frothc();
    frothc.current_dir(repository("tests/emulation")).args(["run", "-t", "atmega328p"]);
    let output = cli::feed(&mut frothc, b"32767 1 +\n");
    assert_eq!(String::from_utf8_lossy(&output.stdout), "[-32768]\n", "{}", errors(&output));
    let without_node = cli::feed(frothc.env("PATH", ""), b"");
    assert!(errors(&without_node).contains("npm install --global avr8js"));
}

#[cfg(unix)]
#[test]
fn flash_gives_avrdude_the_defaults_of_each_board() {
    use std::os::unix::fs::PermissionsExt;
    let folder = tempfile::tempdir().unwrap();
    let flash = |arguments: &str| {
        let mut frothc = cli::frothc();
        frothc
            .current_dir(&folder)
            .env("PATH", folder.path())
            .arg("flash")
            .arg(repository("examples/blink.froth"));
        frothc.args(arguments.split(' ')).output().unwrap()
    };
    assert!(errors(&flash("-t attiny85")).contains("cannot start avrdude"));

    let mock = "#!/bin/sh\necho \"$@\" > arguments\nfor last; do :; done\nfile=${last#flash:w:}\n/bin/cp \"${file%:i}\" sent.hex
                case \"$*\" in *absent*|*old\\ -b\\ 115200*) echo 'no such port' >&2; exit 1; esac\n";
    fs::write(folder.path().join("avrdude"), mock).unwrap();
    fs::set_permissions(folder.path().join("avrdude"), fs::Permissions::from_mode(0o755)).unwrap();
    fs::write(folder.path().join("isp.toml"), "inherits = 'uno'\nflashing.programmer = 'usbtiny'")
        .unwrap();
    for (arguments, expected) in [
        ("-t atmega328p -p port", "-p atmega328p -c arduino -P port -b 115200 -D -U flash:w:"),
        ("-t atmega2560 -p port", "-p atmega2560 -c wiring -P port -b 115200 -D -U flash:w:"),
        ("-t atmega328p --programmer usbtiny", "-p atmega328p -c usbtiny -U flash:w:"),
        ("-t uno -p port", "-p atmega328p -c arduino -P port -b 115200 -D -U flash:w:"),
        ("-t nano -p port", "-p atmega328p -c arduino -P port -b 115200 -D -U flash:w:"),
        ("-t nano -p old", "-p atmega328p -c arduino -P old -b 57600 -D -U flash:w:"),
        ("-t mega -p port", "-p atmega2560 -c wiring -P port -b 115200 -D -U flash:w:"),
        ("-t isp.toml", "-p atmega328p -c usbtiny -U flash:w:"),
        ("-t isp.toml --programmer arduino -p a", "-p atmega328p -c arduino -P a -b 115200 -D -U"),
        ("-t attiny85", "-p attiny85 -c usbasp -U flash:w:"),
    ] {
        let output = flash(arguments);
        assert!(output.status.success(), "{}", errors(&output));
        let given = fs::read_to_string(folder.path().join("arguments")).unwrap();
        assert!(given.starts_with(expected), "{given}");
    }
    assert_eq!(
        fs::read(folder.path().join("sent.hex")).unwrap(),
        cli::build(&blink(), "attiny85", "hex")
    );
    let failed = flash("-t atmega328p -p absent");
    assert!(!failed.status.success() && errors(&failed).contains("no such port"));
    let failed = errors(&flash("-t nano -p absent"));
    assert!(failed.contains("failed at 115200 baud") && failed.contains("failed at 57600 baud"));
}

#[test]
fn simavr_agrees() {
    // The last line makes the chip sleep with interrupts off, at which simavr ends.
    let source = "
        : fib dup 2 < [ ] [ dup 1 - fib swap 2 - fib + ] if ;  : unit 1 ;  : six 6 unit * ;
        \"got \" s.emit 15 fib . six . 'unit [ 7 ] def six . 5 ms save cr
        5 ms 0 0x5F c!";
    for target in ["atmega328p", "atmega2560"] {
        let file = tempfile::Builder::new().suffix(".hex").tempfile().unwrap();
        fs::write(&file, cli::build(source, target, "hex")).unwrap();
        let mut simavr = Command::new("timeout");
        let output = simavr
            .args(["60", "simavr", "-m", target, "-f", "16000000"])
            .arg(file.path())
            .output()
            .unwrap();
        let said =
            String::from_utf8_lossy(&output.stdout) + String::from_utf8_lossy(&output.stderr);
        assert!(output.status.success() && said.contains("got 610 6 42"), "{target}: {said}");
    }
}
