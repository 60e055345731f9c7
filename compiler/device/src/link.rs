//! The host's end of link mode: one framed expression at a time, each with one reply.

use super::{Activity, Device, INTERRUPT};
use std::io::{self, Write};
use std::time::Duration;

const STX: char = '\x02';
const ETX: char = '\x03';
const XON: u8 = 0x11;
const XOFF: u8 = 0x13;
/// How long a device that is not busy may take to react.
const REACTION: Duration = Duration::from_millis(500);
/// The time that one byte takes at 115200 baud, rounded up.
const BYTE_TIME: Duration = Duration::from_micros(100);

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Reply {
    Ack { stack: String },
    Nak { code: String, detail: String },
}

pub struct Link {
    device: Box<dyn Device>,
    last_id: u64,
    /// What has been heard and not passed on.
    held: Vec<u8>,
    mid_line: bool,
    /// Whether the device has yet to end the line of its handshake.
    after_handshake: bool,
}

impl Link {
    /// Whether a frame cannot hold this byte.
    pub fn is_reserved(byte: u8) -> bool {
        [STX as u8, ETX as u8, XON, XOFF, INTERRUPT].contains(&byte)
    }

    pub fn new(device: Box<dyn Device>) -> Self {
        Self { device, last_id: 0, held: Vec::new(), mid_line: false, after_handshake: false }
    }

    /// Enters link mode. Returns whether a running program had to be interrupted for that.
    pub fn connect(&mut self) -> io::Result<bool> {
        for attempt in 0..6 {
            if attempt > 0 {
                self.device.send(&[INTERRUPT])?;
                self.hear_until(REACTION / 5, |_| false)?;
            }
            if self.offer(REACTION)? {
                return Ok(attempt > 0);
            }
        }
        let message =
            "the device does not answer in link mode: is Froth firmware running on this port?";
        Err(io::Error::new(io::ErrorKind::TimedOut, message))
    }

    /// The same, but a program that answers at its safe points is interrupted too.
    pub fn connect_at_prompt(&mut self) -> io::Result<bool> {
        let mut interrupted = self.connect()?;
        // A program may catch the first interrupt. Only an idle device prompts after link mode.
        for _ in 0..2 {
            self.disconnect()?;
            let prompts = |heard: &[u8]| heard.windows(3).any(|part| part == b"\n> ");
            if self.hear_until(REACTION, prompts)? {
                return Ok(self.connect()? || interrupted);
            }
            self.device.send(&[INTERRUPT])?;
            self.hear_until(REACTION / 5, |_| false)?;
            self.connect()?;
            interrupted = true;
        }
        Ok(interrupted)
    }

    /// Enters link mode if the device accepts that in time. Whatever runs goes on.
    pub fn offer(&mut self, patience: Duration) -> io::Result<bool> {
        const ACCEPTED: &[u8] = b"\x02FROTH-LINK:OK:";
        self.held.clear();
        self.device.send(format!("{STX}FROTH-LINK{ETX}").as_bytes())?;
        let accepts = |heard: &[u8]| {
            let mut frames = heard.split_inclusive(|&byte| byte == ETX as u8);
            frames.any(|frame| {
                frame.ends_with(&[ETX as u8])
                    && frame.windows(ACCEPTED.len()).any(|part| part == ACCEPTED)
            })
        };
        let is_accepted = self.hear_until(patience, accepts)?;
        if is_accepted {
            // Whatever else is on its way, such as a prompt, belongs to no frame.
            self.hear_until(REACTION / 20, |_| false)?;
            self.held.clear();
            (self.mid_line, self.after_handshake) = (false, true);
        }
        Ok(is_accepted)
    }

    pub fn disconnect(&mut self) -> io::Result<()> {
        self.device.send(format!("{STX}FROTH-UNLINK{ETX}").as_bytes())
    }

    /// Sends an expression, and writes what it prints to `output`. There is no reply if it is
    /// still running after `patience`.
    pub fn evaluate(
        &mut self,
        expression: &str,
        patience: Duration,
        output: &mut dyn Write,
    ) -> io::Result<Option<Reply>> {
        self.last_id += 1;
        let frame = format!("{STX}{}:{expression}{ETX}", self.last_id);
        self.device.send(frame.as_bytes())?;
        self.await_reply(patience.saturating_add(BYTE_TIME * frame.len() as u32), output)
    }

    /// Passes output on, until the last frame gets its reply or `patience` runs out.
    pub fn await_reply(
        &mut self,
        patience: Duration,
        output: &mut dyn Write,
    ) -> io::Result<Option<Reply>> {
        let start = self.device.elapsed();
        loop {
            let activity = self.hear()?;
            let reply = self.pass_on(output)?;
            output.flush()?;
            if reply.is_some()
                || activity == Activity::Waiting
                || self.device.elapsed() - start >= patience
            {
                return Ok(reply);
            }
        }
    }

    fn hear(&mut self) -> io::Result<Activity> {
        let activity = self.device.receive(&mut self.held)?;
        self.held.retain(|&byte| byte != XON && byte != XOFF);
        Ok(activity)
    }

    fn hear_until(&mut self, patience: Duration, done: impl Fn(&[u8]) -> bool) -> io::Result<bool> {
        let start = self.device.elapsed();
        while self.hear()? == Activity::Running
            && !done(&self.held)
            && self.device.elapsed() - start < patience
        {}
        Ok(done(&self.held))
    }

    /// Writes out what is held, up to the reply or to what may become one.
    fn pass_on(&mut self, output: &mut dyn Write) -> io::Result<Option<Reply>> {
        while let Some(end) = self.held.iter().position(|&byte| byte == b'\n') {
            let mut line: Vec<u8> = self.held.drain(..=end).take(end).collect();
            let is_whole = !std::mem::take(&mut self.mid_line);
            // A program's own lines end in CRLF, so it cannot print a reply by accident.
            let is_printed = line.pop_if(|byte| *byte == b'\r').is_some();
            if std::mem::take(&mut self.after_handshake) && is_whole && line.is_empty() {
                continue;
            }
            match self.parse(&String::from_utf8_lossy(&line)) {
                Some(reply) if is_whole && !is_printed => return Ok(Some(reply)),
                _ => output.write_all(&[&line[..], b"\n"].concat())?,
            }
        }
        if self.mid_line || !self.held.starts_with(b"#") {
            let shown = self.held.len() - usize::from(self.held.ends_with(b"\r"));
            output.write_all(self.held.drain(..shown).as_slice())?;
            self.mid_line |= shown > 0;
        }
        Ok(None)
    }

    fn parse(&self, line: &str) -> Option<Reply> {
        let (kind, rest) = line.split_once(' ')?;
        let rest = rest.strip_prefix(&format!("{} ", self.last_id))?;
        let (code, detail) = rest.split_once(' ').unwrap_or((rest, ""));
        match kind {
            "#ACK" => Some(Reply::Ack { stack: rest.to_owned() }),
            "#NAK" => Some(Reply::Nak { code: code.to_owned(), detail: detail.to_owned() }),
            _ => None,
        }
    }
}
