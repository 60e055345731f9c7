//! From instructions to bytes: 16 bits where the operands allow, and otherwise 32.

use super::Isa;
use super::immediates::modified;
use super::inst::{Data, Direction, Flags, Inst, Op, SP, Second, Shift, Sign, Test, notice};
use crate::ir::{BlockId, Link};
use crate::machine::{Chunks, Code, Instruction, Literal, Patch};
use froth_runtime::board::Access;
use froth_runtime::value::Addr;

/// The program counter reads this far ahead.
const PIPELINE: i32 = 4;
/// In the place of a register, this makes another instruction of one that needs none there.
const NONE: u32 = 15;
const BL: u32 = 0xF000_D000;
const B_WIDE: u32 = 0xF000_9000;
const MOVW: u32 = 0xF240_0000;
const MOVT: u32 = 0xF2C0_0000;

/// Whether a signed field of this many bits holds the offset of a branch.
fn reaches(distance: i32, bits: u32) -> bool {
    matches!((distance - PIPELINE) >> (bits - 1), 0 | -1)
}

/// A 32-bit instruction is written here with its first half on top.
fn bytes_of(word: u32) -> [u8; 4] {
    word.rotate_left(16).to_le_bytes()
}

fn twelve_bits(value: u32) -> u32 {
    (value >> 11 & 1) << 26 | (value >> 8 & 7) << 12 | value & 0xFF
}

fn sixteen_bits(value: u16) -> u32 {
    u32::from(value >> 12) << 16 | twelve_bits(value.into())
}

fn five_bits(count: u8) -> u32 {
    u32::from(count >> 2) << 12 | u32::from(count & 3) << 6
}

fn far_distance(distance: i32) -> u32 {
    let offset = (distance - PIPELINE) as u32;
    let sign = offset >> 31;
    let [j1, j2] = [23, 22].map(|bit| !(offset >> bit ^ sign) & 1);
    sign << 26 | (offset >> 12 & 0x3FF) << 16 | j1 << 13 | j2 << 11 | offset >> 1 & 0x7FF
}

fn add_to_word(bytes: &mut [u8], bits: u32) {
    bytes.iter_mut().zip(bytes_of(bits)).for_each(|(byte, bits)| *byte |= bits);
}

/// Code in RAM is too far from flash for a `bl`: whoever places it there supplies veneers.
fn patch_call(bytes: &mut [u8], at: Addr, target: usize) {
    add_to_word(bytes, far_distance(Addr(target).since(at) as i32));
}

fn patch_halves(bytes: &mut [u8], _: Addr, value: usize) {
    add_to_word(bytes, sixteen_bits(value as u16));
    add_to_word(&mut bytes[4..], sixteen_bits((value >> 16) as u16));
}

