//! What runs at build time, what is left for boot, and that no program can tell.

use crate::host::{INTERPRETED, answers};
use froth_runtime::value::Width;
use frothc::diagnostic::Diagnostic;
use frothc::host;
use frothc::program::Contents;
use frothc::source::Source;
use frothc_tests::check_all;

/// The text of each expression of the boot script. Values pushed for it show as `...`.
fn boot_script(text: &str) -> Vec<&str> {
    let program = host::build(&Source::new("test", text), &INTERPRETED).unwrap().program;
    let source_of = |&quote| match program.contents(quote) {
        Some(Contents::Quote(quote)) => quote.span.clone().map_or("...", |span| &text[span]),
        _ => panic!("the boot script holds quotations"),
    };
    program.boot_script.iter().map(source_of).collect()
}

/// Each error as the text that it points at, and its message.
fn errors(text: &str) -> Vec<(&str, String)> {
    let diagnostics = host::build(&Source::new("test", text), &INTERPRETED).err().unwrap();
    let errors = diagnostics.into_iter().filter(Diagnostic::is_error);
    errors.map(|error| (&text[error.span().unwrap()], error.message)).collect()
}

#[test]
fn only_what_needs_the_device_is_left_for_boot() {
    let blink = std::fs::read_to_string(frothc_tests::repository("examples/blink.froth")).unwrap();
    assert_eq!(boot_script(&blink), ["LED_BUILTIN 1 gpio.mode", "blink-forever"]);
    assert_eq!(boot_script("'t 4 array def 7 t 1 a! : f t 1 a@ ; 'x f def"), [""; 0]);
    assert_eq!(boot_script("'x 1 def x 1 + . 'y 2 def\n'z 3 def"), ["x 1 + . 'y 2 def"]);
}

#[test]
fn a_statement_waits_for_boot_code_that_could_tell() {
    for (source, late) in [
        (": f 1 ;\nf .\n", ": f 2 ;"),
        (": f g ; : g 1 ;\nf .\n", ": g 2 ;"),
        ("'x 0 def\nkey 'x set\n", "'y x def"),
        ("'b 1 buffer def\nb 0 b@ .\n", "1 b 0 b!"),
        ("'b 1 buffer def 'alias b def\nkey b 0 b!\n", "'y alias 0 b@ def"),
        ("'x 0 def\nkey [ x ] 0 q@ set\n", "'y x def"),
        ("key\n", "'y set"),
        ("key\n", "[ drop ] catch 'y set"),
        ("key >r\n", "r> 'y set"),
        ("cr 'a kind\n", "'b kind"),
        ("words\n", ": f ;"),
        ("mark\n", "'b 1 buffer def"),
        ("mark\n", "'s 5 n>s def"),
        ("mark\n", "'s \"a\" \"b\" s.concat def"),
    ] {
        let text = format!("{source}{late}\n");
        assert_eq!(boot_script(&text).last(), Some(&late), "{text}");
    }
    assert_eq!(boot_script("'x 1 def\nx .\n'y x def"), ["x ."]);
}

#[test]
fn a_string_that_is_made_in_a_region_of_the_file_is_released() {
    let answered = answers(Width::Bits32, &INTERPRETED, "mark\n's 5 n>s def\nrelease\n", "s\n");
    assert!(answered.starts_with("error 3 ERR.UNDEF"), "{answered}");
}

#[test]
fn values_left_on_the_stack_are_pushed_at_boot() {
    let text = "1 [ 2 ]\n: f 3 ;\ncall . f\n\"s\"\n";
    assert_eq!(boot_script(text), ["...", "call . f", "..."]);
    assert_eq!(answers(Width::Bits32, &INTERPRETED, text, "\n"), "2 \n[1 3 \"s\"]\n");
}

