//! The Cortex-M33 core, on a bus that adds the wiring and the faults of misaligned accesses.

use super::wiring::Wiring;
use super::{Core, FLASH};
use crate::{Cycles, Halt};
use rp2350_emu::core::CoreBus;
use rp2350_emu::threaded::CoreAtomics;
use rp2350_emu::{Bus, CortexM33, Emulator};
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

const HARD_FAULT: u32 = 3;
const UNALIGN_TRP: u32 = 1 << 3;

pub fn start([core, other]: &mut [CortexM33; 2], bus: &mut Bus) {
    core.ppb.vtor = FLASH;
    core.regs.msp = bus.read32(FLASH, 0);
    core.regs.set_sp(core.regs.msp);
    core.regs.set_pc(bus.read32(FLASH + 4, 0) & !1);
    other.halt();
}

/// Steps the emulator without letting it run the core.
pub fn step_peripherals(chip: &mut Emulator) {
    let atomics = Arc::clone(&chip.bus.atomics);
    let wired = atomics.take_irq_pending(0);
    atomics.set_wfe_waiting(0);
    _ = chip.step();
    atomics.clear_wfe_waiting(0);

    // A line that is high does not make the handler that is serving it pending again.
    let core = chip.core_mut(0);
    let served = 1u64.unbounded_shl(core.regs.ipsr().wrapping_sub(16));
    let lines = (wired | atomics.take_irq_pending(0)) & !served;
    atomics.set_irq_pending(0, lines);
    let [low, high] = [0, 1].map(|word| u64::from(core.ppb.nvic_ispr[word].load(Relaxed)));
    if core.ppb.any_pending_enabled(lines | high << 32 | low) {
        core.wake();
    }
}

impl Core for CortexM33 {
    fn is_asleep(&self) -> Result<bool, Halt> {
        match self.is_halted() {
            true if self.regs.ipsr() == HARD_FAULT => Err(Halt::LockedUp(self.regs.pc())),
            halted => Ok(halted),
        }
    }

    fn execute(&mut self, bus: &mut Bus, wiring: &mut Wiring) -> Cycles {
        let start = self.cycles();
        let traps_misaligned = self.ppb.ccr & UNALIGN_TRP != 0;
        // The emulator's `cpsid i` and `cpsie i` change FAULTMASK by mistake, so PRIMASK follows it.
        let masked = self.regs.primask;
        self.regs.faultmask = masked;
        self.step(&mut Wired { bus, wiring, traps_misaligned });
        if self.regs.faultmask != masked {
            self.regs.primask = self.regs.faultmask;
        }
        self.invalidate_decode_cache_entries(&bus.pending_cache_invalidations);
        bus.pending_cache_invalidations.clear();
        (self.cycles() - start).max(1)
    }

    fn program_counter(&self) -> u32 {
        self.regs.pc()
    }

    fn jump(&mut self, to: u32) {
        self.regs.set_pc(to);
    }

    fn arguments(&self) -> [u32; 3] {
        [0, 1, 2].map(|register| self.regs.r[register])
    }

    fn return_function(&mut self, address: u32) {
        self.regs.r[0] = address | 1;
    }
}

struct Wired<'a> {
    bus: &'a mut Bus,
    wiring: &'a mut Wiring,
    traps_misaligned: bool,
}

impl Wired<'_> {
    /// Whether an access may go ahead. If not, it faults.
    fn admits(&mut self, address: u32, bytes: u32) -> bool {
        let faults = self.traps_misaligned && !address.is_multiple_of(bytes);
        if faults {
            self.bus.atomics.set_bus_fault(0, address);
        }
        !faults
    }
}

/// Leaves methods to the emulator's own bus.
macro_rules! forward {
    ($(fn $name:ident(&self $(, $argument:ident: $type:ty)*) -> $result:ty;)*) => {
        $(fn $name(&self $(, $argument: $type)*) -> $result {
            CoreBus::$name(self.bus $(, $argument)*)
        })*
    };
    ($(fn $name:ident(&mut self $(, $argument:ident: $type:ty)*) $(-> $result:ty)?;)*) => {
        $(fn $name(&mut self $(, $argument: $type)*) $(-> $result)? {
            CoreBus::$name(self.bus $(, $argument)*)
        })*
    };
}

impl CoreBus for Wired<'_> {
    fn read16(&mut self, address: u32, core: u8) -> u16 {
        if self.admits(address, 2) { self.bus.read16(address, core) } else { 0 }
    }

    fn write16(&mut self, address: u32, value: u16, core: u8) {
        if self.admits(address, 2) {
            self.bus.write16(address, value, core);
        }
    }

    fn read32(&mut self, address: u32, _core: u8) -> u32 {
        if self.admits(address, 4) { self.wiring.read(self.bus, address) } else { 0 }
    }

    fn write32(&mut self, address: u32, value: u32, _core: u8) {
        if self.admits(address, 4) {
            self.wiring.write(self.bus, address, value);
        }
    }

    forward! {
        fn atomics(&self) -> &Arc<CoreAtomics>;
        fn bus_fault(&self, core: u8) -> bool;
        fn bus_fault_addr(&self, core: u8) -> u32;
        fn extra_wait_states(&self) -> u32;
        fn last_fetch_addr(&self) -> u32;
        fn mmio_trace_enabled(&self) -> bool;
        fn gpio_read_in(&self) -> u32;
        fn gpio_read_out(&self) -> u32;
        fn gpio_read_oe(&self) -> u32;
    }

    forward! {
        fn read8(&mut self, address: u32, core: u8) -> u8;
        fn write8(&mut self, address: u32, value: u8, core: u8);
        fn set_active_pc(&mut self, pc: u32, core: u8);
        fn clear_bus_fault(&mut self, core: u8);
        fn set_burst_mode(&mut self, on: bool);
        fn add_extra_wait_states(&mut self, count: u32);
        fn take_extra_wait_states(&mut self) -> u32;
        fn reset_extra_wait_states(&mut self);
        fn set_last_fetch_addr(&mut self, address: u32);
        fn emit_mmio_trace(&mut self, kind: char, size: u32, address: u32, value: u32, core: u8);
        fn gpio_write_out(&mut self, value: u32);
        fn gpio_set_out(&mut self, mask: u32);
        fn gpio_clear_out(&mut self, mask: u32);
        fn gpio_xor_out(&mut self, mask: u32);
        fn gpio_write_oe(&mut self, value: u32);
        fn gpio_set_oe(&mut self, mask: u32);
        fn gpio_clear_oe(&mut self, mask: u32);
        fn gpio_xor_oe(&mut self, mask: u32);
    }
}
