//! The data of firmware that has no base layer: its objects in flash, and what RAM starts with.

use crate::base_layer::{self, Space, Writer};
use froth_runtime::object::HEADER_CELLS;
use froth_runtime::slot::Flags;
use froth_runtime::value::{Addr, Class, SlotId, Value};
use frothc_codegen::{NativeCode, Needs};
use frothc_evaluate::program::{self, Object, Program};
use frothc_firmware::Usage;
use frothc_syntax::diagnostic::Diagnostic;

/// A run begins with its length and its address.
const RUN_HEADER: usize = 3;

/// The objects in flash, up to the last that the code may look into.
pub fn readable_objects<'a>(program: &'a Program, needs: &Needs) -> Vec<&'a Object> {
    let class = |object: &Object| object.contents.class();
    let in_flash = program.objects.iter().filter(|(_, it)| !program::lives_in_ram(class(it)));
    let readable = in_flash.take_while(|&(&at, object)| {
        needs.reads_objects && (class(object) == Class::String || at <= needs.last_inspected)
    });
    readable.map(|(_, object)| object).collect()
}

/// Each variable and its place. They lie downwards from the end of RAM, as in a machine.
pub fn variables(program: &Program, native: &NativeCode) -> Vec<(SlotId, Addr)> {
    let assumed = native.assumptions.iter();
    let slots = assumed.filter(|(_, flags)| flags.intersects(Flags::VARIABLE));
    let place = |count: usize| program.layout.ram_end - count * program.variable_bytes();
    slots.zip(1..).map(|((&slot, _), count)| (slot, place(count))).collect()
}

/// What the program's buffers, arrays and variables hold at first, and where.
pub fn of_ram(program: &Program, native: &NativeCode) -> Vec<(Addr, Vec<u8>)> {
    let in_ram =
        program.objects.iter().filter(|(_, it)| program::lives_in_ram(it.contents.class()));
    let objects = in_ram.map(|(&at, _)| {
        (at - HEADER_CELLS * program.layout.cell(), base_layer::initial_bytes(program, at))
    });
    let variables = variables(program, native).into_iter().map(|(slot, at)| {
        let Value { bits, tag } = program.slot(slot).value;
        (at, [bits, tag.0].map(|cell| (cell as u16).to_le_bytes()).concat())
    });
    objects.chain(variables).collect()
}

/// Writes runs of a length byte, an address and that many bytes, up to a length of zero. Start-up
/// code has cleared RAM, so zeros are left out where that pays.
pub fn write_runs(out: &mut Writer, contents: Vec<(Addr, Vec<u8>)>) {
    for (at, bytes) in contents {
        let mut done = 0;
        while let Some(zeros) = bytes[done..].iter().position(|&byte| byte != 0) {
            let start = done + zeros;
            let longest = &bytes[start..bytes.len().min(start + usize::from(u8::MAX))];
            let gap = longest.windows(RUN_HEADER + 1).position(|it| it == [0; RUN_HEADER + 1]);
            let run = &longest[..gap.unwrap_or(longest.len())];
            out.bytes(&[run.len() as u8]);
            out.cell(at.0 + start);
            out.bytes(run);
            done = start + run.len();
        }
    }
    out.bytes(&[0]);
    out.align_to_cell();
}

/// With this many `variables`, and `others` bytes for the runtime's own.
pub fn ram_usage(program: &Program, variables: usize, others: usize) -> Usage {
    let layout = program.layout;
    let objects = program.objects_end().since(layout.ram);
    Usage {
        used: objects + variables * program.variable_bytes() + others,
        capacity: layout.ram_end.since(layout.ram),
    }
}

/// Comes before any code is made, which takes addresses beyond RAM for flash.
pub fn check_buffers(program: &Program, target: &str) -> Result<(), Diagnostic> {
    let usage = ram_usage(program, 0, 0);
    base_layer::check_fit(Space::Ram, usage, target, program, &NativeCode::default())
}
