//! `frothc repl --native`: compiles what is typed, between one line and the next.

use crate::cli::live;
use crate::device::{Link, Shared};
use crate::lexer::{self, Token};
use crate::live::{Error, Patcher};
use froth_runtime::console::ascii::ENQ;
use std::io::{self, Write};
use std::time::Duration;

/// How long the prompt that follows link mode takes to come.
const PROMPT_TIME: Duration = Duration::from_millis(20);

pub struct Promoter {
    patcher: Box<Patcher>,
    link: Link,
    /// Whether something may have been defined since the last promotion.
    is_due: bool,
    /// What has been typed of an aside, a line for the prompt while a program runs.
    aside: Option<Vec<u8>>,
}

fn may_define(text: &str) -> bool {
    lexer::lex(text).any(|lexeme| {
        lexeme.token == Token::Semicolon || matches!(lexeme.text, "def" | "set" | "sig" | "restore")
    })
}

impl Promoter {
    pub fn new(patcher: Box<Patcher>, device: &Shared) -> Self {
        Self { patcher, link: Link::new(device.handle()), is_due: true, aside: None }
    }

    /// Takes note of text on its way to the device.
    pub fn overhear(&mut self, text: &str) {
        self.is_due |= may_define(text);
    }

    /// The same for keys that a running program gets. Gives whether they end a line of an aside that
    /// defines something.
    pub fn overhear_keys(&mut self, keys: &[u8]) -> bool {
        if keys.contains(&ENQ) {
            self.aside = Some(Vec::new());
        }
        let Some(aside) = &mut self.aside else { return false };
        aside.extend(keys.iter().filter(|&&key| key != ENQ));
        let defines = keys.contains(&b'\r') && may_define(&String::from_utf8_lossy(aside));
        self.is_due |= defines;
        self.aside.take_if(|_| defines).is_some()
    }

    /// Only the wrong firmware and a lost connection end the session: after any other failure the
    /// words are interpreted, as they would have been without `--native`.
    pub fn catch_up(&mut self, output: &mut dyn Write) -> io::Result<()> {
        if !std::mem::take(&mut self.is_due) {
            return Ok(());
        }
        let mut heard = Vec::new();
        let outcome =
            live::linked(&mut self.link, &mut heard, |remote| self.patcher.promote(remote));
        self.link.disconnect()?;
        self.link.await_reply(PROMPT_TIME, &mut heard)?;
        output.write_all(
            heard.strip_suffix(b"\n> ").or(heard.strip_suffix(b"> ")).unwrap_or(&heard),
        )?;
        match outcome {
            Ok(outcome) => {
                if let Some(line) = live::summary(&outcome) {
                    writeln!(output, "\\ {line}")?;
                }
            }
            Err(Error::Io(error)) if error.kind() != io::ErrorKind::TimedOut => return Err(error),
            Err(error @ (Error::WrongFirmware { .. } | Error::Unsupported)) => {
                return Err(io::Error::other(error));
            }
            Err(error) => writeln!(output, "\\ Not compiled: {error}")?,
        }
        Ok(())
    }
}
