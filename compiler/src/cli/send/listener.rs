//! Passes a device's output on, and notices the lines that say what has become of the device.

use std::io::{self, Write};

/// Enough of a line to tell what it is.
const LONGEST: usize = 200;

#[derive(Default)]
pub struct News {
    /// A banner, which `info` prints too.
    pub may_have_reset: bool,
    /// An error that nothing caught.
    pub has_failed: bool,
    /// The refusal of a frame outside link mode.
    pub is_unlinked: bool,
    line: Vec<u8>,
}

pub struct Listener<'a> {
    pub news: &'a mut News,
    pub output: Box<dyn Write>,
}

impl News {
    fn hear(&mut self, byte: u8) {
        if byte != b'\n' {
            return self.line.extend((self.line.len() < LONGEST).then_some(byte));
        }
        let line = String::from_utf8_lossy(&std::mem::take(&mut self.line)).into_owned();
        let code = line.strip_prefix("error ").and_then(|rest| rest.split(' ').next());
        if line.contains("error ") && line.contains("FROTH-LINK") {
            self.is_unlinked = true;
        } else {
            self.has_failed |=
                code.is_some_and(|code| code.parse::<i32>().is_ok()) || line.starts_with("#NAK ");
            self.may_have_reset |= line.contains("Froth ") && line.ends_with(" bytes free");
        }
    }
}

impl Write for Listener<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        bytes.iter().for_each(|&byte| self.news.hear(byte));
        self.output.write_all(bytes).map(|()| bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        self.output.flush()
    }
}
