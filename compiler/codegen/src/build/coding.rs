//! How native code carries out each primitive.
#![deny(clippy::wildcard_enum_match_arm)]

use crate::ir::{Binary, Condition, Place, Region};
use crate::summary::Context;
use froth_runtime::board::Access;
use froth_runtime::primitive::{
    Arithmetic, Binding, Command, Computation, Constructor, Element, Family, Movement, Primitive,
    Query, StringMaker,
};
use froth_runtime::value::Addr;
use frothc_targets::GpioRegisters;

/// What the builder makes of a [`Node::Word`](crate::tree::Node::Word).
#[derive(Clone, Copy)]
pub enum Coding {
    /// It is never such a node: `expand` makes another of it, or hands it to the interpreter.
    None,
    /// A call of the runtime, which suits any leaf. A runtime that is linked from pieces also takes
    /// the words of events.
    Call,
    /// The same, of a leaf that is quick and cannot throw.
    BriefCall,

    ToAux,
    FromAux,
    CopyAux,
    Choose,
    SetKind,
    Get,

    Binary(Binary),
    Compare(Condition),
    /// The first operand if this holds between the two, or else the second.
    Extreme(Condition),
    IsZero,
    Invert,
    Divide {
        remainder: bool,
        quotient: bool,
    },

    Length,
    Address,
    ReadElement(Place),
    WriteElement(Place),
    SameBytes,
    Concatenate,
    PackString,

    Fetch(Access),
    Store(Access),
    ReadPin(GpioRegisters),
    WritePin(GpioRegisters),
    ReadCounter(Addr),
    Mark,
    HoldEvents,
}

impl Coding {
    pub fn of(cx: &Context, word: Primitive) -> Self {
        let or_call = |is_possible, coding| if is_possible { coding } else { Self::Call };
        let or_brief = |is_possible, coding| if is_possible { coding } else { Self::BriefCall };
        let in_memory = |coding| or_call(cx.traits.direct_memory, coding);
        let byte_in = |region| Place { region, access: Access::Byte, offset: 0 };
        match word.family() {
            Family::Scheduling(_) if cx.traits.native_events => Self::Call,
            Family::Control(_)
            | Family::Reclaiming(_)
            | Family::Scheduling(_)
            | Family::Persistence(_)
            | Family::Tool(_) => Self::None,
            Family::Movement(word) => match word {
                Movement::Choose => Self::Choose,
                Movement::ToAux => Self::ToAux,
                Movement::FromAux => Self::FromAux,
                Movement::CopyAux => Self::CopyAux,
                Movement::Perm => Self::None,
            },
            Family::Binding(word) => match word {
                Binding::Get => Self::Get,
                Binding::Def | Binding::Set => Self::None,
                Binding::Arity | Binding::Sig | Binding::NewKind => Self::None,
            },
            Family::Computation(word) => match word {
                Computation::SetKind => Self::SetKind,
                Computation::DivMod => Self::Divide { remainder: true, quotient: true },
                Computation::Equal => Self::Compare(Condition::Equal),
                Computation::NotEqual => Self::Compare(Condition::NotEqual),
                Computation::QuoteAt | Computation::QuotePack => Self::None,
            },
            Family::Arithmetic(word) => Self::of_arithmetic(word),
            Family::Element(word) => match word {
                Element::QuoteLength
                | Element::StringLength
                | Element::BufferLength
                | Element::ArrayLength => Self::Length,
                Element::BufferAddress => Self::Address,
                Element::StringAt => Self::ReadElement(byte_in(Region::Fixed)),
                Element::BufferAt => Self::ReadElement(byte_in(Region::Elements)),
                Element::BufferPut => Self::WriteElement(byte_in(Region::Elements)),
                Element::ArrayAt => Self::ReadElement(Place::cell(Region::Elements, 0)),
                Element::ArrayPut => Self::WriteElement(Place::cell(Region::Elements, 0)),
                Element::StringEqual => or_brief(cx.inlines_runtime(), Self::SameBytes),
            },
            Family::Constructor(word) => match word {
                Constructor::StringPack => or_call(cx.allocates(), Self::PackString),
                Constructor::MakePattern | Constructor::NewBuffer | Constructor::NewArray => {
                    Self::Call
                }
            },
            Family::StringMaker(word) => match word {
                StringMaker::Concatenate => or_call(cx.allocates(), Self::Concatenate),
                StringMaker::DecimalString | StringMaker::HexString | StringMaker::CopyString => {
                    Self::Call
                }
            },
            Family::Query(word) => match word {
                Query::Fetch => in_memory(Self::Fetch(Access::Cell)),
                Query::FetchHalf => in_memory(Self::Fetch(Access::Half)),
                Query::FetchByte => in_memory(Self::Fetch(Access::Byte)),
                Query::PinRead => cx.traits.gpio.map_or(Self::Call, Self::ReadPin),
                Query::Micros => cx.traits.microseconds.map_or(Self::BriefCall, Self::ReadCounter),
                Query::Millis => Self::BriefCall,
                Query::Mark => or_call(cx.inlines_runtime(), Self::Mark),
                Query::HoldEvents => {
                    or_brief(cx.inlines_runtime() && cx.traits.safe_points, Self::HoldEvents)
                }
                Query::Free | Query::Used | Query::Key | Query::KeyReady => Self::Call,
            },
            Family::Command(word) => match word {
                Command::Store => in_memory(Self::Store(Access::Cell)),
                Command::StoreHalf => in_memory(Self::Store(Access::Half)),
                Command::StoreByte => in_memory(Self::Store(Access::Byte)),
                Command::PinWrite => cx.traits.gpio.map_or(Self::Call, Self::WritePin),
                Command::Emit | Command::StringEmit => Self::Call,
                Command::Print | Command::PrintUnsigned | Command::PrintHex => Self::Call,
                Command::WaitMillis | Command::WaitMicros | Command::PinMode => Self::Call,
            },
        }
    }

