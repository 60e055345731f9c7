//! A generated program, as a tree in which any piece can go and the rest still ends.

use std::fmt::{Display, Formatter, Result};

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

    /// Every way to make this smaller in one step, the boldest first.
    fn simplifications(&self, is_top: bool) -> Vec<Code> {
        let with = |at: std::ops::Range<usize>, pieces: Vec<Piece>| {
            let mut smaller = self.clone();
            smaller.0.splice(at, pieces);
            smaller
        };
        let mut all = Vec::new();
        for length in [8, 3, 2, 1].into_iter().filter(|&length| length <= self.0.len()) {
            all.extend(
                (0..=self.0.len() - length).rev().map(|at| with(at..at + length, Vec::new())),
            );
        }
        for (at, piece) in self.0.iter().enumerate() {
            for (index, hole) in piece.holes.iter().enumerate() {
                all.extend((!is_top).then(|| with(at..at + 1, hole.0.clone())));
                for smaller in hole.simplifications(false) {
                    let mut piece = piece.clone();
                    piece.holes[index] = smaller;
                    all.push(with(at..at + 1, vec![piece]));
                }
            }
        }
        all
    }
}

impl Display for Piece {
    fn fmt(&self, f: &mut Formatter) -> Result {
        let mut holes = self.holes.iter();
        self.template.split('%').try_for_each(|text| {
            f.write_str(text)?;
            let pieces = holes.next().into_iter().flat_map(|hole| &hole.0);
            f.write_str(&pieces.map(Piece::to_string).collect::<Vec<_>>().join(" "))
        })
    }
}

impl Program {
    /// Takes pieces away for as long as the program still `fails`.
    pub fn shrink(mut self, fails: impl Fn(&Program) -> bool) -> Self {
        let mut skipped = 0;
        loop {
            let inputs = self
                .input
                .simplifications(true)
                .into_iter()
                .map(|input| Self { input, ..self.clone() });
            let sources = self
                .source
                .simplifications(true)
                .into_iter()
                .map(|source| Self { source, ..self.clone() });
            // What did not help before seldom does now, so it is tried again only at the end.
            let smaller =
                inputs.chain(sources).enumerate().skip(skipped).find(|(_, smaller)| fails(smaller));
            match smaller {
                Some((index, smaller)) => (skipped, self) = (index, smaller),
                None if skipped > 0 => skipped = 0,
                None => return self,
            }
        }
    }
}
