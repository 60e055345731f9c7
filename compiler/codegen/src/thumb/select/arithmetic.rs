//! Arithmetic, with the shifts, products and inversions that one instruction can take in.

use super::{Selected, Selector};
use crate::ir::Operand::{self, Const};
use crate::ir::{Binary, Op};
use crate::machine::{Operand as Register, VReg};
use crate::thumb::immediates::{addend, mask_by_shifts, modified};
use crate::thumb::inst::{Data, Op as Thumb, Second, Shift, Sign};
use froth_runtime::board::Access;

const SHIFTS: [(Binary, Shift); 3] = [
    (Binary::ShiftLeft, Shift::Lsl),
    (Binary::ShiftRight, Shift::Lsr),
    (Binary::ShiftRightSigned, Shift::Asr),
];
const ALL_ONES: Operand = Const(u32::MAX as usize);

fn shift_of(op: Binary) -> Option<Shift> {
    SHIFTS.iter().find(|&&(other, _)| other == op).map(|&(_, shift)| shift)
}

pub fn shifted(shift: Shift, count: u32) -> Second {
    if count == 0 { Second::Register } else { Second::Shifted(shift, count as u8) }
}

impl Selector<'_> {
    pub(super) fn binary(&mut self, op: Binary, result: VReg, a: Operand, b: Operand) {
        if let Some((source, count)) = self.rotation(op, a, b) {
            [a, b].into_iter().for_each(|half| self.absorb(half));
            return match self.is_wide() {
                true => self.define(Thumb::Set(shifted(Shift::Ror, count)), result, &[source]),
                false => {
                    self.pair(Thumb::ShiftBy(Shift::Ror), result, source, Const(count as usize))
                }
            };
        }
        if let (Operand::Var(_), Const(bits)) = (a, b)
            && self.with_immediate(op, result, a, bits as u32).is_some()
        {
            return;
        }
        let data = match op {
            Binary::Add => Data::Add,
            Binary::Subtract => Data::Sub,
            Binary::And => Data::And,
            Binary::Or => Data::Orr,
            Binary::Xor => Data::Eor,
            _ => {
                return self.pair(
                    shift_of(op).map_or(Thumb::Multiply, Thumb::ShiftBy),
                    result,
                    a,
                    b,
                );
            }
        };
        if let (Data::Sub, Const(bits)) = (data, a)
            && (bits == 0 || self.is_wide() && modified(bits as u32).is_some())
        {
            return self.define(
                Thumb::Data(Data::Rsb, Second::Immediate(bits as u32)),
                result,
                &[b],
            );
        }
        let reversed = if data == Data::Sub { Data::Rsb } else { data };
        let fused = self.fuse(data, result, a, b).or_else(|| self.fuse(reversed, result, b, a));
        fused.unwrap_or_else(|| self.pair(Thumb::Data(data, Second::Register), result, a, b));
    }

    /// An operation on two registers. In 16 bits, most write over the first.
    fn pair(&mut self, op: Thumb, result: VReg, a: Operand, b: Operand) {
        let result = match op {
            _ if self.is_wide() => Register::Write(result),
            Thumb::Data(Data::Add, _) => {
                let [a, b] = [a, b].map(|source| Register::Peek(self.in_register(source)));
                return self.out.push(Selected::Plain(op), &[Register::Write(result), a, b]);
            }
            Thumb::Data(Data::Sub, _) => Register::Write(result),
            Thumb::Data(Data::Bic, _) | Thumb::ShiftBy(_) => Register::Update(result),
            _ => Register::UpdateEither(result),
        };
        self.push(op, result, &[a, b]);
    }

    /// What `a op b` rotates to the right, and how far.
    fn rotation(&self, op: Binary, a: Operand, b: Operand) -> Option<(Operand, u32)> {
        let of_halves = |left, right| {
            let (source, up) = self.made_by(left, Binary::ShiftLeft)?;
            let (same, down) = self.made_by(right, Binary::ShiftRight)?;
            let (up, down) = (up.constant()? as u32, down.constant()? as u32);
            (source == same && up + down == u32::BITS).then_some((source, down))
        };
        let joins = matches!(op, Binary::Or | Binary::Xor | Binary::Add);
        of_halves(a, b).or_else(|| of_halves(b, a)).filter(|_| joins)
    }

    /// A shift or a rotation by a constant, which its one user can do in passing.
    pub(super) fn as_second(&self, operand: Operand) -> Option<(Second, Operand)> {
        let inst = self.definitions[operand.var()?]?;
        let (Op::Binary(op), &[a, b]) = (inst.op, &inst.args[..]) else {
            return None;
        };
        let second = match self.rotation(op, a, b) {
            Some((source, count)) => (shifted(Shift::Ror, count), source),
            None => (shifted(shift_of(op)?, b.constant()? as u32), a),
        };
        (self.is_wide() && self.is_private(operand)).then_some(second)
    }

    /// `a op b` in one instruction with the operation that makes `b`.
    fn fuse(&mut self, op: Data, result: VReg, a: Operand, b: Operand) -> Option<()> {
        let inverted = self.part(b, Binary::Xor).filter(|&(_, mask)| mask == ALL_ONES);
        let product = self.part(b, Binary::Multiply).filter(|_| self.is_wide());
        match (op, inverted, product) {
            (Data::And, Some((b, _)), _) => {
                self.pair(Thumb::Data(Data::Bic, Second::Register), result, a, b)
            }
            (Data::Orr, Some((b, _)), _) if self.is_wide() => {
                self.pair(Thumb::Data(Data::Orn, Second::Register), result, a, b)
            }
            (Data::Add | Data::Sub, _, Some((x, y)))
                if y.constant().and_then(by_shift).is_none() =>
            {
                let sign = if op == Data::Add { Sign::Add } else { Sign::Sub };
                self.define(Thumb::MultiplyInto(sign), result, &[x, y, a])
            }
            _ => {
                let (second, source) = self.as_second(b)?;
                self.define(Thumb::Data(op, second), result, &[a, source])
            }
        }
        self.absorb(b);
        Some(())
    }

    fn with_immediate(&mut self, op: Binary, result: VReg, a: Operand, bits: u32) -> Option<()> {
        let is_wide = self.is_wide();
        let immediate = |op, bits| {
            modified(bits).filter(|_| is_wide).map(|_| Thumb::Data(op, Second::Immediate(bits)))
        };
        let single = match (op, bits) {
            (Binary::Add, _) => match addend(bits) {
                (op, size @ 8..0x100) if !is_wide => {
                    self.push(
                        Thumb::Data(op, Second::Immediate(size)),
                        Register::Update(result),
                        &[a],
                    );
                    return Some(());
                }
                (op, size @ ..0x100) => Thumb::Data(op, Second::Immediate(size)),
                (op, size) => immediate(op, size).or_else(|| {
                    let sign = if op == Data::Add { Sign::Add } else { Sign::Sub };
                    (is_wide && size < 0x1000).then_some(Thumb::Offset(sign, size as u16))
                })?,
            },
            (Binary::ShiftRightSigned, 16 | 24)
                if let Some((source, up)) = self.part(a, Binary::ShiftLeft)
                    && up == Const(bits as usize) =>
            {
                let from = if bits == 16 { Access::Half } else { Access::Byte };
                self.define(Thumb::ExtendSign(from), result, &[source]);
                self.absorb(a);
                return Some(());
            }
            _ if let Some(shift) = shift_of(op) => Thumb::Set(shifted(shift, bits)),
            (Binary::Multiply, _) if is_wide => {
                self.define(by_shift(bits as usize)?, result, &[a, a]);
                return Some(());
            }
            (Binary::Xor, u32::MAX) => Thumb::SetInverted(Second::Register),
            (Binary::Xor, _) => immediate(Data::Eor, bits)?,
            (Binary::Or, _) => immediate(Data::Orr, bits).or(immediate(Data::Orn, !bits))?,
            (Binary::And, _) if self.field(result, a, bits).is_some() => return Some(()),
            (Binary::And, 0xFF) => Thumb::Extend(Access::Byte),
            (Binary::And, 0xFFFF) => Thumb::Extend(Access::Half),
            (Binary::And, _) if is_wide => {
                let field = low_bits(bits).map(|width| Thumb::Field { lowest: 0, width });
                immediate(Data::And, bits).or(immediate(Data::Bic, !bits)).or(field)?
            }
            (Binary::And, 0x100..) if !self.can_keep_constant() => {
                let ([first, second], count) = mask_by_shifts(bits)?;
                let between = self.compute(Thumb::Set(Second::Shifted(first, count)), &[a]);
                self.define(Thumb::Set(Second::Shifted(second, count)), result, &[between]);
                return Some(());
            }
            _ => return None,
        };
        self.define(single, result, &[a]);
        Some(())
    }

    pub(super) fn can_keep_constant(&self) -> bool {
        self.has_room && self.out.is_in_loop()
    }

    /// The low bits of a value that has been shifted down.
    fn field(&mut self, result: VReg, a: Operand, mask: u32) -> Option<()> {
        let shifts = [Binary::ShiftRight, Binary::ShiftRightSigned];
        let (source, count) = shifts.into_iter().find_map(|op| self.part(a, op))?;
        let (lowest, width) = (count.constant()? as u8, low_bits(mask)?);
        let above = 32_u8.checked_sub(lowest + width)?;
        if self.is_wide() {
            self.define(Thumb::Field { lowest, width }, result, &[source]);
        } else {
            let top = self.compute(Thumb::Set(shifted(Shift::Lsl, above.into())), &[source]);
            self.define(Thumb::Set(shifted(Shift::Lsr, (32 - width).into())), result, &[top]);
        }
        self.absorb(a);
        Some(())
    }
}

/// How many bits a mask has, if they are the lowest.
fn low_bits(mask: u32) -> Option<u8> {
    (mask != 0 && mask.wrapping_add(1).is_power_of_two()).then_some(mask.count_ones() as u8)
}

/// The instruction that multiplies by a neighbour of a power of two, given the other factor twice.
fn by_shift(factor: usize) -> Option<Thumb> {
    let factor = factor as u32;
    let ways = [(Data::Add, factor.wrapping_sub(1)), (Data::Rsb, factor.wrapping_add(1))];
    let (op, power) = ways.into_iter().find(|(_, power)| power.is_power_of_two())?;
    Some(Thumb::Data(op, shifted(Shift::Lsl, power.ilog2())))
}
