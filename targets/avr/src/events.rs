//! `gpio.on` and `every`: the external interrupts, and an alarm on the clock's tick.

use crate::register::{Register, atomically};
use crate::{IS_2560, memory, time};
use froth_runtime::board::{Edges, Pin};
use froth_runtime::error::{Error, Result};
use froth_runtime::event::queue::EdgeQueue;

const EIFR: Register = Register::at(0x3C);
const EIMSK: Register = Register::at(0x3D);
/// Two bits for each of INT0 to INT3. EICRB follows, for the rest.
const EICRA: usize = 0x69;
pub const ATTENTION: Register = Register(memory::LAYOUT.attention());

static mut EDGES: EdgeQueue<16> = EdgeQueue::new();

/// When the low byte of the clock reaches this, its handler sets the byte at [`ALARM_TARGET`]. So
/// a distant alarm goes off early, and the machine sets it again.
#[unsafe(export_name = "froth_alarm")]
static mut ALARM: u8 = 0;
/// Zero while no alarm is set.
#[unsafe(export_name = "froth_alarm_target")]
static mut ALARM_TARGET: usize = 0;

pub fn with_edges<T>(action: impl FnOnce(&mut EdgeQueue<16>) -> T) -> T {
    // SAFETY: interrupts are off, and no action comes back here.
    atomically(|| action(unsafe { (&raw mut EDGES).as_mut_unchecked() }))
}

pub fn watch(pin: Pin, edges: Edges) -> Result {
    let number = match pin.0 {
        18..=21 if IS_2560 => 21 - pin.0,
        2 | 3 if IS_2560 => pin.0 + 2,
        2 | 3 => pin.0 - 2,
        _ => return Err(Error::BOUNDS),
    };
    let sense = match edges {
        Edges { rising: true, falling: false } => 3,
        Edges { rising: false, falling: true } => 2,
        _ => 1,
    };
    let (control, shift) = (Register::at(EICRA + number as usize / 4), number % 4 * 2);
    // Changing the sense may raise the flag.
    EIMSK.change(1 << number, false);
    control.write(control.read() & !(3 << shift) | sense << shift);
    EIFR.write(1 << number);
    EIMSK.change(1 << number, edges != Edges::NONE);
    Ok(())
}

/// Called by the handlers in `routines.S`.
#[unsafe(no_mangle)]
extern "C" fn froth_on_edge(pin: u8) {
    with_edges(|edges| edges.add(Pin(pin)));
    ATTENTION.write(1);
}

pub fn attend_at(millis: u32) {
    atomically(|| {
        if (millis.wrapping_sub(time::millis()) as i32) <= 0 {
            ATTENTION.write(1);
        } else {
            // SAFETY: the clock's handler cannot run meanwhile.
            unsafe { (ALARM, ALARM_TARGET) = (millis as u8, ATTENTION.0.0) };
        }
    });
}

/// Whether something other than input will need the machine.
pub fn are_expected() -> bool {
    // SAFETY: as in `attend_at`.
    atomically(|| unsafe { ALARM_TARGET } != 0 || ATTENTION.read() != 0)
}
