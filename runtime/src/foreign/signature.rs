//! What an entry of the table takes and leaves.

use super::Function;
use crate::value::Class;

/// The most values that a primitive or a hook takes, or leaves.
pub const MAX_VALUES: usize = 8;
/// How many operands an [`Entry`](super::Entry) takes in registers.
pub const IN_REGISTERS: usize = 3;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(u8)]
pub enum EntryType {
    /// A primitive that always succeeds.
    Total,
    /// A primitive that may throw.
    Fallible,
    /// A primitive that takes the [`Machine`](super::Machine), and so may run any Froth code.
    Reentrant,
    /// A word that the Froth program defines.
    Hook,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(C)]
pub struct Signature {
    pub role: EntryType,
    inputs: u8,
    outputs: u8,
    classes: [Class; MAX_VALUES],
}

impl Signature {
    pub const BYTES: usize = size_of::<Self>();

    /// Takes nothing, and leaves `outputs` numbers.
    pub const fn new(role: EntryType, outputs: usize) -> Self {
        assert!(outputs <= MAX_VALUES);
        Self { role, inputs: 0, outputs: outputs as u8, classes: [Class::Number; MAX_VALUES] }
    }

    /// With one more operand, on top.
    pub const fn taking(mut self, class: Class) -> Self {
        self.classes[self.inputs as usize] = class;
        self.inputs += 1;
        self
    }

    pub const fn of<F: Function<Shape>, Shape>(_: &F) -> Self {
        F::SIGNATURE
    }

    /// The class of each operand, deepest first.
    pub fn operands(&self) -> &[Class] {
        self.classes.get(..self.inputs as usize).unwrap_or_default()
    }

    /// How many numbers it leaves.
    pub const fn outputs(&self) -> usize {
        self.outputs as usize
    }

    /// As it lies in the table.
    pub const fn to_bytes(self) -> [u8; Self::BYTES] {
        // SAFETY: every field is made of bytes, so there is no padding.
        unsafe { core::mem::transmute(self) }
    }

    pub fn from_bytes([role, inputs, outputs, classes @ ..]: [u8; Self::BYTES]) -> Option<Self> {
        let roles = [EntryType::Total, EntryType::Fallible, EntryType::Reentrant, EntryType::Hook];
        let outputs = Some(outputs as usize).filter(|&count| count <= MAX_VALUES)?;
        let mut signature = Self::new(*roles.get(role as usize)?, outputs);
        for &code in classes.get(..inputs as usize)? {
            let passable = [Class::Number, Class::String, Class::Buffer, Class::Array];
            signature = signature.taking(passable.into_iter().find(|&class| class as u8 == code)?);
        }
        Some(signature)
    }
}
