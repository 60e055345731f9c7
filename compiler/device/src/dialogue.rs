//! Types at a device's prompt, and tells its answers from its banner, prompts and echo.

use super::{Activity, Device, INTERRUPT};
use std::io::{self, Write};
use std::time::Duration;

pub(super) const BANNER: &[u8] = b"Froth ";
const PROMPT: &str = "> ";
const CONTINUATION: &str = ".. ";
/// Text that looks like a prompt is one if nothing follows it for this long.
const SETTLE: Duration = Duration::from_millis(10);
/// How long a device that is not busy may take to react.
const REACTION: Duration = Duration::from_millis(500);

/// What a device is doing, as far as its console tells.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Status {
    Running,
    /// A program waits for input.
    AwaitsKey,
    AtPrompt,
    /// At the prompt, in the middle of an expression.
    Continuing,
}

impl Status {
    /// The prompt that the device shows, if it shows one.
    pub fn prompt(self) -> Option<&'static str> {
        match self {
            Self::AtPrompt => Some(PROMPT),
            Self::Continuing => Some(CONTINUATION),
            Self::Running | Self::AwaitsKey => None,
        }
    }
}

/// Types at a device's prompt, and tells its answers from echoes and prompts.
pub struct Dialogue {
    device: Box<dyn Device>,
    status: Status,
    /// The part of the current line that has not been passed on.
    held: Vec<u8>,
    /// Whether the start of the current line has been passed on.
    mid_line: bool,
    awaits_banner: bool,
    /// What was typed at the prompt, and what was typed while a program ran, without blanks.
    echo: Option<Vec<u8>>,
    typed_ahead: Vec<u8>,
    last_heard: Duration,
}

fn without_blanks(bytes: &[u8]) -> Vec<u8> {
    bytes.iter().copied().filter(|&byte| byte > b' ').collect()
}

fn after_prompt(line: &[u8]) -> Option<&[u8]> {
    [PROMPT, CONTINUATION].iter().find_map(|prompt| line.strip_prefix(prompt.as_bytes()))
}

impl Dialogue {
    pub fn new(device: Box<dyn Device>) -> Self {
        Self {
            last_heard: device.elapsed(),
            device,
            status: Status::Running,
            held: Vec::new(),
            mid_line: false,
            awaits_banner: true,
            echo: None,
            typed_ahead: Vec::new(),
        }
    }

    pub fn device(&mut self) -> &mut dyn Device {
        &mut *self.device
    }

    pub fn into_device(self) -> Box<dyn Device> {
        self.device
    }

    pub fn status(&self) -> Status {
        self.status
    }

    /// Types one line and its ending at the prompt, or anything at a running program.
    pub fn send(&mut self, bytes: &[u8]) -> io::Result<()> {
        match self.status.prompt() {
            Some(_) => self.echo = Some(without_blanks(bytes)),
            None => {
                self.typed_ahead.extend(without_blanks(bytes));
                self.typed_ahead.push(b'\n');
            }
        }
        (self.status, self.last_heard) = (Status::Running, self.device.elapsed());
        self.device.send(bytes)
    }

    /// Lets a little time pass, and writes what the device answered in it, with plain line ends.
    pub fn listen(&mut self, answers: &mut dyn Write) -> io::Result<Status> {
        let mut heard = Vec::new();
        let waiting = self.device.receive(&mut heard)? == Activity::Waiting;
        if !heard.is_empty() {
            self.last_heard = self.device.elapsed();
        }
        for piece in heard.split_inclusive(|&byte| byte == b'\n') {
            self.held.extend(piece);
            if self.held.pop_if(|byte| *byte == b'\n').is_some() {
                self.end_line(answers)?;
            }
        }

        let settled = waiting || self.device.elapsed() - self.last_heard >= SETTLE;
        if settled && !self.mid_line && after_prompt(&self.held) == Some(&[]) {
            let is_first = self.held == PROMPT.as_bytes();
            self.status = if is_first { Status::AtPrompt } else { Status::Continuing };
            (self.echo, self.awaits_banner) = (None, false);
            self.held.clear();
            self.typed_ahead.clear();
        } else if self.status.prompt().is_none() {
            self.status = if waiting { Status::AwaitsKey } else { Status::Running };
        }
        if waiting || !self.may_be_hidden() {
            // A CR may turn out to be part of a line end.
            let shown = self.held.len() - usize::from(self.held.ends_with(b"\r"));
            answers.write_all(self.held.drain(..shown).as_slice())?;
            self.mid_line |= shown > 0;
        }
        answers.flush()?;
        Ok(self.status)
    }

