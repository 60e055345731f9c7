//! What is known at compile time of the values near the tops of the stacks.

use crate::hint::Hint;
use crate::perm::Perm;
use froth_runtime::value::{Class, Value};

/// Knowledge is counted from the top, so it needs no depths. Below it, nothing is known.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Known {
    data: Vec<Hint>,
    aux: Vec<Hint>,
    /// Whether control never gets here.
    pub unreachable: bool,
}

impl Known {
    pub fn hint(&self, depth: usize) -> Hint {
        self.data.iter().rev().nth(depth).cloned().unwrap_or_default()
    }

    pub fn peek(&self, depth: usize) -> Option<Value> {
        self.data.iter().rev().nth(depth)?.value()
    }

    pub fn peek_class(&self, depth: usize, class: Class) -> Option<Value> {
        self.peek(depth).filter(|value| value.is(class))
    }

    pub fn push(&mut self, hint: Hint) {
        self.data.push(hint);
    }

    /// Replaces what is known of a value, of which something is.
    pub fn refine(&mut self, depth: usize, hint: Hint) {
        let index = self.data.len() - 1 - depth;
        self.data[index] = hint;
    }

    /// Replaces `inputs` values with `outputs` unknown ones.
    pub fn replace(&mut self, inputs: usize, outputs: usize) {
        self.data.truncate(self.data.len().saturating_sub(inputs));
        self.data.resize(self.data.len() + outputs, Hint::Unknown);
    }

    pub fn permute(&mut self, perm: &Perm) {
        let missing = perm.window.saturating_sub(self.data.len());
        self.data.splice(..0, std::iter::repeat_n(Hint::Unknown, missing));
        perm.apply(&mut self.data, Hint::Is);
    }

    pub fn move_to_aux(&mut self) {
        self.aux.push(self.data.pop().unwrap_or_default());
    }

    pub fn fetch_aux(&mut self, keep: bool) {
        let top = if keep { self.aux.last().cloned() } else { self.aux.pop() };
        self.data.push(top.unwrap_or_default());
    }

    /// Allows for a callee that works on the stacks. Gives how many auxiliary values stay known.
    pub fn forget_stacks(&mut self, keep_aux: bool) -> usize {
        self.data.clear();
        self.aux.retain(|_| keep_aux);
        self.aux.len()
    }

    /// Numbers seldom survive a loop, and each wrong guess costs another pass over it.
    pub fn forget_numbers(&mut self) {
        for hint in self.data.iter_mut().chain(&mut self.aux) {
            if hint.value().is_some_and(|value| value.is(Class::Number)) {
                *hint = Hint::Unknown;
            }
        }
    }

    /// Keeps what holds on both paths, and says whether that is less than before.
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
            lost |= ours.drain(..unshared).any(|hint| hint != Hint::Unknown);
            for (ours, theirs) in ours.iter_mut().rev().zip(theirs.iter().rev()) {
                let either = ours.or(theirs);
                lost |= std::mem::replace(ours, either) != *ours;
            }
        }
        lost
    }

    pub fn aux_depth(&self) -> usize {
        self.aux.len()
    }
}
