//! Native code: that it runs, that patches switch off no more than they must, and its limits.

use froth_runtime::value::{Addr, Width};
use frothc::device::{self, Dialogue};
use frothc::source::Source;
use frothc::{Build, Options, host};
use frothc_targets::{RP2040, Target};
use frothc_tests::avr::Avr;
use frothc_tests::{Pico, Terminal, check_all, cli};
use std::time::Duration;

const PATIENCE: Duration = Duration::from_secs(20);

fn build(target: &'static Target, source: &str) -> Build {
    frothc::compile(&Source::new("test", source), &Options::new(target)).unwrap()
}

fn is_native(build: &Build, word: &str) -> bool {
    build.native.units.iter().any(|unit| unit.name == word)
}

fn without_detail(answer: &str) -> String {
    answer
        .lines()
        .map(|line| line.split(": ").next().unwrap().trim_end())
        .collect::<Vec<_>>()
        .join("\n")
}

fn answers(build: &Build, input: &str) -> String {
    if build.firmware.target.layout.width == Width::Bits16 {
        let mut avr = Avr::new(&build.firmware);
        avr.read_to_prompt();
        return without_detail(&input.lines().map(|line| avr.ask(line) + "\n").collect::<String>());
    }
    let mut dialogue = Dialogue::new(device::emulate(&build.firmware).unwrap());
    dialogue.wait(PATIENCE, &mut std::io::sink()).unwrap();
    let answers =
        input.lines().map(|line| dialogue.ask(line, PATIENCE).unwrap().expect(line) + "\n");
    without_detail(&answers.collect::<String>())
}

/// Each word named `w_...` must have native code, and the answers must be the interpreter's.
fn assert_agrees(target: &'static Target, source: &str, input: &str) {
    let build = build(target, source);
    let words = build.program.slots.iter().filter(|slot| slot.name.starts_with("w_"));
    words.for_each(|word| assert!(is_native(&build, &word.name), "{} is interpreted", word.name));
    let options = host::Options { native: None, ..host::Options::default() };
    let image = host::build_with_width(target.layout.width, &Source::new("test", source), &options)
        .unwrap();
    let expected = without_detail(&String::from_utf8(image.converse(input.as_bytes())).unwrap());
    assert_eq!(answers(&build, input), expected.trim_end(), "on {}", target.name);
}

#[test]
fn words_run_natively_until_what_they_rely_on_is_patched() {
    const SOURCE: &str =
        ": gain 3 * ; : filter 0 swap [ gain 1 + ] times ; : other 0 swap [ 7 xor 5 * ] times ;";
    let (build, mut pico) = (build(&RP2040, SOURCE), Pico::compiled(SOURCE));
    let runs_natively = |pico: &mut Pico, word: &str| {
        let code =
            build.firmware.symbols.iter().find(|symbol| symbol.name == word).unwrap().range();
        pico.send(format!("1000000000 {word}\r").as_bytes());
        pico.run_ms(10);
        let samples: Vec<Addr> = pico.sample_pc(20_000);
        assert!(pico.interrupt().contains("ERR.INTERRUPT"));
        let inside = samples.iter().filter(|pc| code.contains(pc)).count();
        assert!(!samples.is_empty() && (inside == 0 || inside == samples.len()));
        inside > 0
    };
    assert!(runs_natively(&mut pico, "filter") && runs_natively(&mut pico, "other"));
    pico.enter("'original 'gain get def : gain 2 * ;");
    assert!(!runs_natively(&mut pico, "filter") && runs_natively(&mut pico, "other"));
    assert_eq!(pico.ask("3 filter"), "[7]");
    pico.enter("'gain 'original get def");
    assert!(runs_natively(&mut pico, "filter"));
}

#[test]
fn shuffles_cost_no_instruction() {
    let build =
        build(&RP2040, ": plain - ; : shuffled swap 2dup 2swap 2drop [ ] dip 2 p[a b] perm - ;");
    let size = |word| build.native.units.iter().find(|unit| unit.name == word).unwrap().code_bytes;
    assert_eq!((size("plain"), size("shuffled")), (4, 4));
}

