//! The snapshot banks at the end of flash, written through the boot ROM.

use crate::hal::rom_data;
use crate::{chip, record, uart};
use froth_runtime::snapshot::storage::{Flash, Offset};
use froth_runtime::value::Addr;

pub const PAGE: usize = 256;
const SECTOR: usize = 4096;
/// The second-stage boot loader, which sets the flash up for fast execution in place. The RP2350's
/// boot ROM leaves its equivalent in the boot RAM.
const BOOT2: usize = if cfg!(feature = "rp2040") { chip::FLASH.0 } else { 0x400E_0000 };
const BOOT2_WORDS: usize = 64;

/// The aliases of a register at which a write sets bits, and clears them.
const SET: usize = 0x2000;
const CLEAR: usize = 0x3000;
const WATCHDOG_ENABLE: u32 = 1 << 30;

pub struct Banks {
    /// Whether it has paused a watchdog that was running.
    holds_watchdog: bool,
}

impl Banks {
    pub const fn new() -> Self {
        Self { holds_watchdog: false }
    }
}

impl Flash<PAGE> for Banks {
    const BANK_BYTES: usize = chip::SNAPSHOT_BANK_BYTES;
    const BLOCK_BYTES: usize = SECTOR;

    fn read(&self, at: Offset) -> u8 {
        // SAFETY: the machine keeps to the banks, which are mapped whenever it runs.
        unsafe { (record::snapshot_banks().plus(at.0).0 as *const u8).read_volatile() }
    }

    fn erase(&mut self, block: Offset) {
        write(record::snapshot_banks().plus(block.0), None);
    }

    fn program(&mut self, page: Offset, bytes: &[u8; PAGE]) {
        write(record::snapshot_banks().plus(page.0), Some(bytes));
    }

    /// A watchdog that is not enabled keeps its count. One erase may outlast its whole period.
    fn hold_watchdog(&mut self, held: bool) {
        let control = crate::hal::pac::WATCHDOG::PTR.cast::<u32>().cast_mut();
        // SAFETY: CTRL is the watchdog's first register, and an alias changes only this one bit.
        unsafe {
            if held && control.read_volatile() & WATCHDOG_ENABLE != 0 {
                control.byte_add(CLEAR).write_volatile(WATCHDOG_ENABLE);
                self.holds_watchdog = true;
            } else if !held && core::mem::take(&mut self.holds_watchdog) {
                control.byte_add(SET).write_volatile(WATCHDOG_ENABLE);
            }
        }
    }
}

/// All that is called while flash is away. Finding a ROM function takes code in flash.
pub struct Routines {
    pub connect: unsafe extern "C" fn(),
    pub leave_xip: unsafe extern "C" fn(),
    erase: unsafe extern "C" fn(u32, usize, u32, u8),
    program: unsafe extern "C" fn(u32, *const u8, usize),
    pub flush_cache: unsafe extern "C" fn(),
    pub enter_xip: unsafe extern "C" fn(),
}

impl Routines {
    /// They last only for `action`, since one is a copy on the stack.
    pub fn with(action: impl FnOnce(&Self)) {
        let mut boot2 = [0_u32; BOOT2_WORDS];
        for (index, word) in boot2.iter_mut().enumerate() {
            // SAFETY: the boot loader can always be read.
            *word = unsafe { (BOOT2 as *const u32).add(index).read_volatile() };
        }
        // RISC-V ignores the Thumb bit.
        let thumb_entry = boot2.as_ptr().cast::<u8>().wrapping_add(1);
        action(&Self {
            connect: rom_data::connect_internal_flash::ptr(),
            leave_xip: rom_data::flash_exit_xip::ptr(),
            erase: rom_data::flash_range_erase::ptr(),
            program: rom_data::flash_range_program::ptr(),
            flush_cache: rom_data::flash_flush_cache::ptr(),
            // SAFETY: the boot loader runs from any address, and returns when it is called.
            enter_xip: unsafe {
                core::mem::transmute::<*const u8, unsafe extern "C" fn()>(thumb_entry)
            },
        });
        core::hint::black_box(&boot2);
    }
}

/// Programs a page, or with no bytes erases a sector.
#[inline(never)]
pub fn write(at: Addr, bytes: Option<&[u8; PAGE]>) {
    let address = at.since(chip::FLASH) as u32;
    let bytes = bytes.map_or(core::ptr::null(), |bytes| bytes.as_ptr());
    Routines::with(|routines| {
        // SAFETY: the one handler left enabled is in RAM, as are the page and the routines.
        uart::keep_receiving(|| unsafe { write_from_ram(routines, address, bytes) });
    });
}

/// # Safety
/// Nothing reads flash until this returns.
#[inline(never)]
#[unsafe(link_section = ".data.write_from_ram")]
unsafe fn write_from_ram(routines: &Routines, address: u32, bytes: *const u8) {
    /// A block size that no range reaches, so that the ROM erases by the sector.
    const NO_BLOCKS: u32 = 1 << 31;
    // SAFETY: this is the sequence that the datasheet gives, on an aligned part of flash.
    unsafe {
        (routines.connect)();
        (routines.leave_xip)();
        if bytes.is_null() {
            (routines.erase)(address, SECTOR, NO_BLOCKS, 0);
        } else {
            (routines.program)(address, bytes, PAGE);
        }
        (routines.flush_cache)();
        (routines.enter_xip)();
    }
}
