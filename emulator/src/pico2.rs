//! A Raspberry Pi Pico 2, on whichever kind of core its firmware asks for.
//!
//! The processors, clocks, timer and pins are `rp2350-emu`'s. This adds UART0, a stand-in for the
//! boot ROM, pulls, pin interrupts and resets. There is one core and no USB host. The RISC-V core takes one cycle
//! for every instruction.

mod arm;
mod image_def;
mod riscv;
mod rom;
mod wiring;

use crate::flash::ERASED;
use crate::profile::Profile;
use crate::{Cycles, Halt, NEVER, PinChange, State};
use rp2350_emu::{Config, Cores, Emulator, EmulatorBuilder};
use std::collections::BTreeMap;
use wiring::Wiring;

pub const CLOCK_HZ: Cycles = 150_000_000;
const CYCLES_PER_MICRO: Cycles = CLOCK_HZ / 1_000_000;
/// `rp2350-emu` feeds its timers from the clock that it is stepped by, so that must be the crystal.
const CRYSTAL_TICKS_PER_MICRO: Cycles = 12;
/// A sleep longer than this is a wait for input.
const IDLE_HORIZON: Cycles = 1000 * CLOCK_HZ;

const FLASH: u32 = 0x1000_0000;
const LEAST_FLASH_BYTES: usize = 4 << 20;
const TIMER: u32 = 0x400B_0000;

pub struct Pico2 {
    chip: Emulator,
    wiring: Wiring,
    rom: rom::Rom,
    flash: Vec<u8>,
    /// The time that the peripherals have reached.
    micros: u64,
    profile: Profile,
}

impl Pico2 {
    /// Powers on with `image` at the start of flash, and the rest erased. The flash has 4 MB, or
    /// the power of two that holds a larger image.
    pub fn new(image: &[u8]) -> Result<Self, Halt> {
        let mut flash = image.to_vec();
        flash.resize(image.len().next_power_of_two().max(LEAST_FLASH_BYTES), ERASED);
        let builder = EmulatorBuilder::new(Config::default()).arch(image_def::cores_of(&flash)?);
        let mut chip = builder.build().map_err(|_| Halt::NoImage)?;
        chip.load_bootrom(&rom::image(&chip.cores));
        chip.load_flash(&flash);
        let mut pico = Self {
            chip,
            wiring: Wiring::new(),
            rom: rom::Rom::default(),
            flash,
            micros: 0,
            profile: Profile::default(),
        };
        pico.reset();
        Ok(pico)
    }

    /// Queues bytes for UART0. They arrive at 115200 baud.
    pub fn send(&mut self, bytes: &[u8]) {
        self.wiring.uart.queue(bytes, self.wiring.now);
    }

    /// As `send`, but the first byte has arrived already.
    pub fn send_at_once(&mut self, bytes: &[u8]) {
        self.send(bytes);
        self.wiring.uart.hasten(self.wiring.now);
    }

    /// Runs one instruction or takes an interrupt, and gives the address of the next.
    pub fn step(&mut self) -> Result<u32, Halt> {
        self.update_peripherals();
        self.run_core(self.wiring.now + 1)?;
        Ok(first_of(&mut self.chip.cores).program_counter())
    }

    /// What UART0 has sent since the last call.
    pub fn take_output(&mut self) -> Vec<u8> {
        std::mem::take(&mut self.wiring.uart.output)
    }

    /// Cycles since power-on, sleep included.
    pub fn cycles(&self) -> Cycles {
        self.wiring.now
    }

    pub fn flash(&self) -> &[u8] {
        &self.flash
    }

    /// Holds an input pin at a level, or lets it go.
    pub fn drive_pin(&mut self, pin: u8, high: Option<bool>) {
        self.wiring.gpio.drive(pin, high);
        self.wiring.follow_pins(&self.chip.bus);
    }

    /// The changes of output pins since the last call. The first call starts the record.
    pub fn take_pin_changes(&mut self) -> Vec<PinChange> {
        self.wiring.gpio.changes.replace(Vec::new()).unwrap_or_default()
    }

    /// The cycles at which [`LAP_CODE`] ran since the last call.
    pub fn take_laps(&mut self) -> Vec<Cycles> {
        std::mem::take(&mut self.wiring.laps)
    }

    /// The cycles spent at each address between two laps, since the last call. The first call
    /// starts the count.
    pub fn take_profile(&mut self) -> BTreeMap<u32, Cycles> {
        self.profile.take()
    }

    /// Lets `cycles` pass, or fewer if the firmware comes to wait for input.
    pub fn run_until_idle(&mut self, cycles: Cycles) -> Result<State, Halt> {
        let end = self.wiring.now.saturating_add(cycles);
        while self.wiring.now < end {
            let next_byte = self.update_peripherals();
            if self.chip.bus.watchdog_reset_requested() {
                self.reset();
            }
            let next_micro = (self.micros + 1) * CYCLES_PER_MICRO;
            if self.run_core(next_micro)? == State::Idle {
                let next_event = next_byte.min(self.next_alarm()).min(self.rom.busy_until());
                if next_event.saturating_sub(self.wiring.now) > IDLE_HORIZON && self.is_quiet() {
                    return Ok(State::Idle);
                }
                let wake = if self.is_quiet() { next_event.min(end) } else { next_micro };
                self.wiring.now = self.wiring.now.max(wake).max(next_micro);
            }
        }
        Ok(State::Busy)
    }