#[test]
fn a_frame_can_use_what_the_boot_script_defines() {
    for source in [
        "cr : k 2 ;",
        "'k ticks.ms 0 * 2 + def",
        ": start ticks.ms 0 * 2 + 'k set ;\nstart",
        "cr 'k [ 2 ] def",
    ] {
        let text = format!("{source}\n: f ( x -- y ) x k * ;\n");
        assert!(!boot_script(&text).concat().contains(": f"), "{text}");
        assert_eq!(answers(Width::Bits32, &INTERPRETED, &text, "4 f\n").trim(), "[8]");
    }
}

#[test]
fn a_full_heap_is_caught_as_the_target_would_catch_it() {
    let text = "[ 20000 array drop ] catch";
    assert_eq!(answers(Width::Bits16, &INTERPRETED, text, "\n"), "[12]\n");
}

#[test]
fn trying_out_the_boot_script_leaves_room_for_what_follows() {
    let hog = "cr [ 1 ] [ 100 buffer drop ] while\n";
    let text = hog.to_owned() + &": f 1 ;".repeat(50);
    assert!(answers(Width::Bits16, &INTERPRETED, &text, "").contains("ERR.HEAP"));
}

#[test]
fn each_error_has_a_place_and_does_not_cause_others() {
    let text = ": bad ( a -- b ) 1 2 ;\n1 bad\n: g ( x -- y ) x bad ;\n: f 0 / ;\n1 f\n\
        \"\\q\"\n7 42 throw\ncr : h ( x -- y ) [ x ] ;\n";
    let found = errors(text);
    let places: Vec<_> = found.iter().map(|&(place, _)| place).collect();
    assert_eq!(places, [": bad", "f", "\"\\q\"", "throw", "x"]);
    assert_eq!(found[1].1, "division by zero at / in f");
}

/// Lines that read, write and redefine a few shared things, with and without the device.
const LINES: &[&str] = &[
    ": f 1 ;",
    ": f x ;",
    ": f g 1 + ;",
    ": g 5 ;",
    ": g x 1 + dup 'x set ;",
    ": g b 0 b@ ;",
    ": g y . 3 ;",
    ": h ( n -- m ) n f + ;",
    "'x f def",
    "'y x def",
    "'x 9 def",
    "g 'y set",
    "f .",
    "x . y .",
    "2 h .",
    "'y 2 h def",
    "cr 4 'x set",
    "x . 30 throw 6 'y set",
    "x b 0 b!",
    "space y b 0 b!",
    "b 0 b@ 'x set",
    "'b 1 buffer def",
    "'p 'x def",
    "'p 'y def",
    "space 8 p set",
    "p call 'y set",
    "1 2",
    "space 3",
    "[ + ] catch 'y set",
    "[ . ] try drop",
    "7 >r",
    "[ r> ] catch 'x set",
    "'f k[number] sig 0",
    "space 'k kind k 'x set",
    "'j kind j 'y set",
];

#[test]
fn random_files_behave_as_if_typed() {
    const START: &str = "'x 0 def 'y 0 def 'p 'x def 'b 1 buffer def : f 0 ; : g 0 ; : h ;\n";
    const PROBE: &str = "x . y . b 0 b@ . p\n[ 0 f 0 g 0 h ] catch\n[ r> ] catch\n";
    // What the program printed, whether or not stack lines came between.
    let printed = |transcript: &str| -> String {
        let lines = transcript.lines().filter(|line| !line.starts_with('[') && *line != "ok");
        lines.flat_map(|line| line.split(':').next().unwrap().split_whitespace()).collect()
    };
    let seeds: Vec<u64> = (0..400).collect();
    check_all(&seeds, u64::to_string, |&seed| {
        let mut state = seed;
        let mut line = |_| {
            state = state.wrapping_mul(6364136223846793005).wrapping_add(1442695040888963407);
            format!("{}\n", LINES[(state >> 33) as usize % LINES.len()])
        };
        let text = START.to_owned() + &(0..10).map(&mut line).collect::<String>();
        // Only the wide machine gets native code, which takes longer to make.
        let width = if seed % 40 == 0 { Width::Bits32 } else { Width::Bits16 };
        let typed = answers(width, &INTERPRETED, "", &format!("{text}{PROBE}"));
        match host::build_with_width(width, &Source::new("test", &text), &Default::default()) {
            Ok(image) => {
                let built = String::from_utf8(image.converse(PROBE.as_bytes())).unwrap();
                assert_eq!(printed(&built), printed(&typed), "{text}");
                assert_eq!(built.lines().last(), typed.lines().last(), "{text}");
            }
            Err(_) => assert!(typed.contains("error"), "{text}"),
        }
    });
}

