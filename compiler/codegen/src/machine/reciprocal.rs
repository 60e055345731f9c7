//! Division by a constant, as a multiplication.

/// A multiplier whose high product, shifted right, is the quotient by a constant, rounded down.
/// A multiplier that reads as negative stands for one 2^32 greater.
pub struct Reciprocal {
    pub multiplier: i32,
    pub shift: i32,
}

impl Reciprocal {
    /// Granlund and Montgomery's: the smallest shift at which the error cannot reach a quotient.
    pub fn of(divisor: i32) -> Option<Self> {
        let divisor = u64::try_from(divisor)
            .ok()
            .filter(|&divisor| divisor > 2 && !divisor.is_power_of_two())?;
        (0..31).find_map(|shift| {
            let scale = 1_u64 << (32 + shift);
            let multiplier = scale.div_ceil(divisor);
            let is_exact = multiplier * divisor - scale <= 2 << shift;
            is_exact.then_some(Self { multiplier: multiplier as i32, shift })
        })
    }
}

#[cfg(test)]
mod tests {
    use super::Reciprocal;

    #[test]
    fn a_reciprocal_gives_the_quotient() {
        for divisor in (3..2000)
            .chain((2..31).flat_map(|bit| [(1 << bit) - 1, (1 << bit) + 1]))
            .chain([i32::MAX, 1_000_000_007])
        {
            let Some(Reciprocal { multiplier, shift }) = Reciprocal::of(divisor) else {
                assert!(divisor < 1 || divisor.count_ones() == 1, "{divisor}");
                continue;
            };
            let last = i32::MAX / divisor * divisor;
            for dividend in [
                0,
                1,
                -1,
                divisor,
                -divisor,
                1 - divisor,
                last,
                last - 1,
                -last,
                1 - last,
                i32::MAX,
                i32::MIN,
            ] {
                let floor = (i64::from(multiplier as u32) * i64::from(dividend)) >> (32 + shift);
                assert_eq!(
                    floor as i32 - (dividend >> 31),
                    dividend / divisor,
                    "{dividend} / {divisor}"
                );
            }
        }
    }
}
