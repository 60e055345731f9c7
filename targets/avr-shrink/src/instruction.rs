//! AVR instructions as LLVM prints them, and what each reads and writes.

use anyhow::{Context, Result};
use std::fmt::{self, Display, Formatter};

/// A label, or an expression that the assembler works out.
pub type Symbol = &'static str;

/// Registers in bits 0 to 31, then the flags.
pub type Set = u64;
pub const CARRY: Set = 1 << 32;
pub const ZERO: Set = 1 << 33;
/// Negative, overflow and sign.
pub const SIGN: Set = 1 << 34;
pub const TRANSFER: Set = 1 << 35;
pub const FLAGS: Set = CARRY | ZERO | SIGN | TRANSFER;
pub const CALLEE_SAVED: Set = 0x3003_FFFC;
/// What a call may change. `r1` is always zero around one.
pub const CALLER_SAVED: Set = 0xCFFC_0001 | FLAGS;

pub const X: u8 = 26;
pub const Y: u8 = 28;
pub const Z: u8 = 30;
pub const SPL: Arg = Arg::Number(61);
pub const SPH: Arg = Arg::Number(62);
pub const SREG: Arg = Arg::Number(63);

pub const fn one(register: u8) -> Set {
    1 << register
}

pub const fn pair(register: u8) -> Set {
    3 << register
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Arg {
    None,
    Register(u8),
    Number(i32),
    /// A pointer register and a displacement.
    At(u8, u8),
    Increment(u8),
    Decrement(u8),
    Symbol(Symbol),
}

/// How an instruction treats an operand that is a register.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum OperandUse {
    Read,
    Write,
    Update,
}

const NONE: Set = 0;
const LOGIC: Set = ZERO | SIGN;
const ALL: Set = CARRY | ZERO | SIGN;
const CHAIN: Set = CARRY | ZERO;
const PRODUCT: Set = pair(0) | CHAIN;

macro_rules! operations {
    ($($first:ident $reads:ident $writes:ident: $($op:ident)*;)*) => {
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
        pub enum Op { $($($op,)*)* }

        impl Op {
            const NAMES: &[(&str, Self)] = &[$($((stringify!($op), Self::$op),)*)*];

            /// How it uses its first operand, and what else it reads and writes.
            pub fn facts(self) -> (OperandUse, Set, Set) {
                match self { $($(Self::$op)|* => (OperandUse::$first, $reads, $writes),)* }
            }
        }
    };
}

operations! {
    Write NONE NONE: Mov Movw Ldi Ldd Lds Lpm In Pop;
    Write NONE LOGIC: Clr;
    Update NONE NONE: Swap;
    Update NONE LOGIC: And Andi Or Ori Eor Inc Dec;
    Update NONE ALL: Add Sub Subi Adiw Sbiw Com Neg Lsl Lsr Asr;
    Update CARRY ALL: Adc Rol Ror;
    Update CHAIN ALL: Sbc Sbci;
    Update TRANSFER NONE: Bld;
    Read NONE TRANSFER: Bst;
    Read NONE LOGIC: Tst;
    Read NONE ALL: Cp Cpi;
    Read CHAIN ALL: Cpc;
    Read NONE PRODUCT: Mul Muls;
    Read ZERO NONE: Breq Brne;
    Read CARRY NONE: Brlo Brsh;
    Read SIGN NONE: Brlt Brge Brmi Brpl;
    Read NONE NONE: Std Sts Out Push Sbi Cbi Cli Sei Wdr Sleep Sbrc Sbrs Sbic Sbis Cpse;
    Read NONE NONE: Jmp Call Ijmp Icall Eicall Ret;
}

impl Op {
    const OPPOSITES: [(Self, Self); 4] = [
        (Self::Breq, Self::Brne),
        (Self::Brlo, Self::Brsh),
        (Self::Brlt, Self::Brge),
        (Self::Brmi, Self::Brpl),
    ];

    /// The opposite of a conditional branch.
    pub fn opposite(self) -> Option<Self> {
        let other = |(a, b)| (self == a).then_some(b).or((self == b).then_some(a));
        Self::OPPOSITES.into_iter().find_map(other)
    }

    pub fn opposite_skip(self) -> Option<Self> {
        match self {
            Self::Sbrc => Some(Self::Sbrs),
            Self::Sbrs => Some(Self::Sbrc),
            _ => None,
        }
    }

