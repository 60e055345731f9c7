//! The in-process Pico, whose flash outlives a power cut and new firmware.

use crate::emulated::firmware;
use crate::patchable::Patchable;
use frothc::device::{self, Activity, Device};
use frothc::firmware::Firmware;
use frothc_targets::RP2040;
use frothc_targets::chips::rp2040::{FLASH, SNAPSHOT_BANKS};
use std::cell::RefCell;
use std::io;
use std::rc::Rc;
use std::time::Duration;

#[derive(Clone)]
struct Chip(Rc<RefCell<device::Pico>>);

impl Device for Chip {
    fn send(&mut self, bytes: &[u8]) -> io::Result<()> {
        self.0.borrow_mut().send(bytes)
    }

    fn receive(&mut self, output: &mut Vec<u8>) -> io::Result<Activity> {
        self.0.borrow_mut().receive(output)
    }

    fn elapsed(&self) -> Duration {
        self.0.borrow().elapsed()
    }
}

/// The program must reach the prompt.
pub struct Reflashable {
    pub board: Patchable,
    /// What it printed between its banner and its first prompt.
    pub said_at_boot: String,
    chip: Chip,
    firmware: Rc<Firmware>,
}

impl Reflashable {
    pub fn new(source: &str) -> Self {
        Self::boot(Rc::new(firmware(&RP2040, source)), &[])
    }

    fn boot(firmware: Rc<Firmware>, banks: &[u8]) -> Self {
        let mut flash = firmware.image().bytes;
        flash.resize(SNAPSHOT_BANKS.since(FLASH), 0xFF);
        flash.extend(banks);
        let mut chip = Chip(Rc::new(RefCell::new(device::Pico::boot(&flash))));
        let mut heard = Vec::new();
        while !heard.ends_with(b"\n> ") {
            assert!(chip.elapsed().as_secs() < 10, "no prompt: {}", heard.escape_ascii());
            chip.receive(&mut heard).unwrap();
        }
        let heard = String::from_utf8_lossy(&heard[..heard.len() - 2]).replace('\r', "");
        let said_at_boot = heard.split_once("bytes free").unwrap().1.trim().to_owned();
        let board = Patchable::attach(Box::new(chip.clone()), &firmware);
        Self { board, said_at_boot, chip, firmware }
    }

    fn banks(&self) -> Vec<u8> {
        self.chip.0.borrow().0.flash()[SNAPSHOT_BANKS.since(FLASH)..].to_vec()
    }

    /// Cuts the power, whatever the chip is doing, and turns it on again.
    pub fn reboot(&mut self) {
        *self = Self::boot(self.firmware.clone(), &self.banks());
    }

    pub fn flash(&mut self, source: &str) {
        *self = Self::boot(Rc::new(firmware(&RP2040, source)), &self.banks());
    }

    /// Cuts the power so long after starting to send an expression.
    pub fn reboot_during(&mut self, expression: &str, time: Duration) {
        self.chip.send(format!("\x020:{expression}\x03").as_bytes()).unwrap();
        self.chip.0.borrow_mut().0.run(frothc_emulator::cycles_in(time)).unwrap();
        self.reboot();
    }

    /// Evaluates each line. None may fail.
    #[track_caller]
    pub fn enter(&mut self, source: &str) -> &mut Self {
        for line in source.lines() {
            let answer = self.board.ask(line);
            assert!(!answer.starts_with("error "), "{line}\n{answer}");
        }
        self
    }

    #[track_caller]
    pub fn expect(&mut self, expression: &str, printed: &str) -> &mut Self {
        assert_eq!(self.board.ask(expression), printed, "{expression}");
        self
    }
}
