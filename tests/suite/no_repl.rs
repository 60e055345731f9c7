//! Firmware without a prompt, on every board that can have one.

use frothc::device::{self, Activity};
use frothc::source::Source;
use frothc::{Build, Options};
use frothc_targets::{Architecture, RP2040, Standalone, Target};
use frothc_tests::avr::{Avr, is_static};

const STATIC: &str = "
    : never-called \"dead text\" s.emit ;
    'total 0 def  : add total + 'total set ;
    : fib dup 2 < [ ] [ dup 1 - fib swap 2 - fib + ] if ;
    10 fib add 1 ms 3 add total .
    ticks.ms 0 /
    : autorun key . \"end\" s.emit cr ;";

const DYNAMIC: &str = "
    : never-called \"dead text\" s.emit ;
    : unit 1 ;  : six 6 unit * ;
    six . 'unit [ 7 ] def six . 1 2 2 q.pack call + . 'six see
    : autorun key . \"end\" s.emit cr ;";

fn build(target: &'static Target, source: &str, prompt: bool) -> Build {
    frothc::compile(&Source::new("p.froth", source), &Options { prompt, ..Options::new(target) })
        .unwrap()
}

/// All that the firmware prints, when it is sent Ctrl-C.
fn output(build: &Build) -> String {
    if let Architecture::Avr(_) = build.firmware.target.architecture {
        let mut avr = Avr::new(&build.firmware);
        frothc_tests::Terminal::send(&mut avr, b"\x03");
        avr.run_micros(500_000);
        return avr.take_output();
    }
    let (mut device, mut output) = (device::emulate(&build.firmware).unwrap(), Vec::new());
    let mut is_sent = false;
    while !output.ends_with(b"end\r\n") && device.elapsed().as_secs() < 20 {
        let activity = device.receive(&mut output).unwrap();
        if output.ends_with(b"\n") && !std::mem::replace(&mut is_sent, true) {
            device.send(b"\x03").unwrap();
        } else if activity == Activity::Waiting {
            break;
        }
    }
    String::from_utf8_lossy(&output).into_owned()
}

fn holds(build: &Build, text: &str) -> bool {
    build.firmware.image().bytes.windows(text.len()).any(|window| window == text.as_bytes())
}

fn has_function(build: &Build, name: &str) -> bool {
    build.firmware.runtime.symbols().any(|symbol| symbol.name.contains(name))
}

#[test]
fn a_hold_of_events_is_remembered_where_there_are_no_handlers() {
    let source = r#"true events.hold . false events.hold . false events.hold . "end" s.emit cr"#;
    for target in Target::all().filter(|target| target.can_have_prompt()) {
        assert_eq!(output(&build(target, source, false)), "0 -1 0 end\r\n", "{target:?}");
    }
}

#[test]
fn a_static_program_runs_without_the_interpreter() {
    for target in Target::all() {
        let Standalone::Runtimes { compiled, .. } = target.standalone else { continue };
        let build = build(target, STATIC, false);
        assert!(build.firmware.runtime.file() == compiled, "{target:?}");
        assert!(
            !holds(&build, "never-called")
                && !holds(&build, "dead text")
                && !has_function(&build, "Lexer")
        );
        let output = output(&build);
        let is_right =
            output.starts_with("58 \r\nerror -10 ERR.DIVZERO") && output.ends_with("\n3 end\r\n");
        assert!(is_right, "{target:?}: {output:?}");
    }
}

#[test]
fn a_dynamic_program_keeps_the_interpreter_and_not_the_reader() {
    for target in Target::all().filter(|target| target.can_have_prompt()) {
        let build = build(target, DYNAMIC, false);
        assert!(
            !holds(&build, "never-called")
                && !holds(&build, "dead text")
                && !has_function(&build, "Lexer")
        );
        assert_eq!(output(&build), "6 42 3 \r\n: six 6 unit * ;\r\n3 end\r\n", "{target:?}");
    }
}

#[test]
fn each_step_down_is_smaller() {
    let sizes = [(STATIC, true), (DYNAMIC, false), (STATIC, false)]
        .map(|(source, prompt)| build(&RP2040, source, prompt).firmware.flash.used);
    assert!(sizes[0] > sizes[1] + 10_000 && sizes[1] > sizes[2] + 10_000, "{sizes:?}");
    assert!(holds(&build(&RP2040, STATIC, true), "dead text"));
}

#[test]
fn autorun_runs_only_if_it_has_been_defined() {
    for (source, printed) in [
        ("'autorun drop 1 .", "1"),
        (": unused 'autorun get ; 1 .", "1"),
        ("ticks.ms 0 < [ 'autorun [ 2 . ] def ] when 1 .", "1"),
        ("ticks.ms 0 >= [ 'autorun [ 2 . ] def ] when 1 .", "1 2"),
    ] {
        let mut device = device::emulate(&build(&RP2040, source, false).firmware).unwrap();
        let mut output = Vec::new();
        for _ in 0..10 {
            device.receive(&mut output).unwrap();
        }
        assert_eq!(String::from_utf8_lossy(&output).trim(), printed, "{source}");
    }
}

#[test]
fn autorun_is_static_wherever_it_is_defined_and_whatever_it_leaves() {
    const END: &str = "\"end\" s.emit cr";
    for (source, printed) in [
        (format!(": autorun 1 . {END} ;"), "1 end"),
        (format!("1 . : autorun 2 . {END} ;"), "1 2 end"),
        (format!("1 . : two 2 . ; : autorun two {END} ;"), "1 2 end"),
        (format!("ticks.ms 0 >= [ 'autorun [ 2 . {END} ] def ] when 1 ."), "1 2 end"),
        (format!("ticks.ms 0 < [ 'autorun [ 2 . ] def ] when {END}"), "end"),
        (format!(": autorun {END} ticks.ms [ 1 ] [ \"one\" ] if ;"), "end"),
    ] {
        for target in Target::all().filter(|target| target.can_have_prompt()) {
            let build = build(target, &source, false);
            assert!(is_static(&build.firmware), "{target:?}: {source}");
            assert_eq!(output(&build).trim(), printed, "{target:?}: {source}");
        }
    }
}

#[test]
fn a_line_that_defines_and_saves_is_run() {
    for target in Target::all().filter(|target| target.can_have_prompt()) {
        let build = build(target, "1 ms 'x 5 def save x . \"end\" s.emit cr", false);
        assert!(!is_static(&build.firmware), "{target:?}");
        assert_eq!(output(&build), "5 end\r\n", "{target:?}");
    }
}
