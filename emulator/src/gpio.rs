//! The levels on the pins.

use crate::Cycles;

pub const PAD_PULL_UP: u32 = 1 << 3;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct PinChange {
    pub pin: u8,
    pub high: bool,
    pub at: Cycles,
}

/// Each mask has one bit for each pin.
#[derive(Default)]
pub struct Gpio {
    pub changes: Option<Vec<PinChange>>,
    high_outputs: u32,
    driven: u32,
    driven_high: u32,
}

impl Gpio {
    pub fn drive(&mut self, pin: u8, high: Option<bool>) {
        let bit = 1u32.unbounded_shl(pin.into());
        self.driven = self.driven & !bit | if high.is_some() { bit } else { 0 };
        self.driven_high = self.driven_high & !bit | if high == Some(true) { bit } else { 0 };
    }

    /// An output reads as its own level, and an input that nothing drives follows its pull.
    pub fn levels(&self, pulled_up: u32, outputs: u32) -> u32 {
        let inputs = self.driven_high | pulled_up & !self.driven;
        self.high_outputs | inputs & !outputs
    }

    /// `outputs` has the pins that the chip drives high.
    pub fn follow_outputs(&mut self, outputs: u32, at: Cycles) {
        let changed = outputs ^ std::mem::replace(&mut self.high_outputs, outputs);
        if let Some(changes) = &mut self.changes {
            let pins = (0..32).filter(|pin| changed >> pin & 1 == 1);
            changes.extend(pins.map(|pin| PinChange { pin, high: outputs >> pin & 1 == 1, at }));
        }
    }
}
