//! Builds a program for the computer that frothc runs on, and runs it there.

mod board;
mod console;

use crate::diagnostic::Diagnostic;
use crate::firmware::Segment;
use crate::lint;
use crate::native::{self, NativeCode};
use crate::pipeline::{self, Platform};
use crate::program::Program;
use crate::source::Source;
use board::HostBoard;
use console::{Console, Peer, lock};
use froth_runtime::board::Pin;
use froth_runtime::layout::Layout;
use froth_runtime::repl;
use froth_runtime::value::{Addr, Width};
use froth_runtime::vm::Vm;
use std::io::{self, Write};
use std::sync::{Arc, Mutex};

/// What `--target` takes.
pub const NAME: &str = "host";
/// The simulated pins are those of a Pico.
const PINS: usize = 30;
const LED: Pin = Pin(25);
/// Where the base layer lies. It may reach up to RAM.
pub const IMAGE: Addr = Addr(0x100);
/// The longest expression that can be typed, in bytes.
const LONGEST_EXPRESSION: usize = 64 << 10;

pub const fn layout(width: Width) -> Layout {
    match width {
        Width::Bits32 => Layout {
            width,
            ram: Addr(16 << 20),
            ram_end: Addr(32 << 20),
            data_depth: 2048,
            aux_depth: 256,
            control_cells: 1024,
            spare_slots: 4096,
            handlers: 16,
            nesting: 64,
        },
        Width::Bits16 => Layout {
            width,
            ram: Addr(0x8000),
            ram_end: Addr(0xFF00),
            data_depth: 128,
            aux_depth: 32,
            control_cells: 256,
            spare_slots: 256,
            handlers: 16,
            nesting: 16,
        },
    }
}

#[derive(Clone, Copy, Debug)]
pub struct Options {
    /// With none, every word is interpreted.
    pub native: Option<native::Settings>,
    pub region_strict: bool,
}

impl Default for Options {
    fn default() -> Self {
        Self { native: Some(native::Settings::default()), region_strict: false }
    }
}

/// What a running machine is connected to, besides its console.
#[derive(Clone, Debug, Default)]
pub struct Session {}

/// A program that is ready to run on the host.
pub struct Image {
    pub program: Program,
    pub native: NativeCode,
    pub base_layer: Segment,
    pub warnings: Vec<Diagnostic>,
}

pub fn build(source: &Source, options: &Options) -> Result<Image, Vec<Diagnostic>> {
    build_with_width(Width::Bits32, source, options)
}

/// Builds with cells of either width. Only 32-bit cells get native code.
pub fn build_with_width(
    width: Width,
    source: &Source,
    options: &Options,
) -> Result<Image, Vec<Diagnostic>> {
    let layout = layout(width);
    let platform =
        Platform { name: NAME, layout, led: LED, image: IMAGE..layout.ram, runtime_bytes: 0 };
    let (program, warnings) = pipeline::front_end(source, &platform, options.region_strict)?;
    match pipeline::link(&program, &platform, None, |_, _| Ok(NativeCode::default())) {
        Ok((base, native)) => Ok(Image { program, native, base_layer: base.segment, warnings }),
        Err(error) => Err(lint::merge(vec![error], warnings)),
    }
}

/// Boots `image` with its console on stdin and stdout, and returns at the end of the input.
pub fn run(image: &Image, _session: &Session) -> io::Result<()> {
    image.serve(Console::new(io::stdin(), io::stdout(), Peer::Script))
}

impl Image {
    /// Boots, takes `input` at the console, and gives all that the console answered.
    pub fn converse(&self, input: &[u8]) -> Vec<u8> {
        let output = Transcript::default();
        let console = Console::new(io::Cursor::new(input.to_vec()), output.clone(), Peer::Script);
        self.serve(console).expect("writing to memory does not fail");
        std::mem::take(&mut lock(&output.0))
    }

    fn serve(&self, console: Console) -> io::Result<()> {
        match self.program.layout.width {
            Width::Bits16 => serve(HostBoard::<16>::new(&self.base_layer, console)),
            Width::Bits32 => serve(HostBoard::<32>::new(&self.base_layer, console)),
        }
    }
}

fn serve<const BITS: u32>(board: HostBoard<BITS>) -> io::Result<()> {
    let mut vm = Vm::boot(board, IMAGE).ok_or_else(|| io::Error::other("the image is damaged"))?;
    repl::run(&mut vm, &mut vec![0; LONGEST_EXPRESSION]);
    vm.board.console.flush()
}

#[derive(Clone, Default)]
struct Transcript(Arc<Mutex<Vec<u8>>>);

impl Write for Transcript {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        lock(&self.0).write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