impl Inst {
    fn narrow(self) -> Option<u16> {
        let [a, b, c, _] = self.regs.map(|reg| u16::from(reg.0));
        let any = |opcode: u16| opcode | (a & 8) << 4 | b << 3 | a & 7;
        let load = |direction| u16::from(direction == Direction::Load) << 11;
        let alu = |opcode: u16, source: u16| 0x4000 | opcode << 6 | source << 3 | a;
        let is_byte = |access| u16::from(access == Access::Byte) << 6;
        Some(match self.op {
            Op::Mov => any(0x4600),
            // With a condition, the usual encoding would mean something else.
            Op::Set(Second::Register) if self.when.is_some() => any(0x4600),
            Op::Accumulate => any(0x4400),
            Op::Data(Data::Add, Second::Register)
                if self.when.is_some() && a == b && a | c >= 8 =>
            {
                0x4400 | (a & 8) << 4 | c << 3 | a & 7
            }
            Op::Compare(Second::Register) if a | b >= 8 => any(0x4500),
            Op::Exchange => 0x4700 | a << 3,
            Op::CallRegister => 0x4780 | a << 3,
            Op::Memory(way, Access::Cell, by @ 0..1024) if self.regs[1] == SP && a < 8 => {
                0x9000 | load(way) | a << 8 | (by as u16 / 4)
            }
            _ if a | b | c >= 8 => return None,

            Op::Set(Second::Immediate(value @ ..256)) => 0x2000 | a << 8 | value as u16,
            Op::Set(Second::Register) => b << 3 | a,
            Op::Set(Second::Shifted(op, count)) if op != Shift::Ror => {
                (op as u16) << 11 | u16::from(count) << 6 | b << 3 | a
            }
            Op::SetInverted(Second::Register) => alu(15, b),
            Op::Literal(_) => 0x4800 | a << 8,
            Op::Data(op @ (Data::Add | Data::Sub), second) => {
                let subtracts = u16::from(op == Data::Sub);
                match second {
                    Second::Register => 0x1800 | subtracts << 9 | c << 6 | b << 3 | a,
                    Second::Immediate(value @ ..256) if a == b => {
                        0x3000 | subtracts << 11 | a << 8 | value as u16
                    }
                    Second::Immediate(value @ ..8) => {
                        0x1C00 | subtracts << 9 | (value as u16) << 6 | b << 3 | a
                    }
                    _ => return None,
                }
            }
            Op::Data(Data::Rsb, Second::Immediate(0)) => alu(9, b),
            Op::Data(Data::And, Second::Register) if a == b => alu(0, c),
            Op::Data(Data::Eor, Second::Register) if a == b => alu(1, c),
            Op::Data(Data::Orr, Second::Register) if a == b => alu(12, c),
            Op::Data(Data::Bic, Second::Register) if a == b => alu(14, c),
            Op::ShiftBy(op) if a == b => alu([2, 3, 4, 7][op as usize], c),
            Op::Multiply if a == b => alu(13, c),
            Op::Extend(from) => 0xB280 | is_byte(from) | b << 3 | a,
            Op::ExtendSign(from) => 0xB200 | is_byte(from) | b << 3 | a,
            Op::Compare(Second::Register) => alu(10, b),
            Op::Compare(Second::Immediate(value @ ..256)) => 0x2800 | a << 8 | value as u16,
            Op::Memory(way, access, by) => {
                let by = u16::try_from(by).ok()?;
                let (opcode, size) = [(0x7000, 1), (0x8000, 2), (0x6000, 4)][access as usize];
                let units = Some(by / size).filter(|&units| units < 32 && units * size == by)?;
                opcode | load(way) | units << 6 | b << 3 | a
            }
            Op::MemoryIndexed(way, access, 0) => {
                let size = Access::Cell as u16 - access as u16;
                0x5000 | load(way) | size << 9 | c << 6 | b << 3 | a
            }
            Op::MemoryStepping(way, Access::Cell, 4) => 0xC000 | load(way) | b << 8 | 1 << a,
            Op::MoveStack(sign, cells) => 0xB000 | (sign as u16) << 7 | u16::from(cells),
            Op::Push(saved) => 0xB400 | u16::from(saved.link) << 8 | u16::from(saved.low),
            Op::Pop(saved) => 0xBC00 | u16::from(saved.link) << 8 | u16::from(saved.low),
            Op::If(flags, [yes, no]) => {
                let lowest = |index| (flags as u16 & 1) ^ u16::from(index >= yes);
                let mask = (1..yes + no).fold(0, |mask, index| mask << 1 | lowest(index));
                0xBF00 | (flags as u16) << 4 | (mask << 1 | 1) << (4 - yes - no)
            }
            Op::Branch(flags, distance) if reaches(distance, 9) => {
                0xD000 | (flags as u16) << 8 | ((distance - PIPELINE) >> 1) as u16 & 0xFF
            }
            Op::BranchOnZero(flags, distance) => {
                let halves = ((distance - PIPELINE) >> 1) as u16;
                0xB100 | (flags as u16) << 11 | (halves >> 5) << 9 | (halves & 31) << 3 | a
            }
            Op::Jump(distance) if reaches(distance, 12) => {
                0xE000 | ((distance - PIPELINE) >> 1) as u16 & 0x7FF
            }
            _ => return None,
        })
    }

