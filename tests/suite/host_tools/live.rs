//! Native patches, on emulated chips.

mod transfer;

use frothc::device::{self, Device, INTERRUPT, Reply};
use frothc::live::{Error, Outcome, Remote};
use frothc::source::Source;
use frothc_targets::{RP2040, RP2350, RP2350_RISCV, RV32_VIRT, Target};
use frothc_tests::device::Rp2040js;
use frothc_tests::emulated::firmware;
use frothc_tests::patchable::Patchable;
use frothc_tests::{Pico, Port, check_all, pico};
use std::io;
use std::time::Duration;

const PATCHED: &str = "native (patch)";

fn on_every_chip(check: impl Fn(&'static Target) + Sync) {
    let targets = [&RP2040, &RV32_VIRT, &RP2350, &RP2350_RISCV];
    check_all(&targets, |target| target.name.to_owned(), |&target| check(target));
}

fn compiled(outcome: &Outcome) -> String {
    outcome.installed.as_ref().map(|patch| patch.words.join(" ")).unwrap_or_default()
}

/// `wide` and `narrow` are too large to inline, so a patch of `total` calls them in flash.
const CONTROL: &str = "
    'calls 0 def
    : gain ( x -- y ) 3 * ;
    : wide ( a b c d e -- n ) 7 * + 5 * + 3 * + 11 * + dup 4 rshift xor 9 + ;
    : narrow ( x -- y ) dup 7 * 1 + dup 3 rshift xor + dup 5 lshift xor 255 and 2 + 3 * ;
    : checked ( x -- y ) [ dup gain 100 > [ 42 throw ] when ] catch + ;
    : total ( x -- y ) calls 1 + 'calls set  dup gain 1 2 3 4 wide narrow swap /mod + checked ;
    : spin ( n -- n' ) [ dup gain 1 or ] [ 1 + ] while ;
    : peek ( -- n ) 1 gain 1 or @ ;";

#[test]
fn a_patched_leaf_is_inlined_again_and_all_else_stays_in_flash() {
    on_every_chip(|target| {
        let edited = CONTROL.replace("3 * ;\n    : wide", "5 * 1 + ;\n    : wide");
        let question = "1 total . 7 total . 40 total .";
        let mut fresh = Patchable::boot(target, &edited);
        let mut board = Patchable::boot(target, CONTROL);
        let before = board.ask(question);
        assert_ne!(before, fresh.ask(question));

        let outcome = board.send(&edited);
        assert_eq!(
            (outcome.defined.join(" "), compiled(&outcome)),
            ("gain".into(), "gain checked total spin peek".into())
        );
        assert_eq!(board.number("calls"), 3);
        for question in [question, "0 total", "\"a\" total", "peek"] {
            assert_eq!(board.ask(question), fresh.ask(question));
        }
        assert_eq!(["total", "wide"].map(|word| board.form(word)), [PATCHED, "native"]);

        assert_eq!(
            board.link.evaluate("0 spin", Duration::from_millis(20), &mut io::sink()).unwrap(),
            None
        );
        board.device.send(&[INTERRUPT]).unwrap();
        let reply = board.link.await_reply(Duration::from_secs(5), &mut io::sink()).unwrap();
        assert!(matches!(&reply, Some(Reply::Nak { code, .. }) if code == "11"), "{reply:?}");

        board.change_host();
        assert!(board.send(&edited).installed.is_none());
        assert_eq!(compiled(&board.send(CONTROL)), "");
        assert_eq!((board.ask(question), board.form("total")), (before, "native".into()));
    });
}

const BLINK: &str = "
    'blinks 0 def  'period 0 def
    LED_BUILTIN 1 gpio.mode
    : delay 10 ms ;
    : blink  1 LED_BUILTIN swap gpio.write delay  0 LED_BUILTIN swap gpio.write delay ;
    : main  0 [ true ] [ ticks.ms blink ticks.ms swap - 'period set  1 + dup 'blinks set ] while ;
    main";

#[test]
fn a_blink_changes_its_period_without_a_restart_by_both_routes() {
    on_every_chip(|target| {
        let mut board = Patchable::boot(target, BLINK);
        let mut blinks = 0;
        // Answering takes time from the turn that it interrupts, so one look may not do.
        let mut settles_at = |board: &mut Patchable, period: i64| {
            let is_settled = (0..50).any(|_| {
                board.run_ms(3 * period as u64);
                (period..=period + 1).contains(&board.number("period"))
            });
            let earlier = std::mem::replace(&mut blinks, board.number("blinks"));
            assert!(is_settled && blinks > earlier, "{period}: {earlier} blinks, then {blinks}");
        };
        settles_at(&mut board, 20);

        let outcome = board.send(&BLINK.replace("10 ms", "4 ms"));
        assert_eq!(outcome.installed.unwrap().loops, 1);
        settles_at(&mut board, 8);

        board.device.send(b"\x05: delay 15 ms ;\r").unwrap();
        settles_at(&mut board, 30);
        assert_eq!(board.form("blink"), "interpreted (delay changed)");
        assert_eq!(compiled(&board.promote().unwrap()), "delay blink main");
        settles_at(&mut board, 30);
    });
}

#[test]
fn the_led_of_the_reference_emulator_follows_a_patch_over_usb() {
    let mut pico = Pico::flashed(&pico::uf2(BLINK));
    pico.port = Port::Usb;
    let mut device = Rp2040js::boot(pico);
    // The banner is printed before a terminal has connected.
    while device.elapsed() < Duration::from_millis(250) {
        device.receive(&mut Vec::new()).unwrap();
    }
    let source = BLINK.replace(
        "LED_BUILTIN swap gpio.write delay ;",
        "LED_BUILTIN swap gpio.write 22 1 gpio.write delay 22 0 gpio.write ;",
    );
    let mut board = Patchable::attach(Box::new(device), &firmware(&RP2040, BLINK));
    board.ask("22 1 gpio.mode");
    board.send(&source.replace("10 ms", "3 ms"));
    board.run_ms(30);
    board.device.take_laps();
    board.run_ms(20);
    let laps = board.device.take_laps();
    assert!((laps[1] - laps[0]).abs_diff(6 * pico::CYCLES_PER_MS) < 15_000, "{laps:?}");
}

#[test]
fn a_running_loop_carries_on_at_native_speed() {
    let lap = "0x4005402C @ drop";
    let turn = format!("{lap} 40 [ step ] times");
    // Each is stopped at another kind of safe point, and found running in another way.
    let loops = [
        format!("0 [ true ] [ {turn} ] while"),
        format!(": forever [ true ] swap while ; 0 [ {turn} 0 ms ] forever"),
        format!(": nap 0 ms ; 0 100000000 [ nap {turn} ] times"),
        format!("'on 1 def : tick ; 9999 'tick every 0 [ on ] [ {turn} ] while"),
    ];
    check_all(&loops, String::clone, |main| {
        let program = |gain| format!(": step {gain} * 1 + ;\n{main}");
        let cycles = |board: &mut Patchable| {
            board.run_ms(6);
            let laps = board.device.take_laps();
            laps[laps.len() - 1] - laps[laps.len() - 2]
        };
        let fresh = cycles(&mut Patchable::boot(&RP2040, &program(7)));
        let mut board = Patchable::boot(&RP2040, &program(3));
        for gain in [11, 7, 3, 7] {
            board.change_host();
            board.send(&program(gain));
            let patched = cycles(&mut board);
            assert!(gain != 7 || patched * 10 <= fresh * 11, "{patched} cycles against {fresh}");
            assert!(patched < 2 * fresh, "{patched} cycles against {fresh}");
        }
    });
}

#[test]
fn a_loop_that_its_native_code_refuses_still_goes_round() {
    // The code wants a value that is not on the stack, for a branch that is never taken.
    let program = |by| {
        format!("'n 0 def : step n {by} + 'n set ;\n[ true ] [ step n 0= [ 1 + ] when 1 ms ] while")
    };
    let mut board = Patchable::boot(&RP2040, &program(1));
    assert_eq!(board.send(&program(1000)).installed.unwrap().loops, 1);
    board.run_ms(20);
    assert!(board.number("n") > 10_000);
}

#[test]
fn the_arena_is_used_again_and_again() {
    patch_under_a_running_loop(60);
}

#[test]
#[ignore = "takes 90 s"]
fn a_thousand_patches_in_a_row() {
    patch_under_a_running_loop(1000);
}

/// The arena has room for a handful.
fn patch_under_a_running_loop(patches: usize) {
    let program = |n| format!("'seen 0 def : value {n} ;\n[ true ] [ value 'seen set 3 ms ] while");
    let mut board = Patchable::boot(&RP2040, &program(0));
    board.patcher.arena_bytes = Some(3072);
    let versions = [1, 22, 333].map(|n| {
        let source = Source::new("edited.froth", &program(n));
        (n, frothc::evaluate(&source, &board.patcher.options()).unwrap().0, source)
    });
    let mut free = None;
    for (round, (n, program, source)) in versions.iter().cycle().take(patches).enumerate() {
        let remote = &mut Remote { link: &mut board.link, output: &mut io::sink() };
        let outcome = board.patcher.send(remote, source, program).unwrap();
        assert!(
            outcome.installed.as_ref().is_some_and(|patch| patch.loops == 1),
            "{round}: {outcome:?}"
        );
        if round % 50 == 0 {
            board.run_ms(10);
            assert_eq!(board.number("seen"), *n);
            assert_eq!(*free.get_or_insert(board.number("free")), board.number("free"));
        }
    }
}

#[test]
fn the_arena_is_not_reused_under_a_word_that_is_running() {
    // `outer` waits in the first patch, with a string of that patch in a register.
    let program = |n: usize| {
        format!(
            "'go 0 def  'text \"text {n}\" def  : inner [ go 0= ] [ 1 ms ] while ;
            : outer  text  'inner get call  s.emit \" of {n}\" s.emit ;
            : quiet  text [ go 0= ] [ 1 ms ] while s.emit ;  : rename 'text set ;"
        )
    };
    check_all(
        &[&RP2040, &RV32_VIRT],
        |target| target.name.to_owned(),
        |&target| {
            for (word, printed) in [("outer", "text 1 of 1"), ("quiet", "text 1")] {
                let mut board = Patchable::boot(target, &program(0));
                board.patcher.arena_bytes = Some(8192);
                board.send(&program(1));
                board.device.send(format!("\x020:{word}\x03").as_bytes()).unwrap();
                board.run_ms(200);
                for n in 2..12 {
                    board.send(&program(n));
                }
                board.device.send(b"\x020:1 'go set\x03").unwrap();
                let output: String = (0..40).map(|_| board.run_ms(5)).collect();
                assert!(output.contains(&format!("{printed}\r\n")), "{output:?}");
            }
        },
    );
}

#[test]
fn variables_keep_their_values_until_their_definitions_change() {
    let program = "'level 5 def  'limit 10 def  'log 4 buffer def\n: raise level 1 + limit min 'level set  level log 0 b! ;";
    let mut board = Patchable::boot(&RP2040, program);
    let state =
        |board: &mut Patchable| board.ask("raise level . log 0 b@ . log 1 b@ . log b.len .");
    board.ask("9 log 1 b!");
    let mut text = program.to_owned();
    for (old, new, defined, expected) in [
        ("1 +", "2 +", "raise", "7 7 9 4"),
        ("'level 5", "'level 1", "level", "3 3 9 4"),
        ("2 +", "3 +", "raise", "6 6 9 4"),
        ("'limit 10", "'limit 8", "limit", "8 8 9 4"),
        ("4 buffer", "6 buffer", "log", "8 8 0 6"),
        // A constant becomes a variable, and another is new.
        (
            ": raise",
            "'by 2 def : raise limit by + 'limit set by 1 + 'by set",
            "raise by",
            "10 10 0 6",
        ),
        ("level 3 +", "level 9 +", "raise", "13 13 0 6"),
        ("'level 1", "'level 5", "level", "14 14 0 6"),
    ] {
        text = text.replace(old, new);
        board.change_host();
        let mut names = board.send(&text).defined;
        names.sort_by(|a, b| b.cmp(a));
        assert_eq!(
            (names.join(" "), state(&mut board)),
            (defined.into(), expected.into()),
            "{text}"
        );
        assert_eq!(board.form("raise"), PATCHED);
    }
}

#[test]
fn a_whole_program_can_be_sent_to_an_empty_firmware() {
    let program = "'metre kind  : metres metre tag ;
        : double ( d -- d' ) 2 * ;  'double k[ metre ] sig
        'squares 4 array def  9 squares 3 a!  'alias squares def
        : hyp ( a b -- c ) a a * b b * + sqrt ;  : odd [ 1 ] call ;  'odd 0 1 arity!
        : show \"n=\" s.emit 3 4 hyp . 4 metres double . squares 3 a@ . ;
        5 1 gpio.mode 7 alias 3 a!";
    let mut board = Patchable::boot(&RP2040, "'second kind");
    assert_eq!(board.send(program).steps_run, 1);
    assert_eq!((board.ask("show"), board.form("show")), ("n=5 8 7".into(), PATCHED.into()));
    assert!(board.ask("4 double").starts_with("error 4"));
    assert!(board.ask("'odd slot-info").ends_with("arity 0 -- 1"));
    assert_eq!(board.ask("'hyp see"), ": hyp ( a b -- c ) a a * b b * + sqrt ;");
    assert_eq!(board.ask(": twice ( a b -- c ) a b hyp 2 * ; 6 8 twice ."), "20");

    assert_eq!(board.send(program).steps_run, 0);
    let outcome = board.try_send(&format!("{program}\n99 1 gpio.mode\n5 1 gpio.write")).unwrap();
    assert!(outcome.steps_run == 0 && outcome.diagnostics[0].is_error(), "{outcome:?}");
    let outcome = board.try_send(&format!("{program}\n[ true ] [ show ] while")).unwrap();
    assert!(!outcome.diagnostics[0].is_error(), "{outcome:?}");
}

const SMALL: &str = ": gain 3 * ; : total gain 1 + ; : other 9 ;";

#[test]
fn a_patch_is_a_cache_that_follows_what_is_typed() {
    let mut board = Patchable::boot(&RP2040, SMALL);
    assert!(board.promote().unwrap().installed.is_none());
    let state = |board: &mut Patchable| (board.number("2 total"), board.form("total"));
    board.ask("'k 4 def : gain k * ;");
    assert_eq!(board.form("gain"), "interpreted (not compiled)");
    assert_eq!(compiled(&board.promote().unwrap()), "gain total");
    assert_eq!(state(&mut board), (9, PATCHED.into()));
    assert!(board.promote().unwrap().installed.is_none());

    board.ask("5 'k set");
    assert_eq!(state(&mut board), (11, "interpreted (k changed)".into()));
    board.ask("4 'k set");
    assert_eq!(state(&mut board), (9, PATCHED.into()));

    // The second `gain` lies where the first did.
    board.ask("mark 'm set");
    board.ask(": gain 6 * ;");
    board.promote().unwrap();
    board.ask("m release");
    board.ask(": gain 7 * ;");
    assert_eq!(board.number("2 total"), 15);
    board.promote().unwrap();
    assert_eq!(state(&mut board), (15, PATCHED.into()));
}

#[test]
fn a_snapshot_holds_the_quotations_of_a_patch_and_none_of_its_code() {
    let edited =
        "'table 2 array def  : gain [ 5 * ] call ; : total gain table 1 a@ + ; : other 9 ;";
    let mut board = Patchable::boot(&RP2040, SMALL);
    let free = board.number("free");
    board.send(edited);
    assert_eq!(board.ask("4 table 1 a! : typed 'gain get 1 q.pack ; typed 'packed set save"), "");
    assert_eq!((board.number("2 total"), board.form("total")), (14, PATCHED.into()));

    board.reset();
    assert_eq!(board.ask("2 total . 3 packed call ."), "14 15");
    assert_eq!(board.form("total"), "interpreted (not compiled)");
    assert_eq!(board.send(edited).defined, [""; 0]);
    assert_eq!((board.number("2 total"), board.form("total")), (14, PATCHED.into()));

    // The first leaves the arena, since a quotation in it is running.
    board.send(&format!("{edited} : forget wipe \"done\" s.emit ;"));
    assert_eq!(board.ask("forget"), "done");
    assert_eq!((board.number("2 total"), board.form("total")), (7, "native".into()));
    board.send(edited);
    assert_eq!(board.number("2 total"), 10);
    board.ask("wipe");
    assert_eq!((board.number("2 total"), board.number("free")), (7, free));
}

#[test]
fn pulled_patches_can_be_folded_into_the_file() {
    let program = format!("'count 0 def : bump count 1 + 'count set ; {SMALL}");
    let mut board = Patchable::boot(&RP2040, &program);
    assert!(board.pull().is_empty());
    board.ask("bump : other helper ; : helper 4 ; : gain ( x -- y ) x helper * ; 'k 2 def");
    board.promote().unwrap();
    let pulled = board.pull();
    assert_eq!(
        pulled,
        [
            "'count 1 def",
            "'k 2 def",
            ": helper 4 ;",
            ": gain ( x -- y ) x helper * ;",
            ": other helper ;"
        ]
    );
    let mut rebuilt = Patchable::boot(&RP2040, &format!("{program}\n{}", pulled.join("\n")));
    assert_eq!(rebuilt.ask("2 total . other ."), board.ask("2 total . other ."));
}

#[test]
fn the_wrong_firmware_and_a_full_arena_do_no_harm() {
    let running = firmware(&RP2040, SMALL);
    let mut board = Patchable::on(
        device::emulate(&running).unwrap(),
        &firmware(&RP2040, &SMALL.replace('9', "8")),
    );
    let free = board.number("free");
    assert!(matches!(board.try_send(&SMALL.replace('3', "4")), Err(Error::WrongFirmware { .. })));
    assert_eq!((board.number("2 total"), board.number("free")), (7, free));

    let mut board = Patchable::boot(&RP2040, SMALL);
    board.patcher.arena_bytes = Some(1 << 20);
    assert!(matches!(board.try_send(&SMALL.replace('3', "4")), Err(Error::Refused(_))));
    board.patcher.arena_bytes = Some(256);
    let outcome = board.try_send(&SMALL.replace("3 *", &"1 + ".repeat(40)));
    assert!(matches!(outcome, Err(Error::Full(_))), "{outcome:?}");
    assert_eq!((board.number("2 total"), board.form("total")), (7, "native".into()));

    assert!(board.try_send(&SMALL.replace('3', "4")).unwrap().shortage.is_some());
    assert_eq!(
        (board.number("2 total"), board.form("total")),
        (9, "interpreted (gain changed)".into())
    );
    assert!(matches!(board.promote(), Err(Error::Full(_))));
}
