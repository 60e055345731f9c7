//! Makes a program smaller for as long as it still fails.
//!
//! Each try costs a build and a run, so large cuts come first, and what stays is looked into only
//! once nothing around it can go.

use crate::program::{Code, Program};

/// The way from the top to some code: at each level, a piece and one of its holes.
type Path = Vec<(usize, usize)>;
type Part = fn(&mut Program) -> &mut Code;

struct Shrinker<F> {
    program: Program,
    fails: F,
    has_shrunk: bool,
}

impl Program {
    pub fn shrink(self, fails: impl Fn(&Program) -> bool) -> Self {
        let parts: [Part; 2] = [|program| &mut program.input, |program| &mut program.source];
        let mut shrinker = Shrinker { program: self, fails, has_shrunk: true };
        while std::mem::take(&mut shrinker.has_shrunk) {
            parts.iter().for_each(|&part| shrinker.cut(part, &Path::new()));
            parts.iter().for_each(|&part| shrinker.descend(part, &Path::new()));
        }
        shrinker.program
    }
}

fn follow<'a>(program: &'a mut Program, part: Part, path: &Path) -> &'a mut Code {
    path.iter().fold(part(program), |code, &(piece, hole)| &mut code.0[piece].holes[hole])
}

impl<F: Fn(&Program) -> bool> Shrinker<F> {
    fn code(&mut self, part: Part, path: &Path) -> &mut Code {
        follow(&mut self.program, part, path)
    }

    /// Keeps the change if the program still fails.
    fn attempt(&mut self, part: Part, path: &Path, change: impl FnOnce(&mut Code)) -> bool {
        let mut smaller = self.program.clone();
        change(follow(&mut smaller, part, path));
        let fails = (self.fails)(&smaller);
        if fails {
            (self.program, self.has_shrunk) = (smaller, true);
        }
        fails
    }

    /// Drops runs of pieces, from the end, at lengths that halve. A step and its operands are two or
    /// three pieces, so within a word such runs are tried at every place.
    fn cut(&mut self, part: Part, path: &Path) {
        let mut length = self.code(part, path).0.len();
        while length > 0 {
            let stride = if length <= 3 && !path.is_empty() { 1 } else { length };
            let mut end = self.code(part, path).0.len();
            while end >= length {
                let is_cut = self.attempt(part, path, |code| drop(code.0.drain(end - length..end)));
                end -= if is_cut { length } else { stride };
            }
            length = if length <= 4 { length - 1 } else { length.div_ceil(2) };
        }
    }

    /// Puts a hole in the place of its piece, or else shrinks the holes.
    fn descend(&mut self, part: Part, path: &Path) {
        for at in (0..self.code(part, path).0.len()).rev() {
            let holes = self.code(part, path).0[at].holes.clone();
            let mut unwrap = |hole: &Code| {
                self.attempt(part, path, |code| drop(code.0.splice(at..=at, hole.0.clone())))
            };
            if !path.is_empty() && holes.iter().any(&mut unwrap) {
                continue;
            }
            for hole in 0..holes.len() {
                let inner = [path, &[(at, hole)][..]].concat();
                self.cut(part, &inner);
                self.descend(part, &inner);
            }
        }
    }
}
