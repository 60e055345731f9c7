//! How requests about patches, and their answers, travel in link frames.
//!
//! Both are [`MARK`] and then cells. A request begins with the CRC of the rest of its text, and goes
//! on with [`Order`]s. An answer is one line of output, and ends with the CRC of its text.

pub use crate::snapshot::Crc;

/// ASCII's data link escape.
pub const MARK: u8 = 0x10;

/// A cell goes low bits first: six in each character from here up, and then the last five.
const MORE: u8 = 0x40;
const LAST: u8 = 0x20;

/// What a request can ask for. The operands follow it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(u8)]
pub enum Order {
    /// Answers with all that may change while the program runs, as of one instant:
    ///
    /// 1. the base layer's address and build id, the arena, the free bytes, the number of slots
    ///    and the next kind;
    /// 2. the address, slot and first cells of each record in RAM, except those of the base layer's
    ///    variables that hold numbers, and a zero;
    /// 3. each object that the stacks and handlers hold, and a zero;
    /// 4. each cell of the machine stack, the control stack and the heap that points at native code
    ///    or into the arena, and a zero;
    /// 5. the second and the first cell of the state of each interpreted loop, and a zero;
    /// 6. the [`Arena`](super::Arena) cells, and the two header cells of each object in it.
    Survey,
    /// `address count`: answers with so many cells.
    Read,
    /// `slot`: `see`.
    See,
    /// `length`, then so many bytes as they are: gives that name a slot, with its record in RAM.
    Intern,
    /// `bytes`: makes the arena, if there is none.
    Reserve,
    /// `arena`: fails with ERR.REGION unless the arena is there. A reset or `wipe` removes it.
    Expect,
    /// `address count crc`: fails with ERR.REGION unless so many cells have this CRC.
    Check,
    /// `address count`, then so many cells.
    Write,
    /// `slot`: moves its record to RAM, after which no order about it can fail.
    Own,
    /// `slot bits tag`: `def`.
    Define,
    /// `slot contract`: `sig`.
    Contract,
    /// `slot flags`: replaces its [`ASSUMPTIONS`](super::ASSUMPTIONS).
    Assume,
    /// Switches the current patch off for good.
    Retire,
    /// Works out afresh which assumptions hold, and which units are on.
    Settle,
}

impl Order {
    pub(super) fn from_cell(cell: usize) -> Option<Self> {
        // SAFETY: the orders are numbered from zero, without gaps.
        (cell <= Self::Settle as usize).then(|| unsafe { core::mem::transmute(cell as u8) })
    }
}

pub fn encode(mut cell: usize, mut put: impl FnMut(u8)) {
    loop {
        let is_last = cell < LAST as usize;
        put(if is_last { LAST } else { MORE } | cell as u8 & (MORE - 1));
        if is_last {
            return;
        }
        cell >>= 6;
    }
}

/// The text that has yet to be decoded.
pub struct Cells<'a>(pub &'a [u8]);

impl Cells<'_> {
    /// Past the end of the text, all cells are zero.
    #[inline(never)]
    pub fn take(&mut self) -> usize {
        let (mut cell, mut shift) = (0, 0);
        while let [byte, rest @ ..] = self.0 {
            self.0 = rest;
            let bits = if *byte < MORE { byte & (LAST - 1) } else { byte & (MORE - 1) };
            cell |= u32::from(bits).wrapping_shl(shift);
            if *byte < MORE {
                break;
            }
            shift = shift.wrapping_add(6);
        }
        cell as usize
    }
}

#[inline(never)]
pub fn crc_of(bytes: &[u8]) -> usize {
    let mut crc = Crc::new();
    bytes.iter().for_each(|&byte| crc.add(byte));
    crc.value() as usize
}

#[cfg(test)]
mod tests {
    extern crate std;
    use super::*;

    #[test]
    fn cells_survive_and_hold_no_control_character_of_the_console() {
        let cells = [0, 1, 31, 32, 63, 64, 2047, 2048, 0x2003_FFFC, 0x8000_0000, 0xFFFF_FFFF];
        let mut text = std::vec::Vec::new();
        cells.iter().for_each(|&cell| encode(cell, |byte| text.push(byte)));
        assert!(text.iter().all(|byte| (b' '..0x80).contains(byte)));
        let mut reader = Cells(&text);
        assert_eq!(cells.map(|_| reader.take()), cells);
        assert!(reader.0.is_empty());
    }
}
