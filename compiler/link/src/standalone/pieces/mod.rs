//! Links a static program for an ATmega with just the pieces of the runtime that it reaches.
//!
//! Flash holds the pieces, and then the program's [`image`]. RAM holds, above the machine stack:
//! the argument cells, any event handlers, the buffers and arrays, the variables of the pieces,
//! the heap, and the program's variables.

mod image;
mod library;
mod relocate;
mod selection;

use super::trim::{self, Reach};
use super::{blame, contents, entry_of};
use crate::base_layer::{self, BaseLayer, Space};
use crate::{Linked, damaged};
use froth_runtime::layout::Layout;
use froth_runtime::native::Service;
use froth_runtime::pieces::{HEADER_CELLS, Header};
use froth_runtime::primitive::Primitive;
use froth_runtime::value::Addr;
use frothc_codegen::ir::Routine;
use frothc_codegen::{NativeCode, Needs, Plan, Settings, Support};
use frothc_evaluate::Platform;
use frothc_evaluate::program::Program;
use frothc_firmware::{RuntimeElf, RuntimeElfError, Usage};
use frothc_syntax::diagnostic::Diagnostic;
use frothc_syntax::source::Source;
use frothc_targets::{Target, symbols};
use image::Image;
use library::Library;
use selection::Selection;
use std::ops::Range;

const VECTORS: &str = "__vectors";
const WATCHDOG: &str = "__froth_watchdog";
const STACK_TOP: &str = "__froth_stack_top";
/// The flash that a cell can address, less room for the address of its end.
const ADDRESSABLE: usize = (1 << 16) - 8;

/// What came of trying to link a program from pieces.
pub enum Attempt {
    Linked(Box<Linked>),
    /// With the place in the source that is to blame, and the reason, if those are known.
    NeedsInterpreter(Option<(Range<usize>, &'static str)>),
}

pub fn link(
    source: &Source,
    file: &'static [u8],
    whole: &Program,
    platform: &Platform,
    target: &'static Target,
    settings: Settings,
) -> Result<Attempt, Diagnostic> {
    let broken = |error| damaged(target, &error);
    let library = Library::parse(file).map_err(broken)?;
    let whole = &Program { layout: layout(&library, whole).map_err(broken)?, ..whole.clone() };
    // Nothing lies above the program here, as the rest of the Mega's other runtimes does.
    let room = if target.flash_bytes > ADDRESSABLE { ADDRESSABLE } else { platform.image.end.0 };

    // An address below the end of RAM would mean RAM. So objects lie after that, and after the
    // pieces, which are known only once the code has been made for some place.
    let mut start = whole.layout.ram_end;
    loop {
        let program = trim::trim(whole, start + HEADER_CELLS * whole.layout.cell(), false);
        contents::check_buffers(&program, &platform.name)?;
        let last_object = program.objects.keys().next_back().map_or(0, |at| at.0);
        let addresses = Usage { used: last_object, capacity: ADDRESSABLE };
        let no_code = NativeCode::default();
        base_layer::check_fit(Space::Flash, addresses, &platform.name, &program, &no_code)?;

        let mut plan = Plan::new(&program, target, settings, Support::NativeEvents);
        if let Some(cause) = plan.dynamic() {
            let span = blame::locate(source, &program, &cause);
            return Ok(Attempt::NeedsInterpreter(span.map(|span| (span, cause.reason))));
        }
        let Some(needs) = plan.needs() else { return Ok(Attempt::NeedsInterpreter(None)) };
        let selection = select(&library, &needs, &program).map_err(broken)?;
        let pieces_end = Addr(selection.flash_bytes());
        let has_objects = !contents::readable_objects(&program, &needs).is_empty();
        if !has_objects && !gets_any_slot(&needs) {
            start = pieces_end;
        } else if pieces_end > start {
            start = pieces_end;
            continue;
        }

        let (runtime, mut base, native) =
            assemble(&library, &selection, &program, &mut plan, &needs, start).map_err(broken)?;
        base.flash.capacity = room - start.since(pieces_end);
        base_layer::check_fit(Space::Ram, base.ram, &platform.name, &program, &native)?;
        base_layer::check_fit(Space::Flash, base.flash, &platform.name, &program, &native)?;
        drop(plan);
        return Ok(Attempt::Linked(Box::new(Linked { program, runtime, base, native })));
    }
}

/// One with no stacks and no table of slots, and with a table of handlers only if that is of use.
fn layout(library: &Library, whole: &Program) -> Result<Layout, RuntimeElfError> {
    let reach = Reach::of_boot_script(&trim::with_autorun(whole));
    let has_events = reach.has(Primitive::Every) || reach.has(Primitive::OnEdge);
    Ok(Layout {
        ram: Addr(library.constant(symbols::ARGUMENTS)?),
        data_depth: 0,
        aux_depth: 0,
        control_cells: 0,
        spare_slots: 0,
        handlers: if has_events { whole.layout.handlers } else { 0 },
        ..whole.layout
    })
}

fn gets_any_slot(needs: &Needs) -> bool {
    needs.requests.contains(&Service::Get.into())
}

fn select<'a>(
    library: &'a Library,
    needs: &Needs,
    program: &Program,
) -> Result<Selection<'a>, RuntimeElfError> {
    let requests = needs.requests.iter().map(|request| library.piece_for(request.number()));
    let routines = needs.routines.iter().filter(|&&routine| routine != Routine::Service);
    let routines = routines.map(|&it| library.piece(frothc_codegen::symbol_of(it, program)));
    let roots: Vec<_> = requests.chain(routines).collect::<Result<_, _>>()?;
    Ok(Selection::new(library, library.piece(VECTORS)?, &roots))
}

