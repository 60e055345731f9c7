//! Division on Thumb-2. `sdiv` takes up to twelve cycles, so constants are multiplied by.

use super::Selector;
use super::arithmetic::shifted;
use crate::Goal;
use crate::ir::Operand::{self, Const};
use crate::ir::Var;
use crate::machine::{Reciprocal, VReg};
use crate::thumb::inst::{Data, Op as Thumb, Second, Shift, Sign};

impl Selector<'_> {
    pub(super) fn divide(&mut self, results: [Var; 2], dividend: Operand, divisor: Operand) {
        let [remainder, quotient] = results;
        let known = divisor.constant().filter(|_| self.job.goal == Goal::Speed);
        if known.and_then(|by| self.quotient_by(quotient.into(), dividend, by as i32)).is_none() {
            self.define(Thumb::Divide, quotient.into(), &[dividend, divisor]);
        }
        if self.uses[remainder] > 0 {
            let sources = [quotient.into(), divisor, dividend];
            self.define(Thumb::MultiplyInto(Sign::Sub), remainder.into(), &sources);
        }
    }

    fn quotient_by(&mut self, result: VReg, dividend: Operand, divisor: i32) -> Option<()> {
        let down = |count| Thumb::Set(shifted(Shift::Asr, count));
        let add_top = |bits: u32| Thumb::Data(Data::Add, shifted(Shift::Lsr, u32::BITS - bits));
        if divisor > 1 && divisor.count_ones() == 1 {
            let sign = self.compute(down(31), &[dividend]);
            let biased = self.compute(add_top(divisor.ilog2()), &[dividend, sign]);
            self.define(down(divisor.ilog2()), result, &[biased]);
            return Some(());
        }
        let Reciprocal { multiplier, shift } = Reciprocal::of(divisor)?;
        let factor = Const(multiplier as u32 as usize);
        let mut floor = self.compute(Thumb::MultiplyHigh, &[dividend, factor]);
        if multiplier < 0 {
            floor = self.compute(Thumb::Data(Data::Add, Second::Register), &[floor, dividend]);
        }
        if shift > 0 {
            floor = self.compute(down(shift as u32), &[floor]);
        }
        self.define(add_top(1), result, &[floor, dividend]);
        Some(())
    }
}
