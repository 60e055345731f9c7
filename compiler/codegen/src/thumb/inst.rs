//! The Thumb instructions that frothc emits, and their text. ARMv6-M has only those that take 16
//! bits, and `bl`.

use crate::ir::Link;
use crate::machine::{Instruction, Literal};
use froth_runtime::board::Access;
use std::fmt::{self, Display, Formatter};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Reg(pub u8);

pub const STACK_LIMIT: Reg = Reg(11);
pub const SP: Reg = Reg(13);
pub const LR: Reg = Reg(14);

/// The condition field of a branch.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Flags {
    Eq = 0,
    Ne,
    Cs,
    Cc,
    Mi,
    Pl,
    Vs,
    Vc,
    Hi,
    Ls,
    Ge,
    Lt,
    Gt,
    Le,
}

/// What a conditional branch asks.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Test {
    Flags(Flags),
    /// How a register compares with zero: `Eq` or `Ne`.
    Zero(Reg, Flags),
}

/// The operations on a register and a [`Second`], by their 32-bit opcode field.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Data {
    And = 0,
    Bic,
    Orr,
    Orn,
    Eor,
    Add = 8,
    Sub = 13,
    Rsb,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Shift {
    Lsl,
    Lsr,
    Asr,
    Ror,
}

/// The flexible last operand.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Second {
    Immediate(u32),
    /// The last register, shifted by 1 to 31.
    Shifted(Shift, u8),
    Register,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Sign {
    Add,
    Sub,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Direction {
    Load,
    Store,
}

/// Low registers, one bit each, and whether `lr` or `pc` goes with them.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Saved {
    pub low: u8,
    pub link: bool,
}

/// An instruction without its registers. The comments list those, in order.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Op {
    /// `d, m`, of any registers.
    Mov,
    /// `d, m`
    Set(Second),
    SetInverted(Second),
    /// `d`. The first clears the upper half, and the second keeps the lower.
    SetLow(u16),
    SetHigh(u16),
    /// `d`, by both of those.
    SetLinked(Link),
    /// `d`
    Literal(Literal),
    /// `d, n, m`
    Data(Data, Second),
    /// `d, n`, and twelve bits.
    Offset(Sign, u16),
    /// `d, m`, of any registers: adds `m` to `d`.
    Accumulate,
    /// `d, n, m`
    ShiftBy(Shift),
    Multiply,
    /// The upper half of a signed product.
    MultiplyHigh,
    Divide,
    /// `d, n, m, a`
    MultiplyInto(Sign),
    /// `d, m`
    Extend(Access),
    ExtendSign(Access),
    /// `d, n`
    Field {
        lowest: u8,
        width: u8,
    },
    /// `n, m`
    Compare(Second),
    /// `n`
    CompareNegated(u32),
    /// `t, n`, with an offset of -255 to 4095 bytes.
    Memory(Direction, Access, i16),
    /// `t, n, m`, with `m` shifted left by up to 3.
    MemoryIndexed(Direction, Access, u8),
    /// `t, n`, and then adds this to `n`.
    MemoryStepping(Direction, Access, i16),
    /// In cells, up to 127.
    MoveStack(Sign, u8),
    Push(Saved),
    Pop(Saved),
    Call(Link),
    TailCall(Link),
    /// `m`
    Exchange,
    CallRegister,
    /// After C code: sets the top bit of r11 if the byte at r2 is not zero. It changes r2 and r3.
    Notice,
    /// So many instructions run only if the flags say so, and then so many only if not.
    If(Flags, [u8; 2]),
    /// Distances are from the instruction's own address.
    Branch(Flags, i32),
    /// `n`
    BranchOnZero(Flags, i32),
    Jump(i32),
    /// A `bl` that is not meant to return.
    FarJump(i32),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Inst {
    pub op: Op,
    pub regs: [Reg; 4],
    /// Its condition, if it follows an [`Op::If`]. It then leaves the flags alone.
    pub when: Option<Flags>,
}

impl Reg {
    pub fn is_low(self) -> bool {
        self.0 < 8
    }
}

impl Flags {
    pub const ALL: [Self; 14] = {
        use Flags::*;
        [Eq, Ne, Cs, Cc, Mi, Pl, Vs, Vc, Hi, Ls, Ge, Lt, Gt, Le]
    };

