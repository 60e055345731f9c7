//! The memory of a machine that runs on the host.

use froth_runtime::value::{Addr, Width};

/// Every address from zero up to a limit. Beyond it, reads give zero and writes do nothing.
pub struct Arena {
    bytes: Vec<u8>,
}

impl Arena {
    /// Has room for a whole cell at each address below `end`. The operating system provides the
    /// pages only as they are touched.
    pub fn new(end: Addr) -> Self {
        Self { bytes: vec![0; end.0 + Width::Bits32.bytes()] }
    }

    pub fn bytes(&self) -> &[u8] {
        &self.bytes
    }

    pub fn bytes_mut(&mut self) -> &mut [u8] {
        &mut self.bytes
    }

    pub fn as_mut_ptr(&mut self) -> *mut u8 {
        self.bytes.as_mut_ptr()
    }

    #[inline(always)]
    pub fn load(&self, width: Width, at: Addr) -> usize {
        match (width, self.bytes.get(at.0..)) {
            (Width::Bits16, Some(&[a, b, ..])) => u16::from_le_bytes([a, b]) as usize,
            (Width::Bits32, Some(&[a, b, c, d, ..])) => u32::from_le_bytes([a, b, c, d]) as usize,
            _ => 0,
        }
    }

    #[inline(always)]
    pub fn store(&mut self, width: Width, at: Addr, cell: usize) {
        match (width, self.bytes.get_mut(at.0..)) {
            (Width::Bits16, Some([a, b, ..])) => [*a, *b] = (cell as u16).to_le_bytes(),
            (Width::Bits32, Some([a, b, c, d, ..])) => {
                [*a, *b, *c, *d] = (cell as u32).to_le_bytes();
            }
            _ => {}
        }
    }

    #[inline(always)]
    pub fn load_byte(&self, at: Addr) -> u8 {
        self.bytes.get(at.0).copied().unwrap_or(0)
    }

    #[inline(always)]
    pub fn store_byte(&mut self, at: Addr, byte: u8) {
        if let Some(place) = self.bytes.get_mut(at.0) {
            *place = byte;
        }
    }
}
