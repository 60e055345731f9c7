//! The Pico's runtime with three more primitives. docs/ffi.md says how to build it.
#![no_std]
#![no_main]

use core::cell::Cell;
use core::ffi::c_int;
use froth_pico as _;
use froth_runtime::error::{Error, Result};
use froth_runtime::foreign::Machine;

froth_runtime::primitives! {
    "crc8" => crc8,
    "median" => median,
    "midi.parse" => midi_parse,
    hook "on-note" => ON_NOTE: (u8, u8) => (),
}

/// `( buffer -- crc )`: the checksum that Sensirion's sensors send.
fn crc8(bytes: &[u8]) -> u8 {
    let shift = |crc: u8, _| crc << 1 ^ if crc >= 0x80 { 0x31 } else { 0 };
    bytes.iter().fold(0xFF, |crc, byte| (0..8).fold(crc ^ byte, shift))
}

/// `( array -- n )`: sorts the array, in C.
fn median(samples: &mut [i32]) -> Result<i32> {
    unsafe extern "C" {
        fn median(samples: *mut i32, count: usize, middle: *mut i32) -> c_int;
    }
    let mut middle = 0;
    // SAFETY: it keeps to the samples that it is told of.
    let status = unsafe { median(samples.as_mut_ptr(), samples.len(), &mut middle) };
    Error::check(status as isize).map(|()| middle)
}

/// `( buffer -- count )`: calls `on-note ( note velocity -- )` for each Note On in a MIDI stream.
fn midi_parse(machine: &mut dyn Machine, stream: &[Cell<u8>]) -> Result<u32> {
    let (mut is_note_on, mut note, mut count) = (false, None, 0);
    for byte in stream.iter().map(Cell::get) {
        match byte {
            0xF8.. => {} // A real-time message may come anywhere.
            0x80.. => (is_note_on, note) = (byte >> 4 == 9, None),
            _ if !is_note_on => {}
            _ => match note.take() {
                None => note = Some(byte),
                Some(note) => {
                    ON_NOTE.call(machine, (note, byte))?;
                    count += 1;
                }
            },
        }
    }
    Ok(count)
}