    fn of_arithmetic(word: Arithmetic) -> Self {
        use Arithmetic::*;
        match word {
            Add => Self::Binary(Binary::Add),
            Subtract => Self::Binary(Binary::Subtract),
            Multiply => Self::Binary(Binary::Multiply),
            And => Self::Binary(Binary::And),
            Or => Self::Binary(Binary::Or),
            Xor => Self::Binary(Binary::Xor),
            ShiftLeft => Self::Binary(Binary::ShiftLeft),
            ShiftRight => Self::Binary(Binary::ShiftRight),
            ShiftRightSigned => Self::Binary(Binary::ShiftRightSigned),
            Divide => Self::Divide { remainder: false, quotient: true },
            Modulo => Self::Divide { remainder: true, quotient: false },
            Less => Self::Compare(Condition::Less),
            Greater => Self::Compare(Condition::Greater),
            LessOrEqual => Self::Compare(Condition::LessOrEqual),
            GreaterOrEqual => Self::Compare(Condition::GreaterOrEqual),
            Below => Self::Compare(Condition::Below),
            Min => Self::Extreme(Condition::Less),
            Max => Self::Extreme(Condition::Greater),
            IsZero | Not => Self::IsZero,
            Invert => Self::Invert,
            SquareRoot => Self::Call,
        }
    }

    /// Whether it takes a few instructions, and calls nothing that may throw.
    pub fn is_open_coded(self) -> bool {
        use Coding as C;
        match self {
            C::None | C::Call | C::Get | C::Concatenate | C::PackString | C::Mark => false,
            C::BriefCall | C::ToAux | C::FromAux | C::CopyAux | C::Choose | C::SetKind => true,
            C::Binary(_) | C::Compare(_) | C::Extreme(_) | C::IsZero | C::Invert => true,
            C::Divide { .. } | C::Length | C::Address | C::SameBytes => true,
            C::ReadElement(_) | C::WriteElement(_) | C::Fetch(_) | C::Store(_) => true,
            C::ReadPin(_) | C::WritePin(_) | C::ReadCounter(_) | C::HoldEvents => true,
        }
    }
}
