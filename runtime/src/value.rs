//! Values, and the small types they are made of.
//!
//! A cell is held in a `usize`, zero-extended. On a device that is exactly one machine word; on
//! the host, [`Width`] wraps arithmetic to the size of the target's.

use core::ops::{Add, Sub};

/// How wide a cell is.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Width {
    Bits16,
    Bits32,
}

impl Width {
    pub const fn bytes(self) -> usize {
        match self {
            Self::Bits16 => 2,
            Self::Bits32 => 4,
        }
    }

    pub const fn bits(self) -> u32 {
        self.bytes() as u32 * 8
    }

    /// Keeps the bits that fit in a cell.
    pub const fn wrap(self, bits: usize) -> usize {
        bits & (usize::MAX >> (usize::BITS - self.bits()))
    }

    /// Reads a cell as two's complement.
    pub const fn signed(self, bits: usize) -> isize {
        let spare = usize::BITS - self.bits();
        ((bits << spare) as isize) >> spare
    }

    /// The cell for `true` (all ones) or `false`.
    pub const fn flag(self, condition: bool) -> usize {
        self.wrap((condition as usize).wrapping_neg())
    }
}

/// An address in the memory that [`Memory`](crate::board::Memory) serves.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[repr(transparent)]
pub struct Addr(pub usize);

impl Addr {
    pub const NULL: Self = Self(0);

    pub const fn plus(self, bytes: usize) -> Self {
        Self(self.0.wrapping_add(bytes))
    }

    pub fn non_null(self) -> Option<Self> {
        (self != Self::NULL).then_some(self)
    }

    /// The number of bytes from `start` up to this address.
    pub const fn since(self, start: Self) -> usize {
        self.0.wrapping_sub(start.0)
    }
}

impl Add<usize> for Addr {
    type Output = Self;
    fn add(self, bytes: usize) -> Self {
        self.plus(bytes)
    }
}

impl Sub<usize> for Addr {
    type Output = Self;
    fn sub(self, bytes: usize) -> Self {
        Self(self.0.wrapping_sub(bytes))
    }
}

/// The identity of a word or variable.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct SlotId(pub u16);

impl SlotId {
    pub const fn index(self) -> usize {
        self.0 as usize
    }
}

/// What the bits of a value mean.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[repr(u8)]
pub enum Class {
    Number,
    Slot,
    Pattern,
    String,
    Contract,
    Buffer,
    Array,
    /// What is left of a reference whose object `release` freed.
    Released,
    /// The content of a slot that has no value. Never on a stack.
    Unbound,
    // The classes that run when their slot is invoked come last, so one comparison finds them.
    Quote,
    Primitive,
}

impl Class {
    pub const ALL: [Self; 11] = [
        Self::Number,
        Self::Slot,
        Self::Pattern,
        Self::String,
        Self::Contract,
        Self::Buffer,
        Self::Array,
        Self::Released,
        Self::Unbound,
        Self::Quote,
        Self::Primitive,
    ];

    /// Whether the bits are the address of an object.
    pub const fn is_object(self) -> bool {
        use Class::*;
        matches!(self, Quote | Pattern | String | Contract | Buffer | Array)
    }

    /// Whether invoking a slot that holds such a value pushes it.
    pub const fn is_data(self) -> bool {
        (self as u8) < Self::Unbound as u8
    }

    /// Whether `call` takes it.
    pub const fn is_callable(self) -> bool {
        matches!(self, Self::Quote | Self::Slot | Self::Primitive)
    }
}

/// What a contract checks: a class, or a kind that `kind` made.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Kind(pub u8);

impl Kind {
    pub const ANY: Self = Self(15);
    pub const FIRST_USER: Self = Self(16);

    pub const fn of_class(class: Class) -> Self {
        Self(class as u8)
    }

    pub const fn is_user(self) -> bool {
        self.0 >= Self::FIRST_USER.0
    }
}

/// The second cell of a value: its class in the low byte, and any user kind in the next.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Tag(pub usize);

impl Tag {
    pub const NUMBER: Self = Self::of(Class::Number);

    pub const fn of(class: Class) -> Self {
        Self(class as usize)
    }

    pub const fn is(self, class: Class) -> bool {
        self.0 as u8 == class as u8
    }

    pub fn class(self) -> Class {
        let code = self.0 as u8;
        // SAFETY: the classes are numbered from zero, without gaps.
        let class = || unsafe { core::mem::transmute::<u8, Class>(code) };
        if code <= Class::Primitive as u8 { class() } else { Class::Released }
    }

    pub const fn kind(self) -> Kind {
        match (self.0 >> 8) as u8 {
            0 => Kind(self.0 as u8),
            user => Kind(user),
        }
    }

    pub const fn with_kind(self, kind: Kind) -> Self {
        Self(self.0 & 0xFF | (kind.0 as usize) << 8)
    }
}

/// One item on a stack, in a slot or in a quotation.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Value {
    pub bits: usize,
    pub tag: Tag,
}

impl Value {
    pub const UNBOUND: Self = Self::new(Class::Unbound, 0);
    pub const RELEASED: Self = Self::new(Class::Released, 0);

    pub const fn new(class: Class, bits: usize) -> Self {
        Self { bits, tag: Tag::of(class) }
    }

    pub const fn number(bits: usize) -> Self {
        Self::new(Class::Number, bits)
    }

    pub const fn slot(slot: SlotId) -> Self {
        Self::new(Class::Slot, slot.index())
    }

    pub const fn object(class: Class, object: Addr) -> Self {
        Self::new(class, object.0)
    }

    pub const fn is(self, class: Class) -> bool {
        self.tag.is(class)
    }

    pub fn class(self) -> Class {
        self.tag.class()
    }

    /// The object this refers to. The caller has checked the class.
    pub const fn addr(self) -> Addr {
        Addr(self.bits)
    }

    /// The slot this refers to. The caller has checked the class.
    pub const fn slot_id(self) -> SlotId {
        SlotId(self.bits as u16)
    }

    /// What `=` answers. Kinds do not count.
    pub const fn equals(self, other: Self) -> bool {
        self.bits == other.bits && self.tag.0 as u8 == other.tag.0 as u8
    }
}
