//! The Pico in rp2040js, as a device that frothc's own tools can drive.

use crate::Terminal;
use crate::pico::{CYCLES_PER_MS, Pico};
use froth_runtime::board::Pin;
use frothc::device::{Activity, Device};
use std::io;
use std::time::Duration;

/// Each rising edge of this pin is a lap.
const LAP_PIN: Pin = Pin(22);
const LAP_CODE: &str = "22 1 gpio.mode 22 1 gpio.write 22 0 gpio.write";

pub struct Rp2040js {
    pico: Pico,
    elapsed: Duration,
}

impl Rp2040js {
    /// Powers on.
    pub fn boot(mut pico: Pico) -> Self {
        pico.boot();
        Self { pico, elapsed: Duration::ZERO }
    }
}

impl Device for Rp2040js {
    fn send(&mut self, bytes: &[u8]) -> io::Result<()> {
        self.pico.send(bytes);
        Ok(())
    }

    fn receive(&mut self, output: &mut Vec<u8>) -> io::Result<Activity> {
        const SLICE_MS: u64 = 4;
        self.pico.run(SLICE_MS * CYCLES_PER_MS);
        self.elapsed += Duration::from_millis(SLICE_MS);
        output.extend(self.pico.take().bytes());
        Ok(Activity::Running)
    }

    fn elapsed(&self) -> Duration {
        self.elapsed
    }

    fn lap_code(&self) -> Option<&'static str> {
        Some(LAP_CODE)
    }

    fn take_laps(&mut self) -> Vec<u64> {
        let edges = self.pico.take_gpio().into_iter();
        edges.filter(|edge| edge.pin == LAP_PIN && edge.high).map(|edge| edge.cycle).collect()
    }
}
