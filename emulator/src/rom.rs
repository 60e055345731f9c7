//! A stand-in for the boot ROM, whose licence keeps it out of this crate.
//!
//! Firmware finds ROM functions through a look-up function named in the ROM's header. Here each
//! is one `bx lr`, and its work is done on the host as the processor reaches it.

use crate::bus::Bus;
use crate::{Cycles, Halt, cycles_in, flash};
use rp2040_emu::core::{CoreBus, Registers};

pub const BYTES: u32 = 0x4000;

const MAGIC: u32 = 0x10;
const LOOK_UP_POINTER: u32 = 0x18;
const LOOK_UP: u32 = 0x100;
const RETURN: u32 = 0x102;
/// Branches to itself while the flash is busy, so that interrupts are served meanwhile.
const WAIT: u32 = 0x104;
/// Where a function that is not emulated appears to be.
const UNKNOWN: u32 = 0x106;
const FUNCTIONS: u32 = 0x108;

#[derive(Clone, Copy)]
enum Function {
    /// Changes how the flash is connected, which makes no difference here.
    Reconnect,
    Erase,
    Program,
    BootLoader,
}

const TABLE: [([u8; 2], Function); 7] = [
    (*b"IF", Function::Reconnect),
    (*b"EX", Function::Reconnect),
    (*b"FC", Function::Reconnect),
    (*b"CX", Function::Reconnect),
    (*b"RE", Function::Erase),
    (*b"RP", Function::Program),
    (*b"UB", Function::BootLoader),
];

pub fn image() -> Vec<u8> {
    const BX_LR: u16 = 0x4770;
    const BRANCH_TO_SELF: u16 = 0xE7FE;
    let halfword = |address| match address {
        MAGIC => u16::from_le_bytes(*b"Mu"),
        _ if address == MAGIC + 2 => u16::from_le_bytes([1, 2]),
        LOOK_UP_POINTER => LOOK_UP as u16 | 1,
        WAIT => BRANCH_TO_SELF,
        LOOK_UP.. => BX_LR,
        _ => 0,
    };
    (0..BYTES).step_by(2).map(halfword).flat_map(u16::to_le_bytes).collect()
}

#[derive(Default)]
pub struct Rom {
    busy_until: Cycles,
}

impl Rom {
    /// Does the work of the function at the program counter. Lets no time pass beyond `end`.
    pub fn serve(&mut self, regs: &mut Registers, bus: &mut Bus, end: Cycles) -> Result<(), Halt> {
        let interrupted = regs.primask & 1 == 0 && bus.nvic(0).pending_and_enabled() != 0;
        match regs.pc() {
            // The processor will enter the handler, and come back here.
            _ if interrupted && !regs.in_handler_mode() => {}
            LOOK_UP => {
                let code = (regs.r[1] as u16).to_le_bytes();
                let index = TABLE.iter().position(|(name, _)| *name == code);
                regs.r[0] = index.map_or(UNKNOWN, |index| FUNCTIONS + 2 * index as u32) | 1;
            }
            WAIT if bus.now >= self.busy_until => regs.set_pc(RETURN),
            WAIT => bus.skip_to(self.busy_until.min(end)),
            RETURN => {}
            pc => {
                let entry = TABLE.get((pc.wrapping_sub(FUNCTIONS) / 2) as usize);
                let &(_, function) = entry.ok_or(Halt::UnknownRomCall(pc))?;
                self.busy_until = bus.now + call(function, regs, bus)?;
                regs.set_pc(WAIT);
            }
        }
        Ok(())
    }
}

/// Returns how long the function takes.
fn call(function: Function, regs: &Registers, bus: &mut Bus) -> Result<Cycles, Halt> {
    let [offset, second, third, ..] = regs.r;
    let time = match function {
        Function::Reconnect => return Ok(0),
        Function::BootLoader => return Err(Halt::BootLoader),
        Function::Erase => flash::erase(&mut bus.flash, offset, second)?,
        Function::Program => {
            let mut chip = std::mem::take(&mut bus.flash);
            let time = flash::program(&mut chip, offset, third, |index| {
                bus.read8(second.wrapping_add(index))
            });
            bus.flash = chip;
            time?
        }
    };
    bus.flash_changed = true;
    Ok(cycles_in(time))
}