    pub fn negated(self) -> Self {
        Self::ALL[self as usize ^ 1]
    }
}

impl Op {
    /// Whether the zero and negative flags then describe its result, whatever its registers.
    pub fn tests_result(self) -> bool {
        matches!(self, Self::Set(_) | Self::SetInverted(_) | Self::Data(..) | Self::ShiftBy(_))
    }
}

impl Inst {
    /// Orders the operands of an operation that commutes so that it may take 16 bits.
    pub fn new(op: Op, listed: &[Reg]) -> Self {
        let mut regs = [Reg::default(); 4];
        regs.iter_mut().zip(listed).for_each(|(place, &reg)| *place = reg);
        if let Op::Multiply | Op::Data(Data::And | Data::Orr | Data::Eor, Second::Register) = op
            && regs[0] == regs[2]
        {
            regs.swap(1, 2);
        }
        Self { op, regs, when: None }
    }
}

/// What an [`Op::Notice`] stands for. No pool may come between these.
pub fn notice() -> [Inst; 8] {
    let (flag, limit) = (Reg(2), Reg(3));
    [
        Inst::new(Op::Memory(Direction::Load, Access::Byte, 0), &[flag, flag]),
        Inst::new(Op::Compare(Second::Immediate(0)), &[flag]),
        Inst::new(Op::Branch(Flags::Eq, 12), &[]),
        Inst::new(Op::Set(Second::Immediate(1)), &[flag]),
        Inst::new(Op::Set(Second::Shifted(Shift::Lsl, 31)), &[flag, flag]),
        Inst::new(Op::Mov, &[limit, STACK_LIMIT]),
        Inst::new(Op::Data(Data::Orr, Second::Register), &[limit, limit, flag]),
        Inst::new(Op::Mov, &[STACK_LIMIT, limit]),
    ]
}

impl Display for Reg {
    fn fmt(&self, f: &mut Formatter) -> fmt::Result {
        match *self {
            SP => f.write_str("sp"),
            LR => f.write_str("lr"),
            Self(number) => write!(f, "r{number}"),
        }
    }
}

fn name(op: impl fmt::Debug) -> String {
    format!("{op:?}").to_lowercase()
}

impl Second {
    fn text(self, register: Reg) -> String {
        match self {
            Self::Immediate(value @ ..0x1000) => format!("#{value}"),
            Self::Immediate(value) => format!("#{value:#x}"),
            Self::Shifted(shift, count) => format!("{register}, {} #{count}", name(shift)),
            Self::Register => register.to_string(),
        }
    }
}

impl Saved {
    fn text(self, link: &str) -> String {
        let low = (0..8).filter(|bit| self.low >> bit & 1 == 1).map(|bit| Reg(bit).to_string());
        low.chain(self.link.then(|| link.to_owned())).collect::<Vec<_>>().join(", ")
    }
}

