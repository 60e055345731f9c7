//! A Raspberry Pi Pico that runs real firmware in this process.
//!
//! The processor and most peripherals are `rp2040-emu`'s. This crate adds what that lacks: UART
//! input, flash writes, pin interrupts, resets, sleep that takes no time, and the documented cycle
//! costs. There is one core, no USB host, and no flash cache to miss. It is a crate of its own so
//! that it can be optimised in development builds.

mod bus;
mod cost;
mod edges;
mod flash;
mod gpio;
pub mod pico2;
mod profile;
mod rom;
mod timer;
mod uart;

pub use gpio::PinChange;

use bus::Bus;
use profile::Profile;
use rp2040_emu::CortexM0Plus;
use rp2040_emu::core::CoreBus;
use std::collections::BTreeMap;
use std::time::Duration;

/// A number of processor cycles, or the time that many cycles after power-on.
pub type Cycles = u64;

/// The clock that the firmware is taken to set up.
pub const CLOCK_HZ: Cycles = 125_000_000;
const NEVER: Cycles = Cycles::MAX;
/// A sleep longer than this is a wait for input.
const IDLE_HORIZON: Cycles = 1000 * CLOCK_HZ;
/// The second-stage boot loader only sets up the flash, so booting starts after it.
const VECTOR_TABLE: u32 = bus::FLASH + 0x100;

pub fn cycles_in(time: Duration) -> Cycles {
    (time.as_secs_f64() * CLOCK_HZ as f64) as Cycles
}

/// Why the chip will run no further.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Halt {
    #[error("the emulated processor locked up at {0:#010x}")]
    LockedUp(u32),
    #[error("the firmware restarted as the UF2 drive, which is not emulated")]
    BootLoader,
    #[error("the firmware called the boot ROM at {0:#06x}, which is not emulated")]
    UnknownRomCall(u32),
    #[error("the firmware asked for a flash write that is misaligned or outside the flash")]
    BadFlashWrite,
    #[error("the firmware ran from flash at {0:#010x} while the flash was being written")]
    FlashAway(u32),
    #[error("the boot ROM finds no image definition in the firmware")]
    NoImage,
}

/// What the chip was doing when a run ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum State {
    Busy,
    /// Asleep, with all its input delivered and no alarm near.
    Idle,
}

pub struct Pico {
    core: CortexM0Plus,
    bus: Bus,
    rom: rom::Rom,
    profile: Profile,
}

impl Pico {
    /// Powers on with `image` at the start of flash, and the rest erased. The flash has 2 MB, or
    /// the power of two that holds a larger image.
    pub fn new(image: &[u8]) -> Self {
        let mut pico = Self {
            core: CortexM0Plus::new(),
            bus: Bus::new(image),
            rom: rom::Rom::default(),
            profile: Profile::default(),
        };
        pico.reset();
        pico
    }

    /// Queues bytes for UART0. They arrive at 115200 baud.
    pub fn send(&mut self, bytes: &[u8]) {
        self.bus.uart.queue(bytes, self.bus.now);
        self.bus.update_interrupts();
    }

    /// As `send`, but the first byte has arrived already.
    pub fn send_at_once(&mut self, bytes: &[u8]) {
        self.bus.uart.queue(bytes, self.bus.now);
        self.bus.uart.hasten(self.bus.now);
        self.bus.update_interrupts();
    }

    /// What UART0 has sent since the last call.
    pub fn take_output(&mut self) -> Vec<u8> {
        std::mem::take(&mut self.bus.uart.output)
    }

    /// Cycles since power-on, sleep included.
    pub fn cycles(&self) -> Cycles {
        self.bus.now
    }

    /// The address of the next instruction.
    pub fn pc(&self) -> u32 {
        self.core.regs.pc()
    }

    pub fn is_in_handler(&self) -> bool {
        self.core.regs.ipsr() != 0
    }

    pub fn flash(&self) -> &[u8] {
        &self.bus.flash
    }

    /// Holds an input pin at a level, or lets it go.
    pub fn drive_pin(&mut self, pin: u8, high: Option<bool>) {
        self.bus.gpio.drive(pin, high);
        self.bus.update_interrupts();
    }

