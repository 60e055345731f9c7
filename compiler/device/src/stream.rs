//! A console at the far end of a byte stream: a serial port, a socket or another program.

use super::dialogue::BANNER;
use super::{Activity, Device, while_doing};
use std::io::{self, ErrorKind, Read, Write};
use std::process::{Child, Command, Stdio};
use std::sync::mpsc::{self, Receiver, RecvTimeoutError, SyncSender};
use std::sync::{Arc, Weak};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

const SLICE: Duration = Duration::from_millis(5);
/// How many reads may wait to be received, before the far end is made to wait.
const BACKLOG: usize = 1024;

pub struct Stream {
    name: String,
    writer: Box<dyn Write>,
    opened: Instant,
    process: Option<Child>,
    /// What was heard while something was awaited.
    early: Vec<u8>,
    // These three are dropped in this order, which ends the thread and then waits for it.
    chunks: Receiver<Vec<u8>>,
    _alive: Arc<()>,
    _reader: Joined,
}

struct Joined(Option<JoinHandle<()>>);

impl Drop for Joined {
    fn drop(&mut self) {
        _ = self.0.take().map(JoinHandle::join);
    }
}

impl Stream {
    /// `reader` must time out now and then, so that dropping the stream can close it.
    pub fn new(
        name: String,
        reader: impl Read + Send + 'static,
        writer: impl Write + 'static,
    ) -> Self {
        let (sender, chunks) = mpsc::sync_channel(BACKLOG);
        let alive = Arc::new(());
        let wanted = Arc::downgrade(&alive);
        let reader = thread::spawn(move || forward(reader, &sender, &wanted));
        Self {
            name,
            writer: Box::new(writer),
            opened: Instant::now(),
            process: None,
            early: Vec::new(),
            chunks,
            _alive: alive,
            _reader: Joined(Some(reader)),
        }
    }

    /// Starts an emulator whose console is its standard input and output. It is killed on drop.
    pub fn spawn(command: &mut Command) -> io::Result<Self> {
        let name = command.get_program().display().to_string();
        let started = command.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn();
        let mut process =
            started.map_err(|cause| while_doing(format!("cannot start {name}"), cause))?;
        let pipes = process.stdout.take().zip(process.stdin.take());
        let (reader, writer) = pipes.ok_or(ErrorKind::BrokenPipe)?;
        let mut stream = Self::new(name, reader, writer);
        stream.process = Some(process);
        Ok(stream)
    }

    /// Waits until the far end says something, but no longer than `patience`.
    pub fn await_output(&mut self, patience: Duration) {
        self.early.extend(self.chunks.recv_timeout(patience).unwrap_or_default());
    }

    /// Waits for a board that has been reset to start its firmware, and discards what came before
    /// the banner. A banner within `stale` of the opening is an old one. If none has come after
    /// `patience`, there was no reset, and all that was heard is kept.
    pub fn await_banner(&mut self, stale: Duration, patience: Duration) {
        let mut fresh = self.early.len();
        while let Some(left) = patience.checked_sub(self.opened.elapsed())
            && let Ok(chunk) = self.chunks.recv_timeout(left)
        {
            self.early.extend(chunk);
            if self.opened.elapsed() < stale {
                fresh = self.early.len();
            }
            let mut places = self.early[fresh..].windows(BANNER.len());
            if let Some(start) = places.position(|text| text == BANNER) {
                self.early.drain(..fresh + start);
                return;
            }
        }
    }

    fn lost(&self) -> io::Error {
        let message = match self.process {
            Some(_) => format!("{} has ended", self.name),
            None => {
                format!("lost the connection to {}: was the board unplugged or reset?", self.name)
            }
        };
        io::Error::new(ErrorKind::ConnectionAborted, message)
    }
}

fn is_timeout(error: &io::Error) -> bool {
    matches!(error.kind(), ErrorKind::TimedOut | ErrorKind::WouldBlock | ErrorKind::Interrupted)
}

fn forward(mut reader: impl Read, chunks: &SyncSender<Vec<u8>>, wanted: &Weak<()>) {
    let mut buffer = [0; 4096];
    while wanted.strong_count() > 0 {
        match reader.read(&mut buffer) {
            Ok(length @ 1..) if chunks.send(buffer[..length].to_vec()).is_ok() => {}
            Err(error) if is_timeout(&error) => {}
            _ => return,
        }
    }
}

impl Device for Stream {
    fn send(&mut self, mut bytes: &[u8]) -> io::Result<()> {
        const PATIENCE: Duration = Duration::from_secs(5);
        let mut progress = Instant::now();
        while !bytes.is_empty() {
            match self.writer.write(bytes) {
                Ok(length @ 1..) => (bytes, progress) = (&bytes[length..], Instant::now()),
                Err(error) if is_timeout(&error) && progress.elapsed() < PATIENCE => {}
                Err(error) if is_timeout(&error) => {
                    return Err(while_doing(format!("{} takes no input", self.name), error));
                }
                _ => return Err(self.lost()),
            }
        }
        Ok(())
    }

    fn receive(&mut self, output: &mut Vec<u8>) -> io::Result<Activity> {
        output.append(&mut self.early);
        match self.chunks.recv_timeout(SLICE) {
            Ok(chunk) => output.extend(chunk),
            Err(RecvTimeoutError::Timeout) => {}
            Err(RecvTimeoutError::Disconnected) => return Err(self.lost()),
        }
        Ok(Activity::Running)
    }

    fn elapsed(&self) -> Duration {
        self.opened.elapsed()
    }
}

impl Drop for Stream {
    fn drop(&mut self) {
        if let Some(process) = &mut self.process {
            _ = process.kill();
            _ = process.wait();
        }
    }
}

#[test]
fn what_was_awaited_is_still_received() {
    let (reader, mut far_end) = io::pipe().unwrap();
    let mut stream = Stream::new("board".into(), reader, io::sink());
    let board = thread::spawn(move || {
        thread::sleep(10 * SLICE);
        far_end.write_all(b"Froth").unwrap();
    });
    stream.await_output(Duration::from_secs(60));
    let mut heard = Vec::new();
    _ = stream.receive(&mut heard);
    assert_eq!(heard, b"Froth");
    board.join().unwrap();
}

#[test]
fn what_comes_before_a_fresh_banner_is_discarded() {
    let heard_after = |later: &'static [u8], patience| {
        let (reader, mut far_end) = io::pipe().unwrap();
        far_end.write_all(b"Froth 0\r\n> ").unwrap();
        let mut stream = Stream::new("board".into(), reader, io::sink());
        let board = thread::spawn(move || {
            thread::sleep(Duration::from_millis(600));
            far_end.write_all(later).unwrap();
        });
        stream.await_banner(Duration::from_millis(500), patience);
        board.join().unwrap();
        String::from_utf8(std::mem::take(&mut stream.early)).unwrap()
    };
    assert_eq!(heard_after(b"\0Froth 1", Duration::from_secs(60)), "Froth 1");
    assert_eq!(heard_after(b"42", Duration::from_secs(60)), "Froth 0\r\n> 42");
}