/// In the unified syntax.
impl Display for Inst {
    fn fmt(&self, f: &mut Formatter) -> fmt::Result {
        let ([a, b, c, d], is_narrow) = (self.regs, self.size() == 2);
        // `s` ends the names of those that can set the flags, and `when` those of the others.
        let when = self.when.map(name).unwrap_or_default();
        let s = if self.when.is_some() { &when } else { "s" };
        let size = |access| ["b", "h", ""][access as usize];
        let memory = |direction, access| {
            let stem = if direction == Direction::Load { "ldr" } else { "str" };
            format!("{stem}{}{when} {a}", size(access))
        };
        let from = if is_narrow && a == b { a.to_string() } else { format!("{a}, {b}") };
        match self.op {
            Op::Mov => write!(f, "mov{when} {a}, {b}"),
            Op::Set(Second::Shifted(op, count)) => write!(f, "{}{s} {a}, {b}, #{count}", name(op)),
            Op::Set(second) => write!(f, "mov{s} {a}, {}", second.text(b)),
            Op::SetInverted(second) => write!(f, "mvn{s} {a}, {}", second.text(b)),
            Op::SetLow(half) => write!(f, "movw{when} {a}, #{half:#x}"),
            Op::SetHigh(half) => write!(f, "movt{when} {a}, #{half:#x}"),
            Op::SetLinked(_) => write!(f, "movw {a}, #linked; movt {a}, #linked"),
            Op::Literal(Literal::Cell(bits)) => write!(f, "ldr {a}, ={bits:#x}"),
            Op::Literal(Literal::Linked(_)) => write!(f, "ldr {a}, =linked"),
            Op::Data(Data::Rsb, Second::Immediate(0)) => write!(f, "neg{s} {a}, {b}"),
            Op::Data(op @ (Data::Add | Data::Sub), Second::Register) => {
                write!(f, "{}{s} {a}, {b}, {c}", name(op))
            }
            Op::Data(op, second) => write!(f, "{}{s} {from}, {}", name(op), second.text(c)),
            Op::Offset(sign, value) => write!(f, "{}w{when} {a}, {b}, #{value}", name(sign)),
            Op::Accumulate => write!(f, "add{when} {a}, {b}"),
            Op::ShiftBy(op) => write!(f, "{}{s} {from}, {c}", name(op)),
            Op::Multiply => write!(f, "mul{} {from}, {c}", if is_narrow { s } else { &when }),
            Op::MultiplyHigh => write!(f, "smmul{when} {a}, {b}, {c}"),
            Op::Divide => write!(f, "sdiv{when} {a}, {b}, {c}"),
            Op::MultiplyInto(Sign::Add) => write!(f, "mla{when} {a}, {b}, {c}, {d}"),
            Op::MultiplyInto(Sign::Sub) => write!(f, "mls{when} {a}, {b}, {c}, {d}"),
            Op::Extend(access) => write!(f, "uxt{}{when} {a}, {b}", size(access)),
            Op::ExtendSign(access) => write!(f, "sxt{}{when} {a}, {b}", size(access)),
            Op::Field { lowest, width } => write!(f, "ubfx{when} {a}, {b}, #{lowest}, #{width}"),
            Op::Compare(second) => write!(f, "cmp {a}, {}", second.text(b)),
            Op::CompareNegated(value) => write!(f, "cmn {a}, {}", Second::Immediate(value).text(b)),
            Op::Memory(way, access, by) => write!(f, "{}, [{b}, #{by}]", memory(way, access)),
            Op::MemoryIndexed(way, access, 0) => write!(f, "{}, [{b}, {c}]", memory(way, access)),
            Op::MemoryIndexed(way, access, count) => {
                write!(f, "{}, [{b}, {c}, lsl #{count}]", memory(way, access))
            }
            Op::MemoryStepping(way, ..) if is_narrow => {
                write!(
                    f,
                    "{}{when} {b}!, {{{a}}}",
                    if way == Direction::Load { "ldm" } else { "stm" }
                )
            }
            Op::MemoryStepping(way, access, by) => {
                write!(f, "{}, [{b}], #{by}", memory(way, access))
            }
            Op::MoveStack(sign, cells) => write!(f, "{} sp, #{}", name(sign), 4 * u32::from(cells)),
            Op::Push(saved) => write!(f, "push {{{}}}", saved.text("lr")),
            Op::Pop(saved) => write!(f, "pop {{{}}}", saved.text("pc")),
            Op::Call(_) => f.write_str("bl"),
            Op::TailCall(_) => f.write_str("b.w"),
            Op::Exchange => write!(f, "bx {a}"),
            Op::CallRegister => write!(f, "blx {a}"),
            Op::Notice => f.write_str(&notice().map(|inst| inst.to_string()).join("; ")),
            Op::If(flags, [yes, no]) => {
                write!(f, "i{}{} {}", "t".repeat(yes.into()), "e".repeat(no.into()), name(flags))
            }
            Op::Branch(flags, distance) => write!(f, "b{} .{distance:+}", name(flags)),
            Op::BranchOnZero(Flags::Eq, distance) => write!(f, "cbz {a}, .{distance:+}"),
            Op::BranchOnZero(_, distance) => write!(f, "cbnz {a}, .{distance:+}"),
            Op::Jump(distance) => write!(f, "b .{distance:+}"),
            Op::FarJump(distance) => write!(f, "bl .{distance:+}"),
        }
    }
}
