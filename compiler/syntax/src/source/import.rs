//! Puts the text of each imported file in the place of its first `"path" import`.

use super::library::Library;
use super::{MAX_BYTES, Part, Source};
use crate::diagnostic::Diagnostic;
use crate::lexer::{Lexeme, Token, lex};
use std::collections::BTreeSet;
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::Arc;

/// How many files deep imports may go.
const MAX_DEPTH: usize = 64;
/// Past this many failed imports, more only hide the first.
const MAX_FAILURES: usize = 20;

/// `path` is where `root` was read from. Without one, only libraries can be imported.
pub fn resolve(root: Source, path: Option<&Path>, target: &str) -> Source {
    let splice_after = |preludes: &[&'static Library]| {
        let mut program = Source::new(root.name(), "");
        program.paths.extend(path.map(Path::to_owned));
        let mut splicer = Splicer { program, target, open: Vec::new(), done: BTreeSet::new() };
        preludes.iter().for_each(|prelude| splicer.splice_library(prelude));
        splicer.splice(root.clone(), path.map_or(Identity::Unsaved, Identity::of_file), path);
        splicer
    };
    let draft = splice_after(&[]);
    let imported = Library::all_for(target)
        .filter(|library| draft.done.contains(&Identity::Library(library.path)));
    let preludes: Vec<_> = imported.filter_map(|library| library.prelude(target)).collect();
    if preludes.is_empty() { draft.program } else { splice_after(&preludes).program }
}

/// What makes two imports the same.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
enum Identity {
    File(PathBuf),
    Library(&'static str),
    Unsaved,
}

impl Identity {
    fn of_file(path: &Path) -> Self {
        Self::File(path.canonicalize().unwrap_or_else(|_| path.to_owned()))
    }
}

struct Import<'a> {
    /// What stands between the quotes.
    quoted: &'a str,
    span: Range<usize>,
    nested: bool,
}

/// Finds the imports of a file, and the first bracket, string or comment that it leaves open.
fn scan(text: &str) -> (Vec<Import<'_>>, Option<usize>) {
    let (mut imports, mut depth, mut outermost) = (Vec::new(), 0_usize, 0);
    let mut previous: Option<Lexeme> = None;
    for lexeme in lex(text) {
        let found = match (lexeme.token, previous.replace(lexeme.clone())) {
            (Token::Name, Some(path)) if path.token == Token::String && lexeme.text == "import" => {
                Some((&path.text[1..path.text.len() - 1], path.span.start..lexeme.span.end))
            }
            (Token::LineComment, _) => used_path(lexeme.text).map(|path| (path, lexeme.span)),
            (Token::Close | Token::Semicolon, _) => {
                depth = depth.saturating_sub(1);
                None
            }
            (Token::Open | Token::OpenPattern | Token::OpenContract | Token::Colon, _)
            | (Token::UnclosedString | Token::UnclosedComment, _) => {
                if depth == 0 {
                    outermost = lexeme.span.start;
                }
                depth += 1;
                None
            }
            _ => None,
        };
        imports.extend(found.map(|(quoted, span)| Import { quoted, span, nested: depth > 0 }));
    }
    (imports, (depth > 0).then_some(outermost))
}

/// The path in a comment of the form `\ #use "path"`.
fn used_path(comment: &str) -> Option<&str> {
    let quoted = comment[1..].trim_start().strip_prefix("#use")?.trim_start().strip_prefix('"')?;
    quoted.split_once('"').map(|(path, _)| path)
}

struct Splicer<'a> {
    program: Source,
    target: &'a str,
    /// The files being spliced, outermost first, with their names.
    open: Vec<(Identity, String)>,
    done: BTreeSet<Identity>,
}

