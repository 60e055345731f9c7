//! What a primitive takes and leaves: the part of the table that a chip holds.

use super::{Effects, Primitive};
use crate::value::{Class, Kind};

/// The most operands that a primitive's signature lists.
pub const MAX_OPERANDS: usize = 3;

/// What a primitive takes from the data stack.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Operand {
    Any,
    /// A quotation, a slot or a primitive. The word itself refuses the rest.
    Code,
    Of(Class),
    /// A number that means nothing if it is negative. The lints warn of a literal that wraps.
    Count,
    /// The same, for a [duration](crate::duration).
    Time,
}

impl Operand {
    /// What is checked before the word runs.
    pub const fn kind(self) -> Kind {
        match self {
            Self::Any | Self::Code => Kind::ANY,
            Self::Of(class) => Kind::of_class(class),
            Self::Count | Self::Time => Kind::of_class(Class::Number),
        }
    }
}

/// What a primitive leaves on the data stack.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Leaves {
    Nothing,
    One(Class),
    /// One value, of a class that depends on the operands.
    OneOfAny,
    TwoNumbers,
    /// The effect on the stack depends on the operands.
    Varies,
}

/// How much of the machine a primitive involves.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Involvement {
    /// A function of its operands' bits that touches no stack and no slot. Native code can call it
    /// with values still in registers.
    Leaf,
    /// A leaf that cannot run at build time.
    DeviceLeaf,
    /// Works on the stacks, the slots or the flow of control.
    Machine,
    /// A machine word that cannot run at build time.
    DeviceMachine,
}

#[derive(Clone, Copy, Debug)]
pub struct Signature {
    operands: [Kind; MAX_OPERANDS],
    count: u8,
    pub leaves: Leaves,
    pub role: Involvement,
}

impl Signature {
    pub(super) const fn new(
        listed: &[Operand],
        leaves: Leaves,
        family: Involvement,
        effects: Effects,
    ) -> Self {
        assert!(listed.len() <= MAX_OPERANDS, "a word with more operands pops them itself");
        let is_leaf = matches!(family, Involvement::Leaf);
        if is_leaf {
            let is_plain = matches!(leaves, Leaves::Nothing | Leaves::One(_));
            assert!(is_plain, "a leaf gives the bits of one value at most");
            assert!(!effects.intersects(Effects::BEYOND_A_LEAF), "a leaf cannot have that effect");
        }
        if effects.intersects(Effects::WAITS) {
            assert!(is_leaf && listed.len() <= 1, "`Service::Wait` gives a leaf one operand");
        }
        let role = match (is_leaf, effects.intersects(Effects::DEVICE)) {
            (true, false) => Involvement::Leaf,
            (true, true) => Involvement::DeviceLeaf,
            (false, false) => Involvement::Machine,
            (false, true) => Involvement::DeviceMachine,
        };
        let mut operands = [Kind::ANY; MAX_OPERANDS];
        let mut place = 0;
        while place < listed.len() {
            operands[place] = listed[place].kind();
            place += 1;
        }
        Self { operands, count: listed.len() as u8, leaves, role }
    }

    /// Stands in for `==`, which a constant cannot use.
    const fn key(self) -> u64 {
        let ([a, b, c], role) = (self.operands, self.role as u8);
        let (leaves, class) = match self.leaves {
            Leaves::Nothing => (0, 0),
            Leaves::One(class) => (1, class as u8),
            Leaves::OneOfAny => (2, 0),
            Leaves::TwoNumbers => (3, 0),
            Leaves::Varies => (4, 0),
        };
        u64::from_le_bytes([a.0, b.0, c.0, self.count, role, leaves, class, 0])
    }

    /// The class of each operand, deepest first, or [`Kind::ANY`].
    pub fn operands(&self) -> &[Kind] {
        self.operands.get(..self.count as usize).unwrap_or_default()
    }

    pub fn is_leaf(&self) -> bool {
        matches!(self.role, Involvement::Leaf | Involvement::DeviceLeaf)
    }

    pub fn needs_device(&self) -> bool {
        matches!(self.role, Involvement::DeviceLeaf | Involvement::DeviceMachine)
    }

    /// How many values it leaves, if that is fixed.
    pub fn results(&self) -> Option<usize> {
        match self.leaves {
            Leaves::Nothing => Some(0),
            Leaves::One(_) | Leaves::OneOfAny => Some(1),
            Leaves::TwoNumbers => Some(2),
            Leaves::Varies => None,
        }
    }
}

impl Primitive {
    #[inline(always)] // A call would copy it, for each primitive that the interpreter runs.
    pub fn signature(self) -> Signature {
        const ROWS: Distinct = Distinct::new();
        let row = table!(u8: &ROWS.of_primitive).at(self as usize);
        table!(Signature: ROWS.signatures.split_at(ROWS.count).0).at(row as usize)
    }
}

/// The signatures without repeats, which halves their table.
struct Distinct {
    signatures: [Signature; Primitive::ALL.len()],
    count: usize,
    of_primitive: [u8; Primitive::ALL.len()],
}

impl Distinct {
    const fn new() -> Self {
        let signatures = [Primitive::Call.written_signature(); _];
        let mut distinct = Self { signatures, count: 0, of_primitive: [0; _] };
        let mut primitive = 0;
        while primitive < Primitive::ALL.len() {
            let signature = Primitive::ALL[primitive].written_signature();
            distinct.signatures[distinct.count] = signature;
            let mut row = 0;
            while distinct.signatures[row].key() != signature.key() {
                row += 1;
            }
            distinct.of_primitive[primitive] = row as u8;
            distinct.count += (row == distinct.count) as usize;
            primitive += 1;
        }
        distinct
    }
}
