//! The table of primitives: what each is called, takes and leaves.

use crate::value::{Class, Kind, SlotId, Value};

/// The most operands that a primitive's signature lists.
pub const MAX_OPERANDS: usize = 3;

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
pub enum Role {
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
    pub role: Role,
}

impl Signature {
    const fn new(listed: &[Kind], leaves: Leaves, role: Role) -> Self {
        let mut operands = [Kind::ANY; MAX_OPERANDS];
        operands.split_at_mut(listed.len()).0.copy_from_slice(listed);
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
        matches!(self.role, Role::Leaf | Role::DeviceLeaf)
    }

    pub fn needs_device(&self) -> bool {
        matches!(self.role, Role::DeviceLeaf | Role::DeviceMachine)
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

/// The signatures without repeats, which halves their table.
struct Distinct {
    signatures: [Signature; Primitive::ALL.len()],
    count: usize,
    of_primitive: [u8; Primitive::ALL.len()],
}

impl Distinct {
    const fn of(all: &[Signature; Primitive::ALL.len()]) -> Self {
        let mut distinct = Self { signatures: *all, count: 0, of_primitive: [0; _] };
        let mut primitive = 0;
        while primitive < all.len() {
            distinct.signatures[distinct.count] = all[primitive];
            let mut row = 0;
            while distinct.signatures[row].key() != all[primitive].key() {
                row += 1;
            }
            distinct.of_primitive[primitive] = row as u8;
            distinct.count += (row == distinct.count) as usize;
            primitive += 1;
        }
        distinct
    }
}

const X: Kind = Kind::ANY;
const N: Kind = Kind::of_class(Class::Number);
const QUOTE: Kind = Kind::of_class(Class::Quote);
const SLOT: Kind = Kind::of_class(Class::Slot);
const PATTERN: Kind = Kind::of_class(Class::Pattern);
const STRING: Kind = Kind::of_class(Class::String);
const CONTRACT: Kind = Kind::of_class(Class::Contract);
const BUFFER: Kind = Kind::of_class(Class::Buffer);
const ARRAY: Kind = Kind::of_class(Class::Array);
const NUMBER: Leaves = Leaves::One(Class::Number);

macro_rules! primitives {
    ($($variant:ident $name:literal [$($operand:ident)*] $leaves:expr, $role:ident;)*) => {
        /// A word built into the runtime. Its number is also that of its slot.
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
        #[repr(u8)]
        pub enum Primitive {
            $($variant,)*
        }

        impl Primitive {
            pub const ALL: &[Self] = &[$(Self::$variant,)*];

            pub const fn name(self) -> &'static str {
                match self {
                    $(Self::$variant => $name,)*
                }
            }

            #[inline(never)]
            pub fn signature(self) -> Signature {
                use Leaves::*;
                const ROWS: Distinct = Distinct::of(&[$(Signature::new(&[$($operand),*], $leaves, Role::$role),)*]);
                let row = table!(u8: &ROWS.of_primitive).at(self as usize);
                table!(Signature: ROWS.signatures.split_at(ROWS.count).0).at(row as usize)
            }
        }
    };
}

primitives! {
    Call "call" [X] Varies, Machine;
    Choose "choose" [N X X] OneOfAny, Machine;
    While "while" [QUOTE QUOTE] Varies, Machine;
    Times "times" [N X] Varies, Machine;
    Catch "catch" [QUOTE] Varies, Machine;
    Raw "raw" [X N N] Varies, Machine;
    Throw "throw" [N] Nothing, Machine;
    Perm "perm" [N PATTERN] Varies, Machine;
    ToAux ">r" [X] Nothing, Machine;
    FromAux "r>" [] OneOfAny, Machine;
    CopyAux "r@" [] OneOfAny, Machine;

    Def "def" [X X] Nothing, Machine;
    Set "set" [X SLOT] Nothing, Machine;
    Get "get" [SLOT] OneOfAny, Machine;
    Arity "arity!" [] Varies, Machine;
    Sig "sig" [SLOT CONTRACT] Nothing, Machine;
    NewKind "kind" [SLOT] Nothing, Machine;
    SetKind "tag" [X N] OneOfAny, Machine;

    Add "+" [N N] NUMBER, Leaf;
    Subtract "-" [N N] NUMBER, Leaf;
    Multiply "*" [N N] NUMBER, Leaf;
    DivMod "/mod" [N N] TwoNumbers, Machine;
    Divide "/" [N N] NUMBER, Leaf;
    Modulo "mod" [N N] NUMBER, Leaf;
    Equal "=" [X X] NUMBER, Machine;
    NotEqual "<>" [X X] NUMBER, Machine;
    Less "<" [N N] NUMBER, Leaf;
    Greater ">" [N N] NUMBER, Leaf;
    LessOrEqual "<=" [N N] NUMBER, Leaf;
    GreaterOrEqual ">=" [N N] NUMBER, Leaf;
    Below "u<" [N N] NUMBER, Leaf;
    IsZero "0=" [N] NUMBER, Leaf;
    Not "not" [N] NUMBER, Leaf;
    Min "min" [N N] NUMBER, Leaf;
    Max "max" [N N] NUMBER, Leaf;
    And "and" [N N] NUMBER, Leaf;
    Or "or" [N N] NUMBER, Leaf;
    Xor "xor" [N N] NUMBER, Leaf;
    Invert "invert" [N] NUMBER, Leaf;
    ShiftLeft "lshift" [N N] NUMBER, Leaf;
    ShiftRight "rshift" [N N] NUMBER, Leaf;
    ShiftRightSigned "arshift" [N N] NUMBER, Leaf;
    SquareRoot "sqrt" [N] NUMBER, Leaf;

    QuoteLength "q.len" [QUOTE] NUMBER, Leaf;
    QuoteAt "q@" [QUOTE N] OneOfAny, Machine;
    QuotePack "q.pack" [N] Varies, Machine;
    MakePattern "pat" [QUOTE] One(Class::Pattern), Leaf;

    StringLength "s.len" [STRING] NUMBER, Leaf;
    StringAt "s@" [STRING N] NUMBER, Leaf;
    StringEqual "s.=" [STRING STRING] NUMBER, Leaf;
    StringEmit "s.emit" [STRING] Nothing, DeviceLeaf;
    StringPack "s.pack" [N N] One(Class::String), DeviceLeaf;
    DecimalString "n>s" [N] One(Class::String), Leaf;
    HexString "n>hexs" [N] One(Class::String), Leaf;
    Concatenate "s.concat" [STRING STRING] One(Class::String), Leaf;
    CopyString "s.keep" [STRING] One(Class::String), Leaf;

    NewBuffer "buffer" [N] One(Class::Buffer), Leaf;
    BufferLength "b.len" [BUFFER] NUMBER, Leaf;
    BufferAt "b@" [BUFFER N] NUMBER, Leaf;
    BufferPut "b!" [N BUFFER N] Nothing, Leaf;
    BufferAddress "b.addr" [BUFFER] NUMBER, DeviceLeaf;
    NewArray "array" [N] One(Class::Array), Leaf;
    ArrayLength "a.len" [ARRAY] NUMBER, Leaf;
    ArrayAt "a@" [ARRAY N] NUMBER, Leaf;
    ArrayPut "a!" [N ARRAY N] Nothing, Leaf;

    Mark "mark" [] NUMBER, DeviceLeaf;
    Release "release" [N] Nothing, DeviceMachine;
    Free "free" [] NUMBER, DeviceLeaf;
    Used "used" [] NUMBER, DeviceLeaf;

    Fetch "@" [N] NUMBER, DeviceLeaf;
    Store "!" [N N] Nothing, DeviceLeaf;
    FetchHalf "h@" [N] NUMBER, DeviceLeaf;
    StoreHalf "h!" [N N] Nothing, DeviceLeaf;
    FetchByte "c@" [N] NUMBER, DeviceLeaf;
    StoreByte "c!" [N N] Nothing, DeviceLeaf;

    Emit "emit" [N] Nothing, DeviceLeaf;
    Key "key" [] NUMBER, DeviceLeaf;
    KeyReady "key?" [] NUMBER, DeviceLeaf;
    Print "." [N] Nothing, DeviceLeaf;
    PrintUnsigned "u." [N] Nothing, DeviceLeaf;
    PrintHex ".hex" [N] Nothing, DeviceLeaf;

    WaitMillis "ms" [N] Nothing, DeviceLeaf;
    WaitMicros "us" [N] Nothing, DeviceLeaf;
    Millis "ticks.ms" [] NUMBER, DeviceLeaf;
    Micros "ticks.us" [] NUMBER, DeviceLeaf;
    PinMode "gpio.mode" [N N] Nothing, DeviceLeaf;
    PinWrite "gpio.write" [N N] Nothing, DeviceLeaf;
    PinRead "gpio.read" [N] NUMBER, DeviceLeaf;

    OnEdge "gpio.on" [N N X] Nothing, DeviceMachine;
    CancelEdge "gpio.off" [N] Nothing, DeviceMachine;
    Every "every" [N X] Nothing, DeviceMachine;
    CancelEvery "every.off" [X] Nothing, DeviceMachine;
    CancelEvents "events.off" [] Nothing, DeviceMachine;
    HoldEvents "events.hold" [N] NUMBER, DeviceLeaf;
    LostEvents "events.lost" [] NUMBER, DeviceMachine;

    Save "save" [] Nothing, DeviceMachine;
    Restore "restore" [] Nothing, DeviceMachine;
    Wipe "wipe" [] Nothing, DeviceMachine;

    PrintStack ".s" [] Nothing, DeviceMachine;
    Words "words" [] Nothing, DeviceMachine;
    See "see" [SLOT] Nothing, DeviceMachine;
    Info "info" [] Nothing, DeviceMachine;
    SlotInfo "slot-info" [SLOT] Nothing, DeviceMachine;
    LastError "last-error" [] Nothing, DeviceMachine;
    Reset "dangerous-reset" [] Nothing, DeviceMachine;
    BootLoader "bootsel" [] Nothing, DeviceMachine;
}

impl Primitive {
    pub fn from_bits(bits: usize) -> Option<Self> {
        // SAFETY: the primitives are numbered from zero, without gaps.
        (bits < Self::ALL.len()).then(|| unsafe { core::mem::transmute::<u8, Self>(bits as u8) })
    }

    /// The slot that holds this primitive in a fresh machine.
    pub const fn slot(self) -> SlotId {
        SlotId(self as u16)
    }

    pub const fn value(self) -> Value {
        Value::new(Class::Primitive, self as usize)
    }
}
