//! Editing the last line of an expression, with only backspaces and spaces to move on the screen.

use super::ascii::BACKSPACE;
use super::history::History;
use super::keys::Key;

/// The text does not fit in the buffer.
#[derive(Debug, PartialEq, Eq)]
pub struct Full;

/// Where the echo goes.
pub trait Screen {
    /// Whether the cursor keys and the history work. Backspace always does.
    const CURSOR_KEYS: bool;

    fn show(&mut self, byte: u8);
}

pub struct Editor<'a> {
    buffer: &'a mut [u8],
    history: History<'a>,
    /// `start <= cursor <= end`. The finished lines lie before `start`.
    start: usize,
    cursor: usize,
    end: usize,
    /// How many steps back into the history the line is.
    recalled: usize,
}

const fn starts_character(byte: u8) -> bool {
    byte & 0xC0 != 0x80
}

impl<'a> Editor<'a> {
    /// Takes the last `history` bytes of `buffer` for the history.
    pub fn new(buffer: &'a mut [u8], history: usize) -> Self {
        let (buffer, history) = buffer.split_at_mut(buffer.len().saturating_sub(history));
        Self { buffer, history: History::new(history), start: 0, cursor: 0, end: 0, recalled: 0 }
    }

    pub fn text(&self) -> &[u8] {
        &self.buffer[..self.end]
    }

    pub fn finished_lines(&self) -> &[u8] {
        &self.buffer[..self.start]
    }

    pub fn is_on_first_line(&self) -> bool {
        self.start == 0
    }

    pub fn line(&self) -> &[u8] {
        &self.buffer[self.start..self.end]
    }

    /// The part of the buffer that holds no text.
    pub fn spare(&mut self) -> &mut [u8] {
        &mut self.buffer[self.end..]
    }

    pub fn clear(&mut self) {
        (self.start, self.cursor, self.end, self.recalled) = (0, 0, 0, 0);
    }

    pub fn forget_finished_lines(&mut self) {
        self.buffer.copy_within(self.start..self.end, 0);
        (self.start, self.cursor, self.end) = (0, self.cursor - self.start, self.end - self.start);
    }

    /// Shows the line again, after a new prompt.
    pub fn redraw(&mut self, screen: &mut impl Screen) {
        let cursor = core::mem::replace(&mut self.cursor, self.start);
        self.redraw_rest(cursor, screen);
    }

    pub fn finish_line<S: Screen>(&mut self, screen: &mut S) {
        if S::CURSOR_KEYS {
            self.move_to(self.end, screen);
            self.history.remember(&self.buffer[self.start..self.end]);
        }
        // `insert` leaves room for this, unless a line end took it.
        if let Some(place) = self.buffer.get_mut(self.end) {
            *place = b'\n';
            self.end += 1;
        }
        screen.show(b'\n');
        (self.start, self.cursor, self.recalled) = (self.end, self.end, 0);
    }

    pub fn press<S: Screen>(&mut self, key: Key, screen: &mut S) -> Result<(), Full> {
        match key {
            Key::Text(byte) => return self.insert(byte, screen),
            Key::Backspace => self.remove(self.previous(), self.cursor, screen),
            _ if !S::CURSOR_KEYS => {}
            Key::Delete => self.remove(self.cursor, self.next(), screen),
            Key::Clear => self.remove(self.start, self.end, screen),
            Key::Left => self.move_to(self.previous(), screen),
            Key::Right => self.move_to(self.next(), screen),
            Key::Home => self.move_to(self.start, screen),
            Key::End => self.move_to(self.end, screen),
            Key::Up => return self.recall(self.recalled + 1, screen),
            Key::Down if self.recalled > 0 => return self.recall(self.recalled - 1, screen),
            Key::Down => {}
        }
        Ok(())
    }

    fn previous(&self) -> usize {
        (self.start..self.cursor)
            .rfind(|&at| starts_character(self.buffer[at]))
            .unwrap_or(self.start)
    }

    fn next(&self) -> usize {
        (self.cursor + 1..self.end)
            .find(|&at| starts_character(self.buffer[at]))
            .unwrap_or(self.end)
    }

    fn move_to(&mut self, place: usize, screen: &mut impl Screen) {
        while self.cursor > place {
            self.cursor -= 1;
            if starts_character(self.buffer[self.cursor]) {
                screen.show(BACKSPACE);
            }
        }
        while self.cursor < place {
            // Every character must take one column.
            let byte = self.buffer[self.cursor];
            screen.show(if byte == b'\t' { b' ' } else { byte });
            self.cursor += 1;
        }
    }

    fn redraw_rest(&mut self, cursor: usize, screen: &mut impl Screen) {
        self.move_to(self.end, screen);
        self.move_to(cursor, screen);
    }