    /// What the linker supplies is left zero.
    fn wide(self) -> u32 {
        let [a, b, c, d] = self.regs.map(|reg| u32::from(reg.0));
        let sets_flags = u32::from(self.when.is_none()) << 20;
        let three = b << 16 | a << 8 | c;
        let data = |op: Data, to: u32, first: u32, second: Second, last: u32| {
            let operand = match second {
                Second::Immediate(value) => {
                    0xF000_0000 | twelve_bits(modified(value).expect("selection has checked it"))
                }
                Second::Shifted(op, by) => 0xEA00_0000 | five_bits(by) | (op as u32) << 4 | last,
                Second::Register => 0xEA00_0000 | last,
            };
            operand | (op as u32) << 21 | sets_flags | first << 16 | to << 8
        };
        let memory = |way, access| {
            let load = u32::from(way == Direction::Load);
            0xF800_0000 | (access as u32) << 21 | load << 20 | b << 16 | a << 12
        };
        let extend =
            |opcode: u32, from| opcode | u32::from(from == Access::Byte) << 22 | a << 8 | b;
        match self.op {
            Op::Set(second) => data(Data::Orr, a, NONE, second, b),
            Op::SetInverted(second) => data(Data::Orn, a, NONE, second, b),
            Op::SetLow(half) => MOVW | sixteen_bits(half) | a << 8,
            Op::SetHigh(half) => MOVT | sixteen_bits(half) | a << 8,
            Op::Data(op, second) => data(op, a, b, second, c),
            Op::Offset(Sign::Add, by) => 0xF200_0000 | twelve_bits(by.into()) | b << 16 | a << 8,
            Op::Offset(Sign::Sub, by) => 0xF2A0_0000 | twelve_bits(by.into()) | b << 16 | a << 8,
            Op::ShiftBy(op) => 0xFA00_F000 | (op as u32) << 21 | sets_flags | three,
            Op::Multiply => 0xFB00_F000 | three,
            Op::MultiplyHigh => 0xFB50_F000 | three,
            Op::Divide => 0xFB90_F0F0 | three,
            Op::MultiplyInto(sign) => 0xFB00_0000 | d << 12 | (sign as u32) << 4 | three,
            Op::Extend(from) => extend(0xFA1F_F080, from),
            Op::ExtendSign(from) => extend(0xFA0F_F080, from),
            Op::Field { lowest, width } => {
                0xF3C0_0000 | b << 16 | five_bits(lowest) | a << 8 | u32::from(width - 1)
            }
            Op::Compare(second) => data(Data::Sub, NONE, a, second, b),
            Op::CompareNegated(value) => data(Data::Add, NONE, a, Second::Immediate(value), b),
            Op::Memory(way, access, by) => {
                memory(way, access)
                    | if by < 0 { 0xC00 } else { 1 << 23 }
                    | u32::from(by.unsigned_abs())
            }
            Op::MemoryIndexed(way, access, by) => memory(way, access) | u32::from(by) << 4 | c,
            Op::MemoryStepping(way, access, by) => {
                memory(way, access) | 0x900 | u32::from(by > 0) << 9 | u32::from(by.unsigned_abs())
            }
            Op::Call(_) => BL,
            Op::TailCall(_) => B_WIDE,
            Op::Branch(flags, distance) => {
                let offset = (distance - PIPELINE) as u32;
                let [sign, j2, j1] = [20, 19, 18].map(|bit| offset >> bit & 1);
                let first = sign << 10 | (flags as u32) << 6 | offset >> 12 & 0x3F;
                0xF000_8000 | first << 16 | j1 << 13 | j2 << 11 | offset >> 1 & 0x7FF
            }
            Op::Jump(distance) => B_WIDE | far_distance(distance),
            Op::FarJump(distance) => BL | far_distance(distance),
            _ => unreachable!("{:?} has no 32-bit form", self.op),
        }
    }

