//! What a program is evaluated for.

use froth_runtime::layout::Layout;
use froth_runtime::value::Addr;
use frothc_firmware::{ForeignWord, RuntimeElf, RuntimeElfError, tailor};
use frothc_targets::board::{LED_BUILTIN, Wire};
use frothc_targets::{Board, Target, symbols};
use std::ops::Range;

/// What evaluation and linking need to know about a target, or about the host.
#[derive(Clone, Debug)]
pub struct Platform {
    pub name: String,
    pub layout: Layout,
    /// The words for the board's LED and button.
    pub wires: Vec<(&'static str, Wire)>,
    /// The flash that the base layer may take.
    pub image: Range<Addr>,
    /// The flash that the runtime takes.
    pub runtime_bytes: usize,
    pub foreign: Vec<ForeignWord>,
}

impl Platform {
    pub fn of(target: &Target, runtime: &RuntimeElf) -> Result<Self, RuntimeElfError> {
        let image = runtime.address(symbols::IMAGE)?..runtime.address(symbols::IMAGE_END)?;
        // On the Mega, the room for the program lies between two parts of the runtime.
        let gap = if image.end <= runtime.end() { image.end.since(image.start) } else { 0 };
        let runtime_bytes = runtime.end().since(runtime.start()) - gap;
        Ok(Self {
            name: target.name.to_owned(),
            layout: target.layout,
            wires: vec![(LED_BUILTIN, Wire::Pin(target.led))],
            image,
            runtime_bytes,
            foreign: runtime.foreign_words()?,
        })
    }

    /// The same runtime, on a board.
    pub fn on(self, board: &Board, runtime: &RuntimeElf) -> Result<Self, RuntimeElfError> {
        Ok(Self {
            name: board.name().to_owned(),
            wires: board.wires().map(|(word, wire)| (word, wire.clone())).collect(),
            image: self.image.start..tailor::image_end(board, runtime)?,
            ..self
        })
    }

    /// The wires whose words the runtime has not taken for primitives of its own.
    pub fn wires(&self) -> impl Iterator<Item = &(&'static str, Wire)> {
        self.wires.iter().filter(|(word, _)| self.foreign.iter().all(|own| own.name != *word))
    }
}
