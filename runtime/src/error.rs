//! Error codes, and the record of the last error.

use crate::prose::Sentence;
use crate::rom::Text;
use crate::value::{Addr, SlotId};
use core::num::NonZeroIsize;

/// A thrown code.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Error(NonZeroIsize);

pub type Result<T = ()> = core::result::Result<T, Error>;

macro_rules! errors {
    ($($constant:ident = $code:literal, $name:literal, $meaning:literal;)*) => {
        impl Error {
            $(pub const $constant: Self = Self(NonZeroIsize::new($code).unwrap());)*

            /// The name of a code that the system throws, and what it means.
            pub fn describe(self) -> Option<(&'static str, &'static str)> {
                match self.code() {
                    $($code => Some(($name, $meaning)),)*
                    _ => None,
                }
            }

            /// The place of this code in the list of those that the system throws.
            fn position(self) -> Option<usize> {
                table!(i8: &[$($code),*]).iter().position(|code| code as isize == self.code())
            }

            /// What follows `ERR.` in its name.
            pub(crate) fn name(self) -> Option<Text> {
                text_at!(&[$($name.split_at("ERR.".len()).1),*], self.position()?)
            }

            pub(crate) fn meaning(self) -> Sentence {
                const MEANINGS: &[&str] = &[$($meaning,)* "thrown"];
                sentence_at!(MEANINGS, self.position().unwrap_or(MEANINGS.len() - 1))
            }
        }
    };
}

errors! {
    STACK = 1, "ERR.STACK", "wrong stack depth";
    RSTACK = 2, "ERR.RSTACK", "auxiliary stack empty or full";
    UNDEF = 3, "ERR.UNDEF", "undefined word";
    TYPE = 4, "ERR.TYPE", "wrong class or kind of value";
    BOUNDS = 5, "ERR.BOUNDS", "out of range";
    PATTERN = 6, "ERR.PATTERN", "bad pattern";
    NOCATCH = 7, "ERR.NOCATCH", "no handler";
    SIG = 8, "ERR.SIG", "bad signature";
    REGION = 9, "ERR.REGION", "bad region";
    FEATURE = 10, "ERR.FEATURE", "not in this build";
    DIVZERO = -10, "ERR.DIVZERO", "division by zero";
    INTERRUPT = 11, "ERR.INTERRUPT", "interrupted";
    HEAP = 12, "ERR.HEAP", "heap full";
    SYNTAX = 13, "ERR.SYNTAX", "bad syntax";
    DEPTH = 14, "ERR.DEPTH", "calls nested too deep";
    IO = 15, "ERR.IO", "input or output failed";
    SNAP_NONE = 20, "ERR.SNAP.NONE", "nothing is saved";
    SNAP_CRC = 21, "ERR.SNAP.CRC", "damaged snapshot";
    SNAP_FORMAT = 22, "ERR.SNAP.FORMAT", "snapshot of another format";
    SNAP_OVERFLOW = 23, "ERR.SNAP.OVERFLOW", "snapshot too large";
    SNAP_NONPERSIST = 24, "ERR.SNAP.NONPERSIST", "a value cannot be saved";
    SNAP_IO = 25, "ERR.SNAP.IO", "storage failed";
}

impl Error {
    /// What `throw` does with `code`.
    pub fn check(code: isize) -> Result {
        NonZeroIsize::new(code).map_or(Ok(()), |code| Err(Self(code)))
    }

    /// An error of the firmware's own. Zero is not one.
    pub const fn new(code: isize) -> Option<Self> {
        match NonZeroIsize::new(code) {
            Some(code) => Some(Self(code)),
            None => None,
        }
    }

    pub const fn code(self) -> isize {
        self.0.get()
    }
}

