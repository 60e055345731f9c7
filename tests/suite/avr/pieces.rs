//! Static programs on the ATmegas, whose firmware is linked from just the pieces that they reach.

use froth_runtime::value::Width;
use frothc::firmware::Firmware;
use frothc::output::Format;
use frothc::source::Source;
use frothc::{Options, compile};
use frothc_targets::{ATMEGA328P, ATMEGA2560, ATTINY85, Target};
use frothc_tests::avr::{Avr, chip_of, firmware, is_static};
use frothc_tests::cases::{self, Case};
use frothc_tests::{Terminal, check_all, repository};
use serde_json::json;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

const BOTH: [&Target; 2] = [&ATMEGA328P, &ATMEGA2560];
/// A zero that the compiler cannot see through: GPIOR2.
const ZERO: &str = ": zero 0x4B c@ ;\n";

fn without_prompt(target: &'static Target) -> Options {
    Options { prompt: false, ..Options::new(target) }
}

#[track_caller]
fn from_pieces(target: &'static Target, source: &str) -> Firmware {
    let firmware = firmware(source, &without_prompt(target));
    assert!(is_static(&firmware), "{target:?} needs the interpreter for: {source}");
    firmware
}

fn interpreted(target: &'static Target, source: &str) -> Firmware {
    firmware(source, &Options { native: None, ..without_prompt(target) })
}

/// All that it prints until it waits for input, or for a second.
fn output(firmware: &Firmware, input: &str) -> String {
    let mut avr = Avr::new(firmware);
    avr.run_micros(5000);
    avr.send(input.as_bytes());
    avr.run_micros(1_000_000);
    avr.take_output().replace('\r', "")
}

/// Native code does not know which word's tokens were running.
fn without_owners(output: &str) -> Vec<&str> {
    let is_error = |line: &str| line.contains("ERR.") && !line.contains("not in this build");
    let cut = |line| if is_error(line) { str::split(line, " in ").next() } else { Some(line) };
    output.lines().filter_map(cut).collect()
}

fn has(firmware: &Firmware, piece: &str) -> bool {
    firmware.runtime.symbol(piece).is_ok()
}

#[test]
fn blink_takes_under_two_kilobytes_and_keeps_time() {
    let blink = std::fs::read_to_string(repository("examples/blink.froth")).unwrap();
    let words = blink.trim_end().strip_suffix("blink-forever").unwrap();
    // After a word that needs the device, a definition is left to the boot script.
    let on_one_line = format!("{words} 0 ms : autorun blink-forever ;");
    for source in [blink.clone(), format!("{words} : autorun blink-forever ;"), on_one_line] {
        for target in BOTH {
            let firmware = from_pieces(target, &source);
            assert!(firmware.image().bytes.len() < 2048, "{target:?}: {:?}", firmware.flash);
            assert_eq!(firmware.flash.used, firmware.image().bytes.len());
            let mut avr = Avr::new(&firmware);
            avr.run_micros(1_600_000);
            let edges = avr.edges.iter().filter(|edge| edge.0 == 13).skip_while(|edge| !edge.1);
            let start = edges.clone().next().unwrap().2;
            let millis: Vec<_> = edges.map(|edge| (edge.1, (edge.2 - start) / 16_000)).collect();
            assert_eq!(millis, [(true, 0), (false, 500), (true, 1000), (false, 1500)]);
        }
    }
}

#[test]
fn a_program_pays_only_for_the_pieces_that_it_reaches() {
    const PIECES: [&str; 5] =
        ["froth_machine", "froth_unwind", "froth_input", "froth_every", "froth_gpio_on"];
    for (source, count, most) in [
        ("13 1 gpio.mode 5 ms", 0, 1200),
        ("ticks.ms .", 1, 1200),
        ("[ 9 ticks.ms / drop ] catch .", 1, 1400),
        ("9 ticks.ms / .", 2, 2200),
        ("key .", 3, 2700),
        ("10 [ key . ] every", 4, 5200),
        ("10 [ key . ] every 2 1 [ . ] gpio.on", 5, 5700),
    ] {
        let firmware = from_pieces(&ATMEGA328P, source);
        let linked: Vec<_> = PIECES.into_iter().filter(|piece| has(&firmware, piece)).collect();
        assert_eq!(linked, PIECES[..count], "{source}");
        assert!(firmware.flash.used < most, "{source}: {:?}", firmware.flash);
    }
    assert!(!has(&from_pieces(&ATMEGA328P, "10 [ 1 . ] every 50 ms"), "froth_input"));
}

