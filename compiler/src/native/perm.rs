//! The algebra of perms: any run of shuffles and literals is one shuffle.

use froth_runtime::value::Value;

/// Where one result of a perm comes from.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Source {
    /// The value at this depth in the window. The top has depth 0.
    Input(usize),
    Literal(Value),
}

/// Replaces the top `window` values with `results`, and underflows if there are fewer.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Perm {
    pub window: usize,
    /// Bottom first.
    pub results: Vec<Source>,
}

impl Perm {
    /// What `window pattern perm` does, unless it throws ERR.PATTERN.
    pub fn from_pattern(window: usize, pattern: &[u8]) -> Option<Self> {
        let source = |&depth: &u8| ((depth as usize) < window).then_some(Source::Input(depth as _));
        Some(Self { window, results: pattern.iter().rev().map(source).collect::<Option<_>>()? })
    }

    pub fn push(value: Value) -> Self {
        Self { window: 0, results: vec![Source::Literal(value)] }
    }

    pub fn discard(count: usize) -> Self {
        Self { window: count, results: Vec::new() }
    }

    /// Makes this the perm that does both, this one first.
    pub fn then(&mut self, next: &Self) {
        let deeper = next.window.saturating_sub(self.results.len());
        let passed_through = (self.window..self.window + deeper).rev().map(Source::Input);
        self.results.splice(..0, passed_through);
        self.window += deeper;
        next.apply(&mut self.results, Source::Literal);
    }

    /// Carries it out on a stack that holds at least its window.
    pub fn apply<T: Copy>(&self, stack: &mut Vec<T>, literal: impl Fn(Value) -> T) {
        let window = stack.split_off(stack.len() - self.window);
        stack.extend(self.results.iter().map(|&source| match source {
            Source::Input(depth) => window[self.window - 1 - depth],
            Source::Literal(value) => literal(value),
        }));
    }

    /// Whether it does more than push literals.
    pub fn shuffles(&self) -> bool {
        let mut depths = (0..self.window).rev().map(Source::Input);
        let inputs = self.results.iter().filter(|source| matches!(source, Source::Input(_)));
        inputs.count() != self.window || !self.results.iter().zip(&mut depths).all(|(a, b)| *a == b)
    }
}
