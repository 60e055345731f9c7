//! The in-process Raspberry Pi Pico 2.

use super::{Activity, Device, pico};
use froth_runtime::value::Addr;
use frothc_emulator::Cycles;
use frothc_emulator::pico2::{CLOCK_HZ, LAP_CODE, Pico2};
use std::io;
use std::time::Duration;

const SLICE: Cycles = CLOCK_HZ / 500;

pub fn boot(image: &[u8]) -> io::Result<Pico2> {
    Pico2::new(image).map_err(io::Error::other)
}

impl Device for Pico2 {
    fn send(&mut self, bytes: &[u8]) -> io::Result<()> {
        Pico2::send(self, bytes);
        Ok(())
    }

    fn receive(&mut self, output: &mut Vec<u8>) -> io::Result<Activity> {
        pico::activity(self.run_until_idle(SLICE), &self.take_output(), output)
    }

    fn elapsed(&self) -> Duration {
        Duration::from_micros(self.cycles() / (CLOCK_HZ / 1_000_000))
    }

    fn lap_code(&self) -> Option<&'static str> {
        Some(LAP_CODE)
    }

    fn take_laps(&mut self) -> Vec<u64> {
        Pico2::take_laps(self)
    }

    fn take_profile(&mut self) -> io::Result<Vec<(Addr, u64)>> {
        Ok(pico::by_address(Pico2::take_profile(self)))
    }
}