    /// Whether the unfinished line may yet turn out not to be an answer.
    fn may_be_hidden(&self) -> bool {
        let begins = |start: &[u8]| start.starts_with(&self.held) || self.held.starts_with(start);
        let is_prompt = begins(PROMPT.as_bytes()) || begins(CONTINUATION.as_bytes());
        self.echo.is_some() || !self.mid_line && (is_prompt || self.awaits_banner && begins(BANNER))
    }

    fn end_line(&mut self, answers: &mut dyn Write) -> io::Result<()> {
        let mut line = std::mem::take(&mut self.held);
        line.pop_if(|byte| *byte == b'\r');
        let is_whole = !std::mem::take(&mut self.mid_line);
        let is_banner =
            !line.is_empty() && std::mem::take(&mut self.awaits_banner) && line.starts_with(BANNER);
        let is_echo = self.echo.take_if(|echo| without_blanks(&line).ends_with(echo)).is_some();
        if is_banner || is_echo || is_whole && self.echoes_typed_ahead(&line) {
            return Ok(());
        }
        line.push(b'\n');
        answers.write_all(&line)
    }

    /// The prompt echoes whatever a program left unread of a line.
    fn echoes_typed_ahead(&self, line: &[u8]) -> bool {
        after_prompt(line).map(without_blanks).is_some_and(|rest| {
            self.typed_ahead
                .split_inclusive(|&byte| byte == b'\n')
                .any(|typed| typed[..typed.len() - 1].ends_with(&rest))
        })
    }

    /// Listens until the device waits for input, but no longer than `patience`.
    pub fn wait(&mut self, patience: Duration, answers: &mut dyn Write) -> io::Result<Status> {
        let start = self.device.elapsed();
        while self.listen(answers)? == Status::Running && self.device.elapsed() - start < patience {
        }
        Ok(self.status)
    }

    /// Types a line at the prompt, and returns the answer if the next prompt comes in time.
    pub fn ask(&mut self, line: &str, patience: Duration) -> io::Result<Option<String>> {
        self.send(format!("{line}\r").as_bytes())?;
        let mut answer = Vec::new();
        let prompt = self.wait(patience, &mut answer)?.prompt();
        Ok(prompt.map(|_| String::from_utf8_lossy(&answer).trim_end().to_owned()))
    }

    /// Finds out whether a device that was already on is at its prompt. A program goes on running.
    pub fn greet(&mut self, answers: &mut dyn Write) -> io::Result<Status> {
        let mut heard = Vec::new();
        if self.wait(REACTION / 5, &mut heard)?.prompt().is_none() {
            self.send(b"\r")?;
            self.wait(REACTION, &mut heard)?;
        }
        if self.status.prompt().is_none() {
            answers.write_all(&heard)?;
        }
        Ok(self.status)
    }

    /// Stops whatever runs, and gets a fresh prompt.
    pub fn interrupt(&mut self) -> io::Result<()> {
        // A program may catch the first interrupt, and a board that has just been reset by the
        // opening of its port hears nothing for a while.
        for _ in 0..6 {
            self.status = Status::Running;
            self.send(&[INTERRUPT])?;
            if self.wait(REACTION, &mut io::sink())? == Status::AtPrompt {
                return Ok(());
            }
        }
        let message = "the device does not answer: is Froth firmware running on this port?";
        Err(io::Error::new(io::ErrorKind::TimedOut, message))
    }
}
