//! A terminal on any of the emulators that `frothc run` uses.

use crate::{Terminal, repository};
use frothc::Options;
use frothc::device::{self, Activity, Avr8js, Device};
use frothc::firmware::Firmware;
use frothc::source::Source;
use frothc_targets::{Architecture, Target};
use std::time::Duration;

pub struct Emulated<D: ?Sized = dyn Device> {
    pub device: Box<D>,
    /// How long an answer may take, in the device's time, which for QEMU is this computer's.
    pub patience: Duration,
    unread: Vec<u8>,
}

/// What `frothc build` makes of `source`.
pub fn firmware(target: &'static Target, source: &str) -> Firmware {
    let source = Source::new("program.froth", source).with_libraries(target.name);
    frothc::compile(&source, &Options::new(target)).unwrap().firmware
}

impl Emulated {
    /// Booted, and at its first prompt.
    pub fn at_prompt(firmware: &Firmware) -> Self {
        let mut this = Self::new(match firmware.target.architecture {
            Architecture::Avr(chip) => {
                let mut board = Avr8js::start(&[&repository("tests/emulation")]).unwrap();
                board.boot(chip, &firmware.image().bytes, None).unwrap();
                Box::new(board)
            }
            _ => device::emulate(firmware).unwrap(),
        });
        this.read_to_prompt();
        this
    }

    pub fn compiled(target: &'static Target, source: &str) -> Self {
        Self::at_prompt(&firmware(target, source))
    }
}

impl<D: Device + ?Sized> Emulated<D> {
    pub fn new(device: Box<D>) -> Self {
        Self { device, patience: Duration::from_secs(30), unread: Vec::new() }
    }
}

impl<D: Device + ?Sized> Terminal for Emulated<D> {
    fn send(&mut self, bytes: &[u8]) {
        self.device.send(bytes).unwrap();
    }

    fn read_until(&mut self, endings: &[&str]) -> String {
        let (start, mut activity) = (self.device.elapsed(), Activity::Running);
        loop {
            let text = String::from_utf8_lossy(&self.unread).into_owned();
            if endings.iter().any(|ending| text.contains(ending)) {
                self.unread.clear();
                return text;
            }
            let may_come =
                activity == Activity::Running && self.device.elapsed() - start < self.patience;
            assert!(may_come, "none of {endings:?} came after {text:?}");
            activity = self.device.receive(&mut self.unread).unwrap();
        }
    }
}
