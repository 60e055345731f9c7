//! Edges on their way from a board's interrupt handler to the machine.

use crate::board::Pin;

/// A ring of up to `N` pins, in the order of their edges. `N` is a power of two below 256.
pub struct EdgeQueue<const N: usize> {
    added: u8,
    taken: u8,
    lost: usize,
    pins: [u8; N],
}

impl<const N: usize> EdgeQueue<N> {
    pub const fn new() -> Self {
        const { assert!(N.is_power_of_two() && N < 256) };
        Self { added: 0, taken: 0, lost: 0, pins: [0; N] }
    }

    pub fn add(&mut self, pin: Pin) {
        if self.added.wrapping_sub(self.taken) as usize == N {
            self.lost = self.lost.saturating_add(1);
        } else {
            self.pins[self.added as usize % N] = pin.0;
            self.added = self.added.wrapping_add(1);
        }
    }

    pub fn take(&mut self) -> Option<Pin> {
        (self.taken != self.added).then(|| {
            let pin = Pin(self.pins[self.taken as usize % N]);
            self.taken = self.taken.wrapping_add(1);
            pin
        })
    }

    /// How many edges found it full since the last call.
    pub fn take_lost(&mut self) -> usize {
        core::mem::take(&mut self.lost)
    }
}

impl<const N: usize> Default for EdgeQueue<N> {
    fn default() -> Self {
        Self::new()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_keeps_the_oldest_edges_and_counts_the_rest() {
        let mut queue = EdgeQueue::<4>::new();
        for _ in 0..100 {
            (0..6).for_each(|pin| queue.add(Pin(pin)));
            assert!(core::iter::from_fn(|| queue.take()).eq((0..4).map(Pin)));
            assert_eq!(queue.take_lost(), 2);
        }
    }
}