    /// Runs until `end`, or until the core has nothing to do.
    fn run_core(&mut self, end: Cycles) -> Result<State, Halt> {
        while self.wiring.now < end {
            let Self { chip: Emulator { cores, bus, .. }, wiring, rom, flash, profile, .. } = self;
            let core = first_of(cores);
            if core.is_asleep()? {
                return Ok(State::Idle);
            }
            if rom.serve(core, bus, flash, wiring.now)? == State::Idle
                && wiring.uart.interrupts() == 0
            {
                return Ok(State::Idle);
            }
            let counted =
                profile.during(&wiring.laps).map(|counts| (counts, core.program_counter()));
            let cycles = core.execute(bus, wiring);
            wiring.now += cycles;
            if let Some((counts, pc)) = counted {
                *counts.entry(pc).or_default() += cycles;
            }
        }
        Ok(State::Busy)
    }

    /// Brings the peripherals and the interrupt lines up to date, and says when the UART gets its
    /// next byte.
    fn update_peripherals(&mut self) -> Cycles {
        let next_byte = self.wiring.uart.advance(self.wiring.now);
        // The emulator only ever raises these lines. Those that should be high, it raises again.
        self.chip.bus.atomics.set_irq_pending(0, self.wiring.lines());

        let passed = self.wiring.now / CYCLES_PER_MICRO - self.micros;
        let ticks_per_micro = if passed == 0 { 1 } else { self.crystal_ticks_per_micro() };
        let passed = passed.clamp(0, u64::from(u32::MAX) / 2 / ticks_per_micro);
        self.micros += passed;
        // It refuses a step of no time.
        self.chip.step_quantum = (passed * ticks_per_micro).max(1) as u32;
        match self.chip.cores {
            Cores::Arm(_) => arm::step_peripherals(&mut self.chip),
            Cores::RiscV(_) => riscv::step_peripherals(&mut self.chip),
        }
        next_byte
    }

    /// The board is taken to have the crystal that the firmware has set its timer up for.
    fn crystal_ticks_per_micro(&mut self) -> u64 {
        const TIMER0_CYCLES: u32 = 0x4010_801C;
        match self.chip.bus.read32(TIMER0_CYCLES, 0) {
            0 => CRYSTAL_TICKS_PER_MICRO,
            cycles => cycles.into(),
        }
    }

    /// Whether no interrupt or reset is about to wake the core.
    fn is_quiet(&mut self) -> bool {
        const INTS: u32 = TIMER + 0x48;
        !self.chip.bus.watchdog_reset_requested()
            && self.wiring.lines() == 0
            && self.chip.bus.read32(INTS, 0) == 0
    }

    fn next_alarm(&mut self) -> Cycles {
        const ALARM0: u32 = TIMER + 0x10;
        const ARMED: u32 = TIMER + 0x20;
        const TIMERAWL: u32 = TIMER + 0x28;
        let mut read = |address| self.chip.bus.read32(address, 0);
        let (armed, time) = (read(ARMED), read(TIMERAWL));
        let alarms = (0..4).filter(|alarm| armed >> alarm & 1 == 1);
        let soonest = alarms.map(|alarm| read(ALARM0 + 4 * alarm).wrapping_sub(time)).min();
        soonest.map_or(NEVER, |delay| (self.micros + u64::from(delay)) * CYCLES_PER_MICRO)
    }

    fn reset(&mut self) {
        self.chip.reset();
        self.wiring.reset(&self.chip.bus);
        self.rom = rom::Rom::start(&self.chip.cores, &mut self.chip.bus);
        match &mut self.chip.cores {
            Cores::Arm(cores) => arm::start(cores, &mut self.chip.bus),
            Cores::RiscV(cores) => riscv::start(cores),
        }
    }
}

fn first_of(cores: &mut Cores) -> &mut dyn Core {
    match cores {
        Cores::Arm([core, _]) => core,
        Cores::RiscV([core, _]) => core,
    }
}

/// The timer's DBGPAUSE register, which nothing else has a reason to read.
const LAP_REGISTER: u32 = TIMER + 0x2C;
/// Froth code that reads it.
pub const LAP_CODE: &str = "0x400B002C @ drop";

/// What the two kinds of core have in common.
trait Core {
    fn is_asleep(&self) -> Result<bool, Halt>;
    /// Runs one instruction or takes an interrupt, and returns the cycles that took.
    fn execute(&mut self, bus: &mut rp2350_emu::Bus, wiring: &mut Wiring) -> Cycles;
    fn program_counter(&self) -> u32;
    fn jump(&mut self, to: u32);
    /// The first three arguments of a call.
    fn arguments(&self) -> [u32; 3];
    /// Makes a call return the address of a function.
    fn return_function(&mut self, address: u32);
}
