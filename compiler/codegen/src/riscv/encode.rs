//! From instructions to bytes: 16 bits where the C extension allows, and otherwise 32.

use super::immediates::{fits, split};
use super::inst::{Alu, Compare, Inst, MOVE, Op, RA, Reach, Reg, SP, T1, ZERO};
use crate::machine::{Code, Instruction};
use froth_runtime::board::Access;
use froth_runtime::value::Addr;

const LOAD: u32 = 0x03;
const OP_IMM: u32 = 0x13;
const AUIPC: u32 = 0x17;
const STORE: u32 = 0x23;
const OP: u32 = 0x33;
const LUI: u32 = 0x37;
const BRANCH: u32 = 0x63;
const JALR: u32 = 0x67;
const JAL: u32 = 0x6F;

/// Packs the listed runs of an immediate's bits, first run highest, as the manual writes them.
fn gather(value: i32, runs: &[(u32, u32)]) -> u32 {
    runs.iter().fold(0, |packed, &(high, low)| {
        let width = high - low + 1;
        packed << width | value as u32 >> low & ((1 << width) - 1)
    })
}

fn i_type(opcode: u32, funct3: u32, rd: Reg, rs1: Reg, value: i32) -> u32 {
    (value as u32) << 20 | rs1.field() << 15 | funct3 << 12 | rd.field() << 7 | opcode
}

fn u_type(opcode: u32, rd: Reg, upper: i32) -> u32 {
    upper as u32 | rd.field() << 7 | opcode
}

fn jump_distance(distance: i32) -> u32 {
    gather(distance, &[(20, 20), (10, 1), (11, 11), (19, 12)]) << 12
}

impl Reg {
    fn field(self) -> u32 {
        self.0.into()
    }

    /// Its three-bit number, if it is one of the eight that all compressed formats can name.
    fn short(self) -> Option<u32> {
        self.field().checked_sub(8).filter(|&number| number < 8)
    }
}

impl Alu {
    /// Its `funct7` and `funct3` fields.
    fn fields(self) -> (u32, u32) {
        match self {
            Self::Add => (0, 0),
            Self::Sub => (0x20, 0),
            Self::Sll => (0, 1),
            Self::Slt => (0, 2),
            Self::Sltu => (0, 3),
            Self::Xor => (0, 4),
            Self::Srl => (0, 5),
            Self::Sra => (0x20, 5),
            Self::Or => (0, 6),
            Self::And => (0, 7),
            Self::Mul => (1, 0),
            Self::Mulh => (1, 1),
            Self::Div => (1, 4),
            Self::Rem => (1, 6),
        }
    }
}

impl Inst {
    /// The second word, if any, is in the high half. What the linker supplies is left zero.
    fn full(self) -> u64 {
        let [a, b, c] = self.regs;
        let sources =
            |rs1: Reg, rs2: Reg, funct3: u32| rs2.field() << 20 | rs1.field() << 15 | funct3 << 12;
        let pair = |first: u32, second: u32| u64::from(second) << 32 | u64::from(first);
        u64::from(match self.op {
            Op::Alu(op) => op.fields().0 << 25 | sources(b, c, op.fields().1) | a.field() << 7 | OP,
            Op::Immediate(op, value) => {
                op.fields().0 << 25 | i_type(OP_IMM, op.fields().1, a, b, value)
            }
            Op::Upper(upper) => u_type(LUI, a, upper),
            Op::Load(access, offset) => i_type(LOAD, [4, 5, 2][access as usize], a, b, offset),
            Op::Store(access, offset) => {
                let [high, low] = [(11, 5), (4, 0)].map(|run| gather(offset, &[run]));
                high << 25 | sources(b, a, access as u32) | low << 7 | STORE
            }
            Op::Branch(compare, distance) => {
                let [high, low] =
                    [[(12, 12), (10, 5)], [(4, 1), (11, 11)]].map(|runs| gather(distance, &runs));
                high << 25 | sources(a, b, compare as u32) | low << 7 | BRANCH
            }
            Op::Jump(distance) => jump_distance(distance) | JAL,
            Op::Return => i_type(JALR, 0, ZERO, RA, 0),
            Op::CallRegister => i_type(JALR, 0, RA, a, 0),
            Op::Call(Reach::Near, _) => u_type(JAL, a, 0),
            Op::Call(Reach::Far, _) => {
                let base = if a == ZERO { T1 } else { a };
                return pair(u_type(AUIPC, base, 0), i_type(JALR, 0, a, base, 0));
            }
            Op::LoadLinked(_) => return pair(u_type(LUI, a, 0), i_type(OP_IMM, 0, a, a, 0)),
        })
    }

