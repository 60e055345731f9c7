//! The language reference, and corners of the language that the conformance cases leave out.

use crate::host::{INTERPRETED, answers};
use froth_runtime::primitive::Primitive;
use froth_runtime::value::Width;
use frothc::host::Options;
use frothc_tests::{cases, cli, repository};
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

/// The text of each code span.
fn spans(text: &str) -> Vec<&str> {
    text.split('`').skip(1).step_by(2).collect()
}

#[test]
fn the_reference_has_every_word_that_needs_no_import() {
    let page = fs::read_to_string(repository("docs/language.md")).unwrap();
    let prose: String = page.split("```").step_by(2).collect();
    // A span is a name, or a name with its effect.
    let named = spans(&prose).into_iter().map(|span| span.split(" (").next().unwrap());
    let named = Vec::from_iter(named);
    let listed = answers(Width::Bits32, &INTERPRETED, "", "words\n");
    let words = Vec::from_iter(listed.strip_suffix("[]\n").unwrap().split_whitespace());
    assert!(
        Primitive::ALL.iter().all(|word| words.contains(&word.name())) && words.contains(&"dip")
    );
    let missing = Vec::from_iter(words.iter().filter(|word| !named.contains(word)));
    assert!(missing.is_empty(), "docs/language.md lacks {missing:?}");
}

#[test]
fn the_effects_in_the_reference_are_those_of_the_primitives() {
    let page = fs::read_to_string(repository("docs/language.md")).unwrap();
    let mut checked = 0;
    for row in page.lines().filter(|line| line.starts_with("| `")) {
        let cells = Vec::from_iter(row.split(" | ").map(spans));
        let effects = cells[1].iter().filter_map(|span| span.strip_prefix('(')?.split_once("--"));
        // A row has one effect for each of its words, or one for all.
        for (name, (inputs, outputs)) in cells[0].iter().zip(effects.cycle()) {
            let Some(word) = Primitive::named(name) else { continue };
            let Some(results) = word.signature().results() else { continue };
            let count = |names: &str| names.trim_end_matches(')').split_whitespace().count();
            assert_eq!([count(inputs), count(outputs)], [word.operands().len(), results], "{name}");
            checked += 1;
        }
    }
    assert!(checked > Primitive::ALL.len() / 2);
}

#[test]
fn the_page_on_the_ir_shows_what_explain_prints() {
    let page = fs::read_to_string(repository("docs/ir.md")).unwrap();
    let (folder, mut explained, mut checked) = (tempfile::tempdir().unwrap(), String::new(), 0);
    for block in page.split("```").skip(1).step_by(2) {
        match block.split_once('\n').unwrap() {
            ("froth", source) => {
                fs::write(folder.path().join("a.froth"), source).unwrap();
                let arguments = ["explain", "a.froth", source.split(' ').nth(1).unwrap()];
                let output = cli::frothc().current_dir(&folder).args(arguments).output().unwrap();
                let lines = str::from_utf8(&output.stdout).unwrap().lines();
                explained = lines.map(|line| line.trim_end().to_owned() + "\n").collect();
            }
            (_, stage) => {
                assert!(explained.contains(stage), "expected\n{stage}\nin\n{explained}");
                checked += 1;
            }
        }
    }
    assert!(checked > 3);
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
