//! Registers, real and virtual, and what an instruction asks of each.

use cranelift_entity::entity_impl;
use std::ops::{BitAnd, BitOr, BitOrAssign, Sub};

/// A value, which is defined once.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct VReg(u32);
entity_impl!(VReg, "v");

/// A cell of the frame.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Slot(u32);
entity_impl!(Slot, "slot");

/// A real register, by a number below [`PReg::COUNT`] that its back end chooses.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct PReg(pub u8);

impl PReg {
    pub const COUNT: usize = 32;

    pub fn index(self) -> usize {
        self.0.into()
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct PRegSet(u32);

impl PRegSet {
    pub const NONE: Self = Self(0);

    pub fn contains(self, register: PReg) -> bool {
        self.0 >> register.0 & 1 == 1
    }

    pub fn len(self) -> usize {
        self.0.count_ones() as usize
    }

    pub fn iter(mut self) -> impl Iterator<Item = PReg> {
        std::iter::from_fn(move || {
            let lowest = (self.0 != 0).then(|| PReg(self.0.trailing_zeros() as u8))?;
            self.0 &= self.0 - 1;
            Some(lowest)
        })
    }
}

impl From<PReg> for PRegSet {
    fn from(register: PReg) -> Self {
        Self(1 << register.0)
    }
}

impl FromIterator<PReg> for PRegSet {
    fn from_iter<I: IntoIterator<Item = PReg>>(registers: I) -> Self {
        registers.into_iter().fold(Self::NONE, |set, register| set | register)
    }
}

impl<T: Into<Self>> BitOr<T> for PRegSet {
    type Output = Self;

    fn bitor(self, other: T) -> Self {
        Self(self.0 | other.into().0)
    }
}

impl<T: Into<Self>> BitOrAssign<T> for PRegSet {
    fn bitor_assign(&mut self, other: T) {
        *self = *self | other;
    }
}

impl<T: Into<Self>> Sub<T> for PRegSet {
    type Output = Self;

    fn sub(self, other: T) -> Self {
        Self(self.0 & !other.into().0)
    }
}

impl BitAnd for PRegSet {
    type Output = Self;

    fn bitand(self, other: Self) -> Self {
        Self(self.0 & other.0)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Location {
    Register(PReg),
    Slot(Slot),
}

/// An instruction has either operands in fixed registers, or the other kinds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Operand {
    Read(VReg),
    /// As `Read`, but it may be in a spare register. A result is then where the other source is.
    Peek(VReg),
    Write(VReg),
    /// To a register apart from those that are read.
    WriteEarly(VReg),
    /// The first operand, written to the register of the second.
    Update(VReg),
    /// As `Update`, but the second and the third may change places.
    UpdateEither(VReg),
    ReadFrom(VReg, PReg),
    WriteTo(VReg, PReg),
    /// A register that is never allocated.
    Reserved(PReg),
}

impl Operand {
    pub fn read(self) -> Option<VReg> {
        match self {
            Self::Read(value) | Self::Peek(value) | Self::ReadFrom(value, _) => Some(value),
            _ => None,
        }
    }

    pub fn written(self) -> Option<VReg> {
        use Operand::*;
        match self {
            Write(value) | WriteEarly(value) | WriteTo(value, _) => Some(value),
            Update(value) | UpdateEither(value) => Some(value),
            _ => None,
        }
    }

    pub fn fixed(self) -> Option<PReg> {
        match self {
            Self::ReadFrom(_, register) | Self::WriteTo(_, register) => Some(register),
            _ => None,
        }
    }
}
