//! The USB Flashing Format: 512-byte blocks that each carry one page of flash.

use crate::{ERASED, Segment};
use frothc_targets::Uf2Family;

const MAGIC_START: [u32; 2] = [0x0A32_4655, 0x9E5D_5157];
const MAGIC_END: u32 = 0x0AB1_6F30;
const FAMILY_PRESENT: u32 = 0x2000;
const BLOCK: usize = 512;
const PAGE: usize = 256;
/// The RP2040's boot ROM may not erase a sector that a file fills only in part (erratum
/// RP2040-E14), so every sector is sent whole.
const SECTOR: usize = 4096;

pub fn encode(image: &Segment, family: Uf2Family) -> Vec<u8> {
    let lead = image.address.0 % SECTOR;
    let mut flash = vec![ERASED; (lead + image.bytes.len()).next_multiple_of(SECTOR)];
    flash[lead..][..image.bytes.len()].copy_from_slice(&image.bytes);

    let count = flash.len() / PAGE;
    let mut file = Vec::with_capacity(count * BLOCK);
    for (index, page) in flash.chunks(PAGE).enumerate() {
        let address = image.address - lead + index * PAGE;
        let place = [address.0, PAGE, index, count].map(|field| field as u32);
        let header = MAGIC_START.into_iter().chain([FAMILY_PRESENT]).chain(place).chain([family.0]);
        file.extend(header.flat_map(u32::to_le_bytes));
        file.extend(page);
        file.resize((index + 1) * BLOCK - size_of_val(&MAGIC_END), 0);
        file.extend(MAGIC_END.to_le_bytes());
    }
    file
}

#[cfg(test)]
mod tests {
    use super::*;
    use froth_runtime::value::Addr;

    #[test]
    fn blocks_cover_whole_sectors() {
        let file = encode(
            &Segment { address: Addr(0x1000_0100), bytes: vec![7; 4000] },
            Uf2Family(0xE48B),
        );
        assert_eq!(file.len(), 32 * 512);
        let block = &file[512..1024];
        let fields: Vec<_> = block.as_chunks().0.iter().map(|&f| u32::from_le_bytes(f)).collect();
        assert_eq!(block[..4], *b"UF2\n");
        assert_eq!(fields[1..8], [0x9E5D_5157, 0x2000, 0x1000_0100, 256, 1, 32, 0xE48B]);
        assert_eq!(fields[127], 0x0AB1_6F30);
        assert_eq!(block[32..288], [7; 256]);
        assert_eq!(file[32..288], [0xFF; 256]);
    }
}
