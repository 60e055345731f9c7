//! What a native patch must agree with beyond the base layer, as JSON.
//!
//! It goes into a section of the ELF file that is not loaded.

use froth_runtime::native::UnitId;
use froth_runtime::patch::wire::crc_of;
use froth_runtime::value::{Addr, SlotId, Tag};
use frothc_codegen::{Goal, Loop, Settings, Unit};
use frothc_targets::{Board, Target};
use serde_json::{Value, json};

/// What the notes say of a unit: its quotation and entry, whether native code can call it, its
/// inputs, outputs, slots and callees, its loops, and its fingerprint unless it is a variant.
pub type UnitNote =
    (usize, usize, bool, Vec<usize>, Vec<usize>, Vec<u16>, Vec<u16>, Vec<[usize; 2]>, Option<u64>);

/// The contents of the section.
pub fn write(target: &Target, settings: Option<Settings>, units: &[Unit]) -> String {
    let tags = |tags: &[Tag]| tags.iter().map(|tag| tag.0).collect();
    let note = |unit: &Unit| -> UnitNote {
        let slots = unit.slots.iter().map(|slot| slot.0).collect();
        let callees = unit.callees.iter().map(|callee| callee.0).collect();
        let loops = unit.loops.iter().map(|state| state.0).collect();
        let (inputs, outputs) = (tags(&unit.inputs), tags(&unit.outputs));
        let fingerprint = (!unit.is_variant).then_some(unit.fingerprint);
        (
            unit.quote.0,
            unit.entry.0,
            unit.is_callable,
            inputs,
            outputs,
            slots,
            callees,
            loops,
            fingerprint,
        )
    };
    let notes = json!({
        "target": target.name,
        "compiler": compiler_id(target),
        "settings": settings.map(|settings| (settings.goal == Goal::Size, settings.fuse)),
        "units": units.iter().map(note).collect::<Vec<_>>(),
    });
    notes.to_string()
}

/// Adds the whole board, so that a patch does not depend on the board's files.
pub fn with_board(notes: &str, board: &Board) -> String {
    let mut notes: Value = serde_json::from_str(notes).expect("`write` made them");
    notes["board"] = json!([board.name(), board.to_toml()]);
    notes.to_string()
}

/// The board that [`with_board`] noted.
pub fn board(note: &Value) -> Option<Board> {
    Board::parse(note[0].as_str()?, note[1].as_str()?).ok()
}

/// Differs between two compilers that may disagree about the runtime. A runtime of the user's own
/// was held to the same conventions as the one that the target ships with.
pub fn compiler_id(target: &Target) -> String {
    let target = Target::by_name(target.name).unwrap_or(target);
    format!("{} {:08x}", env!("CARGO_PKG_VERSION"), crc_of(target.runtime))
}

pub fn unit(
    (quote, entry, is_callable, inputs, outputs, slots, callees, loops, fingerprint): UnitNote,
) -> Unit {
    Unit {
        quote: Addr(quote),
        entry: Addr(entry),
        is_callable,
        inputs: inputs.into_iter().map(Tag).collect(),
        outputs: outputs.into_iter().map(Tag).collect(),
        slots: slots.into_iter().map(SlotId).collect(),
        callees: callees.into_iter().map(UnitId).collect(),
        loops: loops.into_iter().map(Loop).collect(),
        is_variant: fingerprint.is_none(),
        fingerprint: fingerprint.unwrap_or_default(),
        ..Unit::default()
    }
}
