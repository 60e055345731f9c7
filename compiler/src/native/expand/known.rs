//! The values near the tops of the stacks that are known at compile time.

use crate::native::perm::Perm;
use froth_runtime::value::{Class, Value};

/// Knowledge is counted from the top, so it needs no depths. Below it, nothing is known.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Known {
    data: Vec<Option<Value>>,
    aux: Vec<Option<Value>>,
    /// Whether control never gets here.
    pub unreachable: bool,
}

impl Known {
    pub fn peek(&self, depth: usize) -> Option<Value> {
        *self.data.iter().rev().nth(depth)?
    }

    pub fn peek_class(&self, depth: usize, class: Class) -> Option<Value> {
        self.peek(depth).filter(|value| value.is(class))
    }

    pub fn push(&mut self, value: Option<Value>) {
        self.data.push(value);
    }

    /// Replaces `inputs` values with `outputs` unknown ones.
    pub fn replace(&mut self, inputs: usize, outputs: usize) {
        self.data.truncate(self.data.len().saturating_sub(inputs));
        self.data.resize(self.data.len() + outputs, None);
    }

    pub fn permute(&mut self, perm: &Perm) {
        let missing = perm.window.saturating_sub(self.data.len());
        self.data.splice(..0, std::iter::repeat_n(None, missing));
        perm.apply(&mut self.data, Some);
    }

    pub fn move_to_aux(&mut self) {
        self.aux.push(self.data.pop().flatten());
    }

    /// Copies the top of the auxiliary stack, unless this code did not put it there.
    pub fn fetch_aux(&mut self, keep: bool) -> Option<()> {
        self.data.push(*self.aux.last()?);
        self.aux.truncate(self.aux.len() - usize::from(!keep));
        Some(())
    }

    /// Whether a callee that was inlined would learn what to call, or which slot to write.
    pub fn holds_code(&self) -> bool {
        let mut near_top = (0..4).filter_map(|depth| self.peek(depth));
        near_top.any(|value| value.class().is_callable() || value.is(Class::Pattern))
    }

    /// Numbers seldom survive a loop, and each wrong guess costs another pass over it.
    pub fn forget_numbers(&mut self) {
        for value in self.data.iter_mut().chain(&mut self.aux) {
            value.take_if(|value| value.is(Class::Number));
        }
    }

    /// Keeps what holds on both paths, and says whether any value was lost.
    pub fn meet(&mut self, other: &Self) -> bool {
        if self.unreachable || other.unreachable {
            if self.unreachable {
                self.clone_from(other);
            }
            return false;
        }
        let mut lost = false;
        for (ours, theirs) in [(&mut self.data, &other.data), (&mut self.aux, &other.aux)] {
            let unshared = ours.len().saturating_sub(theirs.len());
            lost |= ours.drain(..unshared).any(|value| value.is_some());
            for (ours, theirs) in ours.iter_mut().rev().zip(theirs.iter().rev()) {
                lost |= ours != theirs && ours.take().is_some();
            }
        }
        lost
    }
}
