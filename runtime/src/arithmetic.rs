//! The words that compute a number from numbers, and do nothing else.
#![deny(clippy::wildcard_enum_match_arm)]

use crate::error::{Error, Result};
use crate::primitive::{Arithmetic, Family, Primitive};
use crate::value::Width;

/// Applies an arithmetic word to the cells `a` and `b`, or to `a` alone if it takes one.
/// `None` means that `word` is not such a word, or would throw.
#[inline(always)]
pub fn apply(word: Primitive, width: Width, a: usize, b: usize) -> Option<usize> {
    let Family::Arithmetic(word) = word.family() else { return None };
    compute(word, width, a, b).ok()
}

/// The definition of each arithmetic word. One that takes a single number ignores `b`.
#[doc(hidden)]
#[inline(always)]
pub fn compute(word: Arithmetic, width: Width, a: usize, b: usize) -> Result<usize> {
    use Arithmetic::*;
    let (x, y) = (width.signed(a), width.signed(b));
    let count = b as u32 & (width.bits() - 1);
    let bits = match word {
        Add => a.wrapping_add(b),
        Subtract => a.wrapping_sub(b),
        Multiply => a.wrapping_mul(b),
        Divide => divide(width, a, b)?.1,
        Modulo => divide(width, a, b)?.0,
        Less => width.flag(x < y),
        Greater => width.flag(x > y),
        LessOrEqual => width.flag(x <= y),
        GreaterOrEqual => width.flag(x >= y),
        Below => width.flag(a < b),
        IsZero | Not => width.flag(a == 0),
        Min => x.min(y) as usize,
        Max => x.max(y) as usize,
        And => a & b,
        Or => a | b,
        Xor => a ^ b,
        Invert => !a,
        ShiftLeft => a << count,
        ShiftRight => a >> count,
        ShiftRightSigned => (x >> count) as usize,
        SquareRoot if x >= 0 => square_root(a),
        SquareRoot => return Err(Error::BOUNDS),
    };
    Ok(width.wrap(bits))
}

/// The remainder and the quotient, which truncates toward zero.
pub fn divide(width: Width, a: usize, b: usize) -> Result<(usize, usize)> {
    let (x, y) = (width.signed(a), width.signed(b));
    if y == 0 {
        return Err(Error::DIVZERO);
    }
    let quotient = x.wrapping_div(y);
    let remainder = x.wrapping_sub(quotient.wrapping_mul(y));
    Ok((width.wrap(remainder as usize), width.wrap(quotient as usize)))
}

/// One bit at a time: `usize::isqrt` brings a table and a division with it.
fn square_root(mut rest: usize) -> usize {
    let mut root = 0;
    let mut bit = 1 << (usize::BITS - 2);
    while bit != 0 {
        let trial = root + bit;
        root >>= 1;
        if rest >= trial {
            rest -= trial;
            root += bit;
        }
        bit >>= 2;
    }
    root
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn square_roots_round_down() {
        for n in (0..70_000).chain([0x7FFF_FFFF, 46_340 * 46_340 - 1]) {
            assert_eq!(square_root(n), n.isqrt());
        }
    }

    #[test]
    fn the_most_negative_cell_over_minus_one_wraps() {
        assert_eq!(divide(Width::Bits16, 0x8000, 0xFFFF), Ok((0, 0x8000)));
        assert_eq!(divide(Width::Bits32, 0x8000_0000, 0xFFFF_FFFF), Ok((0, 0x8000_0000)));
    }
}
