//! The console of a host machine: any reader and writer, with interrupts taken out of the input.

use froth_runtime::board::Input;
use froth_runtime::console::queue::InterruptFilter;
use std::collections::VecDeque;
use std::io::{self, BufRead, BufReader, Read, Write};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError, Weak};
use std::thread;
use std::time::Duration;

/// Past this many unread bytes, the sender has to wait.
const BACKLOG: usize = 1 << 20;
/// How long output may stay in its buffer while the machine is busy.
const FLUSH_INTERVAL: Duration = Duration::from_millis(20);
/// An interrupt in a script waits until the machine has taken no input for this long.
const SETTLING_TIME: Duration = Duration::from_millis(100);
/// Ctrl-D, which ends the input of a terminal.
const EOT: u8 = 0x04;

/// What is at the other end.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Peer {
    /// A terminal in raw mode.
    Terminal,
    Script,
}

pub struct Console {
    pub peer: Peer,
    shared: Arc<Shared>,
}

struct Shared {
    inbox: Mutex<Inbox>,
    changed: Condvar,
    interrupt: AtomicBool,
    output: Mutex<Box<dyn Write + Send>>,
}

#[derive(Default)]
struct Inbox {
    unread: VecDeque<u8>,
    closed: bool,
}

pub(super) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

impl Console {
    pub fn new(
        input: impl Read + Send + 'static,
        output: impl Write + Send + 'static,
        peer: Peer,
    ) -> Self {
        let shared = Arc::new(Shared {
            inbox: Mutex::default(),
            changed: Condvar::new(),
            interrupt: AtomicBool::new(false),
            output: Mutex::new(Box::new(io::BufWriter::new(output))),
        });
        let (listener, flusher) = (Arc::downgrade(&shared), Arc::downgrade(&shared));
        thread::spawn(move || listen(&listener, BufReader::new(input), peer));
        thread::spawn(move || {
            while flusher.upgrade().is_some_and(|shared| shared.flush().is_ok()) {
                thread::sleep(FLUSH_INTERVAL);
            }
        });
        Self { peer, shared }
    }

    pub fn send(&self, byte: u8) -> io::Result<()> {
        let crlf = byte == b'\n' && self.peer == Peer::Terminal;
        lock(&self.shared.output).write_all(if crlf {
            b"\r\n"
        } else {
            std::slice::from_ref(&byte)
        })
    }

    pub fn flush(&self) -> io::Result<()> {
        self.shared.flush()
    }

    pub fn receive(&self) -> Option<Input> {
        let mut inbox = lock(&self.shared.inbox);
        inbox.unread.pop_front().map(Input::Byte).or(inbox.closed.then_some(Input::Closed))
    }

    /// Sleeps until there is news of the input, or for `longest`.
    pub fn wait(&self, longest: Duration, for_input: bool) {
        let is_quiet = |inbox: &mut Inbox| {
            let has_news = for_input && (inbox.closed || !inbox.unread.is_empty());
            !has_news && !self.shared.interrupt.load(Relaxed)
        };
        drop(self.shared.changed.wait_timeout_while(lock(&self.shared.inbox), longest, is_quiet));
    }

    /// Set while an interrupt is waiting to be delivered.
    pub fn interrupt(&self) -> &AtomicBool {
        &self.shared.interrupt
    }
}

impl Shared {
    fn flush(&self) -> io::Result<()> {
        lock(&self.output).flush()
    }

    fn unread(&self) -> usize {
        lock(&self.inbox).unread.len()
    }

    fn update(&self, change: impl FnOnce(&mut Inbox)) {
        change(&mut lock(&self.inbox));
        self.changed.notify_all();
    }

    /// As on a device, an interrupt discards what is unread. A script arrives all at once, so what
    /// comes before its interrupt first gets time to start.
    fn raise_interrupt(&self, peer: Peer) {
        let mut unread = usize::MAX;
        while peer == Peer::Script && std::mem::replace(&mut unread, self.unread()) != unread {
            thread::sleep(SETTLING_TIME);
        }
        self.update(|inbox| {
            inbox.unread.clear();
            self.interrupt.store(true, Relaxed);
        });
    }
}

/// Moves input to the inbox, until it ends or the console is dropped.
fn listen(shared: &Weak<Shared>, mut input: impl BufRead, peer: Peer) {
    let mut filter = InterruptFilter::new();
    loop {
        let arrived = match input.fill_buf() {
            Err(error) if error.kind() == io::ErrorKind::Interrupted => continue,
            arrived => arrived.unwrap_or_default(),
        };
        let Some(shared) = shared.upgrade() else { return };
        if shared.unread() > BACKLOG {
            thread::sleep(FLUSH_INTERVAL);
            continue;
        }
        if arrived.is_empty() || (peer == Peer::Terminal && arrived == [EOT]) {
            return shared.update(|inbox| inbox.closed = true);
        }
        let interrupt = arrived.iter().position(|&byte| filter.interrupts(byte));
        let text = &arrived[..interrupt.unwrap_or(arrived.len())];
        shared.update(|inbox| inbox.unread.extend(text));
        let taken = text.len() + usize::from(interrupt.is_some());
        input.consume(taken);
        if interrupt.is_some() {
            shared.raise_interrupt(peer);
        }
    }
}
