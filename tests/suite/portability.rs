//! What rv32-virt and both Pico 2 targets must all do. The Pico's own tests go deeper into the
//! code that they share with it.

use frothc_targets::{RP2350, RP2350_RISCV, RV32_VIRT, Target};
use frothc_tests::{Emulated, Terminal, check_all, cli};

static TARGETS: [&Target; 3] = [&RV32_VIRT, &RP2350, &RP2350_RISCV];

fn on_each(source: &str, check: impl Fn(&mut Emulated) + Sync) {
    check_all(
        &TARGETS,
        |target| target.name.to_owned(),
        |target| check(&mut Emulated::compiled(target, source)),
    );
}

#[track_caller]
fn assert_fails(answer: &str, name: &str) {
    assert!(answer.contains(name) && answer.contains("error "), "{answer}");
}

fn reset(device: &mut Emulated) {
    device.send(b"dangerous-reset\r");
    assert!(device.read_to_prompt().contains("Froth "));
}

#[test]
fn a_patch_is_saved_survives_a_reset_and_can_be_wiped() {
    on_each(": step 1 + ;  : count ( n -- m ) 0 swap [ step ] times ;", |device| {
        assert_eq!(device.ask("10 count ."), "10 \n[]");
        // Three saves use both banks, and one of them twice. The buffer spans pages and sectors.
        device.enter("'log 6000 buffer def  0 6000 [ 7 over log swap b! 1 + ] times drop");
        for step in 2..5 {
            device.enter(&format!(": step {step} + ;\nsave"));
            reset(device);
            assert_eq!(device.ask("10 count log 5999 b@"), format!("[{step}0 7]"));
            device.enter("2drop");
        }
        device.enter("wipe");
        reset(device);
        assert_eq!(device.ask("10 count"), "[10]");
    });
}

#[test]
fn input_that_arrives_during_a_save_is_kept() {
    on_each("", |device| {
        let sum = "1 + ".repeat(150);
        device.send(format!("save\r0 {sum}\r").as_bytes());
        device.read_until(&["[150]"]);
    });
}

#[test]
fn native_and_interpreted_loops_are_interrupted() {
    let source = "'n 0 def  : go 42 emit ;
        : spin go [ true ] [ ] while ;
        : tally go [ true ] [ n 1 + 'n set ] while ;
        : poll go [ true ] [ ticks.us drop ] while ;
        : nap go 100000 ms ;
        : once [ spin ] catch ;";
    on_each(source, |device| {
        let mut interrupt = |line: &str| {
            device.send(format!("{line}\r").as_bytes());
            device.read_until(&["*"]);
            device.interrupt()
        };
        for line in ["1 spin", "tally", "poll", "nap", "go [ true ] [ ] while"] {
            assert_fails(&interrupt(line), "ERR.INTERRUPT");
        }
        assert!(interrupt("once").ends_with("[11]"));
    });
}

#[test]
fn a_bad_address_is_an_error_in_native_code_too() {
    let source = ": peek ( a -- n ) a @ ;  : poke ( a -- ) 0 a ! ;  : half ( a -- n ) a h@ ;
        'bytes 8 buffer def";
    on_each(source, |device| {
        let (absent, odd) = ("0xF0000000", "bytes b.addr 1 +");
        for line in [absent, odd]
            .map(|at| ["@", "peek", "poke", "half", "0 swap !"].map(|word| format!("{at} {word}")))
            .concat()
        {
            assert_fails(&device.ask(&line), "ERR.BOUNDS");
        }
        assert_eq!(
            device.ask("0x1234 bytes b.addr 2 + h!  bytes b.addr peek 16 rshift  bytes 2 b@"),
            "[4660 52]"
        );
    });
}

#[test]
fn endless_recursion_is_an_error() {
    on_each(": down ( n -- m ) n 1 + down n xor ;", |device| {
        assert_fails(&device.ask("0 down"), "ERR.DEPTH");
        assert_eq!(device.ask("1"), "[1]");
    });
}

#[test]
fn pins_timers_and_events_work() {
    let source = "'ticks 0 def  'edges 0 def  : pulse 3 1 gpio.write 3 gpio.read 3 0 gpio.write 3 gpio.read ;";
    on_each(source, |device| {
        assert_eq!(
            device.ask("4 2 gpio.mode 4 gpio.read . 4 3 gpio.mode 4 gpio.read ."),
            "1 0 \n[]"
        );
        device.enter("3 1 gpio.mode  3 1 [ drop edges 1 + 'edges set ] gpio.on");
        assert_eq!(device.ask("pulse 1 ms pulse 1 ms edges"), "[1 0 1 0 2]");
        assert_fails(&device.ask("30 gpio.read"), "ERR.BOUNDS");
        assert!(device.ask("ticks.ms 20 ms ticks.ms swap - 20 >=").ends_with(" -1]"));
        device.send(b"5 [ ticks 1 + dup 'ticks set 3 = [ 33 emit ] when ] every\r");
        device.read_until(&["!"]);
    });
}

#[test]
fn run_and_bench_work() {
    check_all(
        &TARGETS,
        |target| target.name.to_owned(),
        |target| {
            let source = ": sum ( n -- s ) 0 swap [ dup ] [ tuck xor 3 * swap 1 - ] while drop ;";
            let answers = cli::run(source, &["--target", target.name], "2 sum\n255 emit key\n");
            assert_eq!(answers, "[21]\n\u{FFFD}");

            let device =
                frothc::device::emulate(&frothc_tests::emulated::firmware(target, source)).unwrap();
            let patience = std::time::Duration::from_secs(30);
            let timing =
                frothc::bench::time(device, target, &"1000 sum".parse().unwrap(), patience)
                    .unwrap();
            assert!(timing.cycles > 3000, "{timing:?}");
        },
    );
}
