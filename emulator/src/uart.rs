//! UART0, and the far end of its cable. Output leaves at once; input comes at the baud rate.

use crate::bus::Write;
use crate::{Cycles, NEVER};
use std::collections::VecDeque;

const FIFO_BYTES: usize = 32;

const DATA: u32 = 0x00;
const FLAGS: u32 = 0x18;
const CONTROL: u32 = 0x30;
const INTERRUPT_MASK: u32 = 0x38;
const RAW_INTERRUPTS: u32 = 0x3C;
const MASKED_INTERRUPTS: u32 = 0x40;

const DATA_OVERRUN: u32 = 1 << 11;
const FLAG_RECEIVE_EMPTY: u32 = 1 << 4;
const FLAG_TRANSMIT_EMPTY: u32 = 1 << 7;
const CONTROL_ENABLE: u32 = 1;
const INTERRUPT_RECEIVE: u32 = 1 << 4;
const INTERRUPT_TRANSMIT: u32 = 1 << 5;

#[derive(Default)]
pub struct Uart {
    pub output: Vec<u8>,
    cycles_per_byte: Cycles,
    unsent: VecDeque<u8>,
    next_arrival: Cycles,
    fifo: VecDeque<u32>,
    overrun: bool,
    registers: [u32; 20],
}

impl Uart {
    pub fn new(clock_hz: Cycles) -> Self {
        Self { cycles_per_byte: 10 * clock_hz / 115_200, ..Self::default() }
    }

    /// Resets the chip's end.
    pub fn reset(&mut self) {
        self.fifo.clear();
        self.overrun = false;
        self.registers.fill(0);
    }

    /// Makes the next byte arrive now.
    pub fn hasten(&mut self, now: Cycles) {
        self.next_arrival = now;
    }

    pub fn queue(&mut self, bytes: &[u8], now: Cycles) {
        if self.unsent.is_empty() {
            self.next_arrival = now + self.cycles_per_byte;
        }
        self.unsent.extend(bytes);
    }

    fn register(&self, offset: u32) -> u32 {
        self.registers.get(offset as usize / 4).copied().unwrap_or(0)
    }

    /// Delivers a byte that is due, and says when the next one is. The far end waits until the
    /// UART is enabled.
    pub fn advance(&mut self, now: Cycles) -> Cycles {
        if self.register(CONTROL) & CONTROL_ENABLE == 0 {
            return NEVER;
        }
        if let Some(byte) = self.unsent.pop_front_if(|_| self.next_arrival <= now) {
            self.next_arrival = now + self.cycles_per_byte;
            if self.fifo.len() < FIFO_BYTES {
                let overrun = if std::mem::take(&mut self.overrun) { DATA_OVERRUN } else { 0 };
                self.fifo.push_back(u32::from(byte) | overrun);
            } else {
                self.overrun = true;
            }
        }
        if self.unsent.is_empty() { NEVER } else { self.next_arrival }
    }

    fn raw_interrupts(&self) -> u32 {
        INTERRUPT_TRANSMIT | if self.fifo.is_empty() { 0 } else { INTERRUPT_RECEIVE }
    }

    pub fn interrupts(&self) -> u32 {
        self.raw_interrupts() & self.register(INTERRUPT_MASK)
    }

    pub fn read(&mut self, offset: u32) -> u32 {
        match offset {
            DATA => self.fifo.pop_front().unwrap_or(0),
            FLAGS if self.fifo.is_empty() => FLAG_TRANSMIT_EMPTY | FLAG_RECEIVE_EMPTY,
            FLAGS => FLAG_TRANSMIT_EMPTY,
            RAW_INTERRUPTS => self.raw_interrupts(),
            MASKED_INTERRUPTS => self.interrupts(),
            _ => self.register(offset),
        }
    }

    pub fn write(&mut self, write: Write) {
        if write.offset == DATA {
            self.output.push(write.value as u8);
        } else if let Some(register) = self.registers.get_mut(write.offset as usize / 4) {
            write.apply(register);
        }
    }
}
