//! The `pwm` library wraps `gpio.write`. On a constant pin nearly all of that wrapper folds away,
//! while a call would hide the pin, which costs an AVR some 30 µs for each write.

use super::Expander;
use froth_runtime::primitive::Primitive;
use froth_runtime::value::Addr;

impl Expander<'_> {
    /// Whether `quote` is such a wrapper and has a constant pin, or is a part of one that has.
    pub(super) fn writes_constant_pin(&self, quote: Addr) -> bool {
        let is_wrapper =
            |quote: &Addr| self.cx.habits.words.get(quote) == Some(&Primitive::PinWrite.slot());
        is_wrapper(&quote) && self.known.peek(1).is_some() || self.open[1..].iter().any(is_wrapper)
    }
}
