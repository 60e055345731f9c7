//! The table of primitives: what each is called, takes, leaves and does.
//!
//! The runtime and the compiler read these facts from here alone. Code that must know one word from
//! another matches on its [`Family`] with no wildcard, so a new row does not compile until each such
//! place has handled it. docs/primitives.md has the checklist.

mod effects;
#[macro_use]
mod generate;
mod signature;

pub use effects::Effects;
#[doc(hidden)]
pub use signature::Involvement as Role;
pub use signature::{Involvement, Leaves, MAX_OPERANDS, Operand, Signature};

use crate::value::{Class, SlotId, Value};
use Leaves::{Nothing, One, OneOfAny, TwoNumbers, Varies};

const X: Operand = Operand::Any;
const CODE: Operand = Operand::Code;
const N: Operand = Operand::Of(Class::Number);
const COUNT: Operand = Operand::Count;
const TIME: Operand = Operand::Time;
const QUOTE: Operand = Operand::Of(Class::Quote);
const SLOT: Operand = Operand::Of(Class::Slot);
const PATTERN: Operand = Operand::Of(Class::Pattern);
const STRING: Operand = Operand::Of(Class::String);
const CONTRACT: Operand = Operand::Of(Class::Contract);
const BUFFER: Operand = Operand::Of(Class::Buffer);
const ARRAY: Operand = Operand::Of(Class::Array);
const NUMBER: Leaves = One(Class::Number);

