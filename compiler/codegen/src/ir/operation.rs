//! What an instruction can do.

use super::{FunctionId, Operand, TableId};
use froth_runtime::arithmetic;
use froth_runtime::board::Access;
use froth_runtime::error::{Error, Reason};
use froth_runtime::native::Service;
use froth_runtime::primitive::Primitive;
use froth_runtime::value::{SlotId, Width};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Op {
    /// `a, b -> result`.
    Binary(Binary),
    /// `a, b, x, y -> x` if the condition holds between `a` and `b`, else `y`.
    Select(Condition),
    /// `dividend, divisor -> remainder, quotient`, signed. The divisor is not zero.
    DivMod,
    /// `value -> value`: puts a constant in a register. No pass looks through it, or moves it.
    Copy,
    /// `-> cell`, which the linker supplies.
    Linked(Link),
    /// `address -> value`, zero-extended.
    Load(Place),
    /// `value, address`.
    Store(Place),
    /// `arguments -> results`.
    Call(FunctionId),
    /// `code -> results`: calls a function that takes no arguments.
    Indirect,
    /// `-> flag`: not zero while something waits for a safe point. Only the branch that ends its
    /// block uses it, and the way that it takes then is cold.
    Poll,
    /// `-> error code or 0`: runs a function on the argument cells, through [`Routine::Enter`].
    Guarded(FunctionId),
    /// Up to three operands and one result, through [`Routine::Service`].
    Service(Request),
    /// Up to four operands `-> result, error code or 0`: a C call of [`Routine::Foreign`].
    Foreign(SlotId),
}

/// The count of a shift is less than the width of a cell.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Binary {
    Add,
    Subtract,
    Multiply,
    And,
    Or,
    Xor,
    ShiftLeft,
    ShiftRight,
    ShiftRightSigned,
}

/// Less and greater are signed; below and above are unsigned.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Condition {
    Equal,
    NotEqual,
    Less,
    GreaterOrEqual,
    Greater,
    LessOrEqual,
    Below,
    AboveOrEqual,
    Above,
    BelowOrEqual,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Place {
    pub region: Region,
    pub access: Access,
    /// Added to the address. It wraps, like any cell.
    pub offset: usize,
}

/// Which memory an access reaches, and so what it may alias.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Region {
    /// Never changes, and may lie in flash: lengths, strings and tokens.
    Fixed,
    /// As `Fixed`, for the length of an object of known class, which can be read early.
    Length,
    /// The record of a variable, in RAM at a constant address.
    Variable,
    /// The contents of buffers and arrays, in RAM.
    Elements,
    /// The stacks, the argument cells and the attention cell, in RAM.
    Machine,
    /// Volatile, at an address that the program chose or a pin's register.
    Device,
    /// The record of a slot that is chosen at run time, which may be any variable's. It is read
    /// only where flash and RAM are read alike.
    Slots,
    /// One of the runtime's own registers, at an offset from [`Routine::Machine`].
    Registers,
}

/// Something whose address or number is known only once all code is placed.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Link {
    Function(FunctionId),
    /// A shared function that throws.
    Trap(Trap),
    Routine(Routine),
    Table(TableId),
    /// The address of the flag of the unit that this function belongs to.
    Unit,
    /// So many bytes from the instruction that refers to it.
    Nearby(i32),
}

/// An entry point of the runtime; `frothc_targets::symbols` describes them.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Routine {
    Enter,
    Service,
    DivMod,
    /// The way to `Service::Attend` that keeps every register.
    Attend,
    /// Not code: the cell that holds the first of the machine's registers.
    Machine,
    /// The entry of the firmware's own primitive that has this slot.
    Foreign(SlotId),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Request {
    Leaf(Primitive),
    Service(Service),
}

/// A throw whose code is known.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Trap {
    pub error: Error,
    pub word: Option<SlotId>,
    pub reason: Option<Reason>,
}

impl Op {
    /// Whether it has no effect, cannot fail, and depends on its operands alone.
    pub fn is_pure(self) -> bool {
        matches!(self, Self::Binary(_) | Self::Select(_) | Self::Copy | Self::Linked(_))
    }

    /// Whether it can go when nothing uses its results.
    pub fn is_removable(self) -> bool {
        match self {
            Self::Load(place) => place.region != Region::Device,
            _ => self.is_pure() || self == Self::DivMod,
        }
    }

    /// Whether it runs other code, which may change any memory and the caller-saved registers.
    pub fn is_call(self) -> bool {
        use Op::*;
        matches!(self, Call(_) | Indirect | Guarded(_) | Service(_) | Foreign(_))
    }

    /// The firmware's own primitive that it calls.
    pub fn foreign_word(self) -> Option<SlotId> {
        if let Self::Foreign(word) = self { Some(word) } else { None }
    }

    /// Its result, if constant operands settle that.
    pub fn fold(self, width: Width, args: &[Operand]) -> Option<Operand> {
        match (self, args) {
            (Self::Binary(op), &[Operand::Const(a), Operand::Const(b)]) => {
                Some(Operand::Const(op.apply(width, a, b)))
            }
            (Self::Select(_), &[_, _, x, y]) if x == y => Some(x),
            (Self::Select(condition), &[a, b, x, y]) => {
                condition.decide(width, a, b).map(|holds| if holds { x } else { y })
            }
            _ => None,
        }
    }
}

