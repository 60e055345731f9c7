//! The in-process Raspberry Pi Pico.

use super::{Activity, Device};
use froth_runtime::value::Addr;
use frothc_emulator::{CLOCK_HZ, Cycles, Halt, State};
use std::io;
use std::time::Duration;

const SLICE: Cycles = CLOCK_HZ / 500;
/// The timer's DBGPAUSE register, which nothing else has a reason to read.
const LAP_REGISTER: u32 = 0x4005_402C;
const LAP_CODE: &str = "0x4005402C @ drop";

pub struct Pico(pub frothc_emulator::Pico);

impl Pico {
    pub fn boot(image: &[u8]) -> Self {
        let mut pico = frothc_emulator::Pico::new(image);
        pico.watch(LAP_REGISTER);
        Self(pico)
    }
}

/// What `Device::receive` gives after a run that ended in `state`.
pub fn activity(
    state: Result<State, Halt>,
    sent: &[u8],
    output: &mut Vec<u8>,
) -> io::Result<Activity> {
    output.extend(sent);
    match state {
        Ok(State::Idle) => Ok(Activity::Waiting),
        Ok(State::Busy) => Ok(Activity::Running),
        // Its last words come first. It will halt again at once.
        Err(_) if !sent.is_empty() => Ok(Activity::Running),
        Err(halt) => Err(io::Error::other(halt)),
    }
}

pub fn by_address(counts: impl IntoIterator<Item = (u32, Cycles)>) -> Vec<(Addr, Cycles)> {
    counts.into_iter().map(|(pc, cycles)| (Addr(pc as usize), cycles)).collect()
}

impl Device for Pico {
    fn send(&mut self, bytes: &[u8]) -> io::Result<()> {
        self.0.send(bytes);
        Ok(())
    }

    fn receive(&mut self, output: &mut Vec<u8>) -> io::Result<Activity> {
        let state = self.0.run_until_idle(SLICE);
        activity(state, &self.0.take_output(), output)
    }

    fn elapsed(&self) -> Duration {
        Duration::from_micros(self.0.cycles() / (CLOCK_HZ / 1_000_000))
    }

    fn lap_code(&self) -> Option<&'static str> {
        Some(LAP_CODE)
    }

    fn take_laps(&mut self) -> Vec<u64> {
        self.0.take_watched_reads()
    }

    fn take_profile(&mut self) -> io::Result<Vec<(Addr, u64)>> {
        Ok(by_address(self.0.take_profile()))
    }
}
