//! Sixteen-bit arithmetic, a byte at a time.

use super::emit::{Cell, Emitter};
use super::inst::{Alu, Flags, Immediate, Inst, PRODUCT, Pair, Reg, RegisterBit, Unary, Z, ZERO};
use crate::ir::Binary;

/// What a multiplication by a constant byte takes with `mul`.
const MULTIPLY_CYCLES: u32 = 8;

/// One step of a shift.
fn shift_once(op: Binary, pair: Pair) -> [Inst; 2] {
    let (low, high) = (pair.low(), pair.high());
    match op {
        Binary::ShiftLeft => [Inst::Alu(Alu::Add, low, low), Inst::Alu(Alu::Adc, high, high)],
        Binary::ShiftRight => [Inst::Unary(Unary::Lsr, high), Inst::Unary(Unary::Ror, low)],
        _ => [Inst::Unary(Unary::Asr, high), Inst::Unary(Unary::Ror, low)],
    }
}

fn negation(pair: Pair) -> [Inst; 3] {
    [
        Inst::Unary(Unary::Neg, pair.high()),
        Inst::Unary(Unary::Neg, pair.low()),
        Inst::Alu(Alu::Sbc, pair.high(), ZERO),
    ]
}

impl Emitter<'_> {
    fn unary(&mut self, op: Unary, register: Reg) {
        self.push(Inst::Unary(op, register));
    }

    fn all(&mut self, insts: impl IntoIterator<Item = Inst>) {
        insts.into_iter().for_each(|inst| self.push(inst));
    }

    pub fn double(&mut self, pair: Pair) {
        self.all(shift_once(Binary::ShiftLeft, pair));
    }

    pub fn negate(&mut self, pair: Pair) {
        self.all(negation(pair));
    }

    pub fn negate_if_negative(&mut self, pair: Pair, sign: Cell) {
        let skip = [Inst::RegisterBit(RegisterBit::Sbrs, sign.high, 7), Inst::Rjmp(3)];
        self.push(Inst::Together([&skip[..], &negation(pair)].concat()));
    }

    pub fn binary(&mut self, op: Binary, to: Pair, from: Cell) {
        let (low, high) = match op {
            Binary::Add => (Alu::Add, Alu::Adc),
            Binary::Subtract => (Alu::Sub, Alu::Sbc),
            Binary::And => (Alu::And, if from.is_narrow() { Alu::Mov } else { Alu::And }),
            Binary::Or => (Alu::Or, Alu::Or),
            Binary::Xor => (Alu::Eor, Alu::Eor),
            _ => {
                self.alu(Alu::Mov, Z.low(), from.low);
                let count_down = [Inst::Unary(Unary::Dec, Z.low()), Inst::Branch(Flags::Brpl, -4)];
                return self.push(Inst::Together(
                    [&[Inst::Rjmp(2)][..], &shift_once(op, to), &count_down].concat(),
                ));
            }
        };
        self.alu(low, to.low(), from.low);
        if !(from.is_narrow() && matches!(op, Binary::Or | Binary::Xor)) {
            self.alu(high, to.high(), from.high);
        }
    }

    pub fn with_constant(&mut self, op: Binary, to: Pair, constant: u16) {
        match op {
            Binary::Add => return self.add_constant(to, constant),
            Binary::Subtract => return self.add_constant(to, constant.wrapping_neg()),
            _ if op.is_shift() => return self.shift(op, to, constant),
            _ => {}
        }
        for (register, byte) in [to.low(), to.high()].into_iter().zip(constant.to_le_bytes()) {
            match (op, byte) {
                (Binary::And, 0xFF) | (Binary::Or | Binary::Xor, 0) => {}
                (Binary::And, 0) => self.alu(Alu::Mov, register, ZERO),
                (Binary::And, _) => self.with_byte(Some(Immediate::Andi), Alu::And, register, byte),
                (Binary::Or, _) => self.with_byte(Some(Immediate::Ori), Alu::Or, register, byte),
                (_, 0xFF) => self.unary(Unary::Com, register),
                _ => self.with_byte(None, Alu::Eor, register, byte),
            }
        }
    }

    fn shift(&mut self, op: Binary, to: Pair, count: u16) {
        // Bits leave `from` for `into`.
        let is_left = op == Binary::ShiftLeft;
        let (from, into) = if is_left { (to.low(), to.high()) } else { (to.high(), to.low()) };
        let is_logical = op != Binary::ShiftRightSigned;
        let kept = if is_left { 0xF0 } else { 0x0F };
        let swaps = is_logical && to.low().takes_immediates();
        match count {
            15 if !is_left => {
                self.alu(Alu::Add, from, from);
                self.alu(Alu::Sbc, from, from);
                self.alu(Alu::Mov, into, from);
                if is_logical {
                    self.with_constant(Binary::And, to, 1);
                }
            }
            8.. => {
                self.alu(Alu::Mov, into, from);
                let mut left = count - 8;
                if swaps && left >= 4 {
                    self.unary(Unary::Swap, into);
                    self.immediate(Immediate::Andi, into, kept);
                    left -= 4;
                }
                let step = &shift_once(op, to)[0];
                self.all((0..left).map(|_| match *step {
                    Inst::Unary(op, _) => Inst::Unary(op, into),
                    _ => Inst::Alu(Alu::Add, into, into),
                }));
                if is_logical {
                    self.alu(Alu::Mov, from, ZERO);
                } else {
                    self.alu(Alu::Add, from, from);
                    self.alu(Alu::Sbc, from, from);
                }
            }
            7 if is_left => {
                self.unary(Unary::Lsr, into);
                self.alu(Alu::Mov, into, from);
                self.alu(Alu::Mov, from, ZERO);
                self.unary(Unary::Ror, into);
                self.unary(Unary::Ror, from);
            }
            7 => {
                self.alu(Alu::Add, into, into);
                self.alu(Alu::Mov, into, from);
                self.alu(Alu::Adc, into, into);
                self.alu(Alu::Sbc, from, from);
                if is_logical {
                    self.unary(Unary::Neg, from);
                }
            }
            4.. if swaps => {
                self.unary(Unary::Swap, from);
                self.unary(Unary::Swap, into);
                self.immediate(Immediate::Andi, into, kept);
                self.alu(Alu::Eor, into, from);
                self.immediate(Immediate::Andi, from, kept);
                self.alu(Alu::Eor, into, from);
                self.shift(op, to, count - 4);
            }
            _ => self.all((0..count).flat_map(|_| shift_once(op, to))),
        }
    }

    /// `to` is neither of the factors.
    pub fn multiply(&mut self, to: Pair, a: Cell, b: Cell) {
        if !self.chip.is_mega {
            return self.multiply_by_adding(to, a.pair, b.pair);
        }
        self.alu(Alu::Mul, a.low, b.low);
        self.copy(to, PRODUCT);
        for (index, (wide, other)) in [(a, b), (b, a)].into_iter().enumerate() {
            if !wide.is_narrow() {
                // Both cross terms of a square are the same.
                if index == 0 || a.high != b.high {
                    self.alu(Alu::Mul, wide.high, other.low);
                }
                self.alu(Alu::Add, to.high(), PRODUCT.low());
            }
        }
        self.alu(Alu::Eor, ZERO, ZERO);
    }

    /// Shifts `a` left in r1:r0, and `b` right in Z until nothing is left of it.
    fn multiply_by_adding(&mut self, to: Pair, a: Pair, b: Pair) {
        self.constant(to, 0);
        self.copy(Z, b);
        self.copy(PRODUCT, a);
        let add = [
            Inst::Branch(Flags::Brcc, 2),
            Inst::Alu(Alu::Add, to.low(), PRODUCT.low()),
            Inst::Alu(Alu::Adc, to.high(), PRODUCT.high()),
        ];
        let again = [Inst::Word(super::inst::Word::Sbiw, Z, 0), Inst::Branch(Flags::Brne, -9)];
        let (halve, double) =
            (shift_once(Binary::ShiftRight, Z), shift_once(Binary::ShiftLeft, PRODUCT));
        self.push(Inst::Together([&halve[..], &add, &double, &again].concat()));
        self.alu(Alu::Eor, ZERO, ZERO);
    }

    pub fn multiply_by(&mut self, to: Pair, a: Cell, factor: u16) {
        let top = factor.checked_ilog2().unwrap_or(0);
        let cycles = 1 + 2 * top + 2 * factor.count_ones().saturating_sub(1);
        if factor == 0
            || cycles > if self.chip.is_mega { MULTIPLY_CYCLES } else { 2 * MULTIPLY_CYCLES }
        {
            self.constant(Z, factor);
            return self.multiply(to, a, Cell::new(Z, factor < 256));
        }
        self.copy(to, a.pair);
        for bit in (0..top).rev() {
            self.double(to);
            if factor >> bit & 1 == 1 {
                self.binary(Binary::Add, to, a);
            }
        }
    }

    /// The upper half of `a` times `factor`. `spare` gathers the second byte of the product.
    pub fn multiply_high(&mut self, to: Pair, a: Pair, factor: u16, spare: Pair) {
        let (second, zero) = (spare.low(), spare.high());
        self.constant(Z, factor);
        self.alu(Alu::Mov, zero, ZERO);
        self.alu(Alu::Mul, a.high(), Z.high());
        self.copy(to, PRODUCT);
        self.alu(Alu::Mul, a.low(), Z.low());
        self.alu(Alu::Mov, second, PRODUCT.high());
        for (x, y) in [(a.high(), Z.low()), (a.low(), Z.high())] {
            self.alu(Alu::Mul, x, y);
            self.alu(Alu::Add, second, PRODUCT.low());
            self.alu(Alu::Adc, to.low(), PRODUCT.high());
            self.alu(Alu::Adc, to.high(), zero);
        }
        self.alu(Alu::Eor, ZERO, ZERO);
    }
}
