//! Memory whose recent writes can be taken back.

use froth_runtime::value::Addr;
use frothc_host::arena::Arena;

/// The unit in which old contents are kept. No aligned cell straddles two.
const LINE: usize = 64;

pub struct Journal {
    /// The lines written since the last commit, as they were then.
    old_lines: Vec<(usize, [u8; LINE])>,
    is_kept: Vec<bool>,
}

impl Journal {
    pub fn new(arena: &Arena) -> Self {
        Self { old_lines: Vec::new(), is_kept: vec![false; arena.bytes().len() / LINE] }
    }

    #[inline(always)]
    pub fn before_write(&mut self, arena: &Arena, at: Addr) {
        let line = at.0 / LINE;
        if let Some(is_kept @ false) = self.is_kept.get_mut(line) {
            *is_kept = true;
            self.old_lines.push((line, arena.bytes().as_chunks().0[line]));
        }
    }

    pub fn commit(&mut self) {
        for (line, _) in self.old_lines.drain(..) {
            self.is_kept[line] = false;
        }
    }

    pub fn roll_back(&mut self, arena: &mut Arena) {
        for &(line, old) in &self.old_lines {
            arena.bytes_mut().as_chunks_mut().0[line] = old;
        }
        self.commit();
    }
}
