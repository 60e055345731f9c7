//! The conformance cases in `tests/conformance`, whose README gives the format.

use crate::{Terminal, check_all, repository};
use froth_runtime::value::Width;
use std::fs;

#[derive(Clone, Debug, Default)]
pub struct Case {
    pub name: String,
    /// The `|` lines.
    pub source: String,
    /// The `>` lines.
    pub input: String,
    /// What the console answers to all of the input.
    pub expected: String,
}

/// Every case that holds for cells of this width.
pub fn all(width: Width) -> Vec<Case> {
    let folder = fs::read_dir(repository("tests/conformance")).unwrap();
    let mut files: Vec<_> = folder.map(|entry| entry.unwrap().path()).collect();
    files.retain(|file| file.extension().is_some_and(|extension| extension == "cases"));
    files.sort();
    let other_width = if width == Width::Bits32 { "[16]" } else { "[32]" };
    let cases = files.iter().flat_map(|file| parse(&fs::read_to_string(file).unwrap()));
    cases.filter(|case| !case.name.ends_with(other_width)).collect()
}

pub fn parse(text: &str) -> Vec<Case> {
    let mut cases: Vec<Case> = Vec::new();
    for line in text.lines().filter(|line| !line.is_empty()) {
        if let Some(name) = line.strip_prefix("=== ") {
            cases.push(Case { name: name.to_owned(), ..Case::default() });
            continue;
        }
        let case = cases.last_mut().expect("a file starts with a === line");
        let (part, text) = match line.split_once(' ').unwrap_or((line, "")) {
            ("|", text) => (&mut case.source, text),
            (">", text) => (&mut case.input, text),
            _ => (&mut case.expected, line),
        };
        part.extend([text, "\n"]);
    }
    cases
}

/// Checks every case of this width against the transcript that `answers` gets for it.
/// The variable `FROTH_CASE` narrows that to the cases whose names contain it.
pub fn check(width: Width, answers: impl Fn(&Case) -> String + Sync) {
    let mut cases = all(width);
    let wanted = std::env::var("FROTH_CASE").unwrap_or_default();
    cases.retain(|case| case.name.contains(&wanted));
    check_all(&cases, |case| case.name.clone(), |case| case.assert_answers(&answers(case)));
}

impl Case {
    /// Types the input at a terminal that shows a prompt, and returns all the answers.
    pub fn answers_at(&self, terminal: &mut impl Terminal) -> String {
        self.input.lines().map(|line| terminal.ask(line) + "\n").collect()
    }

    pub fn assert_answers(&self, answers: &str) {
        let Self { name, source, input, expected } = self;
        assert_eq!(comparable(answers), comparable(expected), "\n{name}\n{source}{input}{answers}");
    }
}

/// Leaves out blank lines, trailing spaces, and the detail of errors.
fn comparable(transcript: &str) -> Vec<&str> {
    let lines = transcript.lines().map(str::trim_end).filter(|line| !line.is_empty());
    lines
        .map(|line| if line.starts_with("error ") { line.split(':').next().unwrap() } else { line })
        .collect()
}
