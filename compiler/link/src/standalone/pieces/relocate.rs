//! Puts addresses into AVR instructions.

use object::elf;

/// `jmp 0`.
const JMP: [u8; 4] = [0x0C, 0x94, 0, 0];

/// Makes `bytes`, which lie at `at`, refer to `to`. `None` if they cannot.
pub fn apply(kind: u32, bytes: &mut [u8], at: i64, to: i64) -> Option<()> {
    let (word, onward) = (to >> 1, (to - at - 2) >> 1);
    let mut put = |index: usize, mask: i64, bits: i64| {
        let half = bytes.get_mut(2 * index..)?.first_chunk_mut()?;
        let kept = i64::from(u16::from_le_bytes(*half)) & !mask;
        *half = ((kept | bits & mask) as u16).to_le_bytes();
        Some(())
    };
    let immediate = match kind {
        elf::R_AVR_16 => return put(0, 0xFFFF, to),
        elf::R_AVR_16_PM => return put(0, 0xFFFF, word),
        elf::R_AVR_CALL if (0..1 << 16).contains(&word) => return put(1, 0xFFFF, word),
        elf::R_AVR_7_PCREL if (-64..64).contains(&onward) => return put(0, 0x03F8, onward << 3),
        elf::R_AVR_13_PCREL if (-2048..2048).contains(&onward) => return put(0, 0x0FFF, onward),
        elf::R_AVR_LO8_LDI => to,
        elf::R_AVR_HI8_LDI => to >> 8,
        elf::R_AVR_LO8_LDI_NEG => -to,
        elf::R_AVR_HI8_LDI_NEG => -to >> 8,
        elf::R_AVR_LO8_LDI_PM | elf::R_AVR_LO8_LDI_GS => word,
        elf::R_AVR_HI8_LDI_PM | elf::R_AVR_HI8_LDI_GS => word >> 8,
        _ => return None,
    };
    put(0, 0x0F0F, (immediate & 0xF0) << 4 | immediate & 0x0F)
}

pub fn jump(to: u16) -> [u8; 4] {
    let [low, high] = (to >> 1).to_le_bytes();
    [JMP[0], JMP[1], low, high]
}
