//! The `virt` machine, as the Froth machine sees it.

use crate::pflash::{Banks, PAGE};
use crate::{STACK_TOP, chip, console, power, time};
use froth_runtime::board::{Board, Edges, Pin, PinMode, Restart};
use froth_runtime::console::Asides;
use froth_runtime::error::{Error, Result};
use froth_runtime::simulated::{Level, PinState, SimulatedPins};
use froth_runtime::snapshot::storage::{Paged, Storage};

pub struct Virt {
    asides: Asides,
    pins: SimulatedPins<{ chip::PINS }>,
    banks: Paged<Banks, PAGE>,
}

impl Virt {
    pub fn new(aside_buffer: &'static mut [u8]) -> Self {
        Self {
            asides: Asides::new(aside_buffer),
            pins: SimulatedPins::RESET,
            banks: Paged::new(Banks),
        }
    }

    fn change_pin(&mut self, pin: Pin, change: impl FnOnce(&mut PinState)) {
        if self.pins.change(pin, change) {
            time::ask_for_attention();
        }
    }
}

froth_riscv::direct_memory!(Virt, chip::LAYOUT);

impl Board for Virt {
    const NAME: &'static str = chip::NAME;
    const PINS: usize = chip::PINS;

    froth_riscv::processor_methods!(froth_riscv, STACK_TOP);
    froth_riscv::console_and_time_methods!(console, time);

    fn restart(&mut self, into: Restart) -> Result {
        match into {
            Restart::Firmware => power::reset(),
            Restart::BootLoader => Err(Error::FEATURE),
        }
    }

    fn pin_mode(&mut self, pin: Pin, mode: PinMode) -> Result {
        self.change_pin(pin, |state| state.mode = mode);
        Ok(())
    }

    fn pin_write(&mut self, pin: Pin, high: bool) {
        self.change_pin(pin, |state| state.latch = high);
    }

    fn pin_read(&mut self, pin: Pin) -> bool {
        self.pins.level(pin) == Level::High
    }

    fn watch_pin(&mut self, pin: Pin, edges: Edges) -> Result {
        self.change_pin(pin, |state| state.watched = edges);
        Ok(())
    }

    fn take_edge(&mut self) -> Option<Pin> {
        self.pins.edges.take()
    }

    fn take_lost_edges(&mut self) -> usize {
        self.pins.edges.take_lost()
    }

    fn attend_at(&mut self, millis: u32) -> Result {
        time::attend_at(millis);
        Ok(())
    }

    fn storage(&mut self) -> impl Storage {
        &mut self.banks
    }
}
