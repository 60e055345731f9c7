//! The language reference, and corners of the language that the conformance cases leave out.

use crate::host::{INTERPRETED, answers};
use froth_runtime::value::Width;
use frothc::host::Options;
use frothc_tests::{cases, repository};
use std::fs;

#[test]
fn the_examples_of_the_reference_answer_as_printed() {
    let page = fs::read_to_string(repository("docs/language.md")).unwrap();
    let blocks = page.split("```console\n").skip(1).map(|rest| rest.split("```").next().unwrap());
    let examples = cases::parse(&blocks.map(|block| format!("=== \n{block}")).collect::<String>());
    assert!(examples.len() > 10);
    for example in examples {
        let answered = answers(Width::Bits32, &Options::default(), &example.source, &example.input);
        assert!(answered.lines().map(str::trim_end).eq(example.expected.lines()), "{answered}");
    }
}

fn check(transcripts: &str) {
    let lines: Vec<_> = transcripts.lines().map(str::trim_start).collect();
    for case in cases::parse(&lines.join("\n")) {
        for width in [Width::Bits32, Width::Bits16] {
            case.assert_answers(&answers(width, &INTERPRETED, &case.source, &case.input));
        }
    }
}

#[test]
fn inference_follows_a_quotation_through_shuffles_and_combinators() {
    check(
        "=== every combinator in a frame
        > : f ( x -- a b c ) x [ 1 + ] [ 2 * ] [ 3 - ] tri ; 5 f
        [6 10 2]
        > : g ( x y -- a b ) x y [ 1 + ] [ 2 * ] bi* [ 10 * ] bi@ ; g
        [6 110 40]
        > : h ( x y -- a b c ) x y [ [ 1 + ] keep ] dip ; h
        [6 111 110 40]
        > : k ( x -- a b ) x [ 1 + ] [ 1 - ] bi ; k
        [6 111 110 41 39]
        === through a frame and a word of the base layer
        | : flip ( a b -- b a ) b a ; : twice dup >r call r> call ;
        > : f ( x -- y ) [ 2 * ] x flip twice ; 3 f
        [12]
        === catch and when
        > : f ( x -- y e ) x [ 10 swap / ] catch ; : g ( x -- y ) x dup 0 < [ negate ] when ;
        ok
        > 0 f -3 g
        [0 -10 3]",
    );
}

#[test]
fn see_prints_what_defines_the_word_again() {
    for definition in [
        ": f ( a b -- c ) b a - \"x\\n\" drop [ 1 [ 'f ] ] drop ;",
        ": f 2 p[a b] perm 2 p[1 0] perm k[number any] drop ;",
        ": f ( a b -- ) ;",
        ": f ( x q -- ... ) call ;",
        "'f -5 def",
    ] {
        let expected = format!("{definition}\n[]\n");
        assert_eq!(answers(Width::Bits32, &INTERPRETED, definition, "'f see\n"), expected);
    }
}

#[test]
fn the_heap_words_work_on_top_of_a_base_layer() {
    check(
        "=== used and free
        | 'table 100 array def : grow 40 buffer drop ;
        > used free grow free - swap used swap - over = swap 40 >
        [-1 -1]
        === release undefines what was typed, and spares the base layer
        | : old 1 ;
        > mark 'm set
        []
        > : new 2 ;
        ok
        > m release old
        [1]
        > new
        error 3 ERR.UNDEF
        === a full heap
        > [ [ 1 ] [ 30000 array drop ] while ] catch
        [12]",
    );
}

#[test]
fn strict_regions_gate_allocation_at_build_time_and_on_the_device() {
    let strict = Options { region_strict: true, ..INTERPRETED };
    let source = "#profile Region-Strict\nmark\n1 1 q.pack q.len .\nrelease\n";
    let answered = answers(Width::Bits32, &strict, source, "0 q.pack\n");
    assert!(answered.starts_with("1 \nerror 9 ERR.REGION"), "{answered}");
    assert!(frothc::host::build(&frothc::source::Source::new("", "0 q.pack"), &strict).is_err());
}
