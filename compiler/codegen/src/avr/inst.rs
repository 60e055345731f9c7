//! AVR instructions: their encodings and their text.

use crate::ir::Link;
use crate::machine::{Code, Instruction};
use frothc_targets::chips::avr::Chip;
use std::fmt::{self, Display, Formatter};

/// One of the 32 byte registers.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Reg(pub u8);

/// Always holds zero, except just after a multiplication.
pub const ZERO: Reg = Reg(1);

impl Reg {
    pub fn takes_immediates(self) -> bool {
        self.0 >= 16
    }
}

/// A cell: an even register and the next.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Pair(pub u8);

pub const PRODUCT: Pair = Pair(0);
pub const Y: Pair = Pair(28);
pub const Z: Pair = Pair(30);

impl Pair {
    pub const fn low(self) -> Reg {
        Reg(self.0)
    }

    pub const fn high(self) -> Reg {
        Reg(self.0 + 1)
    }
}

/// An address that `in` and `out` reach: 32 less than its data address.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Port(pub u8);

pub const SPL: Port = Port(0x3D);
pub const SPH: Port = Port(0x3E);
pub const SREG: Port = Port(0x3F);

impl Port {
    pub fn at(address: u16) -> Option<Self> {
        (0x20..0x60).contains(&address).then(|| Self(address as u8 - 0x20))
    }

    /// Whether `sbi` and its kin reach it.
    pub fn has_bits(self) -> bool {
        self.0 < 32
    }
}

macro_rules! opcodes {
    ($($(#[$doc:meta])* $name:ident { $($variant:ident = $bits:literal),* })*) => {$(
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
        #[repr(u16)]
        pub enum $name { $($variant = $bits),* }

        #[cfg(test)]
        impl $name {
            pub const ALL: &[Self] = &[$(Self::$variant),*];
        }
    )*};
}

opcodes! {
    /// On two registers.
    Alu {
        Cpc = 0x0400, Sbc = 0x0800, Add = 0x0C00, Cp = 0x1400, Sub = 0x1800, Adc = 0x1C00,
        And = 0x2000, Eor = 0x2400, Or = 0x2800, Mov = 0x2C00, Mul = 0x9C00
    }
    /// On one of the upper sixteen registers and a byte.
    Immediate { Cpi = 0x3000, Sbci = 0x4000, Subi = 0x5000, Ori = 0x6000, Andi = 0x7000, Ldi = 0xE000 }
    Unary {
        Pop = 0x900F, Push = 0x920F, Com = 0x9400, Neg = 0x9401, Swap = 0x9402, Inc = 0x9403,
        Asr = 0x9405, Lsr = 0x9406, Ror = 0x9407, Dec = 0x940A
    }
    /// On one of the top four pairs and six bits.
    Word { Adiw = 0x9600, Sbiw = 0x9700 }
    PortBit { Cbi = 0x9800, Sbic = 0x9900, Sbi = 0x9A00, Sbis = 0x9B00 }
    RegisterBit { Sbrc = 0xFC00, Sbrs = 0xFE00 }
    Flags {
        Brcs = 0xF000, Breq = 0xF001, Brmi = 0xF002, Brlt = 0xF004,
        Brcc = 0xF400, Brne = 0xF401, Brpl = 0xF402, Brge = 0xF404
    }
    /// To another function. The short forms reach all of a chip that lacks the long ones.
    Transfer { Jmp = 0x940C, Call = 0x940E, Rjmp = 0xC000, Rcall = 0xD000 }
}

/// A byte of the data space.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Memory {
    /// Y or Z, and a displacement below 64.
    At(Pair, u8),
    Absolute(u16),
    Port(Port),
}

/// Distances are in words, from the next instruction.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Inst {
    Alu(Alu, Reg, Reg),
    Immediate(Immediate, Reg, u8),
    Unary(Unary, Reg),
    Word(Word, Pair, u8),
    Movw(Pair, Pair),
    Load(Reg, Memory),
    Store(Memory, Reg),
    /// From flash at Z, which it may step.
    Lpm(Reg, bool),
    PortBit(PortBit, Port, u8),
    RegisterBit(RegisterBit, Reg, u8),
    Branch(Flags, i8),
    Rjmp(i16),
    Transfer(Transfer, Link),
    /// Two `ldi`s.
    Linked(Pair, Link),
    Cli,
    Ret,
    /// Of the code at Z.
    Icall,
    /// A call of the runtime with this operand, which keeps every register that matters after it.
    Attend(Pair, Transfer),
    /// Instructions that skip or branch among themselves, and so must stay as they are.
    Together(Vec<Inst>),
}

/// What a conditional branch asks.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Test {
    Flags(Flags),
    /// Whether a bit has this value.
    Register(Reg, u8, bool),
    Port(Port, u8, bool),
}

