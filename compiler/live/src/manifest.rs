//! What the host notes in a patch for later hosts. The device never reads it.

use super::survey::Reader;
use froth_runtime::value::Addr;
use frothc_codegen::Loop;
use std::ops::Range;

/// A hash of a definition, which is the same in any program.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Stamp(pub u32);

/// What the device has run of the source file since it was reset.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Ledger {
    /// The steps of its boot script that have been dealt with.
    pub steps: Vec<Stamp>,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Manifest {
    pub ledger: Ledger,
    /// The objects of the arena that must stay for as long as the patch's code may run.
    pub uses: Vec<Addr>,
    /// Each loop in which a unit can be stopped, and where the code of that unit lies.
    pub loops: Vec<(Loop, Range<Addr>)>,
}

impl Manifest {
    pub fn cells(&self) -> Vec<usize> {
        let Self { ledger: Ledger { steps }, uses, loops } = self;
        let mut cells = vec![steps.len()];
        cells.extend(steps.iter().map(|stamp| stamp.0 as usize));
        cells.push(uses.len());
        cells.extend(uses.iter().map(|object| object.0));
        cells.push(loops.len());
        cells.extend(
            loops.iter().flat_map(|(Loop([a, b]), code)| [*a, *b, code.start.0, code.end.0]),
        );
        cells
    }

    pub fn parse(cells: &[usize]) -> Option<Self> {
        let mut cells = Reader(cells);
        let stamp = |cell| Stamp(cell as u32);
        let steps = cells.counted(|cells| cells.take().map(|[cell]| stamp(cell)))?;
        let uses = cells.counted(|cells| cells.take().map(|[cell]| Addr(cell)))?;
        let loops = cells.counted(|cells| {
            cells.take().map(|[a, b, start, end]| (Loop([a, b]), Addr(start)..Addr(end)))
        })?;
        Some(Self { ledger: Ledger { steps }, uses, loops })
    }
}
