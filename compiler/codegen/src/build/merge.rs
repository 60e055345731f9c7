//! Bringing paths together again.

use super::classes::{Item, Tagging};
use super::{Attempt, Builder, Path};
use crate::ir::{Edge, End, Operand};
use crate::summary::Obstacle;
use crate::tree::{self, Node};
use froth_runtime::native::Which;
use froth_runtime::primitive::Primitive;
use std::collections::BTreeMap;

const MAX_PATHS: usize = 6;
/// How many operations may be built twice, in the hope that paths of different depths even out.
const MAX_DUPLICATED: usize = 48;

impl Builder<'_> {
    /// Merges the paths that gain nothing from running `next` apart.
    pub(super) fn converge(&mut self, paths: Vec<Path>, next: &Node) -> Attempt<Vec<Path>> {
        if paths.len() < 2 {
            if self.nesting == 1 {
                self.duplicated = 0;
            }
            return Ok(paths);
        }
        let tests_flag = matches!(
            next,
            Node::If(_) | Node::Throw(_) | Node::Word(Primitive::IsZero | Primitive::Not, _)
        );
        let is_free = next.is_free() && self.cx.settings.fuse;
        let few = paths.len() <= MAX_PATHS;
        let is_known = |top: &Item| top.bits == Operand::ZERO || self.remarks.is_nonzero(top.bits);
        let knows_flag = |path: &Path| path.data.last().is_some_and(is_known);
        let (mut apart, together): (Vec<_>, _) =
            paths.into_iter().partition(|path| few && (is_free || tests_flag && knows_flag(path)));
        let merged = self.merge_alike(together)?;
        if merged.len() > 1 && !tests_flag {
            self.duplicated += (merged.len() - 1) * tree::size(std::slice::from_ref(next));
        }
        let hopeless = self.duplicated > MAX_DUPLICATED || matches!(next, Node::Invoke(_));
        if merged.len() > MAX_PATHS || hopeless && !tests_flag {
            apart.extend(self.merge_all(merged)?);
        } else {
            apart.extend(merged);
        }
        Ok(apart)
    }

    /// Leaves one path of each shape.
    pub(super) fn merge_alike(&mut self, paths: Vec<Path>) -> Attempt<Vec<Path>> {
        let mut groups: BTreeMap<_, Vec<Path>> = BTreeMap::new();
        paths.into_iter().for_each(|path| groups.entry(path.shape()).or_default().push(path));
        groups.into_values().map(|group| self.merge(group)).collect()
    }

    /// Merges paths of any shapes, by moving the values that some have extra to the real stacks.
    pub(super) fn merge_all(&mut self, mut paths: Vec<Path>) -> Attempt<Option<Path>> {
        let Some(first) = paths.first().map(Path::shape) else { return Ok(None) };
        if paths.iter().any(|path| path.shape() != first) {
            self.claim_stacks(Obstacle::VaryingDepth)?;
            for (side, which) in [Which::Data, Which::Aux].into_iter().enumerate() {
                let kept = paths.iter().map(|path| path.shape()[side]).min().unwrap_or(0);
                paths.iter_mut().for_each(|path| self.spill(path, which, kept));
            }
        }
        self.merge(paths).map(Some)
    }

    /// They have one shape.
    pub(super) fn merge(&mut self, mut paths: Vec<Path>) -> Attempt<Path> {
        if paths.len() == 1 {
            return Ok(paths.remove(0));
        }
        let mut merged =
            Path { block: self.join(paths.iter().map(|path| path.block)), ..paths[0].clone() };
        merged.unsettled = paths.iter().any(|path| path.unsettled);
        let block = merged.block;
        let mut edges = vec![Edge::to(block); paths.len()];
        let mut columns: Vec<_> = paths.iter().map(Path::items).collect();
        for item in merged.items_mut() {
            let column: Vec<Item> = columns.iter_mut().flat_map(Iterator::next).collect();
            if column.iter().any(|other| other.bits != item.bits) {
                item.bits = self.function.add_param(block).into();
                edges.iter_mut().zip(&column).for_each(|(edge, from)| edge.args.push(from.bits));
                if column.iter().all(|from| self.remarks.is_nonzero(from.bits)) {
                    self.remarks.nonzero.extend(item.bits.var());
                }
            }
            let mut common = Some(item.tag);
            for other in &column {
                common = common.map(|tag| self.unify(tag, other.tag)).transpose()?.flatten();
            }
            item.tag = common.unwrap_or_else(|| {
                for (edge, from) in edges.iter_mut().zip(&column) {
                    edge.args.push(self.tag_operand(from.tag));
                }
                Tagging::Dynamic(self.function.add_param(block))
            });
            self.note_choice(item.tag, column.iter().map(|from| from.tag));
        }
        drop(columns);
        for (path, edge) in paths.iter_mut().zip(edges) {
            self.end(path, End::Jump(edge));
        }
        Ok(merged)
    }
}
