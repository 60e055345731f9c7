//! A generated program, as a tree in which any piece can go and the rest still ends.

use std::fmt::{Display, Formatter, Result};

/// The word that ends each call. It shows the stack, and throws to give the next call an empty one.
/// Its name is short because most of a chip's time goes into reading what is typed.
pub const END: &str = "E";
pub const END_CODE: u8 = 99;

/// Text with holes for further code. What keeps a loop or a recursion finite is in the text.
#[derive(Clone, Debug)]
pub struct Piece {
    /// `%` marks each hole, and `$` the suffix that sets this program's names apart.
    pub template: String,
    pub holes: Vec<Code>,
}

#[derive(Clone, Debug, Default)]
pub struct Code(pub Vec<Piece>);

#[derive(Clone, Debug)]
pub struct Program {
    pub seed: u64,
    /// One piece for each line of the file, and for each line typed at the prompt.
    pub source: Code,
    pub input: Code,
}

impl Code {
    pub fn push(&mut self, text: impl Into<String>) {
        self.nest(text, Vec::new());
    }

    pub fn nest(&mut self, template: impl Into<String>, holes: Vec<Code>) {
        self.0.push(Piece { template: template.into(), holes });
    }

    pub fn append(&mut self, other: Code) {
        self.0.extend(other.0);
    }

    /// Each piece on a line of its own.
    pub fn lines(&self, suffix: usize) -> String {
        self.0
            .iter()
            .map(|piece| format!("{piece}\n").replace('$', &format!("_{suffix}")))
            .collect()
    }
}

impl Display for Code {
    fn fmt(&self, f: &mut Formatter) -> Result {
        f.write_str(&self.0.iter().map(Piece::to_string).collect::<Vec<_>>().join(" "))
    }
}

impl Display for Piece {
    fn fmt(&self, f: &mut Formatter) -> Result {
        let mut holes = self.holes.iter();
        self.template.split('%').try_for_each(|text| {
            f.write_str(text)?;
            holes.next().map_or(Ok(()), |hole| hole.fmt(f))
        })
    }
}
