//! From source to a frozen [`Program`]: runs a file's top level, and warns of likely mistakes.

pub mod evaluator;
pub mod lint;
mod platform;
pub mod program;

pub use platform::Platform;

use frothc_syntax::diagnostic::Diagnostic;
use frothc_syntax::source::Source;
use program::Program;

/// The frozen program, and the warnings about its source.
pub fn front_end(
    source: &Source,
    platform: &Platform,
    region_strict: bool,
) -> Result<(Program, Vec<Diagnostic>), Vec<Diagnostic>> {
    if !source.flaws().is_empty() {
        return Err(source.flaws().to_vec());
    }
    let wires: Vec<_> = platform.wires().map(|(word, _)| *word).collect();
    let mut lints = lint::lint_on_board(source, &platform.foreign, &wires);
    lints.extend(lint::wrapped_counts(source.text(), platform.layout.width));
    let absent = lint::absent_wires(source.text(), platform);
    if !absent.is_empty() {
        return Err(lint::merge(absent, lints));
    }
    match evaluator::evaluate(source.text(), platform, region_strict) {
        Ok(program) => Ok((program, lints)),
        Err(errors) => Err(lint::merge(errors, lints)),
    }
}