// A family says whether its words are leaves: see `Involvement`.
// A row is: number, variant, name, [operands, deepest first], what it leaves, its effects.
// A new row takes the next free number, whatever its family.
table_of_primitives! {
    /// Run other code, or leave it.
    Machine Control {
        0 Call "call" [CODE] Varies, CALLS;
        2 While "while" [QUOTE QUOTE] Varies, CALLS;
        3 Times "times" [COUNT CODE] Varies, CALLS;
        4 Catch "catch" [QUOTE] Varies, CALLS;
        5 Raw "raw" [CODE N N] Varies, CALLS;
        6 Throw "throw" [N] Nothing, NONE;
    }

    /// Move values without looking at them.
    Machine Movement {
        1 Choose "choose" [N X X] OneOfAny, NONE;
        7 Perm "perm" [N PATTERN] Varies, NONE;
        8 ToAux ">r" [X] Nothing, NONE;
        9 FromAux "r>" [] OneOfAny, NONE;
        10 CopyAux "r@" [] OneOfAny, NONE;
    }

    /// Read and write slots.
    Machine Binding {
        11 Def "def" [X X] Nothing, ASSIGNS;
        12 Set "set" [X SLOT] Nothing, ASSIGNS;
        13 Get "get" [SLOT] OneOfAny, NONE;
        14 Arity "arity!" [] Varies, ASSIGNS;
        15 Sig "sig" [SLOT CONTRACT] Nothing, ASSIGNS;
        16 NewKind "kind" [SLOT] Nothing, ASSIGNS;
    }

    /// Give a result that a leaf cannot: it depends on classes, or is more than one value.
    Machine Computation {
        17 SetKind "tag" [X N] OneOfAny, NONE;
        21 DivMod "/mod" [N N] TwoNumbers, NONE;
        24 Equal "=" [X X] NUMBER, NONE;
        25 NotEqual "<>" [X X] NUMBER, NONE;
        44 QuoteAt "q@" [QUOTE N] OneOfAny, REVEALS;
        45 QuotePack "q.pack" [N] Varies, ALLOCATES;
    }

    /// Give heap back.
    Machine Reclaiming {
        66 Release "release" [N] Nothing, DEVICE FREES;
    }

    /// Work on the table of event handlers.
    Machine Scheduling {
        88 OnEdge "gpio.on" [N N CODE] Nothing, DEVICE SCHEDULES;
        89 CancelEdge "gpio.off" [N] Nothing, DEVICE;
        90 Every "every" [TIME CODE] Nothing, DEVICE SCHEDULES;
        91 CancelEvery "every.off" [CODE] Nothing, DEVICE;
        92 CancelEvents "events.off" [] Nothing, DEVICE;
        94 LostEvents "events.lost" [] NUMBER, DEVICE;
    }

    /// Work on snapshots.
    Machine Persistence {
        95 Save "save" [] Nothing, DEVICE SAVES;
        96 Restore "restore" [] Nothing, DEVICE FREES;
        97 Wipe "wipe" [] Nothing, DEVICE FREES;
    }

    /// Show or restart the machine, for whoever is at the prompt.
    Machine Tool {
        98 PrintStack ".s" [] Nothing, DEVICE;
        99 Words "words" [] Nothing, DEVICE LISTS;
        100 See "see" [SLOT] Nothing, DEVICE;
        101 Info "info" [] Nothing, DEVICE;
        102 SlotInfo "slot-info" [SLOT] Nothing, DEVICE;
        103 LastError "last-error" [] Nothing, DEVICE;
        104 Reset "dangerous-reset" [] Nothing, DEVICE;
        105 BootLoader "bootsel" [] Nothing, DEVICE;
    }

    /// Compute a number from one or two numbers.
    Leaf Arithmetic {
        18 Add "+" [N N] NUMBER, NONE;
        19 Subtract "-" [N N] NUMBER, NONE;
        20 Multiply "*" [N N] NUMBER, NONE;
        22 Divide "/" [N N] NUMBER, NONE;
        23 Modulo "mod" [N N] NUMBER, NONE;
        26 Less "<" [N N] NUMBER, NONE;
        27 Greater ">" [N N] NUMBER, NONE;
        28 LessOrEqual "<=" [N N] NUMBER, NONE;
        29 GreaterOrEqual ">=" [N N] NUMBER, NONE;
        30 Below "u<" [N N] NUMBER, NONE;
        31 IsZero "0=" [N] NUMBER, NONE;
        32 Not "not" [N] NUMBER, NONE;
        33 Min "min" [N N] NUMBER, NONE;
        34 Max "max" [N N] NUMBER, NONE;
        35 And "and" [N N] NUMBER, NONE;
        36 Or "or" [N N] NUMBER, NONE;
        37 Xor "xor" [N N] NUMBER, NONE;
        38 Invert "invert" [N] NUMBER, NONE;
        39 ShiftLeft "lshift" [N N] NUMBER, NONE;
        40 ShiftRight "rshift" [N N] NUMBER, NONE;
        41 ShiftRightSigned "arshift" [N N] NUMBER, NONE;
        42 SquareRoot "sqrt" [N] NUMBER, NONE;
    }

    /// Reach into an object.
    Leaf Element {
        43 QuoteLength "q.len" [QUOTE] NUMBER, NONE;
        47 StringLength "s.len" [STRING] NUMBER, NONE;
        48 StringAt "s@" [STRING N] NUMBER, NONE;
        49 StringEqual "s.=" [STRING STRING] NUMBER, SCANS;
        57 BufferLength "b.len" [BUFFER] NUMBER, NONE;
        58 BufferAt "b@" [BUFFER N] NUMBER, NONE;
        59 BufferPut "b!" [N BUFFER N] Nothing, WRITES;
        60 BufferAddress "b.addr" [BUFFER] NUMBER, DEVICE;
        62 ArrayLength "a.len" [ARRAY] NUMBER, NONE;
        63 ArrayAt "a@" [ARRAY N] NUMBER, NONE;
        64 ArrayPut "a!" [N ARRAY N] Nothing, WRITES;
    }

    /// Make an object.
    Leaf Constructor {
        46 MakePattern "pat" [QUOTE] One(Class::Pattern), ALLOCATES;
        51 StringPack "s.pack" [N N] One(Class::String), DEVICE ALLOCATES ADDRESSES;
        56 NewBuffer "buffer" [COUNT] One(Class::Buffer), ALLOCATES;
        61 NewArray "array" [COUNT] One(Class::Array), ALLOCATES;
    }

    /// Make a string of numbers or other strings. They are [`Part::Strings`](crate::part::Part).
    Leaf StringMaker {
        52 DecimalString "n>s" [N] One(Class::String), ALLOCATES;
        53 HexString "n>hexs" [N] One(Class::String), ALLOCATES;
        54 Concatenate "s.concat" [STRING STRING] One(Class::String), ALLOCATES;
        55 CopyString "s.keep" [STRING] One(Class::String), ALLOCATES;
    }

    /// Ask the board or the machine for a number.
    Leaf Query {
        65 Mark "mark" [] NUMBER, DEVICE;
        67 Free "free" [] NUMBER, DEVICE;
        68 Used "used" [] NUMBER, DEVICE;
        69 Fetch "@" [N] NUMBER, DEVICE ADDRESSES;
        71 FetchHalf "h@" [N] NUMBER, DEVICE ADDRESSES;
        73 FetchByte "c@" [N] NUMBER, DEVICE ADDRESSES;
        76 Key "key" [] NUMBER, DEVICE WAITS;
        77 KeyReady "key?" [] NUMBER, DEVICE;
        83 Millis "ticks.ms" [] NUMBER, DEVICE;
        84 Micros "ticks.us" [] NUMBER, DEVICE;
        87 PinRead "gpio.read" [N] NUMBER, DEVICE;
        93 HoldEvents "events.hold" [N] NUMBER, DEVICE;
    }

    /// Have the board do something, and leave nothing. An interrupt is taken after each.
    Leaf Command {
        50 StringEmit "s.emit" [STRING] Nothing, DEVICE;
        70 Store "!" [N N] Nothing, DEVICE ADDRESSES;
        72 StoreHalf "h!" [N N] Nothing, DEVICE ADDRESSES;
        74 StoreByte "c!" [N N] Nothing, DEVICE ADDRESSES;
        75 Emit "emit" [N] Nothing, DEVICE;
        78 Print "." [N] Nothing, DEVICE;
        79 PrintUnsigned "u." [N] Nothing, DEVICE;
        80 PrintHex ".hex" [N] Nothing, DEVICE;
        81 WaitMillis "ms" [TIME] Nothing, DEVICE WAITS;
        82 WaitMicros "us" [TIME] Nothing, DEVICE;
        85 PinMode "gpio.mode" [N N] Nothing, DEVICE;
        86 PinWrite "gpio.write" [N N] Nothing, DEVICE;
    }
}

