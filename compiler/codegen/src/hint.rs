//! What is known of a value at compile time.

use froth_runtime::value::{Class, Value};
use std::collections::BTreeSet;
use std::rc::Rc;

/// A value that may be more things than this is unknown.
const MAX_CANDIDATES: usize = 256;

#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub enum Hint {
    #[default]
    Unknown,
    Is(Value),
    /// Quotations, slots or primitives that it may be, in order.
    Among(Rc<[Value]>, Certainty),
}

/// What else a value may be, besides its candidates.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Certainty {
    /// Nothing.
    Certain,
    /// Data, or code that was typed after the build.
    Expected,
    /// Anything.
    Open,
}

impl Hint {
    /// One of `values`, or what `certainty` allows besides.
    pub fn among(values: impl IntoIterator<Item = Value>, mut certainty: Certainty) -> Self {
        let mut values: BTreeSet<_> = values.into_iter().collect();
        if let (1, Some(&only), Certainty::Certain) = (values.len(), values.first(), certainty) {
            return Self::Is(only);
        }
        if values.extract_if(.., |value| !value.class().is_callable()).count() > 0 {
            certainty = certainty.max(Certainty::Expected);
        }
        match values.len() {
            1..=MAX_CANDIDATES => Self::Among(values.into_iter().collect(), certainty),
            _ => Self::Unknown,
        }
    }

    pub fn value(&self) -> Option<Value> {
        if let Self::Is(value) = self { Some(*value) } else { None }
    }

    pub fn candidates(&self) -> &[Value] {
        match self {
            Self::Unknown => &[],
            Self::Is(value) => std::slice::from_ref(value),
            Self::Among(values, _) => values,
        }
    }

    pub fn certainty(&self) -> Certainty {
        match self {
            Self::Unknown => Certainty::Open,
            Self::Is(_) => Certainty::Certain,
            Self::Among(_, certainty) => *certainty,
        }
    }

    /// What holds of a value that is either.
    pub fn or(&self, other: &Self) -> Self {
        if self == other {
            return self.clone();
        }
        let values = self.candidates().iter().chain(other.candidates()).copied();
        Self::among(values, self.certainty().max(other.certainty()))
    }

    /// Whether it says what a callee is to call, or which slot or pattern it is to use.
    pub fn is_code(&self) -> bool {
        self.candidates()
            .iter()
            .any(|value| value.class().is_callable() || value.is(Class::Pattern))
    }
}

#[test]
fn a_choice_keeps_its_code_and_says_what_else_it_may_be() {
    let [a, b] = [8, 16].map(|at| Hint::Is(Value::new(Class::Quote, at)));
    let [zero, one] = [0, 1].map(|bits| Hint::Is(Value::number(bits)));
    let shape = |hint: Hint| (hint.candidates().len(), hint.certainty());
    assert_eq!(a.or(&a), a);
    assert_eq!(shape(a.or(&b)), (2, Certainty::Certain));
    assert_eq!(shape(a.or(&zero)), (1, Certainty::Expected));
    assert_eq!(shape(a.or(&b).or(&Hint::Unknown)), (2, Certainty::Open));
    assert_eq!(zero.or(&one), Hint::Unknown);
}
