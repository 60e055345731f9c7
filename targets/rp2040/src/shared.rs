//! State that the program shares with interrupt handlers.

use core::cell::RefCell;
use cortex_m::interrupt::{self, Mutex};

pub struct Shared<T>(Mutex<RefCell<T>>);

impl<T> Shared<T> {
    pub const fn new(value: T) -> Self {
        Self(Mutex::new(RefCell::new(value)))
    }

    /// Runs `action` with interrupts off.
    pub fn with<R>(&self, action: impl FnOnce(&mut T) -> R) -> R {
        interrupt::free(|token| action(&mut self.0.borrow(token).borrow_mut()))
    }
}