    fn compressed(self) -> Option<u32> {
        let [a, b, c] = self.regs;
        // The bits of a six-bit immediate go in two places.
        let six = |bits: u32| (bits >> 5 & 1) << 12 | (bits & 31) << 2;
        let rd = a.field() << 7;
        let is_word_offset = |offset: i32, limit| (0..limit).contains(&offset) && offset % 4 == 0;
        let word_access = |offset| {
            let (high, low) = (gather(offset, &[(5, 3)]), gather(offset, &[(2, 2), (6, 6)]));
            Some(high << 10 | b.short()? << 7 | low << 5 | a.short()? << 2)
        };
        Some(match self.op {
            Op::Branch(compare @ (Compare::Eq | Compare::Ne), distance)
                if b == ZERO && fits(distance, 9) =>
            {
                let high = gather(distance, &[(8, 8), (4, 3)]);
                let low = gather(distance, &[(7, 6), (2, 1), (5, 5)]);
                0xC001 | (compare as u32) << 13 | high << 10 | a.short()? << 7 | low << 2
            }
            Op::Jump(distance) if fits(distance, 12) => {
                let runs = [(11, 11), (4, 4), (9, 8), (10, 10), (6, 6), (7, 7), (3, 1), (5, 5)];
                0xA001 | gather(distance, &runs) << 2
            }
            Op::Return => 0x8082,
            Op::CallRegister if a != ZERO => 0x9002 | rd,
            Op::Store(Access::Cell, offset) if b == SP && is_word_offset(offset, 256) => {
                0xC002 | gather(offset, &[(5, 2), (7, 6)]) << 7 | a.field() << 2
            }
            Op::Store(Access::Cell, offset) if is_word_offset(offset, 128) => {
                0xC000 | word_access(offset)?
            }
            // The rest write a register, and with `zero` there they would mean something else.
            _ if a == ZERO => return None,
            Op::Load(Access::Cell, offset) if b == SP && is_word_offset(offset, 256) => {
                0x4002 | rd | six(gather(offset, &[(5, 2), (7, 6)]))
            }
            Op::Load(Access::Cell, offset) if is_word_offset(offset, 128) => {
                0x4000 | word_access(offset)?
            }
            Op::Immediate(Alu::Add, value) if b == ZERO && fits(value, 6) => {
                0x4001 | rd | six(value as u32)
            }
            MOVE => 0x8002 | rd | b.field() << 2,
            Op::Immediate(Alu::Add, value) if a == b && fits(value, 6) => {
                0x0001 | rd | six(value as u32)
            }
            Op::Immediate(Alu::Add, value)
                if [a, b] == [SP, SP] && fits(value, 10) && value % 16 == 0 =>
            {
                0x6101 | six(gather(value, &[(9, 9), (4, 4), (6, 6), (8, 7), (5, 5)]))
            }
            Op::Immediate(Alu::Sll, count @ 1..) if a == b => 0x0002 | rd | six(count as u32),
            Op::Immediate(Alu::Srl, count @ 1..) if a == b => {
                0x8001 | a.short()? << 7 | six(count as u32)
            }
            Op::Immediate(Alu::Sra, count @ 1..) if a == b => {
                0x8401 | a.short()? << 7 | six(count as u32)
            }
            Op::Immediate(Alu::And, mask) if a == b && fits(mask, 6) => {
                0x8801 | a.short()? << 7 | six(mask as u32)
            }
            Op::Upper(upper) if a != SP && upper != 0 && fits(upper, 18) => {
                0x6001 | rd | six((upper >> 12) as u32)
            }
            Op::Alu(Alu::Add) if a == b && c != ZERO => 0x9002 | rd | c.field() << 2,
            Op::Alu(op) if a == b => {
                let kind = [Alu::Sub, Alu::Xor, Alu::Or, Alu::And]
                    .iter()
                    .position(|&other| other == op)?;
                0x8C01 | a.short()? << 7 | (kind as u32) << 5 | c.short()? << 2
            }
            _ => return None,
        })
    }
}

fn add_to_word(bytes: &mut [u8], index: usize, bits: u32) {
    let word = &mut bytes.as_chunks_mut().0[index];
    *word = (u32::from_le_bytes(*word) | bits).to_le_bytes();
}

fn patch_pair(bytes: &mut [u8], _: Addr, value: usize) {
    let (upper, lower) = split(value as i32);
    add_to_word(bytes, 0, upper as u32);
    add_to_word(bytes, 1, (lower as u32) << 20);
}

/// What a branch compares.
#[derive(Clone, Copy)]
pub struct Test(pub Compare, pub [Reg; 2]);

impl Inst {
    /// Distances only grow, so the shortest form that reaches is never shorter than `least`.
    pub fn branch(test: Option<Test>, distance: isize, _least: usize) -> Option<Vec<Self>> {
        let distance = i32::try_from(distance).ok()?;
        let Some(Test(compare, regs)) = test else {
            return fits(distance, 21).then(|| vec![Self::new(Op::Jump(distance), &[])]);
        };
        if fits(distance, 13) {
            return Some(vec![Self::new(Op::Branch(compare, distance), &regs)]);
        }
        let skip = |size: usize| Self::new(Op::Branch(compare.negated(), size as i32 + 4), &regs);
        let size = skip(2).size();
        let jump = Self::branch(None, distance as isize - size as isize, 4)?[0];
        Some(vec![skip(size), jump])
    }
}

impl Instruction for Inst {
    type Test = Test;
    const LONGEST_BRANCH: usize = 8;

    fn negate(Test(compare, regs): Test) -> Test {
        Test(compare.negated(), regs)
    }

    fn size(&self) -> usize {
        match self.op {
            Op::Call(Reach::Far, _) | Op::LoadLinked(_) => 8,
            _ if self.compressed().is_some() => 2,
            _ => 4,
        }
    }

    fn encode(&self, _literal: usize, code: &mut Code) {
        match self.op {
            Op::Call(Reach::Near, link) => code.refer_to(link, |bytes, at, target| {
                add_to_word(bytes, 0, jump_distance(target.wrapping_sub(at.0) as i32));
            }),
            Op::Call(Reach::Far, link) => {
                code.refer_to(link, |bytes, at, target| {
                    patch_pair(bytes, at, target.wrapping_sub(at.0))
                });
            }
            Op::LoadLinked(link) => code.refer_to(link, patch_pair),
            _ => {}
        }
        let bits = self.compressed().map_or_else(|| self.full(), u64::from);
        code.bytes.extend(&bits.to_le_bytes()[..self.size()]);
    }
}
