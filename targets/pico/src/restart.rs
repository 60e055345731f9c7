//! Resets, and the notes that one run of the firmware leaves for the next.
//!
//! The watchdog's scratch registers hold the notes: they survive a reset, but not a loss of power.

use crate::arch::{Frame, fault, interrupt};
use crate::{family, peripherals};
use froth_runtime::board::LastRun;
use froth_runtime::value::Addr;

const UNATTENDED: u32 = u32::from_le_bytes(*b"solo");
const CRASHED: u32 = u32::from_le_bytes(*b"fail");

fn leave_note(note: u32) {
    // SAFETY: a scratch register takes any value, and the boot ROM uses only the last four.
    peripherals().WATCHDOG.scratch0().write(|w| unsafe { w.bits(note) });
}

/// How the run before this one ended. From now on this one counts as unattended.
pub fn last_run() -> LastRun {
    let watchdog = peripherals().WATCHDOG;
    let note = watchdog.scratch0().read().bits();
    leave_note(UNATTENDED);
    match note {
        UNATTENDED => LastRun::Unattended,
        CRASHED => LastRun::Crashed(Addr(watchdog.scratch1().read().bits() as usize)),
        _ => LastRun::Ordinary,
    }
}

/// Notes that somebody has reached the console in this run.
pub fn note_attended() {
    leave_note(0);
}

/// Resets the whole chip; the processor's own reset request would leave the peripherals running.
pub fn into_firmware() -> ! {
    let p = peripherals();
    // SAFETY: the mask has only bits that the register defines.
    p.PSM.wdsel().write(|w| unsafe { w.bits(family::ALL_BUT_OSCILLATORS) });
    p.WATCHDOG.ctrl().write(|w| w.trigger().set_bit());
    loop {
        interrupt::wait();
    }
}

/// Restarts as the UF2 drive.
pub fn into_boot_loader() -> ! {
    note_attended();
    family::into_boot_loader()
}

pub extern "C" fn on_fault(frame: &mut Frame) {
    if !fault::recover(frame) {
        leave_note(CRASHED);
        // SAFETY: as in `leave_note`.
        peripherals().WATCHDOG.scratch1().write(|w| unsafe { w.bits(frame.pc as u32) });
        into_firmware();
    }
}
