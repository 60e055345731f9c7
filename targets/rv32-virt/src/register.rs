//! The machine's device registers.

use core::marker::PhantomData;

#[derive(Clone, Copy)]
pub struct Register<T>(usize, PhantomData<T>);

impl<T> Register<T> {
    /// `address` is that of a device, or other memory where Rust has nothing.
    pub const fn at(address: usize) -> Self {
        Self(address, PhantomData)
    }

    pub fn read(self) -> T {
        // SAFETY: see `at`.
        unsafe { (self.0 as *const T).read_volatile() }
    }

    pub fn write(self, value: T) {
        // SAFETY: see `at`.
        unsafe { (self.0 as *mut T).write_volatile(value) }
    }
}