#[test]
fn a_table_is_linked_without_the_quotations_that_are_only_run() {
    let padding = "1 . ".repeat(200);
    let source = format!("{ZERO} : pad {padding} ;\n[ 4 5 6 ] zero q@ . zero [ pad ] when");
    let firmware = from_pieces(&ATMEGA328P, &source);
    let objects = firmware.symbols.iter().find(|symbol| symbol.name == "froth.objects").unwrap();
    assert!(objects.size < 100, "{objects:?}");
    assert_eq!(output(&firmware, ""), "4 \n");
}

/// Between them, they reach every kind of piece and every list of the image.
const PROGRAMS: &[&str] = &[
    "zero 7 - dup . dup u. .hex 65 zero + emit \"text\" s.emit zero 200 + sqrt .",
    "key . key emit key? . key drop key? .",
    "1 . 9 zero / .\n2 . zero 1 - sqrt\n\"abc\" zero 3 + s@\n: mine 77 zero + throw ; mine\n3 .",
    "zero 5 + throw\nzero 99 + 1 gpio.mode\n4 zero 9 + gpio.mode\nzero 99 + gpio.read",
    ": down dup [ 1 - down 1 + ] [ 9 swap / ] if ;\n[ zero 3 + down drop ] catch .\nzero 2 + down",
    "'b 3 buffer def 'a 2 array def 9 b 1 b! -2 a 1 a! 'v 5 def\nb zero 1 + b@ . a zero 1 + a@ . v zero + 'v set v .",
    "'kept 0 def\nzero 9 + buffer dup b.len . 8 b@ . free drop\nzero 30000 + buffer drop",
    "zero 30000 + array drop\nzero 1 - buffer drop",
    "\"ab\" zero [ \"ab\" ] [ \"cd\" ] if s.= . 'b 2 buffer def\n104 b 0 b! b b.addr 1 s.pack s.emit",
    "zero 12 + n>s s.emit\nzero 255 + n>hexs \"!\" s.concat s.keep s.emit\nmark drop",
    "[ 10 20 30 ] zero 2 + q@ . zero [ [ 1 ] ] [ [ 1 dup + ] ] if q.len .\n[ 1 ] zero 1 + q@ .",
    "'t [ 1 2 + ] def : size q.len ; 'held 't get def\nzero [ 'held [ 5 ] def ] when 'held get size .",
    "'x 1 def 'y 2 def 'which 'x def\nzero 0= [ 'y 'which set 7 'y set ] when which get .\n'nothing 'which set which get .",
    ": up 1 . ; : down 2 . ; 'state [ up ] def\nstate zero 0= [ 'state [ down ] def ] when state\nzero [ 'later [ 3 . ] def ] when later",
    "true events.hold . true events.hold . false events.hold . events.lost .",
    "'n 0 def : tick n 1 + dup . 'n set n 3 = [ 'tick every.off ] when ;\n20 'tick every 200 ms n .",
    "'n 0 def\n20 [ n 1 + 'n set ] every [ n 3 < ] [ ] while events.off n . 100 ms n .",
    "20 [ 1 . events.off 30 [ 2 . events.off ] every ] every",
    "'n 0 def : bad n 1 + 'n set n 3 = [ events.off ] when 1 zero / drop ;\n20 'bad every 200 ms n .",
    "20 [ 1 . ] every true events.hold drop 70 ms 2 . false events.hold drop 0 ms events.off events.lost .",
    "zero [ ] every\n300 [ ] every 301 [ ] every 302 [ ] every 303 [ ] every 304 [ ] every\nevents.off",
    "9 1 [ drop ] gpio.on\n2 zero [ drop ] gpio.on\nzero 99 + gpio.off",
];

