//! What a primitive does, besides taking its operands, leaving its results and throwing.

/// A set of effects. Each says what the compiler does about it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Effects(u16);

impl Effects {
    pub const NONE: Self = Self(0);
    /// Needs the running device, so a statement that calls it goes to the boot script.
    pub const DEVICE: Self = Self(1 << 0);
    /// Runs code that it is given, which may do anything.
    pub const CALLS: Self = Self(1 << 1);
    /// Changes the slot that it is given, so that slot is no constant.
    pub const ASSIGNS: Self = Self(1 << 2);
    /// Changes the contents of an object that it is given.
    pub const WRITES: Self = Self(1 << 3);
    /// Makes an object. After a `mark` in the boot script, that has to wait for the device too.
    pub const ALLOCATES: Self = Self(1 << 4);
    /// Frees objects, and unbinds the slots that held them.
    pub const FREES: Self = Self(1 << 5);
    /// Writes a snapshot.
    pub const SAVES: Self = Self(1 << 6);
    /// Has safe points in it, so handlers and patches may run before it returns.
    pub const WAITS: Self = Self(1 << 7);
    /// Reaches an address that the program chose. A bad one faults, where no check is in sight.
    pub const ADDRESSES: Self = Self(1 << 8);
    /// Keeps the code that it is given, to be run at a later safe point.
    pub const SCHEDULES: Self = Self(1 << 9);
    /// May give the slot of a call in a quotation, so any word that is called may be assigned to.
    pub const REVEALS: Self = Self(1 << 10);
    /// Reads slots that it was not given.
    pub const LISTS: Self = Self(1 << 11);
    /// Goes through a whole object, so it may be slow even where it is open-coded.
    pub const SCANS: Self = Self(1 << 12);

    /// All but those that only read.
    pub(super) const IMPURE: Self = Self(!Self::REVEALS.with(Self::LISTS).with(Self::SCANS).0);
    /// Native code keeps variables and references in registers while it calls a leaf.
    pub(super) const BEYOND_A_LEAF: Self =
        Self::CALLS.with(Self::ASSIGNS).with(Self::FREES).with(Self::SAVES).with(Self::SCHEDULES);

    pub const fn with(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }

    #[inline(always)]
    pub const fn intersects(self, other: Self) -> bool {
        self.0 & other.0 != 0
    }
}
