//! The stretches of a function over which something is live.

use std::collections::BTreeMap;
use std::ops::Range;

/// From the start of each to its end. None overlap.
#[derive(Clone, Default)]
pub struct Spans(BTreeMap<usize, usize>);

impl Spans {
    pub fn add(&mut self, span: Range<usize>) {
        self.0.extend((!span.is_empty()).then_some((span.start, span.end)));
    }

    pub fn absorb(&mut self, mut other: Self) {
        if other.0.len() > self.0.len() {
            std::mem::swap(self, &mut other);
        }
        self.0.extend(other.0);
    }

    pub fn overlap(&self, other: &Self) -> bool {
        let (few, many) = if self.0.len() < other.0.len() { (self, other) } else { (other, self) };
        few.0.iter().any(|(&start, &end)| {
            many.0.range(..end).next_back().is_some_and(|(_, &other_end)| other_end > start)
        })
    }
}
