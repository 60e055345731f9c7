//! Sums of multiples of variables, in the wrapping arithmetic of cells.

use crate::ir::{Binary, BlockId, Function, Op, Operand, Var};
use froth_runtime::value::Width;
use smallvec::SmallVec;
use std::ops::{Add, Mul, Sub};

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Linear {
    width: Width,
    /// Sorted by variable. No factor is zero.
    pub terms: SmallVec<[(Var, isize); 2]>,
    pub offset: isize,
}

impl Linear {
    pub fn number(width: Width, value: isize) -> Self {
        Self { width, terms: SmallVec::new(), offset: width.signed(width.wrap(value as usize)) }
    }

    pub fn of(width: Width, operand: Operand) -> Self {
        match operand {
            Operand::Const(bits) => Self::number(width, bits as isize),
            Operand::Var(var) => Self { width, terms: [(var, 1)][..].into(), offset: 0 },
        }
    }

    pub fn constant(&self) -> Option<isize> {
        self.terms.is_empty().then_some(self.offset)
    }

    /// Zero, at the same width.
    pub fn zero(&self) -> Self {
        Self::number(self.width, 0)
    }

    pub fn is_zero(&self) -> bool {
        self.constant() == Some(0)
    }

    /// Appends to `block` the instructions that compute it.
    pub fn emit(&self, function: &mut Function, block: BlockId) -> Operand {
        let cell = |value: isize| Operand::Const(self.width.wrap(value as usize));
        let mut binary = |op, a, b| function.compute(block, Op::Binary(op), &[a, b]);
        let (added, taken): (Vec<_>, Vec<_>) = self.terms.iter().partition(|term| term.1 > 0);
        let (mut sum, offset) = match added.is_empty() {
            true => (Some(cell(self.offset)), 0),
            false => (None, self.offset),
        };
        for (var, factor) in added.into_iter().chain(taken) {
            let term = match factor.abs() {
                1 => var.into(),
                size => binary(Binary::Multiply, var.into(), cell(size)),
            };
            let op = if factor > 0 { Binary::Add } else { Binary::Subtract };
            sum = Some(sum.map_or(term, |sum| binary(op, sum, term)));
        }
        let sum = sum.unwrap_or(Operand::ZERO);
        if offset == 0 { sum } else { binary(Binary::Add, sum, cell(offset)) }
    }

    /// The product, for which `block` may get instructions.
    pub fn times(&self, other: &Self, function: &mut Function, block: BlockId) -> Self {
        match (self.constant(), other.constant()) {
            (Some(factor), _) => other * factor,
            (_, Some(factor)) => self * factor,
            _ => {
                let factors = [self, other].map(|factor| factor.emit(function, block));
                Self::of(
                    self.width,
                    function.compute(block, Op::Binary(Binary::Multiply), &factors),
                )
            }
        }
    }

    fn wrapped(mut self) -> Self {
        let wrap = |value: isize| self.width.signed(self.width.wrap(value as usize));
        self.terms.retain(|(_, factor)| {
            *factor = wrap(*factor);
            *factor != 0
        });
        self.offset = wrap(self.offset);
        self
    }
}

impl Add for &Linear {
    type Output = Linear;

    fn add(self, other: Self) -> Linear {
        let mut sum = self.clone();
        sum.offset += other.offset;
        for &(var, factor) in &other.terms {
            match sum.terms.binary_search_by_key(&var, |term| term.0) {
                Ok(at) => sum.terms[at].1 += factor,
                Err(at) => sum.terms.insert(at, (var, factor)),
            }
        }
        sum.wrapped()
    }
}

impl Add<isize> for &Linear {
    type Output = Linear;

    fn add(self, offset: isize) -> Linear {
        self + &Linear::number(self.width, offset)
    }
}

impl Sub for &Linear {
    type Output = Linear;

    fn sub(self, other: Self) -> Linear {
        self + &(other * -1)
    }
}

impl Mul<isize> for &Linear {
    type Output = Linear;

    fn mul(self, by: isize) -> Linear {
        let terms = self.terms.iter().map(|&(var, factor)| (var, factor.wrapping_mul(by)));
        Linear { terms: terms.collect(), offset: self.offset.wrapping_mul(by), ..*self }.wrapped()
    }
}
