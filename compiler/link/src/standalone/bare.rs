//! Links for the ATtiny85, which has room for native code and for no machine around it.
//!
//! Its runtime is start-up code, and pieces of assembly that are copied in only if the program
//! calls them. After the start-up code come: the addresses of the entry and of the first contents
//! of RAM; the pieces; the objects in flash, if the code reads any; the code; those contents.

use super::{blame, contents, entry_of, trim};
use crate::base_layer::{self, BaseLayer, Space, Writer};
use crate::{Linked, Options, damaged};
use froth_runtime::native::Service;
use froth_runtime::primitive::Primitive;
use froth_runtime::value::Addr;
use frothc_codegen::ir::{Request, Routine};
use frothc_codegen::{Dynamic, Needs, Plan, Support};
use frothc_evaluate::program::Program;
use frothc_firmware::{RuntimeElf, RuntimeElfError, Symbol, SymbolKind, Usage};
use frothc_syntax::diagnostic::Diagnostic;
use frothc_syntax::source::Source;
use frothc_targets::symbols;
use object::{Object, ObjectSection};

const PIECES: &str = ".pieces";

/// The piece that answers a request.
fn piece_for(request: Request) -> Option<&'static str> {
    Some(match request {
        Request::Leaf(Primitive::WaitMillis) => "froth_ms",
        Request::Leaf(Primitive::WaitMicros) => "froth_us",
        Request::Leaf(Primitive::Millis) => "froth_ticks_ms",
        Request::Leaf(Primitive::Micros) => "froth_ticks_us",
        Request::Leaf(Primitive::PinMode) => "froth_pin_mode",
        Request::Leaf(Primitive::PinWrite) => "froth_pin_write",
        Request::Leaf(Primitive::PinRead) => "froth_pin_read",
        Request::Leaf(Primitive::SquareRoot) => "froth_sqrt",
        Request::Service(Service::Throw) => "froth_throw",
        Request::Service(Service::Caught) => "froth_caught",
        Request::Service(Service::StoreVariable) => "froth_store_variable",
        _ => return None,
    })
}

struct Image<'a> {
    runtime: &'a RuntimeElf<'static>,
    out: Writer,
    symbols: Vec<Symbol>,
}

