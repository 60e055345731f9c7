//! An emulated board, and a host that patches it through the library.

use frothc::device::{self, Activity, Device, Link, Reply, Shared};
use frothc::firmware::Firmware;
use frothc::live::{self, Built, Error, Outcome, Patcher, Remote};
use frothc::output::Format;
use frothc::source::Source;
use frothc_targets::Target;
use std::io;
use std::time::Duration;

/// In the device's time, which for QEMU is this computer's.
const PATIENCE: Duration = Duration::from_secs(30);

pub struct Patchable {
    pub device: Shared,
    pub link: Link,
    pub patcher: Patcher,
    elf: Vec<u8>,
}

fn patcher(elf: &[u8]) -> Patcher {
    Patcher::new(Built::parse(elf).unwrap())
}

fn await_banner(device: &mut dyn Device) {
    let (start, mut heard) = (device.elapsed(), Vec::new());
    while !String::from_utf8_lossy(&heard).contains("bytes free") {
        assert!(device.elapsed() - start < PATIENCE, "no banner in {heard:?}");
        device.receive(&mut heard).unwrap();
    }
}

impl Patchable {
    /// Booted from `source`, and in link mode.
    pub fn boot(target: &'static Target, source: &str) -> Self {
        let firmware = crate::emulated::firmware(target, source);
        Self::on(device::emulate(&firmware).unwrap(), &firmware)
    }

    /// The host takes `device` to run `firmware`.
    pub fn on(mut device: Box<dyn Device>, firmware: &Firmware) -> Self {
        await_banner(&mut *device);
        Self::attach(device, firmware)
    }

    /// The same for a device that has booted.
    pub fn attach(device: Box<dyn Device>, firmware: &Firmware) -> Self {
        let (device, elf) = (Shared::new(device), Format::Elf.encode(firmware).unwrap());
        let mut link = Link::new(device.handle());
        assert!(link.offer(PATIENCE).unwrap());
        Self { device, link, patcher: patcher(&elf), elf }
    }

    /// Carries on as a new run of frothc would, knowing nothing of earlier patches.
    pub fn change_host(&mut self) {
        self.patcher = patcher(&self.elf);
    }

    pub fn reset(&mut self) {
        self.device.send(b"\x020:dangerous-reset\x03").unwrap();
        await_banner(&mut self.device);
        assert!(self.link.offer(PATIENCE).unwrap(), "no link after a reset");
    }

    pub fn try_send(&mut self, text: &str) -> Result<Outcome, Error> {
        let source = Source::new("edited.froth", text).with_libraries(self.patcher.target().name);
        let (program, _) = frothc::evaluate(&source, &self.patcher.options()).unwrap();
        let remote = &mut Remote { link: &mut self.link, output: &mut io::sink() };
        self.patcher.send(remote, &source, &program)
    }

    /// `frothc send --native`, which must go through whole.
    pub fn send(&mut self, text: &str) -> Outcome {
        let outcome = self.try_send(text).unwrap();
        assert!(outcome.shortage.is_none() && outcome.diagnostics.is_empty(), "{outcome:?}");
        outcome
    }

    pub fn promote(&mut self) -> Result<Outcome, Error> {
        self.patcher.promote(&mut Remote { link: &mut self.link, output: &mut io::sink() })
    }

    pub fn pull(&mut self) -> Vec<String> {
        live::pull(&mut Remote { link: &mut self.link, output: &mut io::sink() }).unwrap()
    }

    /// What an expression prints, or else its error. It leaves the stack as it was.
    pub fn ask(&mut self, expression: &str) -> String {
        let mut output = Vec::new();
        match self.link.evaluate(expression, PATIENCE, &mut output).unwrap() {
            Some(Reply::Ack { .. }) => String::from_utf8(output).unwrap().trim().to_owned(),
            Some(Reply::Nak { code, detail }) => format!("error {code} {detail}"),
            None => {
                panic!("no reply to {expression}, after {:?}", String::from_utf8_lossy(&output))
            }
        }
    }

    pub fn number(&mut self, expression: &str) -> i64 {
        let answer = self.ask(&format!("{expression} ."));
        answer.parse().unwrap_or_else(|_| panic!("{expression}: {answer}"))
    }

    /// How `slot-info` says that a word runs.
    pub fn form(&mut self, word: &str) -> String {
        let line = self.ask(&format!("'{word} slot-info"));
        line.split([':', ',']).nth(1).unwrap_or_default().trim().to_owned()
    }

    /// Lets the device run for a while, and gives its output.
    pub fn run_ms(&mut self, millis: u64) -> String {
        let (end, mut heard) = (self.device.elapsed() + Duration::from_millis(millis), Vec::new());
        while self.device.receive(&mut heard).unwrap() == Activity::Running
            && self.device.elapsed() < end
        {}
        String::from_utf8_lossy(&heard).into_owned()
    }
}