#[test]
fn the_pieces_print_what_the_interpreter_does() {
    let runs: Vec<_> = PROGRAMS.iter().flat_map(|&it| BOTH.map(|target| (it, target))).collect();
    check_all(
        &runs,
        |(source, target)| format!("{target:?}: {source}"),
        |&(source, target)| {
            let source = format!("{ZERO}{source}");
            let [native, expected] = [from_pieces(target, &source), interpreted(target, &source)]
                .map(|firmware| output(&firmware, "ab\x03"));
            // The pieces leave the heap more room, which the Mega tells of.
            let comparable = |output| -> Vec<_> {
                let lines = without_owners(output).into_iter();
                lines
                    .map(|line| if line.contains("heap full") { &line[..28] } else { line })
                    .collect()
            };
            assert!(!expected.is_empty());
            assert_eq!(comparable(&native), comparable(&expected), "{target:?}: {source}");
        },
    );
}

#[test]
fn an_uncaught_error_names_the_word_that_threw_it() {
    let source = format!("{ZERO} : fails zero 5 + throw ; : outer 1 . fails ;\nouter 2 .\n3 .");
    let [uno, mega] = BOTH.map(|target| output(&from_pieces(target, &source), ""));
    assert_eq!(uno, "1 \nerror 5 ERR.BOUNDS: failed at fails\n3 \n");
    assert_eq!(mega, "1 \nerror 5 ERR.BOUNDS: out of range at fails\n3 \n");
}

#[test]
fn a_handler_that_native_code_cannot_run_is_left_to_the_interpreter() {
    for (handler, printed) in [
        ("20 [ 1 events.off ] every", "handler error 1 ERR.STACK"),
        ("20 [ drop events.off ] every", "handler error 1 ERR.STACK"),
        ("20 5 every", "error 4 ERR.TYPE"),
        ("20 zero [ 1 . events.off ] [ 2 . events.off ] choose every", "2 "),
        ("'h [ 1 . ] def 20 'h every 'h [ 3 . events.off ] def", "3 "),
    ] {
        let firmware = firmware(&format!("{ZERO}{handler}"), &without_prompt(&ATMEGA328P));
        assert!(output(&firmware, "").starts_with(printed), "{handler}");
    }
}

#[test]
fn edges_reach_their_handlers() {
    let source = ": rose . ; 2 1 'rose gpio.on  3 2 [ . 2 gpio.off ] gpio.on";
    for target in BOTH {
        let mut avr = Avr::new(&from_pieces(target, source));
        for (pin, high) in [(3, true), (2, true), (2, false), (3, false), (2, true)] {
            avr.run_micros(5000);
            avr.drive(pin, high);
        }
        avr.run_micros(5000);
        assert_eq!(avr.take_output(), "2 3 ", "{target:?}");
    }
}

#[test]
fn the_watchdog_restarts_the_chip_and_says_so() {
    let source = "\"watchdog\" import
        : run watchdog.fired? dup . 0= [ 30 watchdog.start 4 [ 20 ms watchdog.feed 1 . ] times ] when ;
        run";
    for target in BOTH {
        let mut avr = Avr::new(&from_pieces(target, source));
        assert_eq!(avr.read_until(&["-1 \r\n"]), "0 1 1 1 1 \r\n-1 \r\n", "{target:?}");
    }
}

/// `draw` fills the frame with [`pattern`], and `total` is [`total`] if all of that is there.
fn with_frame(rest: &str) -> String {
    format!(
        "'frame 1024 buffer def
        : plot ( i -- next )  i 7 * frame i b!  i 1 + ;
        : draw 0 1024 [ plot ] times drop ;
        : add ( sum i -- sum next )  sum frame i b@ i xor +  i 1 + ;
        : total 0 0 1024 [ add ] times drop ;
        {rest}"
    )
}

fn pattern() -> impl Iterator<Item = usize> {
    (0..1024).map(|index| index * 7 % 256)
}

fn total() -> u16 {
    pattern().zip(0..).map(|(byte, index)| byte ^ index).sum::<usize>() as u16
}

#[test]
fn the_uno_has_room_for_a_frame_buffer() {
    let firmware = from_pieces(&ATMEGA328P, &with_frame("1 ms draw total u."));
    assert_eq!(output(&firmware, ""), format!("{} \n", total()));
    let at_run_time = from_pieces(&ATMEGA328P, "1 ms 1024 buffer 7 over 1023 b! 1023 b@ .");
    assert_eq!(output(&at_run_time, ""), "7 \n");
}

