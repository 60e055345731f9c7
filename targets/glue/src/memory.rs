//! The memory of a chip that has flash and RAM in one address space.

/// Implements `Memory` for `$board` with plain loads and stores.
#[macro_export]
macro_rules! direct_memory {
    ($board:ty, $layout:expr) => {
        impl froth_runtime::board::Memory for $board {
            const LAYOUT: froth_runtime::layout::Layout = $layout;

            #[inline(always)]
            fn load(&self, at: froth_runtime::value::Addr) -> usize {
                // SAFETY: the machine passes aligned addresses in its RAM or in the base layer.
                unsafe { (at.0 as *const usize).read() }
            }

            #[inline(always)]
            fn store(&mut self, at: froth_runtime::value::Addr, cell: usize) {
                // SAFETY: the machine stores at aligned addresses in its RAM, where Rust has nothing.
                unsafe { (at.0 as *mut usize).write(cell) }
            }

            #[inline(always)]
            fn load_byte(&self, at: froth_runtime::value::Addr) -> u8 {
                // SAFETY: as for `load`.
                unsafe { (at.0 as *const u8).read() }
            }

            #[inline(always)]
            fn store_byte(&mut self, at: froth_runtime::value::Addr, byte: u8) {
                // SAFETY: as for `store`.
                unsafe { (at.0 as *mut u8).write(byte) }
            }
        }
    };
}
