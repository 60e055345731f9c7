//! State that the program shares with interrupt handlers.

/// Defines `Shared<T>` for a processor on which `$free` runs a closure with interrupts off.
#[macro_export]
macro_rules! shared_under {
    ($free:path) => {
        /// State that the program shares with interrupt handlers.
        pub struct Shared<T>(core::cell::RefCell<T>);

        // SAFETY: one core runs, and it reaches the contents only with interrupts off.
        unsafe impl<T: Send> Sync for Shared<T> {}

        impl<T> Shared<T> {
            pub const fn new(value: T) -> Self {
                Self(core::cell::RefCell::new(value))
            }

            /// Runs `action` with interrupts off.
            pub fn with<R>(&self, action: impl FnOnce(&mut T) -> R) -> R {
                $free(|| action(&mut self.0.borrow_mut()))
            }
        }
    };
}
