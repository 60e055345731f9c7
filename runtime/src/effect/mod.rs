//! Inference of stack effects, on which FROTH-Named rests.
//!
//! It runs a quotation on a model of the stacks that knows their depths, and the literals near
//! their tops. That is enough to follow a literal quotation through any combinator.

mod model;
mod walk;

use crate::board::Board;
use crate::object::QuoteField;
use crate::part::Part;
use crate::value::{Addr, SlotId};
use crate::vm::Vm;
use model::{Known, Model};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Effect {
    pub inputs: usize,
    pub outputs: usize,
}

impl Effect {
    pub fn net(self) -> isize {
        self.outputs as isize - self.inputs as isize
    }

    /// What a signature with single spaces declares. One with `...`, `|` or `(` declares nothing.
    pub(crate) fn declared_by(signature: impl Iterator<Item = u8>) -> Option<Self> {
        let (mut inputs, mut words) = (None, 0);
        let (mut length, mut dashes, mut dots) = (0_usize, 0, 0);
        for byte in signature.chain([b' ']) {
            dots = if byte == b'.' { dots + 1 } else { 0 };
            match byte {
                b'|' | b'(' => return None,
                _ if dots == 3 => return None,
                b' ' if length == 2 && dashes == 2 && inputs.is_none() => {
                    inputs = Some(core::mem::take(&mut words))
                }
                b' ' => words += 1,
                _ => {}
            }
            (length, dashes) =
                if byte == b' ' { (0, 0) } else { (length + 1, dashes + (byte == b'-') as usize) };
        }
        Some(Self { inputs: inputs?, outputs: words })
    }
}

/// What is known of a quotation by itself.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Outcome {
    /// It has this effect, or would if its `endless` loop ended.
    Keeps {
        effect: Effect,
        endless: bool,
    },
    Throws,
    /// It depends on what the caller passes, or on a word that is not known yet.
    Depends,
}

impl Outcome {
    const LARGEST: usize = 126;
    const ENDLESS: usize = 1 << 14;

    /// A cell that is never zero.
    fn encode(self) -> usize {
        match self {
            Self::Keeps { effect: Effect { inputs, outputs }, endless }
                if inputs.max(outputs) <= Self::LARGEST =>
            {
                (inputs + 1) << 7 | outputs | if endless { Self::ENDLESS } else { 0 }
            }
            Self::Throws => 2,
            _ => 1,
        }
    }

    fn decode(cell: usize) -> Option<Self> {
        Some(match cell {
            0 => return None,
            1 => Self::Depends,
            2 => Self::Throws,
            _ => Self::Keeps {
                effect: Effect { inputs: (cell >> 7 & 0x7F) - 1, outputs: cell & 0x7F },
                endless: cell & Self::ENDLESS != 0,
            },
        })
    }
}

/// Inference through the body of one definition.
#[repr(C)]
pub(crate) struct Inference {
    slot: SlotId,
    declared: Option<Effect>,
    /// `None` once the effect is unknown.
    model: Option<Model>,
}

impl Inference {
    pub fn new(slot: SlotId, declared: Option<Effect>) -> Self {
        Self { slot, declared, model: Some(Model::EMPTY) }
    }

    pub fn push_unknown(&mut self) {
        self.model.iter_mut().for_each(|model| model.data.push(Known::Nothing));
    }

    /// How many values the body has pushed so far.
    pub fn height(&self) -> usize {
        self.model.as_ref().map_or(0, |model| model.data.height.max(0) as usize)
    }

    /// How far it has reached below where it began, if that is known.
    pub fn inputs(&self) -> Option<usize> {
        self.model.as_ref().map(|model| model.data.lowest.unsigned_abs())
    }

    /// The change in depth, unless that is unknown or the body always throws.
    pub fn net(&self) -> Option<isize> {
        self.model.as_ref().filter(|model| !model.thrown).map(|model| model.data.height)
    }

    /// Whether the body never gets past a loop, and so fits any signature.
    pub fn is_endless(&self) -> bool {
        self.model.as_ref().is_some_and(|model| model.endless)
    }

    /// The effect that the body has shown so far.
    pub fn effect(&self) -> Effect {
        let inputs = self.inputs().unwrap_or(0);
        Effect { inputs, outputs: inputs.saturating_add_signed(self.net().unwrap_or(0)) }
    }

    pub fn outcome(&self) -> Outcome {
        self.model.as_ref().map_or(Outcome::Depends, Model::outcome)
    }
}

impl<B: Board> Vm<B> {
    pub(crate) fn infer_definition(
        &mut self,
        slot: SlotId,
        declared: Option<Effect>,
        quote: Addr,
    ) -> Inference {
        let mut inference = Inference::new(slot, declared);
        let mut index = 0;
        while let Some(token) = self.token(quote, index) {
            self.infer_token(&mut inference, token);
            index += 1;
        }
        inference
    }

    /// Notes a finding in the quotation, where that can be written.
    pub(crate) fn remember(&mut self, quote: Addr, outcome: Outcome) {
        if Self::has(Part::Named) && Self::in_ram(quote) {
            self.set_quote_field(quote, QuoteField::Effect, outcome.encode());
            self.set_quote_field(quote, QuoteField::Epoch, self.state.epoch);
        }
    }

    /// Makes every finding stale.
    pub(crate) fn forget_effects(&mut self) {
        if Self::has(Part::Named) {
            self.state.epoch = Self::WIDTH.wrap(self.state.epoch.wrapping_add(1));
        }
    }
}