macro_rules! reasons {
    ($($reason:ident = $error:ident, $text:literal;)*) => {
        /// A cause more exact than its error code.
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
        pub enum Reason {
            $($reason,)*
        }

        impl Reason {
            pub const ALL: &[Self] = &[$(Self::$reason,)*];

            pub(crate) fn from_index(index: usize) -> Option<Self> {
                table!(Reason: Reason::ALL).get(index)
            }

            pub fn error(self) -> Error {
                let code = table!(i8: &[$(Error::$error.code() as i8),*]).get(self as usize);
                code.and_then(|code| NonZeroIsize::new(code as isize)).map_or(Error::FEATURE, Error)
            }

            pub(crate) fn explanation(self) -> Sentence {
                sentence_at!(&[$($text),*], self as usize)
            }

            pub const fn text(self) -> &'static str {
                match self {
                    $(Self::$reason => $text,)*
                }
            }
        }
    };
}

reasons! {
    Underflow = STACK, "stack underflow";
    Overflow = STACK, "stack overflow";
    LoopCondition = STACK, "the condition must leave exactly one value";
    LoopBody = STACK, "the body must leave the depth unchanged";
    RawEffect = STACK, "the depth did not change as promised";
    FrameUnderflow = STACK, "the body consumes a named input; push it by name first";
    FrameOutputs = STACK, "the body does not leave what the signature declares";
    Contract = TYPE, "the operands break the contract";
    Captured = SIG, "a quotation cannot see a named input; push it before the [";
    UnknownEffect = SIG, "unknown stack effect; declare it with arity! or call it with raw";
    AmbiguousName = SIG, "two inputs have this name";
    FrameTooDeep = SIG, "too many values in a named frame";
    UnknownKind = SIG, "no such kind";
    MixedPattern = PATTERN, "a pattern holds either letters or numbers from 0 to 255";
    OutsideWindow = PATTERN, "the pattern reaches past its window";
    NoRegion = REGION, "allocation outside mark and release";
    BadMark = REGION, "not a current mark";
    RegionRunning = REGION, "the region holds running code";
    RegionsTooDeep = REGION, "too many open marks";
    SlotsFull = HEAP, "slot table full";
    KindsFull = HEAP, "too many kinds";
    TooLong = HEAP, "the expression is too long";
    UnknownProfile = FEATURE, "no such profile in this build";
    NumberRange = SYNTAX, "the number does not fit in a cell";
    BadEscape = SYNTAX, "unknown escape in a string";
    MissingName = SYNTAX, "a name must follow";
    NameTooLong = SYNTAX, "a name has at most 255 bytes";
    StrayCloser = SYNTAX, "nothing is open to close";
    UnclosedBracket = SYNTAX, "missing ]";
    UnclosedDefinition = SYNTAX, "missing ;";
    UnclosedString = SYNTAX, "missing closing \"";
    UnclosedComment = SYNTAX, "missing )";
    NestedTooDeep = SYNTAX, "brackets nested too deep";
    NoSuchPin = BOUNDS, "no such pin or mode";
    BadAddress = BOUNDS, "no memory at this address";
    HandlersFull = HEAP, "too many event handlers";
    HandlerEffect = STACK, "a handler must leave the depths unchanged";
    InputLost = IO, "input was lost";
    NotLinked = IO, "a frame came before FROTH-LINK";
    BadFrame = SYNTAX, "a frame starts with a number and a colon";
}

/// A range of bytes in the text being read.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Span {
    pub start: usize,
    pub end: usize,
}

impl Span {
    #[inline(never)]
    pub fn of(self, text: &[u8]) -> &[u8] {
        text.get(self.start..self.end).unwrap_or_default()
    }
}

/// What is known about the last error, beyond its code.
#[derive(Clone, Copy, Debug, Default)]
pub struct Detail {
    pub reason: Option<Reason>,
    /// The word that failed.
    pub word: Option<SlotId>,
    /// The token that was running, when the interpreter ran it.
    pub token: Option<Addr>,
    /// The text at fault, when the reader failed.
    pub span: Option<Span>,
}

impl Detail {
    pub(crate) const fn new() -> Self {
        Self { reason: None, word: None, token: None, span: None }
    }
}
