//! The last few lines that were typed.

/// Lines, newest first, each ended by LF. The oldest fall off the end.
pub struct History<'a>(&'a mut [u8]);

impl<'a> History<'a> {
    pub fn new(storage: &'a mut [u8]) -> Self {
        storage.fill(0);
        Self(storage)
    }

    pub fn remember(&mut self, line: &[u8]) {
        let Some(kept) = self.0.len().checked_sub(line.len() + 1) else { return };
        if !line.is_empty() && self.line(0) != Some(line) {
            self.0.copy_within(0..kept, line.len() + 1);
            self.0[..line.len()].copy_from_slice(line);
            self.0[line.len()] = b'\n';
        }
    }

    /// The line that has `age` newer ones.
    pub fn line(&self, age: usize) -> Option<&[u8]> {
        let (mut line, mut rest): (&[u8], &[u8]) = (&[], self.0);
        for _ in 0..=age {
            let length = rest.iter().position(|&byte| byte == b'\n')?;
            (line, rest) = (&rest[..length], &rest[length + 1..]);
        }
        Some(line)
    }
}