impl Splicer<'_> {
    fn splice(&mut self, file: Source, identity: Identity, path: Option<&Path>) {
        let file = Arc::new(file);
        let (imports, unclosed) = scan(file.text());
        let mut flaws = file.flaws().to_vec();
        // What an imported file leaves open would swallow the file that imports it.
        if let Some(at) = unclosed.filter(|_| !self.open.is_empty()) {
            let error = Diagnostic::error("the file ends before this is closed");
            flaws.push(error.with_label(at..at + 1, "opened here"));
        }
        self.open.push((identity.clone(), file.name().to_owned()));

        let mut next = 0;
        for import in imports {
            self.copy(&file, next..import.span.start, &mut flaws);
            next = import.span.end;
            if let Err(error) = self.import(&import, path) {
                flaws.push(error.with_label(import.span.clone(), "imported here"));
                next = import.span.start;
            }
            if flaws.len() + self.program.flaws.len() >= MAX_FAILURES {
                break;
            }
        }
        self.copy(&file, next..file.text().len(), &mut flaws);
        self.open.pop();
        self.done.insert(identity);
    }

    fn splice_library(&mut self, library: &Library) {
        let file = Source::new(&format!("<library {}>", library.path), library.text);
        self.splice(file, Identity::Library(library.path), None);
    }

    /// Appends a span of a file to the program, and with it the `flaws` that start before its end.
    fn copy(&mut self, file: &Arc<Source>, span: Range<usize>, flaws: &mut Vec<Diagnostic>) {
        let Source { text, parts, .. } = &mut self.program;
        if !text.is_empty() && !text.ends_with('\n') {
            text.push('\n');
        }
        let start = text.len();
        text.push_str(&file.text()[span.clone()]);
        parts.push(Part { start, file: Arc::clone(file), span_in_file: span.clone() });

        let is_due = |flaw: &mut Diagnostic| flaw.span().is_none_or(|at| at.start < span.end);
        for mut flaw in flaws.extract_if(.., is_due) {
            let moved = |at: usize| start + at.saturating_sub(span.start);
            for label in &mut flaw.labels {
                label.span = moved(label.span.start)..moved(label.span.end);
            }
            self.program.flaws.push(flaw);
        }
    }

    fn import(&mut self, import: &Import, importer: Option<&Path>) -> Result<(), Diagnostic> {
        if import.nested {
            let error = Diagnostic::error("an import cannot stand inside a definition or brackets");
            return Err(error.with_help("move it to the top of the file, or close what is open"));
        }
        let name = import.quoted.replace("\\\\", "/");
        if let Some(library) = Library::find(&name, self.target) {
            if self.is_new(&Identity::Library(library.path))? {
                self.splice_library(library);
            }
            return Ok(());
        }

        let path = self.find_file(&name, importer).ok_or_else(|| self.not_found(&name))?;
        let identity = Identity::of_file(&path);
        if self.is_new(&identity)? {
            let file = Source::read(&path).map_err(|cause| {
                Diagnostic::error(format!("cannot read {}: {cause}", path.display()))
            })?;
            if self.program.text.len() + file.text.len() > MAX_BYTES {
                let limit = MAX_BYTES >> 20;
                return Err(Diagnostic::error(format!(
                    "a program may be at most {limit} MB in all"
                )));
            }
            self.splice(file, identity, Some(&path));
        }
        Ok(())
    }

    fn find_file(&mut self, name: &str, importer: Option<&Path>) -> Option<PathBuf> {
        let folder = importer?.parent()?;
        [name.to_owned(), format!("{name}.froth")].into_iter().find_map(|name| {
            let path: PathBuf = folder.join(name).components().collect();
            self.program.paths.push(path.clone());
            path.is_file().then_some(path)
        })
    }

    /// Whether a file has yet to be spliced in. It is an error if it cannot be now.
    fn is_new(&self, identity: &Identity) -> Result<bool, Diagnostic> {
        if let Some(first) = self.open.iter().position(|(open, _)| open == identity) {
            let cycle = self.open[first..].iter().chain([&self.open[first]]);
            let names: Vec<_> = cycle.map(|(_, name)| name.as_str()).collect();
            let error = Diagnostic::error(format!("imports form a cycle: {}", names.join(" -> ")));
            return Err(error.with_help("move what these files share into a file of its own"));
        }
        if self.open.len() > MAX_DEPTH {
            return Err(Diagnostic::error(format!("imports go more than {MAX_DEPTH} files deep")));
        }
        Ok(!self.done.contains(identity))
    }

    fn not_found(&self, name: &str) -> Diagnostic {
        let names: BTreeSet<_> = Library::all_for(self.target).map(Library::name).collect();
        let names = Vec::from_iter(names).join(", ");
        if Library::exists_for_some_target(name) {
            Diagnostic::error(format!("the library `{name}` is not available on {}", self.target))
                .with_help(format!("its libraries are: {names}"))
        } else {
            Diagnostic::error(format!("there is no file or library `{name}`")).with_help(format!(
                "a path starts from the folder of the importing file\nthe libraries are: {names}"
            ))
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::diagnostic::Style;
    use std::fs;

    /// Loads the first of these files.
    fn load(files: &[(impl AsRef<str>, impl AsRef<[u8]>)]) -> Source {
        let folder = tempfile::tempdir().unwrap();
        for (name, text) in files {
            let path = folder.path().join(name.as_ref());
            fs::create_dir_all(path.parent().unwrap()).unwrap();
            fs::write(path, text).unwrap();
        }
        Source::load(&folder.path().join(files[0].0.as_ref()), "rp2040").unwrap()
    }

    fn assert_flaw(source: &Source, message: &str, place: &str) {
        let [flaw] = source.flaws() else { panic!("{:?}", source.flaws()) };
        let shown = flaw.render(source, Style::Plain);
        assert!(shown.contains(message) && shown.contains(place), "{shown}");
    }

    #[test]
    fn each_file_comes_once_and_is_found_from_its_importer() {
        let source = load(&[
            ("main.froth", "1 \"my lib/é\" import 4\n\\ #use \"./shared.froth\"\n5"),
            ("my lib/é.froth", "\\ #use \"../shared.froth\"\n3"),
            ("shared.froth", "2 \\ no final newline"),
        ]);
        assert_eq!(source.flaws(), []);
        let code = lex(source.text()).filter(|lexeme| !lexeme.token.is_comment());
        let places = code.map(|lexeme| {
            let name = Path::new(source.origin(&lexeme.span).0.name()).file_stem().unwrap();
            format!("{} {}:{}", lexeme.text, name.display(), source.position(lexeme.span.start))
        });
        let expected = ["1 main:1:1", "2 shared:1:1", "3 é:2:1", "4 main:1:21", "5 main:3:1"];
        assert_eq!(places.collect::<Vec<_>>(), expected);
    }

    #[test]
    fn a_bare_name_is_a_library_before_it_is_a_file() {
        let source = load(&[("math.froth", "\"math\" import \"math\" import")]);
        assert_eq!(source.flaws(), []);
        assert_eq!(source.text().matches(": clamp").count(), 1);
    }

    #[test]
    fn a_failure_is_shown_in_the_file_at_fault() {
        for (text, message, place) in [
            (&b"\n \"a\" import"[..], "a.froth -> ", "b.froth:2:2"),
            (b"\\ #use \"gone\"", "no file or library `gone`", "b.froth:1:1"),
            (b": f \"math\" import ;", "inside a definition", "b.froth:1:5"),
            (b"\"math\" import\n: f [ 1 ]", "ends before", "b.froth:2:1"),
            (b"\"math\" import\n\"caf\xE9\"", "not UTF-8", "b.froth:2:5"),
        ] {
            let source = load(&[("a.froth", &b"1\n2\n\"b\" import\n3"[..]), ("b.froth", text)]);
            assert_flaw(&source, message, place);
        }
    }

    #[test]
    fn depth_is_limited() {
        let link = |n| (format!("{n}.froth"), format!("\"{}\" import", n + 1));
        let chain: Vec<_> = (0..2 * MAX_DEPTH).map(link).collect();
        assert_flaw(&load(&chain), "64 files deep", "64.froth:1:1");
    }
}