    /// Whether ARMv6-M has it.
    pub fn is_basic(&self) -> bool {
        match self.op {
            Op::Call(_) | Op::FarJump(_) | Op::Notice => true,
            Op::If(..) | Op::BranchOnZero(..) => false,
            _ => self.narrow().is_some(),
        }
    }
}

impl Isa {
    /// The shortest jump, or with a test branch, that reaches and takes at least `least` bytes.
    pub fn branch(self, test: Option<Test>, distance: isize, least: usize) -> Option<Vec<Inst>> {
        let (inst, span) = (|op| Inst::new(op, &[]), i32::try_from(distance).ok()?);
        let is_wide = self == Self::Thumb2;
        Some(match test {
            None if reaches(span, 12) && least <= 2 => vec![inst(Op::Jump(span))],
            None if !reaches(span, 25) => return None,
            None => vec![inst(if is_wide { Op::Jump(span) } else { Op::FarJump(span) })],
            Some(Test::Zero(register, flags)) => {
                if least <= 2 && register.is_low() && (0..128).contains(&(span - PIPELINE)) {
                    return Some(vec![Inst::new(Op::BranchOnZero(flags, span), &[register])]);
                }
                let compare = Inst::new(Op::Compare(Second::Immediate(0)), &[register]);
                let onward = distance - compare.size() as isize;
                [vec![compare], self.branch(Some(Test::Flags(flags)), onward, 0)?].concat()
            }
            Some(Test::Flags(flags)) if is_wide && reaches(span, 21) => {
                vec![inst(Op::Branch(flags, span))]
            }
            Some(Test::Flags(flags)) if least <= 2 && reaches(span, 9) => {
                vec![inst(Op::Branch(flags, span))]
            }
            Some(Test::Flags(flags)) => {
                let jump = self.branch(None, distance - 2, least.saturating_sub(2))?[0];
                vec![inst(Op::Branch(Flags::negated(flags), 2 + jump.size() as i32)), jump]
            }
        })
    }
}

impl Instruction for Inst {
    type Test = Test;
    const LITERAL_REACH: usize = 1020;
    const LONGEST_BRANCH: usize = 6;

    fn negate(test: Test) -> Test {
        match test {
            Test::Flags(flags) => Test::Flags(flags.negated()),
            Test::Zero(register, flags) => Test::Zero(register, flags.negated()),
        }
    }

    fn polish(chunks: &mut Chunks<Self>, order: &[BlockId]) {
        super::flags::reuse(chunks, order);
    }

    fn size(&self) -> usize {
        match self.op {
            Op::Notice => 2 * notice().len(),
            Op::SetLinked(_) => 8,
            _ if self.narrow().is_some() => 2,
            _ => 4,
        }
    }

    fn literal(&self) -> Option<Literal> {
        if let Op::Literal(literal) = self.op { Some(literal) } else { None }
    }

    fn encode(&self, literal: usize, code: &mut Code) {
        match (self.op, self.narrow()) {
            (Op::Notice, _) => notice().iter().for_each(|inst| inst.encode(0, code)),
            (Op::SetLinked(link), _) => {
                code.refer_to(
                    link,
                    match link {
                        Link::Function(_) => |bytes, at, value| patch_halves(bytes, at, value | 1),
                        _ => patch_halves,
                    },
                );
                let halves = [Op::SetLow(0), Op::SetHigh(0)];
                halves.into_iter().for_each(|op| Self { op, ..*self }.encode(0, code));
            }
            (Op::Literal(_), Some(half)) => {
                let cells = (literal - ((code.bytes.len() + PIPELINE as usize) & !3)) / 4;
                code.bytes.extend((half | cells as u16).to_le_bytes());
            }
            (_, Some(half)) => code.bytes.extend(half.to_le_bytes()),
            (op, None) => {
                if let Op::Call(link) | Op::TailCall(link) = op {
                    code.refer_to(link, patch_call);
                }
                code.bytes.extend(bytes_of(self.wide()));
            }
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
