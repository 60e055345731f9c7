//! The RP2040's second-stage boot loader, which sets up the flash chip that the board has.

use crate::{Target, Uf2Family};
use froth_runtime::patch::wire::crc_of;

pub const BYTES: usize = 256;

#[derive(Debug, PartialEq, Eq)]
pub struct Loader {
    /// What pico-sdk calls it.
    pub name: &'static str,
    code: &'static [u8; BYTES],
}

/// The first is the one in the runtime.
pub static LOADERS: [Loader; 6] = [
    Loader { name: "w25q080", code: &rp2040_boot2::BOOT_LOADER_W25Q080 },
    Loader { name: "generic_03h", code: &rp2040_boot2::BOOT_LOADER_GENERIC_03H },
    Loader { name: "at25sf128a", code: &rp2040_boot2::BOOT_LOADER_AT25SF128A },
    Loader { name: "gd25q64cs", code: &rp2040_boot2::BOOT_LOADER_GD25Q64CS },
    Loader { name: "is25lp080", code: &rp2040_boot2::BOOT_LOADER_IS25LP080 },
    Loader { name: "w25x10cl", code: &rp2040_boot2::BOOT_LOADER_W25X10CL },
];

/// The divider that the loaders were assembled with.
const USUAL_DIVIDER: u8 = 2;
/// `movs r1, #2` and `str r1, [r3, #SSI_BAUDR]`.
const SETS_DIVIDER: [u8; 4] = [USUAL_DIVIDER, 0x21, 0x59, 0x61];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Boot2 {
    pub loader: &'static Loader,
    /// From the system clock to that of the flash. It is even.
    pub divider: u8,
}

impl Boot2 {
    pub fn usual_for(chip: &Target) -> Option<Self> {
        (chip.uf2_family == Some(Uf2Family::RP2040))
            .then_some(Self { loader: &LOADERS[0], divider: USUAL_DIVIDER })
    }

    /// Changes the loader. Common flash chips take the plain read command at only 50 MHz.
    pub fn with_loader(self, loader: &'static Loader) -> Self {
        let reads_slowly = *loader.code == rp2040_boot2::BOOT_LOADER_GENERIC_03H;
        Self { loader, divider: if reads_slowly { self.divider.max(4) } else { self.divider } }
    }

    pub fn bytes(self) -> [u8; BYTES] {
        let mut bytes = *self.loader.code;
        let (code, checksum) = bytes.split_last_chunk_mut().expect("it has room for a checksum");
        let operand = code.windows(SETS_DIVIDER.len()).position(|code| code == SETS_DIVIDER);
        code[operand.expect("each loader sets the divider")] = self.divider;
        *checksum = crc32_mpeg2(code).to_le_bytes();
        bytes
    }
}

/// What the boot ROM checks. It is zlib's CRC in a mirror, without the last inversion.
fn crc32_mpeg2(bytes: &[u8]) -> u32 {
    let mirrored: Vec<_> = bytes.iter().map(|byte| byte.reverse_bits()).collect();
    !(crc_of(&mirrored) as u32).reverse_bits()
}

#[test]
fn each_loader_differs_only_in_its_divider_and_checksum() {
    assert_eq!(crc32_mpeg2(b"123456789"), 0x0376_E6E7);
    for loader in &LOADERS {
        assert_eq!(Boot2 { loader, divider: USUAL_DIVIDER }.bytes(), *loader.code);
        let slower = Boot2 { loader, divider: 4 }.bytes();
        let changes = loader.code.iter().zip(&slower[..BYTES - 4]).filter(|(old, new)| old != new);
        assert_eq!(changes.collect::<Vec<_>>(), [(&2, &4)], "{}", loader.name);
    }
}