impl Binary {
    const WORDS: [(Self, Primitive); 9] = [
        (Self::Add, Primitive::Add),
        (Self::Subtract, Primitive::Subtract),
        (Self::Multiply, Primitive::Multiply),
        (Self::And, Primitive::And),
        (Self::Or, Primitive::Or),
        (Self::Xor, Primitive::Xor),
        (Self::ShiftLeft, Primitive::ShiftLeft),
        (Self::ShiftRight, Primitive::ShiftRight),
        (Self::ShiftRightSigned, Primitive::ShiftRightSigned),
    ];

    pub fn of_word(word: Primitive) -> Option<Self> {
        Self::WORDS.iter().find(|&&(_, other)| other == word).map(|&(op, _)| op)
    }

    pub fn word(self) -> Primitive {
        Self::WORDS[self as usize].1
    }

    pub fn apply(self, width: Width, a: usize, b: usize) -> usize {
        arithmetic::apply(self.word(), width, a, b).unwrap_or_default()
    }

    /// Those that commute are also associative.
    pub fn commutes(self) -> bool {
        matches!(self, Self::Add | Self::Multiply | Self::And | Self::Or | Self::Xor)
    }

    pub fn is_shift(self) -> bool {
        matches!(self, Self::ShiftLeft | Self::ShiftRight | Self::ShiftRightSigned)
    }
}

impl Condition {
    pub fn negated(self) -> Self {
        use Condition::*;
        match self {
            Equal => NotEqual,
            NotEqual => Equal,
            Less => GreaterOrEqual,
            GreaterOrEqual => Less,
            Greater => LessOrEqual,
            LessOrEqual => Greater,
            Below => AboveOrEqual,
            AboveOrEqual => Below,
            Above => BelowOrEqual,
            BelowOrEqual => Above,
        }
    }

    /// The same test with its operands exchanged.
    pub fn swapped(self) -> Self {
        use Condition::*;
        match self {
            Equal | NotEqual => self,
            Less => Greater,
            Greater => Less,
            LessOrEqual => GreaterOrEqual,
            GreaterOrEqual => LessOrEqual,
            Below => Above,
            Above => Below,
            BelowOrEqual => AboveOrEqual,
            AboveOrEqual => BelowOrEqual,
        }
    }

    pub fn is_unsigned(self) -> bool {
        matches!(self, Self::Below | Self::AboveOrEqual | Self::Above | Self::BelowOrEqual)
    }

    pub fn is_equality(self) -> bool {
        matches!(self, Self::Equal | Self::NotEqual)
    }

    /// Whether it holds between operands that are ordered so.
    pub fn accepts(self, order: std::cmp::Ordering) -> bool {
        use Condition::*;
        match self {
            Equal => order.is_eq(),
            NotEqual => order.is_ne(),
            Less | Below => order.is_lt(),
            LessOrEqual | BelowOrEqual => order.is_le(),
            Greater | Above => order.is_gt(),
            GreaterOrEqual | AboveOrEqual => order.is_ge(),
        }
    }

    /// Whether it holds, if the operands settle that.
    pub fn decide(self, width: Width, a: Operand, b: Operand) -> Option<bool> {
        let order = match (a.constant(), b.constant()) {
            _ if a == b => std::cmp::Ordering::Equal,
            (Some(a), Some(b)) if self.is_unsigned() => a.cmp(&b),
            (Some(a), Some(b)) => width.signed(a).cmp(&width.signed(b)),
            _ => return None,
        };
        Some(self.accepts(order))
    }
}

impl Place {
    pub const fn cell(region: Region, offset: usize) -> Self {
        Self { region, access: Access::Cell, offset }
    }

    pub fn bytes(self, width: Width) -> usize {
        match self.access {
            Access::Byte => 1,
            Access::Half => 2,
            Access::Cell => width.bytes(),
        }
    }
}

impl From<Service> for Request {
    fn from(service: Service) -> Self {
        Self::Service(service)
    }
}

impl Request {
    /// The last operand of [`Routine::Service`].
    pub fn number(self) -> usize {
        match self {
            Self::Leaf(word) => word as usize,
            Self::Service(service) => service as usize,
        }
    }
}

impl Trap {
    /// What a function throws when the machine stack is used up.
    pub const DEPTH: Self = Self { error: Error::DEPTH, word: None, reason: None };

    pub fn new(error: Error, word: SlotId) -> Self {
        Self { error, word: Some(word), reason: None }
    }

    pub fn because(reason: Reason, word: SlotId) -> Self {
        Self { reason: Some(reason), ..Self::new(reason.error(), word) }
    }

    /// The operands of `Service::Throw`.
    pub fn operands(self, width: Width) -> [Operand; 3] {
        let code = width.wrap(self.error.code() as usize);
        let word = self.word.map_or(0, |slot| slot.index() + 1);
        let reason = self.reason.map_or(0, |reason| reason as usize + 1);
        [code, word, reason].map(Operand::Const)
    }
}
