//! How a function returns.

use super::{Attempt, Builder, Path};
use crate::ir::{End, Operand, Operands};
use crate::summary::{Effect, Obstacle, Shape, Stop};
use froth_runtime::layout::ARGUMENT_CELLS;

impl Builder<'_> {
    /// What a function on the stacks returns when it wants nothing called in its place.
    pub(super) fn done() -> Operands {
        Operands::from_elem(Operand::ZERO, 2)
    }

    pub(super) fn finish(&mut self, mut path: Path) -> Attempt {
        let results = if self.facts.obstacle.is_some() {
            self.flush(&mut path);
            Self::done()
        } else if path.aux.is_empty() {
            let found: Vec<_> = path.data.iter().map(|item| self.shape_of(item.tag)).collect();
            let shapes = self.returns(&found)?;
            self.pass(&path.data, &shapes)
        } else {
            return Err(self.use_stacks(Obstacle::AuxiliaryStack));
        };
        self.end(&mut path, End::Return(results));
        Ok(())
    }

    /// Whether a callee's results can be returned just as they come.
    pub(super) fn returns_as(&mut self, callee: &Effect, is_own: bool) -> Attempt<bool> {
        match &callee.outputs {
            Some(outputs) if !is_own => Ok(self.returns(outputs)? == *outputs),
            _ => Ok(true),
        }
    }

    /// Notes one way in which a function with registers for results returns. Gives the shapes that
    /// suit every way.
    fn returns(&mut self, found: &[Shape]) -> Attempt<Vec<Shape>> {
        let is_mixed = |index| self.facts.mixed_outputs.contains(&index);
        let shape = |(index, &shape)| if is_mixed(index) { Shape::Any } else { shape };
        let shapes: Vec<_> = found.iter().enumerate().map(shape).collect();
        let outputs = self.outputs.get_or_insert_with(|| shapes.clone());
        if outputs.len() != shapes.len() {
            return Err(self.use_stacks(Obstacle::VaryingDepth));
        }
        if shapes.iter().map(|shape| shape.cells()).sum::<usize>() > ARGUMENT_CELLS {
            return Err(self.use_stacks(Obstacle::TooManyValues));
        }
        if *outputs != shapes {
            let differing = (0..shapes.len()).filter(|&index| outputs[index] != shapes[index]);
            self.facts.mixed_outputs.extend(differing);
            return Err(Stop::Retry);
        }
        Ok(shapes)
    }
}