    pub fn is_branch(self) -> bool {
        (Self::Breq..=Self::Brpl).contains(&self)
    }

    pub fn is_skip(self) -> bool {
        (Self::Sbrc..=Self::Cpse).contains(&self)
    }

    pub fn is_call(self) -> bool {
        matches!(self, Self::Call | Self::Icall | Self::Eicall)
    }

    /// Whether the next instruction does not follow it.
    pub fn leaves(self) -> bool {
        matches!(self, Self::Jmp | Self::Ijmp | Self::Ret)
    }

    pub fn is_wide(self) -> bool {
        matches!(self, Self::Movw | Self::Adiw | Self::Sbiw)
    }
}

/// Calls and jumps have no short forms here, and branches no limits: printing chooses.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Inst(pub Op, pub Arg, pub Arg);

impl Inst {
    pub const RET: Self = Self(Op::Ret, Arg::None, Arg::None);

    pub fn to(op: Op, target: Symbol) -> Self {
        Self(op, Arg::Symbol(target), Arg::None)
    }

    pub fn parse(line: Symbol) -> Result<Self> {
        let (name, operands) = line.split_once('\t').unwrap_or((line, ""));
        let name = match name {
            "ld" => "ldd",
            "st" => "std",
            "rjmp" | "rcall" => &name[1..],
            _ => name,
        };
        let known = Op::NAMES.iter().find(|(known, _)| known.eq_ignore_ascii_case(name));
        let op = known.with_context(|| format!("unknown AVR instruction `{line}`"))?.1;
        let (a, b) = operands.split_once(", ").unwrap_or((operands, ""));
        Ok(match Self(op, Arg::parse(a), Arg::parse(b)) {
            Self(Op::Eor, a, b) if a == b => Self(Op::Clr, a, Arg::None),
            inst => inst,
        })
    }

    /// Where a branch, jump or call goes.
    pub fn target(self) -> Option<Symbol> {
        match self {
            Self(op, Arg::Symbol(target), _) if op != Op::Sts => Some(target),
            _ => None,
        }
    }

    pub fn aborts(self) -> bool {
        self == Self::to(Op::Call, "abort")
    }

    /// The register that it copies to, the one that it copies from, and how many bytes.
    pub fn copy(self) -> Option<(u8, u8, u8)> {
        match self {
            Self(Op::Mov, Arg::Register(to), Arg::Register(from)) => Some((to, from, 1)),
            Self(Op::Movw, Arg::Register(to), Arg::Register(from)) => Some((to, from, 2)),
            _ => None,
        }
    }

    pub fn overwrites_first(self) -> bool {
        self.0.facts().0 == OperandUse::Write
    }

    /// The pointer that it steps, if any.
    fn stepped(self) -> Set {
        match self {
            Self(_, Arg::Increment(base) | Arg::Decrement(base), _)
            | Self(_, _, Arg::Increment(base) | Arg::Decrement(base)) => pair(base),
            _ => 0,
        }
    }

    /// The registers that it changes in place.
    pub fn updates(self) -> Set {
        match self {
            Self(Op::Sbiw, _, Arg::Number(0)) => 0,
            Self(op, a, _) if op.facts().0 == OperandUse::Update => self.registers(a),
            _ => self.stepped(),
        }
    }

    fn registers(self, arg: Arg) -> Set {
        match arg {
            Arg::Register(register) if self.0.is_wide() => pair(register),
            Arg::Register(register) => one(register),
            Arg::At(base, _) | Arg::Increment(base) | Arg::Decrement(base) => pair(base),
            _ => 0,
        }
    }

    /// Leaves out what a callee reads.
    pub fn reads(self) -> Set {
        let Self(op, a, b) = self;
        let (first, implied, _) = op.facts();
        let implied = match self {
            Self(Op::In, _, SREG) => FLAGS,
            Self(Op::Sleep, ..) => one(24),
            Self(Op::Ijmp | Op::Icall | Op::Eicall, ..) => pair(Z),
            _ => implied,
        };
        implied | self.registers(b) | if first == OperandUse::Write { 0 } else { self.registers(a) }
    }

    /// Leaves out what a callee writes.
    pub fn writes(self) -> Set {
        let Self(op, a, _) = self;
        let implied = if (op, a) == (Op::Out, SREG) { FLAGS } else { op.facts().2 };
        implied | self.updates() | if self.overwrites_first() { self.registers(a) } else { 0 }
    }

