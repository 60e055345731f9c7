//! The words that a machine starts with.

use crate::board::Board;
use crate::error::Result;
use crate::primitive::Primitive;
use crate::slot::Flags;
use crate::value::{Class, SlotId, Value};
use crate::vm::Vm;

pub const SOURCE: &str = include_str!("stdlib.froth");
pub const CONVENIENCES: &str = include_str!("conveniences.froth");
/// Installed along with the conveniences.
pub const REFERENCE: &str = include_str!("reference.froth");
/// The RAM that a chip must have for the conveniences to be in every base layer.
pub const RAM_FOR_CONVENIENCES: usize = 4096;

/// The library words that the interpreter's fast path knows by heart.
#[derive(Clone, Copy)]
pub(crate) enum Shortcut {
    Dup,
    Swap,
    Drop,
    Over,
    Rot,
    UnRot,
    Nip,
    Tuck,
    TwoDup,
    TwoDrop,
    If,
    When,
}

impl Shortcut {
    const NAMES: [&str; 12] = [
        "dup", "swap", "drop", "over", "rot", "-rot", "nip", "tuck", "2dup", "2drop", "if", "when",
    ];

    pub const fn slot(self) -> SlotId {
        SlotId(Primitive::ALL.len() as u16 + self as u16)
    }
}

/// The primitives and the shortcuts take the first slots, in every machine.
pub const FIXED_SLOTS: usize = Primitive::ALL.len() + Shortcut::NAMES.len();

impl<B: Board> Vm<B> {
    /// Gives a blank machine the primitives and the standard library. `foreign` has the name of
    /// each of the board's own [`primitives`](Board::primitives).
    pub fn install_builtins(&mut self, foreign: &[&str], conveniences: bool) -> Result {
        for &primitive in Primitive::ALL {
            let slot = self.intern(primitive.name().as_bytes())?;
            self.define(slot, primitive.value())?;
        }
        for name in Shortcut::NAMES {
            self.intern(name.as_bytes())?;
        }
        for name in foreign {
            let slot = self.intern(name.as_bytes())?;
            if self.foreign_signature(slot).is_some() {
                self.define(slot, Value::new(Class::Primitive, slot.index()))?;
            }
        }
        self.evaluate(SOURCE.as_bytes())?;
        if conveniences {
            self.evaluate(CONVENIENCES.as_bytes())?;
            self.evaluate(REFERENCE.as_bytes())?;
        }
        for slot in self.slots() {
            self.set_flag(slot, Flags::BUILTIN, true)?;
        }
        self.refresh_fast_path();
        Ok(())
    }
}