/// Links the pieces, and writes the image at `start`.
fn assemble(
    library: &Library,
    selection: &Selection,
    program: &Program,
    plan: &mut Plan,
    needs: &Needs,
    start: Addr,
) -> Result<(RuntimeElf<'static>, BaseLayer, NativeCode), RuntimeElfError> {
    let (own, stack_end) = (selection.ram_bytes(), Addr(library.constant(WATCHDOG)?));
    let together = contents::ram_usage(program, needs.variables, own);
    // If the program needs all of its RAM, the machine stack makes room for the pieces' variables.
    let (variables, stack_end, beside_heap) = match together.used <= together.capacity {
        true => (program.objects_end(), stack_end, own),
        false => (stack_end - own, stack_end - own, 0),
    };
    let defined = [(symbols::IMAGE, start), (STACK_TOP, stack_end - 1)];
    let runtime = selection.link(variables, &defined)?;

    let mut image = Image::new(program, start);
    image.add_objects(needs);
    let mut values = if gets_any_slot(needs) { image.add_values() } else { Default::default() };
    let pieces = needs
        .requests
        .iter()
        .map(|&request| Ok((request, runtime.addresses[&library.piece_for(request.number())?])));
    let service = image.add_service(pieces.collect::<Result<_, RuntimeElfError>>()?);
    let routine = |routine| match routine {
        Routine::Service => Ok(service),
        _ => runtime.elf.address(frothc_codegen::symbol_of(routine, program)),
    };
    let native = plan.place(image.out.here(), &routine)?;
    image.out.bytes(&native.bytes);
    image.symbols.extend(native.symbols.iter().cloned());

    let entry = |quote| entry_of(&native, quote).expect("a static program has code for all").0;
    image.add_list(Header::Steps, "froth.steps", program.boot_script.iter().copied().map(entry));
    let handlers = plan.handlers().unwrap_or_default().into_iter();
    let handlers = handlers.flat_map(|(bits, quote)| [bits, entry(quote)]);
    image.add_list(Header::Handlers, "froth.handlers", handlers);
    for (slot, record) in contents::variables(program, &native) {
        values.entry(slot).and_modify(|place| *place = record);
    }
    let values = values.into_iter().flat_map(|(slot, place)| [slot.index(), place.0]);
    image.add_list(Header::Values, "froth.slots", values);
    let can_fail = selection.has(library.piece(symbols::UNWIND)?);
    image.add_names(needs.blamed.iter().copied().filter(|_| can_fail));
    image.add_first_contents([runtime.variables, contents::of_ram(program, &native)].concat());

    let ram = contents::ram_usage(program, needs.variables, beside_heap);
    let heap = program.objects_end() + beside_heap;
    image.set(Header::Heap, heap.0);
    image.set(Header::HeapEnd, heap.0 + ram.capacity.saturating_sub(ram.used));
    image.set(Header::RegionStrict, program.region_strict.into());
    let used = selection.flash_bytes() + image.out.segment.bytes.len();
    let flash = Usage { used, capacity: used };
    let base = BaseLayer { segment: image.out.segment, symbols: image.symbols, flash, ram };
    Ok((runtime.elf, base, native))
}