    /// Whether it does nothing but write registers and flags. A load may be from a device, unless
    /// it is from the frame.
    pub fn is_pure(self) -> bool {
        match self {
            Self(Op::Ldd, _, from) => matches!(from, Arg::At(Y, _)),
            Self(Op::In, _, port) => port == SREG,
            Self(Op::Lds | Op::Pop, ..) => false,
            Self(op, ..) => op <= Op::Muls,
        }
    }

    /// Whether its registers are ones that it can name.
    pub fn is_encodable(self) -> bool {
        use Op::*;
        match self {
            Self(Ldi | Andi | Ori | Subi | Sbci | Cpi, Arg::Register(a), _) => a >= 16,
            Self(Muls, Arg::Register(a), Arg::Register(b)) => a.min(b) >= 16,
            Self(Adiw | Sbiw, Arg::Register(a), _) => a >= 24 && a % 2 == 0,
            Self(Movw, Arg::Register(a), Arg::Register(b)) => (a | b) % 2 == 0,
            Self(Ldd | Lpm, Arg::Register(data), at) | Self(Std, at, Arg::Register(data)) => {
                let is_pointer = match at {
                    Arg::At(Z, _) | Arg::Increment(Z) | Arg::Decrement(Z) => true,
                    _ if self.0 == Lpm => false,
                    Arg::At(Y, _) | Arg::At(X, 0) => true,
                    Arg::Increment(base) | Arg::Decrement(base) => base == X || base == Y,
                    _ => false,
                };
                is_pointer && self.stepped() & one(data) == 0
            }
            _ => true,
        }
    }

    /// Whether it pushes or pops, or opens a frame. Reading the stack pointer to test it does not.
    pub fn shapes_stack(self) -> bool {
        matches!(
            self,
            Self(Op::Push | Op::Pop, ..)
                | Self(Op::Out, SPL | SPH, _)
                | Self(Op::In, Arg::Register(Y), SPL)
        )
    }

    pub fn uses_stack(self) -> bool {
        self.shapes_stack() || matches!(self, Self(Op::In, _, SPL | SPH))
    }
}

impl Arg {
    fn parse(text: Symbol) -> Self {
        let base = |name| ["X", "Y", "Z"].iter().position(|&p| p == name).map(|p| X + 2 * p as u8);
        let at =
            || text.split_once('+').and_then(|(p, by)| Some(Self::At(base(p)?, by.parse().ok()?)));
        (text.is_empty().then_some(Self::None))
            .or_else(|| text.strip_prefix('r')?.parse().ok().map(Self::Register))
            .or_else(|| text.parse().ok().map(Self::Number))
            .or_else(|| base(text).map(|base| Self::At(base, 0)))
            .or_else(|| base(text.strip_suffix('+')?).map(Self::Increment))
            .or_else(|| base(text.strip_prefix('-')?).map(Self::Decrement))
            .or_else(at)
            .unwrap_or_else(|| match text.split_once("8_gs(") {
                // LLVM's `lo8_gs(f)` is the GNU assembler's `lo8(gs(f))`.
                Some((half, rest)) => Self::Symbol(format!("{half}8(gs({rest})").leak()),
                None => Self::Symbol(text),
            })
    }
}

impl Display for Arg {
    fn fmt(&self, f: &mut Formatter) -> fmt::Result {
        let name = |base: u8| (b'X' + (base - X) / 2) as char;
        match *self {
            Self::None => Ok(()),
            Self::Register(register) => write!(f, "r{register}"),
            Self::Number(number) => write!(f, "{number}"),
            Self::At(base, 0) => write!(f, "{}", name(base)),
            Self::At(base, by) => write!(f, "{}+{by}", name(base)),
            Self::Increment(base) => write!(f, "{}+", name(base)),
            Self::Decrement(base) => write!(f, "-{}", name(base)),
            Self::Symbol(symbol) => f.write_str(symbol),
        }
    }
}

impl Display for Inst {
    fn fmt(&self, f: &mut Formatter) -> fmt::Result {
        let Self(op, a, b) = *self;
        let displaced = matches!((a, b), (Arg::At(_, 1..), _) | (_, Arg::At(_, 1..)));
        let name = Op::NAMES[op as usize].0.to_lowercase();
        let name = if matches!(op, Op::Ldd | Op::Std) && !displaced { &name[..2] } else { &name };
        write!(f, "{name}\t{a}{}{b}", if b == Arg::None { "" } else { ", " })
    }
}
