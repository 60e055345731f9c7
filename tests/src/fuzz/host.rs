//! The compiler.

use super::spell_out;
use froth_runtime::reader::Lexer;
use froth_runtime::value::Width;
use frothc::diagnostic::{Diagnostic, Style};
use frothc::firmware::{RuntimeElf, custom};
use frothc::lexer::Token;
use frothc::output::Format;
use frothc::source::Source;
use frothc::{Options, lexer, lint, native};
use frothc_targets::Target;

/// The host's lexer must split any text as the device's reader does, and the lints must cope.
pub fn lexer(data: &[u8]) {
    let source = Source::from_bytes("fuzz", data);
    for text in [&String::from_utf8_lossy(data), source.text()] {
        let ours = lexer::lex(text).filter(|lexeme| lexeme.token != Token::LineComment);
        let ours: Vec<_> = ours.map(|lexeme| (lexeme.token, lexeme.span)).collect();
        for width in [Width::Bits16, Width::Bits32] {
            let theirs = Lexer::new(text.as_bytes(), width)
                .filter_map(|(read, span)| Some((Token::of_read(read)?, span.start..span.end)));
            assert_eq!(ours, theirs.collect::<Vec<_>>(), "{text:?}");
        }
        assert!(lexer::expressions(text).is_sorted_by(|a, b| a.end <= b.start), "{text:?}");
    }
    show(&source, source.flaws());
    show(&source, &lint::lint(&source));
}

fn show(source: &Source, diagnostics: &[Diagnostic]) {
    for diagnostic in diagnostics {
        let text = diagnostic.render(source, Style::Plain);
        assert!(!text.contains(['\x1B', '\0']), "a control character in {text:?}");
        assert!(diagnostic.to_json(source).is_object());
    }
}

/// Gives firmware that can be written in every format, or else an error.
fn build(source: &Source, options: &Options) {
    match frothc::compile(source, options) {
        Ok(build) => {
            show(source, &build.warnings);
            for format in Format::ALL {
                assert!(!format.encode(&build.firmware).is_ok_and(|bytes| bytes.is_empty()));
            }
        }
        Err(diagnostics) => {
            assert!(diagnostics.iter().any(Diagnostic::is_error), "a failure with no error");
            show(source, &diagnostics);
        }
    }
}

/// Any text, through the whole compiler. Its length chooses the target and the settings.
pub fn compile(data: &[u8]) {
    let targets: Vec<_> = Target::all().collect();
    let (target, choice) = (targets[data.len() % targets.len()], data.len() / targets.len() % 4);
    let goal = if choice == 1 { native::Goal::Size } else { native::Goal::Speed };
    let native = Some(native::Settings { goal, fuse: choice != 2 });
    let source = Source::from_bytes("fuzz", &spell_out(data)).with_libraries(target.name);
    build(&source, &Options { native, ..Options::new(target) });
}

/// Any file as `--runtime`. One that is accepted gets a program that uses all of its primitives.
pub fn runtime_elf(data: &[u8]) {
    let words = RuntimeElf::parse(data).and_then(|runtime| runtime.foreign_words());
    for target in Target::all().filter(|target| custom::check(target, data).is_ok()) {
        let words = words.as_ref().expect("it was accepted");
        let calls = words.iter().map(|word| format!(": use-{0} {0} {0} ;\n", word.name));
        let source = Source::new("fuzz", &calls.collect::<String>());
        // A target lasts for ever, and a fuzzer cannot spare one for each input.
        // SAFETY: the build holds on to neither, and has ended before they do.
        unsafe {
            let custom = Target { runtime: &*std::ptr::from_ref(data), ..*target };
            build(&source, &Options::new(&*std::ptr::from_ref(&custom)));
        }
    }
}
