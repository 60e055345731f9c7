//! Follows `inherits` up to a chip, and applies each file on the way back.

use super::error::Fault;
use super::value::Value;
use super::{BUNDLED, Board, BoardError, keys};
use crate::Target;
use std::io;
use std::path::{Path, PathBuf};
use toml::de::DeTable;

const MOST_FILES: usize = 32;

type Read<'a> = &'a dyn Fn(&Path) -> io::Result<String>;

/// The files that are being read, each of which inherits from the next.
struct Lineage<'a> {
    read: Read<'a>,
    paths: Vec<PathBuf>,
}

pub fn from_text(name: &str, text: &str) -> Result<Board, BoardError> {
    describe(name, name, text, None)
}

pub fn from_file(path: &Path, read: Read) -> Result<Board, BoardError> {
    let text = read(path).map_err(|cause| BoardError {
        file: path.display().to_string(),
        text: None,
        fault: Box::new(Fault::new(cause.to_string())),
    })?;
    Lineage { read, paths: Vec::new() }.describe(path.to_owned(), &text)
}

fn describe(
    name: &str,
    file: &str,
    text: &str,
    lineage: Option<&mut Lineage>,
) -> Result<Board, BoardError> {
    let blame = |fault| BoardError {
        file: file.to_owned(),
        text: Some(text.to_owned()),
        fault: Box::new(fault),
    };
    let table = DeTable::parse(text).map_err(|error| blame(not_toml(&error)))?.into_inner();
    keys::check_names(&table).map_err(blame)?;
    let inherits = Value::of(&table, keys::INHERITS).ok_or_else(|| {
        let help = "name a chip or another board, as in `inherits = \"pico\"`";
        blame(Fault::new("the board does not say what it inherits from").with_help(help))
    })?;

    let parent = inherits.string("the name of a chip or a board, or a path").map_err(blame)?;
    let mut board = if let Some(chip) = Target::by_name(parent) {
        Board::of_chip(chip)
    } else if let Some((name, text)) = BUNDLED.iter().find(|(name, _)| *name == parent) {
        from_text(name, text)?
    } else if let Some(lineage) = lineage.filter(|_| Board::is_path(Path::new(parent))) {
        let (path, text) = lineage.open(parent).map_err(|why| blame(inherits.fault(why)))?;
        lineage.describe(path, &text)?
    } else {
        let names = Target::all().map(|chip| chip.name).chain(BUNDLED.iter().map(|board| board.0));
        let fault = inherits.fault(format!("there is no chip or bundled board called `{parent}`"));
        let mut fault = fault.suggesting(parent, names);
        if let Some(help) = fault.help.as_mut().filter(|help| !help.ends_with('?')) {
            *help += ", or a file whose name ends in .toml";
        }
        return Err(blame(fault));
    };
    (board.name, board.summary, board.is_chip) = (name.to_owned(), name.to_owned(), false);
    keys::apply(&table, &mut board).map_err(blame)?;
    Ok(board)
}

fn not_toml(error: &toml::de::Error) -> Fault {
    let message = format!("the board is not valid TOML: {}", error.message());
    Fault { span: error.span(), ..Fault::new(message) }
}

impl Lineage<'_> {
    fn describe(&mut self, path: PathBuf, text: &str) -> Result<Board, BoardError> {
        let file = path.display().to_string();
        let name = path.file_name().unwrap_or_default().display().to_string();
        self.paths.push(path);
        describe(&name, &file, text, Some(self))
    }

    /// The path and the text of `parent`, which is beside the last file.
    fn open(&self, parent: &str) -> Result<(PathBuf, String), String> {
        let folder = self.paths.last().and_then(|child| child.parent()).unwrap_or(Path::new(""));
        let path = folder.join(parent);
        let identity = |path: &Path| path.canonicalize().unwrap_or_else(|_| path.to_owned());
        if let Some(first) = self.paths.iter().position(|seen| identity(seen) == identity(&path)) {
            let circle = self.paths[first..].iter().chain([&self.paths[first]]);
            let circle: Vec<_> = circle.map(|path| path.display().to_string()).collect();
            return Err(format!("boards inherit in a circle: {}", circle.join(" -> ")));
        }
        if self.paths.len() == MOST_FILES {
            return Err(format!("a board may inherit through at most {MOST_FILES} files"));
        }
        match (self.read)(&path) {
            Ok(text) => Ok((path, text)),
            Err(cause) => Err(format!("cannot read {}: {cause}", path.display())),
        }
    }
}
