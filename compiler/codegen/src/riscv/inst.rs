//! The RV32IM instructions that frothc emits, and their text.

use crate::ir::Link;
use froth_runtime::board::Access;
use std::fmt::{self, Display, Formatter};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Reg(pub u8);

pub const ZERO: Reg = Reg(0);
pub const RA: Reg = Reg(1);
pub const SP: Reg = Reg(2);
pub const GP: Reg = Reg(3);
pub const TP: Reg = Reg(4);
pub const T0: Reg = Reg(5);
pub const T1: Reg = Reg(6);
pub const S11: Reg = Reg(27);

/// Those up to `And` also take an immediate, except `Sub`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Alu {
    Add,
    Sub,
    Sll,
    Slt,
    Sltu,
    Xor,
    Srl,
    Sra,
    Or,
    And,
    Mul,
    Mulh,
    Div,
    Rem,
}

/// The comparison of a branch, by its `funct3` field.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Compare {
    Eq = 0,
    Ne,
    Lt = 4,
    Ge,
    Ltu,
    Geu,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Reach {
    /// By `jal`.
    Near,
    /// Anywhere, by `auipc` and `jalr`.
    Far,
}

/// An instruction without its registers. The comments list those, in order.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Op {
    /// `rd, rs1, rs2`
    Alu(Alu),
    /// `rd, rs1`, and 12 signed bits.
    Immediate(Alu, i32),
    /// `rd`, and a value whose low 12 bits are clear.
    Upper(i32),
    /// `rd, base`. It zero-extends.
    Load(Access, i32),
    /// `value, base`
    Store(Access, i32),
    /// `rs1, rs2`. Distances are from the instruction's own address.
    Branch(Compare, i32),
    Jump(i32),
    Return,
    /// `rd`, which gets the return address.
    Call(Reach, Link),
    /// `rs1`
    CallRegister,
    /// `rd`, by `lui` and `addi`.
    LoadLinked(Link),
}

pub const MOVE: Op = Op::Immediate(Alu::Add, 0);

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Inst {
    pub op: Op,
    pub regs: [Reg; 3],
}

impl Inst {
    /// Orders the operands of an operation that commutes so that it may compress.
    pub fn new(op: Op, listed: &[Reg]) -> Self {
        let mut regs = [ZERO; 3];
        regs.iter_mut().zip(listed).for_each(|(place, &reg)| *place = reg);
        match (op, regs) {
            (Op::Alu(Alu::Add | Alu::Xor | Alu::Or | Alu::And), [d, _, b]) if d == b => {
                regs.swap(1, 2)
            }
            (Op::Branch(Compare::Eq | Compare::Ne, _), [ZERO, ..]) => regs.swap(0, 1),
            _ => {}
        }
        Self { op, regs }
    }
}

impl Compare {
    pub fn negated(self) -> Self {
        match self {
            Self::Eq => Self::Ne,
            Self::Ne => Self::Eq,
            Self::Lt => Self::Ge,
            Self::Ge => Self::Lt,
            Self::Ltu => Self::Geu,
            Self::Geu => Self::Ltu,
        }
    }
}

impl Display for Reg {
    fn fmt(&self, f: &mut Formatter) -> fmt::Result {
        match self.0 {
            number @ ..5 => f.write_str(["zero", "ra", "sp", "gp", "tp"][usize::from(number)]),
            number @ 5..8 => write!(f, "t{}", number - 5),
            number @ 8..10 => write!(f, "s{}", number - 8),
            number @ 10..18 => write!(f, "a{}", number - 10),
            number @ 18..28 => write!(f, "s{}", number - 16),
            number => write!(f, "t{}", number - 25),
        }
    }
}

impl Display for Inst {
    fn fmt(&self, f: &mut Formatter) -> fmt::Result {
        let [a, b, c] = self.regs;
        let name = |op: &dyn fmt::Debug| format!("{op:?}").to_lowercase();
        match self.op {
            Op::Alu(op) => write!(f, "{} {a}, {b}, {c}", name(&op)),
            Op::Immediate(Alu::Add, value) if b == ZERO => write!(f, "li {a}, {value}"),
            MOVE => write!(f, "mv {a}, {b}"),
            Op::Immediate(Alu::Sltu, value) => write!(f, "sltiu {a}, {b}, {value}"),
            Op::Immediate(op, value) => write!(f, "{}i {a}, {b}, {value}", name(&op)),
            Op::Upper(value) => write!(f, "lui {a}, {:#x}", value as u32 >> 12),
            Op::Load(access, offset) => {
                write!(f, "{} {a}, {offset}({b})", ["lbu", "lhu", "lw"][access as usize])
            }
            Op::Store(access, offset) => {
                write!(f, "{} {a}, {offset}({b})", ["sb", "sh", "sw"][access as usize])
            }
            Op::Branch(compare, distance) => {
                write!(f, "b{} {a}, {b}, .{distance:+}", name(&compare))
            }
            Op::Jump(distance) => write!(f, "j .{distance:+}"),
            Op::Return => f.write_str("ret"),
            Op::Call(Reach::Near, _) => f.write_str(if a == ZERO { "j" } else { "jal" }),
            Op::Call(Reach::Far, _) => f.write_str(if a == ZERO { "tail" } else { "call" }),
            Op::CallRegister => write!(f, "jalr {a}"),
            Op::LoadLinked(_) => write!(f, "la {a},"),
        }
    }
}
