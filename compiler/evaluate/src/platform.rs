//! What a program is evaluated for.

use froth_runtime::board::Pin;
use froth_runtime::layout::Layout;
use froth_runtime::value::Addr;
use frothc_firmware::{ForeignWord, RuntimeElf, RuntimeElfError};
use frothc_targets::{Target, symbols};
use std::ops::Range;

/// What evaluation and linking need to know about a target, or about the host.
#[derive(Clone, Debug)]
pub struct Platform {
    pub name: &'static str,
    pub layout: Layout,
    pub led: Pin,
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
            name: target.name,
            layout: target.layout,
            led: target.led,
            image,
            runtime_bytes,
            foreign: runtime.foreign_words()?,
        })
    }
}
