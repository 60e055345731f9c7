//! The Hazard3 core. It takes no bus but the emulator's, so accesses to the wiring are spotted
//! before it runs them.

use super::wiring::Wiring;
use super::{Core, FLASH};
use crate::{Cycles, Halt};
use rp2350_emu::{Bus, Emulator, Hazard3};

const A0: u8 = 10;

pub fn start([core, other]: &mut [Hazard3; 2]) {
    core.set_pc(FLASH);
    other.set_halted(true);
}

/// Steps the emulator without letting it run the core.
pub fn step_peripherals(chip: &mut Emulator) {
    chip.core_riscv_mut(0).set_halted(true);
    _ = chip.step();
    chip.core_riscv_mut(0).set_halted(false);
}

/// A load or store of a word.
struct WordAccess {
    stores: bool,
    data: u8,
    base: u8,
    offset: u32,
    length: u32,
}

impl WordAccess {
    fn decode(instruction: u32) -> Option<Self> {
        let bits = |low: u32, count: u32| instruction >> low & ((1 << count) - 1);
        let (register, popular) = (|low| bits(low, 5) as u8, |low| 8 + bits(low, 3) as u8);
        let high = (instruction as i32 >> 20) as u32;
        let full =
            |stores, data, offset| Self { stores, data, base: register(15), offset, length: 4 };
        match instruction & 0x707F {
            0x2003 => Some(full(false, register(7), high)),
            0x2023 => Some(full(true, register(20), high & !31 | bits(7, 5))),
            _ => (instruction & 0x6003 == 0x4000).then(|| Self {
                stores: bits(15, 1) == 1,
                data: popular(2),
                base: popular(7),
                offset: bits(10, 3) << 3 | bits(6, 1) << 2 | bits(5, 1) << 6,
                length: 2,
            }),
        }
    }
}

impl Core for Hazard3 {
    fn is_asleep(&self) -> Result<bool, Halt> {
        Ok(self.is_halted())
    }

    fn execute(&mut self, bus: &mut Bus, wiring: &mut Wiring) -> Cycles {
        let pc = self.pc();
        let instruction = match pc.wrapping_sub(FLASH) {
            offset @ ..0x0100_0000 => bus.memory.xip_read32(offset),
            _ => bus.memory.peek32(pc),
        };
        if let Some(access) = WordAccess::decode(instruction)
            && let address = self.gpr(access.base).wrapping_add(access.offset)
            && Wiring::concerns(address)
            && address.is_multiple_of(4)
        {
            if access.stores {
                wiring.write(bus, address, self.gpr(access.data));
            } else {
                self.set_gpr(access.data, wiring.read(bus, address));
            }
            self.set_pc(pc + access.length);
        } else {
            self.step(bus);
        }
        // The emulator keeps these for the Arm core, and would let them overflow.
        bus.pending_cache_invalidations.clear();
        bus.reset_extra_wait_states();
        1
    }

    fn program_counter(&self) -> u32 {
        self.pc()
    }

    fn jump(&mut self, to: u32) {
        self.set_pc(to);
    }

    fn arguments(&self) -> [u32; 3] {
        [A0, A0 + 1, A0 + 2].map(|register| self.gpr(register))
    }

    fn return_function(&mut self, address: u32) {
        self.set_gpr(A0, address);
    }
}