#[test]
fn the_uno_sends_a_frame_buffer_over_i2c_from_a_timer() {
    let source = with_frame(
        "\"i2c\" import
        : screen 18 19 400 i2c.init 0x3C 400 i2c.add-device ;
        : refresh events.off frame 1024 screen 0 i2c.write-regs total u. key emit cr ;
        : autorun draw 10 'refresh every ;",
    );
    let mut uno = Avr::new(&from_pieces(&ATMEGA328P, &source));
    uno.device("i2c", json!({"address": 0x3C, "registers": vec![0; 1024]}));
    assert_eq!(uno.read_until(&[" "]), format!("{} ", total()));
    uno.send(b"k");
    assert_eq!(uno.read_until(&["\n"]), "k\r\n");
    let traffic = uno.device("takeTraffic", json!({}));
    let bytes = traffic.as_array().unwrap().iter().filter_map(|item| item.as_u64());
    assert!(bytes.skip(1).eq(pattern().map(|byte| byte as u64)));
}

#[test]
fn the_uno_exchanges_a_frame_buffer_over_spi() {
    let source = with_frame(
        "\"spi\" import : autorun draw frame 1024 13 11 12 1000 spi.init spi.exchange frame 1023 b@ . ;",
    );
    let mut uno = Avr::new(&from_pieces(&ATMEGA328P, &source));
    uno.device("spi", json!({}));
    assert_eq!(uno.read_until(&["\n"]), format!("{} \r\n", pattern().nth(1022).unwrap()));
    assert_eq!(uno.device("takeTraffic", json!({})).as_array().unwrap().len(), 1024);
}

/// Input arrives all the while, so that its handler comes on top of the deepest frames.
#[test]
fn a_full_ram_survives_the_end_of_the_machine_stack() {
    for (target, size) in [(&ATMEGA328P, 1024), (&ATMEGA328P, 1270), (&ATMEGA2560, 5480)] {
        let near_the_end = chip_of(target).stack_limit.0 + 80;
        let source = format!(
            "{ZERO} 'b {size} buffer def 'n 0 def
            : marks b 0 b@ . b {size} 1 - b@ . ;
            : fails n 1 + 'n set [ key? ] [ key drop ] while n 1 and [ 1 zero / . ] when ;
            : deep 0x5D @ {near_the_end} u< [ 3 ms ] when dup 1 + deep xor ;
            7 b 0 b! 9 b {size} 1 - b!
            1 'fails every 0 deep
            events.off cr marks \"done\" s.emit"
        );
        let mut avr = Avr::new(&from_pieces(target, &source));
        avr.run_micros(5000);
        let mut output = String::new();
        while !output.contains("done") {
            assert!(avr.cycles < 100_000_000, "{output}");
            avr.send(&[b' '; 80]);
            avr.run_micros(10_000);
            output += &avr.take_output();
        }
        assert!(
            output.contains("\nerror 14 ERR.DEPTH") && output.contains("\n7 9 done"),
            "{output}"
        );
        assert!((16..700).contains(&avr.stack_spare), "{target:?}: {}", avr.stack_spare);
    }
}

#[test]
fn what_does_not_fit_is_named() {
    let refusal = |target, source: &str| {
        let errors = compile(&Source::new("p.froth", source), &without_prompt(target)).err();
        format!("{:?}", errors.expect("it is too large"))
    };
    for (target, size) in [(&ATMEGA328P, 1320), (&ATMEGA2560, 30_000), (&ATTINY85, 400)] {
        let error = refusal(target, &format!("'big {size} buffer def 1 ms 1 big 0 b!"));
        assert!(error.contains("does not fit in the RAM") && error.contains("`big`"), "{error}");
    }
    let dynamic = refusal(&ATMEGA328P, "'frame 1024 buffer def 1 ms frame .s");
    assert!(dynamic.contains("34..36") && dynamic.contains("the interpreter takes"), "{dynamic}");
    let text = format!("\"{}\" s.emit\n", "x".repeat(200)).repeat(170);
    assert!(refusal(&ATMEGA328P, &text).contains("does not fit in the flash"));
}

