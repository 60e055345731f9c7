//! The simulated pins, and the records of what they did.

use crate::{PINS, Session, file_error};
use froth_runtime::board::Pin;
use froth_runtime::simulated::{Level, PinState, SimulatedPins};
use std::fs::File;
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};
use std::time::Instant;

pub struct Pins {
    pub simulated: SimulatedPins<PINS>,
    started: Instant,
    pub trace: bool,
    waveform: Option<Waveform>,
}

impl Pins {
    pub fn new(session: &Session) -> io::Result<Self> {
        Ok(Self {
            simulated: SimulatedPins::RESET,
            started: Instant::now(),
            trace: session.trace_gpio,
            waveform: session.vcd.as_deref().map(Waveform::create).transpose()?,
        })
    }

    pub fn reset(&mut self) {
        (0..PINS as u8).for_each(|pin| _ = self.change(Pin(pin), |state| *state = PinState::RESET));
        self.simulated = SimulatedPins::RESET;
    }

    /// As [`SimulatedPins::change`].
    pub fn change(&mut self, pin: Pin, change: impl FnOnce(&mut PinState)) -> bool {
        let before = self.simulated.level(pin);
        let is_event = self.simulated.change(pin, change);
        let level = self.simulated.level(pin);
        if level != before {
            self.record(pin, level);
        }
        is_event
    }

    fn record(&mut self, pin: Pin, level: Level) {
        if self.trace {
            let shown = ["floating", "low", "high"][level as usize];
            let seconds = self.started.elapsed().as_secs_f64();
            let line = format!("[{seconds:11.6}] gpio{} {shown}", pin.0);
            // The terminal may be in raw mode.
            let end = if io::IsTerminal::is_terminal(&io::stderr()) { "\r\n" } else { "\n" };
            let _nowhere_to_report = io::stderr().write_all((line + end).as_bytes());
        }
        if let Some(waveform) = &mut self.waveform {
            waveform.record(self.started, pin, level);
        }
    }

    pub fn flush(&mut self) {
        self.waveform.iter_mut().for_each(|waveform| waveform.attempt(Write::flush));
    }

    pub fn finish(self) -> io::Result<()> {
        self.waveform.map_or(Ok(()), |waveform| waveform.finish(self.started))
    }
}

/// A Value Change Dump, as IEEE 1364 defines it.
struct Waveform {
    path: PathBuf,
    /// The first failure takes the place of the file.
    file: io::Result<BufWriter<File>>,
    /// The time of the last change, in nanoseconds.
    time: u128,
}

impl Waveform {
    fn create(path: &Path) -> io::Result<Self> {
        let file = File::create(path).map_err(|cause| file_error("write", path, &cause))?;
        let mut waveform = Self { path: path.to_owned(), file: Ok(BufWriter::new(file)), time: 0 };
        waveform.attempt(|file| {
            let pins = || (0..PINS as u8).map(Pin);
            writeln!(file, "$timescale 1 ns $end\n$scope module froth $end")?;
            for pin in pins() {
                writeln!(file, "$var wire 1 {} gpio{} $end", Self::identifier(pin), pin.0)?;
            }
            writeln!(file, "$upscope $end\n$enddefinitions $end\n#0\n$dumpvars")?;
            pins().try_for_each(|pin| writeln!(file, "z{}", Self::identifier(pin)))?;
            writeln!(file, "$end")
        });
        Ok(waveform)
    }

    fn identifier(pin: Pin) -> char {
        char::from(b'A' + pin.0)
    }

    fn attempt(&mut self, write: impl FnOnce(&mut BufWriter<File>) -> io::Result<()>) {
        if let Ok(Err(cause)) = self.file.as_mut().map(write) {
            self.file = Err(cause);
        }
    }

    /// Times always increase, or a viewer would drop a short pulse.
    fn advance(&mut self, started: Instant) {
        self.time = started.elapsed().as_nanos().max(self.time + 1);
        let time = self.time;
        self.attempt(|file| writeln!(file, "#{time}"));
    }

    fn record(&mut self, started: Instant, pin: Pin, level: Level) {
        self.advance(started);
        let value = ['z', '0', '1'][level as usize];
        self.attempt(|file| writeln!(file, "{value}{}", Self::identifier(pin)));
    }

    fn finish(mut self, started: Instant) -> io::Result<()> {
        self.advance(started);
        self.attempt(Write::flush);
        self.file.map(drop).map_err(|cause| file_error("write", &self.path, &cause))
    }
}