    /// Starts to record the changes of output pins.
    pub fn trace_pins(&mut self) {
        self.bus.gpio.changes.get_or_insert_default();
    }

    pub fn take_pin_changes(&mut self) -> Vec<PinChange> {
        self.bus.gpio.changes.as_mut().map(std::mem::take).unwrap_or_default()
    }

    /// Starts to record when the peripheral register at `address` is read.
    pub fn watch(&mut self, address: u32) {
        self.bus.watched = Some(address);
    }

    pub fn take_watched_reads(&mut self) -> Vec<Cycles> {
        std::mem::take(&mut self.bus.watched_reads)
    }

    /// The cycles spent at each address between two watched reads, since the last call. The first
    /// call starts the count.
    pub fn take_profile(&mut self) -> BTreeMap<u32, Cycles> {
        self.profile.take()
    }

    /// Lets `cycles` pass.
    pub fn run(&mut self, cycles: Cycles) -> Result<(), Halt> {
        let end = self.bus.now.saturating_add(cycles);
        while self.bus.now < end && self.run_until_idle(end - self.bus.now)? == State::Idle {
            self.bus.skip_to(end);
        }
        Ok(())
    }

    /// Lets `cycles` pass, or fewer if the firmware comes to wait for input.
    pub fn run_until_idle(&mut self, cycles: Cycles) -> Result<State, Halt> {
        let end = self.bus.now.saturating_add(cycles);
        while self.bus.now < end {
            if self.bus.now >= self.bus.next_event {
                self.bus.update_interrupts();
                if std::mem::take(&mut self.bus.reset_requested) {
                    self.reset();
                }
            }
            if !self.core.is_halted() {
                let (pc, start) = (self.pc(), self.bus.now);
                self.step(end)?;
                if let Some(counts) = self.profile.during(&self.bus.watched_reads) {
                    *counts.entry(pc).or_default() += self.bus.now - start;
                }
            } else if self.core.is_in_hardfault() {
                return Err(Halt::LockedUp(self.core.regs.pc()));
            } else if self.bus.nvic(0).pending_and_enabled() != 0 {
                self.core.wake();
            } else if self.bus.next_event - self.bus.now > IDLE_HORIZON {
                return Ok(State::Idle);
            } else {
                self.bus.skip_to(end);
            }
        }
        Ok(State::Busy)
    }

    fn step(&mut self, end: Cycles) -> Result<(), Halt> {
        let pc = self.core.regs.pc();
        if pc < rom::BYTES {
            self.rom.serve(&mut self.core.regs, &mut self.bus, end)?;
        } else if pc >= bus::RAM {
            // Code in RAM may have changed since it was decoded.
            self.core.invalidate_decode_cache_entries(&[pc]);
        }
        let (pc, exception) = (self.core.regs.pc(), self.core.regs.ipsr());
        let opcode = self.bus.opcode(pc);
        self.bus.wait_states = 0;
        self.core.step(&mut self.bus);
        self.bus.now += if self.core.regs.ipsr() == exception {
            let branched = self.core.regs.pc() != pc.wrapping_add(2);
            cost::of_instruction(opcode, branched).saturating_add_signed(self.bus.wait_states)
        } else {
            // A line that is still high when its handler returns interrupts again.
            self.bus.next_event = 0;
            cost::EXCEPTION
        };
        if std::mem::take(&mut self.bus.flash_changed) {
            self.core.invalidate_decode_cache_all();
        }
        Ok(())
    }

    fn reset(&mut self) {
        self.bus.reset();
        self.rom = rom::Rom::default();
        self.core = CortexM0Plus::new();
        self.core.regs.msp = self.bus.read32(VECTOR_TABLE);
        self.core.regs.set_sp(self.core.regs.msp);
        self.core.regs.set_pc(self.bus.read32(VECTOR_TABLE + 4) & !1);
        self.bus.ppb_mut(0).vtor = VECTOR_TABLE;
    }
}

#[cfg(test)]
mod tests;