#[test]
fn recursion_is_bounded_and_tail_calls_are_not() {
    let source = "
        : w_runaway w_runaway 1 + ;
        : w_fills 1 w_fills ;
        : w_down dup 0 > [ 1 - w_down 1 + ] when ;
        : w_guarded [ w_guarded ] catch throw ;
        : w_even dup 0= [ drop true ] [ 1 - w_odd ] if ;
        : w_odd dup 0= [ drop false ] [ 1 - w_even ] if ;
        : w_hooked dup 0 > [ 1 - hook w_hooked ] when ;
        : w_deep dup 0 > [ 1 - hook w_deep 1 + ] when ;";
    let input = "w_runaway\nw_fills\n900 w_down\nw_guarded\n100001 w_even\n: hook ;\n3000 w_hooked\n900 w_deep\n";
    assert_agrees(&RP2040, source, input);
}

#[test]
fn a_callee_does_what_comes_before_an_underflow() {
    let source =
        format!(": w_callee 65 emit {} + ; : w_caller w_callee later ;", "3 * 1 + ".repeat(9));
    assert_agrees(&RP2040, &source, "1 w_caller\n1 2 w_caller\n");
}

#[test]
fn a_loop_carries_a_value_whose_class_a_constant_flag_chose() {
    assert_agrees(&RP2040, ": w_chosen 1 4 p[a] choose swap 3 [ 1 + ] times ;", "5 w_chosen\n");
}

