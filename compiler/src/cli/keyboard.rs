//! The terminal's keys, one at a time, as the bytes that a serial terminal would send.

use crossterm::event::{self, Event, KeyCode, KeyEvent, KeyModifiers};
use crossterm::terminal;
use std::io::{self, Write};
use std::time::Duration;

/// While this exists, the terminal neither echoes nor turns Ctrl-C into a signal.
pub struct Keyboard(());

pub enum Key {
    Bytes(Vec<u8>),
    /// Ctrl-D or Ctrl-].
    Quit,
}

impl Keyboard {
    pub fn take() -> io::Result<Self> {
        terminal::enable_raw_mode().map(Self)
    }

    /// The next key, if one is pressed within `patience`.
    pub fn read(&self, patience: Duration) -> io::Result<Option<Key>> {
        Ok(match event::poll(patience)?.then(event::read).transpose()? {
            Some(Event::Key(key)) if !key.is_release() => translate(key),
            _ => None,
        })
    }
}

impl Drop for Keyboard {
    fn drop(&mut self) {
        _ = terminal::disable_raw_mode();
    }
}

fn translate(key: KeyEvent) -> Option<Key> {
    let control = key.modifiers == KeyModifiers::CONTROL;
    let mut buffer = [0; 4];
    let text = match key.code {
        // A Unix terminal sends the same byte for Ctrl-] and Ctrl-5.
        KeyCode::Char('d' | ']' | '5') if control => return Some(Key::Quit),
        KeyCode::Char(letter @ 'a'..='z') if control => {
            return Some(Key::Bytes(vec![letter as u8 - b'a' + 1]));
        }
        KeyCode::Char(character) => character.encode_utf8(&mut buffer),
        KeyCode::Enter => "\r",
        KeyCode::Tab => "\t",
        KeyCode::Backspace => "\x7F",
        KeyCode::Esc => "\x1B",
        KeyCode::Up => "\x1B[A",
        KeyCode::Down => "\x1B[B",
        KeyCode::Right => "\x1B[C",
        KeyCode::Left => "\x1B[D",
        KeyCode::Home => "\x1B[H",
        KeyCode::End => "\x1B[F",
        KeyCode::Delete => "\x1B[3~",
        _ => return None,
    };
    Some(Key::Bytes(text.into()))
}

/// Standard output while a [`Keyboard`] exists, when LF alone does not return the cursor.
pub struct RawOutput;

impl Write for RawOutput {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let lines: Vec<_> = bytes.split(|&byte| byte == b'\n').collect();
        io::stdout().write_all(&lines.join(&b"\r\n"[..]))?;
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        io::stdout().flush()
    }
}

/// A release build does not unwind, so nothing else would.
pub fn restore_terminal_on_panic() {
    let report = std::panic::take_hook();
    std::panic::set_hook(Box::new(move |panic| {
        _ = terminal::disable_raw_mode();
        report(panic);
    }));
}