impl Primitive {
    pub fn from_bits(bits: usize) -> Option<Self> {
        // SAFETY: the primitives are numbered from zero, without gaps.
        (bits < Self::ALL.len()).then(|| unsafe { core::mem::transmute::<u8, Self>(bits as u8) })
    }

    pub fn named(name: &str) -> Option<Self> {
        Self::ALL.iter().copied().find(|word| word.name() == name)
    }

    /// The slot that holds this primitive in a fresh machine.
    pub const fn slot(self) -> SlotId {
        SlotId(self as u16)
    }

    pub const fn value(self) -> Value {
        Value::new(Class::Primitive, self as usize)
    }

    /// Whether it has any of `effects`.
    pub const fn has(self, effects: Effects) -> bool {
        self.effects().intersects(effects)
    }

    /// The primitives that have any of `effects`.
    pub fn having(effects: Effects) -> impl Iterator<Item = Self> {
        Self::ALL.iter().copied().filter(move |word| word.has(effects))
    }

    /// Whether a slot on top of the stack is only read or called by it, and is gone afterwards.
    pub fn uses_up_a_slot(self) -> bool {
        matches!(self.operands().last(), Some(&(CODE | SLOT))) && !self.has(Effects::ASSIGNS)
    }

    /// Whether it changes nothing but the stacks, and needs no device. It may still throw.
    pub const fn is_pure(self) -> bool {
        !self.has(Effects::IMPURE)
    }
}