#[test]
fn a_loop_that_ends_as_the_early_return_does_takes_its_frame_down() {
    let source = "'last 0 def
        : w_tree dup 1 > [ dup >r 1 - w_tree r> 2 - w_tree ] [ drop 'last set 5 ] if ;
        : w_sum dup 1 > [ dup >r 1 - w_sum r> 2 - w_sum ] [ drop 3 * 1 + ] if ;";
    for name in ["rp2040", "rv32-virt", "atmega2560"] {
        assert_agrees(Target::by_name(name).unwrap(), source, "9 3 w_tree last .\n4 w_sum\n");
    }
}

#[test]
fn a_quotation_of_numbers_is_read_like_an_array() {
    let source = "'steps [ 7 -300 0 1025 ] def
        : w_step 'steps get swap q@ ;
        : w_sum 0 swap 0 swap [ dup w_step 0 < rot + swap 1 + ] times drop ;
        : w_mixed [ 1 \"two\" dup ] swap q@ ;";
    let input = "1 w_step 3 w_step 4 w_sum\n4 w_step\n-1 w_step\n5 w_sum\n1 w_mixed 2 w_mixed\n\
        'steps [ \"text\" ] def 0 w_step\n";
    for target in ["rp2040", "rv32-virt", "atmega2560"].map(|name| Target::by_name(name).unwrap()) {
        assert_agrees(target, source, input);
    }
    let blink = "1 1 gpio.mode  0 3 [ [ 5 -9 7 ] over q@ 1 swap gpio.write 1 + ] times drop";
    assert!(!build(&frothc_targets::ATTINY85, blink).native.bytes.is_empty());
}

#[test]
fn a_chain_of_doubling_words_stays_small() {
    let chain: String =
        (1..=40).map(|level| format!(": w_{level} w_{0} w_{0} ;\n", level - 1)).collect();
    let build = build(&RP2040, &format!(": w_0 3 * 1 + ;\n{chain}"));
    assert!(is_native(&build, "w_40") && build.native.bytes.len() < 40 * 512);
    assert_eq!(answers(&build, "0 w_3"), "[3280]");
}

#[test]
fn a_word_past_the_limits_is_interpreted() {
    let crowded =
        format!(": crowded {} {} ;", "dup 3 * 1 + ".repeat(600), "dup . xor ".repeat(600));
    let source = format!("{crowded} : long {} ; : caller crowded long ;", "1 + ".repeat(30_000));
    assert_agrees(&RP2040, &source, "5 caller\n");
}

/// Bodies of every length around each distance, in bytes, at which a branch or a literal needs its
/// next form.
#[test]
fn words_of_every_size_around_the_limits_of_an_encoding_work() {
    let limits = [
        ("rp2040", 256),
        ("rp2040", 1024),
        ("rp2040", 2048),
        ("rv32-virt", 256),
        ("rv32-virt", 2048),
        ("rv32-virt", 4096),
        ("atmega2560", 128),
        ("atmega2560", 4096),
    ];
    let word = |steps: usize| {
        let filler = "over + swap ".repeat(steps);
        format!(": w_{steps} 3 [ 0x1357 xor dup 1 and [ {filler} ] when 0x2469 + ] times ;\n")
    };
    let line = |steps: &usize| format!("{steps} 8 w_{steps} . . 7 9 w_{steps} . .\n");
    let sweep = |&(name, limit): &(&str, usize)| {
        let target = Target::by_name(name).unwrap();
        let size = |steps| build(target, &word(steps)).native.units[0].code_bytes;
        let step_bytes = (size(24) - size(8)) / 16;
        let lengths: Vec<_> = ((limit - 32) / step_bytes..(limit + 8) / step_bytes).collect();
        // A 16-bit address space has room for only so many tokens.
        let room = if target.layout.width == Width::Bits16 { 2100 } else { usize::MAX };
        for lengths in lengths.chunks(room / (limit / step_bytes)) {
            let source: String = lengths.iter().copied().map(word).collect();
            let input: String = lengths.iter().map(line).collect();
            // Past the reach of `rjmp`, an AVR word is left to the interpreter.
            let prefix = if (name, limit) == ("atmega2560", 4096) { "maybe_" } else { "w_" };
            assert_agrees(target, &source.replace("w_", prefix), &input.replace("w_", prefix));
        }
    };
    check_all(&limits, |limit| format!("{limit:?}"), sweep);
}

#[test]
fn offsets_past_every_limit_work() {
    let targets =
        [("rp2040", 80, 520, 70), ("rv32-virt", 80, 520, 70), ("atmega2560", 12, 130, 30)];
    for (name, count, length, spilled) in targets {
        let variables: String = (0..count).map(|at| format!("'v{at} {at} def ")).collect();
        let bump: String = (0..count).map(|at| format!("v{at} + dup 'v{at} set ")).collect();
        let touch = |at| {
            format!(
                "dup {at} + dup cells over a! dup bytes over b! \
                 dup cells swap a@ . bytes swap b@ . "
            )
        };
        let offsets = [0, 15, 16, 31, 32, 33, 63, 64, 127, 128, 255, 256, 511, 512, 513];
        let source = format!(
            "'a \"x\" def 'bytes {length} 1 + buffer def 'b \"odd\" def 'cells {length} array def
             {variables} : w_variables {bump} ; : w_elements {} ; : w_spills {} {} ;",
            offsets.map(touch).concat(),
            "dup 3 * 1 + ".repeat(spilled),
            "dup . xor ".repeat(spilled),
        );
        let input = "1 w_variables w_variables .\n3 w_elements .\n7 w_elements\n5 w_spills a b\n";
        assert_agrees(Target::by_name(name).unwrap(), &source, input);
    }
}

#[test]
fn explain_shows_each_stage_and_what_a_word_relies_on() {
    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join("gain.froth");
    let source = "'gain 3 def 'table 8 array def\n: amplify ( x -- y ) gain * ;\n\
                  : run ( a b -- c ) b amplify a - table swap a@ ;\n: hooked 1 + later 2 ;";
    std::fs::write(&file, source).unwrap();
    let explain = |word| {
        let output = cli::frothc().arg("explain").arg(&file).arg(word).output().unwrap();
        String::from_utf8(if output.status.success() { output.stdout } else { output.stderr })
            .unwrap()
    };
    let text = explain("run");
    let parts = [
        "b amplify a -",
        "perms once fused",
        "imul",
        "muls",
        "( number number -- number )",
        "ERR.BOUNDS in `a@`",
    ];
    parts.iter().for_each(|part| assert!(text.contains(part), "{part}\n{text}"));
    let patches = text.split("is switched off by").nth(1).unwrap();
    assert!(
        patches.contains(" amplify ") && patches.contains(" gain ") && !patches.contains("hooked")
    );
    assert!(explain("hooked").contains("what `later` does to them is not known until it runs"));
    assert!(explain("nothing").contains("`nothing` has no definition"));
}