impl Flags {
    pub fn negated(self) -> Self {
        use Flags::*;
        match self {
            Brcs => Brcc,
            Brcc => Brcs,
            Breq => Brne,
            Brne => Breq,
            Brmi => Brpl,
            Brpl => Brmi,
            Brlt => Brge,
            Brge => Brlt,
        }
    }
}

fn byte_field(byte: u8) -> u16 {
    u16::from(byte & 0xF0) << 4 | u16::from(byte & 0xF)
}

fn or_word(bytes: &mut [u8], bits: u16) {
    bytes.iter_mut().zip(bits.to_le_bytes()).for_each(|(byte, bits)| *byte |= bits);
}

impl Inst {
    /// The shortest jump, or with a test branch, that reaches and takes at least `least` bytes.
    pub fn branch(
        chip: &Chip,
        test: Option<Test>,
        distance: isize,
        least: usize,
    ) -> Option<Vec<Self>> {
        let words = distance / 2 - 1;
        let Some(test) = test else {
            if least <= 2 && (-2048..2048).contains(&words) {
                return Some(vec![Self::Rjmp(words as i16)]);
            }
            let far = Self::Transfer(Transfer::Jmp, Link::Nearby(distance.try_into().ok()?));
            return chip.is_mega.then(|| vec![far]);
        };
        let jump = Self::branch(chip, None, distance - 2, least.saturating_sub(2));
        let unless = match test {
            Test::Flags(flags) if least <= 2 && (-64..64).contains(&words) => {
                return Some(vec![Self::Branch(flags, words as i8)]);
            }
            Test::Flags(flags) => Self::Branch(flags.negated(), jump.as_ref()?[0].size() as i8 / 2),
            Test::Register(register, bit, set) => Self::RegisterBit(
                if set { RegisterBit::Sbrc } else { RegisterBit::Sbrs },
                register,
                bit,
            ),
            Test::Port(port, bit, set) => {
                Self::PortBit(if set { PortBit::Sbic } else { PortBit::Sbis }, port, bit)
            }
        };
        Some([vec![unless], jump?].concat())
    }
}

impl Instruction for Inst {
    type Test = Test;
    const LONGEST_BRANCH: usize = 6;

    fn negate(test: Test) -> Test {
        match test {
            Test::Flags(flags) => Test::Flags(flags.negated()),
            Test::Register(register, bit, set) => Test::Register(register, bit, !set),
            Test::Port(port, bit, set) => Test::Port(port, bit, !set),
        }
    }

    fn size(&self) -> usize {
        match self {
            Self::Load(_, Memory::Absolute(_)) | Self::Store(Memory::Absolute(_), _) => 4,
            Self::Transfer(Transfer::Call | Transfer::Jmp, _) | Self::Linked(..) => 4,
            Self::Together(insts) => insts.iter().map(Self::size).sum(),
            _ => 2,
        }
    }

    fn encode(&self, _: usize, code: &mut Code) {
        let field = |register: Reg| u16::from(register.0) << 4;
        let access = |register: Reg, memory: Memory, store: u16| match memory {
            Memory::At(base, by) => {
                let by = u16::from(by);
                let displacement = (by & 0x20) << 8 | (by & 0x18) << 7 | by & 7;
                [
                    0x8000
                        | store << 9
                        | u16::from(base == Y) << 3
                        | displacement
                        | field(register),
                    0,
                ]
            }
            Memory::Absolute(address) => [0x9000 | store << 9 | field(register), address],
            Memory::Port(Port(port)) => [
                0xB000
                    | store << 11
                    | u16::from(port & 0x30) << 5
                    | u16::from(port & 0xF)
                    | field(register),
                0,
            ],
        };
        let one = |word: u16| [word, 0];
        let words = match *self {
            Self::Alu(op, to, Reg(from)) => {
                one(op as u16 | field(to) | u16::from(from & 0x10) << 5 | u16::from(from & 0xF))
            }
            Self::Immediate(op, to, byte) => {
                one(op as u16 | field(Reg(to.0 - 16)) | byte_field(byte))
            }
            Self::Unary(op, register) => one(op as u16 | field(register)),
            Self::Word(op, Pair(pair), by) => {
                one(op as u16 | u16::from((pair - 24) << 3 | (by & 0x30) << 2 | by & 0xF))
            }
            Self::Movw(Pair(to), Pair(from)) => one(0x0100 | u16::from(to << 3 | from >> 1)),
            Self::Load(to, from) => access(to, from, 0),
            Self::Store(to, from) => access(from, to, 1),
            Self::Lpm(to, steps) => one(0x9004 | field(to) | u16::from(steps)),
            Self::PortBit(op, Port(port), bit) => one(op as u16 | u16::from(port << 3 | bit)),
            Self::RegisterBit(op, register, bit) => {
                one(op as u16 | field(register) | u16::from(bit))
            }
            Self::Branch(flags, words) => one(flags as u16 | (words as u16 & 0x7F) << 3),
            Self::Rjmp(words) => one(0xC000 | words as u16 & 0xFFF),
            Self::Transfer(op @ (Transfer::Call | Transfer::Jmp), link) => {
                code.refer_to(link, |bytes, _, to| {
                    or_word(bytes, (to >> 14 & 0x1F0 | to >> 17 & 1) as u16);
                    or_word(&mut bytes[2..], (to >> 1) as u16);
                });
                one(op as u16)
            }
            Self::Transfer(op, link) => {
                code.refer_to(link, |bytes, at, to| {
                    or_word(bytes, (to.wrapping_sub(at.0 + 2) >> 1) as u16 & 0xFFF)
                });
                one(op as u16)
            }
            Self::Linked(to, link) => {
                code.refer_to(link, |bytes, _, cell| {
                    or_word(bytes, byte_field(cell as u8));
                    or_word(&mut bytes[2..], byte_field((cell >> 8) as u8));
                });
                [to.low(), to.high()].map(|half| Immediate::Ldi as u16 | field(Reg(half.0 - 16)))
            }
            Self::Cli => one(0x94F8),
            Self::Ret => one(0x9508),
            Self::Icall => one(0x9509),
            Self::Attend(..) => unreachable!("it is expanded once liveness is known"),
            Self::Together(ref insts) => return insts.iter().for_each(|inst| inst.encode(0, code)),
        };
        code.bytes.extend(words.iter().flat_map(|word| word.to_le_bytes()).take(self.size()));
    }
}

