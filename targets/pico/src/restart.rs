//! Resets, and the notes that one run of the firmware leaves for the next.
//!
//! The notes lie in RAM that start-up leaves alone, so on the RP2040 they also survive the RUN pin.

use crate::arch::{Frame, fault, interrupt};
use crate::{family, peripherals};
use core::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use froth_runtime::board::{LastRun, Pin};
use froth_runtime::value::Addr;

const UNATTENDED: usize = u32::from_le_bytes(*b"solo") as usize;
const CRASHED: usize = u32::from_le_bytes(*b"fail") as usize;

#[unsafe(link_section = ".uninit.note")]
static NOTE: AtomicUsize = AtomicUsize::new(0);
#[unsafe(link_section = ".uninit.crash")]
static CRASH_ADDRESS: AtomicUsize = AtomicUsize::new(0);

fn leave_note(note: usize) {
    NOTE.store(note, Relaxed);
}

/// How the run before this one ended. From now on this one counts as unattended.
pub fn last_run() -> LastRun {
    // SAFETY: the read is volatile because the value is whatever the RAM held at the reset.
    let note = unsafe { NOTE.as_ptr().read_volatile() };
    leave_note(UNATTENDED);
    match note {
        UNATTENDED => LastRun::Unattended,
        CRASHED => LastRun::Crashed(Addr(CRASH_ADDRESS.load(Relaxed))),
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

/// How the ROM's boot loader shows itself.
#[derive(Clone, Copy)]
pub struct BootLoaderOptions {
    /// Bit 0 hides the drive, and bit 1 the interface that picotool uses.
    pub hidden_interfaces: u8,
    pub led: Option<ActivityLed>,
}

#[derive(Clone, Copy)]
pub struct ActivityLed {
    pub pin: Pin,
    #[cfg_attr(feature = "rp2040", expect(dead_code, reason = "its ROM has no such option"))]
    pub active_low: bool,
}

impl BootLoaderOptions {
    pub const PLAIN: Self = Self { hidden_interfaces: 0, led: None };
}

/// Restarts as the UF2 drive.
pub fn into_boot_loader() -> ! {
    into_boot_loader_with(BootLoaderOptions::PLAIN)
}

pub fn into_boot_loader_with(options: BootLoaderOptions) -> ! {
    note_attended();
    family::into_boot_loader(options)
}

pub extern "C" fn on_fault(frame: &mut Frame) {
    if !fault::recover(frame) {
        leave_note(CRASHED);
        CRASH_ADDRESS.store(frame.pc, Relaxed);
        into_firmware();
    }
}
