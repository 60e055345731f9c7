//! The console of a host machine: any reader and writer, with interrupts taken out of the input.

use froth_runtime::board::Input;
use froth_runtime::console::queue::InterruptFilter;
use std::collections::VecDeque;
use std::io::{self, BufRead, BufReader, IsTerminal, Read, Write};
use std::sync::atomic::{AtomicU8, Ordering::Relaxed};
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError, Weak};
use std::thread;
use std::time::{Duration, Instant};

/// Past this many unread bytes, the sender has to wait.
const BACKLOG: usize = 1 << 20;
/// How long output may stay in its buffer while the machine is busy.
const FLUSH_INTERVAL: Duration = Duration::from_millis(20);
/// An interrupt in a script comes this long after the machine has taken all that is before it.
const HEAD_START: Duration = Duration::from_millis(100);
/// It comes anyway once the machine has taken nothing for this many such spans.
const PATIENCE: usize = 10;
/// Ctrl-D, with which the user of a terminal leaves.
const EOT: u8 = 0x04;

/// What is at the other end.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Peer {
    /// A terminal in raw mode.
    Terminal,
    Script,
}

impl Peer {
    pub fn of_standard_streams() -> Self {
        let is_terminal = io::stdin().is_terminal() && io::stdout().is_terminal();
        if is_terminal { Self::Terminal } else { Self::Script }
    }
}

/// What other threads ask of the machine.
#[derive(Clone, Copy)]
pub enum Signal {
    Interrupt = 1,
    /// A timer is due.
    Alarm = 2,
    /// Stop for good. It comes with an interrupt.
    Halt = 4,
}

/// One bit for each [`Signal`].
#[derive(Default)]
pub struct Signals(AtomicU8);

impl Signals {
    #[inline(always)]
    pub fn has(&self, signal: Signal) -> bool {
        self.0.load(Relaxed) & signal as u8 != 0
    }

    pub fn take(&self, signal: Signal) -> bool {
        self.0.fetch_and(!(signal as u8), Relaxed) & signal as u8 != 0
    }

    pub fn as_ptr(&self) -> *const AtomicU8 {
        &raw const self.0
    }
}

pub struct Console {
    pub(crate) peer: Peer,
    shared: Arc<Shared>,
}

/// Raises signals, and wakes the machine for them.
pub struct Doorbell(Arc<Shared>);

impl Doorbell {
    pub fn raise(&self, signal: Signal) {
        self.0.raise(signal);
    }
}

struct Shared {
    inbox: Mutex<Inbox>,
    changed: Condvar,
    signals: Signals,
    output: Mutex<Box<dyn Write + Send>>,
}

#[derive(Default)]
struct Inbox {
    unread: VecDeque<u8>,
    closed: bool,
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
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
            signals: Signals::default(),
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

    /// Has the machine stop at `deadline`, whatever it is running then.
    pub fn halt_at(&self, deadline: Instant) {
        let shared = Arc::downgrade(&self.shared);
        thread::spawn(move || {
            while shared.strong_count() > 0 && Instant::now() < deadline {
                thread::sleep(FLUSH_INTERVAL);
            }
            shared.upgrade().inspect(|shared| shared.raise(Signal::Halt));
        });
    }

    pub(crate) fn send(&self, byte: u8) -> io::Result<()> {
        let crlf = byte == b'\n' && self.peer == Peer::Terminal;
        lock(&self.shared.output).write_all(if crlf {
            b"\r\n"
        } else {
            std::slice::from_ref(&byte)
        })
    }

    pub(crate) fn flush(&self) -> io::Result<()> {
        self.shared.flush()
    }

    pub(crate) fn receive(&self) -> Option<Input> {
        let mut inbox = lock(&self.shared.inbox);
        inbox.unread.pop_front().map(Input::Byte).or(inbox.closed.then_some(Input::Closed))
    }

    /// Sleeps until there is a signal or news of the input, or for `longest`.
    pub(crate) fn wait(&self, longest: Duration, for_input: bool) {
        let is_quiet = |inbox: &mut Inbox| {
            let has_news = for_input && (inbox.closed || !inbox.unread.is_empty());
            !has_news && self.shared.signals.0.load(Relaxed) == 0
        };
        drop(self.shared.changed.wait_timeout_while(lock(&self.shared.inbox), longest, is_quiet));
    }

    #[inline(always)]
    pub(crate) fn signals(&self) -> &Signals {
        &self.shared.signals
    }

    pub(crate) fn doorbell(&self) -> Doorbell {
        Doorbell(self.shared.clone())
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

    fn raise(&self, signal: Signal) {
        let bits = match signal {
            Signal::Halt => Signal::Halt as u8 | Signal::Interrupt as u8,
            _ => signal as u8,
        };
        self.update(|_| _ = self.signals.0.fetch_or(bits, Relaxed));
    }

    /// As on a device, an interrupt discards what is unread. A script arrives all at once, so what
    /// comes before its interrupt first gets time to start.
    fn raise_interrupt(&self, peer: Peer) {
        let mut patience = if peer == Peer::Script { PATIENCE } else { 0 };
        while patience > 0 {
            let unread = self.unread();
            thread::sleep(HEAD_START);
            patience = match self.unread() {
                _ if unread == 0 => 0,
                left if left < unread => PATIENCE,
                _ => patience - 1,
            };
        }
        lock(&self.inbox).unread.clear();
        self.raise(Signal::Interrupt);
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
        if peer == Peer::Terminal && matches!(arrived, [] | [EOT]) {
            return shared.raise(Signal::Halt);
        }
        if arrived.is_empty() {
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
