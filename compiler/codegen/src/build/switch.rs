//! Telling which of its candidates a value is.

use super::classes::Item;
use super::{Attempt, Builder, Path};
use crate::ir::{Condition, Operand};
use crate::tree::{Cases, Node};
use froth_runtime::value::Value;

/// Up to this many are tried in turn. More are halved.
const IN_TURN: usize = 3;

/// The paths that lead to each arm.
type Ways = Vec<Vec<Path>>;

impl Builder<'_> {
    pub(super) fn switch(
        &mut self,
        mut path: Path,
        arms: &[Vec<Node>],
        cases: &Cases,
        onward: &mut Vec<Path>,
    ) -> Attempt {
        self.hold(&mut path, cases.depth + 1, cases.word)?;
        let index = path.data.len() - 1 - cases.depth;
        let (item, mut ways) = (path.data[index], vec![Vec::new(); arms.len()]);
        let arm_of =
            |value: Value| cases.values.binary_search(&value).unwrap_or(cases.values.len());
        match item.bits.var().and_then(|var| self.remarks.elements.get(&var).copied()) {
            // Small numbers are cheaper to compare than addresses, and the table need not be read.
            Some((table, position)) => {
                let tokens = self.cx.program.tokens(table).iter().enumerate();
                let mut runs: Vec<_> =
                    tokens.map(|(at, token)| (at, arm_of(token.as_value()))).collect();
                runs.retain(|&(_, arm)| arm < arms.len());
                runs.dedup_by_key(|&mut (_, arm)| arm);
                self.by_position(path, position, &runs, &mut ways);
            }
            None => {
                let tag = self.tag_of(item.tag);
                let values = cases.values.iter().copied().zip(0..);
                let values: Vec<_> =
                    values.filter(|(value, _)| tag.is_none_or(|tag| tag == value.tag)).collect();
                self.by_value(path, item, &values, arms.len() > cases.values.len(), &mut ways);
            }
        }
        for (arm, (nodes, ways)) in arms.iter().zip(ways).enumerate() {
            let mut paths = self.merge_alike(ways)?;
            for path in &mut paths {
                match cases.values.get(arm) {
                    Some(&value) => path.data[index] = Item::of(value),
                    None => self.mark_cold(path),
                }
            }
            onward.extend(self.sequence(nodes, paths)?);
        }
        Ok(())
    }

    /// Each run of positions is its first, and its arm.
    fn by_position(
        &mut self,
        mut path: Path,
        position: Operand,
        runs: &[(usize, usize)],
        ways: &mut Ways,
    ) {
        match runs {
            [] => {}
            [(_, arm)] => ways[*arm].extend(path.alive()),
            _ => {
                let (lower, upper) = runs.split_at(runs.len() / 2);
                if let Some(below) =
                    self.fork(&mut path, Condition::Below, position, Operand::Const(upper[0].0))
                {
                    self.by_position(below, position, lower, ways);
                }
                self.by_position(path, position, upper, ways);
            }
        }
    }

    /// `values` are in the order of their bits, each with its arm.
    fn by_value(
        &mut self,
        mut path: Path,
        item: Item,
        values: &[(Value, usize)],
        may_be_other: bool,
        ways: &mut Ways,
    ) {
        let middle = values.get(values.len() / 2).map_or(0, |(value, _)| value.bits);
        let (lower, upper) =
            values.split_at(values.partition_point(|(value, _)| value.bits < middle));
        if values.len() > IN_TURN && !lower.is_empty() {
            if let Some(below) =
                self.fork(&mut path, Condition::Below, item.bits, Operand::Const(middle))
            {
                self.by_value(below, item, lower, may_be_other, ways);
            }
            return self.by_value(path, item, upper, may_be_other, ways);
        }
        for (tried, &(value, arm)) in values.iter().enumerate() {
            if !may_be_other && tried + 1 == values.len() {
                return ways[arm].extend(path.alive());
            }
            let same_bits =
                self.fork(&mut path, Condition::Equal, item.bits, Operand::Const(value.bits));
            let Some(mut found) = same_bits else { continue };
            let (tag, wanted) = (self.tag_operand(item.tag), Operand::Const(value.tag.0));
            let other_class = self.fork_cold(&mut found, Condition::NotEqual, tag, wanted);
            self.rejoin(&mut path, other_class);
            ways[arm].extend(found.alive());
        }
        if let (true, Some(last)) = (may_be_other, ways.last_mut()) {
            last.extend(path.alive());
        }
    }
}