/// Build-time addresses of buffers once ran into those of the objects in flash.
#[test]
fn buffers_of_any_size_keep_apart_from_the_objects_in_flash() {
    let sizes: Vec<_> = (0..50).map(|step| 4 * step).collect();
    check_all(&sizes, usize::to_string, |size| {
        let source = format!(
            "'unused {size} buffer def 'used 1 buffer def 7 used 0 b!
            0 1 gpio.mode used 0x32 c@ 0 and 1 2 rot nip nip dup over swap drop drop b@ [ 0 1 gpio.write 0 0 gpio.write ] times"
        );
        let mut tiny = Avr::new(&firmware(&source, &Options::new(&ATTINY85)));
        tiny.run_micros(5000);
        assert_eq!(tiny.edges.iter().filter(|edge| edge.1).count(), 7);
    });
}

#[test]
fn the_interpreter_gets_the_ram_of_the_prompt() {
    for target in BOTH {
        let free = |firmware: &Firmware| firmware.ram.capacity - firmware.ram.used;
        let with_prompt = firmware("", &Options { native: None, ..Options::new(target) });
        let alone = interpreted(target, "free .");
        assert!(free(&alone) >= free(&with_prompt) + 128, "{:?}", alone.ram);
        assert_eq!(output(&alone, ""), format!("{} \n", free(&alone)));
    }
}

#[test]
fn the_elf_file_holds_the_same_flash_and_names_the_pieces() {
    let firmware = from_pieces(&ATMEGA328P, "\"hello\" s.emit 1 ms");
    let file = Format::Elf.encode(&firmware).unwrap();
    let elf = frothc::firmware::RuntimeElf::parse(&file).unwrap();
    assert_eq!(elf.segments(), [firmware.runtime.segments()[0].clone(), firmware.program.clone()]);
    assert_eq!(elf.symbol("froth_ms").unwrap(), firmware.runtime.symbol("froth_ms").unwrap());
}

/// A file that does what the case's lines do, for as long as each is answered by an error or by a
/// stack of numbers. A line gets the stack as literals, and prints all that it leaves, top first.
fn as_file(case: &Case) -> (String, Vec<String>) {
    let (mut source, mut expected, mut stack) = (case.source.clone(), Vec::new(), "");
    for (line, answer) in case.input.lines().zip(case.expected.lines()) {
        let listed = answer.strip_prefix('[').and_then(|rest| rest.strip_suffix(']'));
        let is_numbers = |it: &&str| it.split_whitespace().all(|item| item.parse::<i16>().is_ok());
        // The wait keeps the line from being run at build time.
        if let Some(left) = listed.filter(is_numbers) {
            let (dots, printed): (String, String) =
                left.split_whitespace().rev().map(|item| (". ", format!("{item} "))).unzip();
            source += &format!("0 ms {stack} {line} {dots} 124 emit cr\n");
            expected.push(printed + "|");
            stack = left;
        } else if answer.starts_with("error ") {
            source += &format!("0 ms {stack} {line}\n");
            expected.push(answer.to_owned());
        } else {
            break;
        }
    }
    (source, expected)
}

#[test]
fn conformance_cases_agree() {
    let cases = cases::all(Width::Bits16);
    let runs: Vec<_> = cases.iter().flat_map(|case| BOTH.map(|target| (case, target))).collect();
    let linked_from_pieces = AtomicUsize::new(0);
    check_all(
        &runs,
        |(case, target)| format!("{target:?}: {}", case.name),
        |&(case, target)| {
            let (source, expected) = as_file(case);
            let built = compile(&Source::new("case", &source), &without_prompt(target));
            let Some(build) =
                built.ok().filter(|build| is_static(&build.firmware) && !expected.is_empty())
            else {
                return;
            };
            linked_from_pieces.fetch_add(1, Relaxed);
            let output = output(&build.firmware, "");
            let lines: Vec<_> =
                output.lines().map(|line| line.split(':').next().unwrap()).collect();
            assert_eq!(lines, expected, "{source}");
        },
    );
    let count = linked_from_pieces.into_inner();
    assert!(count >= 80, "only {count} of {} were static", runs.len());
}
