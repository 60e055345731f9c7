//! The block by which the boot ROM recognises a program (RP2350 datasheet, section 5.9).

use crate::Halt;
use rp2350_emu::Arch;

const SEARCHED_BYTES: usize = 4096;
const START: u32 = 0xFFFF_DED3;
/// An executable for the RP2350: on the Arm cores in secure mode, or on the RISC-V cores.
const ARM_IMAGE: u32 = 0x1021_0142;
const RISCV_IMAGE: u32 = 0x1101_0142;
/// The last item, a link from the block to itself, and the end marker.
const TAIL: [u32; 3] = [0x0000_01FF, 0, 0xAB12_3579];

/// The cores that `flash` is for. Only the datasheet's two minimal blocks are understood.
pub fn cores_of(flash: &[u8]) -> Result<Arch, Halt> {
    let words = flash[..SEARCHED_BYTES].as_chunks().0.iter().map(|&word| u32::from_le_bytes(word));
    match words.skip_while(|&word| word != START).take(5).collect::<Vec<_>>()[..] {
        [_, ARM_IMAGE, ref tail @ ..] if tail == TAIL => Ok(Arch::Arm),
        [_, RISCV_IMAGE, ref tail @ ..] if tail == TAIL => Ok(Arch::RiscV),
        _ => Err(Halt::NoImage),
    }
}
