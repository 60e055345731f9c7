//! Makes room on a chip whose flash cannot hold native code for every word.

use super::NativeCode;
use super::analyse::{Entry, Module};
use cranelift_entity::EntitySet;
use froth_runtime::layout::Layout;
use froth_runtime::native::{DESCRIPTOR_FIELDS, ENTRANCES};

/// The flash that the code takes, with its descriptors.
pub fn flash_bytes(code: &NativeCode, layout: &Layout) -> usize {
    let descriptors = code.units.iter().map(|unit| {
        let lists = unit.inputs.len() + unit.outputs.len() + unit.slots.len() + unit.callees.len();
        ENTRANCES * layout.cell()
            + (2 * (DESCRIPTOR_FIELDS + lists)).next_multiple_of(layout.cell())
    });
    code.bytes.len().next_multiple_of(layout.cell()) + descriptors.sum::<usize>()
}

/// Leaves to the interpreter the one word that will be missed least. `code` is the module's.
pub fn give_up_a_word(module: &mut Module, code: &NativeCode) {
    let mut called = EntitySet::new();
    for entry in &module.entries {
        called.extend(module.callees(entry).filter(|&id| id != entry.functions[0]));
    }
    let need = |(entry, bytes): &(&Entry, usize)| {
        let is_in_registers = entry.promise.convention.effect().is_some();
        (
            called.contains(entry.functions[0]),
            !entry.is_spare,
            is_in_registers,
            std::cmp::Reverse(*bytes),
        )
    };
    let sized =
        module.entries.iter().zip(code.units.iter().map(|unit| unit.code_bytes + unit.table_bytes));
    let least = sized
        .filter(|(entry, _)| entry.is_plain())
        .min_by_key(need)
        .map(|(entry, _)| entry.functions[0]);
    module.leave_interpreted(|entry| {
        let reason = match entry.is_spare {
            true => "the flash has no room for the copy of it that the prompt would call",
            false => "the flash has no room for its native code",
        };
        (Some(entry.functions[0]) == least).then(|| reason.to_owned())
    });
}