#[test]
fn a_frame_does_not_take_code_from_the_device_for_a_variable() {
    for giving in [
        "'scale 2 gpio.read [ 2 * ] [ 3 * ] choose def",
        "2 gpio.read [ 2 * ] [ 3 * ] choose 'scale set",
        ": pick-one 2 gpio.read [ 2 * ] [ 3 * ] choose ;\n'scale pick-one def",
        "2 gpio.read [ 'scale [ 2 * ] def ] [ 'scale [ 3 * ] def ] if",
        ": triple 3 * ;\n2 gpio.read drop 'scale 'triple get def",
    ] {
        let text = format!("{giving}\n: scaled ( n -- m ) scale ;\n");
        assert_eq!(
            answers(Width::Bits32, &INTERPRETED, &text, "100 5 scaled\n"),
            "[100 15]\n",
            "{text}"
        );
    }
}

#[test]
fn a_restore_in_a_file_takes_back_what_came_since_the_save() {
    for (first, second, question) in [
        ("'x 1 def", "'x 2 def", "x ."),
        (": x 1 ;", ": x 2 ;", "x ."),
        ("'t 1 array def 1 t 0 a!", "2 t 0 a!", "t 0 a@ ."),
        (": keep save ; : back restore ; 'x 1 def", "'x 2 def", "x ."),
    ] {
        let (save, restore) =
            if first.contains("keep") { ("keep", "back") } else { ("save", "restore") };
        let text = [first, save, second, restore, question].join("\n");
        assert_eq!(answers(Width::Bits32, &INTERPRETED, &text, "").trim(), "1", "{text}");
    }
    assert_eq!(boot_script("save\n: f 1 ;\n: undo restore ;"), ["save"]);
}

#[test]
fn a_body_that_never_returns_fits_any_signature() {
    let words = ": blink ( pin -- ) dup 1 gpio.mode [ dup 1 gpio.write 9 ms 1 ] [ ] while ;
        : a ( pin -- ) [ true ] [ dup 1 gpio.write ] while ;
        : b ( x y -- z z z ) x blink ;
        : c ( x -- ) dup . c ;
        : d ( -- x y ) 1 a ;\n";
    assert_eq!(answers(Width::Bits32, &INTERPRETED, words, "1\n"), "[1]\n");
    assert_eq!(answers(Width::Bits16, &INTERPRETED, "", words), "ok\n".repeat(5));
    assert_eq!(errors("'on 1 def : e ( -- x y ) 1 [ on ] [ ] while ;")[0].0, ": e");
}

#[test]
fn a_body_that_does_not_fit_is_told_why() {
    for (word, reason) in [
        (": ex ( x -- ) x [ 1 + ] call ;", "found ( 1 -- 1 ), declared ( 1 -- 0 )"),
        (": two ( a -- b ) + + ;", "found ( 3 -- 1 ), declared ( 1 -- 1 )"),
        (": nap ( ms -- ) ms ;", "the input hides the word ms"),
    ] {
        let (built, typed) =
            (errors(word), answers(Width::Bits32, &INTERPRETED, "", &format!("{word}\n")));
        assert!(built[0].1.contains(reason) && typed.contains(reason), "{built:?} {typed}");
    }
}

#[test]
fn a_file_can_have_what_the_prompt_accepts() {
    let text = "#profile FROTH-Snapshot\ndesugar off\nverbose off\n: f 1 ;\n";
    let image = host::build(&Source::new("test", text), &INTERPRETED).unwrap();
    assert!(image.warnings.is_empty(), "{:?}", image.warnings);
    assert_eq!(image.converse(b"f\n"), b"[1]\n");
}
