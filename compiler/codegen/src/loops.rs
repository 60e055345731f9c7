//! Loops as the interpreter knows them, by which a patch takes over one that is running.

use froth_runtime::primitive::Primitive;
use froth_runtime::value::{Addr, Class, Tag, Value};

/// The first half of a loop's state: the two quotations of `while`, or the body of `times`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Loop(pub [usize; 2]);

impl Loop {
    /// No quotation lies as low as a tag reaches, in a firmware that can be patched.
    pub fn word(self) -> Primitive {
        if self.0[1] <= u16::MAX.into() { Primitive::Times } else { Primitive::While }
    }

    /// What its word takes, but for the count of `times`.
    pub fn operands(&self) -> Vec<Value> {
        let [first, second] = self.0;
        match self.word() {
            Primitive::Times => vec![Value { bits: first, tag: Tag(second) }],
            _ => vec![Value::new(Class::Quote, first), Value::new(Class::Quote, second)],
        }
    }

    /// The first of them starts each turn.
    pub fn quotes(&self) -> impl Iterator<Item = Addr> + use<> {
        self.operands().into_iter().filter(|value| value.is(Class::Quote)).map(Value::addr)
    }
}
