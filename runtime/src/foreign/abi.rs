//! Checksums of all that frothc and a runtime must agree on. A runtime carries them as absolute
//! symbols, which take no flash.

use super::{FIRST_SLOT, Foreign, Signature};
use crate::error::Reason;
use crate::layout::Layout;
use crate::primitive::Primitive;
use crate::{image, object, slot};

/// What a runtime calls the [`Table`](super::Table), and each checksum.
pub mod symbol {
    pub const TABLE: &str = "froth_primitives";
    pub const CONVENTIONS: &str = "__froth_abi";
    pub const TARGET: &str = "__froth_target";
    pub const LAYOUT: &str = "__froth_layout";
    pub const TABLE_SUM: &str = "__froth_primitives_sum";
}

/// Goes up with each change to the interface that the rest of [`CONVENTIONS`] does not show.
const REVISION: usize = 2;

/// The release, the numbering of primitives and errors, and the shape of the base layer.
pub const CONVENTIONS: u32 = {
    let mut sum = Sum::new().bytes(crate::VERSION.as_bytes()).numbers(&[
        REVISION,
        image::MAGIC,
        image::HEADER_CELLS,
        object::QUOTE_FIELDS,
        slot::RECORD_CELLS,
        FIRST_SLOT.index(),
        Reason::ALL.len(),
    ]);
    let mut index = 0;
    while index < Primitive::ALL.len() {
        sum = sum.bytes(Primitive::ALL[index].name().as_bytes());
        index += 1;
    }
    sum.0
};

pub const fn of_target(name: &str) -> u32 {
    Sum::new().bytes(name.as_bytes()).0
}

pub const fn of_layout(layout: &Layout) -> u32 {
    let places = [
        layout.ram.0,
        layout.attention().0,
        layout.data_stack().0,
        layout.aux_stack().0,
        layout.control_stack().0,
        layout.stacks_end().0,
        layout.ram_end.0,
    ];
    Sum::new().numbers(&places).numbers(&[layout.cell(), layout.spare_slots]).0
}

pub const fn of_table(names: &[&str], entries: &[Foreign]) -> u32 {
    let (mut sum, mut index) = (Sum::new(), 0);
    while index < names.len() {
        sum = sum.entry(names[index], entries[index].signature);
        index += 1;
    }
    sum.0
}

/// FNV-1a.
#[derive(Clone, Copy)]
struct Sum(u32);

impl Sum {
    const fn new() -> Self {
        Self(0x811C_9DC5)
    }

    /// A zero follows them, so that the border between two runs counts.
    const fn bytes(mut self, bytes: &[u8]) -> Self {
        let mut index = 0;
        while index <= bytes.len() {
            let byte = if index < bytes.len() { bytes[index] } else { 0 };
            self.0 = (self.0 ^ byte as u32).wrapping_mul(0x0100_0193);
            index += 1;
        }
        self
    }

    const fn numbers(self, numbers: &[usize]) -> Self {
        match numbers {
            [first, rest @ ..] => self.bytes(&(*first as u32).to_le_bytes()).numbers(rest),
            [] => self,
        }
    }

    const fn entry(self, name: &str, signature: Signature) -> Self {
        self.bytes(name.as_bytes()).bytes(&signature.to_bytes())
    }
}
