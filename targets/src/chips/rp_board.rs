//! What differs between the boards of one Raspberry Pi chip. The firmware crate compiles this same
//! file.

use froth_runtime::value::Addr;

/// The record at the symbol `froth_board`, which frothc rewrites for each board. Every field is a
/// little-endian `u32`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(C)]
pub struct BoardRecord {
    /// A whole number of megahertz, at most 15, since the microsecond tick counts its cycles.
    pub crystal_hz: u32,
    /// The milliseconds that the crystal gets to settle: pico-sdk's
    /// `PICO_XOSC_STARTUP_DELAY_MULTIPLIER`. From 1 to 256.
    pub crystal_delay_multiplier: u32,
    pub system_pll: Pll,
    /// It gives 48 MHz.
    pub usb_pll: Pll,
    /// The address of the first of the two snapshot banks, a multiple of 4 KB.
    pub snapshot_banks: u32,
    /// The end of the flash that the image and patches may use.
    pub image_end: u32,
}

/// It gives `crystal_hz / refdiv * fbdiv / postdiv1 / postdiv2`. The limits are those of the HALs.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(C)]
pub struct Pll {
    /// It leaves at least 5 MHz.
    pub refdiv: u32,
    /// From 17 to 319. It makes 750 to 1,600 MHz.
    pub fbdiv: u32,
    /// From 1 to 6.
    pub postdiv1: u32,
    /// From 1 to 6.
    pub postdiv2: u32,
}

impl BoardRecord {
    /// Raspberry Pi's own board for a chip.
    pub(super) const fn pico(system_pll: Pll, snapshot_banks: Addr) -> Self {
        Self {
            crystal_hz: 12_000_000,
            crystal_delay_multiplier: 64,
            system_pll,
            usb_pll: Pll { refdiv: 1, fbdiv: 100, postdiv1: 5, postdiv2: 5 },
            snapshot_banks: snapshot_banks.0 as u32,
            image_end: snapshot_banks.0 as u32,
        }
    }

    /// The record as it lies in flash.
    pub fn to_bytes(self) -> [u8; size_of::<Self>()] {
        let pll = |pll: Pll| [pll.refdiv, pll.fbdiv, pll.postdiv1, pll.postdiv2];
        let fields = [self.crystal_hz, self.crystal_delay_multiplier].into_iter();
        let fields = fields.chain(pll(self.system_pll)).chain(pll(self.usb_pll));
        let fields = fields.chain([self.snapshot_banks, self.image_end]);
        let mut bytes = [0; _];
        bytes.iter_mut().zip(fields.flat_map(u32::to_le_bytes)).for_each(|(to, byte)| *to = byte);
        bytes
    }
}
