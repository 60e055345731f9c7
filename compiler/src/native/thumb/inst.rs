//! The ARMv6-M instructions that frothc emits: their encodings and their text.

use crate::native::ir::Link;
use crate::native::machine::{Code, Instruction, Literal, Patch};
use froth_runtime::board::Access;
use froth_runtime::value::Addr;
use std::fmt::{self, Display, Formatter};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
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

/// The operations on two low registers, by their opcode field.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Alu {
    Ands = 0,
    Eors,
    Lsls,
    Lsrs,
    Asrs,
    Negs = 9,
    Orrs = 12,
    Muls,
    Mvns = 15,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Shift {
    Lsls,
    Lsrs,
    Asrs,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Sign {
    Adds,
    Subs,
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
    /// `d, m`, of any registers. It leaves the flags alone.
    Mov,
    /// `d`
    MovImmediate(u8),
    /// `d`
    Literal(Literal),
    /// `d, m`, or `d, d, m` for one that also reads `d`.
    Alu(Alu),
    /// `d, m`, by 1 to 31.
    Shift(Shift, u8),
    /// `d, n, m`
    Sum(Sign),
    /// `d, n`. Above 7, they are the same register.
    SumImmediate(Sign, u8),
    /// `d, m`
    Extend(Access),
    /// `n, m`, of any registers.
    Compare,
    /// `n`
    CompareImmediate(u8),
    /// `t, n`, with an offset in bytes.
    Memory(Direction, Access, u8),
    /// `t, n, m`
    MemoryIndexed(Direction, Access),
    /// `t`, and the cell at this index above `sp`.
    Stack(Direction, u8),
    /// In cells, up to 127.
    MoveStack(Sign, u8),
    Push(Saved),
    Pop(Saved),
    Call(Link),
    /// `m`
    Exchange,
    /// `m`
    CallRegister,
    /// After C code: sets the top bit of r11 if the byte at r2 is not zero. It changes r2 and r3.
    Notice,
    /// Distances are from the instruction's own address.
    Branch(Flags, i32),
    Jump(i32),
    /// A `bl` that is not meant to return.
    FarJump(i32),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Inst {
    pub op: Op,
    pub regs: [Reg; 3],
}

/// The program counter reads this far ahead.
const PIPELINE: i32 = 4;

impl Alu {
    fn reads_destination(self) -> bool {
        !matches!(self, Self::Negs | Self::Mvns)
    }
}

impl Inst {
    pub fn new(op: Op, listed: &[Reg]) -> Self {
        let mut regs = [Reg::default(); 3];
        regs.iter_mut().zip(listed).for_each(|(place, &reg)| *place = reg);
        Self { op, regs }
    }

    fn halfword(self, at: usize, literal: usize) -> u16 {
        let [a, b, c] = self.regs.map(|reg| u16::from(reg.0));
        let any = |opcode: u16| opcode | (a & 8) << 4 | b << 3 | a & 7;
        let load = |direction| u16::from(direction == Direction::Load) << 11;
        match self.op {
            Op::Mov => any(0x4600),
            Op::MovImmediate(value) => 0x2000 | a << 8 | u16::from(value),
            Op::Literal(_) => {
                0x4800 | a << 8 | ((literal - ((at + PIPELINE as usize) & !3)) / 4) as u16
            }
            Op::Alu(op) => {
                0x4000 | (op as u16) << 6 | if op.reads_destination() { c } else { b } << 3 | a
            }
            Op::Shift(op, count) => (op as u16) << 11 | u16::from(count) << 6 | b << 3 | a,
            Op::Sum(sign) => 0x1800 | (sign as u16) << 9 | c << 6 | b << 3 | a,
            Op::SumImmediate(sign, value) if a == b => {
                0x3000 | (sign as u16) << 11 | a << 8 | u16::from(value)
            }
            Op::SumImmediate(sign, value) => {
                0x1C00 | (sign as u16) << 9 | u16::from(value) << 6 | b << 3 | a
            }
            Op::Extend(from) => 0xB280 | u16::from(from == Access::Byte) << 6 | b << 3 | a,
            Op::Compare if a < 8 && b < 8 => 0x4280 | b << 3 | a,
            Op::Compare => any(0x4500),
            Op::CompareImmediate(value) => 0x2800 | a << 8 | u16::from(value),
            Op::Memory(direction, access, offset) => {
                let (opcode, scale) = match access {
                    Access::Byte => (0x7000, 1),
                    Access::Half => (0x8000, 2),
                    Access::Cell => (0x6000, 4),
                };
                opcode | load(direction) | u16::from(offset / scale) << 6 | b << 3 | a
            }
            Op::MemoryIndexed(direction, access) => {
                let size = Access::Cell as u16 - access as u16;
                0x5000 | load(direction) | size << 9 | c << 6 | b << 3 | a
            }
            Op::Stack(direction, index) => 0x9000 | load(direction) | a << 8 | u16::from(index),
            Op::MoveStack(sign, cells) => 0xB000 | (sign as u16) << 7 | u16::from(cells),
            Op::Push(saved) => 0xB400 | u16::from(saved.link) << 8 | u16::from(saved.low),
            Op::Pop(saved) => 0xBC00 | u16::from(saved.link) << 8 | u16::from(saved.low),
            Op::Exchange => 0x4700 | a << 3,
            Op::CallRegister => 0x4780 | a << 3,
            Op::Branch(flags, distance) => {
                0xD000 | (flags as u16) << 8 | ((distance - PIPELINE) >> 1) as u16 & 0xFF
            }
            Op::Jump(distance) => 0xE000 | ((distance - PIPELINE) >> 1) as u16 & 0x7FF,
            Op::Call(_) | Op::FarJump(_) | Op::Notice => unreachable!("{self} is longer"),
        }
    }
}

/// No pool may come between these.
fn notice() -> [Inst; 8] {
    let (flag, limit) = (Reg(2), Reg(3));
    [
        Inst::new(Op::Memory(Direction::Load, Access::Byte, 0), &[flag, flag]),
        Inst::new(Op::CompareImmediate(0), &[flag]),
        Inst::new(Op::Branch(Flags::Eq, 12), &[]),
        Inst::new(Op::MovImmediate(1), &[flag]),
        Inst::new(Op::Shift(Shift::Lsls, 31), &[flag, flag]),
        Inst::new(Op::Mov, &[limit, STACK_LIMIT]),
        Inst::new(Op::Alu(Alu::Orrs), &[limit, limit, flag]),
        Inst::new(Op::Mov, &[STACK_LIMIT, limit]),
    ]
}

fn branch_with_link(distance: i32) -> [u8; 4] {
    let offset = (distance - PIPELINE) as u32;
    let sign = offset >> 31;
    let [j1, j2] = [23, 22].map(|bit| !(offset >> bit ^ sign) & 1);
    let first = 0xF000 | sign << 10 | offset >> 12 & 0x3FF;
    let second = 0xD000 | j1 << 13 | j2 << 11 | offset >> 1 & 0x7FF;
    (first | second << 16).to_le_bytes()
}

/// Code in RAM is too far from flash for a `bl`: whoever places it there supplies veneers.
fn patch_call(bytes: &mut [u8], at: Addr, target: usize) {
    bytes[..4].copy_from_slice(&branch_with_link(Addr(target).since(at) as i32));
}

impl Instruction for Inst {
    type Test = Flags;
    const LITERAL_REACH: usize = 1020;
    const LONGEST_BRANCH: usize = 6;

    fn negate(flags: Flags) -> Flags {
        use Flags::*;
        let pairs = [[Eq, Ne], [Cs, Cc], [Mi, Pl], [Vs, Vc], [Hi, Ls], [Ge, Lt], [Gt, Le]];
        pairs.into_iter().flatten().find(|&other| other as u8 == flags as u8 ^ 1).unwrap_or(flags)
    }

    fn branch(test: Option<Flags>, distance: isize, least: usize) -> Option<Vec<Self>> {
        let reaches = |bits: u32| (-1 << bits..1 << bits).contains(&(distance - PIPELINE as isize));
        let (inst, span) = (|op| Self::new(op, &[]), distance as i32);
        Some(match test {
            None if least <= 2 && reaches(11) => vec![inst(Op::Jump(span))],
            None => vec![reaches(24).then(|| inst(Op::FarJump(span)))?],
            Some(flags) if least <= 2 && reaches(8) => vec![inst(Op::Branch(flags, span))],
            Some(flags) => {
                let jump = Self::branch(None, distance - 2, least.saturating_sub(2))?[0];
                vec![inst(Op::Branch(Self::negate(flags), 2 + jump.size() as i32)), jump]
            }
        })
    }

    fn size(&self) -> usize {
        match self.op {
            Op::Call(_) | Op::FarJump(_) => 4,
            Op::Notice => 2 * notice().len(),
            _ => 2,
        }
    }

    fn literal(&self) -> Option<Literal> {
        match self.op {
            Op::Literal(literal) => Some(literal),
            _ => None,
        }
    }

    fn encode(&self, literal: usize, code: &mut Code) {
        match self.op {
            Op::Call(link) => {
                code.refer_to(link, patch_call);
                code.bytes.extend(branch_with_link(0));
            }
            Op::FarJump(distance) => code.bytes.extend(branch_with_link(distance)),
            Op::Notice => notice().iter().for_each(|inst| inst.encode(0, code)),
            _ => code.bytes.extend(self.halfword(code.bytes.len(), literal).to_le_bytes()),
        }
    }

    fn literal_patch(link: Link) -> Patch {
        match link {
            Link::Function(_) => {
                |bytes, _, value| bytes[..4].copy_from_slice(&(value as u32 | 1).to_le_bytes())
            }
            _ => |bytes, _, value| bytes[..4].copy_from_slice(&(value as u32).to_le_bytes()),
        }
    }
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

impl Display for Inst {
    fn fmt(&self, f: &mut Formatter) -> fmt::Result {
        let [a, b, c] = self.regs;
        let name = |op: &dyn fmt::Debug| format!("{op:?}").to_lowercase();
        let memory = |direction, access| {
            let stem = if direction == Direction::Load { "ldr" } else { "str" };
            [stem, ["b", "h", ""][access as usize]].concat()
        };
        let list = |saved: Saved, link: &str| {
            let low =
                (0..8).filter(|bit| saved.low >> bit & 1 == 1).map(|bit| Reg(bit).to_string());
            low.chain(saved.link.then(|| link.to_owned())).collect::<Vec<_>>().join(", ")
        };
        match self.op {
            Op::Mov => write!(f, "mov {a}, {b}"),
            Op::MovImmediate(value) => write!(f, "movs {a}, #{value}"),
            Op::Literal(Literal::Cell(bits)) => write!(f, "ldr {a}, ={bits:#x}"),
            Op::Literal(Literal::Linked(_)) => write!(f, "ldr {a}, =linked"),
            Op::Alu(op) => {
                write!(f, "{} {a}, {}", name(&op), if op.reads_destination() { c } else { b })
            }
            Op::Shift(op, count) => write!(f, "{} {a}, {b}, #{count}", name(&op)),
            Op::Sum(sign) => write!(f, "{} {a}, {b}, {c}", name(&sign)),
            Op::SumImmediate(sign, value) if a == b => write!(f, "{} {a}, #{value}", name(&sign)),
            Op::SumImmediate(sign, value) => write!(f, "{} {a}, {b}, #{value}", name(&sign)),
            Op::Extend(from) => {
                write!(f, "uxt{} {a}, {b}", if from == Access::Byte { 'b' } else { 'h' })
            }
            Op::Compare => write!(f, "cmp {a}, {b}"),
            Op::CompareImmediate(value) => write!(f, "cmp {a}, #{value}"),
            Op::Memory(direction, access, offset) => {
                write!(f, "{} {a}, [{b}, #{offset}]", memory(direction, access))
            }
            Op::MemoryIndexed(direction, access) => {
                write!(f, "{} {a}, [{b}, {c}]", memory(direction, access))
            }
            Op::Stack(direction, index) => write!(
                f,
                "{} {a}, [sp, #{}]",
                memory(direction, Access::Cell),
                4 * u32::from(index)
            ),
            Op::MoveStack(sign, cells) => {
                write!(f, "{} sp, #{}", &name(&sign)[..3], 4 * u32::from(cells))
            }
            Op::Push(saved) => write!(f, "push {{{}}}", list(saved, "lr")),
            Op::Pop(saved) => write!(f, "pop {{{}}}", list(saved, "pc")),
            Op::Call(_) => f.write_str("bl"),
            Op::Exchange => write!(f, "bx {a}"),
            Op::CallRegister => write!(f, "blx {a}"),
            Op::Notice => f.write_str(&notice().map(|inst| inst.to_string()).join("; ")),
            Op::Branch(flags, distance) => write!(f, "b{} .{distance:+}", name(&flags)),
            Op::Jump(distance) => write!(f, "b .{distance:+}"),
            Op::FarJump(distance) => write!(f, "bl .{distance:+}"),
        }
    }
}