impl Display for Reg {
    fn fmt(&self, f: &mut Formatter) -> fmt::Result {
        write!(f, "r{}", self.0)
    }
}

impl Display for Memory {
    fn fmt(&self, f: &mut Formatter) -> fmt::Result {
        match *self {
            Self::At(base, 0) => f.write_str(if base == Y { "Y" } else { "Z" }),
            Self::At(base, by) => write!(f, "{}+{by}", Self::At(base, 0)),
            Self::Absolute(address) => write!(f, "0x{address:04X}"),
            Self::Port(Port(port)) => write!(f, "0x{port:02x}"),
        }
    }
}

/// As GNU objdump has it.
impl Display for Inst {
    fn fmt(&self, f: &mut Formatter) -> fmt::Result {
        let name = |op: &dyn fmt::Debug| format!("{op:?}").to_lowercase();
        let access = |memory: &Memory, names: [&'static str; 4]| match memory {
            Memory::At(_, 0) => names[0],
            Memory::At(..) => names[1],
            Memory::Absolute(_) => names[2],
            Memory::Port(_) => names[3],
        };
        match self {
            Self::Alu(op, to, from) => write!(f, "{} {to}, {from}", name(op)),
            Self::Immediate(op, to, byte) => write!(f, "{} {to}, 0x{byte:02X}", name(op)),
            Self::Unary(op, register) => write!(f, "{} {register}", name(op)),
            Self::Word(op, pair, by) => write!(f, "{} {}, 0x{by:02x}", name(op), pair.low()),
            Self::Movw(to, from) => write!(f, "movw {}, {}", to.low(), from.low()),
            Self::Load(to, from) => {
                write!(f, "{} {to}, {from}", access(from, ["ld", "ldd", "lds", "in"]))
            }
            Self::Store(to, from) => {
                write!(f, "{} {to}, {from}", access(to, ["st", "std", "sts", "out"]))
            }
            Self::Lpm(to, steps) => write!(f, "lpm {to}, Z{}", if *steps { "+" } else { "" }),
            Self::PortBit(op, port, bit) => {
                write!(f, "{} {}, {bit}", name(op), Memory::Port(*port))
            }
            Self::RegisterBit(op, register, bit) => write!(f, "{} {register}, {bit}", name(op)),
            Self::Branch(flags, words) => write!(f, "{} .{:+}", name(flags), 2 * i32::from(*words)),
            Self::Rjmp(words) => write!(f, "rjmp .{:+}", 2 * words),
            Self::Transfer(op, link) => write!(f, "{} {link:?}", name(op)),
            Self::Linked(to, link) => {
                write!(f, "ldi {}, lo8({link:?}); ldi {}, hi8({link:?})", to.low(), to.high())
            }
            Self::Cli => f.write_str("cli"),
            Self::Ret => f.write_str("ret"),
            Self::Icall => f.write_str("icall"),
            Self::Attend(operand, _) => write!(f, "attend {}", operand.low()),
            Self::Together(insts) => {
                f.write_str(&insts.iter().map(Self::to_string).collect::<Vec<_>>().join("; "))
            }
        }
    }
}
