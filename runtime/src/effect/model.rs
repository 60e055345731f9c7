//! The stacks as inference knows them: their depths, and the literals near their tops.

use super::{Effect, Outcome};
use crate::board::Board;
use crate::value::{Class, Value};

const WINDOW: usize = 8;
const AUX_WINDOW: usize = 4;

/// A literal, and how many words deep it was written.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Literal(pub Value, pub u8);

#[derive(Clone, Copy, PartialEq, Eq)]
#[repr(usize)] // Makes an empty model all zeros.
pub(super) enum Known {
    Nothing,
    One(Literal),
    Either(Literal, Literal),
}

impl Known {
    pub fn of_class(self, class: Class) -> Option<Value> {
        match self {
            Self::One(Literal(value, _)) if value.is(class) => Some(value),
            _ => None,
        }
    }

    pub fn is_callable(&self) -> bool {
        match self {
            Self::Nothing => false,
            Self::One(Literal(value, _)) | Self::Either(Literal(value, _), _) => {
                value.class().is_callable()
            }
        }
    }

    pub fn count<B: Board>(self) -> Option<usize> {
        self.of_class(Class::Number)
            .map(|number| number.bits)
            .filter(|&count| count <= B::LAYOUT.data_depth)
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
#[repr(C)]
pub(super) struct ModelStack<const N: usize> {
    pub height: isize,
    pub lowest: isize,
    /// Top first.
    pub known: [Known; N],
}

impl<const N: usize> ModelStack<N> {
    pub const EMPTY: Self = Self { known: [Known::Nothing; N], height: 0, lowest: 0 };

    #[inline(never)]
    pub fn push(&mut self, known: Known) {
        for index in (1..N).rev() {
            self.known[index] = self.known[index - 1];
        }
        self.known[0] = known;
        self.height = self.height.saturating_add(1);
    }

    #[inline(never)]
    pub fn pop(&mut self) -> Known {
        let top = self.known[0];
        for index in 1..N {
            self.known[index - 1] = self.known[index];
        }
        self.known[N - 1] = Known::Nothing;
        self.height = self.height.saturating_sub(1);
        self.lowest = self.lowest.min(self.height);
        top
    }

    pub fn apply(&mut self, effect: Effect) {
        (0..effect.inputs).for_each(|_| _ = self.pop());
        (0..effect.outputs).for_each(|_| self.push(Known::Nothing));
    }

    /// Keeps what holds on both of two paths.
    fn meet(&mut self, other: &Self) {
        self.lowest = self.lowest.min(other.lowest);
        for (mine, theirs) in self.known.iter_mut().zip(&other.known) {
            if mine != theirs || self.height != other.height {
                *mine = Known::Nothing;
            }
        }
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
#[repr(C)] // Keeps the small fields within short offsets.
pub(super) struct Model {
    /// Whether every path to here has thrown.
    pub thrown: bool,
    /// Whether every path to here has met a loop that never ends. Depths are still followed, since
    /// a later definition may let it end.
    pub endless: bool,
    pub data: ModelStack<WINDOW>,
    pub aux: ModelStack<AUX_WINDOW>,
}

impl Model {
    pub const EMPTY: Self =
        Self { data: ModelStack::EMPTY, aux: ModelStack::EMPTY, thrown: false, endless: false };

    /// Joins two paths. Fails if both get here, at different depths.
    pub fn join(&mut self, other: &Self) -> Option<()> {
        let lowest = self.data.lowest.min(other.data.lowest);
        if self.thrown {
            *self = *other;
        } else if !other.thrown {
            (self.data.height == other.data.height).then_some(())?;
            self.endless &= other.endless;
            self.data.meet(&other.data);
            self.aux.meet(&other.aux);
        }
        self.data.lowest = lowest;
        Some(())
    }

    pub fn outcome(&self) -> Outcome {
        if self.thrown {
            Outcome::Throws
        } else if self.aux.lowest < 0
            || self.aux.height != 0
            || self.data.known.iter().any(Known::is_callable)
        {
            Outcome::Depends
        } else {
            let inputs = self.data.lowest.unsigned_abs();
            let effect = Effect { inputs, outputs: self.data.height.abs_diff(self.data.lowest) };
            Outcome::Keeps { effect, endless: self.endless }
        }
    }
}