    fn insert<S: Screen>(&mut self, byte: u8, screen: &mut S) -> Result<(), Full> {
        if self.end + 1 >= self.buffer.len() {
            return Err(Full);
        }
        if S::CURSOR_KEYS {
            self.buffer.copy_within(self.cursor..self.end, self.cursor + 1);
        }
        self.buffer[self.cursor] = byte;
        self.end += 1;
        self.move_to(self.cursor + 1, screen);
        if S::CURSOR_KEYS && self.cursor < self.end && self.follows_whole_character() {
            self.redraw_rest(self.cursor, screen);
        }
        Ok(())
    }

    fn follows_whole_character(&self) -> bool {
        let first = self.previous();
        // A lead byte starts with as many ones as its character has bytes.
        self.buffer[first].checked_shl((self.cursor - first) as u32).is_none_or(|rest| rest < 0x80)
            || self.buffer[first].is_ascii()
    }

    fn remove<S: Screen>(&mut self, from: usize, to: usize, screen: &mut S) {
        self.move_to(from, screen);
        let columns = self.buffer[from..to].iter().filter(|&&byte| starts_character(byte)).count();
        if S::CURSOR_KEYS {
            self.buffer.copy_within(to..self.end, from);
        }
        self.end -= to - from;
        self.move_to(self.end, screen);
        for step in 0..2 * columns {
            screen.show(if step < columns { b' ' } else { BACKSPACE });
        }
        self.move_to(from, screen);
    }

    /// Replaces the line with the one `steps` back. Zero steps back is an empty line.
    fn recall(&mut self, steps: usize, screen: &mut impl Screen) -> Result<(), Full> {
        let age = steps.checked_sub(1);
        if age.is_some_and(|age| self.history.line(age).is_none()) {
            return Ok(());
        }
        self.recalled = steps;
        self.remove(self.start, self.end, screen);
        while let Some(&byte) = age.and_then(|age| self.history.line(age)?.get(self.line().len())) {
            self.insert(byte, screen)?;
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    extern crate std;
    use super::super::keys::Decoder;
    use super::*;
    use std::{string::String, vec::Vec};

    impl Screen for Vec<u8> {
        const CURSOR_KEYS: bool = true;

        fn show(&mut self, byte: u8) {
            self.push(byte);
        }
    }

    /// The last line after `typed`, with a `|` at the cursor. The screen must show the same.
    fn edit(typed: &str) -> String {
        let mut buffer = [0; 64];
        let (mut editor, mut decoder) = (Editor::new(&mut buffer, 12), Decoder::Plain);
        let mut output = Vec::new();
        let arrows = [('↑', "\x1b[A"), ('↓', "\x1b[B"), ('→', "\x1bOC"), ('←', "\x1b[D")];
        for byte in
            arrows.iter().fold(typed.into(), |text: String, (a, b)| text.replace(*a, b)).bytes()
        {
            if byte == b'\n' {
                editor.finish_line(&mut output);
            } else if let Some(key) = decoder.decode(byte) {
                editor.press(key, &mut output).unwrap();
            }
        }

        let (mut row, mut column) = ([' '; 64], 0);
        for character in String::from_utf8(output).unwrap().rsplit('\n').next().unwrap().chars() {
            if character == BACKSPACE as char {
                column -= 1;
            } else {
                (row[column], column) = (character, column + 1);
            }
        }
        let shown: String = row[..column].iter().chain(&['|']).chain(&row[column..]).collect();
        let mut line = String::from_utf8(editor.line().to_vec()).unwrap();
        line.insert(editor.cursor - editor.start, '|');
        assert_eq!(shown.trim_end(), line);
        line
    }

    #[test]
    fn keys_work_on_whole_characters() {
        assert_eq!(edit("aé€\x7f"), "aé|");
        assert_eq!(edit("a\x08\x08\x08b"), "b|");
        assert_eq!(edit("a€b←←🙂é"), "a🙂é|€b");
        assert_eq!(edit("é€b\x1b[H→\x1b[3~"), "é|b");
        assert_eq!(edit("ab←←←\x1b[4~→c"), "abc|");
        assert_eq!(edit("abc←\x15d"), "d|");
    }

    #[test]
    fn unknown_sequences_and_controls_leave_no_trace() {
        assert_eq!(edit("\x1b[200~a\x1b[1;5Pb\0\x11\x1bc"), "abc|");
    }

    #[test]
    fn finished_lines_are_out_of_reach() {
        assert_eq!(edit("one\n←\x7f\x7fa"), "a|");
    }

    #[test]
    fn history_keeps_the_newest_whole_lines_once() {
        assert_eq!(edit("one\nthree\nthree\n\n↑↑"), "one|");
        assert_eq!(edit("one\ntwo\n↑↑↓"), "two|");
        assert_eq!(edit("one\n↑↓↓"), "|");
        assert_eq!(edit("one\ntwo\nthree\n↑↑↑↑"), "two|");
        assert_eq!(edit("one\nfar too long to keep\n↑"), "one|");
    }
}