pub fn link(source: &Source, whole: &Program, options: &Options) -> Result<Linked, Diagnostic> {
    let target = options.target;
    let broken = |error| damaged(target, &error);
    let Some(settings) = options.native else {
        return Err(Diagnostic::error(format!(
            "{} has no room for the interpreter that --no-native needs",
            target.name
        )));
    };
    let (runtime, platform) = crate::open_runtime(target, target.runtime).map_err(broken)?;
    let refuse = |program: &Program, cause: &Dynamic| {
        blame::needs_interpreter(source, program, target.name, cause)
    };

    // Where the objects go depends on the pieces, which do not depend on where the objects go.
    let draft = trim::trim(whole, target.layout.ram_end, true);
    contents::check_buffers(&draft, target.name)?;
    let mut plan = Plan::new(&draft, target, settings, Support::NoInterpreter);
    if let Some(cause) = plan.dynamic() {
        // With its steps apart, the program says better which of them is at fault.
        let apart = trim::trim(whole, target.layout.ram_end, false);
        return Err(match Plan::new(&apart, target, settings, Support::NoInterpreter).dynamic() {
            Some(cause @ Dynamic { word: Some(_), .. }) => refuse(&apart, &cause),
            _ => refuse(&draft, &cause),
        });
    }
    let too_large = |program: &Program| {
        let quote = program.boot_script.first().copied().unwrap_or_default();
        let reason = "a word here is too large for native code";
        refuse(program, &Dynamic { quote, word: None, reason })
    };
    let needs = plan.needs().ok_or_else(|| too_large(&draft))?;
    if let Some(&request) = needs.requests.iter().find(|&&request| piece_for(request).is_none()) {
        return Err(lacks(source, &draft, target.name, request));
    }
    let mut image = Image {
        runtime: &runtime,
        out: Writer::new(target.layout.width, platform.image.start),
        symbols: Vec::new(),
    };
    image.out.cells(&[0, 0]);
    image.add_pieces(&needs, &draft).map_err(broken)?;

    let program = trim::trim(whole, image.out.here().max(target.layout.ram_end), true);
    let mut plan = Plan::new(&program, target, settings, Support::NoInterpreter);
    let needs = plan.needs().ok_or_else(|| too_large(&program))?;
    let objects = contents::readable_objects(&program, &needs);
    if !objects.is_empty() {
        let start = image.out.here();
        image.out.bytes(&vec![0; program.layout.ram_end.0.saturating_sub(start.0)]);
        objects.into_iter().for_each(|object| _ = image.out.object(object));
        image.name("froth.objects", start, SymbolKind::Data);
    }
    let routine = |routine| {
        let name = frothc_codegen::symbol_of(routine, &program);
        let symbol = image.symbols.iter().find(|symbol| symbol.name == name);
        symbol
            .map(|symbol| symbol.address)
            .ok_or_else(|| RuntimeElfError::NoSymbol(name.to_owned()))
    };
    let native = plan.place(image.out.here(), &routine).map_err(broken)?;
    image.out.bytes(&native.bytes);
    image.symbols.extend(native.symbols.iter().cloned());
    if let Some(&quote) = program.boot_script.first() {
        let entry = entry_of(&native, quote).ok_or_else(|| too_large(&program))?;
        image.out.patch(platform.image.start, 0, entry.0);
    }
    image.out.patch(platform.image.start, 1, image.out.here().0);
    let start = image.out.here();
    contents::write_runs(&mut image.out, contents::of_ram(&program, &native));
    image.name("froth.data", start, SymbolKind::Data);
    let ram = contents::ram_usage(&program, needs.variables, 0);

    let flash = Usage { used: image.out.here().0, capacity: platform.image.end.0 };
    base_layer::check_fit(Space::Ram, ram, target.name, &program, &native)?;
    base_layer::check_fit(Space::Flash, flash, target.name, &program, &native)?;
    let base = BaseLayer { segment: image.out.segment, symbols: image.symbols, flash, ram };
    drop(plan);
    Ok(Linked { program, runtime, base, native })
}

fn lacks(source: &Source, program: &Program, target: &str, request: Request) -> Diagnostic {
    let Request::Leaf(word) = request else {
        return Diagnostic::error(format!(
            "{target} has no room for the stacks that this program needs"
        ));
    };
    let error = Diagnostic::error(format!("{target} has no `{}`", word.name()))
        .with_help("it has pins, time and memory words, and neither a console nor a heap");
    match blame::find_call(source, program, &program.boot_script, word.slot()) {
        Some(span) => error.with_label(span, "this runs on the chip"),
        None => error,
    }
}

impl Image<'_> {
    fn piece(&self, name: &str) -> Result<&'static [u8], RuntimeElfError> {
        let file = object::File::parse(self.runtime.file())?;
        let section = file.section_by_name(PIECES).ok_or(RuntimeElfError::Truncated)?;
        let symbol = self.runtime.symbol(name)?;
        section
            .data_range(symbol.address.0 as u64, symbol.size as u64)?
            .ok_or(RuntimeElfError::Truncated)
    }

    fn name(&mut self, name: &str, address: Addr, kind: SymbolKind) {
        self.symbols.push(Symbol {
            name: name.to_owned(),
            address,
            size: self.out.here().since(address),
            kind,
        });
    }

    /// `froth_service` is the pieces for the requests, each but the last behind a test.
    fn add_pieces(&mut self, needs: &Needs, program: &Program) -> Result<(), RuntimeElfError> {
        let start = self.out.here();
        for (index, &request) in needs.requests.iter().enumerate() {
            let piece = self.piece(piece_for(request).unwrap_or_default())?;
            if index + 1 < needs.requests.len() {
                self.out.bytes(&frothc_codegen::avr::skip_unless(request, piece.len()));
            }
            self.out.bytes(piece);
        }
        self.name(symbols::SERVICE, start, SymbolKind::Code);
        for &routine in needs.routines.iter().filter(|&&routine| routine != Routine::Service) {
            let (name, start) = (frothc_codegen::symbol_of(routine, program), self.out.here());
            self.out.bytes(self.piece(name)?);
            self.name(name, start, SymbolKind::Code);
        }
        Ok(())
    }
}
