//! Simulated pins. Nothing is wired to them, so each reads as its own output or its pull.

use crate::time;
use froth_runtime::board::{Edges, Pin, PinMode};
use froth_runtime::event::queue::EdgeQueue;

/// Each mask has one bit for each pin.
#[derive(Default)]
pub struct Pins {
    outputs: u32,
    pulled_up: u32,
    written: u32,
    watched_rising: u32,
    watched_falling: u32,
    pub edges: EdgeQueue<32>,
}

fn assign(mask: &mut u32, pin: Pin, set: bool) {
    *mask = *mask & !(1 << pin.0) | u32::from(set) << pin.0;
}

fn has(mask: u32, pin: Pin) -> bool {
    mask >> pin.0 & 1 == 1
}

impl Pins {
    pub fn read(&self, pin: Pin) -> bool {
        has(self.written & self.outputs | self.pulled_up, pin)
    }

    pub fn set_mode(&mut self, pin: Pin, mode: PinMode) {
        let before = self.read(pin);
        assign(&mut self.outputs, pin, mode == PinMode::Output);
        assign(&mut self.pulled_up, pin, mode == PinMode::PullUp);
        self.note_edge(pin, before);
    }

    pub fn write(&mut self, pin: Pin, high: bool) {
        let before = self.read(pin);
        assign(&mut self.written, pin, high);
        self.note_edge(pin, before);
    }

    pub fn watch(&mut self, pin: Pin, edges: Edges) {
        assign(&mut self.watched_rising, pin, edges.rising);
        assign(&mut self.watched_falling, pin, edges.falling);
    }

    fn note_edge(&mut self, pin: Pin, was_high: bool) {
        let watched = if was_high { self.watched_falling } else { self.watched_rising };
        if has(watched, pin) && self.read(pin) != was_high {
            self.edges.add(pin);
            time::ask_for_attention();
        }
    }
}
