//! A stand-in for the boot ROM, with the functions that the firmware calls.
//!
//! Each is one return instruction, and its work is done on the host as the core reaches it.

use super::{CLOCK_HZ, Core, FLASH};
use crate::{Cycles, Halt, NEVER, State, flash};
use rp2350_emu::{Bus, Cores};
use std::time::Duration;

const BYTES: u32 = 0x8000;
const VERSION: u32 = 0x12;
const ARM_LOOK_UP_POINTER: u32 = 0x16;
const RISCV_LOOK_UP_POINTER: u32 = 0x7DFA;
/// Holds the routine that makes the flash readable again.
const BOOT_RAM: u32 = 0x400E_0000;

const LOOK_UP: u32 = 0x80;
const RETURN: u32 = 0x82;
/// Jumps to itself while the flash is busy, so that interrupts are served meanwhile.
const WAIT: u32 = 0x84;
/// Where a function that is not emulated appears to be.
const UNKNOWN: u32 = 0x86;
const FUNCTIONS: u32 = 0x88;

/// The flag that says what follows, the package, and the two halves of the chip's number.
const CHIP_INFO: [u32; 4] = [1, 1, 0x89AB_CDEF, 0x0123_4567];

#[derive(Clone, Copy)]
enum Function {
    EnterXip,
    ExitXip,
    /// Makes no difference here.
    Reconnect,
    Erase,
    Program,
    Reboot,
    /// Knows only of the chip itself, whatever it is asked.
    SystemInfo,
}

const TABLE: [([u8; 2], Function); 8] = [
    (*b"CX", Function::EnterXip),
    (*b"EX", Function::ExitXip),
    (*b"IF", Function::Reconnect),
    (*b"FC", Function::Reconnect),
    (*b"RE", Function::Erase),
    (*b"RP", Function::Program),
    (*b"RB", Function::Reboot),
    (*b"GS", Function::SystemInfo),
];

/// The few instructions that the stand-in is made of.
struct Code {
    return_to_caller: u16,
    jump_to_self: u16,
    jump_to_enter_xip: u32,
}

impl Code {
    fn of(cores: &Cores) -> Self {
        match cores {
            Cores::Arm(_) => Self {
                return_to_caller: 0x4770,
                jump_to_self: 0xE7FE,
                // movs r3, #imm; bx r3
                jump_to_enter_xip: 0x4718_2300 | FUNCTIONS | 1,
            },
            Cores::RiscV(_) => Self {
                return_to_caller: 0x8082,
                jump_to_self: 0xA001,
                // jr imm(zero)
                jump_to_enter_xip: FUNCTIONS << 20 | 0x67,
            },
        }
    }
}

pub fn image(cores: &Cores) -> Vec<u8> {
    let code = Code::of(cores);
    let halfword = |address| match address {
        VERSION => u16::from_le_bytes([2, 2]),
        ARM_LOOK_UP_POINTER => LOOK_UP as u16 | 1,
        RISCV_LOOK_UP_POINTER => LOOK_UP as u16,
        WAIT => code.jump_to_self,
        LOOK_UP..0x100 => code.return_to_caller,
        _ => 0,
    };
    (0..BYTES).step_by(2).map(halfword).flat_map(u16::to_le_bytes).collect()
}

#[derive(Default)]
pub struct Rom {
    busy_until: Option<Cycles>,
    flash_is_away: bool,
}

impl Rom {
    /// Does what the ROM does before it starts the firmware.
    pub fn start(cores: &Cores, bus: &mut Bus) -> Self {
        bus.write32(BOOT_RAM, Code::of(cores).jump_to_enter_xip, 0);
        Self::default()
    }

    pub fn busy_until(&self) -> Cycles {
        self.busy_until.unwrap_or(NEVER)
    }

    /// Does the work of any function that the core has reached. It is idle while the flash is busy.
    #[inline]
    pub fn serve(
        &mut self,
        core: &mut dyn Core,
        bus: &mut Bus,
        flash: &mut [u8],
        now: Cycles,
    ) -> Result<State, Halt> {
        match core.program_counter() {
            pc @ BYTES.. => {
                if self.flash_is_away && (FLASH..FLASH + flash.len() as u32).contains(&pc) {
                    return Err(Halt::FlashAway(pc));
                }
                return Ok(State::Busy);
            }
            LOOK_UP => {
                let code = (core.arguments()[0] as u16).to_le_bytes();
                let index = TABLE.iter().position(|(name, _)| *name == code);
                core.return_function(index.map_or(UNKNOWN, |index| FUNCTIONS + 2 * index as u32));
            }
            WAIT if self.busy_until.is_some_and(|end| now < end) => return Ok(State::Idle),
            WAIT | RETURN => self.busy_until = None,
            pc => {
                let entry = TABLE.get((pc.wrapping_sub(FUNCTIONS) / 2) as usize);
                let &(_, function) = entry.ok_or(Halt::UnknownRomCall(pc))?;
                let time = self.call(function, core.arguments(), bus, flash)?;
                self.busy_until = Some(now + (time.as_secs_f64() * CLOCK_HZ as f64) as Cycles);
                core.jump(WAIT);
                return Ok(State::Busy);
            }
        }
        // An interrupt may come before the return, and must not cause the work to be done again.
        core.jump(RETURN);
        Ok(State::Busy)
    }

    fn call(
        &mut self,
        function: Function,
        [offset, second, third]: [u32; 3],
        bus: &mut Bus,
        flash: &mut [u8],
    ) -> Result<Duration, Halt> {
        match function {
            Function::ExitXip => self.flash_is_away = true,
            Function::EnterXip => {
                self.flash_is_away = false;
                bus.memory.load_flash(flash);
            }
            Function::Reconnect => {}
            Function::SystemInfo => {
                let places = (0..second).map(|index| offset.wrapping_add(4 * index));
                places.zip(CHIP_INFO).for_each(|(at, word)| bus.write32(at, word, 0));
            }
            Function::Reboot => return Err(Halt::BootLoader),
            Function::Erase | Function::Program if !self.flash_is_away => {
                return Err(Halt::BadFlashWrite);
            }
            Function::Erase => return flash::erase(flash, offset, second),
            Function::Program => {
                return flash::program(flash, offset, third, |index| {
                    bus.read8(second.wrapping_add(index), 0)
                });
            }
        }
        Ok(Duration::ZERO)
    }
}
