//! A serial port that one thread both reads and writes.
//!
//! Windows serves the calls on a port one at a time, through a cloned handle too, so a write from
//! another thread would wait for each read to time out.

use serialport::SerialPort;
use std::io::{self, ErrorKind, Read, Write};
use std::sync::mpsc::{self, Receiver, SyncSender, TrySendError};
use std::time::Duration;

/// The longest that a write waits for its turn.
const READ_TURN: Duration = Duration::from_millis(2);
const WRITE_TURN: Duration = Duration::from_millis(200);
/// So little that a port with any room takes it at once, and reading goes on.
const PIECE_BYTES: usize = 64;
const PIECES_QUEUED: usize = 16;

/// Owns the port, and makes the writes that have been asked for before each read.
pub struct Reader {
    port: Box<dyn SerialPort>,
    pieces: Receiver<Vec<u8>>,
    unwritten: Vec<u8>,
}

pub struct Writer(SyncSender<Vec<u8>>);

pub fn split(port: Box<dyn SerialPort>) -> (Reader, Writer) {
    let (sender, pieces) = mpsc::sync_channel(PIECES_QUEUED);
    (Reader { port, pieces, unwritten: Vec::new() }, Writer(sender))
}

impl Reader {
    /// Tells whether there was anything to write.
    fn write_piece(&mut self) -> io::Result<bool> {
        if self.unwritten.is_empty() {
            let Ok(piece) = self.pieces.try_recv() else { return Ok(false) };
            self.unwritten = piece;
        }
        self.port.set_timeout(WRITE_TURN)?;
        match self.port.write(&self.unwritten)? {
            0 => Err(ErrorKind::TimedOut.into()),
            written => {
                self.unwritten.drain(..written);
                Ok(true)
            }
        }
    }
}

impl Read for Reader {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        loop {
            match self.write_piece() {
                Ok(true) if self.port.bytes_to_read()? == 0 => {}
                // The device may take no more until it has been heard.
                Err(error) if error.kind() != ErrorKind::TimedOut => return Err(error),
                _ => break,
            }
        }
        self.port.set_timeout(READ_TURN)?;
        self.port.read(buffer)
    }
}

impl Drop for Reader {
    fn drop(&mut self) {
        while self.write_piece().unwrap_or(false) {}
    }
}

impl Write for Writer {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let piece = &bytes[..bytes.len().min(PIECE_BYTES)];
        match self.0.try_send(piece.to_vec()) {
            Ok(()) => Ok(piece.len()),
            Err(TrySendError::Disconnected(_)) => Err(ErrorKind::BrokenPipe.into()),
            Err(TrySendError::Full(_)) => {
                std::thread::sleep(READ_TURN);
                Err(ErrorKind::WouldBlock.into())
            }
        }
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

#[cfg(unix)]
#[test]
fn more_than_the_buffers_hold_comes_back_and_the_last_write_is_made() {
    use super::{Device, Stream};
    let (mut board, port) = serialport::TTYPort::pair().unwrap();
    let _kept_open = port.try_clone_native().unwrap();
    let text = b"0123456789".repeat(4000);
    let length = text.len();
    let board = std::thread::spawn(move || {
        board.set_timeout(Duration::from_secs(60)).unwrap();
        let mut piece = [0; 100];
        for _ in 0..length / piece.len() {
            board.read_exact(&mut piece).unwrap();
            board.write_all(&piece).unwrap();
        }
        board.read_exact(&mut piece[..3]).unwrap();
        piece[..3].to_vec()
    });
    let (reader, writer) = split(Box::new(port));
    let (mut stream, mut heard) = (Stream::new("board".into(), reader, writer), Vec::new());
    stream.send(&text).unwrap();
    while heard.len() < length {
        stream.receive(&mut heard).unwrap();
    }
    assert!(heard == text);
    stream.send(b"bye").unwrap();
    drop(stream);
    assert_eq!(board.join().unwrap(), b"bye");
}
